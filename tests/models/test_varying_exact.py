"""The exact law of Mt/Mt/1-PS, against M/M/1-PS, plain forward equations, closed forms and simulation."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import erfc

from lstinv import AccuracyWarning, LimitError, simulation
from lstinv.arrivals import Schedule
from lstinv.models import MM1PS, MtMt1PS

WEB = MtMt1PS(Schedule([0, 25], [120, 20], period=50), 100)


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-11)


def undeclared(rate):
    """A constant that the model cannot know to be one, so that no closed form is used."""
    return lambda t: rate


@pytest.mark.parametrize("wrap", [float, undeclared])
@pytest.mark.parametrize(
    ("load", "size", "found", "multiples"),
    [
        (0.2, 1.0, 0, [1, 1.001, 1.5, 2, 2.01, 3, 4]),
        (1e-6, 1.0, 1, [1, 1.5, 2, 2.5, 3]),
        (2.0, 0.1, 10, [8.5, 10, 11, 12, 12.3, 17]),
        (0.999, 1e-6, 40, [40, 40.5, 41, 41.5, 42]),
        (1.1, 1.5, 20, [17, 21, 25, 40]),
    ],
)
def test_constant_rates_give_m_m_1_ps_on_the_kinks_too(wrap, load, size, found, multiples):
    ours, theirs = MtMt1PS(wrap(load), 1, initial_jobs=found).sojourn(size), MM1PS(load, 1).sojourn(size, found)
    t = size * np.array(multiples)
    assert ours.sf(t) == close(theirs.sf(t))
    assert ours.pmf(t) == close(theirs.pmf(t))
    assert ours.pdf(t[1:-1]) == close(theirs.pdf(t[1:-1]))
    assert ours.ppf([0.5, 0.99]) == close(theirs.ppf([0.5, 0.99]))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=1e-8, abs=0)
    assert ours.var() == pytest.approx(theirs.var(), rel=1e-6, abs=0)
    assert ours.kurtosis() == pytest.approx(theirs.kurtosis(), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("arrival_rate", "size", "at"),
    [(20, 0.01, 40), (undeclared(20), 0.01, 5), (99.9, 0.01, 1e9), (97, 1e-4, 1e6), (50, 100, 1e3), (1e-4, 0.01, 1)],
)
def test_a_late_arrival_meets_the_steady_state(arrival_rate, size, at):
    ours = MtMt1PS(arrival_rate, 100, initial_jobs=3).sojourn(size, at)
    theirs = MM1PS(arrival_rate(0) if callable(arrival_rate) else arrival_rate, 100).sojourn(size)
    t = size * np.array([1, 2, 2.5, 3, 130])
    assert ours.sf(t) == close(theirs.sf(t))
    assert ours.cdf(t[1:]) == close(theirs.cdf(t[1:]))
    assert ours.std() == close(theirs.std())


def plain_tail(arrival, service, jobs, size, at, t, breaks=(), states=70):
    """SciPy's ODE solver on a fixed set of states, and a windowed Fourier series in the size."""

    def march(p, start, end, theta, shares):
        def forward(u, flat):
            p = flat.reshape(-1, states)
            flow = arrival(u) * p[:, :-1] - service(u) * shares * p[:, 1:]
            change = -theta[:, None] / np.arange(1, states + 1) * p
            change[:, 1:] += flow
            change[:, :-1] -= flow
            return change.ravel()

        edges = [start, *(time for time in breaks if start < time < end), end]
        for span in zip(np.add(edges[:-1], 1e-13), np.subtract(edges[1:], 1e-13), strict=True):
            p = solve_ivp(forward, span, p.ravel(), method="DOP853", rtol=1e-10, atol=1e-14, t_eval=span[1:]).y
        return p.reshape(-1, states)

    k, others = np.arange(120), np.arange(1, states)
    found = march(np.eye(states)[jobs], 0, at, np.zeros(1), 1.0)
    theta = (7 + 2j * np.pi * k / 3) / size
    p = march(np.tile(found + 0j, (len(k), 1)), at, at + t, theta, others / (others + 1))
    weights = erfc(5.8 * (2 * k / len(k) - 1)) / 2 * np.where(k, 2, 1)
    return (weights * np.exp(theta * size) * p.sum(axis=1) / theta).real.sum() / (3 * size)


