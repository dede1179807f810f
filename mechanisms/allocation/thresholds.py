"""What the optimal allocation asks of a carrier's bundles: their thresholds, solved on demand.

Let V be the largest saving of a carrier's rivals, and V(s) their largest without the orders of
the bundle s. The threshold of s is t(s) = V - V(s). With the carrier, the largest saving is

    W = V + max(0, the largest saving(s) - t(s) over its bids).

So it wins a bundle whose *margin*, saving(s) - t(s), is the largest and not negative, and it
*adds* that margin to its rivals' total. No report changes a threshold.

Each threshold costs a solve, and most never matter. So each starts as a lower bound, which
overstates its margin, and is solved for only while that margin could still be the largest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.mechanisms.allocation.determination import WinnerDetermination
from crowdbid.mechanisms.allocation.interface import Absent
from crowdbid.mechanisms.solver.packing import NO_FLOOR, Solution
from crowdbid.money import to_ticks

NO_BID = -1
"""The saving of a bid that cannot win. Its margin is negative at any threshold."""


class Leaders(NamedTuple):
    """For K reports: what each menu adds, as (K, menus); and which bids have that margin, and so
    are in some optimal allocation, as (K, rows).
    """

    added: Ints
    leading: Mask


class Thresholds:
    """The thresholds of some menus of bundles, in ticks.

    Menu `m` has the rows `starts[m]:starts[m + 1]` of `bundles`. Its rivals are all carriers but
    `absent[m]`.
    """

    def __init__(
        self, problem: WinnerDetermination, absent: Sequence[Absent], starts: Ints, bundles: Bundles
    ) -> None:
        self._problem, self._absent = problem, absent
        self.starts, self.bundles = starts, bundles
        sizes = starts[1:] - starts[:-1]
        self._nonempty = sizes.nonzero()[0]
        # For each menu: V, and whether V and its rows' first bounds have been computed.
        self._rivals_saving = np.zeros(len(absent), np.int64)
        self._bounded = sizes == 0
        # For each row: its menu, r(s), a lower bound on t(s), whether that bound is t(s) itself,
        # and whether it has been solved for before.
        self.menu_of = np.arange(len(absent)).repeat(sizes)
        self.fees = bundles.sums(to_ticks(problem.bids.fees))
        self._lower = np.zeros(len(bundles), np.int64)
        self._known = np.zeros(len(bundles), np.bool_)
        self._tried = np.zeros(len(bundles), np.bool_)

    def savings(self, reports: Floats) -> Ints:
        """The saving of each bid in (K, rows) reports; NO_BID if withheld or saving nothing."""
        sent = reports < np.inf
        savings = self.fees - to_ticks(np.where(sent, reports, 0.0))
        return np.where(sent & (savings > 0), savings, NO_BID)

    def of(self, rows: Ints) -> Ints:
        """The thresholds of these rows."""
        if not self._known[rows].all():
            self._bound(self.menu_of[rows])
            if len(unknown := rows[~self._known[rows]]):
                self._solve(np.unique(unknown))
        return self._lower[rows]

    def rivals_savings(self, menus: Ints) -> Ints:
        """V for each of these menus."""
        self._bound(menus)
        return self._rivals_saving[menus]

    def leaders(self, savings: Ints) -> Leaders:
        """The leading bids of reports with these (K, rows) `savings`."""
        if not self._bounded.all():
            self._bound(self.menu_of[(savings > 0).any(axis=0)])
        # Leaders whose thresholds are known are the true ones, as all other margins can only fall.
        found, doubtful = self._leaders_by_bounds(savings)
        if len(doubtful):
            self._solve(doubtful)
            found, doubtful = self._leaders_by_bounds(savings)
        if len(doubtful):
            self._settle_challengers(savings)
            found, doubtful = self._leaders_by_bounds(savings)
        if len(doubtful):
            self._solve(doubtful)
        return found

    def _leaders_by_bounds(self, savings: Ints) -> tuple[Leaders, Ints]:
        """The leaders if each bound were the threshold, and their rows that have only a bound."""
        margins = savings - self._lower
        added = self._largest(margins)
        leading = margins == added[:, self.menu_of]
        doubtful = (leading.any(axis=0) & ~self._known).nonzero()[0]
        return Leaders(added, leading), doubtful

    def _settle_challengers(self, savings: Ints) -> None:
        """Solve for, or rule out, each row that may still match its menu's best known margin."""
        best_known = self._largest(np.where(self._known, savings - self._lower, 0))
        # With a threshold above this, a row matches it in none of the reports.
        relevant_up_to = (savings - best_known[:, self.menu_of]).max(axis=0)
        rows = ((relevant_up_to >= self._lower) & ~self._known).nonzero()[0]
        self._solve(rows, relevant_up_to[rows])

    def _largest(self, amounts: Ints) -> Ints:
        """The largest of each menu's (K, rows) `amounts`, or 0 if that is more, as (K, menus)."""
        largest = np.zeros((len(amounts), len(self._absent)), dtype=np.int64)
        menus = self._nonempty
        largest[:, menus] = np.maximum.reduceat(amounts, self.starts[menus], axis=1)
        return np.maximum(largest, 0, out=largest)

    def _bound(self, menus: Ints) -> None:
        """Give these menus' rows their first lower bounds, from upper bounds on V(s)."""
        wanted = np.zeros_like(self._bounded)
        wanted[menus] = True
        wanted &= ~self._bounded
        menus = wanted.nonzero()[0]
        if not len(menus):
            return
        absent = [self._absent[menu] for menu in menus.tolist()]
        rows = wanted[self.menu_of].nonzero()[0]
        lines, bundles = menus.searchsorted(self.menu_of[rows]), self._take(rows)
        if (tables := self._problem.by_subset(absent)) is not None:
            # As an index from the end, ~taken is the subset of all other orders.
            taken = bundles.sums(1 << np.arange(self._problem.packing.items))
            totals, left = tables[:, -1], tables[lines, ~taken]
            self._lower[rows], self._known[rows] = totals[lines] - left, True
        else:
            solutions = self._problem.solutions(absent)
            totals = np.array([each.value for each in solutions]) * self._problem.packing.unit
            left = self._problem.upper_bounds(absent, lines, bundles)
            self._lower[rows] = np.maximum(totals[lines] - left, 0)
            self._known[rows] = self._displaced(solutions, lines, bundles) <= self._lower[rows]
        self._rivals_saving[menus], self._bounded[menus] = totals, True

    def _displaced(self, solutions: list[Solution], lines: Ints, bundles: Bundles) -> Ints:
        """An upper bound on the threshold of each `bundles[k]`, from `solutions[lines[k]]`.

        At worst the rivals lose each winning bid that holds one of the bundle's orders.
        """
        packing = self._problem.packing
        columns = np.concatenate([solution.columns for solution in solutions])
        line_of = np.arange(len(solutions)).repeat([len(each.columns) for each in solutions])
        cells = packing.cells.take(columns)
        # For each solution and order, the value of the winning bid that holds the order.
        held = np.zeros((len(solutions), packing.height), np.int64)
        sizes = cells.sizes
        held[line_of.repeat(sizes), cells.places] = packing.values[columns].repeat(sizes)
        losses = held[lines.repeat(bundles.sizes), bundles.items]
        return np.add.reduceat(losses, bundles.offsets[:-1]) * packing.unit

    def _solve(self, rows: Ints, relevant_up_to: Ints | None = None) -> None:
        """Find these rows' thresholds, or only prove that they exceed `relevant_up_to`."""
        if not len(rows):
            return
        menus, unit = self.menu_of[rows], self._problem.packing.unit
        totals = self._rivals_saving[menus]
        floors = np.full(len(rows), NO_FLOOR)
        if relevant_up_to is not None:
            # t(s) > x is V(s) <= V - x - 1, which a solve with that floor proves sooner.
            enough = np.maximum((totals - relevant_up_to - 1) // unit, NO_FLOOR)
            # But a bundle that is asked about again will probably be asked about often.
            floors = np.where(self._tried[rows], NO_FLOOR, enough)
        absent = [self._absent[menu] for menu in menus.tolist()]
        values = self._problem.without(absent, self._take(rows), floors).values
        # Only a time limit can make the rivals seem to gain from losing orders.
        self._lower[rows] = np.maximum(totals - np.maximum(values, floors) * unit, 0)
        self._known[rows] = values > floors
        self._tried[rows] = True

    def _take(self, rows: Ints) -> Bundles:
        return self.bundles if len(rows) == len(self.bundles) else self.bundles.take(rows)
