"""A load that drifts slowly: several steady queues, each serving its share of the requests."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lstinv import _checks
from lstinv._errors import UnstableError
from lstinv.distribution import Distribution, mixture
from lstinv.models._subject import Subject


@dataclass(frozen=True, eq=False)
class Periods:
    """A mixture of models. ``shares`` are of the requests offered, rejected ones included, and sum to 1.

    Each period is taken to last long enough for its queue to settle. A job of a given size falls in each period
    with that period's share, whatever the period's own sizes are.
    """

    parts: tuple[Any, ...]
    shares: Any

    def __post_init__(self) -> None:
        _checks.assign(self, parts=tuple(self.parts), shares=_checks.weights("shares", self.shares))
        _checks.same_length(parts=self.parts, shares=self.shares)

    @property
    def load(self) -> float:
        """The load of the busiest period."""
        return max(float(part.load) for part, share in zip(self.parts, self.shares, strict=True) if share)

    @property
    def blocking_probability(self) -> float:
        return float(self.shares @ [Subject(part).rejected for part in self.parts])

    def sojourn(self, size: float | None = None) -> Distribution:
        """The sojourn time of an admitted request."""
        admitted = self.shares * [1 - Subject(part).rejected for part in self.parts]
        used = np.flatnonzero(admitted)
        times = []
        for index in used:
            try:
                times.append(Subject(self.parts[index]).time(size))
            except UnstableError as error:
                raise UnstableError(f"in parts[{index}], {error}") from None
        return mixture(times, admitted[used] / admitted.sum())
