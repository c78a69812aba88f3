"""The M/M/1 queue under processor sharing, with or without a limit on the jobs present (Akar, 2012)."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lstinv import _checks
from lstinv._types import MomentKind, Reals
from lstinv.distribution import USUAL_DEPTH, Distribution, PhaseSource, RewardSource, Source, Truncated
from lstinv.forms import LastResort
from lstinv.models._mm1ps_chain import Chain, Queue
from lstinv.models._mm1ps_closed import AnySize, GivenSize, moments_given_found
from lstinv.models.fluid import moment_transform


@dataclass(frozen=True)
class MM1PS:
    """Poisson arrivals and exponential sizes at a server that shares its speed equally among the jobs present.

    A job that finds ``capacity`` others is rejected. The total speed with n jobs is min(n, ``cores``), or else
    ``speed``: a function of n, or a sequence from n = 1 whose last value goes on.

    >>> from lstinv import models
    >>> queue = models.MM1PS(arrival_rate=90, service_rate=100, capacity=64)
    >>> round(queue.sojourn().ppf(0.99), 6), round(queue.blocking_probability, 8)
    (0.772128, 0.00011803)
    """

    arrival_rate: float
    service_rate: float
    _: KW_ONLY
    capacity: int | None = None
    cores: int = 1
    speed: Callable[[int], float] | Sequence[float] | None = None

    def __post_init__(self) -> None:
        _checks.assign(
            self,
            arrival_rate=_checks.positive("arrival_rate", self.arrival_rate),
            service_rate=_checks.positive("service_rate", self.service_rate),
            cores=_checks.integer("cores", self.cores, minimum=1),
        )
        if self.capacity is not None:
            unlimited = isinstance(self.capacity, float) and self.capacity == math.inf
            _checks.assign(self, capacity=None if unlimited else _checks.integer("capacity", self.capacity, minimum=1))
        if self.speed is not None and self.cores != 1:
            raise ValueError(
                f"give cores or speed, not both: speed already sets the total speed, but cores is {self.cores}"
            )
        if self.speed is not None and not callable(self.speed):
            _checks.assign(self, speed=tuple(_checks.positives("speed", self.speed).tolist()))

    @functools.cached_property
    def _queue(self) -> Queue:
        return Queue(self.arrival_rate, self.service_rate, self.capacity or math.inf, self.speed or self.cores)

    @property
    def load(self) -> float:
        """The work offered, over the speed of a full or crowded server."""
        return self._queue.load

    @property
    def blocking_probability(self) -> float:
        """The share of jobs rejected in the steady state."""
        self._queue.require_steady_state()
        return self._queue.blocking_probability()

    def sojourn(self, size: float | None = None, found: int | None = None) -> Distribution:
        """The time in the system of an admitted job. An argument left out is averaged over.

        ``size`` is the time that the job would take alone at speed 1, and ``found`` the number of jobs already there.

        >>> from lstinv import models
        >>> round(models.MM1PS(0.5, 1.0).sojourn(size=1.0).mean(), 9)
        2.0
        """
        queue = self._queue
        size = None if size is None else _checks.positive("size", size)
        if found is None:
            queue.require_steady_state()
        elif (found := _checks.integer("found", found)) >= queue.capacity:
            raise ValueError(
                f"found must be below the capacity of {self.capacity}, or the job is rejected, not {found}"
            )
        with np.errstate(all="ignore"):
            return Distribution(_source(queue, size, found))

    def moment_transform(self, i: int) -> Callable[[ArrayLike], Any]:
        """s ↦ i! π (sV − Q)⁻ⁱ e, the Laplace–Stieltjes transform of E T(x)ⁱ as a function of the size x.

        >>> import lstinv
        >>> first = lstinv.models.MM1PS(0.5, 1.0).moment_transform(1)
        >>> round(float(lstinv.invert(lambda s: first(s) / s, 3.0)), 8)  # the mean for size 3
        6.0
        """
        self._queue.require_steady_state()
        depth = USUAL_DEPTH + 8 * _checks.integer("i", i, minimum=1)
        chain = self._queue.cut(*self._queue.window(None, None, depth, math.inf), None)
        return moment_transform(i, chain.bands, chain.speeds, chain.initial)


def _on_chain(chain: Chain, size: float | None) -> Source:
    return PhaseSource(chain.phase_form()) if size is None else RewardSource(chain.reward_form(size))


def _closed_form(queue: Queue, size: float | None, found: int | None) -> Source | None:
    """The law in a queue with no limit and one speed, where that has a formula."""
    if queue.constant_speed is None or (size is None and found is not None):
        return None
    speed, depth = queue.constant_speed, 2 * USUAL_DEPTH
    rates = queue.arrival_rate, queue.service_rate * speed
    source = AnySize(*rates) if size is None else GivenSize(*rates, size / speed, found)

    def form() -> Any:
        chain = queue.cut(1, queue.window(size, found, depth, math.inf)[1], found)
        return chain.phase_form() if size is None else chain.reward_form(size)

    source.form = LastResort(form, math.exp(-depth))
    return source


def _source(queue: Queue, size: float | None, found: int | None) -> Source:
    if queue.capacity == math.inf and (closed := _closed_form(queue, size, found)) is not None:
        return closed

    def build(depth: float, horizon: float) -> Source:
        low, high = queue.window(size, found, depth, horizon)
        unfelt = high < queue.capacity and (found is not None or queue.load < 1)
        return (unfelt and _closed_form(queue, size, found)) or _on_chain(queue.cut(low, high, found), size)

    if size is None and found is not None and queue.capacity == math.inf and queue.load >= 1:
        return _Overloaded(build, queue, found)
    if queue.window(size, found, USUAL_DEPTH, math.inf) == (1, queue.capacity):
        return build(USUAL_DEPTH, math.inf)
    if size is None:
        return Truncated(build)
    fastest, slowest = queue.extreme_speeds()
    return Truncated(build, delay=size / fastest, end=size / slowest if slowest else math.inf)


class _Overloaded(Truncated):
    """A job of any size in a queue that keeps growing. Its tail falls as t^−α with α = 1 / (load − 1)."""

    def __init__(self, build: Callable[[float, float], Source], queue: Queue, found: int) -> None:
        super().__init__(build, growing=True, typical=(found + 2) / queue.arrival_rate * queue.load)
        self._queue, self._found = queue, found

    def moments(self, kind: MomentKind, order: int) -> tuple[Reals, Reals]:
        queue = self._queue
        finite = max(k for k in range(order + 1) if k * (queue.load - 1) < 1)
        if queue.constant_speed is None:
            values, errors = super().moments(kind, finite)
            return np.append(values, np.full(order - finite, np.inf)), np.append(errors, np.zeros(order - finite))
        service_rate = queue.service_rate * queue.constant_speed
        return moments_given_found(queue.arrival_rate, service_rate, self._found, kind, order)
