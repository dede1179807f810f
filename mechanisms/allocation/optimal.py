"""The optimal allocation: the bids with the largest total saving win.

Each of its files builds on those before it: `determination.py` solves for the winners,
`thresholds.py` finds what a bundle must save to be among them, `removals.py` does so without
a second carrier, and `rivals.py` answers one carrier's other reports from those thresholds. This
one offers them as an `Allocation`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids, BundleRows
from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.allocation.determination import (
    WinnerDetermination,
    compile_kernels,
    packing_of,
)
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation
from crowdbid.mechanisms.allocation.prospects import Prospects
from crowdbid.mechanisms.allocation.rivals import Deviators, OptimalRivals
from crowdbid.mechanisms.solver.bound import relaxation_bound
from crowdbid.money import TICKS
from crowdbid.numerals import parameter

__all__ = ["Optimum", "SolverSettings", "compile_kernels", "lp_bound", "optimal_saving"]

BACKENDS = ("fast", "scip")


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """The engine, "fast" or "scip", and the seconds that any one solve may take."""

    backend: str = "fast"
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            hint = suggest(str(self.backend), BACKENDS)
            raise InputError(f"There is no backend {self.backend!r}. {hint}")
        if self.time_limit is not None:
            parameter("time_limit", self.time_limit, 0, above=True)

    def allocate(self, bids: Bids) -> Optimum:
        """The optimal allocation of these bids."""
        return Optimum(bids, self)


class Optimum(Allocation):
    """The optimal allocation of one set of bids. All its answers come from one warm `problem`."""

    settings_class = SolverSettings
    maximises_saving = True
    has_critical_prices = True
    has_prospects = True

    def __init__(self, bids: Bids, settings: SolverSettings, *, in_ticks: bool = False) -> None:
        super().__init__(bids, settings)
        self.problem = WinnerDetermination(
            bids, settings.backend, settings.time_limit, in_ticks=in_ticks
        )
        self._deviators: Deviators | None = None

    @property
    def exact(self) -> bool:
        return self.problem.exact and super().exact

    @property
    def gap(self) -> int:
        return self.problem.gap

    @property
    def tied(self) -> bool:
        self.problem.winning_rows()  # A rule may have taken its winners from another solve.
        return self.problem.tied

    def choose(self) -> Ints:
        return self.problem.winning_rows()

    def rivals(self, carrier: int, bundles: Bundles) -> OptimalRivals:
        return OptimalRivals(self, self.problem, carrier, bundles)

    def deviators(self, table: BundleRows) -> Deviators:
        """Every carrier's rows of a table, kept so that questions about them share their work."""
        kept = self._deviators
        if kept is None or kept.starts is not table.starts or kept.bundles is not table.bundles:
            carriers = range(len(table.carriers))
            kept = Deviators(self.problem, carriers, table.starts, table.bundles)
            self._deviators = kept
        return kept

    def prospects(self, carriers: Ints, bundles: Bundles) -> Prospects:
        starts = np.arange(len(carriers) + 1)
        return Deviators(self.problem, carriers.tolist(), starts, bundles).prospects()

    def deviations(self, table: BundleRows, asks: Floats) -> tuple[Ints, Ints, Prospects]:
        deviators = self.deviators(table)
        won, prices, _ = deviators.awards(asks)
        return won, prices, deviators.prospects()

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        return self.problem.winning_rows(absent)

    def saving(self, absent: Absent = NOBODY) -> int:
        return self.problem.saving(absent)

    def savings_without(self, carriers: Ints) -> Ints:
        return self.problem.savings([frozenset([carrier]) for carrier in carriers.tolist()])


def optimal_saving(bids: Bids, *, time_limit: float | None = None) -> tuple[float, bool]:
    """The largest total saving, and whether it is exact. If not, it is the best that was found."""
    problem = Optimum(bids, SolverSettings(time_limit=time_limit)).problem
    return problem.only_saving() / TICKS, problem.exact


def lp_bound(bids: Bids) -> float:
    """An upper bound on the total saving, from the linear relaxation."""
    packing, _ = packing_of(bids, in_ticks=True)
    return relaxation_bound(packing) / TICKS
