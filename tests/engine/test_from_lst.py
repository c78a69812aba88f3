"""Distributions from bare formulas, against the laws that the formulas belong to."""

import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

from lstinv import AccuracyWarning, from_lst


def random_case(rng):
    """A delayed gamma law, or a mixture of two, as an LST and as scipy.stats laws."""
    unit, parts = 10 ** rng.uniform(-9, 9), rng.integers(1, 3)
    shapes, means = 10 ** rng.uniform(-1, 3, parts), unit * 10 ** rng.uniform(-0.5, 0.5, parts)
    weights, delay = rng.dirichlet(np.ones(parts)), unit * rng.choice([0, rng.uniform(0.1, 2)])

    def lst(s):
        return np.exp(-s * delay) * sum(
            w * (1 + s * m / a) ** -a for w, a, m in zip(weights, shapes, means, strict=True)
        )

    laws = [stats.gamma(a, scale=m / a) for a, m in zip(shapes, means, strict=True)]
    return from_lst(lst, delay=delay * rng.integers(2)), delay, weights, laws


def test_errors_cover_the_truth_on_random_laws():
    rng, covered, met = np.random.default_rng(2012), [], []
    for _ in range(150):
        time, delay, weights, laws = random_case(rng)
        t = delay + laws[0].isf([rng.uniform(0.05, 0.6), 10 ** rng.uniform(-6, -1), 10 ** rng.uniform(-12, -6)])
        for side in ("sf", "cdf", "pdf"):
            truth = sum(w * getattr(law, side)(t - delay) for w, law in zip(weights, laws, strict=True))
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                found = time.estimate(side, t)
            miss = np.abs(found.value - truth)
            assert bool(caught) != found.converged.all()
            assert (miss <= 1e-8 * truth + 1e-20 / (laws[0].mean() if side == "pdf" else 1))[found.converged].all()
            covered += list(miss <= found.error + 1e-12 * truth)  # scipy.stats has errors of its own
            met += list(found.converged)
    assert np.mean(covered) >= 0.99
    assert np.mean(met) >= 0.9


def test_it_finds_the_atom_at_zero_the_abscissa_and_the_moments():
    time = from_lst(lambda s: 0.3 + 0.7 * (1 + 2 * s) ** -0.1)
    assert time.pmf(0.0) == pytest.approx(0.3, rel=1e-8)
    assert time.ppf(0.3) == 0
    assert time.transform.abscissa == pytest.approx(-0.5, rel=1e-3)
    assert time.moment([1, 6, 20]) == pytest.approx(
        [0.7 * stats.gamma(0.1, scale=2).moment(k) for k in (1, 6, 20)], 1e-8
    )


def test_logs_of_tails_that_underflow():
    assert from_lst(lambda s: (1 + s) ** -2).logsf(5000) == pytest.approx(math.log(5001) - 5000, rel=1e-8)
    assert from_lst(lambda s: (1 + s) ** -50).logcdf(1e-3) == pytest.approx(stats.gamma(50).logcdf(1e-3), rel=1e-8)


def test_a_slow_part_of_tiny_weight_is_not_tilted_away():
    time = from_lst(lambda s: (1 - 1e-9) / (1 + s) + 1e-9 / (1 + 1000 * s)).using(rtol=1e-2)
    assert time.sf(3000) == pytest.approx(1e-9 * math.exp(-3), rel=1e-2)


def test_a_heavy_tail_has_infinite_moments_and_finite_quantiles():
    time = from_lst(lambda s: np.exp(-np.sqrt(s)))
    assert time.mean() == time.var() == math.inf
    assert time.ppf([0.01, 0.99]) == pytest.approx(stats.levy(scale=0.5).ppf([0.01, 0.99]), rel=1e-8)


def test_declared_atoms():
    def lst(s):
        return 0.5 * np.exp(-2 * s) + 0.5 / (1 + s)

    with pytest.warns(AccuracyWarning, match="atoms="):
        from_lst(lst).sf(2.0)
    time = from_lst(lst, atoms={2.0: 0.5})
    assert time.sf([1.999, 2.0]) == pytest.approx([0.5 + 0.5 * math.exp(-1.999), 0.5 * math.exp(-2)], rel=1e-8)
    assert time.pdf(2.0) == pytest.approx(0.5 * math.exp(-2), rel=1e-8)
    assert (time.ppf(0.7), time.pmf(2.0)) == (2.0, 0.5)


