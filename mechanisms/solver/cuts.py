"""Zero-half cuts (Caprara and Fischetti 1996), found by elimination modulo 2.

Add up some rows, halve the sum and round every number down: each packing meets the result. The
relaxation's solution violates it if the limits add up to an odd number and the variables with an
odd sum, slacks included, add up to less than 1. Odd cycles are a special case.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, offsets_of
from crowdbid.jit import bare
from crowdbid.mechanisms.solver.relaxation import Relaxation
from crowdbid.mechanisms.solver.sparse import Sparse

CUTS_PER_ROUND = 20
LARGEST_LIMIT = 1000
"""Cuts on cuts can grow until they spoil the basis's conditioning."""
Bits = NDArray[np.uint8]


def strengthened(lp: Relaxation) -> Relaxation | None:
    """A solved program with more cuts, which its solution violates, or None if none is found."""
    if not lp.fractional().any():
        return None
    program, wanted = lp.program, max(CUTS_PER_ROUND, lp.program.height // 20)
    rows, sums = _violated_sums(lp)
    shortest = sums[np.argsort(sums.sum(axis=1), kind="stable")]
    distinct = list({line.tobytes(): line for line in shortest}.values())[: 2 * wanted]
    if not distinct:
        return None
    chosen = np.array(distinct)
    limits = chosen @ program.limits[rows] >> 1
    weights = Sparse.of(offsets_of(chosen.sum(axis=1)), rows[chosen.nonzero()[1]])
    halves = weights.in_scipy(len(lp.row_ids)) @ program.rows.in_scipy(len(lp.column_ids))
    halves.data >>= 1
    halves.eliminate_zeros()
    violations = halves @ lp.solution() - limits
    cuts = Sparse.of(halves.indptr, halves.indices, halves.data)
    useful = ((violations > 0.02) & (limits < LARGEST_LIMIT)).nonzero()[0]
    if not len(useful):
        return None
    squares = np.diff(offsets_of(np.square(cuts.entries))[cuts.starts])
    best = useful[np.argsort(-(violations[useful] ** 2) / squares[useful], kind="stable")[:wanted]]
    return lp.with_cuts(cuts.take(best), limits[best])


def _violated_sums(lp: Relaxation) -> tuple[Ints, Bits]:
    """The rows near the solution's fractional part; and sets of them, as lines of 0 and 1."""
    basic, x = lp.basis.columns, lp.basis.x
    support = np.argsort(-x, kind="stable")[: np.count_nonzero(x > 1e-6)]
    cells = lp.program.columns.take(basic[support])
    owners = np.arange(len(support)).repeat(cells.sizes)
    variables, near = lp.fractional()[support], np.zeros(len(basic), dtype=np.bool_)
    for _ in range(2):
        near[cells.places[variables[owners]]] = True
        variables[owners[near[cells.places]]] = True
    rows, count = near.nonzero()[0], int(variables.sum())
    # A line of the table: its parity on the support, its limit's parity, and the rows that it sums.
    table = np.zeros((len(rows), count + 1 + len(rows)), dtype=np.uint8)
    odd = near[cells.places] & (cells.entries & 1 > 0)
    table[(near.cumsum() - 1)[cells.places[odd]], (variables.cumsum() - 1)[owners[odd]]] = 1
    table[:, count] = lp.program.limits[rows] & 1
    np.fill_diagonal(table[:, count + 1 :], 1)
    sums = np.empty((4 * len(basic), len(rows)), dtype=np.uint8)
    return rows, sums[: _eliminate(table, x[support[variables]], np.zeros_like(rows), sums)]


@bare
def _eliminate(table: Bits, x: Floats, sizes: Ints, sums: Bits) -> int:
    """Write violated sums as they turn up, and return how many. `x` descends."""
    height, length = table.shape
    count, found, spent = len(x), 0, length + 1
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
            for k in range(length):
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
    return found
