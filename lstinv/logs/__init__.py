"""From a request log to a model that is checked against it."""

from lstinv.logs._fit import Check, Fit, fit
from lstinv.logs._log import Log, recover_sizes
from lstinv.logs._read import read

__all__ = ["Check", "Fit", "Log", "fit", "read", "recover_sizes"]
