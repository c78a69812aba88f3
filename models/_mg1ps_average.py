"""The transform of an arbitrary job's sojourn time: that of T(x), averaged over the sizes an octave at a time.

Write 1 / E exp(−s T(x)) = 1 + s V(x). With θ₀ = θ(s) and c = s / ((1 − ρ) θ₀ φ′(θ₀)),

    V(x) = c (exp(θ₀ x) − 1) / θ₀ + R(x),    ∫ exp(−θx) R(x) dx = φ(θ) / ((1 − ρ) θ² (φ(θ) − s)) − c / (θ (θ − θ₀)).

The first term holds all the growth and oscillation. R is as smooth as the size law, so one short Fourier sum gives it
across an octave for every s. The quadrature in x is fitted to the frequency θ₀.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lstinv._special import decay_mean
from lstinv._types import Complexes, Reals
from lstinv.distribution import Atoms
from lstinv.models._mg1ps_queue import Queue
from lstinv.models._mg1ps_roots import ramp
from lstinv.models._mg1ps_sizes import condensed

_LINE = 6.9137  # Re θ times the octave's top. It is no round number, so that it is no inverter's Re s.
_SHARPNESS_LIMIT = 16
_ROWS = 256  # values of s taken together


@dataclass(frozen=True, eq=False)
class _Octave:
    """The Fourier sum for R on sizes from top / 2 to top. ``miss`` is the error that kinks of the law leave in it."""

    top: float
    theta: Complexes
    busy: Complexes
    weights: Reals
    miss: float = 0.0

    def waves(self, x: Reals) -> Complexes:
        """exp(θ x), a row for each θ. The count is a multiple of 16, so that the phases factor."""
        coarse, fine = np.exp(np.outer(self.theta[::16], x)), np.exp(np.outer(self.theta[:16] - self.theta[0], x))
        return (coarse[:, None] * fine).reshape(len(self.theta), len(x))


class Average:
    """The average to a given tolerance. It can leave out the first few atoms of each T(x), at x, 2x, …"""

    def __init__(self, queue: Queue, rtol: float) -> None:
        self.queue, self.sizes = queue, queue.sizes
        self._digits = min(max(-math.log(1e-5 * max(rtol, 1e-300)), 14.0), 30.0)
        self._rtol = max(rtol, 1e-9)
        # The error of merging atoms is of second order in the bins for the job itself, and of fourth for the others.
        self._points = condensed(self.sizes.atoms, min(max(rtol, 1e-6) ** 0.5, 0.1))
        self._others = condensed(self.sizes.atoms, min(0.6 * max(rtol, 1e-6) ** 0.25, 0.3))
        self._merging = 0.1 * max(rtol, 1e-6) if len(self._others) < len(self.sizes.atoms) else 0.0
        self._exponent = queue.exponent(self._others)
        self._unit = self.sizes.least or self.sizes.mean
        self._octaves: dict[int, _Octave] = {}
        self._rules: dict[tuple[float, ...], tuple[Reals, ...]] = {}

    def doubt(self, latest: float) -> float:
        """The relative error that the discretisation leaves in probabilities up to a time."""
        misses = [octave.miss for octave in list(self._octaves.values()) if octave.top < 2 * latest]
        return 100 * math.exp(-self._digits) + 2 * max(misses, default=0.0) + self._merging

    @cached_property
    def whole(self) -> tuple[Reals, Reals]:
        """The coarsest rule for all sizes, in increasing order."""
        nodes, masses = self.sizes.rule(-1.0, math.inf, math.inf, self._points)
        order = np.argsort(nodes)
        return nodes[order], masses[order]

    @cached_property
    def _ladder(self) -> tuple[Reals, ...]:
        """The octaves' ranks and tops, the mass up to each top, and the mass above it."""
        nodes, masses = self.whole
        span = np.log2(
            np.array([self.sizes.least or min(2.0**-80 * self._unit, nodes[-1] or 1), nodes[-1]]) / self._unit
        )
        ranks = np.arange(math.floor(span[0]) - 1, math.ceil(span[1]) + 2)
        tops = self._unit * 2.0**ranks
        index = np.searchsorted(nodes, tops, side="right")
        return (
            ranks,
            tops,
            np.append(0.0, np.cumsum(masses))[index],
            np.append(np.cumsum(masses[::-1])[::-1], 0.0)[index],
        )

    def _rule(self, low: float, high: float, width: float) -> tuple[Reals, ...]:
        """Nodes, masses, the first atom of T(x), and the ratio of each atom to the last."""
        rule = self._rules.get((low, high, width))
        if rule is None:
            nodes, masses = self.sizes.rule(low, high, width, self._points)
            if low < 0:  # sizes so small that a few moments say all
                few = condensed(Atoms.gather(nodes, masses), 2.0)
                nodes, masses = few.places, few.masses
            rule = self._rules[low, high, width] = (nodes, masses, *self.queue.atom_series(nodes))
        return rule

    def _octave(self, rank: int, top: float, above: float) -> _Octave:
        """Widen the window until it reproduces λ ∫₀ˣ B̄, which has the kinks that R has."""
        if rank in self._octaves:
            return self._octaves[rank]
        queue, digits, sharpness = self.queue, self._digits, 1
        spacing = 2 * np.pi * _LINE / digits / top
        nodes, masses = self._rule(top / 2, top, top / 16)[:2]
        exact = queue.load - queue.rate * self.sizes.excess(nodes)
        while True:
            count = 8 * math.ceil(digits / top / spacing) * sharpness
            theta = _LINE / top + 1j * spacing * (np.arange(-count, count) + 0.5)
            busy, rise = self._exponent.along(theta[count], spacing, count), ramp(count, math.sqrt(digits))
            busy, weights = np.append(busy[::-1].conj(), busy), np.append(rise, rise[::-1]) * spacing / (2 * np.pi)
            octave = _Octave(top, theta, busy, weights)
            miss = float(np.abs((weights * busy / theta) @ octave.waves(nodes) - exact) @ np.abs(masses)) / above
            if miss < 0.1 * self._rtol or sharpness >= _SHARPNESS_LIMIT:
                break
            sharpness *= 2
        self._octaves[rank] = _Octave(top, theta, busy, weights, miss)
        return self._octaves[rank]

    def _widths(self, low: float, theta: Complexes, fallen: Reals, terms: int) -> Reals:
        """How wide a panel may be, by Gauss's error for the wave exp(−θ₀ x) and for the poles of its harmonics."""
        if self.sizes.discrete:
            return np.full(len(theta), low)
        exponent = np.maximum(self._digits + 4 - fallen, 3.0) / 32
        clearance = theta.real * low - math.log(self.queue.load)
        widths = 2 * np.minimum(23 * np.exp(-exponent), clearance / np.sinh(exponent)) / np.abs(theta)
        widths = np.where(np.abs(theta) * low < 1.5, low, np.minimum(widths, low))
        return low * 2.0 ** np.floor(np.log2(widths / low) + 0.25)

    def transforms(self, s: Complexes, terms: int = 0) -> tuple[Complexes, Complexes, Complexes]:
        """For T less the least size: the LST, the transform of the tail, and the part of the LST that is due to
        the first ``terms`` atoms (a power of two) of each T(x)."""
        result = np.full((3, len(s)), np.nan + 0j)
        result[:, s == 0] = [[1.0], [self.sizes.mean / (1 - self.queue.load) - self.sizes.least], [np.nan]]
        order = np.flatnonzero((s.real >= 0) & (s != 0) & np.isfinite(s))
        order = order[np.argsort(np.abs(s[order]))]
        for start in range(0, len(order), _ROWS):
            result[:, order[start : start + _ROWS]] = self._sum(s[order[start : start + _ROWS]], terms)
        return result[0], result[1], result[2]

    def _sum(self, s: Complexes, terms: int) -> Complexes:
        queue, least, idle = self.queue, self.sizes.least, 1 - self.queue.load
        lead, slope = self._exponent.root(s, self._exponent.locate(s, 0.0, 0.0, 4e-3))
        theta = s + lead
        residue = s / (idle * theta * (1 + slope))
        decay = np.minimum(theta.real, s.real + queue.rate) if terms else theta.real
        cuts = (self._digits + 9 + s.real * least) / decay  # larger sizes add nothing to the LST
        ranks, tops, below, above = self._ladder
        # No job leaves during a very small one, whose V is then (exp(sx) − 1) / (s (1 − ρ)).
        reach = np.abs(s).max() * tops * max(1 / idle, terms)
        small = (below * np.minimum(reach, 1) ** 2 * (queue.rate * tops + reach**2) < math.exp(-self._digits - 9)) | (
            below == 0
        )
        first = 0 if least else max(int(np.logical_and.accumulate(small).sum()) - 1, 0)
        sums = self._add(s, s, np.full(len(s), 1 / idle + 0j), 0.0, self._rule(-1.0, tops[first], math.inf), terms)
        for j in range(first + 1, len(ranks)):
            low, mass = float(tops[j - 1]), above[j - 1] - above[j]
            if not (low < cuts).any() or above[j - 1] * tops[j] < 1e-18 * self.sizes.mean:
                sums[1] += above[j - 1] * (decay_mean(s * low / idle) * low / idle if (low < cuts).any() else 1 / s)
                break
            sums[1] += np.where(low < cuts, 0.0, mass / s)
            if mass > 0:
                here = low < cuts
                octave = self._octave(int(ranks[j]), 2 * low, above[j - 1])
                sums[:, here] += self._sum_octave(octave, mass, s[here], theta[here], residue[here], cuts[here], terms)
        return sums

    def _sum_octave(
        self, octave: _Octave, mass: float, s: Complexes, theta: Complexes, residue: Complexes, cuts: Reals, terms: int
    ) -> Complexes:
        low, nodes, free = octave.top / 2, octave.theta, 1 - octave.busy
        spectrum = octave.weights * free / (nodes * (1 - self.queue.load)) / (nodes * free - s[:, None])
        spectrum -= np.outer(residue, octave.weights / nodes) / (nodes - theta[:, None])
        widths = self._widths(low, theta, theta.real * low - s.real * self.sizes.least, terms)
        spans = low * 2.0 ** np.minimum(np.ceil(np.log2(np.maximum(cuts / low - 1, 1e-15))), 0.0)
        # Finer panels than these would only resolve kinks that weigh less than the tolerance.
        panels = (0.1 if terms else 0.5) / self._rtol**0.5
        live = self.sizes.panels(low, 2 * low)[1].sum()
        widths = np.maximum(
            widths, low * 2.0 ** np.floor(np.log2(np.clip(live, 1e-15 * low, spans) / low / min(panels, 512)))
        )
        sums = np.empty((3, len(s)), dtype=complex)
        for width, span in set(zip(widths.tolist(), spans.tolist(), strict=True)):
            here, rule = (widths == width) & (spans == span), self._rule(low, low + span, width)
            rest = spectrum[here] @ octave.waves(rule[0])
            sums[:, here] = self._add(s[here], theta[here], residue[here], rest, rule, terms)
            if span < low:
                sums[1, here] += (mass - rule[1].sum()) / s[here]
        return sums

    def _add(
        self,
        s: Complexes,
        theta: Complexes,
        residue: Complexes,
        rest: Complexes | float,
        rule: tuple[Reals, ...],
        terms: int,
    ) -> Complexes:
        """One rule's share of the three transforms. Everything is scaled by exp(−θ₀ x), so nothing overflows."""
        nodes, masses, first, ratio = rule
        least, column = self.sizes.least, s[:, None]
        change = np.expm1(np.outer(-theta, nodes))
        fall = change + 1
        scaled = rest * fall - (residue / theta)[:, None] * change
        inverse = masses / (fall + column * scaled)
        if least:
            fall = np.exp(np.outer(-s, nodes - least) - np.outer(theta - s, nodes))
        sums = np.zeros((3, len(s)), dtype=complex)
        sums[0] = np.einsum("ij,ij->i", fall, inverse)
        sums[1] = np.einsum("ij,ij->i", scaled, inverse) - sums[0] * least * decay_mean(s * least)
        if terms:
            wave = np.exp(np.outer(-s, nodes - least))
            power = wave * ratio * np.exp(-s * least)[:, None]
            for _ in range(terms.bit_length() - 1):  # 1 + y + y² + … = (1 + y)(1 + y²)(1 + y⁴)…
                wave *= 1 + power
                power *= power
            sums[2] = wave @ (masses * first)
        return sums
