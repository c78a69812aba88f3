"""The fluid and diffusion results for Mt/Mt/1-PS, against the paper's closed forms and plain quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.stats import norm

from lstinv import LimitError
from lstinv.arrivals import Schedule
from lstinv.models import MtMt1PS

WEB = MtMt1PS(Schedule([0, 25], [120, 20], period=50), 100)


def wave(t):
    return 0.8 + 0.75 * np.sin(t)


@pytest.mark.parametrize("arrival_rate", [0.0, 0.5, 1 - 1e-7, 1.0, 2.0])
@pytest.mark.parametrize("size", [1e-6, 0.7, 8.0])
def test_the_general_route_gives_theorems_3_1_and_3_3(arrival_rate, size):
    closed, general = (MtMt1PS(rate, 1, initial_jobs=10) for rate in (arrival_rate, lambda t: arrival_rate))
    assert general.fluid_sojourn(size) == pytest.approx(closed.fluid_sojourn(size), rel=1e-11, abs=0)
    assert general.diffusion_variance(size) == pytest.approx(closed.diffusion_variance(size), rel=1e-10, abs=0)


def test_the_variance_adds_up_over_several_overloads():
    t = np.linspace(0, 30, 300_001)
    net = 2 + cumulative_trapezoid(wave(t) - 1, t, initial=0)
    queue = net - np.minimum(np.minimum.accumulate(net), 0)
    events = cumulative_trapezoid(wave(t) + 1, t, initial=0)
    served = cumulative_trapezoid(1 / (1 + queue), t, initial=0)
    periods = [
        part[queue[part] > 0] for part in np.split(np.arange(len(t)), np.flatnonzero(queue == 0)) if len(part) > 9
    ]
    assert len(periods) > 2
    double = 0.0
    for part in periods:  # (4.5), with the inner integral over s < t taken first
        weight = (1 + queue[part]) ** -2.0
        inner = cumulative_trapezoid(weight * (events[part] - events[part[0]]), t[part], initial=0)
        double += 2 * np.trapezoid(weight * inner, t[part])
    model = MtMt1PS(wave, 1, initial_jobs=2)
    assert model.fluid_queue(t[::20_000]) == pytest.approx(queue[::20_000], abs=1e-7)
    assert model.fluid_sojourn(served[-1]) == pytest.approx(30, rel=1e-7)
    assert model.diffusion_variance(served[-1]) == pytest.approx((1 + queue[-1]) ** 2 * double, rel=3e-4)


def test_the_fluid_queue_keeps_the_shape_and_order_of_its_argument():
    assert WEB.fluid_queue([[80, 25], [0, 40]]).tolist() == [[100, 500], [0, 0]]
    assert WEB.fluid_queue(10) == 200


@pytest.mark.parametrize(
    "model",
    [
        MtMt1PS(1, 1),
        MtMt1PS(Schedule([0, 2], [0, 1]), 1, initial_jobs=1),  # critical after it has drained
        MtMt1PS(Schedule([0, 1], [1.5, 0.5], period=2), 1),  # touches zero and rises at once
        MtMt1PS(lambda t: 1 + math.sin(t), 1),
    ],
)
def test_no_variance_is_given_where_the_limit_is_not_gaussian(model):
    assert 5 <= model.fluid_sojourn(5) < 15
    for question in (model.diffusion_variance, model.approximate_sojourn):
        with pytest.raises(ValueError, match="not Gaussian"):
            question(5)


def test_a_critical_spell_that_has_died_away_does_not_matter():
    model = MtMt1PS(Schedule([0, 5, 10], [1, 0.5, 2]), 1)
    assert model.approximate_sojourn(1, at=10).var() == pytest.approx(MtMt1PS(2, 1).approximate_sojourn(1).var())


def test_the_effective_load_is_the_supremum_of_2_1():
    s = np.linspace(0, 9, 900_001)
    arrivals = 0.8 * s + 0.75 * (1 - np.cos(s))
    for i in (100_000, 300_000, 550_000, 900_000):
        ratios = (arrivals[i] - arrivals[:i]) / (s[i] - s[:i])
        assert MtMt1PS(wave, 1).effective_load(s[i]) == pytest.approx(ratios.max(), rel=1e-5)
    assert [WEB.regime(t) for t in (0, 31, 31.25, 32, 51)] == [
        *["overloaded"] * 2,
        "critical",
        "underloaded",
        "overloaded",
    ]
    assert [MtMt1PS(1, 2, initial_jobs=3).regime(t) for t in (0, 3, 4)] == ["overloaded", "critical", "underloaded"]


def test_the_expansion_2_2_is_right_to_second_order():
    def miss(speed):
        def forward(t, p):
            flow = speed * ((0.3 + 0.1 * math.sin(t)) * p[:-1] - (1 + 0.1 * t) * p[1:])
            return np.append(0, flow) - np.append(flow, 0)

        exact = solve_ivp(forward, (0, 3), np.eye(40)[0], method="LSODA", rtol=1e-11, atol=1e-14).y[:5, -1]
        model = MtMt1PS(lambda t: speed * (0.3 + 0.1 * math.sin(t)), lambda t: speed * (1 + 0.1 * t))
        return np.abs(model.approximate_queue_probability(np.arange(5), 3) - exact).max()

    assert miss(100) / miss(200) == pytest.approx(4, rel=0.1)
    with pytest.raises(ValueError, match="underloaded"):
        WEB.approximate_queue_probability(0, 30)


def test_the_approximation_is_an_atom_and_a_normal_law():
    model, size = MtMt1PS(0.5, 1, initial_jobs=10), 0.10536
    law, atom = model.approximate_sojourn(size), math.exp(-1.63308)  # Table 1
    normal = norm(model.fluid_sojourn(size), math.sqrt(model.diffusion_variance(size)))
    t = np.array([-0.1, 1.0, 11 * size, 1.6])
    assert law.pmf(11 * size) == pytest.approx(atom, rel=1e-12)
    assert law.cdf(t) == pytest.approx((1 - atom) * normal.cdf(t) + atom * (t >= 11 * size), rel=1e-10, abs=0)
    assert law.ppf(0.7) == 11 * size
    assert law.mean() == pytest.approx((1 - atom) * normal.mean() + atom * 11 * size, rel=1e-12)
    assert law.lst(2.0) == pytest.approx(
        (1 - atom) * normal.expect(lambda t: math.exp(-2 * t), lb=0) + atom * math.exp(-22 * size)
    )


def test_the_approximation_follows_a_backlog_and_knows_nothing_of_light_load():
    approximate, exact = WEB.approximate_sojourn(0.01, at=15), WEB.sojourn(0.01, at=15)
    assert approximate.mean() == pytest.approx(exact.mean(), rel=0.03)
    assert approximate.std() == pytest.approx(exact.std(), rel=0.05)
    assert WEB.approximate_sojourn(0.01, at=40).ppf(0.99) == pytest.approx(0.01)


def test_growth_past_the_range_of_a_double_is_refused():
    with pytest.raises(LimitError, match="limit"):
        MtMt1PS(2, 1).fluid_sojourn(1e4)
