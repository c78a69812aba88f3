"""How a sweep's time and memory grow with its size, and what it costs beside a plain loop and on a Dask cluster.

Run it with ``python -m benchmarks.sweep``. Each case runs in a process of its own, so that its peak memory is its own.
"""

import filecmp
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lstinv
from lstinv import models, sla

SMALL, LARGE = 1_000, 10_000
OBJECTIVE = sla.Objective(within=0.3, probability=0.99)


class Cost(NamedTuple):
    seconds: float
    used: float  # processor seconds
    megabytes: float  # the peak of the largest process


def build(arrival_rate: float, capacity: int) -> models.MM1PS:
    return models.MM1PS(arrival_rate, 100.0, capacity=capacity)


def grid(count: int) -> dict[str, list[float]]:
    return {"arrival_rate": np.linspace(10, 120, count // 10).tolist(), "capacity": list(range(4, 44, 4))}


def plain_loop(count: int) -> None:
    axes = grid(count)
    for rate in axes["arrival_rate"]:
        for capacity in axes["capacity"]:
            law = build(rate, int(capacity)).sojourn()
            law.mean(), law.std(), law.ppf([0.5, 0.95, 0.99]), law.sf(OBJECTIVE.within)


def processor_seconds() -> float:
    """Of this process and of the workers that have ended."""
    return sum(os.times()[:4])


def measure(way: str, count: int, output: Path) -> Cost:
    def timed(**options: object) -> tuple[float, float]:
        lstinv.sweep(build, grid(20), output=output, progress=False, **options)  # loads the kernels
        start, used = time.perf_counter(), processor_seconds()
        if way == "loop":
            plain_loop(count)
        else:
            lstinv.sweep(build, grid(count), objectives=OBJECTIVE, output=output, progress=False, **options)
        return time.perf_counter() - start, processor_seconds() - used

    if way == "dask":
        from distributed import Client

        with Client(host="127.0.0.1", dashboard_address=None, threads_per_worker=1) as client:
            seconds = timed(client=client)
    else:
        seconds = timed(workers=None if way == "cores" else 1)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return Cost(*seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def case(title: str, way: str, count: int) -> Cost:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                cost = fresh.submit(measure, way, count, Path(folder, f"{way}-{count}.csv")).result()
            print(f"{title:<22}{count:>7,} scenarios {cost.seconds:7.2f} s {cost.megabytes:6.0f} MB", flush=True)
            return cost

        loop = case("plain loop", "loop", SMALL)
        one = case("sweep on one core", "one", SMALL)
        small = case("sweep on all cores", "cores", SMALL)
        large = case("sweep on all cores", "cores", LARGE)
        dask = case("sweep on local Dask", "dask", SMALL)
        same = filecmp.cmp(Path(folder, f"cores-{SMALL}.csv"), Path(folder, f"dask-{SMALL}.csv"), shallow=False)

    print()
    print(
        "Time against the plain loop: one core {:.2f}, all cores {:.2f}, Dask {:.2f}".format(
            *(cost.seconds / loop.seconds for cost in (one, small, dask))
        )
    )
    print(
        f"Processor time against the plain loop: one core {one.used / loop.used:.2f}, all {small.used / loop.used:.2f}"
    )
    seconds, used, memory = np.divide(large, small)
    print(f"{LARGE // SMALL} times the scenarios: time × {seconds:.1f}, processor × {used:.1f}, memory × {memory:.2f}")
    print(f"Dask's table is {'the same as' if same else 'NOT the same as'} the local one")


if __name__ == "__main__":
    main()
