"""Queueing models. Each is immutable, and answers with a `lstinv.Distribution`."""

import importlib
from typing import TYPE_CHECKING, Any

if __name__ != "lstinv.models":  # a second name for these modules would poison Numba's cache
    raise ImportError("import this package as lstinv.models")

# A model's module loads when the model is first asked for.
_MODULES = {
    "MG1": "mg1",
    "MG1PS": "mg1ps",
    "MM1Feedback": "feedback",
    "MM1PS": "mm1ps",
    "MarkovFluid": "fluid",
    "MtMt1PS": "varying",
    "SMPM1PS": "smp",
    "SMPM1RS": "smp",
}

if TYPE_CHECKING:
    from lstinv.models.feedback import MM1Feedback
    from lstinv.models.fluid import MarkovFluid
    from lstinv.models.mg1 import MG1
    from lstinv.models.mg1ps import MG1PS
    from lstinv.models.mm1ps import MM1PS
    from lstinv.models.smp import SMPM1PS, SMPM1RS
    from lstinv.models.varying import MtMt1PS

__all__ = ["MG1", "MG1PS", "MM1PS", "SMPM1PS", "SMPM1RS", "MM1Feedback", "MarkovFluid", "MtMt1PS"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
