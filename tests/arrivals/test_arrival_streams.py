import dataclasses
import pickle

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from lstinv import arrivals, laws, models

E = laws.Exponential(mean=1.0)
SWITCHING = [[-0.05, 0.05], [0.95, -0.95]]


def test_the_rate_is_one_over_the_mean_gap():
    gaps = [[laws.Deterministic(0.125), scipy.stats.uniform(0, 0.5)], [laws.Lognormal(mean=0.25, cv=2), 0.125 * E]]
    assert arrivals.SemiMarkov([[0.8, 0.2], [0.3, 0.7]], gaps).rate == pytest.approx(1 / 0.155, rel=1e-12)
    assert arrivals.SemiMarkov([[0, 1], [1, 0]], [[None, E], [3.0 * E, None]]).rate == pytest.approx(0.5)
    assert arrivals.MAP([[-4, 4], [0, -4]], [[0, 0], [4, 0]]).rate == pytest.approx(2.0)


def test_a_rare_phase_keeps_its_share():
    stream = arrivals.MMPP([0.0, 1.0], [[-1e-12, 1e-12], [1e6, -1e6]])
    assert stream.rate == pytest.approx(1e-18, rel=1e-14, abs=0)


@pytest.mark.parametrize("rates", [(3.75, 28.75), (9.0, 1.0), (0.0, 4.0), (2.0, 2.0 + 1e-7)])
def test_the_matched_stream_solves_32_to_35(rates):
    (theta1, theta2), r1, r2 = rates, 0.05, 0.95
    matched = arrivals.MMPP(rates, SWITCHING).semi_markov()
    p, q = matched.transitions[0, 1], matched.transitions[1, 0]
    first, second = (1 / row[0].mean() for row in matched.gaps)
    assert_allclose(
        [first + second, q * second + p * first, first * second, (p + q) * first * second],
        [theta1 + theta2 + r1 + r2, r1 + r2, theta1 * theta2 + theta1 * r2 + theta2 * r1, theta1 * r2 + theta2 * r1],
        rtol=1e-12,
    )


@pytest.mark.parametrize("rates", [(3.75, 28.75), (4.0, 4.0)])
def test_the_matched_stream_gives_the_same_queue(rates):
    stream = arrivals.MMPP(rates, SWITCHING)
    tails = [models.SMPM1PS(one, 10.0).sojourn().sf([0.1, 5.0]) for one in (stream, stream.semi_markov())]
    assert_allclose(*tails, rtol=1e-9)


@pytest.mark.parametrize(
    "stream",
    [
        arrivals.Renewal(E),
        arrivals.SemiMarkov([[0, 1], [1, 0]], [[None, E], [E, None]]),
        arrivals.MMPP([1, 2], SWITCHING),
        arrivals.MAP([[-1]], [[1]]),
    ],
)
def test_streams_are_immutable_values(stream):
    assert dataclasses.replace(stream).rate == pickle.loads(pickle.dumps(stream)).rate == stream.rate
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(stream, dataclasses.fields(stream)[0].name, None)


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (arrivals.SemiMarkov, ([[0.8, 0.1], [0.5, 0.5]], [[E, E], [E, E]]), "row 0 of transitions must sum to 1"),
        (arrivals.SemiMarkov, ([[1.2, -0.2], [0.5, 0.5]], [[E, E], [E, E]]), r"transitions\[0\]\[1\] is -0.2"),
        (arrivals.SemiMarkov, ([[1, 0], [0.5, 0.5]], [[E, E], [E, E]]), "reducible: kind 0 never leads to kind 1"),
        (arrivals.SemiMarkov, ([[0.5, 0.5]], [[E, E]]), "square matrix"),
        (arrivals.SemiMarkov, ([[0.5, 0.5], [0.5, 0.5]], [E, E]), "shape of transitions"),
        (arrivals.SemiMarkov, ([[0.5, 0.5], [0.5, 0.5]], [[E, E], [E]]), "shape of transitions"),
        (arrivals.SemiMarkov, ([[0, 1], [0.5, 0.5]], [[None, E], [E, None]]), r"gaps\[1\]\[1\]"),
        (arrivals.Renewal, (1.5,), "gap"),
        (arrivals.Renewal, (scipy.stats.norm(),), "gap"),
        (arrivals.Renewal, (laws.Deterministic(0.0),), "mean gap must be positive"),
        (arrivals.Renewal, (laws.Pareto(0.9, minimum=1.0),), "mean gap must be positive and finite"),
        (arrivals.MMPP, ([1, 2, 3], SWITCHING), "shapes must match"),
        (arrivals.MMPP, ([1, 2], [[-1, 2], [1, -1]]), "row 0 sums to 1"),
        (arrivals.MMPP, ([1, 2], [[-1, 1], [0, 0]]), "reducible"),
        (arrivals.MMPP, ([0, 0], SWITCHING), "nothing ever arrives"),
        (arrivals.MAP, ([[-1]], [[1, 0], [0, 1]]), "same shape"),
        (arrivals.MAP, ([[-2, 1], [1, -2]], [[1, 0], [0, 2]]), "row 1 sums to 1"),
        (arrivals.MAP, ([[-1, 0], [0, -1]], np.eye(2)), "reducible"),
        (lambda: arrivals.MMPP([1], [[0]]).semi_markov(), (), "2 phases"),
    ],
)
def test_bad_input_names_its_cause(make, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(*arguments)