@pytest.mark.parametrize(
    ("arrival", "service", "breaks", "t"),
    [
        (lambda t: 0.7 + 0.5 * math.sin(t), lambda t: 1 + 0.5 * math.cos(0.3 * t), (), 15.0),
        (Schedule([0, 4], [1.3, 0.2], period=9), lambda t: 0.0 if 6 <= t < 8 else 1.5, (4, 6, 8, 9, 13, 18, 22), 21.0),
    ],
)
def test_changing_rates_agree_with_plain_forward_equations(arrival, service, breaks, t):
    law = MtMt1PS(arrival, service, initial_jobs=8).sojourn(4.0, at=1.5)
    expected = plain_tail(arrival, service, 8, 4.0, 1.5, t, breaks)
    assert law.sf(t) == close(expected)
    chosen = law.using(method="euler", rtol=1e-4).estimate("sf", t)
    assert (chosen.method, chosen.value) == ("euler", pytest.approx(expected, rel=1e-4))


@pytest.mark.parametrize("rate", [lambda t: 0.8 if t < 0.5 else 0.3, lambda t: 0.5 + 0.4 * math.sin(3 * t)])
def test_kinks_under_changing_rates_match_a_direct_integral(rate):
    # If nobody leaves, a job of size 1 is done by t ≤ 2 when it has shared the server for at most t − 1 of its size.
    def expected(start, end):
        if rate(0) == 0.8:
            return 0.3 * (end - start) + 0.5 * (min(end, 0.5) - min(start, 0.5))
        return 0.5 * (end - start) + 0.4 * (math.cos(3 * start) - math.cos(3 * end)) / 3

    # With arrivals this rare, three of them are too unlikely to matter.
    weak, t = 2e-3, 2.0

    def density(*times):
        done = sum((end - start) / n for n, (start, end) in enumerate(zip((0, *times), times, strict=False), 1))
        finish = times[-1] + (1 - done) * (len(times) + 1)
        return math.prod(weak * rate(time) for time in times) * math.exp(-weak * expected(0, finish))

    def two(first):  # the second arrival is early enough to hold the job past t = 2
        return quad(
            lambda second: density(first, second), first, 2 - 3 * first, points=[max(first, 0.5)], epsabs=1e-16
        )[0]

    law = MtMt1PS(lambda t: weak * rate(t), 0).sojourn(1.0)
    assert law.sf(t) == pytest.approx(quad(two, 0, 0.5, epsabs=1e-15)[0], rel=3 * weak)
    one = quad(density, 0.5, 1, epsabs=1e-15)[0]
    assert law.cdf(1.5) - law.pmf(1.0) == pytest.approx(one, rel=weak)
    assert law.pmf(1.0) == pytest.approx(math.exp(-weak * expected(0, 1)), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "size", "at", "multiples"),
    [
        (MtMt1PS(Schedule([0, 0.05], [20, 120]), 100), 0.01, 0.04, [1.5, 2, 3]),
        (MtMt1PS(0.6, Schedule([0, 1.5], [2, 0.2], period=3), initial_jobs=2), 1.0, 0.5, [2, 3, 4.5]),
    ],
)
def test_a_step_soon_after_the_arrival_agrees_with_simulation(model, size, at, multiples):
    t, jobs = size * np.array(multiples), 1_000_000
    exact = model.sojourn(size, at).sf(t)
    times = simulation.simulate(model, size=size, at=at, jobs=jobs).times
    assert np.all(np.abs((times[:, None] > t * (1 + 1e-9)).mean(axis=0) - exact) < 4.5 * np.sqrt(exact / jobs))


def test_a_function_with_jumps_is_its_schedule():
    schedule = Schedule([0, 0.7, 2.9], [0.2, 1.5, 0.4])
    declared, found = (
        MtMt1PS(rate, 1).sojourn(1.0, at=0.2)
        for rate in (schedule, lambda t: 0.2 if t < 0.7 else 1.5 if t < 2.9 else 0.4)
    )
    assert found.sf([1.4, 2, 2.6]) == close(declared.sf([1.4, 2, 2.6]))


def test_a_short_burst_in_a_function_is_found():
    burst = MtMt1PS(lambda t: 1000.0 if 7.13 <= t < 7.14 else 0.0, 0)
    assert burst.sojourn(1.0, at=20).mean() == pytest.approx(11, rel=1e-8)


