"""`invert` on functions that it knows nothing about, against closed forms."""

import cmath
import math
import warnings

import mpmath
import numpy as np
import pytest
from scipy import special

import lstinv
from lstinv import AccuracyWarning, invert, models

RULES = ["talbot", "euler", "abate-whitt", "de-hoog", "stehfest"]


def honest(call, truth):
    """The result, once it is seen to be right or else flagged, and covered by its error either way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        result = call()
    assert bool(caught) != bool(np.all(result.converged))
    assert np.all(np.abs(result.value - truth) <= result.error + 1e-15 * np.abs(truth))
    return result


@pytest.mark.parametrize("count", [1, 2, 7, 300, 20_000])
def test_any_number_of_times_in_any_order(count):
    t = np.random.default_rng(count).uniform(0.01, 40, count)
    result = honest(lambda: invert(lambda s: 1 / (s + np.sqrt(s)), t), special.erfcx(np.sqrt(t)))
    assert result.converged.all()
    assert result.evaluations < 4000


def test_shapes_and_types():
    grid = invert(lambda s: 1 / (s + 1), [[0, 1], [2, 3]])
    assert grid.value.shape == grid.error.shape == grid.converged.shape == np.asarray(grid).shape == (2, 2)
    one = invert(lambda s: 1 / (s + 1), 1)
    assert (type(one.value), type(one.error), type(one.converged)) == (float, float, bool)
    assert invert(lambda s: 1 / s, []).value.shape == (0,)


@pytest.mark.parametrize(
    ("transform", "t", "truth"),
    [
        (lambda s: 1 / s + 1e-3 / (s * s + 1e4), 30.0, 1 + 1e-5 * math.sin(3000)),  # a faint, fast ripple
        (lambda s: 10 / ((s - 1) ** 2 + 100), 20.0, math.exp(20) * math.sin(200)),  # growth, near the line
        (lambda s: 1 / ((s - 1) ** 2 + 1), 40.0, math.exp(40) * math.sin(40)),
        (lambda s: 1 / (s - 5), 100.0, math.exp(500)),
        (lambda s: 1 / np.sqrt(s - 1), 50.0, math.exp(50) / math.sqrt(50 * math.pi)),
        (lambda s: np.tanh(s / 2) / s, 101.5, -1.0),  # a square wave
        (lambda s: math.factorial(25) / s**26, 2.0, 2.0**25),
        (lambda s: 1 / cmath.sqrt(s * s + 1), 200.0, special.j0(200)),
        (lambda s: np.sum(np.array([1.0, 2.0]) / (s + np.array([1.0, 3.0]))), 1.0, math.exp(-1) + 2 * math.exp(-3)),
    ],
)
def test_what_a_short_sum_would_miss(transform, t, truth):
    assert honest(lambda: invert(transform, t), truth).converged


def test_an_oscillation_beyond_reach_is_flagged():
    assert not honest(lambda: invert(lambda s: 1 / (s * s + 1), 1e7), math.sin(1e7)).converged


def test_a_jump_is_flagged_until_it_is_declared():
    def delayed(s):
        return np.exp(-s) / (s + 1)

    with pytest.warns(AccuracyWarning, match="step="):
        assert invert(delayed, 1.0).error > 0.5
    assert invert(delayed, 1.0, step=1.0).value == pytest.approx(1.0, rel=1e-8)
    found = invert(lstinv.Transform(delayed, delay=1.0), [0.5, 1.0, 1.001])
    assert found.value == pytest.approx([0.0, 1.0, math.exp(-0.001)], rel=1e-8)


@pytest.mark.parametrize(
    ("transform", "limit"),
    [(lambda s: 1 / np.sqrt(s), math.inf), (lambda s: np.log((s + 2) / (s + 1)), 1.0), (lambda s: 3 / (s + 1e12), 3.0)],
)
def test_the_limit_at_zero(transform, limit):
    assert invert(transform, 0.0).value == pytest.approx(limit, rel=1e-8)


@pytest.mark.parametrize("method", RULES)
def test_each_rule_is_right_on_a_smooth_function(method):
    t = np.array([0.5, 2.0])
    assert honest(lambda: invert(lambda s: 1 / (s + 1) ** 2, t, method=method), t * np.exp(-t)).converged.all()


@pytest.mark.parametrize("method", RULES)
def test_each_rule_owns_up_on_an_atom_and_on_an_oscillation(method):
    time = models.MM1PS(0.5, 1.0).sojourn(size=1.0).using(method=method)
    assert not honest(lambda: time.estimate("sf", 2.0), 0.3532747582256342).converged
    honest(lambda: invert(lambda s: 1 / (s * s + 1), 400.0, method=method), math.sin(400))


def test_stehfest_needs_only_the_real_axis():
    def real_only(s):
        return 1 / math.sqrt(s)

    with pytest.raises(ValueError, match="stehfest"):
        invert(real_only, 1.0)
    assert not honest(lambda: invert(real_only, 1.0, method="stehfest"), math.pi**-0.5).converged
    assert honest(lambda: invert(real_only, 1.0, method="stehfest", rtol=1e-4), math.pi**-0.5).converged


@pytest.mark.parametrize("method", [None, *RULES])
def test_many_digits(method):
    before = mpmath.mp.prec
    result = invert(lambda s: 1 / mpmath.sqrt(s + 1), 2, digits=30, method=method)
    assert mpmath.mp.prec == before
    with mpmath.workdps(50):
        assert abs(result.value * mpmath.sqrt(2 * mpmath.pi) * mpmath.exp(2) - 1) < mpmath.mpf(10) ** -30


def test_many_digits_of_a_growing_function():
    with mpmath.workdps(40):
        assert abs(invert(lambda s: 1 / (s - 1), 100, digits=20).value / mpmath.exp(100) - 1) < 1e-20


@pytest.mark.parametrize(
    "transform",
    [lambda s: 1 / np.sqrt(s), lambda s: 1 / cmath.sqrt(s), lambda s: 1 / s + mpmath.mpc(cmath.exp(-cmath.sqrt(s)))],
)
def test_double_precision_is_refused_many_digits(transform):
    with pytest.raises(ValueError, match="double precision"):
        invert(transform, 1.0, digits=30)


def test_a_users_inverter_is_judged_by_its_own_error_bars():
    class Mine:
        def __init__(self, error):
            self.error = error

        def invert(self, transform, t, *, rtol, atol):
            return lstinv.Estimate(lstinv.Talbot().invert(transform, t, rtol=rtol, atol=atol).value, self.error)

    time = models.MM1PS(0.9, 1.0, capacity=16).sojourn()
    found = time.using(method=Mine(1e-12)).estimate("sf", 5.0)
    assert (found.value, found.method) == (pytest.approx(0.38431566845225196, rel=1e-8), "Mine")
    with pytest.warns(AccuracyWarning, match="Mine"):
        time.using(method=Mine(1e-3)).sf(5.0)


def test_a_crude_rule_is_measured():
    crude = lstinv.Rule([1.0], [1.0])
    result = honest(lambda: invert(lambda s: 1 / (s + 1), 1.0, method=crude), math.exp(-1))
    assert (result.value, result.error) == pytest.approx((0.5, 0.5 - math.exp(-1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "simpson"}, "talbot"),
        ({"method": lstinv.Talbot}, "instance"),
        ({"method": "lattice"}, "step="),
        ({"method": "series"}, "phase-type"),
        ({"rtol": -1.0}, "rtol"),
        ({"rtol": 0, "atol": 0}, "both 0"),
        ({"step": 0}, "step"),
        ({"digits": 0}, "digits"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        invert(lambda s: 1 / s, 1.0, **options)
