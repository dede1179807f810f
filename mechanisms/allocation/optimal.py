"""The allocation with the largest total saving, with and without some carriers."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.bids import Bids
from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation
from crowdbid.mechanisms.allocation.rivals import OptimalRivals
from crowdbid.mechanisms.solver.bound import relaxation_bound
from crowdbid.mechanisms.solver.branch_and_cut import BranchAndCut
from crowdbid.mechanisms.solver.packing import NOTHING, Engine, Packing, Solution
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.mechanisms.solver.ties import break_ties
from crowdbid.money import TICKS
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


def _engine(packing: Packing, backend: str) -> Engine:
    if backend == "fast" and Subsets.suits(packing):
        return Subsets(packing)
    if backend == "fast" and len(packing.values) and BranchAndCut.suits(packing):
        return BranchAndCut(packing)
    return ScipEngine(packing)


@cache
def compile_kernels() -> None:
    """Run every kernel once, so that no time limit is spent on compiling."""
    odd_cycle = {pair: {pair: 0.0} for pair in ("a+b", "b+c", "a+c")}
    packing = Packing.of(Market.of(dict.fromkeys("abc", 1.0), odd_cycle).bids())
    for engine in (Subsets(packing), BranchAndCut(packing)):
        engine.solve(packing.values, -1, math.inf)


class Optimum(Allocation):
    """The optimal allocations of one set of bids, cached and on one warm engine."""

    def __init__(self, bids: Bids, settings: SolverSettings, *, in_ticks: bool = False) -> None:
        if settings.time_limit and settings.backend == "fast":
            compile_kernels()
        super().__init__(bids)
        self.settings = settings
        self.packing = Packing.of(bids, in_ticks=in_ticks)
        self._engine = _engine(self.packing, settings.backend)
        self._solutions: dict[Absent, Solution] = {}
        self._winners: dict[Absent, Ints] = {}

    def choose(self) -> Ints:
        return self.winning_rows()

    def again(self, bids: Bids) -> Optimum:
        return Optimum(bids, self.settings)

    def rivals(self, carrier: int, bundles: Bundles) -> OptimalRivals:
        return OptimalRivals(self, carrier, bundles)

    def saving(self, absent: Absent = NOBODY) -> int:
        """The largest total saving."""
        return self.solution(absent).value * self.packing.unit

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        """The ascending rows of the bids that win under the tie rule."""
        if absent not in self._winners:
            self._winners[absent] = self._untied(absent, 0)
        return self._winners[absent]

    def winning_row(self, carrier: int) -> int:
        """One carrier's winning row, or -1. Ties among carriers of lower priority stay open."""
        rows = self._untied(NOBODY, int(self.bids.priority[carrier]))
        return int(rows[self.bids.owners[rows] == carrier].max(initial=-1))

    def _untied(self, absent: Absent, least_priority: int) -> Ints:
        columns, value, bound = self.solution(absent)
        if bound <= value:
            priority = self.bids.priority
            turns = np.argsort(~priority)[: np.count_nonzero(priority >= least_priority)]
            columns, settled = break_ties(
                self.packing, self._engine, self.values(absent), columns, turns, self._deadline()
            )
            self.exact &= settled
        return self.packing.bid_rows[columns]

    def values(self, absent: Absent) -> Ints:
        """A new array of the columns' values, with 0 for those of absent carriers."""
        values, starts = self.packing.values.copy(), self.packing.starts
        for carrier in absent:
            values[starts[carrier] : starts[carrier + 1]] = 0
        return values

    def solution(self, absent: Absent) -> Solution:
        """Any optimal allocation, in the packing's units."""
        if absent not in self._solutions:
            self._solutions[absent] = self.solve(self.values(absent))
        return self._solutions[absent]

    def solve(self, values: Ints, floor: int = -1) -> Solution:
        """`Engine.solve` under the time limit. If that cuts in, the best packing in sight."""
        found = self._engine.solve(values, floor, self._deadline())
        if found.bound <= max(found.value, floor):
            return found
        everyone = self._solutions.get(NOBODY, found)
        packings = [self.packing.filled(c, values) for c in (found[0], everyone[0], NOTHING)]
        columns = max(packings, key=lambda columns: int(values[columns].sum()))
        value = int(values[columns].sum())
        self.exact = False
        self.gap = max(self.gap, (found.bound - max(value, floor)) * self.packing.unit)
        return Solution(columns, value, found.bound)

    def ceilings(self, absent: Absent, bundles: Bundles) -> tuple[Ints, bool]:
        """For each bundle, a limit on the saving without its orders; and if all are exact."""
        limits, exact = self._engine.ceilings(self.values(absent), bundles, self._deadline())
        return np.minimum(limits, self.solution(absent).value) * self.packing.unit, exact

    def _deadline(self) -> float:
        return time.monotonic() + (self.settings.time_limit or math.inf)


def optimal_saving(bids: Bids, *, time_limit: float | None = None) -> tuple[float, bool]:
    """The largest total saving, and whether it is exact. If not, it is the best that was found."""
    optimum = Optimum(bids, SolverSettings(time_limit=time_limit))
    return optimum.saving() / TICKS, optimum.exact


def lp_bound(bids: Bids) -> float:
    """An upper bound on the total saving, from the linear relaxation."""
    return relaxation_bound(Packing.of(bids, in_ticks=True)) / TICKS
