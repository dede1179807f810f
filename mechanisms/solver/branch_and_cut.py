"""The fast engine: branch and cut from one relaxation that lives through every solve."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.branching import Branching
from crowdbid.mechanisms.solver.cuts import strengthened
from crowdbid.mechanisms.solver.packing import NOTHING, Packing, Solution
from crowdbid.mechanisms.solver.relaxation import OutOfTime, Relaxation, Stuck
from crowdbid.mechanisms.solver.scip import ScipEngine

MOST_ROWS = 1500
"""The basis's inverse is dense, so larger problems go to SCIP."""
MOST_NODES = 50_000
SHARED_CUT_ROUNDS = 30
OWN_CUT_ROUNDS = 5
FIRST_MARGIN = 0.02
"""How far under the bound the first pass aims, as a share of a winning bid's mean value."""


class BranchAndCut:
    """Solves start from the relaxation of the packing's own values, whose cuts hold for any values.

    The relaxation counts in steps of 2**-shift units, so that rounded duals still prove a bound to
    the unit. Noise, under a quarter of a unit in all, keeps tied bids from stalling the simplex.
    """

    def __init__(self, packing: Packing) -> None:
        self._packing = packing
        bits = packing.simple_bound(packing.values).bit_length()
        self._shift = max(min(54 - bits, 24), min(58 - bits, 6), 0)
        loudest = (1 << self._shift) // (4 * packing.height)
        self._noise = np.random.default_rng(0).integers(0, loudest + 1, len(packing.values))
        self._branching = Branching()
        self._root: Relaxation | None = None
        self._repriced: Relaxation | None = None
        self._rounds_left = SHARED_CUT_ROUNDS

    @staticmethod
    def suits(packing: Packing) -> bool:
        """Whether the problem is small enough."""
        rivalries = np.count_nonzero(np.diff(packing.starts) > 1)
        return bool(packing.orders + rivalries <= MOST_ROWS)

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`. SCIP takes over if the search is stuck."""
        search = _Search(values, floor, self._shift, self._branching, deadline)
        try:
            search.run(self._relaxation(values, deadline))
        except OutOfTime:
            if search.bound == simplex.HUGE:
                search.bound = self._packing.simple_bound(values)
        except Stuck:
            columns, value, bound = ScipEngine(self._packing).solve(values, floor, deadline)
            if value > search.value:
                search.columns, search.value = columns, value
            search.bound = min(search.bound, bound)
        return Solution(search.columns, search.value, max(search.bound, search.value))

    def ceilings(self, values: Ints, bundles: Bundles, deadline: float) -> tuple[Ints, bool]:
        """See `Engine.ceilings`. Closing an order takes its dual off the relaxation's bound."""
        with suppress(OutOfTime, Stuck):
            lp = self._relaxation(values, deadline)
            if lp.solve(0, deadline):
                duals = np.zeros(self._packing.height + 1, dtype=np.int64)
                duals[lp.row_ids] = lp.basis.duals  # Cuts land on the spare last entry.
                return (lp.bound - bundles.sums(duals)) >> self._shift, False
        return np.full(len(bundles), simplex.HUGE), False

    def _relaxation(self, values: Ints, deadline: float) -> Relaxation:
        """A copy of the shared relaxation, with these values and yet to be solved."""
        if self._root is None or self._rounds_left:
            self._root = self._prepared(deadline)
        usable, count = values > 0, len(values)
        # Values far from the packing's own come from the core rule, each near the one before.
        repriced = (usable & (np.abs(values - self._packing.values) > 1)).any()
        lp = (self._repriced if repriced and self._repriced else self._root).copy()
        if repriced:
            self._repriced = lp
            lp.allow(usable.nonzero()[0])
        # A banned column keeps its cost, and the basis its dual feasibility.
        lp.costs = lp.costs.copy()
        np.copyto(lp.costs[:count], (values << self._shift) + self._noise, where=usable)
        lp.basis.upper[:count][~usable] = 0
        return lp

    def _prepared(self, deadline: float) -> Relaxation:
        """The shared relaxation with its cuts. Work that a deadline cuts short is resumed."""
        if self._root is None:
            costs = (self._packing.values << self._shift) + self._noise
            self._root = Relaxation.of(self._packing, costs, max(4.0, 2.0 ** (self._shift - 18)))
        self._root.solve(0, deadline)
        while self._rounds_left and (stronger := _with_cuts(self._root)):
            stronger.solve(0, deadline)
            self._root = stronger.compact()
            self._rounds_left -= 1
        self._rounds_left = 0
        if self._root.age > 200:
            self._root.invert()
        return self._root


def _with_cuts(lp: Relaxation) -> Relaxation | None:
    return strengthened(lp) if lp.fractional().any() else None


class _Search:
    """One solve: the best packing so far, and a proven bound."""

    def __init__(
        self, values: Ints, floor: int, shift: int, branching: Branching, deadline: float
    ) -> None:
        self.columns, self.value, self.bound = NOTHING, 0, simplex.HUGE
        self._values, self._floor, self._shift = values, floor, shift
        self._branching, self._deadline = branching, deadline
        self._aim, self._nodes = floor, 0

    @property
    def _cutoff(self) -> int:
        return (max(self.value, self._aim) + 1) << self._shift

    def run(self, root: Relaxation) -> None:
        """Search in passes, each for packings worth more than an aim that lies lower each time.

        A high aim bans nearly every column by its reduced cost, with no need of a good incumbent.
        """
        if not root.solve(self._cutoff, self._deadline):
            self.bound = self._floor
            return
        self.bound = top = root.bound >> self._shift
        winners = self._round(root)
        margin = math.ceil(FIRST_MARGIN * top / max(winners, 1))
        while self.bound > max(self.value, self._floor):
            self._aim = max(top - margin, self._floor)
            self._explore(root.copy())
            self.bound = max(self.value, self._aim)
            margin *= 2

    def _explore(self, root: Relaxation) -> None:
        stack, rounds = [root], OWN_CUT_ROUNDS
        while stack:
            self._nodes += 1
            if self._nodes > MOST_NODES:
                raise Stuck
            if lp := self._bounded(stack.pop(), rounds):
                stack += self._branching.split(lp, self._cutoff)
            rounds = 0

    def _bounded(self, lp: Relaxation, rounds: int) -> Relaxation | None:
        """The program solved, cut and shrunk, or None if it holds nothing that is sought."""
        before = simplex.HUGE
        while lp.solve(self._cutoff, self._deadline):
            self._round(lp)
            if lp.bound < self._cutoff:
                break
            lp.tighten(self._cutoff)
            was_cut = before < simplex.HUGE
            if was_cut or np.count_nonzero(lp.basis.upper) < 0.6 * len(lp.costs):
                lp = lp.compact()
            stalled = before - lp.bound < 0.05 * (before - self._cutoff)
            if not rounds or stalled or not (stronger := _with_cuts(lp)):
                return lp
            lp, before, rounds = stronger, lp.bound, rounds - 1
        return None

    def _round(self, lp: Relaxation) -> int:
        """Take the bids above one half as the incumbent, if they beat it. Returns their number."""
        chosen = lp.basis.columns[lp.basis.x > 0.501]
        chosen = chosen[lp.column_ids[chosen] >= 0]
        columns = lp.column_ids[chosen]
        value = int(self._values[columns].sum())
        if value > self.value:
            if not lp.admits(chosen):
                raise Stuck
            self.columns, self.value = np.sort(columns), value
        return len(columns)
