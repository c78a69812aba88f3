"""π exp(G − s diag(cost)) e at many complex s, for a generator G."""

import functools
import math

import numpy as np

from lstinv._jit import spread
from lstinv._types import Complexes, Reals
from lstinv.forms import _reward_kernels as kernels

_ORDER = 10
_RADIUS = 8.0  # the approximant is right to 1e-7 this far from 0, and to rounding at half of it
_STATE_STEPS = 2**20  # the limit on states × steps for one value; past it the value is NaN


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
        self._tilts: dict[float, tuple[float, float]] = {}

    def __call__(self, s: Complexes) -> Complexes:
        if len(s) > 1 and (s.real == s.real[0]).all():  # a line: measure phases from the mean under its damping
            return self._converge(s, *self._tilt(float(s.real[0])))
        # Where a value is far below that on the real axis, its relative accuracy is lost in any case.
        size = np.abs(self._converge(s.real + 0j, 0.0, 0.0)) if s.imag.any() else 0.0
        return self._converge(s, size, self._tilt(0.0)[1] if s.imag.any() else 0.0)

    def _tilt(self, rate: float) -> tuple[float, float]:
        if rate not in self._tilts:
            nudge = 1e-7 / max(self._cost.max(), 1e-300)
            value = self._converge(np.array([complex(rate, nudge)]), 0.0, 0.0)[0]
            self._tilts[rate] = (abs(value), float(np.nan_to_num(-np.angle(value) / nudge)))
        return self._tilts[rate]

    def _first_steps(self, s: Complexes, centre: float) -> Reals:
        """Steps that resolve all growth, and the phase of each state that is not damped away: the approximant
        sends both to zero when they are far out of its range, and two results would then agree."""
        undamped = self._cost[self._outflow + s.real.min() * self._cost < 36]
        spin = np.abs(undamped - centre).max(initial=0.0)
        reach = np.maximum(-s.real * self._cost.max(), np.abs(s.imag) * spin)
        steps: Reals = 2 ** np.ceil(np.log2(np.maximum(reach / (4 * _RADIUS), 1.0)))
        return steps

    def _converge(self, s: Complexes, size: Reals | float, centre: float) -> Complexes:
        out, previous = np.full(len(s), np.nan, dtype=complex), np.full(len(s), np.nan, dtype=complex)
        size, first = np.broadcast_to(size, s.shape), self._first_steps(s, centre)
        open_, steps = np.isfinite(s) & np.isfinite(size), 1
        while open_.any() and steps * len(self._cost) <= _STATE_STEPS:
            index = np.flatnonzero(open_ & (first <= steps))
            if len(index):
                value = self._step(s[index], steps, centre)
                # Doubling the steps cuts the error by 2¹⁹, so agreement to 1e-9 leaves rounding.
                done = np.abs(value - previous[index]) <= 1e-9 * np.maximum(size[index], np.abs(value)) + 1e-290
                out[index[done]], previous[index] = value[done], value
                open_[index[done | ~np.isfinite(value)]] = False
            steps *= 2
        return out * np.exp(-1j * s.imag * centre)

    def _step(self, s: Complexes, steps: int, centre: float) -> Complexes:
        count = kernels.TILE * max(1, 2**14 // (steps * len(self._cost)))
        pieces = [s[start : start + count] for start in range(0, len(s), count)]
        parts = spread(lambda part: kernels.pade_action(*self._arrays, _factors(), steps, part, centre), pieces)
        return np.concatenate(parts)
