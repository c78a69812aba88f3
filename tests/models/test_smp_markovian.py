"""SMP/M/1 with Markovian arrivals, against plain sparse and dense linear algebra."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse import linalg

import lstinv
from lstinv import arrivals, laws, models

D0 = np.array([[-3.0, 0.5, 0.0], [0.2, -0.5, 0.1], [0.0, 1.0, -1.6]])
D1 = np.array([[1.5, 0.0, 1.0], [0.0, 0.2, 0.0], [0.3, 0.3, 0.0]])


def example_2(rate):
    return arrivals.MMPP([0.75 * rate, 5.75 * rate], [[-0.05, 0.05], [0.95, -0.95]])


def chain(stream, mu, levels, down):
    eye = sparse.eye(len(stream.d0))
    return (
        sparse.kron(sparse.eye(levels), stream.d0 - mu * eye.toarray())
        + sparse.kron(sparse.eye(levels, k=1), stream.d1)
        + sparse.kron(sparse.diags(mu * down, -1), eye)
    ).tocsc()


def plain(stream, mu, levels):
    """What arrivals find, by level and kind, from the balance equations; and the tagged job's generator."""
    size, k = len(stream.d0), np.arange(1.0, levels)
    whole = chain(stream, mu, levels, np.ones(levels - 1))
    whole = (whole - sparse.diags(np.asarray(whole.sum(axis=1)).ravel())).T.tocsc()
    law = np.append(1.0, linalg.spsolve(whole[1:, 1:], -whole[1:, [0]].toarray().ravel()))
    found = law.reshape(levels, size) @ stream.d1
    return found / found.sum(), chain(stream, mu, levels, k / (k + 1))


def tails(generator, t):
    return linalg.expm_multiply(generator * t, np.ones(generator.shape[0]))


@pytest.mark.parametrize("kind", [None, 0, 2])
@pytest.mark.parametrize("found", [None, 0, 1, 5])
def test_every_way_to_condition(found, kind):
    stream, mu, t, levels = arrivals.MAP(D0, D1), 1.5, 2.5, 120
    weights, generator = plain(stream, mu, levels)
    weights = weights * (np.arange(levels) == found if found is not None else np.ones(levels))[:, None]
    weights = weights * (np.arange(3) == kind if kind is not None else 1.0)
    weights /= weights.sum()
    tail = tails(generator, t).reshape(levels, 3)
    sharing, random = models.SMPM1PS(stream, mu), models.SMPM1RS(stream, mu)
    assert sharing.sojourn(found=found, kind=kind).sf(t) == pytest.approx((weights * tail).sum(), rel=1e-9)
    waiting = random.waiting(found=found, kind=kind)
    assert waiting.sf(t) == pytest.approx((weights[1:] * tail[:-1]).sum(), rel=1e-9)
    assert waiting.pmf(0.0) == pytest.approx(weights[0].sum(), rel=1e-9)
    exits = -(generator @ np.ones(3 * levels))[:, None]
    served = sparse.bmat([[generator, sparse.csc_matrix(exits)], [None, sparse.csc_matrix([[-mu]])]]).tocsc()
    start = np.concatenate([weights[1:].ravel(), np.zeros(3), [weights[0].sum()]])
    assert random.sojourn(found=found, kind=kind).sf(t) == pytest.approx(start @ tails(served, t), rel=1e-9)


def test_example_2_at_load_095():
    stream, times = example_2(9.5), [0.1, 3.0]
    weights, generator = plain(stream, 10.0, 60_000)
    time = models.SMPM1PS(stream, 10.0).sojourn()
    assert_allclose(time.sf(times), [weights.ravel() @ tails(generator, t) for t in times], rtol=1e-8)
    means = linalg.spsolve(-generator, np.ones(120_000))
    assert_allclose(
        time.moment([1, 2]), weights.ravel() @ np.transpose([means, linalg.spsolve(-generator, 2 * means)]), rtol=1e-7
    )
    assert time.sf(time.ppf(0.99)) == pytest.approx(0.01, rel=1e-7)


def test_twenty_phases():
    moves = np.random.default_rng(5).random((20, 20)) / 10
    stream = arrivals.MMPP(np.linspace(0.0, 1.4, 20), moves - np.diag(moves.sum(axis=1)))
    weights, generator = plain(stream, 1.0, 160)
    expected = [weights.ravel() @ tails(generator, t) for t in (1.0, 60.0)]
    assert_allclose(models.SMPM1PS(stream, 1.0).sojourn().sf([1.0, 60.0]), expected, rtol=1e-9)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
def test_poisson_arrivals_at_any_load(load):
    stream = arrivals.Renewal(laws.Exponential(rate=load))
    sojourn, waiting = models.SMPM1PS(stream, 1.0).sojourn(), models.SMPM1RS(stream, 1.0).waiting()
    assert sojourn.var() == pytest.approx((2 + load) / (2 - load) / (1 - load) ** 2, rel=1e-9)
    assert waiting.moment(2) == pytest.approx(4 * load / (2 - load) / (1 - load) ** 2, rel=1e-9, abs=0)
    assert waiting.sf(0.0) == pytest.approx(load, rel=1e-10, abs=0)
    assert sojourn.cdf(0.0) == 0


