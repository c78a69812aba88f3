"""M/G/1-PS for a job of a given size, against high-precision formulas, the integral equation and simulation."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import lstinv
from lstinv import laws, models, simulation

TWO_PHASE = laws.HyperExponential([0.8, 0.2], [0.5, 3.0])
STIFF = laws.HyperExponential([0.999, 0.001], [0.1, 900.1])


def lst_by_roots(rate, weights, means, size, s):
    """The sum over the roots of φ(θ) = s, for two exponential phases, at 60 digits."""
    with mpmath.workdps(60):
        (p, q), (a, b), s = map(mpmath.mpf, weights), (1 / mpmath.mpf(mean) for mean in means), mpmath.mpc(s)
        cubic = [1, a + b - rate * (p + q) - s, a * b - rate * (p * b + q * a) - s * (a + b), -s * a * b]
        total = 0
        for root in mpmath.eig(mpmath.matrix([[-c for c in cubic[1:]], [1, 0, 0], [0, 1, 0]]))[0]:
            slope = 1 - rate * (p * a / (a + root) ** 2 + q * b / (b + root) ** 2)
            total += mpmath.exp(root * size) / (root**2 * slope)
        return complex((1 - rate * (p / a + q / b)) / (s**2 * total))


@pytest.mark.parametrize("load", [1e-6, 0.6, 0.99])
@pytest.mark.parametrize("size", [1e-4, 1.0, 1e3])
def test_stage_transform_from_the_abscissa_to_far_up_the_line(load, size):
    time, mean = models.MG1PS(load, STIFF).sojourn(size), size / (1 - load)
    for s in (0.3 / mean, (1 + 20j) / mean, 1 / mean + 2500j / size, 0.9 * time.transform.abscissa + 1j / mean):
        assert time.lst(s) == pytest.approx(lst_by_roots(load, [0.999, 0.001], [0.1, 900.1], size, s), rel=5e-12, abs=0)


def lst_by_integral_equation(rate, law, size, s):
    """ψ by the trapezoid rule, with one Richardson step. The law's kinks lie on the grid."""

    def solve(count):
        y, h = np.linspace(0, size, count + 1, retstep=True)
        kernel, psi = h * (s + rate * law.sf(y)), np.ones(count + 1, dtype=complex)
        for j in range(1, count + 1):
            psi[j] = (1 + kernel[j] / 2 + kernel[1:j] @ psi[j - 1 : 0 : -1]) / (1 - kernel[0] / 2)
        return 1 + (s * size + s * s * np.trapezoid((size - y) * psi, y)) / (1 - rate * law.mean())

    return 3 / (4 * solve(2400) - solve(1200))


@pytest.mark.parametrize(
    "law",
    [
        laws.Uniform(0.5, 1.5),
        laws.Uniform(0.0, 3.0),
        laws.Pareto(1.5, minimum=0.25),
        laws.Weibull(2.0, mean=1.0),
        laws.Lognormal(mean=1.0, cv=0.5),
        laws.Erlang(12, mean=1.0),
        laws.PhaseType([0.7, 0.3], [[-2.0, 1.5], [0.5, -2.0]]),
        stats.triang(0.5, scale=2.0),
    ],
    ids=lambda law: type(law).__name__,
)
def test_transform_solves_the_integral_equation(law):
    time = models.MG1PS(0.5, law).sojourn(3.0)
    for s in (0.4, 0.1 + 2j, 0.5 * time.transform.abscissa, 13 + 1j):
        expected = lst_by_integral_equation(0.5, law, 3.0, s)
        assert time.lst(s) == pytest.approx(expected, rel=1e-3 if abs(s) > 10 else 1e-8, abs=0)


@pytest.mark.parametrize(("load", "size", "capacity"), [(0.5, 1.0, 110), (0.8, 0.05, 320), (0.3, 12.0, 70)])
def test_exponential_sizes_match_the_markov_chain(load, size, capacity):
    ours = models.MG1PS(load, laws.Exponential(mean=1.0)).sojourn(size)
    chain = models.MM1PS(load, 1.0, capacity=capacity).sojourn(size)
    t = size * np.array([1.0, 1.5, 2.0, 4.25, 12.0])
    assert ours.sf(t) == pytest.approx(chain.sf(t), rel=2e-8)
    assert ours.pmf(t) == pytest.approx(chain.pmf(t), rel=2e-8)
    assert ours.moment([2, 5]) == pytest.approx(chain.moment([2, 5]), rel=2e-8)


