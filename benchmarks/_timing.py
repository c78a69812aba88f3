"""What the benchmarks share."""

import timeit
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def best(work: Callable[[], object], repeats: int) -> float:
    """The shortest of some runs, in seconds."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


def agree(title: str, ours: object, truth: object, rtol: float) -> None:
    miss = float(np.abs(np.asarray(ours) / np.asarray(truth) - 1).max())
    if not miss <= rtol:
        raise SystemExit(f"{title}: the answers differ by {miss:.1e}")


def duration(seconds: float) -> str:
    unit, name = next(pair for pair in ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= pair[0] or pair[0] < 1e-5)
    return f"{seconds / unit:.3g} {name}"


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float
    theirs: float
    target: float

    def __str__(self) -> str:
        ratio, target = (f"{x:,.0f}×" if x >= 10 else f"{x:.2g}×" for x in (self.theirs / self.ours, self.target))
        verdict = "" if self.theirs / self.ours >= self.target else ", missed"
        cells = (self.work, self.peer, duration(self.ours), duration(self.theirs), ratio, target + verdict)
        return f"| {' | '.join(cells)} |"
