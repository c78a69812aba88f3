"""Kernels for Markov reward forms."""

import math

import numpy as np

from lstinv._jit import kernel, summing_kernel
from lstinv._types import Complexes, Integers, Reals

TILE = 16


@summing_kernel
def sericola(
    layers: tuple[int, int],
    chain: tuple[Integers, Reals, Reals, Reals],
    speeds: Reals,
    cuts: Integers,
    slow_value: float,
    now: Reals,
    stepped: Reals,
    first_cell: int,
    table: Reals,
) -> None:
    """Some layers n of Sericola's recursion for b(n, k), the chance that the reward falls short, or that it does not.

    States are in order of falling speed. Cell c lies between two neighbouring speeds, and the states before
    ``cuts[c]`` are faster than it. ``now[c, k]`` is b(n, k) over the states, padded for the band, and ``stepped`` is
    P b(n − 1, k). ``table[c − first_cell, k, n − k]`` receives π b(n, k). Every step is a convex combination.
    """
    offsets, moves, stay, initial = chain
    size, cells = len(speeds), len(cuts)
    pad = (now.shape[2] - size) // 2
    keep, take, carry = np.empty(size), np.empty(size), np.empty(size)
    for n in range(layers[0], layers[1]):
        carry[:] = 1 - slow_value
        for c in range(cells - 1, -1, -1):
            cut = cuts[c]
            fast, slow, row = speeds[cut - 1], speeds[cut], now[c, 0, pad:]
            for i in range(cut):
                keep[i], take[i] = (speeds[i] - fast) / (speeds[i] - slow), (fast - slow) / (speeds[i] - slow)
                row[i] = carry[i]
            for k in range(1, n + 1):
                row, source = now[c, k, pad:], stepped[c, k - 1]
                for i in range(cut):
                    carry[i] = keep[i] * carry[i] + take[i] * source[i]
                    row[i] = carry[i]
        carry[:] = slow_value
        for c in range(cells):
            cut = cuts[c]
            fast, slow, row = speeds[cut - 1], speeds[cut], now[c, n, pad + cut :]
            rest, slower = carry[cut:], speeds[cut:]
            for i in range(size - cut):
                keep[i], take[i] = (slow - slower[i]) / (fast - slower[i]), (fast - slow) / (fast - slower[i])
                row[i] = rest[i]
            for k in range(n - 1, -1, -1):
                row, source = now[c, k, pad + cut :], stepped[c, k, cut:]
                for i in range(size - cut):
                    rest[i] = keep[i] * rest[i] + take[i] * source[i]
                    row[i] = rest[i]
            for k in range(n + 1):
                row, target, total = now[c, k, pad:], stepped[c, k], 0.0
                for i in range(size):
                    target[i] = stay[i] * row[i]
                    total += initial[i] * row[i]
                for d in range(len(offsets)):
                    source, chance = now[c, k, pad + offsets[d] :], moves[d]
                    for i in range(size):
                        target[i] += chance[i] * source[i]
                if 0 <= c - first_cell < len(table):
                    table[c - first_cell, k, n - k] = total


@summing_kernel
def poisson_forms(table: Reals, cell: Integers, alpha: Reals, beta: Reals) -> Reals:
    """Σ Poisson(k; α) Poisson(l; β) table[cell, k, l], and the same sum with k, or with l, raised by one in the table."""
    terms = table.shape[1]
    log_factorial = np.array([math.lgamma(k + 1.0) for k in range(terms)])
    sums, weights = np.zeros((3, len(cell))), np.zeros((2, terms))
    for p in range(len(cell)):
        for side, mean in enumerate((alpha[p], beta[p])):
            mode = min(int(mean), terms - 1)
            weights[side, mode] = math.exp(mode * math.log(max(mean, 1e-300)) - mean - log_factorial[mode])
            for k in range(mode, 0, -1):
                weights[side, k - 1] = weights[side, k] * k / mean if weights[side, k] > 1e-280 else 0.0
            for k in range(mode + 1, terms):
                weights[side, k] = weights[side, k - 1] * mean / k if weights[side, k - 1] > 1e-280 else 0.0
        across = weights[1]
        for k in range(terms):
            row, plain, raised = table[cell[p], k], 0.0, 0.0
            for j in range(terms - k - 1):
                plain += across[j] * row[j]
                raised += across[j] * row[j + 1]
            plain += across[terms - k - 1] * row[terms - k - 1]
            sums[0, p] += weights[0, k] * plain
            sums[1, p] += weights[0, k - 1] * plain if k else 0.0
            sums[2, p] += weights[0, k] * raised
    return sums


