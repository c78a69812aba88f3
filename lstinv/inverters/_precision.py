"""Calling a user's function with mpmath numbers."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

# Users' formulas call mpmath.exp and the like, which read the global precision. So it is set for the length of a call,
# by one thread at a time, and then restored.
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextlib.contextmanager
def working(digits: int) -> Iterator[None]:
    import mpmath

    with _lock, mpmath.workdps(digits):
        yield


def is_precise(function: Callable[[Any], Any], near: complex) -> bool:
    """Whether the function keeps more than double precision, in all of its terms.

    A part computed in doubles is a staircase on a scale of 1e-20, so the slope there differs from the true one.
    """
    import mpmath

    with working(70):
        s = mpmath.mpmathify(near) * mpmath.sqrt(2)
        try:
            values = [
                function(s * (1 + step)) for step in (mpmath.mpf(10) ** -25, -(mpmath.mpf(10) ** -25), 1e-7, -1e-7)
            ]
            if not all(isinstance(value, mpmath.mpf | mpmath.mpc) for value in values):
                return False
        except Exception:  # however it refuses an mpmath number
            return False
        fine, coarse = (values[0] - values[1]) * 10**25, (values[2] - values[3]) * 10**7
        return bool(abs(fine - coarse) <= 1e-7 * (abs(coarse) + abs(values[0])))
