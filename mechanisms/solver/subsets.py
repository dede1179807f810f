"""The engine for markets with few orders: a dynamic program over the subsets of orders."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.jit import kernel
from crowdbid.mechanisms.solver.packing import Packing, Solution

MOST_STEPS = 300_000
"""Beyond about this many steps, one warm linear program is quicker."""


class Subsets:
    """Exact in whole numbers at any size of price, and too quick to need a deadline."""

    def __init__(self, packing: Packing) -> None:
        self._packing = packing
        bits = np.where(packing.rows < packing.orders, 1 << packing.rows, 0)
        self._masks = np.add.reduceat(bits, packing.offsets[:-1])

    @staticmethod
    def suits(packing: Packing) -> bool:
        """Whether the problem is small enough."""
        return (len(packing.values) // 2 + len(packing.starts)) << packing.orders <= MOST_STEPS

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`."""
        columns, best = _pack(self._packing.starts, self._masks, values, self._packing.orders)
        return Solution(columns, int(best[-1]), int(best[-1]))

    def ceilings(self, values: Ints, bundles: Bundles, deadline: float) -> tuple[Ints, bool]:
        """See `Engine.ceilings`."""
        _, best = _pack(self._packing.starts, self._masks, values, self._packing.orders)
        return best[len(best) - 1 - bundles.sums(1 << np.arange(self._packing.orders))], True


@kernel
def _pack(starts: Ints, masks: Ints, values: Ints, orders: int) -> tuple[Ints, Ints]:
    """The best packing's columns, and the best value of each subset of the orders."""
    carriers, everything = len(starts) - 1, (1 << orders) - 1
    # best[i, s] is the most that carriers i and later save on the orders in s.
    best = np.zeros((carriers + 1, everything + 1), dtype=np.int64)
    for i in range(carriers - 1, -1, -1):
        own, later = best[i], best[i + 1]
        for subset in range(everything + 1):
            own[subset] = later[subset]
        for j in range(starts[i], starts[i + 1]):
            mask, value = masks[j], values[j]
            subset = mask
            while value > 0 and subset <= everything:
                own[subset] = max(own[subset], later[subset ^ mask] + value)
                subset = (subset + 1) | mask
    columns, count, left = np.zeros(carriers, dtype=np.int64), 0, everything
    for i in range(carriers):
        if best[i, left] > best[i + 1, left]:
            j = starts[i]
            while masks[j] & ~left or best[i, left] != best[i + 1, left ^ masks[j]] + values[j]:
                j += 1
            columns[count] = j
            count += 1
            left ^= masks[j]
    return columns[:count], best[0]
