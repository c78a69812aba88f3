"""Kernels for Markov reward forms."""

import math

import numpy as np

from lstinv._jit import kernel, summing_kernel
from lstinv._types import Complexes, Integers, Reals

TILE = 32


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

    States are in order of falling speed, padded to whole tiles. Cell c lies between two neighbouring speeds, and the
    states before ``cuts[c]`` are faster than it. ``stepped[c, k]`` holds P b(n − 1, k) over the states, and on return
    P b(n, k). ``now`` is room for one cell's b(n, k), padded for the band, of which there is an even number.
    ``table[c − first_cell, k, n − k]`` receives π b(n, k). Every step is a convex combination.
    """
    offsets, moves, stay, initial = chain
    size, cells, terms = len(speeds), len(cuts), stepped.shape[1]
    wide = now.shape[1]
    pad, old, new = (wide - size) // 2, stepped.reshape(-1), now.reshape(-1)
    work, entry, carry = np.zeros(3 * TILE), np.empty((cells, size)), np.empty(size)
    keep, take = np.zeros((cells, size)), np.zeros((cells, size))
    for c in range(cells):
        fast, slow = speeds[cuts[c] - 1], speeds[cuts[c]]
        for i in range(size):
            near, far = (speeds[i] - fast, speeds[i] - slow) if i < cuts[c] else (slow - speeds[i], fast - speeds[i])
            keep[c, i], take[c, i] = near / far, (fast - slow) / far
    for n in range(layers[0], layers[1]):
        # The fast states run up through k and then on to the next faster cell; the slow ones go the other way.
        # A first pass finds what the fast states enter each cell with, so that a cell is then finished in one visit.
        carry[:] = 1 - slow_value
        for c in range(cells - 1, -1, -1):
            for i in range(size):
                entry[c, i] = carry[i]
            for first in range(0, cuts[c], TILE):
                _load(work, keep[c], take[c], carry, first, 0, cuts[c])
                for k in range(n):
                    source = np.uint64((c * terms + k) * size + first)
                    for m in range(TILE):
                        work[m] = work[TILE + m] * work[m] + work[2 * TILE + m] * old[source + np.uint64(m)]
                for i in range(first, min(first + TILE, cuts[c])):
                    carry[i] = work[i - first]
        carry[:] = slow_value
        for c in range(cells):
            for first in range(0, size, TILE):
                if first < cuts[c]:
                    _load(work, keep[c], take[c], entry[c], first, 0, cuts[c])
                    _sweep(work, old, c * terms * size + first, size, new, pad + first, wide, n, 0.0)
                if first + TILE > cuts[c]:
                    _load(work, keep[c], take[c], carry, first, cuts[c], size)
                    source_at, target_at = (c * terms + n - 1) * size + first, n * wide + pad + first
                    _sweep(work, old, source_at, -size, new, target_at, -wide, n, 1.0 * (first < cuts[c]))
                    for i in range(max(first, cuts[c]), first + TILE):
                        carry[i] = work[i - first]
            for first in range(0, size, TILE):
                for d in range(0, len(offsets), 2):
                    for m in range(TILE):
                        work[m] = 0.0 if d else stay[first + m]
                        work[TILE + m], work[2 * TILE + m] = moves[d, first + m], moves[d + 1, first + m]
                    row, target = pad + first, c * terms * size + first
                    _step(work, new, row, wide, offsets[d], offsets[d + 1], old, target, size, n, d > 0)
            if 0 <= c - first_cell < len(table):
                for k in range(n + 1):
                    at, total = np.uint64(k * wide + pad), 0.0
                    for j in range(np.uint64(size)):
                        total += initial[j] * new[at + j]
                    table[c - first_cell, k, n - k] = total


@kernel
def _step(
    work: Reals, new: Reals, row: int, wide: int, a: int, b: int, old: Reals, target: int, size: int, n: int, add: bool
) -> None:
    """Apply the diagonal and two bands of P, whose tiles are in ``work``, to n + 1 rows."""
    for k in range(n + 1):
        here, left, right = np.uint64(row + k * wide), np.uint64(row + k * wide + a), np.uint64(row + k * wide + b)
        to = np.uint64(target + k * size)
        for i in range(TILE):
            m = np.uint64(i)
            moved = work[i] * new[here + m] + work[TILE + i] * new[left + m] + work[2 * TILE + i] * new[right + m]
            old[to + m] = moved + old[to + m] if add else moved


@kernel
def _load(work: Reals, keep: Reals, take: Reals, values: Reals, first: int, start: int, stop: int) -> None:
    """A tile of running values and of the two weights, all zero for the states outside a range."""
    for m in range(TILE):
        inside = start <= first + m < stop
        work[m] = values[first + m] if inside else 0.0
        work[TILE + m] = keep[first + m] if inside else 0.0
        work[2 * TILE + m] = take[first + m] if inside else 0.0


@kernel
def _sweep(
    work: Reals, old: Reals, source: int, down: int, new: Reals, target: int, across: int, n: int, add: float
) -> None:
    """Run a tile's recursion for n steps. Each value replaces, or with ``add`` joins, the one in ``new``."""
    for m in range(TILE):
        new[target + m] = add * new[target + m] + work[m]
    for k in range(n):
        a, b = np.uint64(source + k * down), np.uint64(target + (k + 1) * across)
        for m in range(TILE):
            work[m] = work[TILE + m] * work[m] + work[2 * TILE + m] * old[a + np.uint64(m)]
            new[b + np.uint64(m)] = add * new[b + np.uint64(m)] + work[m]


@summing_kernel
def poisson_forms(table: Reals, cell: Integers, alpha: Reals, beta: Reals) -> Reals:
    """Σ Poisson(k; α) Poisson(l; β) table[cell, k, l], and the same with k, or with l, one higher in the table."""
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
    y = np.empty((size, 4 * TILE))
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
                _apply_factor(up, down, 1 / steps, factors[j, 1], factors[j, 2], inverse[j], y, carry)
        for m in range(min(TILE, len(shifts) - first)):
            for i in range(size):
                out[first + m] += initial[i] * complex(y[i, m], y[i, TILE + m])
    return out


@kernel
def _apply_factor(
    up: Reals, down: Reals, h: float, alpha: complex, beta: complex, inverse: Reals, y: Reals, carry: Reals
) -> None:
    """y ← α y + β (p − A)⁻¹ y. A row of y holds two tiles for y itself, and then two for the forward sweep."""
    carry[:] = 0.0
    for i in range(len(up)):
        rate, row, pivot = down[i] * h, y[i], inverse[i]
        for m in range(TILE):
            re, im = row[m] + rate * carry[m], row[TILE + m] + rate * carry[TILE + m]
            a, b = re * pivot[m] - im * pivot[TILE + m], re * pivot[TILE + m] + im * pivot[m]
            carry[m], carry[TILE + m], row[2 * TILE + m], row[3 * TILE + m] = a, b, a, b
    for i in range(len(up) - 1, -1, -1):
        rate, row, pivot = up[i] * h, y[i], inverse[i]
        for m in range(TILE):
            c, d = rate * carry[m], rate * carry[TILE + m]
            re = row[2 * TILE + m] + c * pivot[m] - d * pivot[TILE + m]
            im = row[3 * TILE + m] + c * pivot[TILE + m] + d * pivot[m]
            a, b = row[m], row[TILE + m]
            carry[m], carry[TILE + m] = re, im
            row[m] = alpha.real * a - alpha.imag * b + beta.real * re - beta.imag * im
            row[TILE + m] = alpha.real * b + alpha.imag * a + beta.real * im + beta.imag * re
