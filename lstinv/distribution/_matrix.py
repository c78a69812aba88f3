"""Sources built on the matrix forms."""

import math
from functools import cached_property

import numpy as np

from lstinv._types import EPS, Complexes, Reals
from lstinv.distribution._atoms import Atoms
from lstinv.distribution._source import Source
from lstinv.forms import PhaseForm, RewardForm


class PhaseSource(Source):
    """A phase-type law."""

    def __init__(self, form: PhaseForm) -> None:
        self.form = self.phase_form = self._form = form
        self.atoms = Atoms.gather([0.0], [form.atom])
        self.noise = EPS * (4 + math.sqrt(form.size))

    def lst(self, s: Complexes) -> Complexes:
        return self._form.lst(s)

    def tail(self, s: Complexes) -> Complexes:
        return self._form.tail(s)

    @cached_property
    def abscissa(self) -> float:
        return self._form.abscissa()

    @cached_property
    def scale(self) -> float:
        return float(self.moments("raw", 1)[0][1] / self._form.initial.sum())

    def raw_moments(self, order: int) -> tuple[Reals, Reals]:
        return self._form.raw_moments(order)


class RewardSource(Source):
    """The time to cover a length at a Markov-modulated speed."""

    term_limit = 2**13
    advice = (
        "The chain makes too many moves for the series, and the time is too near a kink or an end of the support for "
        "the transform: a looser rtol may do"
    )

    def __init__(self, form: RewardForm) -> None:
        self.form = self._form = form
        self.delay, self.end = float(form.places[0]), float(form.places[-1])
        self.atoms = Atoms.gather(form.places, form.masses())
        self.abscissa, self.noise = -math.inf, form.noise

    def lst(self, s: Complexes) -> Complexes:
        return self._form.lst(s)

    def ripple(self, t: Reals) -> Reals:
        return self._form.ripple(t)

    @cached_property
    def scale(self) -> float:
        if self.end == self.delay:
            return self.delay
        nudge = 1e-7 / (self.end - self.delay)
        mean = -float(np.angle(self.lst(np.array([1j * nudge]))[0])) / nudge
        return min(self.end - self.delay, mean / max(1 - self.start_mass, EPS)) or self.delay
