"""The allocation with the largest total saving, with and without some carriers."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Ints, offsets_of
from crowdbid.bids import Bids, Offer
from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation
from crowdbid.mechanisms.allocation.rivals import OptimalRivals
from crowdbid.mechanisms.solver.bound import relaxation_bound
from crowdbid.mechanisms.solver.branch_and_cut import BranchAndCut
from crowdbid.mechanisms.solver.packing import NOTHING, Engine, Packing, Solution, Solutions
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.mechanisms.solver.ties import break_ties
from crowdbid.money import TICKS, to_ticks
from crowdbid.numerals import parameter

BACKENDS = ("fast", "scip")


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """The engine, "fast" or "scip", and the seconds that any one solve may take."""

    backend: str = "fast"
    time_limit: float | None = None
    maximises_saving: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            hint = suggest(str(self.backend), BACKENDS)
            raise InputError(f"There is no backend {self.backend!r}. {hint}")
        if self.time_limit is not None:
            parameter("time_limit", self.time_limit, 0, above=True)

    def allocate(self, bids: Bids) -> Optimum:
        return Optimum(bids, self)


def packing_of(bids: Bids, *, in_ticks: bool = False) -> tuple[Packing, Ints]:
    """Winner determination (A11) as set packing, and the row of the bids for each column.

    Items are orders, groups are carriers, and columns are the bids with a positive saving. Values
    are in ticks, or else in the largest unit that fits.
    """
    kept = (bids.saving_ticks > 0).nonzero()[0]
    bundles = bids.bundles if len(kept) == len(bids) else bids.bundles.take(kept)
    savings, starts = bids.saving_ticks[kept], kept.searchsorted(bids.starts)
    unit = 1 if in_ticks else int(np.gcd.reduce(savings)) or 1
    return Packing.of(len(bids.orders), bundles, starts, savings, unit), kept


def _engine(packing: Packing, backend: str) -> Engine:
    if backend == "fast" and Subsets.suits(packing):
        return Subsets(packing)
    if backend == "fast" and len(packing.values):
        return BranchAndCut(packing)
    return ScipEngine(packing)


@cache
def compile_kernels() -> None:
    """Run every kernel once, so that no time limit is spent on compiling."""
    odd_cycle = {pair: {pair: 0.0} for pair in ("a+b", "b+c", "a+c")}
    packing, _ = packing_of(Market.of(dict.fromkeys("abc", 1.0), odd_cycle).bids())
    for engine in (Subsets(packing), BranchAndCut(packing)):
        engine.solve(packing.values, -1, math.inf)


class Optimum(Allocation):
    """The optimal allocations of one set of bids, cached and on one warm engine."""

    def __init__(self, bids: Bids, settings: SolverSettings, *, in_ticks: bool = False) -> None:
        if settings.time_limit and settings.backend == "fast":
            compile_kernels()
        super().__init__(bids)
        self.settings = settings
        self.packing, self.bid_rows = packing_of(bids, in_ticks=in_ticks)
        self._engine = _engine(self.packing, settings.backend)
        self._solutions: dict[Absent, Solution] = {}
        self._winners: dict[tuple[Absent, tuple[int, ...]], Ints] = {}
        self._offers: dict[int, Offer] = {}

    def choose(self) -> Ints:
        return self.winning_rows()

    def again(self, bids: Bids) -> Optimum:
        return Optimum(bids, self.settings)

    def rivals(self, carrier: int, bundles: Bundles) -> OptimalRivals:
        return OptimalRivals(self, carrier, bundles)

    def saving(self, absent: Absent = NOBODY) -> int:
        """The largest total saving."""
        return self.solution(absent).value * self.packing.unit

    def only_saving(self) -> int:
        """`saving`, sooner, for a caller that will ask nothing else."""
        found = self._engine.solve_once(time.monotonic() + self._seconds)
        return self._proven(found, self.packing.values, -1).value * self.packing.unit

    def savings_without(self, carriers: Ints) -> Ints:
        found = self.solutions([frozenset([carrier]) for carrier in carriers.tolist()])
        return np.array([each.value for each in found], dtype=np.int64) * self.packing.unit

    def winning_rows(self, absent: Absent = NOBODY, taken: tuple[int, ...] = ()) -> Ints:
        """The ascending rows of the bids that win under the tie rule, if some orders are taken."""
        if (absent, taken) not in self._winners:
            values = self._values(absent, taken)
            found = self.solve(values) if taken else self.solution(absent)
            self._winners[absent, taken] = self.bid_rows[self._untied(values, found)]
        return self._winners[absent, taken]

    def offers(self, rows: Ints) -> list[Offer]:
        """Some rows of the bids, in ids."""
        known = self._offers
        return [known.get(k) or known.setdefault(k, self.bids.offer(k)) for k in rows.tolist()]

    def choice(self, carrier: int, bundles: Bundles, savings: Ints, surplus: int) -> int:
        """Which of some bundles the tie rule gives a carrier that offers only them, or -1.

        Their savings all exceed their thresholds by `surplus`.
        """
        packing = self.packing
        own = range(*packing.starts[carrier : carrier + 2].tolist())
        column_of = {self.bids.bundles[self.bid_rows[j]].tobytes(): j for j in own}
        columns = [column_of.get(bundles[k].tobytes(), -1) for k in range(len(bundles))]
        if -1 in columns:
            # The warm engine knows only the bundles on which the carrier's bids saved something.
            prices = (bundles.sums(to_ticks(self.bids.fees)) - savings) / TICKS
            changed = self.again(self.bids.with_report(carrier, bundles, prices))
            found = changed._untied(changed.packing.values, changed.solution(), carrier)
            self.exact &= changed.exact
            columns = list(range(*changed.packing.starts[carrier : carrier + 2].tolist()))
        else:
            values = self._values(frozenset([carrier]))
            values[columns] = (savings - surplus) // packing.unit + (surplus > 0)
            found = self._untied(values, self.solve(values), carrier)
        return next((columns.index(j) for j in found.tolist() if j in columns), -1)

    def _untied(self, values: Ints, found: Solution, last: int | None = None) -> Ints:
        """The columns that the tie rule picks. Ties after the carrier `last` stay open."""
        if found.bound > found.value:
            return found.columns
        turns = np.argsort(~self.bids.priority)
        if last is not None:
            turns = turns[: (turns == last).argmax() + 1]
        deadline = time.monotonic() + self._seconds
        columns, settled = break_ties(self.packing, self._engine, values, found[0], turns, deadline)
        self.exact &= settled
        return columns

    def solution(self, absent: Absent = NOBODY) -> Solution:
        """Any optimal allocation, in the packing's units."""
        if absent not in self._solutions:
            self._solutions[absent] = self.solve(self._values(absent))
        return self._solutions[absent]

    def solutions(self, absent: Sequence[Absent]) -> list[Solution]:
        """`solution` for each of some sets of carriers, in one batch."""
        missing = [each for each in dict.fromkeys(absent) if each not in self._solutions]
        if len(missing) > 3:
            found = self.without(missing, None, np.full(len(missing), -1))
            self._solutions.update(zip(missing, found.each(), strict=True))
        return [self.solution(each) for each in absent]

    def solve(self, values: Ints, floor: int = -1) -> Solution:
        """`Engine.solve` under the time limit. If that cuts in, the best packing in sight."""
        found = self._engine.solve(values, floor, time.monotonic() + self._seconds)
        return self._proven(found, values, floor)

    def without(self, absent: Sequence[Absent], taken: Bundles | None, floors: Ints) -> Solutions:
        """`solve` for each line in one batch: without its carriers and its bundle's orders."""
        closed = self._closed(absent, taken)
        found = self._engine.without(closed, floors, self._seconds)
        for line in found.unproven(floors).tolist():
            values = self.packing.values_without(closed.line(line))
            found.put(line, self._proven(found.get(line), values, int(floors[line])))
        return found

    def ceilings(
        self, absent: Sequence[Absent], lines: Ints, bundles: Bundles
    ) -> tuple[Ints, bool]:
        """For each bundle, a limit on the saving without its orders and without the carriers of
        its line; and whether all limits are exact.
        """
        limits, exact = self._engine.ceilings(self._closed(absent), lines, bundles, self._seconds)
        return limits * self.packing.unit, exact

    def _proven(self, found: Solution, values: Ints, floor: int) -> Solution:
        """The solution if it is proven best. If not, the best packing in sight, as inexact."""
        if found.bound <= max(found.value, floor):
            return found
        everyone = self._solutions.get(NOBODY, found)
        packings = [self.packing.filled(c, values) for c in (found[0], everyone[0], NOTHING)]
        columns = max(packings, key=lambda columns: int(values[columns].sum()))
        value = int(values[columns].sum())
        self.exact = False
        self.gap = max(self.gap, (found.bound - max(value, floor)) * self.packing.unit)
        return Solution(columns, value, found.bound)

    def _values(self, absent: Absent, taken: tuple[int, ...] = ()) -> Ints:
        """A new array of the columns' values, with 0 for absent carriers and taken orders."""
        packing = self.packing
        values = packing.values_without(np.array(taken)) if taken else packing.values.copy()
        for carrier in absent:
            values[packing.starts[carrier] : packing.starts[carrier + 1]] = 0
        return values

    def _closed(self, absent: Sequence[Absent], taken: Bundles | None = None) -> Sparse:
        """For each line, the packing's rows of its carriers and orders."""
        starts = offsets_of(list(map(len, absent)))
        rows = np.fromiter(chain.from_iterable(absent), np.int64) + self.packing.items
        if taken is None:
            return Sparse.of(starts, rows)
        lines = np.arange(len(absent))
        order = np.concatenate([lines.repeat(np.diff(starts)), lines.repeat(taken.sizes)]).argsort()
        return Sparse.of(starts + taken.offsets, np.concatenate([rows, taken.items])[order])

    @property
    def _seconds(self) -> float:
        return self.settings.time_limit or math.inf


def optimal_saving(bids: Bids, *, time_limit: float | None = None) -> tuple[float, bool]:
    """The largest total saving, and whether it is exact. If not, it is the best that was found."""
    optimum = Optimum(bids, SolverSettings(time_limit=time_limit))
    return optimum.only_saving() / TICKS, optimum.exact


def lp_bound(bids: Bids) -> float:
    """An upper bound on the total saving, from the linear relaxation."""
    return relaxation_bound(packing_of(bids, in_ticks=True)[0]) / TICKS
