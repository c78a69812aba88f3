"""The simulator's intervals, seeds and refusals, against textbook results."""

import math

import numpy as np
import pytest

import lstinv
from lstinv import arrivals, laws, models, simulation
from lstinv.simulation import _paths, _turns

QUEUE = models.MM1PS(0.5, 1.0)


def test_intervals_allow_for_correlation():
    """The M/M/1 sojourn time is exponential, and successive ones are strongly correlated at this load."""
    queue, runs = models.MG1(0.8, laws.Exponential(mean=1.0)), 100
    hits, naive = np.zeros(5), 0
    for seed in range(runs):
        sample = simulation.simulate(queue, jobs=100_000, rng=seed)
        hits += [
            sample.mean().covers(5.0),
            sample.std().covers(5.0),
            sample.sf(15.0).covers(math.exp(-3)),
            sample.ppf(0.5).covers(5 * math.log(2)),
            sample.ppf(0.99).covers(5 * math.log(100)),
        ]
        naive += abs(sample.times.mean() - 5) < 1.96 * sample.times.std() / math.sqrt(len(sample))
    assert hits.min() >= 0.85 * runs
    assert hits.mean() < 0.99 * runs
    assert naive < 0.4 * runs


def test_a_tail_that_was_never_reached_has_an_open_interval():
    sample = simulation.simulate(QUEUE, jobs=2000)
    value, low, high = sample.sf(1e3)
    assert value == low == 0
    assert 3 / 2000 < high < 0.1
    assert sample.ppf(0.99999).high == math.inf


def test_a_seed_fixes_the_sample():
    first, again, other = (simulation.simulate(QUEUE, size=1.0, jobs=5000, rng=seed).times for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert len(first) == 5000
    assert not np.array_equal(first, other)


def test_a_run_that_is_too_short_warns():
    with pytest.warns(lstinv.AccuracyWarning, match="simulate more jobs"):
        simulation.simulate(models.MG1(0.99, laws.Exponential(mean=1.0)), jobs=20_000)


def test_costly_jobs_are_fewer_by_default():
    sample = simulation.simulate(QUEUE, size=2000.0, confidence=0.9999)
    assert 1000 <= len(sample) < 10_000
    assert sample.mean().covers(4000.0)


def test_pieces_do_not_change_the_result(monkeypatch):
    rng = np.random.default_rng(3)
    gaps, sizes, picks = rng.exponential(1.2, 3000), rng.exponential(1.0, 3000), rng.random(3000)

    def served():
        passes = 1 + (2 * sizes).astype(np.int64)
        feedback = _turns.feedback_sojourns(gaps, passes, passes, 0.3, np.random.default_rng(4))
        return [_turns.waits(gaps, sizes, picks), _turns.preempted_sojourns(gaps, sizes), feedback]

    whole = served()
    monkeypatch.setattr(_turns, "PIECE", 50)
    np.testing.assert_array_equal(served(), whole)


def test_a_rate_function_is_tabulated_closely():
    edges, levels = _paths._tabulate({"rate": lambda t: 50 + 40 * math.sin(7 * t) + 30 * (t > 2.3)}, 0.0, 10.0)
    exact = 50 * edges + 40 * (1 - np.cos(7 * edges)) / 7 + 30 * np.maximum(edges - 2.3, 0)
    np.testing.assert_allclose(np.cumsum(levels[:, 0] * np.diff(edges)), exact[1:], atol=2e-3)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (models.MM1PS(2.0, 1.0), {}, lstinv.UnstableError, "load is 2"),
        (QUEUE, {"jobs": 10}, ValueError, "jobs must be"),
        (QUEUE, {"jobs": 10**9}, lstinv.LimitError, "50,000,000"),
        (QUEUE, {"jobs": 10**6, "size": 1e6}, lstinv.LimitError, "events"),
        (QUEUE, {"size": -1}, ValueError, "size must be"),
        (QUEUE, {"passes": 2}, ValueError, "takes size, found"),
        (QUEUE, {"question": "waiting"}, ValueError, "must be 'sojourn'"),
        (QUEUE, {"confidence": 95}, ValueError, "0.95"),
        (QUEUE, {"rng": -1}, ValueError, "seed"),
        (models.MM1PS(1.0, 1.0, capacity=3), {"found": 3}, ValueError, "below the capacity"),
        (models.MtMt1PS(1.0, 1.0), {}, ValueError, "needs a size"),
        (models.SMPM1PS(arrivals.MMPP([1, 2], [[-1, 1], [1, -1]]), 9.0), {"kind": 2}, ValueError, "below 2"),
        (models.MM1Feedback(0.1, 1.0, 0.1), {"passes": 9, "jobs": 1000}, ValueError, "only 0"),
        (laws.Exponential(mean=1.0), {}, ValueError, "lstinv.models"),
    ],
)
def test_refusals_name_their_cause(model, options, error, message):
    with pytest.raises(error, match=message):
        simulation.simulate(model, **options)
