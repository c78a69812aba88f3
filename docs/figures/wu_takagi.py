"""Redraw Figures 1 and 2 of Wu and Takagi (2005): python docs/figures/wu_takagi.py [FOLDER]"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lstinv import arrivals, laws, models

SERVICE_RATE = 10.0
Stream = arrivals.SemiMarkov | arrivals.Renewal


def renewal(stages: int, rate: float) -> Stream:
    return arrivals.Renewal(laws.Erlang(stages, mean=1 / rate))


def example_1(stages: int, printed_rate: float) -> Stream:
    """The stream to which the paper's (29) gives this rate. That formula averages rates, so the true one is lower."""
    p, q = 0.2, 0.3
    switching = 2 * p * q / (p + q)
    fast = printed_rate / (1 - switching / 2)
    same, other = laws.Erlang(stages, mean=1 / fast), laws.Erlang(stages, mean=2 / fast)
    return arrivals.SemiMarkov([[1 - p, p], [q, 1 - q]], [[same, other], [other, same]])


def example_2(stages: int, rate: float) -> Stream:
    matched = arrivals.MMPP([0.75 * rate, 5.75 * rate], [[-0.05, 0.05], [0.95, -0.95]]).semi_markov()
    gaps = [[laws.Erlang(stages, mean=row[0].mean())] * 2 for row in matched.gaps]
    return arrivals.SemiMarkov(matched.transitions, gaps)


def draw(path: Path, title: str, axis: str, curves: dict[str, Callable[[float], Stream]]) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots(subplot_kw={"title": title, "xlabel": axis, "ylabel": "Mean sojourn time"})
    for (label, stream), style in zip(curves.items(), ("-", "--", "-.", ":"), strict=True):
        rates, means = [], []
        for rate in np.arange(0.1, 11.0, 0.05):
            rates.append(rate)
            means.append(models.SMPM1PS(stream(rate), SERVICE_RATE).sojourn().mean())
            if means[-1] > 2:
                break
        axes.plot(rates, means, style, label=label)
    axes.set(xlim=(0, 11), ylim=(0, 2))
    axes.legend()
    figure.savefig(path, dpi=150)
    print(path)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The Poisson and Erlang streams get the true rates: only then is (a) always above (b), as the paper says.
    first = {
        "(a) SMP(M)/M/1-PS": lambda rate: example_1(1, rate),
        "(b) M/M/1-PS": lambda rate: renewal(1, example_1(1, rate).rate),
        "(c) SMP(Er)/M/1-PS": lambda rate: example_1(2, rate),
        "(d) Er/M/1-PS": lambda rate: renewal(2, example_1(2, rate).rate),
    }
    second = {
        "(a) SMP(M)/M/1-PS": lambda rate: example_2(1, rate),
        "(b) SMP(Er)/M/1-PS": lambda rate: example_2(2, rate),
        "(c) M/M/1-PS": lambda rate: renewal(1, rate),
        "(d) Er/M/1-PS": lambda rate: renewal(2, rate),
    }
    draw(folder / "wu-takagi-1.png", "Figure 1: two kinds of arrival", "λ of (29), 1.091 × the arrival rate", first)
    draw(folder / "wu-takagi-2.png", "Figure 2: bursts", "Arrival rate λ", second)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "figures"))
