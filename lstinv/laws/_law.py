"""What the named laws share."""

import reprlib
from typing import Any

import numpy as np

from lstinv.distribution import Distribution, Source


class Law(Distribution):
    """A distribution that remembers its arguments, and prints as the call that makes it."""

    def _define(self, source: Source, **arguments: Any) -> None:
        super().__init__(source)
        self._arguments = arguments

    def __repr__(self) -> str:
        plain = {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in self._arguments.items()}
        return f"{type(self).__name__}({', '.join(f'{name}={reprlib.repr(x)}' for name, x in plain.items())})"