@pytest.mark.parametrize("size", [0.02, 1.0, 50.0])
def test_a_stage_law_given_as_a_general_one(size):
    stages, general = (models.MG1PS(0.4, law).sojourn(size) for law in (laws.Erlang(2, mean=2.0), stats.gamma(2.0)))
    t = np.append(size * np.array([1.0001, 2.0, 2.5, 3.0]), stages.isf([0.1, 1e-5]))
    assert general.sf(t) == pytest.approx(stages.sf(t), rel=1e-6)
    assert general.pdf(t[2]) == pytest.approx(stages.pdf(t[2]), rel=1e-6)
    assert general.pmf(2 * size) == pytest.approx(stages.pmf(2 * size), rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("law", [TWO_PHASE, STIFF, laws.Erlang(4, mean=1.0)], ids=str)
def test_theorem_3_1_and_its_limits(law):
    queue = models.MG1PS(0.8, law)
    for size in (1e-4, 1.0, 1e3, None):
        assert queue.variance(size) == pytest.approx(queue.sojourn(size).var(), rel=1e-8)
    assert queue.small_job_variance(1e-4) == pytest.approx(queue.sojourn(1e-4).var(), rel=1e-7)
    large = 300 * law.moment(2)
    assert queue.large_job_variance(large) == pytest.approx(queue.sojourn(large).var(), rel=1e-8)


@pytest.mark.parametrize("law", [TWO_PHASE, laws.Lognormal(mean=1.0, cv=1.0)], ids=["stages", "lognormal"])
@pytest.mark.parametrize(("load", "size"), [(0.999, 1e-6), (0.99, 1e3), (0.5, 1e4), (1e-6, 1e4)])
def test_extremes_have_a_tail_that_gives_the_mean(law, load, size):
    time = models.MG1PS(load, law).sojourn(size)
    assert time.mean() == pytest.approx(size / (1 - load), rel=1e-10)
    if size < 1:  # no job comes or goes, so T is the size times a geometric number
        assert time.sf(size * np.array([1.5, 700.5])) == pytest.approx(load ** np.array([1, 700]), rel=1e-4)
        return
    edges = np.append(size, np.geomspace(1e-4, 1, 15) * (time.isf(1e-7) - size) + size)
    edges = np.union1d(edges, time.ppf([1e-4, 0.1, 0.9, 0.999]))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    t = edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)
    assert np.diff(edges) @ time.sf(t) @ weights / 2 == pytest.approx(time.mean() - size, rel=1e-4)


def test_steep_kinks_under_gamma_sizes():
    rate, law = 0.6, laws.Gamma(0.5, mean=1.0)
    time = models.MG1PS(rate, law).sojourn(1.5)
    outlast = rate * integrate.quad(law.sf, 1.5, np.inf, epsrel=1e-12)[0]
    atom = 0.4 * outlast * math.exp(-2 * rate * 1.5)
    assert time.sf(3 - 1e-9) - time.sf(3.0) == pytest.approx(atom, rel=1e-6)
    # Just after it, the job or the one that it found has let one tiny job in and out.
    assert time.sf(3.0) - time.sf(3 + 1e-8) == pytest.approx(atom * 2 * rate * 1.5 * law.cdf(1e-8), rel=2e-3)


@pytest.mark.parametrize("size", [2.5, math.pi, 30.0])
def test_nested_atoms_under_fixed_sizes(size):
    time = models.MG1PS(0.5, laws.Deterministic(1.0)).sojourn(size)
    assert time.pmf(size + 1) == pytest.approx(0.25 * (size - 1) * math.exp(-0.5 * (size + 1)), rel=1e-6)
    place = size + round(size)
    assert time.sf(place - 1e-7) - time.sf(place) == pytest.approx(time.pmf(place), rel=1e-4)


@pytest.mark.parametrize(
    ("law", "size"),
    [
        (laws.Empirical([0.5, 0.5, 0.5, 1.0, 2.5]), 1.7),
        (laws.Empirical(np.random.default_rng(0).exponential(size=100_000)), 2.0),
        (laws.Uniform(0.9, 1.1), 12.0),
        (laws.Pareto(3.5, minimum=0.7), 2.0),
        (lstinv.mixture([laws.Deterministic(0.2), laws.Exponential(mean=1.8)], [0.5, 0.5]), 1.7),
    ],
    ids=["few", "many", "narrow", "pareto", "atom and density"],
)
def test_against_simulation(law, size):
    queue = models.MG1PS(0.5, law)
    sample = simulation.simulate(queue, size=size, jobs=200_000, confidence=0.9999)
    for t in size * np.array([1.31, 2.04, 3.77]):
        assert sample.sf(t).covers(queue.sojourn(size).sf(t))


def test_a_change_of_unit():
    answers = [models.MG1PS(0.5 / c, laws.Weibull(0.7, mean=c)).sojourn(2 * c).sf(5 * c) for c in (1e-9, 1.0, 1e9)]
    assert answers == pytest.approx([answers[1]] * 3, rel=1e-6)


def test_refusals():
    with pytest.raises(ValueError, match="size"):
        models.MG1PS(0.5, TWO_PHASE).sojourn(0.0)
    with pytest.raises(lstinv.UnstableError, match="load is 1"):
        models.MG1PS(1.0, laws.Deterministic(1.0)).sojourn(1.0)
    for call, message in [
        (lambda: models.MG1PS(0.1, laws.Pareto(1.0, minimum=1.0)), "finite mean"),
        (lambda: models.MG1PS(0.1, 1.0), "service"),
        (lambda: models.MG1PS(-0.1, TWO_PHASE), "arrival_rate"),
        (lambda: models.MG1PS(0.1, TWO_PHASE).sojourn(-1.0), "size"),
        (lambda: models.MG1PS(0.1, laws.Uniform(0.0, 1.0)).variance(1.0), "stages"),
        (lambda: models.MG1PS(0.1, laws.Pareto(2.5, minimum=1.0)).large_job_variance(1.0), "third moment"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
