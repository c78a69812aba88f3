"""The results of Wu and Takagi's paper, each worked out here the paper's way."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from lstinv import arrivals, laws, models

MU = 10.0
P = np.array([[0.8, 0.2], [0.3, 0.7]])
PI = np.array([0.6, 0.4])
MEANS = np.array([[0.125, 0.25], [0.25, 0.125]])
FAMILIES = {
    "exponential": (lambda m: laws.Exponential(mean=m), lambda s, m: 1 / (1 + s * m)),
    "erlang": (lambda m: laws.Erlang(2, mean=m), lambda s, m: (1 + s * m / 2) ** -2),
    "gamma": (lambda m: laws.Gamma(0.4, mean=m), lambda s, m: (1 + s * m / 0.4) ** -0.4),
    "deterministic": (laws.Deterministic, lambda s, m: np.exp(-s * m)),
}


@pytest.fixture(params=FAMILIES)
def example_1(request):
    """The stream, and its matrix A(s)."""
    law, lst = FAMILIES[request.param]
    return arrivals.SemiMarkov(P, [[law(mean) for mean in row] for row in MEANS]), lambda s: P * lst(s, MEANS)


def roots_and_vectors(a):
    """Γ and G of Theorem 2."""
    roots, rows = [], []
    for rank in range(2):
        root = optimize.brentq(
            lambda z, i=rank: np.sort(np.linalg.eigvals(a(MU - MU * z)).real)[i] - z, 0, 0.999, xtol=1e-15
        )
        values, vectors = np.linalg.eig(a(MU - MU * root).T)
        roots.append(root)
        rows.append(vectors[:, np.argsort(values)[rank]])
    return np.array(roots), np.array(rows)


def test_theorem_2(example_1):
    stream, a = example_1
    roots, g = roots_and_vectors(a)
    counts = np.array([0, 1, 7, 60])
    expected = [PI @ np.linalg.inv(g) * (1 - roots) * roots**k @ g.sum(axis=1) for k in counts]
    assert_allclose(models.SMPM1PS(stream, MU).found_probability(counts), expected, rtol=1e-10)


def test_theorems_4_and_6(example_1):
    stream, a = example_1
    roots, g = roots_and_vectors(a)
    terms = PI @ np.linalg.inv(g) / (1 - roots) * g.sum(axis=1) / MU
    sharing, random = models.SMPM1PS(stream, MU), models.SMPM1RS(stream, MU)
    for time, mean in ((sharing.sojourn, terms.sum()), (random.waiting, terms @ roots), (random.sojourn, terms.sum())):
        assert time().mean() == pytest.approx(mean, rel=1e-10)
        # The means by kind come from the job's own chain, with no use of the theorems.
        assert PI @ [time(kind=kind).mean() for kind in (0, 1)] == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_section_5(family):
    """With A(s) of rank one, R has a double eigenvalue at zero, and the means are (25) and (27)."""
    law, lst = FAMILIES[family]
    means = np.array([0.05, 0.1, 0.3])
    stream = arrivals.SemiMarkov(np.full((3, 3), 1 / 3), [[law(mean)] * 3 for mean in means])
    root = optimize.brentq(lambda z: lst(MU - MU * z, means).mean() - z, 0, 0.999, xtol=1e-15)
    assert models.SMPM1PS(stream, MU).sojourn().mean() == pytest.approx(1 / (MU * (1 - root)), rel=1e-10)
    assert models.SMPM1RS(stream, MU).waiting().mean() == pytest.approx(root / (MU * (1 - root)), rel=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_queue_found_where_assumption_1_fails(family):
    """These transitions have a Jordan block, so R has one too. The gaps are alike, so the queue is a renewal one's."""
    law, lst = FAMILIES[family]
    transitions = np.array([[0.2, 0.8, 0.0], [0.0, 0.8, 0.2], [0.2, 0.0, 0.8]])
    repeated = transitions - 0.4 * np.eye(3)
    assert [np.linalg.matrix_rank(m, tol=1e-12) for m in (repeated, repeated @ repeated)] == [2, 1]
    root = optimize.brentq(lambda z: lst(MU - MU * z, 0.125) - z, 0, 0.999, xtol=1e-15)
    queue = models.SMPM1PS(arrivals.SemiMarkov(transitions, [[law(0.125)] * 3] * 3), MU)
    assert_allclose(queue.found_probability(np.arange(20)), (1 - root) * root ** np.arange(20), rtol=1e-11)


@pytest.mark.parametrize(("z", "s"), [(0.4, 1.5), (-0.3 + 0.6j, 0.2 + 7j), (0.0, 40.0), (0.5, 3j)])
def test_sigma_solves_9(example_1, z, s):
    stream, a = example_1
    queue, circle = models.SMPM1PS(stream, MU), 0.01 * np.exp(2j * np.pi * np.arange(8) / 8)
    slope = np.mean([queue.sigma(z + step, s) / step for step in circle], axis=0)
    x = s + MU - MU * z
    left = (z * np.eye(2) - a(x)) @ slope + queue.sigma(z, s)
    assert_allclose(left, MU / ((1 - z) * x) * (P - a(x)).sum(axis=1), rtol=1e-9)


def test_remark_2(example_1):
    stream, _ = example_1
    sojourn = models.SMPM1PS(stream, MU).sojourn(found=3, kind=1)
    assert_allclose(models.SMPM1RS(stream, MU).waiting(found=4, kind=1).sf([0.1, 0.7]), sojourn.sf([0.1, 0.7]))


def test_the_figures_show_the_order_that_the_paper_describes(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "figures" / "wu_takagi.py"))
    first, second, renewal = script["example_1"], script["example_2"], script["renewal"]
    rate = first(1, 7.04).rate
    assert rate == pytest.approx(6.451612903225807)
    for streams in (
        [first(1, 7.04), renewal(1, rate), first(2, 7.04), renewal(2, rate)],
        [second(1, 5.0), second(2, 5.0), renewal(1, 5.0), renewal(2, 5.0)],
    ):
        assert (np.diff([models.SMPM1PS(stream, MU).sojourn().mean() for stream in streams]) < 0).all()
    script["draw"](tmp_path / "figure.png", "", "", dict.fromkeys("abcd", lambda rate: renewal(1, 96 * rate)))
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
