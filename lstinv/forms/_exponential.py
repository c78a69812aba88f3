"""π exp(G − s diag(cost)) e at many complex s, for a generator G."""

import functools
import math

import numpy as np

from lstinv._jit import spread
from lstinv._types import Complexes, Reals
from lstinv.forms import _reward_kernels as kernels

_ORDER = 10
_RADIUS = 26.0  # at half this distance from 0 the approximant still has about the right size
_STATE_STEPS = 2**22  # the limit on states × steps for one value, past which it is NaN
_CALL_STEPS = 2**27  # the same for all the values of one call: a second or two


def dense_action(generator: Reals, cost: Reals, initial: Reals, s: Complexes) -> Complexes:
    from scipy.linalg import expm

    out = np.full(len(s), np.nan, dtype=complex)
    usable = np.flatnonzero(np.isfinite(s) & (-s.real * cost.max() < 1e4))
    block = max(1, 2**18 // generator.size)
    for start in range(0, len(usable), block):
        part = usable[start : start + block]
        out[part] = expm(generator - s[part, None, None] * np.diag(cost)).sum(axis=2) @ initial
    return out


@functools.cache
def _factors() -> Complexes:
    """Padé's (m − 1, m) approximant to exp as a product of α + β / (p − z). It vanishes at infinity."""

    def roots(degree: int, sign: int) -> Complexes:
        coefficients = [sign**k * math.comb(degree, k) / math.perm(2 * _ORDER - 1, k) for k in range(degree + 1)]
        found = np.roots(coefficients[::-1]).astype(complex)
        return found[np.argsort(found.imag)]

    poles, zeros = roots(_ORDER, -1), roots(_ORDER - 1, 1)
    alpha = np.insert(poles[np.arange(_ORDER) != _ORDER // 2] / zeros, _ORDER // 2, 0.0)
    factors = np.array([poles, alpha, (1 - alpha) * poles]).T
    # Poles and zeros of opposite imaginary parts alternate, which keeps the partial products small.
    return np.ascontiguousarray(factors[np.argsort(np.abs(poles.imag), kind="stable")])


class BirthDeathAction:
    """The action for a tridiagonal G, by rational steps whose number doubles until two results agree."""

    def __init__(self, up: Reals, down: Reals, cost: Reals, initial: Reals) -> None:
        self._arrays = (up, down, cost, initial)
        self._cost, self._outflow = cost, up + down
        self._tilts: dict[float, tuple[float, float, float]] = {}

    def __call__(self, s: Complexes) -> Complexes:
        out, real = np.empty(len(s), dtype=complex), s.imag == 0
        if real.any():
            out[real] = self._converge(s[real], 0.0, 0.0, 0.0)
        if real.all():
            return out
        # Points with a like damping share a centre: the mean under that damping, from which phases are measured.
        groups = np.round(2 * np.arcsinh(s.real * self._tilt(0.0)[2]))
        for group in np.unique(groups[~real]):
            index = np.flatnonzero((groups == group) & ~real)
            rates = s.real[index]
            usual = float(np.sort(rates)[len(rates) // 2])
            size, centre, deviation = self._tilt(usual)
            sizes, other = np.full(len(index), size), rates != usual
            if other.any():
                sizes[other] = np.abs(self._converge(rates[other] + 0j, 0.0, 0.0, 0.0))
            width = deviation * (12 + deviation * np.abs(rates - usual).max())
            edge = 0.0 if centre < 3 * deviation else centre  # a broad law has its fine detail at its start
            width = min(width + centre - edge, max(edge, self._cost.max() - edge))
            out[index] = self._converge(s[index], sizes, edge, width)
        return np.where(np.isfinite(s), out, np.nan)

    def _tilt(self, rate: float) -> tuple[float, float, float]:
        """The value at a real s, and the mean and standard deviation of the law damped by it."""
        if rate not in self._tilts:
            nudge = 0.1 / max(self._cost.max(), 1e-300)
            plain, turned = self._converge(np.array([rate, complex(rate, nudge)]), 0.0, 0.0, 0.0)
            log = np.nan_to_num(np.log(turned / plain), posinf=0.0, neginf=0.0)
            self._tilts[rate] = (abs(plain), -log.imag / nudge, math.sqrt(2 * abs(log.real)) / nudge)
        return self._tilts[rate]

    def _converge(self, s: Complexes, size: Reals | float, centre: float, width: float) -> Complexes:
        """The approximant sends to zero whatever is far out of its range, so two wrong results can agree. Hence the
        first steps resolve all growth and the phase of each state that is not damped away, and until the phases
        across the law's ``width`` are resolved too, only agreement to several digits counts."""
        out, previous = np.full(len(s), np.nan, dtype=complex), np.full(len(s), np.nan, dtype=complex)
        undamped = self._cost[self._outflow + s.real.min() * self._cost < 36]
        spin = np.abs(undamped - centre).max(initial=0.0)
        first = np.maximum(-s.real * self._cost.max(), np.abs(s.imag) * spin) / _RADIUS
        size, resolving = np.broadcast_to(size, s.shape), 2 * np.abs(s.imag) * width / _RADIUS
        open_, steps = np.isfinite(s) & np.isfinite(size), 1
        while open_.any() and steps * len(self._cost) <= _STATE_STEPS:
            index = np.flatnonzero(open_ & (first <= steps))
            if len(index) * steps * len(self._cost) > _CALL_STEPS:
                break
            if len(index):
                value = self._step(s[index], steps, centre)
                # Doubling the steps cuts the error by 2¹⁹, so agreement to 1e-9 leaves rounding.
                change = np.abs(value - previous[index])
                done = change <= 1e-9 * np.maximum(size[index], np.abs(value)) + 1e-290
                done &= (change <= 1e-5 * np.abs(value)) | (steps >= resolving[index])
                out[index[done]], previous[index] = value[done], value
                open_[index[done | ~np.isfinite(value)]] = False
            steps *= 2
        return np.asarray(out * np.exp(-1j * s.imag * centre))

    def _step(self, s: Complexes, steps: int, centre: float) -> Complexes:
        count = kernels.TILE * max(1, 2**14 // (steps * len(self._cost)))
        pieces = [s[start : start + count] for start in range(0, len(s), count)]
        parts = spread(lambda part: kernels.pade_action(*self._arrays, _factors(), steps, part, centre), pieces)
        return np.concatenate(parts)