def test_a_declared_step_reveals_the_atoms():
    time, truth = from_lst(lambda s: np.exp(3 * np.expm1(-s)), step=1.0), stats.poisson(3)
    assert time.pmf([0, 1, 5]) == pytest.approx(truth.pmf([0, 1, 5]), rel=1e-8)
    assert list(time.ppf([0.3, 0.99])) == list(truth.ppf([0.3, 0.99]))


def test_an_undeclared_comb_of_small_atoms_is_seen():
    time = from_lst(lambda s: np.exp(1000 * np.expm1(-s))).using(rtol=1e-6)
    assert time.sf(1000.3) == pytest.approx(stats.poisson(1000).sf(1000), rel=1e-6)


@pytest.mark.parametrize(
    "lst",
    [
        lambda s: 0.999 / (1 + s),
        lambda s: 1 / (1 - s),
        lambda s: 1 + s,
        lambda s: np.nan * s,
        lambda s: -0.01 * s / (s - 1.01 * (1 - 1 / (1 + s))),
        lambda s: (1.5 + s - np.sqrt((1.5 + s) ** 2 - 2)) / 2,  # the busy period at load 2, which may never end
    ],
)
def test_what_is_no_lst_is_refused(lst):
    with pytest.raises(ValueError, match="distribution"):
        from_lst(lst)


def test_pmf_is_right_far_along_a_lattice_and_flags_an_undeclared_atom():
    counts = from_lst(lambda s: np.exp(3000 * np.expm1(-s)), step=1).using(rtol=1e-6)
    assert counts.pmf(3000) == pytest.approx(stats.poisson(3000).pmf(3000), rel=1e-6)
    time = from_lst(lambda s: 0.5 * np.exp(-s) + 0.5 / (1 + s))
    assert time.pmf(2.0) == 0
    with pytest.warns(AccuracyWarning, match="atoms="):
        assert time.estimate("pmf", 1.0).error >= 0.5


def test_the_expectation_diverges_left_of_the_abscissa():
    assert list(from_lst(lambda s: 1 / (1 + s)).lst([-0.5, -2.0])) == [2.0, math.inf]


@pytest.mark.parametrize("load", [0.2, 0.5, 0.9])
def test_a_textbook_root_that_cancels_for_large_s(load):
    busy = from_lst(lambda s: (1 + load + s - np.sqrt((1 + load + s) ** 2 - 4 * load)) / (2 * load))
    t, root = np.array([0.05, 0.1, 3.0]), math.sqrt(load)
    assert busy.pdf(t) == pytest.approx(special.i1(2 * root * t) * np.exp(-(1 + load) * t) / (root * t), rel=1e-8)


@pytest.mark.parametrize("load", [1e-5, 1e-3, 0.1, 0.999])
def test_a_formula_that_cancels_near_zero_is_not_refused(load):
    waiting = from_lst(lambda s: (1 - load) * s / (s - load * (1 - 1 / (1 + s)))).using(rtol=1e-5)
    assert waiting.sf(1.0) == pytest.approx(load * math.exp(load - 1), rel=1e-5)


def test_atoms_off_a_declared_lattice_are_kept():
    def lst(s):  # half an M/D/1 wait at load 0.8, and half a constant
        return 0.1 * s / (s - 0.8 * (1 - np.exp(-s))) + 0.5 * np.exp(-1.3 * s)

    time, waited = from_lst(lst, step=1.0, atoms={1.3: 0.5}), 0.2 * (math.exp(1.04) - 0.24 * math.exp(0.24))
    assert time.sf([1.0, 1.3]) == pytest.approx([1 - 0.1 * math.exp(0.8), (1 - waited) / 2], rel=1e-8)
    assert time.pmf(1.3) == 0.5
    counts = from_lst(lambda s: np.exp(3 * np.expm1(-s)), step=1.0, atoms={2.0: stats.poisson(3).pmf(2)})
    assert counts.pmf([1, 2]) == pytest.approx(stats.poisson(3).pmf([1, 2]), rel=1e-8)
