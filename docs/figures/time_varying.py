"""Figures 3 and 4 and Table 1 of Hampshire, Harchol-Balter and Massey (2006), with the exact law for their simulation.

Run it with ``python docs/figures/time_varying.py [FOLDER]``.
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lstinv import models

JOBS = 10
FREQUENCIES = (0.2, 10.0)
SIZES = np.array([0.1, 0.25, 0.5, 1.0, 1.5, 2.0])
ARRIVAL_RATES = (2.0, 0.5)
PERCENTILES = {10: 0.10536, 50: 0.69315, 90: 2.30259}


def figure_3() -> Figure:
    """Mean and standard deviation against the size, under a slow and a fast wave of arrivals."""
    figure = Figure(figsize=(10, 9), layout="constrained")
    for column, frequency in zip(figure.subplots(3, 2, sharex=True).T, FREQUENCIES, strict=True):
        queue = models.MtMt1PS(lambda t, f=frequency: 1.2 + 0.2 * math.sin(2 * math.pi * f * t), 1.0, initial_jobs=JOBS)
        exact = np.array([(law.mean(), law.std()) for law in map(queue.sojourn, SIZES)]).T
        limits = np.array([(queue.fluid_sojourn(x), math.sqrt(queue.diffusion_variance(x))) for x in SIZES]).T
        for i, (name, limit) in enumerate((("mean", "fluid"), ("standard deviation", "diffusion"))):
            column[i].plot(SIZES, exact[i], "o", label="exact")
            column[i].plot(SIZES, limits[i], label=f"{limit} limit")
            column[i].set_ylabel(name)
            column[2].plot(SIZES, 100 * (limits[i] / exact[i] - 1), "o-", color=f"C{i + 2}", label=name)
        column[0].set_title(f"λ(t) = 1.2 + 0.2 sin({2 * frequency:g}πt), μ = 1, Q(0) = {JOBS}")
        column[2].axhline(0, color="grey", linewidth=0.5)
        column[2].set(xlabel="job size", ylabel="error of the limit (%)")
        for axes in column:
            axes.legend()
    return figure


def figure_4_and_table_1() -> tuple[Figure, str]:
    """Densities, and the exponent of the atom beside the distance between the approximation and the exact law."""
    figure = Figure(figsize=(10, 9), layout="constrained")
    lines = [
        "| λ | size | β(x) | atom | exact p99 | approximate p99 | greatest gap in P(T ≤ t) |",
        "| --- " * 7 + "|",
    ]
    for column, rate in zip(figure.subplots(3, 2).T, ARRIVAL_RATES, strict=True):
        queue = models.MtMt1PS(rate, 1.0, initial_jobs=JOBS)
        for axes, (percentile, size) in zip(column, PERCENTILES.items(), strict=True):
            exact, approximate, place = queue.sojourn(size), queue.approximate_sojourn(size), (JOBS + 1) * size
            t = np.linspace(approximate.ppf(5e-4), exact.ppf(0.9995), 600)
            axes.plot(t, exact.pdf(t), label="exact")
            axes.plot(t, approximate.pdf(t), "--", label="approximation (5.2)")
            if (atom := exact.pmf(place)) > 1e-3:
                axes.axvline(place, color="black", linewidth=1, label=f"atom of mass {atom:.3f}")
            axes.set(title=f"λ = {rate:g}, size {size:g} (percentile {percentile})", ylabel="density")
            axes.legend()
            gap = np.abs(exact.cdf(t) - approximate.cdf(t)).max()
            cells = f"{-math.log(atom):.5f} | {atom:.3g} | {exact.ppf(0.99):.4g} | {approximate.ppf(0.99):.4g}"
            lines.append(f"| {rate:g} | {size:g} | {cells} | {gap:.3f} |")
        column[-1].set_xlabel("sojourn time")
    return figure, "\n".join(lines) + "\n"


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure, table = figure_4_and_table_1()
    figure.savefig(folder / "time_varying_figure_4.png")
    (folder / "time_varying_table_1.md").write_text(table, encoding="utf-8")
    print(table, flush=True)
    figure_3().savefig(folder / "time_varying_figure_3.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "figures"))