def test_the_atom_takes_the_service_rate_over_the_whole_stay():
    law = MtMt1PS(0.8, lambda t: 1 + t, initial_jobs=3).sojourn(0.5)
    assert law.pmf(2.0) == pytest.approx(math.exp(-0.8 * 2 - 3 / 4 * (2 + 2**2 / 2)), rel=1e-12)


def test_a_job_that_is_sure_to_be_alone_takes_its_size():
    law = MtMt1PS(Schedule([0, 5], [0, 3]), 1).sojourn(2.0)
    assert (law.ppf(0.999), law.var()) == (2.0, 0.0)


def test_the_time_unit_does_not_matter():
    def answers(unit):
        law = MtMt1PS(lambda t: (0.5 + 0.3 * math.sin(t / unit)) / unit, 1 / unit).sojourn(unit, at=3 * unit)
        return [law.sf(2 * unit), law.pdf(2.5 * unit) * unit]

    assert answers(1e-9) == close(answers(1.0))


def test_threads_and_pickles_give_the_same_answers():
    def law():
        return MtMt1PS(Schedule([0, 0.4], [0.3, 0.6]), 1).sojourn(1.0).using(rtol=1e-4)

    shared, t = law(), [1.2, 5.0, 2.0, 3.7]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(shared.sf, t))
    assert together == pytest.approx(law().sf(t), rel=2e-4)
    assert pickle.loads(pickle.dumps(shared)).sf(t) == pytest.approx(together, rel=2e-4)


def test_memory_does_not_follow_the_horizon():
    def peak(at):
        tracemalloc.start()
        MtMt1PS(Schedule([0, 5], [1.2, 0.2], period=10), Schedule([0, 3], [1, 1.1], period=7)).sojourn(0.01, at)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1.0)
    assert peak(7001.0) < 2 * peak(1401.0)


def test_a_tail_out_of_reach_is_flagged():
    with pytest.warns(AccuracyWarning, match="out of reach"):
        MtMt1PS(undeclared(0.1), 1).sojourn(1.0).logsf(60.0)


@pytest.mark.parametrize(
    ("rate", "message"),
    [(lambda t: 2 - t / 10, r"t = 20\.0\d* it is negative"), (lambda t: math.nan if t > 20 else 1.0, "it is NaN")],
)
def test_a_bad_rate_is_refused_once_it_is_reached(rate, message):
    for model, name in ((MtMt1PS(rate, 1), "arrival_rate"), (MtMt1PS(1, rate), "service_rate")):
        assert 0 < model.sojourn(1.0).sf(1.5) < 1
        for question in (model.fluid_queue, model.fluid_sojourn, lambda t: model.sojourn(1, at=t)):  # noqa: B023
            with pytest.raises(ValueError, match=f"{name}.*{message}"):
                question(30)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: MtMt1PS(-1, 1), "arrival_rate.*negative"),
        (lambda: MtMt1PS(1, [1, 2]), "service_rate.*Schedule"),
        (lambda: MtMt1PS(lambda t: "fast", 1), r"arrival_rate\(0\) must be a finite number"),
        (lambda: MtMt1PS(1, 1, initial_jobs=1.5), "initial_jobs"),
        (lambda: WEB.sojourn(0), "size"),
        (lambda: WEB.sojourn(1, at=-1), "at must"),
        (lambda: WEB.fluid_queue([1, -1]), "t must"),
    ],
)
def test_bad_input_is_refused(question, message):
    with pytest.raises(ValueError, match=message):
        question()


@pytest.mark.parametrize(
    "question", [lambda: MtMt1PS(2, 1, initial_jobs=10**7).sojourn(1), lambda: MtMt1PS(1e6, 1).sojourn(1, at=1)]
)
def test_a_backlog_past_the_limit_is_refused(question):
    with pytest.raises(LimitError, match=r"backlog .* past the limit of 100,000"):
        question()


def test_with_no_arrivals_the_slowest_job_is_one_that_nobody_leaves():
    time = MtMt1PS(0, 1, initial_jobs=2).sojourn(1)
    assert (time.ppf(1.0), time.pmf(3.0)) == (3, pytest.approx(np.exp(-2), rel=1e-9))
