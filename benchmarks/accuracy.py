"""Each method's relative error on hard cases with known answers: python -m benchmarks.accuracy [PAGE]

With a page, the table between its two markers is rewritten. Every method runs at its default settings, and is told
nothing about the transform.
"""

import math
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mpmath
import nilt
import numpy as np
from scipy import special

import lstinv

# A name, the transform as a function of a module (numpy or mpmath) and s, the time and the answer.
CASES: list[tuple[str, Callable[[Any, Any], Any], float, float]] = [
    ("smooth: t e⁻ᵗ at 1.5", lambda m, s: 1 / (s + 1) ** 2, 1.5, 1.5 * math.exp(-1.5)),
    ("heavy tail: Lévy at 10⁶", lambda m, s: -m.expm1(-m.sqrt(s)) / s, 1e6, math.erf(0.5e-3)),
    ("oscillation: sin t at 100", lambda m, s: 1 / (s * s + 1), 100.0, math.sin(100)),
    ("textbook root: J₀ at 15", lambda m, s: 1 / m.sqrt(s * s + 1), 15.0, special.j0(15)),
    ("growth: sinh 2t at 20", lambda m, s: 2 / (s * s - 4), 20.0, math.sinh(40)),
    ("delay: 10% after it", lambda m, s: m.exp(-s) / (s + 1), 1.1, math.exp(-0.1)),
    (
        "concentrated: Erlang-1000 tail",
        lambda m, s: (1 - m.exp(-1000 * m.log(1 + s / 1000))) / s,
        1.05,
        special.gammaincc(1000, 1050),
    ),
    ("on a kink: M/D/1 wait", lambda m, s: 0.25 / (s + 0.75 * m.expm1(-s)), 1.0, 0.25 * math.exp(0.75)),
    ("on a jump", lambda m, s: (1 + m.exp(-s)) / s, 1.0, 2.0),
]


def ours(method: str) -> Callable[..., tuple[float, bool]]:
    def run(formula: Callable[[Any, Any], Any], t: float) -> tuple[float, bool]:
        found = lstinv.invert(lambda s: formula(np, s), t, method=method)
        return found.value, not found.converged

    return run


def by_mpmath(method: str) -> Callable[..., tuple[float, bool]]:
    return lambda formula, t: (float(mpmath.invertlaplace(lambda s: formula(mpmath, s), t, method=method)), False)


def by_nilt(method: str) -> Callable[..., tuple[float, bool]]:
    return lambda formula, t: (float(nilt.invert(lambda s: formula(np, s), t, method=method)), False)


METHODS = {name: ours(name) for name in ("auto", "talbot", "euler", "abate-whitt", "de-hoog")}
METHODS |= {f"mpmath {name}": by_mpmath(name) for name in ("cohen", "talbot", "dehoog")}
METHODS |= {f"nilt {name}": by_nilt(name) for name in ("Talbot", "DeHoog")}


def cell(method: Callable[..., tuple[float, bool]], formula: Callable[[Any, Any], Any], t: float, truth: float) -> str:
    value, warned = method(formula, t)
    miss = abs(value / truth - 1)
    text = (
        "NaN"
        if math.isnan(miss)
        else f"{max(miss, 1e-16):.0e}".replace("e-0", "e-").replace("e+0", "e").replace("+", "")
    )
    return f"({text})" if warned else text if miss <= 1e-8 + 1e-10 / abs(truth) else f"**{text}**"


def table() -> str:
    lines = [f"| Case | {' | '.join(METHODS)} |", "| --- |" + " ---: |" * len(METHODS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ours show in the table, and the peers' are NumPy's overflows
        lines += [f"| {name} | {' | '.join(cell(m, *case) for m in METHODS.values())} |" for name, *case in CASES]
    return "\n".join(lines)


if __name__ == "__main__":
    text = table()
    print(text)
    for page in map(Path, sys.argv[1:]):
        marked = re.sub(r"(?s)(<!-- table -->\n).*?(<!-- end -->)", rf"\1{text}\n\2", page.read_text(encoding="utf-8"))
        page.write_text(marked, encoding="utf-8")
