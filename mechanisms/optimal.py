"""The allocation with the largest total saving, with and without some carriers."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from numbers import Real

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.bids import Bids
from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.solver.packing import Engine, Packing, Solution
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.ties import break_ties
from crowdbid.money import TICKS

ENGINES = {"fast": ScipEngine, "scip": ScipEngine}
Absent = frozenset[int]
"""The positions of the carriers that are left out of an auction."""
NOBODY: Absent = frozenset()


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """The engine, "fast" or "scip", and the seconds that any one solve may take."""

    backend: str = "fast"
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.backend, str) or self.backend not in ENGINES:
            hint = suggest(str(self.backend), ENGINES)
            raise InputError(f"There is no backend {self.backend!r}. {hint}")
        limit = self.time_limit
        if limit is not None and (
            isinstance(limit, bool) or not isinstance(limit, Real) or not limit > 0
        ):
            raise InputError(
                f"The time_limit is {limit!r}. Give a positive number of seconds, or leave it out."
            )


class Optimum:
    """The optimal allocations of one set of bids, cached and on one warm engine. Money is in ticks.

    `exact` and `gap` cover every solve so far.
    """

    def __init__(self, bids: Bids, settings: SolverSettings) -> None:
        self.bids = bids
        self.settings = settings
        self.packing = Packing.of(bids)
        self.exact = True
        self.gap = 0
        self._engine: Engine = ENGINES[settings.backend](self.packing)
        self._solutions: dict[Absent, Solution] = {}
        self._winners: dict[Absent, Ints] = {}

    def saving(self, absent: Absent = NOBODY) -> int:
        """The largest total saving."""
        return self.solution(absent).value * self.packing.unit

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        """The ascending rows of the bids that win under the tie rule."""
        if absent not in self._winners:
            columns, value, bound = self.solution(absent)
            if bound <= value:
                columns, settled = break_ties(
                    self.packing,
                    self._engine,
                    self.values(absent),
                    columns,
                    self.bids.priority,
                    self._deadline(),
                )
                self.exact &= settled
            self._winners[absent] = self.packing.bid_rows[columns]
        return self._winners[absent]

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

    def solve(self, values: Ints, floor: int = -1, unit: int | None = None) -> Solution:
        """`Engine.solve` under the time limit, for values in `unit` ticks."""
        found = self._engine.solve(values, floor, self._deadline())
        if found.bound > max(found.value, floor):
            self.exact = False
            missed = found.bound - max(found.value, floor)
            self.gap = max(self.gap, missed * (unit or self.packing.unit))
        return found

    def _deadline(self) -> float:
        return time.monotonic() + (self.settings.time_limit or math.inf)


def optimal_saving(bids: Bids, *, time_limit: float | None = None) -> tuple[float, bool]:
    """The largest total saving, and whether it is exact. If not, it is the best that was found."""
    optimum = Optimum(bids, SolverSettings(time_limit=time_limit))
    return optimum.saving() / TICKS, optimum.exact


def lp_bound(bids: Bids) -> float:
    """An upper bound on the total saving, from the linear relaxation."""
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    packing = Packing.of(bids)
    if not len(packing.values):
        return 0.0
    matrix = csc_array(
        (np.ones(len(packing.rows)), packing.rows, packing.offsets),
        shape=(packing.height, len(packing.values)),
    )
    result = linprog(-packing.values * packing.unit / TICKS, matrix, np.ones(packing.height))
    return float(-result.fun)
