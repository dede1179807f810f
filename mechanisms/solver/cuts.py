"""Zero-half cuts (Caprara and Fischetti 1996), found by elimination modulo 2.

Add up some rows, halve the sum and round every number down: each packing meets the result. The
relaxation's solution violates it if the limits add up to an odd number and the variables with an
odd sum, slacks included, add up to less than 1. Odd cycles are a special case.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import kernel
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.relaxation import Relaxation
from crowdbid.mechanisms.solver.simplex import Sparse

CUTS_PER_ROUND = 20
LARGEST_LIMIT = 1000
"""Cuts on cuts can grow until they spoil the basis's conditioning."""


def strengthened(lp: Relaxation) -> Relaxation | None:
    """A solved program with more cuts, which its solution violates, or None if none is found."""
    basic, x = lp.basis.columns, lp.basis.x
    support = np.argsort(-x, kind="stable")[: np.count_nonzero(x > 1e-6)]
    sums = _odd_sums(lp.columns, lp.limits, basic[support], x[support])
    shortest = sums[np.argsort(sums.sum(axis=1), kind="stable")]
    distinct = list({rows.tobytes(): rows for rows in shortest}.values())
    found = []
    for rows in distinct[: 2 * CUTS_PER_ROUND]:
        weights = rows.astype(np.int64)
        cut = (simplex.combine(lp.rows, weights, len(lp.costs)) >> 1).astype(np.int32)
        limit = int(weights @ lp.limits) >> 1
        violation = (cut[basic] * x).sum() - limit
        if violation > 0.02 and limit < LARGEST_LIMIT:
            found.append((violation**2 / np.square(cut).sum(), cut, limit))
    if not found:
        return None
    _, cuts, limits = zip(*sorted(found, key=lambda cut: -cut[0])[:CUTS_PER_ROUND], strict=True)
    return lp.with_cuts(np.array(cuts), np.array(limits))


@kernel
def _odd_sums(columns: Sparse, limits: Ints, support: Ints, x: Floats) -> NDArray[np.uint8]:
    """Sets of rows, as lines of 0 and 1, that give violated cuts. `x` descends."""
    starts, places, entries = columns
    height, count = len(limits), len(support)
    # A line of the table: its parity on the support, its limit's parity, and the rows that it sums.
    table = np.zeros((height, count + 1 + height), dtype=np.uint8)
    for j in range(count):
        for k in range(starts[support[j]], starts[support[j] + 1]):
            table[places[k], j] = entries[k] & 1
    for i in range(height):
        table[i, count] = limits[i] & 1
        table[i, count + 1 + i] = 1
    spent = table.shape[1] + 1
    sizes = np.zeros(height, dtype=np.int64)
    sums, found = np.zeros((4 * height, height), dtype=np.uint8), 0
    for j in range(count):
        chosen, least = -1, spent
        for i in range(height):
            if table[i, j] and sizes[i] < least:
                chosen, least = i, sizes[i]
        if chosen < 0:
            continue
        sizes[chosen] = spent
        for i in range(height):
            if not table[i, j] or i == chosen:
                continue
            line, other, size = table[i], table[chosen], 0
            for k in range(len(line)):
                line[k] ^= other[k]
                size += line[k]
            if sizes[i] < spent:
                sizes[i] = size
            if line[count] and found < len(sums):
                weight = 0.0
                for k in range(count):
                    weight += line[k] * x[k]
                if weight < 0.9:
                    for k in range(height):
                        sums[found, k] = line[count + 1 + k]
                    found += 1
    return sums[:found]