@kernel
def pade_action(
    up: Reals,
    down: Reals,
    cost: Reals,
    initial: Reals,
    factors: Complexes,
    steps: int,
    shifts: Complexes,
    centre: float,
) -> Complexes:
    """π R(A / steps)^steps e for each shift s, where A is a birth-death generator less diag(s cost − i Im(s) centre).

    R(z) = Π (α + β / (p − z)) over the rows (p, α, β) of ``factors``. The pivots are built without subtraction.
    """
    size, poles = len(up), len(factors)
    inverse = np.empty((poles, size, 2 * TILE))
    y, forward = np.empty((size, 2 * TILE)), np.empty((size, 2 * TILE))
    s, carry = np.empty(2 * TILE), np.zeros(2 * TILE)
    out = np.zeros(len(shifts), dtype=np.complex128)
    for first in range(0, len(shifts), TILE):
        for m in range(TILE):
            shift = shifts[min(first + m, len(shifts) - 1)] / steps
            s[m], s[TILE + m] = shift.real, shift.imag
        for j in range(poles):
            pole = factors[j, 0]
            carry[:] = 0.0
            for i in range(size):
                row, fall, rise, real, imag = inverse[j, i], down[i] / steps, up[i] / steps, cost[i], cost[i] - centre
                for m in range(TILE):
                    re = pole.real + s[m] * real + fall * carry[m]
                    im = pole.imag + s[TILE + m] * imag + fall * carry[TILE + m]
                    scale = 1 / ((re + rise) * (re + rise) + im * im)
                    a, b = (re + rise) * scale, -im * scale
                    row[m], row[TILE + m] = a, b
                    carry[m], carry[TILE + m] = re * a - im * b, re * b + im * a
        y[:, :TILE], y[:, TILE:] = 1.0, 0.0
        for _ in range(steps):
            for j in range(poles):
                _apply_factor(up, down, 1 / steps, factors[j, 1], factors[j, 2], inverse[j], y, forward)
        for m in range(min(TILE, len(shifts) - first)):
            for i in range(size):
                out[first + m] += initial[i] * complex(y[i, m], y[i, TILE + m])
    return out


@kernel
def _apply_factor(
    up: Reals, down: Reals, h: float, alpha: complex, beta: complex, inverse: Reals, y: Reals, forward: Reals
) -> None:
    carry = np.zeros(2 * TILE)
    for i in range(len(up)):
        rate = down[i] * h
        for m in range(TILE):
            re, im = y[i, m] + rate * carry[m], y[i, TILE + m] + rate * carry[TILE + m]
            carry[m] = re * inverse[i, m] - im * inverse[i, TILE + m]
            carry[TILE + m] = re * inverse[i, TILE + m] + im * inverse[i, m]
            forward[i, m], forward[i, TILE + m] = carry[m], carry[TILE + m]
    for i in range(len(up) - 1, -1, -1):
        rate = up[i] * h
        for m in range(TILE):
            re = forward[i, m] + rate * (carry[m] * inverse[i, m] - carry[TILE + m] * inverse[i, TILE + m])
            im = forward[i, TILE + m] + rate * (carry[m] * inverse[i, TILE + m] + carry[TILE + m] * inverse[i, m])
            carry[m], carry[TILE + m] = re, im
            a, b = y[i, m], y[i, TILE + m]
            y[i, m] = alpha.real * a - alpha.imag * b + beta.real * re - beta.imag * im
            y[i, TILE + m] = alpha.real * b + alpha.imag * a + beta.real * im + beta.imag * re
