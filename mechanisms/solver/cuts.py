"""Zero-half cuts (Caprara and Fischetti 1996), found by elimination modulo 2.

Add up some rows, halve the sum and round every number down: each packing meets the result. The
relaxation's solution violates it if the limits add up to an odd number and the variables with an
odd sum, slacks included, add up to less than 1. Odd cycles are a special case.

With w the chosen rows as 0 and 1, the cut is (w @ A // 2) @ x <= w @ limits // 2. If the variables
with an odd sum add up to `weight`, the solution violates it by (1 - weight) / 2. So the search is
for sums of rows that are even on the variables with the largest x, which elimination gives.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, offsets_of
from crowdbid.jit import bare
from crowdbid.mechanisms.solver.relaxation import Relaxation
from crowdbid.mechanisms.solver.simplex import POSITIVE
from crowdbid.mechanisms.solver.sparse import Sparse

CUTS_PER_ROUND = 20
ROWS_PER_CUT = 20
"""A round adds up to CUTS_PER_ROUND, or in a tall program one cut for so many rows."""
CANDIDATES_PER_CUT = 2
"""For each cut that is wanted, so many of the shortest sums are worked out in full."""
SUMS_PER_ROW = 4
"""The elimination keeps at most so many sums for each row of the program."""
NEIGHBOURHOOD = 2
"""Only rows within so many steps of a fractional column are summed."""
MOST_WEIGHT = 0.9
LEAST_VIOLATION = 0.02
"""A barely violated cut hardly lowers the bound. These two sift them out, early and late."""
LARGEST_LIMIT = 1000
"""Cuts on cuts can grow until they spoil the basis's conditioning."""
Bits = NDArray[np.uint8]


def strengthened(lp: Relaxation) -> Relaxation | None:
    """A solved program with more cuts, which its solution violates, or None if none is found."""
    if not lp.fractional().any():
        return None
    program = lp.program
    wanted = max(CUTS_PER_ROUND, program.height // ROWS_PER_CUT)
    rows, sums = _violated_sums(lp)
    shortest_first = sums[np.argsort(sums.sum(axis=1), kind="stable")]
    distinct = list({line.tobytes(): line for line in shortest_first}.values())
    if not distinct:
        return None
    chosen = np.array(distinct[: CANDIDATES_PER_CUT * wanted])

    # Sum the rows, halve, and round down.
    limits = (chosen @ program.limits[rows]) // 2
    weights = Sparse.of(offsets_of(chosen.sum(axis=1)), rows[chosen.nonzero()[1]])
    halves = weights.in_scipy(len(lp.row_ids)) @ program.rows.in_scipy(len(lp.column_ids))
    halves.data //= 2
    halves.eliminate_zeros()
    cuts = Sparse.of(halves.indptr, halves.indices, halves.data)

    violations = halves @ lp.solution() - limits
    useful = ((violations > LEAST_VIOLATION) & (limits < LARGEST_LIMIT)).nonzero()[0]
    if not len(useful):
        return None
    # The best cuts lie furthest from the solution: their violation over their length is largest.
    squared_lengths = np.diff(offsets_of(np.square(cuts.entries))[cuts.starts])
    squared_distances = violations[useful] ** 2 / squared_lengths[useful]
    best = useful[np.argsort(-squared_distances, kind="stable")[:wanted]]
    return lp.with_cuts(cuts.take(best), limits[best])


def _violated_sums(lp: Relaxation) -> tuple[Ints, Bits]:
    """The rows near the solution's fractional part; and sets of them, as (sums, rows) 0 and 1."""
    basic, x = lp.basis.columns, lp.basis.x
    # The support is the basic variables above 0, the largest first. Only they add to a weight.
    support = np.argsort(-x, kind="stable")[: np.count_nonzero(x > POSITIVE)]
    cells = lp.program.columns.take(basic[support])
    row_of, variable_of = cells.places, np.arange(len(support)).repeat(cells.sizes)

    # Spread from the fractional columns to their rows, and from those to their variables.
    near_variables = lp.fractional()[support]
    near_rows = np.zeros(len(basic), dtype=np.bool_)
    for _ in range(NEIGHBOURHOOD):
        near_rows[row_of[near_variables[variable_of]]] = True
        near_variables[variable_of[near_rows[row_of]]] = True
    rows, count = near_rows.nonzero()[0], int(near_variables.sum())

    # The table that `_eliminate` describes, in which each line is one row so far.
    table = np.zeros((len(rows), count + 1 + len(rows)), dtype=np.uint8)
    line_of, place_of = near_rows.cumsum() - 1, near_variables.cumsum() - 1
    odd = near_rows[row_of] & (cells.entries & 1 > 0)
    table[line_of[row_of[odd]], place_of[variable_of[odd]]] = 1
    table[:, count] = lp.program.limits[rows] & 1
    np.fill_diagonal(table[:, count + 1 :], 1)
    sums = np.empty((SUMS_PER_ROW * len(basic), len(rows)), dtype=np.uint8)
    found = _eliminate(table, x[support[near_variables]], np.zeros_like(rows), sums)
    return rows, sums[:found]


@bare
def _eliminate(table: Bits, x: Floats, sizes: Ints, sums: Bits) -> int:
    """Gauss-Jordan elimination modulo 2. Writes violated sums as they turn up; returns how many.

    A line of `table` is a sum of rows: its parity on each variable of the descending `x`, then
    its limit's parity, then a 1 for each row in it. `sizes` starts as 0, and counts each changed
    line's ones. The smallest line is pivoted on, which keeps the sums short.
    """
    height, length = table.shape
    count, found = len(x), 0
    spent = length + 1  # The size that marks a line as pivoted on.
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
            odd_limit = line[count]
            if odd_limit and found < len(sums):
                weight = 0.0
                for k in range(count):
                    weight += line[k] * x[k]
                if weight < MOST_WEIGHT:
                    for k in range(height):
                        sums[found, k] = line[count + 1 + k]
                    found += 1
    return found
