"""How time and memory grow with each dimension of the work: python -m benchmarks.growth

Each ratio is to the first case of its row. Memory is the peak of Python's and NumPy's allocations during the call.
"""

import resource
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import lstinv
from benchmarks._timing import best, duration
from lstinv import laws, models

LEVELS = [0.5, 0.99, 0.999]
MM1PS, MG1PS = models.MM1PS, models.MG1PS

ROWS: list[tuple[str, Sequence[Any], Callable[[Any], object]]] = [
    ("capacity, load 0.9, size 1", (10, 100, 1000, 10_000), lambda n: MM1PS(0.9, 1, capacity=n).sojourn(1).ppf(LEVELS)),
    (
        "capacity, load 0.9, any size",
        (10, 100, 1000, 10_000),
        lambda n: MM1PS(0.9, 1, capacity=n).sojourn().ppf(LEVELS),
    ),
    ("capacity, load 1, any size", (100, 1000, 10_000), lambda n: MM1PS(1, 1, capacity=n).sojourn().ppf(LEVELS)),
    ("size, load 0.9, capacity 64", (0.1, 1, 10, 100), lambda x: MM1PS(0.9, 1, capacity=64).sojourn(x).ppf(LEVELS)),
    ("size, load 0.9, no limit", (0.1, 1, 10, 100), lambda x: MM1PS(0.9, 1).sojourn(x).ppf(LEVELS)),
    ("load, size 1", (0.9, 0.99, 0.999), lambda load: MM1PS(load, 1).sojourn(1).ppf(LEVELS)),
    ("load, any size", (0.9, 0.99, 0.999), lambda load: MM1PS(load, 1).sojourn().ppf(LEVELS)),
    ("load, 4 cores, any size", (0.9, 0.99, 0.999), lambda load: MM1PS(4 * load, 1, cores=4).sojourn().ppf(LEVELS)),
    (
        "Erlang phases, M/G/1-PS, size 1",
        (2, 20, 200),
        lambda k: MG1PS(0.9, laws.Erlang(k, mean=1)).sojourn(1).ppf(LEVELS),
    ),
    (
        "times, load 0.9, capacity 64, size 1",
        (100, 1000, 10_000, 100_000),
        lambda n: MM1PS(0.9, 1, capacity=64).sojourn(1).sf(np.linspace(1, 60, n)),
    ),
]


def cost(work: Callable[[], object]) -> tuple[float, float]:
    seconds = best(work, 3)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    warnings.simplefilter("error", lstinv.AccuracyWarning)
    print("| Growing | Values | First | Time | Memory |\n| --- | --- | ---: | --- | --- |")
    for title, values, work in ROWS:
        seconds, memory = np.array([cost(lambda value=value, work=work: work(value)) for value in values]).T
        ratios = (
            " · ".join(f"{x / costs[0]:.2g}" if x < 99 * costs[0] else f"{x / costs[0]:.0f}" for x in costs)
            for costs in (seconds, memory)
        )
        first = f"{duration(seconds[0])}, {memory[0]:.2g} MB"
        print(
            f"| {title} | {' · '.join(f'{value:,}' for value in values)} | {first} | {' | '.join(ratios)} |", flush=True
        )
    print(f"\nThe whole process peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB.")


if __name__ == "__main__":
    main()
