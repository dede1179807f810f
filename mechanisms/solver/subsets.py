"""The engine for problems with few items: a dynamic program over the subsets of items.

A subset is a bit mask. With best[i, s] the most that groups i and later are worth on the items s,

    best[i, s] = max(best[i + 1, s],  values[j] + best[i + 1, s less the items of j]),

over the columns j of group i whose items are all in s. After the last group, best is 0.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.jit import bare
from crowdbid.mechanisms.solver.packing import Engine, Packing, Solution

MOST_STEPS = 300_000
"""Beyond about this many steps, one warm linear program is quicker."""


class Subsets(Engine):
    """Exact in whole numbers at any size of value, and too quick to need a deadline."""

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        bits = np.where(packing.rows < packing.items, 1 << packing.rows, 0)
        self._masks = np.add.reduceat(bits, packing.offsets[:-1])

    @staticmethod
    def suits(packing: Packing) -> bool:
        """Whether the problem is small enough."""
        # A group takes a step for each subset, and a column for at most half of them.
        return (len(packing.values) // 2 + len(packing.starts)) << packing.items <= MOST_STEPS

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`."""
        solution, _ = self.tabulate(values)
        return solution

    def tabulate(self, values: Ints) -> tuple[Solution, Ints]:
        """The best packing, and the best value of each subset of the items."""
        starts = self._packing.starts
        best = np.zeros((len(starts), 1 << self._packing.items), dtype=np.int64)
        columns = np.empty(len(starts), dtype=np.int64)
        count = _pack(starts, self._masks, values, best, columns)
        value = best.item(0, -1)
        return Solution(columns[:count], value, value), best[0]


@bare
def _pack(starts: Ints, masks: Ints, values: Ints, best: Ints, columns: Ints) -> int:
    """Fill `best`, which is (groups + 1, 2**items) and starts as 0. `masks` has columns' items.

    Writes the best packing's columns, and returns how many they are.
    """
    groups, everything = len(starts) - 1, best.shape[1] - 1
    for i in range(groups - 1, -1, -1):
        own, later = best[i], best[i + 1]
        for subset in range(everything + 1):
            own[subset] = later[subset]
        for j in range(starts[i], starts[i + 1]):
            mask, value = masks[j], values[j]
            subset = mask
            while value > 0 and subset <= everything:
                own[subset] = max(own[subset], later[subset ^ mask] + value)
                subset = (subset + 1) | mask  # The next subset that holds the column's items.
    # Read the packing off the table: a group that adds something takes the first column that does.
    count, left = 0, everything
    for i in range(groups):
        if best[i, left] > best[i + 1, left]:
            j = starts[i]
            while masks[j] & ~left or best[i, left] != best[i + 1, left ^ masks[j]] + values[j]:
                j += 1
            columns[count] = j
            count += 1
            left ^= masks[j]
    return count
