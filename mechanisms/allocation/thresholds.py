"""What the optimal allocation asks of a carrier's bundles: their thresholds, solved on demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.mechanisms.allocation.interface import Absent
from crowdbid.money import to_ticks

if TYPE_CHECKING:
    from crowdbid.mechanisms.allocation.optimal import Optimum


class Thresholds:
    """The thresholds of some menus of bundles, in ticks. No report changes them.

    Menu `m` has the rows `starts[m]:starts[m + 1]` of `bundles`, and faces all carriers but
    `absent[m]`. A bundle's threshold is the saving that they lose when its orders are taken from
    them. Thresholds start as lower bounds, and are solved for, in batches, when they may matter.
    """

    def __init__(
        self, optimum: Optimum, absent: Sequence[Absent], starts: Ints, bundles: Bundles
    ) -> None:
        self._optimum, self._absent, self.starts, self.bundles = optimum, absent, starts, bundles
        sizes = starts[1:] - starts[:-1]
        self.menus, self._filled = np.arange(len(absent)).repeat(sizes), sizes.nonzero()[0]
        self.fees = bundles.sums(to_ticks(optimum.bids.fees))
        self._totals, self._ready = np.zeros(len(absent), np.int64), sizes == 0
        self._least = np.zeros(len(bundles), np.int64)
        self._known, self._tried = np.zeros((2, len(bundles)), np.bool_)

    def savings(self, reports: Floats) -> Ints:
        """The saving of each bid in some reports, or -1 if it is withheld or saves nothing."""
        savings = self.fees - to_ticks(np.where(reports < np.inf, reports, 0.0))
        return np.where((reports < np.inf) & (savings > 0), savings, -1)

    def of(self, rows: Ints) -> Ints:
        """The thresholds of these rows."""
        self._prepare(self.menus[rows])
        self._solve(rows[~self._known[rows]])
        return self._least[rows]

    def leading(self, savings: Ints) -> tuple[Ints, Mask]:
        """For (K, rows) `savings`: what each menu adds to its rivals' total, as (K, menus); and
        the bids with which it can add that, which are those that some optimum has.
        """
        if not self._ready.all():
            self._prepare(self.menus[(savings > 0).any(axis=0)])
        margins = savings - self._least
        for again in (False, True, False):
            added = self.largest(margins)
            best = margins == added[:, self.menus]
            doubtful = (best.any(axis=0) & ~self._known).nonzero()[0]
            if not len(doubtful):
                break
            if again:
                # Whatever may still match the best proven bid is either solved or ruled out.
                proven = self.largest(np.where(self._known, margins, 0))
                most = (savings - proven[:, self.menus]).max(axis=0)
                doubtful = ((most >= self._least) & ~self._known).nonzero()[0]
            self._solve(doubtful, most[doubtful] if again else None)
            margins = savings - self._least
        return added, best

    def largest(self, amounts: Ints) -> Ints:
        """The largest of each menu's (K, rows) `amounts`, or 0 if that is more."""
        largest = np.zeros((len(amounts), len(self._absent)), dtype=np.int64)
        filled = self._filled
        largest[:, filled] = np.maximum.reduceat(amounts, self.starts[filled], axis=1)
        return np.maximum(largest, 0, out=largest)

    def _prepare(self, menus: Ints) -> None:
        """Bound these menus' thresholds: from below by duals, and from above by a solution."""
        wanted = np.zeros_like(self._ready)
        wanted[menus] = True
        wanted &= ~self._ready
        if not len(menus := wanted.nonzero()[0]):
            return
        optimum, packing = self._optimum, self._optimum.packing
        absent, rows = [self._absent[m] for m in menus.tolist()], wanted[self.menus].nonzero()[0]
        solutions = optimum.solutions(absent)
        self._totals[menus] = [solution.value * packing.unit for solution in solutions]
        lines, bundles = menus.searchsorted(self.menus[rows]), self._take(rows)
        left, exact = optimum.ceilings(absent, lines, bundles)
        self._least[rows] = least = np.maximum(self._totals[self.menus[rows]] - left, 0)
        self._known[rows], self._ready[menus] = exact, True
        if not exact:
            # At worst the rivals lose each winning bid that holds one of the orders.
            columns = np.concatenate([solution.columns for solution in solutions])
            line_of = np.arange(len(menus)).repeat([len(each.columns) for each in solutions])
            held, cells = (
                np.zeros((len(menus), packing.height), np.int64),
                packing.cells.take(columns),
            )
            held[line_of.repeat(cells.sizes), cells.places] = packing.values[columns].repeat(
                cells.sizes
            )
            losses = held[lines.repeat(bundles.sizes), bundles.items]
            self._known[rows] = (
                np.add.reduceat(losses, bundles.offsets[:-1]) * packing.unit <= least
            )

    def _solve(self, rows: Ints, most: Ints | None = None) -> None:
        """Find these thresholds, or only prove that they exceed `most`."""
        if not len(rows):
            return
        totals, unit = self._totals[self.menus[rows]], self._optimum.packing.unit
        floors = np.full(len(rows), -1)
        if most is not None:
            # A bundle that is asked about again will probably be asked about often.
            floors = np.where(self._tried[rows], -1, np.maximum((totals - most - 1) // unit, -1))
        absent = [self._absent[m] for m in self.menus[rows].tolist()]
        values = self._optimum.without(absent, self._take(rows), floors).values
        # Only a time limit can make the rivals seem to gain from losing orders.
        self._least[rows] = np.maximum(totals - np.maximum(values, floors) * unit, 0)
        self._known[rows], self._tried[rows] = values > floors, True

    def _take(self, rows: Ints) -> Bundles:
        return self.bundles if len(rows) == len(self.bundles) else self.bundles.take(rows)
