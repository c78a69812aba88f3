"""The feedback queue against the paper's printed recursions, a Markov chain, closed forms and its limit."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import lstinv
from lstinv import laws, models

CHANCES = [0.9, 0.5, 0.7, 0.4]


def printed_lst(rate, mean, chance, load, omegas):
    """Equations (2.3) and (2.4) as they stand."""
    k, work = len(omegas), rate * mean
    q = [1.0, 1.0]
    for i in range(1, k + 1):
        q.append(q[-1] * chance(i))
    m = [1.0]
    for j in range(1, k):
        left = sum(q[j - i] * (1 - chance(j - i)) * m[i - 1] for i in range(2, j))
        m.append((1 + mean * omegas[k - j]) * m[-1] + work * (m[-1] - q[j - 1] - left))
    inner = sum(q[k - j - 1] * m[j] for j in range(1, k - 1))
    return (1 - load) / ((1 + mean * omegas[0]) * m[-1] - work * inner - (load - work * sum(q[1 : k - 1])))


@pytest.mark.parametrize(
    ("feedback", "chance"),
    [
        (0.6, lambda i: 0.6),
        (CHANCES, lambda i: CHANCES[i - 1] if i <= 4 else 0.0),
        (lambda i: 1 / (1 + i), lambda i: 1 / (1 + i)),
    ],
)
@pytest.mark.parametrize("passes", [1, 2, 3, 8])
def test_transforms_and_variance_match_the_paper(feedback, chance, passes):
    queue = models.MM1Feedback(0.3, 0.8, feedback)
    omegas = np.random.default_rng(passes).random((passes, 2)) @ [0.3, 1j]
    assert queue.joint_lst(omegas) == pytest.approx(printed_lst(0.3, 0.8, chance, queue.load, omegas), rel=1e-12)
    time = queue.sojourn(passes)
    for s in (0.2 + 3j, 0.5 * time.transform.abscissa):
        assert time.lst(s) == pytest.approx(printed_lst(0.3, 0.8, chance, queue.load, [s] * passes), rel=1e-11)
    pairs = sum(queue.correlation(i, j) for i in range(1, passes + 1) for j in range(1, passes + 1))
    assert time.var() == pytest.approx(pairs * (0.8 / (1 - queue.load)) ** 2, rel=1e-9)


def test_bernoulli_correlations_keep_their_digits_at_long_lags():
    queue = models.MM1Feedback(0.6, 0.5, 0.5)
    for lag in (1, 7, 400):  # (3.10)
        assert queue.correlation(3 + lag, 3) == pytest.approx(0.6 * 0.8 ** (lag - 1), rel=1e-11)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999])
def test_one_pass_is_exponential(load):
    t = np.array([0.01, 1.0, 40.0]) / (1 - load)
    for time in (models.MM1Feedback(load, 1.0, 0.0).sojourn(), models.MM1Feedback(load / 2, 1.0, 0.5).sojourn(1)):
        assert time.sf(t) == pytest.approx(np.exp(-t * (1 - load)), rel=1e-8)


def test_far_tail_of_any_customer_matches_the_markov_chain():
    rate, chance, most, pace = 0.3, 0.5, 110, 1.3
    ahead, others = np.indices((most, most))
    state = np.where(ahead == others, 0.4 * 0.6**others, 0.0)
    left = []
    for _ in range(700):  # uniformization: an arrival, or the end of a pass
        left.append(state.sum())
        after = np.zeros_like(state)
        after[:, 1:] += rate * state[:, :-1]
        after[:-1] += chance * state[1:]
        after[:-1, :-1] += (1 - chance) * state[1:, 1:]
        after[np.arange(most), np.arange(most)] += chance * state[0]
        state = after / pace
    t, k = np.array([1.0, 30.0, 300.0]), np.arange(700)[:, None]
    expected = left @ np.exp(k * np.log(pace * t) - pace * t - special.gammaln(k + 1))
    assert expected[-1] < 1e-8
    for feedback in (chance, lambda i: chance):
        assert models.MM1Feedback(rate, 1.0, feedback).sojourn().sf(t) == pytest.approx(expected, rel=1e-8)


def test_a_power_law_of_passes():
    queue = models.MM1Feedback(0.5, 1.0, lambda i: (i / (i + 1)) ** 3)
    assert queue.load == pytest.approx(0.5 * special.zeta(3), rel=1e-11)
    assert queue.sojourn().mean() == pytest.approx(special.zeta(3) / (1 - queue.load), rel=1e-10)
    mixed = sum((k**-3.0 - (k + 1) ** -3.0) * queue.sojourn(k).cdf(3.0) for k in range(1, 22))
    assert queue.sojourn().cdf(3.0) == pytest.approx(mixed, rel=1e-8)


def test_short_passes_converge_to_processor_sharing():
    service, t = laws.StageMixture([0.25, 0.75], [[0.5, 2.0], [0.25, 0.25]]), [0.5, 4.0, 20.0]
    shared = models.MG1PS(0.6, service)
    gaps = []
    for pass_mean in (1 / 16, 1 / 32, 1 / 64):
        queue = models.MM1Feedback.from_stages(0.6, pass_mean, service)
        assert queue.load == pytest.approx(shared.load, rel=1e-12)
        variance = queue.sojourn(round(2 / pass_mean)).var()
        gaps.append([*(queue.sojourn().sf(t) - shared.sojourn().sf(t)), variance - shared.variance(2.0)])
    assert np.divide(gaps[1:], gaps[:-1]) == pytest.approx(np.full((2, 4), 0.5), abs=0.05)


def test_stage_feedback_is_the_function_that_it_shows():
    queue = models.MM1Feedback.from_stages(0.5, 0.25, laws.Coxian([0.5, 1.0], [0.4]))
    same = models.MM1Feedback(0.5, 0.25, lambda i: queue.feedback(i) if i < 200 else 0.0)
    assert pickle.loads(pickle.dumps(queue)).sojourn().sf(5.0) == pytest.approx(same.sojourn().sf(5.0), rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.MM1Feedback(1.0, 1.0, 1.5), "feedback must be a probability"),
        (lambda: models.MM1Feedback(1.0, 1.0, [[0.5]]), "shape"),
        (lambda: models.MM1Feedback(1.0, 1.0, lambda i: i / 2), r"feedback\(3\)"),
        (lambda: models.MM1Feedback(1.0, 0.0, 0.5), "pass_mean"),
        (lambda: models.MM1Feedback(0.1, 1.0, 0.5).sojourn(0), "passes"),
        (lambda: models.MM1Feedback(0.1, 1.0, 0.5).joint_lst([0.1, -0.1]), "negative"),
        (lambda: models.MM1Feedback(0.1, 1.0, 0.5).joint_lst([]), "non-empty"),
        (lambda: models.MM1Feedback.from_stages(0.1, 1.0, laws.Erlang(2, mean=1.0)), "shortest stage"),
        (lambda: models.MM1Feedback.from_stages(0.1, 0.1, laws.Uniform(0.0, 1.0)), "stages"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_overload_and_too_many_passes_are_refused():
    assert models.MM1Feedback(0.1, 1.0, 1.0).load == math.inf
    for feedback in (0.95, 1.0, lambda i: i / (i + 1)):
        with pytest.raises(lstinv.UnstableError):
            models.MM1Feedback(0.1, 1.0, feedback).sojourn()
    with pytest.raises(lstinv.LimitError, match="limit"):
        models.MM1Feedback(0.1, 1.0, 0.5).sojourn(10**9)
