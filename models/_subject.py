"""The questions that objectives, sweeps, plots and reports put to any model, or to a bare distribution."""

import functools
import inspect
import reprlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lstinv._estimate import Estimate
    from lstinv.distribution import Distribution


def is_distribution(subject: object) -> bool:
    return hasattr(subject, "sf")


@functools.cache
def _question(model: type) -> tuple[str, inspect.Parameter | None]:
    """The method that gives a job's time in this kind of model, and its parameter for the job's size."""
    for method, size in (("sojourn", "size"), ("travel_time", "length")):
        if hasattr(model, method):
            return method, inspect.signature(getattr(model, method)).parameters.get(size)
    raise ValueError(f"the subject must be a model or a distribution, not a {model.__name__}")


def needs_size(model: Any) -> bool:
    """Whether the model has no law of job sizes to average over."""
    kind: type = type(model)
    size = _question(kind)[1]
    return size is not None and size.default is size.empty


def time_in(subject: Any, size: float | None = None, at: float | None = None) -> "Distribution":
    """The time that a job spends in a model; a distribution stands for itself. ``at`` is the job's arrival time."""
    if is_distribution(subject):
        if size is not None:
            raise ValueError(f"size={size:g} needs a model, not a distribution: {reprlib.repr(subject)}")
        from lstinv.laws import as_law

        return as_law("subject", subject)
    kind: type = type(subject)
    method, parameter = _question(kind)
    given = {} if at is None else {"at": at}
    if size is not None:
        if parameter is None:
            raise ValueError(f"{kind.__name__} gives no answers by job size: leave out size={size:g}")
        given[parameter.name] = size
    elif needs_size(subject):
        raise ValueError(f"{kind.__name__} answers only for a job of a given size: give a size")
    time: Distribution = getattr(subject, method)(**given)
    return time


def rejected_share(subject: Any) -> float:
    return float(getattr(subject, "blocking_probability", 0.0))


def quietly(time: "Distribution", name: str, *argument: Any) -> "Estimate":
    """An estimate without its warning, for callers that report ``converged`` in their own way."""
    return time._estimate(name, *argument)