def test_the_cut_deepens_for_a_far_tail():
    stream = arrivals.MMPP([0.2, 0.6], [[-1, 1], [1, -1]])
    step, tail, history = sparse.eye(600) + plain(stream, 1.0, 300)[1] / 4, np.ones(600), []
    for _ in range(4000):
        history.append(tail[2 * 2 + 1])
        tail = step @ tail
    expected = stats.poisson.pmf(np.arange(4000), 4 * 700.0) @ history
    assert expected < 1e-45
    time = models.SMPM1PS(stream, 1.0).sojourn(found=2, kind=1)
    assert time.logsf(700.0) == pytest.approx(np.log(expected), rel=1e-9)


def test_rates_a_million_apart():
    """Phases that switch this fast leave a stream within 1e-6 of a Poisson one."""
    fast = arrivals.MMPP([0.1, 1.5], [[-1e6, 1e6], [1e6, -1e6]])
    expected = models.MM1PS(0.8, 1.0).sojourn().sf([0.5, 20.0])
    assert_allclose(models.SMPM1PS(fast, 1.0).sojourn().sf([0.5, 20.0]), expected, rtol=2e-6)


@pytest.mark.parametrize("load", [1.0, 1.01, 1.4, 1.9])
def test_moments_in_overload(load):
    time = models.SMPM1PS(arrivals.Renewal(laws.Exponential(rate=load)), 1.0).sojourn(found=3)
    assert time.mean() == pytest.approx(5 / (2 - load), rel=1e-9)
    if load < 1.5:  # the second moment is a quadratic in the number found, which the chain's equations fix
        k, powers = np.arange(3.0)[:, None], np.arange(3)
        rows = (1 + load) * k**powers - load * (k + 1) ** powers - k / (k + 1) * (k - 1) ** powers
        expected = 3.0**powers @ np.linalg.solve(rows, 2 * (k[:, 0] + 2) / (2 - load))
        assert time.moment(2) == pytest.approx(expected, rel=1e-8)
    else:
        assert time.var() == np.inf


def test_the_tail_in_overload():
    stream, k = example_2(25.0), np.arange(1.0, 1500)
    tail = tails(chain(stream, 10.0, 1500, k / (k + 1)), 6.0).reshape(-1, 2)
    queue = models.SMPM1PS(stream, 10.0)
    assert queue.sojourn(found=4, kind=1).sf(6.0) == pytest.approx(tail[4, 1], rel=1e-9)
    assert queue.sojourn(found=4).sf(6.0) == pytest.approx(tail[4] @ [0.7125, 0.2875], rel=1e-9)
    assert queue.sojourn(found=4).mean() == np.inf


def test_models_pickle_and_share_between_threads():
    queue = models.SMPM1RS(example_2(3.0), 10.0)
    time, times = queue.waiting(), np.linspace(0.0, 9.0, 12)
    with ThreadPoolExecutor(4) as pool:
        tail = list(pool.map(time.sf, times))
    assert_allclose(pickle.loads(pickle.dumps(queue)).waiting().sf(times), tail, rtol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(time)).sf(times), tail, rtol=1e-9)
    assert dataclasses.replace(queue, service_rate=20.0).load == pytest.approx(0.15)


QUEUE = models.SMPM1PS(example_2(5.0), 10.0)


@pytest.mark.parametrize(
    ("ask", "error", "cause"),
    [
        (lambda: models.SMPM1PS(example_2(12.0), 10.0).sojourn(), lstinv.UnstableError, "load is 1.2"),
        (lambda: models.SMPM1RS(example_2(12.0), 10.0).waiting(kind=0), lstinv.UnstableError, "give found="),
        (lambda: models.SMPM1PS(example_2(12.0), 10.0).found_probability(0), lstinv.UnstableError, "load"),
        (lambda: models.SMPM1PS(example_2(9.9999), 10.0).sojourn(), lstinv.LimitError, "limit of 1000000"),
        (lambda: QUEUE.sojourn(found=10**9), lstinv.LimitError, "limit"),
        (lambda: QUEUE.sigma(1 - 1e-9, 1.0), lstinv.LimitError, "limit"),
        (lambda: models.SMPM1PS(5.0, 10.0), ValueError, "arrivals must be"),
        (lambda: models.SMPM1PS(example_2(5.0), 0), ValueError, "service_rate"),
        (lambda: QUEUE.sojourn(found=-1), ValueError, "found"),
        (lambda: QUEUE.sojourn(kind=2), ValueError, "below 2"),
        (
            lambda: models.SMPM1PS(arrivals.MMPP([0, 1], [[-1, 1], [1, -1]]), 1).sojourn(kind=0),
            ValueError,
            "no arrival",
        ),
        (lambda: QUEUE.found_probability(1.5), ValueError, "whole number"),
        (lambda: QUEUE.sigma(1.0, 1.0), ValueError, "unit circle"),
        (lambda: QUEUE.sigma(0.5, -1.0), ValueError, "real part of s"),
        (lambda: QUEUE.sigma(0.5, "1"), ValueError, "s must be"),
    ],
)
def test_refusals_name_their_cause(ask, error, cause):
    with pytest.raises(error, match=cause):
        ask()
