"""The tagged job followed from arrival to arrival, for gaps that take a few fixed values.

Each arrival bends the tail, so it has a kink at every sum of such gaps, and those sums need lie on no lattice.
This sum over them has positive terms and is exact on the kinks. A gap that is not an atom is taken never to end;
what that leaves out is smooth enough to invert. Time is counted in mean service times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from lstinv._types import EPS, Integers, Reals
from lstinv.models._smp_gaps import count_bound, poisson

_WIDEST = 2**21  # numbers held for one generation of arrivals
_MOST_WORK = 1e9  # multiplications, about a second's worth


@dataclass(frozen=True, eq=False)
class FixedGaps:
    """From ``kind``, a gap of this ``length`` ends in kind m with probability ``onward[m]``. It may be infinite."""

    kind: int
    length: float
    onward: Reals


def follow(
    gaps: Sequence[FixedGaps], weights: Reals, t: Reals, step: float | None, density: bool
) -> tuple[Reals, Reals]:
    """The tail or the density at the times t, and its rounding error: infinite where there were too many epochs.

    ``weights[k, m]`` is the chance to start among k others as kind m. Every length is a multiple of ``step``.
    """
    levels = len(weights)
    # Times are whole numbers of a unit, so that the same gaps in any order give the very same epoch.
    unit = max(step or 0.0, 2.0 ** (math.frexp(t.max())[1] - 60))
    order = np.argsort(t)
    times = t[order]
    ticks = np.floor(times * (1 + 8 * EPS) / unit).astype(np.int64)
    horizon = int(ticks[-1])
    spans = [round(min(gap.length / unit, 2.0**61)) for gap in gaps]
    sizes = np.arange(1.0, levels + 1)
    kinds = np.flatnonzero(weights.any(axis=0))
    epochs, state = np.zeros(len(kinds), dtype=np.int64), weights.T[kinds]
    total, work, generations = np.zeros(len(t)), 0.0, 0
    while len(epochs):
        generations += 1
        each = state / sizes
        # After j services, the job has stayed with probability (k + 1 − j) / (k + 1).
        after = np.cumsum(each[:, ::-1], axis=1)
        after = (after if density else np.cumsum(after, axis=1))[:, ::-1]
        born: list[tuple[Integers, Integers, Reals]] = []
        for gap, span in zip(gaps, spans, strict=True):
            own = np.flatnonzero(kinds == gap.kind)
            first = np.searchsorted(ticks, epochs[own])
            stop = np.searchsorted(ticks, np.minimum(epochs[own] + span, horizon + 1))
            work += 3e4 + _add(total, times, gap.onward.sum() * after[own], epochs[own] * unit, first, stop)
            own = own[epochs[own] + span <= horizon]
            if len(own):
                services = poisson(np.array([gap.length]), 0, count_bound(gap.length))[0, :levels]
                moved = np.zeros((len(own), levels))
                moved[:, 1:] = (
                    sizes[:-1]
                    * ndimage.correlate1d(each[own, :], services, mode="constant", origin=-(len(services) // 2))[:, :-1]
                )
                work += moved.size * (len(services) + 20)
                born += [
                    (epochs[own] + span, np.full(len(own), kind), moved * gap.onward[kind])
                    for kind in np.flatnonzero(gap.onward)
                ]
        if not born:
            break
        epochs, kinds, state = _merged(*(np.concatenate(column) for column in zip(*born, strict=True)))
        room = 0 if work > _MOST_WORK else _WIDEST // (levels * len(gaps))
        if len(epochs) > room:
            horizon = int(epochs[room]) - 1
            epochs, kinds, state = (column[epochs <= horizon] for column in (epochs, kinds, state))
    value, error = np.empty(len(t)), np.empty(len(t))
    value[order] = total
    error[order] = np.where(ticks <= horizon, 16 * EPS * (generations + 1 + times) * total, np.inf)
    return value, error


def _add(total: Reals, times: Reals, after: Reals, epochs: Reals, first: Integers, stop: Integers) -> float:
    """Add what each epoch contributes to the times from its ``first`` to its ``stop``, and return the work done."""
    counts = np.maximum(stop - first, 0)
    rows = np.repeat(np.arange(len(counts)), counts)
    if not len(rows):
        return 0.0
    which = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    elapsed = np.maximum(times[which] - epochs[rows], 0.0)[:, None]
    j = np.arange(min(after.shape[1], count_bound(elapsed.max())))
    block = max(1, _WIDEST // (4 * len(j)))
    for part in (slice(start, start + block) for start in range(0, len(rows), block)):
        chances = np.exp(special.xlogy(j, elapsed[part]) - elapsed[part] - special.gammaln(j + 1))
        total += np.bincount(which[part], (chances * after[rows[part], : len(j)]).sum(axis=1), len(total))
    return 10.0 * len(rows) * len(j)


def _merged(epochs: Integers, kinds: Integers, state: Reals) -> tuple[Integers, Integers, Reals]:
    """One row for each epoch and kind, in order of time."""
    order = np.lexsort((kinds, epochs))
    epochs, kinds = epochs[order], kinds[order]
    starts = np.flatnonzero((np.diff(epochs, prepend=-1) != 0) | (np.diff(kinds, prepend=-1) != 0))
    state = np.add.reduceat(state[order], starts)
    alive = state.any(axis=1)
    return epochs[starts][alive], kinds[starts][alive], state[alive]
