"""Winner determination (A11) as set packing, and what an engine for it must do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from crowdbid.arrays import Bundles, Ints, Mask
from crowdbid.bids import Bids

NOTHING: Ints = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Packing:
    """Columns are the bids with a positive saving. No two winning columns share a row.

    The rows are the orders, and after them the carriers. Column `j` is row `bid_rows[j]` of the
    bids, covers the rows `rows[offsets[j]:offsets[j + 1]]`, and saves `values[j] * unit` ticks.
    Carrier `i` owns the columns `starts[i]:starts[i + 1]`.
    """

    orders: int
    height: int
    offsets: Ints
    rows: Ints
    values: Ints
    unit: int
    bid_rows: Ints
    owners: Ints
    starts: Ints

    @classmethod
    def of(cls, bids: Bids, *, in_ticks: bool = False) -> Packing:
        """The problem that these bids pose, in ticks or else in the largest unit that fits."""
        kept = (bids.saving_ticks > 0).nonzero()[0]
        bundles = bids.bundles if len(kept) == len(bids) else bids.bundles.take(kept)
        owners, savings = bids.owners[kept], bids.saving_ticks[kept]
        offsets = bundles.offsets + np.arange(len(kept) + 1)
        rows = np.full(offsets[-1], -1, dtype=np.int64)
        rows[offsets[1:] - 1] = owners + len(bids.orders)
        rows[rows < 0] = bundles.items
        unit = 1 if in_ticks else int(np.gcd.reduce(savings)) or 1
        shape = len(bids.orders), len(bids.orders) + len(bids.carriers)
        starts = kept.searchsorted(bids.starts)
        return cls(*shape, offsets, rows, savings // unit, unit, kept, owners, starts)

    def covered(self, columns: Ints) -> Ints:
        """The rows of each of these columns, in turn."""
        return np.concatenate(
            [NOTHING, *(self.rows[self.offsets[j] : self.offsets[j + 1]] for j in columns.tolist())]
        )

    def touching(self, rows: Ints) -> Mask:
        """Which columns cover any of these rows."""
        marked = np.zeros(self.height, dtype=np.bool_)
        marked[rows] = True
        return np.asarray(np.logical_or.reduceat(marked[self.rows], self.offsets[:-1]))

    def simple_bound(self, values: Ints) -> int:
        """An upper bound that needs no solve: each order earns the best rate of any bid on it."""
        sizes = np.diff(self.offsets)
        rates = np.zeros(self.height, dtype=np.int64)
        np.maximum.at(rates, self.rows, np.repeat(-(-values // (sizes - 1)), sizes))
        return sum(rates[: self.orders].tolist())

    def filled(self, columns: Ints, values: Ints) -> Ints:
        """The usable ones among `columns`, and then every column that fits, the best first."""
        chosen = columns[values[columns] > 0]
        left = np.where(self.touching(self.covered(chosen)), 0, values)
        taken, offsets = set[int](), self.offsets.tolist()
        added = []
        for j in np.argsort(-left, kind="stable")[: np.count_nonzero(left > 0)].tolist():
            if taken.isdisjoint(rows := self.rows[offsets[j] : offsets[j + 1]].tolist()):
                taken.update(rows)
                added.append(j)
        return np.sort(np.append(chosen, np.array(added, dtype=np.int64)))


class Solution(NamedTuple):
    """Columns that share no row, their total value, and a proven limit on any such total."""

    columns: Ints
    value: int
    bound: int


class Engine(Protocol):
    """Solves one packing problem again and again, for changing values of its columns."""

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """The best packing, if it is worth more than `floor`; otherwise any packing.

        A column whose value is not positive is never used. Unless `deadline`, a reading of
        `time.monotonic`, cuts in, the bound is at most the larger of the value and `floor`.
        """

    def ceilings(self, values: Ints, bundles: Bundles, deadline: float) -> tuple[Ints, bool]:
        """For each bundle, a limit on the best packing without its orders; and if all are exact."""
