"""The headline table: python -m benchmarks

lstinv runs at its default tolerance with its error estimate on. Models are built inside the timing, and every answer
is checked first.
"""

import compileall
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import mpmath
import nilt
import numpy as np
from scipy.linalg import expm
from scipy.special import comb

import lstinv
from benchmarks import mg1ps, smp
from benchmarks._timing import Row, agree, best
from lstinv import models

DEMO = Path(__file__).parent.parent / "models" / "examples" / "web-server.toml"


def waiting_tail(s: np.ndarray) -> np.ndarray:
    """M/G/1 with gamma sizes of shape 0.5, at load 0.75."""
    return (1 - 0.25 * s / (s - 0.75 * (1 - (1 + 2 * s) ** -0.5))) / s


def bare_inversion() -> Iterator[Row]:
    talbot = nilt.Talbot(N=24)
    for count, target in ((100_000, 20), (1000, 2)):
        t = np.linspace(0.1, 30, count)
        work = f"`invert`, M/G/1 waiting tail, {count:,} times"
        agree(work, lstinv.invert(waiting_tail, t), talbot(waiting_tail, t), 1e-8)
        ours = best(lambda t=t: lstinv.invert(waiting_tail, t), 50)
        yield Row(work, "`nilt.Talbot(N=24)`", ours, best(lambda t=t: talbot(waiting_tail, t), 7), target)
    agree("one time", lstinv.invert(waiting_tail, 2.0), float(mpmath.invertlaplace(waiting_tail, 2.0)), 1e-8)
    ours, peer = (
        best(lambda: lstinv.invert(waiting_tail, 2.0), 500),
        best(lambda: mpmath.invertlaplace(waiting_tail, 2.0), 50),
    )
    yield Row("the same, one time", "`mpmath.invertlaplace`", ours, peer, 20)


def beside_line() -> Iterator[Row]:
    t = np.linspace(0.01, 1, 100) * models.MM1PS(0.8, 1.0).sojourn().isf(1e-5)

    def exponential() -> np.ndarray:
        return models.MM1PS(0.8, 1.0).sojourn().sf(t)

    def by_line() -> np.ndarray:
        return mg1ps.line(0.8, t, weights=np.ones(1), means=np.ones(1))

    agree("M/M/1-PS", exponential(), models.MM1PS(0.8, 1.0).sojourn().using(method="series").sf(t), 1e-8)
    agree("M/M/1-PS by LINE", exponential()[:10], by_line()[:10], 1e-2)
    yield Row("M/M/1-PS at load 0.8, any size, 100 times", "LINE", best(exponential, 100), best(by_line, 2), 1000)

    times = np.linspace(1, 60, 100)

    def two_phase() -> np.ndarray:
        return mg1ps.two_phase(0.9).sojourn(1.0).sf(times)

    agree("M/H2/1-PS by LINE", two_phase()[20:50], mg1ps.line(0.9, times, 1.0)[20:50], 1e-2)
    peer = best(lambda: mg1ps.line(0.9, times, 1.0), 2)
    yield Row("M/H2/1-PS at load 0.9, size 1, 100 times", "LINE", best(two_phase, 30), peer, 300)


def euler_on_expm(t: np.ndarray) -> np.ndarray:
    """The tail of M/M/1/64-PS at load 0.9 and size 1, as one would write it with SciPy."""
    n, k = np.arange(1, 65), np.arange(31)
    q = np.diag(np.full(63, 0.9), 1) + np.diag(((n - 1) / n)[1:], -1)
    q -= np.diag(q.sum(axis=1))
    start = 0.9 ** (n - 1) / (0.9 ** (n - 1)).sum()
    taper = np.concatenate([[0.5], np.ones(15), np.cumsum(comb(15, np.arange(15)))[::-1] / 2**15])
    nodes, weights = 5 * np.log(10) + 1j * np.pi * k, 1e5 * (-1.0) ** k * taper

    def tail(s: complex) -> float:
        return float(((1 - start @ expm(n[:, None] * (q - s * np.eye(64))).sum(axis=1)) / s).real)

    return np.array([weights @ [tail(node / time) for node in nodes] / time for time in t])


def finite_queue() -> Iterator[Row]:
    t, found = np.linspace(1, 60, 1000), []

    def ours() -> np.ndarray:
        return models.MM1PS(0.9, 1.0, capacity=64).sojourn(size=1.0).sf(t)

    peer = best(lambda: found.append(euler_on_expm(t)), 1)
    agree(
        "M/M/1/64-PS", ours(), models.MM1PS(0.9, 1.0, capacity=64).sojourn(size=1.0).using(method="series").sf(t), 1e-8
    )
    agree("M/M/1/64-PS by expm", ours()[300:700], found[0][300:700], 1e-3)
    yield Row("M/M/1/64-PS at load 0.9, size 1, 1,000 times", "`expm` under Euler", best(ours, 7), peer, 300)


def bursty_queue() -> Iterator[Row]:
    t = smp.hundred_times(smp.example(5.0), 1e-5)
    agree("MMPP(2)/M/1-PS", smp.example(5.0).sojourn().sf(t), smp.uniformization(5.0, t), 1e-8)
    ours, peer = best(lambda: smp.example(5.0).sojourn().sf(t), 30), best(lambda: smp.uniformization(5.0, t), 10)
    yield Row("MMPP(2)/M/1-PS at load 0.5, 100 times", "SciPy uniformization", ours, peer, 5)


def start_up() -> Iterator[Row]:
    def run(*arguments: str) -> float:
        return best(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 1)

    compileall.compile_dir(Path(lstinv.__file__).parent, quiet=2)
    compileall.compile_dir(Path(models.__file__).parent, quiet=2)
    turns = [(run("-m", "lstinv", "report", str(DEMO)), run("-c", "import numba, scipy.linalg")) for _ in range(15)]
    ours, peer = np.min(turns, axis=0)
    yield Row("`lstinv report` on the demo file", "`import numba, scipy.linalg`", ours, peer, 0.5)


if __name__ == "__main__":
    warnings.simplefilter("error", lstinv.AccuracyWarning)
    print("| Work | Peer | lstinv | Peer's time | Ratio | Target |\n| --- | --- | ---: | ---: | ---: | ---: |")
    for rows in (bare_inversion, beside_line, finite_queue, bursty_queue, start_up):
        for row in rows():
            print(row, flush=True)
