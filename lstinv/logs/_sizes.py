"""A law for a log's sizes: the plainest that the sizes allow."""

import numpy as np

from lstinv import laws
from lstinv._types import Reals
from lstinv.distribution import Distribution

_LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
_SLACK = 0.05


def rounded(value: float) -> float:
    """Six digits, so that a model file is easy to read and holds the very model that was checked."""
    return float(f"{value:.6g}")


def size_law(sizes: Reals, points: int) -> Distribution:
    """A named law with the sizes' mean if one matches their percentiles; otherwise at most ``points`` typical sizes."""
    ordered = np.sort(sizes)
    mean, cv = rounded(ordered.mean()), rounded(ordered.std() / ordered.mean())
    if cv < _SLACK / 5:
        return laws.Deterministic(mean)
    named: list[Distribution] = [laws.Exponential(mean=mean), laws.Gamma(rounded(cv**-2), mean=mean)]
    if ordered[0] > 0:  # the scatter of the logarithms is far steadier than that of the sizes
        named.append(laws.Lognormal(mean=mean, cv=rounded(np.sqrt(np.expm1(min(np.log(ordered).var(), 50))))))
    noise = 3 * np.sqrt(_LEVELS * (1 - _LEVELS) / len(ordered))
    low, high = np.quantile(ordered, np.clip([_LEVELS - noise, _LEVELS + noise], 0, 1))
    high[_LEVELS + noise >= 1] = np.inf
    for law in named:
        quantiles = law.ppf(_LEVELS)
        if np.all((quantiles >= low * (1 - _SLACK)) & (quantiles <= high * (1 + _SLACK))):
            return law
    # The means of equal shares of the sizes keep the load as it is.
    shares = min(points, len(ordered))
    work = np.interp(
        np.linspace(0, len(ordered), shares + 1), np.arange(len(ordered) + 1), np.cumsum(np.r_[0, ordered])
    )
    return laws.Empirical([rounded(size) for size in np.diff(work) * shares / len(ordered)])


def size_classes(sizes: Reals) -> tuple[Reals, Reals]:
    """The shares and means of up to three exponential laws whose mixture is likeliest, found by the EM algorithm."""
    mean = sizes.mean()
    if sizes.std() < 1.1 * mean:
        return np.ones(1), np.array([mean])
    bins = np.array_split(np.sort(sizes) / mean, min(len(sizes), 5000))
    values = np.maximum([part.mean() for part in bins], 1e-3)[:, None]
    counts = np.array([len(part) for part in bins])
    shares, means = np.array([0.6, 0.3, 0.1]), np.array([0.3, 1.2, 4.6])
    for _ in range(300):
        likelihoods = np.log(shares / means) - values / means
        belongs = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True))
        belongs /= belongs.sum(axis=1, keepdims=True)
        shares, means = counts @ belongs / len(sizes), counts @ (belongs * values) / (counts @ belongs)
    return shares, means * mean / (shares @ means)
