"""The time to travel a length at a speed that a Markov chain sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lstinv import _checks
from lstinv._errors import LimitError
from lstinv._transform import on_points
from lstinv._types import Complexes, Reals
from lstinv.distribution import Distribution, RewardSource
from lstinv.forms import Bands, RewardForm

_STATE_LIMIT = 2000


@dataclass(frozen=True, eq=False)
class MarkovFluid:
    """A traveller who moves at ``speeds[i]`` while a Markov chain with this ``generator`` is in state i.

    ``initial`` is the law of the state at the start.

    >>> from lstinv import models
    >>> road = models.MarkovFluid([[-1.0, 1.0], [2.0, -2.0]], speeds=[2.0, 1.0], initial=[1.0, 0.0])
    >>> round(road.travel_time(2.0).pmf(1.0), 9)  # no change of state in the first second
    0.367879441
    """

    generator: ArrayLike
    speeds: ArrayLike
    initial: ArrayLike

    def __post_init__(self) -> None:
        generator, speeds = _checks.generator("generator", self.generator), _checks.positives("speeds", self.speeds)
        initial = _checks.weights("initial", self.initial)
        _checks.same_length(generator=generator, speeds=speeds, initial=initial)
        if len(speeds) > _STATE_LIMIT:
            raise LimitError(f"generator has {len(speeds)} states, past the limit of {_STATE_LIMIT}")
        _checks.assign(self, generator=generator, speeds=speeds, initial=initial)

    def travel_time(self, length: float) -> Distribution:
        """The time to cover ``length``. It has an atom at length / speed for each speed that the chain can start at.

        >>> from lstinv import models
        >>> models.MarkovFluid([[-1, 1], [1, -1]], [2.0, 1.0], [0.5, 0.5]).travel_time(2.0).support()
        (1.0, 2.0)
        """
        length, moves = _checks.positive("length", length), np.asarray(self.generator)
        used = _checks.reachable(moves > 0, np.asarray(self.initial) > 0)
        form = RewardForm(
            moves[np.ix_(used, used)], np.asarray(self.speeds)[used], np.asarray(self.initial)[used], length
        )
        return Distribution(RewardSource(form))

    def moment_transform(self, i: int) -> Callable[[ArrayLike], Any]:
        """s ↦ i! π (sV − Q)⁻ⁱ e, the Laplace–Stieltjes transform of the i-th moment as a function of the length.

        >>> import lstinv
        >>> mean = lstinv.models.MarkovFluid([[0.0]], [4.0], [1.0]).moment_transform(1)
        >>> round(float(lstinv.invert(lambda s: mean(s) / s, 2.0)), 9)
        0.5
        """
        return moment_transform(i, Bands.of(self.generator), np.asarray(self.speeds), np.asarray(self.initial))


def moment_transform(i: int, bands: Bands, speeds: Reals, initial: Reals) -> Callable[[ArrayLike], Any]:
    """i! π (sV − Q)⁻ⁱ e as a function of s."""
    order = _checks.integer("i", i, minimum=1)

    def transform(s: Complexes) -> Complexes:
        from scipy.linalg import solve_banded

        width, values = bands.width, np.full(len(s), np.nan, dtype=complex)
        banded = bands.negated(bands.rates.sum(axis=0)).astype(complex)
        outflow = banded[width].copy()
        for j in np.flatnonzero(np.isfinite(s) & (s != 0)):
            banded[width], vector = outflow + s[j] * speeds, np.ones(len(speeds), dtype=complex)
            for _ in range(order):
                vector = solve_banded((width, width), banded, vector, check_finite=False)
            values[j] = math.factorial(order) * (initial @ vector)
        return values

    return lambda s: on_points(transform, s)
