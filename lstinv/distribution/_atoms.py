"""The point masses of a distribution, and the rule for when a time is on one."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lstinv._types import EPS, Complexes, Reals

NEAR = 8 * EPS  # a time within this share of an atom's place is on it


@dataclass(frozen=True, eq=False)
class Atoms:
    """Places in increasing order, with their masses. Of infinitely many, those too light to matter are left out."""

    places: Reals = field(default_factory=lambda: np.empty(0))
    masses: Reals = field(default_factory=lambda: np.empty(0))

    @classmethod
    def gather(cls, places: ArrayLike, masses: ArrayLike) -> "Atoms":
        """From places in any order. Those within rounding of each other merge, and empty ones drop out."""
        where, mass = np.ravel(places).astype(float), np.ravel(masses).astype(float)
        order = np.argsort(where[mass > 0], kind="stable")
        where, mass = where[mass > 0][order], mass[mass > 0][order]
        if not where.size:
            return cls()
        first = np.flatnonzero(np.diff(where, prepend=-np.inf) > NEAR * np.abs(where))
        return cls(where[first], np.add.reduceat(mass, first))

    def __len__(self) -> int:
        return len(self.places)

    def snap(self, t: Reals) -> Reals:
        """The times, with each that is on an atom replaced by the atom's place."""
        if not len(self):
            return t
        place = self.places[np.minimum(np.searchsorted(self.places, t - NEAR * np.abs(t)), len(self) - 1)]
        return np.where(np.abs(t - place) <= NEAR * np.abs(place), place, t)

    def mass_at(self, t: Reals) -> Reals:
        if not len(self):
            return np.zeros_like(t)
        t = self.snap(t)
        index = np.minimum(np.searchsorted(self.places, t), len(self) - 1)
        return np.where(self.places[index] == t, self.masses[index], 0.0)

    def mass_above(self, t: Reals) -> Reals:
        above: Reals = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        return above[np.searchsorted(self.places, self.snap(t), side="right")]

    def mass_up_to(self, t: Reals) -> Reals:
        below: Reals = np.append(0.0, np.cumsum(self.masses))
        return below[np.searchsorted(self.places, self.snap(t), side="right")]

    def lst(self, s: Complexes, origin: float = 0.0) -> Complexes:
        """Σ mass exp(−s (place − origin)), in blocks that keep memory flat."""
        total = np.zeros(len(s), dtype=complex)
        block = max(1, 2**20 // max(1, len(s)))
        for start in range(0, len(self), block):
            part = slice(start, start + block)
            total += np.exp(-np.outer(s, self.places[part] - origin)) @ self.masses[part]
        return total
