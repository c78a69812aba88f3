"""Logs drawn from known processes: the fit finds their kind, and its verdict is honest."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from lstinv import laws, logs, models, simulation
from lstinv.logs import _sizes


def poisson(rng, count, rate=50.0):
    return rng.exponential(1 / rate, count).cumsum()


def on_and_off(rng, count):
    """Bursts of about 40 requests at twice the server's rate, and calm spells between them."""
    lengths = rng.geometric(1 / 40, count // 30)
    return rng.exponential(1 / np.repeat(np.resize([200.0, 15.0], len(lengths)), lengths)[:count]).cumsum()


def test_poisson_arrivals_and_exponential_sizes():
    rng = np.random.default_rng(1)
    fitted = logs.fit(logs.Log(poisson(rng, 50_000), rng.exponential(0.01, 50_000)))
    assert isinstance(fitted.model, models.MM1PS)
    assert (fitted.model.arrival_rate, fitted.model.service_rate) == pytest.approx((50, 100), rel=0.02)
    assert fitted.agrees
    assert fitted.warnings == ()
    assert [check.agrees for check in fitted.checks] == [True, True]
    assert fitted.checks[0].speed < 1 < fitted.checks[1].speed


def test_each_period_has_its_own_rate_and_sizes():
    rng = np.random.default_rng(2)
    rates, means = np.repeat([[80.0, 40.0], [0.004, 0.02]], [40_000, 20_000], axis=1)
    fitted = logs.fit(logs.Log(rng.exponential(1 / rates).cumsum(), rng.exponential(means)))
    assert fitted.arrivals == "periods"
    assert fitted.agrees
    busiest = max(fitted.model.parts, key=lambda part: part.load)
    assert (busiest.arrival_rate, busiest.load) == pytest.approx((40, 0.8), rel=0.08)
    assert fitted.rivals["Poisson"] < 0.6 * fitted.replay_percentiles[99]


def test_bursts_predict_a_log_that_was_not_seen():
    rng = np.random.default_rng(3)
    seen, unseen = on_and_off(rng, 40_000), on_and_off(rng, 400_000)
    fitted = logs.fit(logs.Log(seen, rng.exponential(0.01, len(seen))))
    assert fitted.arrivals == "bursty"
    assert fitted.model.arrivals.rate == pytest.approx(fitted.log.arrival_rate, rel=1e-4)
    truth = np.percentile(simulation.replay(unseen, rng.exponential(0.01, len(unseen))), 99)
    assert fitted.model_percentiles[99] == pytest.approx(truth, rel=0.25)
    assert fitted.rivals["Poisson"] < truth / 5


def test_paced_arrivals():
    rng = np.random.default_rng(4)
    fitted = logs.fit(logs.Log(rng.gamma(8, 1 / 8 / 80, 40_000).cumsum(), rng.exponential(0.01, 40_000)))
    assert (fitted.arrivals, fitted.agrees) == ("paced", True)


def test_several_cores_with_variable_sizes():
    rng = np.random.default_rng(5)
    fitted = logs.fit(logs.Log(poisson(rng, 30_000), 0.05 * rng.lognormal(-0.72, 1.2, 30_000), cores=4))
    assert fitted.agrees
    assert {part.cores for part in fitted.model.parts} == {4}
    assert fitted.model.load == pytest.approx(fitted.log.load, rel=1e-4)


def test_one_long_overload_fits_no_steady_state():
    rng = np.random.default_rng(6)
    rates = np.repeat([30.0, 130.0, 30.0], [2000, 30_000, 8000])
    fitted = logs.fit(logs.Log(rng.exponential(1 / rates).cumsum(), rng.exponential(0.01, len(rates))))
    assert not fitted.agrees
    assert any("near saturation" in warning for warning in fitted.warnings)


def test_overload_has_a_model_but_no_percentiles():
    rng = np.random.default_rng(7)
    fitted = logs.fit(logs.Log(poisson(rng, 3000), rng.exponential(0.03, 3000)))
    assert (fitted.agrees, fitted.model_percentiles[99], fitted.checks) == (False, math.inf, ())
    assert fitted.warnings[0].startswith("overload: the load is 1.")
    assert "does not agree" in fitted.plot(Figure().subplots()).get_title()


def test_a_short_log_in_snatches_is_doubted():
    rng = np.random.default_rng(8)
    arrivals = 3600.0 * rng.integers(10, size=500) + 60 * rng.random(500)
    first, second, *_ = logs.fit(logs.Log(arrivals, rng.exponential(0.01, 500))).warnings
    assert "too few requests: 500" in first
    assert "9 gaps of about 59 min" in second


@pytest.mark.parametrize(
    "law",
    [
        laws.Deterministic(2.0),
        laws.Exponential(mean=2.0),
        laws.Gamma(3.0, mean=2.0),
        laws.Lognormal(mean=2.0, cv=1.5),
        laws.StageMixture([0.7, 0.3], [[0.1] * 3, [1.0] * 6]),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_smooth_size_law_is_found(law):
    found = _sizes.size_law(law.rvs(20_000, np.random.default_rng(9)), 500)
    assert type(found) is type(law)
    assert found.ppf(0.99) == pytest.approx(law.ppf(0.99), rel=0.06)


def test_other_sizes_keep_their_mean_and_percentiles():
    rng = np.random.default_rng(10)
    sizes = np.where(rng.random(20_001) < 0.9, 1.0, 30.0) * rng.uniform(1, 1.1, 20_001)
    law = _sizes.size_law(sizes, 500)
    assert law.mean() == pytest.approx(sizes.mean(), rel=1e-6)
    np.testing.assert_allclose(law.ppf([0.5, 0.95, 0.99]), np.percentile(sizes, [50, 95, 99]), rtol=0.02)


def test_a_path_is_not_a_log():
    with pytest.raises(ValueError, match=r"logs\.read"):
        logs.fit("trace.csv")
