"""Piecewise-constant rates."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

from lstinv.arrivals import Schedule


def test_each_rate_holds_from_its_start():
    once = Schedule([0, 1, 4], [5, 0, 2])
    assert once([[0, 0.5], [1, 3.9], [4, 1e9]]).tolist() == [[5, 5], [0, 0], [2, 2]]
    assert type(once(1)) is float
    assert dataclasses.replace(once, period=5)([4.5, 5, 6, 14]).tolist() == [2, 5, 0, 2]


def test_it_is_immutable_and_pickles():
    rates = np.array([1.0, 2.0])
    schedule = Schedule([0, 1], rates, period=3)
    rates[0] = 9
    assert pickle.loads(pickle.dumps(schedule))(3.5) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        schedule.period = 4


@pytest.mark.parametrize(
    ("starts", "rates", "period", "message"),
    [
        ([0, 2, 1], [1, 1, 1], None, "sorted .* 1 follows 2"),
        ([0, 1, 1], [1, 1, 1], None, "strictly increasing"),
        ([1, 2], [1, 1], None, "begin at 0"),
        ([0, 1], [1, -2], None, r"rates\[1\].*negative"),
        ([0, 1], [1, math.nan], None, "NaN"),
        ([0, 1], [1], None, "lengths must match"),
        ([], [], None, "non-empty"),
        ([0, 1], [1, 1], 1, "period must be greater"),
    ],
)
def test_bad_schedules_are_refused(starts, rates, period, message):
    with pytest.raises(ValueError, match=message):
        Schedule(starts, rates, period=period)


@pytest.mark.parametrize("t", [-1.0, math.inf, math.nan])
def test_a_time_with_no_rate_is_refused(t):
    with pytest.raises(ValueError, match="t must"):
        Schedule([0], [1], period=1)(t)
