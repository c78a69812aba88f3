"""Redraw Figures 1 and 2 of Akar (2012). Usage: python docs/figures/akar.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lstinv import models

HARMONIC = np.cumsum(1 / np.arange(1, 65))


def mean_against_capacity(axes):
    capacities = range(1, 65)
    for load, colour in ((0.9, "C3"), (0.7, "C0")):
        for name, speed, style in (("equal speed", None, "-"), ("harmonic speed", HARMONIC, "--")):
            means = [models.MM1PS(load, 1.0, capacity=n, speed=speed).sojourn().mean() for n in capacities]
            axes.plot(capacities, means, style, color=colour, label=f"load {load}, {name}")
    axes.set(xlabel="capacity N", ylabel="mean sojourn time", title="Figure 1: the mean against the capacity")


def variance_against_size(axes):
    sizes = np.linspace(0.25, 10, 14)
    for capacity in (8, 16, 32, 64, None):
        queue = models.MM1PS(0.9, 1.0, capacity=capacity)
        variances = [queue.sojourn(size=size).var() for size in sizes]
        axes.plot(sizes, variances, "-" if capacity else "k:", label=f"N = {capacity or '∞'}")
    axes.set(xlabel="job size x", ylabel="variance of the sojourn time", title="Figure 2: the variance at load 0.9")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for number, draw in enumerate((mean_against_capacity, variance_against_size), start=1):
        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        axes.legend()
        axes.grid(alpha=0.3)
        figure.savefig(folder / f"akar-{number}.png", dpi=130)
