"""Winner determination: the bids as a set packing problem, solved on one warm engine.

    maximise    the sum over bids j of saving[j] * x[j],    each x[j] being 0 or 1,
    so that     each order, and each carrier, is in at most one bid with x[j] = 1.

This is the paper's (A11). Its optimum is W. Payments and replays need it again without some
carriers or orders, which is the same problem with some savings set to 0.

A *row* is a row of the bids. A *column* is a column of the packing: a bid that saves something.
Amounts that are called savings are in ticks, and values are in the packing's units.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import cache
from itertools import chain

import numpy as np

from crowdbid.arrays import Bundles, Ints, offsets_of
from crowdbid.bids import Bids, Offer
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent
from crowdbid.mechanisms.solver.branch_and_cut import BranchAndCut
from crowdbid.mechanisms.solver.packing import (
    NO_FLOOR,
    NOTHING,
    Engine,
    Packing,
    Solution,
    Solutions,
)
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.mechanisms.solver.ties import break_ties
from crowdbid.money import TICKS, to_ticks

SMALLEST_BATCH = 4
"""Fewer solves than this do not repay the setting up of a batch."""


def packing_of(bids: Bids, *, in_ticks: bool = False) -> tuple[Packing, Ints]:
    """The set packing problem of some bids, and the row of the bids for each of its columns.

    Items are orders, and groups are carriers. Values are in ticks, or else in the largest unit
    that divides them all, in which bounds round down further.
    """
    rows = np.flatnonzero(bids.saving_ticks > 0)
    bundles = bids.bundles if len(rows) == len(bids) else bids.bundles.take(rows)
    savings = bids.saving_ticks[rows]
    unit = 1 if in_ticks else max(int(np.gcd.reduce(savings)), 1)
    return Packing.of(
        len(bids.orders), bundles, rows.searchsorted(bids.starts), savings, unit
    ), rows


def _engine(packing: Packing, backend: str) -> Engine:
    if backend == "fast" and Subsets.suits(packing):
        return Subsets(packing)
    if backend == "fast" and len(packing.values):
        return BranchAndCut(packing)
    return ScipEngine(packing)


@cache
def compile_kernels() -> None:
    """Run every kernel once, so that no time limit is spent on compiling."""
    # An odd cycle has a fractional relaxation, and so reaches the kernel of the cuts too.
    odd_cycle = {pair: {pair: 0.0} for pair in ("a+b", "b+c", "a+c")}
    packing, _ = packing_of(Market.of(dict.fromkeys("abc", 1.0), odd_cycle).bids())
    for engine in (Subsets(packing), BranchAndCut(packing)):
        engine.solve(packing.values, NO_FLOOR, math.inf)


class WinnerDetermination:
    """Solves one auction's problem with and without carriers and orders, and keeps the answers.

    Attributes:
        bid_rows: The row of the bids for each column of `packing`.
        exact: Whether all solves so far ended within the time limit.
        gap: The most saving that any of them may have missed.
        tied: Whether the tie rule may have had a choice in any of them.
    """

    def __init__(
        self, bids: Bids, backend: str, time_limit: float | None, *, in_ticks: bool = False
    ) -> None:
        if time_limit and backend == "fast":
            compile_kernels()
        self.bids = bids
        self.packing, self.bid_rows = packing_of(bids, in_ticks=in_ticks)
        self.exact, self.gap, self.tied = True, 0, False
        self._backend, self.time_limit = backend, time_limit
        self._engine = _engine(self.packing, backend)
        self._solutions: dict[Absent, Solution] = {}
        self._winners: dict[tuple[Absent, tuple[int, ...]], Ints] = {}
        self._offers: dict[int, Offer] = {}

    def saving(self, absent: Absent = NOBODY) -> int:
        """The largest total saving without some carriers."""
        return self.solution(absent).value * self.packing.unit

    def savings(self, absent: Sequence[Absent]) -> Ints:
        """`saving` for each of some sets of carriers, in one batch."""
        values = [solution.value for solution in self.solutions(absent)]
        return np.array(values, dtype=np.int64) * self.packing.unit

    def only_saving(self) -> int:
        """`saving` with everybody, sooner, for a caller that will ask nothing else."""
        found = self._engine.solve_once(self._deadline())
        return self._proven(found, self.packing.values, NO_FLOOR).value * self.packing.unit

    def winning_rows(self, absent: Absent = NOBODY, taken: tuple[int, ...] = ()) -> Ints:
        """The ascending rows that win under the tie rule, without some carriers and orders."""
        if (absent, taken) not in self._winners:
            values = self._values(absent, taken)
            found = self.solve(values) if taken else self.solution(absent)
            self._winners[absent, taken] = self.bid_rows[self._untied(values, found)]
        return self._winners[absent, taken]

    def offers(self, rows: Ints) -> list[Offer]:
        """Some rows of the bids, in ids. They are kept, since replays list the same winners."""
        wanted = rows.tolist()
        for row in wanted:
            if row not in self._offers:
                self._offers[row] = self.bids.offer(row)
        return [self._offers[row] for row in wanted]

    def break_tie(self, carrier: int, bundles: Bundles, savings: Ints, added: int) -> int:
        """Which of some bundles the tie rule gives a carrier that offers only them, or -1.

        Each bundle's saving exceeds its threshold by the same amount, `added`.
        """
        column_of = {self.bids.bundles[self.bid_rows[j]].tobytes(): j for j in self._own(carrier)}
        columns = [column_of.get(bundles[k].tobytes(), -1) for k in range(len(bundles))]
        if -1 in columns:
            # The warm engine knows only the bundles on which the carrier's bids saved something.
            prices = (bundles.sums(to_ticks(self.bids.fees)) - savings) / TICKS
            bids = self.bids.with_report(carrier, bundles, prices)
            fresh = WinnerDetermination(bids, self._backend, self.time_limit)
            chosen = fresh._untied(fresh.packing.values, fresh.solution(), carrier)
            self.exact &= fresh.exact
            columns = list(fresh._own(carrier))
        else:
            # The savings need not be whole units, but the thresholds are. One unit above them
            # gives the same optimal allocations as any other positive amount.
            thresholds = (savings - added) // self.packing.unit
            values = self._values(frozenset([carrier]))
            values[columns] = thresholds + 1 if added > 0 else thresholds
            chosen = self._untied(values, self.solve(values), carrier)
        return next((columns.index(j) for j in chosen.tolist() if j in columns), -1)

    def solution(self, absent: Absent = NOBODY) -> Solution:
        """Any optimal packing without some carriers."""
        if absent not in self._solutions:
            self._solutions[absent] = self.solve(self._values(absent))
        return self._solutions[absent]

    def solutions(self, absent: Sequence[Absent]) -> list[Solution]:
        """`solution` for each of some sets of carriers, in one batch."""
        missing = [each for each in dict.fromkeys(absent) if each not in self._solutions]
        if len(missing) >= SMALLEST_BATCH:
            found = self.without(missing, None, np.full(len(missing), NO_FLOOR))
            self._solutions.update(zip(missing, found.each(), strict=True))
        return [self.solution(each) for each in absent]

    def beside(self, absent: Absent, bundles: Bundles, rows: list[int]) -> list[Ints]:
        """The columns of any optimal packing without some carriers, and each `bundles[row]`."""
        if len(rows) < SMALLEST_BATCH:
            taken = (tuple(bundles[row].tolist()) for row in rows)
            return [self.solve(self._values(absent, each)).columns for each in taken]
        floors = np.full(len(rows), NO_FLOOR)
        found = self.without([absent] * len(rows), bundles.take(np.array(rows)), floors)
        return [solution.columns for solution in found.each()]

    def solve(self, values: Ints, floor: int = NO_FLOOR) -> Solution:
        """`Engine.solve` under the time limit. If that cuts in, the best packing in sight."""
        return self._proven(self._engine.solve(values, floor, self._deadline()), values, floor)

    def without(self, absent: Sequence[Absent], taken: Bundles | None, floors: Ints) -> Solutions:
        """A batch: solve `k` is without the carriers `absent[k]` and the orders `taken[k]`."""
        closed = self._closed(absent, taken)
        found = self._engine.without(closed, floors, self._seconds)
        for line in found.unproven(floors).tolist():
            values = self.packing.values_without(closed.line(line))
            found.put(line, self._proven(found.get(line), values, int(floors[line])))
        return found

    def upper_bounds(self, absent: Sequence[Absent], lines: Ints, taken: Bundles) -> Ints:
        """Quick bounds on the saving without the orders `taken[k]` and `absent[lines[k]]`."""
        limits = self._engine.upper_bounds(self._closed(absent), lines, taken, self._seconds)
        return limits * self.packing.unit

    def by_subset(self, absent: Sequence[Absent]) -> Ints | None:
        """The largest saving without each `absent[k]` on each subset of the orders, as a bit mask.

        It is None unless the orders are few enough for the engine to tabulate that anyway.
        """
        if not isinstance(self._engine, Subsets):
            return None
        tables = np.empty((len(absent), 1 << self.packing.items), np.int64)
        for line, each in enumerate(absent):
            self._solutions[each], tables[line] = self._engine.tabulate(self._values(each))
        return tables * self.packing.unit

    def _untied(self, values: Ints, found: Solution, last: int | None = None) -> Ints:
        """The columns that the tie rule picks. Ties after the carrier `last` stay open."""
        if found.bound > found.value:  # The tie rule needs an optimum to start from.
            self.tied = True
            return found.columns
        # Inverting the bits sorts unsigned numbers from the largest down.
        turns = np.argsort(~self.bids.priority)
        if last is not None:
            turns = turns[: (turns == last).argmax() + 1]
        columns, settled, unique = break_ties(
            self.packing, self._engine, values, found.columns, turns, self._deadline()
        )
        self.exact &= settled
        self.tied |= not unique
        return columns

    def _proven(self, found: Solution, values: Ints, floor: int) -> Solution:
        """The solution if it is proven best. If not, the best packing in sight, as inexact."""
        if found.bound <= max(found.value, floor):
            return found
        with_everybody = self._solutions.get(NOBODY, found)
        beginnings = found.columns, with_everybody.columns, NOTHING
        packings = [self.packing.filled(columns, values) for columns in beginnings]
        columns = max(packings, key=lambda columns: int(values[columns].sum()))
        value = int(values[columns].sum())
        self.exact = False
        self.gap = max(self.gap, (found.bound - max(value, floor)) * self.packing.unit)
        return Solution(columns, value, found.bound)

    def _own(self, carrier: int) -> range:
        """A carrier's columns."""
        return range(self.packing.starts[carrier], self.packing.starts[carrier + 1])

    def _values(self, absent: Absent, taken: tuple[int, ...] = ()) -> Ints:
        """A new array of the columns' values, with 0 for absent carriers and taken orders."""
        packing = self.packing
        values = packing.values_without(np.array(taken)) if taken else packing.values.copy()
        for carrier in absent:
            values[packing.starts[carrier] : packing.starts[carrier + 1]] = 0
        return values

    def _closed(self, absent: Sequence[Absent], taken: Bundles | None = None) -> Sparse:
        """A line for each solve: the packing's rows of its absent carriers and taken orders."""
        starts = offsets_of(list(map(len, absent)))
        carrier_rows = np.fromiter(chain.from_iterable(absent), np.int64) + self.packing.items
        if taken is None:
            return Sparse.of(starts, carrier_rows)
        lines = np.arange(len(absent))
        line_of = np.concatenate([lines.repeat(np.diff(starts)), lines.repeat(taken.sizes)])
        rows = np.concatenate([carrier_rows, taken.items])
        return Sparse.of(starts + taken.offsets, rows[line_of.argsort()])

    @property
    def _seconds(self) -> float:
        return self.time_limit or math.inf

    def _deadline(self) -> float:
        return time.monotonic() + self._seconds
