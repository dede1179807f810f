"""The fast engine: branch and cut from one relaxation that lives through every solve.

The relaxation of the packing's own values is solved and cut once. Its cuts hold for any values,
and its basis is near the optimum of each later solve, which starts from a copy.

Its costs are `(values << shift) + noise`. They are finer than the values so that duals, rounded to
whole numbers, still prove a bound to the unit. The noise keeps tied columns from stalling the
simplex. It is under a quarter of a unit in any packing, so it cannot change which is best.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.effort import steps
from crowdbid.mechanisms.solver.branching import Branching
from crowdbid.mechanisms.solver.cuts import strengthened
from crowdbid.mechanisms.solver.packing import (
    NO_FLOOR,
    Engine,
    Packing,
    Solution,
    Solutions,
)
from crowdbid.mechanisms.solver.program import DiveResults
from crowdbid.mechanisms.solver.relaxation import Expired, OutOfTime, Relaxation, Stuck
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sifting import sift
from crowdbid.mechanisms.solver.simplex import HUGE
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.threads import share
from crowdbid.mechanisms.solver.tree import TreeSearch, dive, first_nodes

SHARED_CUT_ROUNDS = 30
ROWS_PER_CUT_BUDGET = 1000
"""The shared relaxation gets SHARED_CUT_ROUNDS, and as many again for each so many rows."""
PIVOTS_PER_DIVE = 10
"""What to expect of a batch, in deciding whether to invert first."""
ENTRIES_PER_CALL = 5_000_000
"""Dives in one call of the kernel times the matrix's entries. Ctrl-C cannot reach into a call."""


# A packing's cost should fit into COST_BITS, about what a float resolves. To keep SHIFT_WANTED, it
# may grow to MOST_COST_BITS, which leaves the sums of duals some room under HUGE.
COST_BITS, MOST_COST_BITS = 54, 58
SHIFT_WANTED, MOST_SHIFT = 6, 24
# A reduced cost may be wrong by 2**-TOLERANCE_BITS of a unit, and always by what rounding a few
# duals causes.
TOLERANCE_BITS = 18
LEAST_TOLERANCE = 4.0


def _shift_for(bound: int) -> int:
    """How many bits finer than the values the costs are, if no packing is worth over `bound`."""
    bits = bound.bit_length()
    comfortable = min(COST_BITS - bits, MOST_SHIFT)
    stretched = min(MOST_COST_BITS - bits, SHIFT_WANTED)
    return max(comfortable, stretched, 0)


def _within(seconds: float) -> Expired:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


class BranchAndCut(Engine):
    """Dives first, then a search with cuts, and SCIP only if that is stuck."""

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        self._simple_bound = packing.simple_bound(packing.values)
        self._shift = _shift_for(self._simple_bound)
        # A packing has fewer columns than there are rows. The seed is fixed, so solves repeat.
        most_noise = (1 << self._shift) // (4 * packing.height)
        self._noise = np.random.default_rng(0).integers(0, most_noise + 1, len(packing.values))
        self._branching, self._scip = Branching(), ScipEngine(packing)
        self._root: Relaxation | None = None
        self._repriced: Relaxation | None = None
        self._cut_rounds_left = SHARED_CUT_ROUNDS * (1 + packing.height // ROWS_PER_CUT_BUDGET)
        self._cuts_done = False

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`. SCIP takes over if the search is stuck."""
        expired = _within(deadline - time.monotonic())
        search = TreeSearch(floor, self._shift, self._branching, expired)
        try:
            search.run(self._relaxation(values, expired))
        except OutOfTime:
            if search.bound == HUGE:
                search.bound = self._packing.simple_bound(values)
        except Stuck:
            search.take(self._scip.solve(values, floor, deadline))
        return search.solution

    def solve_once(self, deadline: float) -> Solution:
        """See `Engine.solve_once`. If a dive settles it, no shared cuts are made."""
        expired = _within(deadline - time.monotonic())
        search = TreeSearch(NO_FLOOR, self._shift, self._branching, expired)
        with suppress(OutOfTime, Stuck):
            if search.begin(self._shared(expired)):
                return search.solution
        return super().solve_once(deadline)

    def without(self, closed: Sparse, floors: Ints, seconds: float) -> Solutions:
        """See `Engine.without`. A dive settles most lines, and the rest get a full search each."""
        try:
            root = self._prepared(_within(seconds))
        except (OutOfTime, Stuck):
            return super().without(closed, floors, seconds)
        # The batch learns in a copy, so that its threads' timing cannot sway a later solve.
        memory = self._branching.copy()
        abandoned = Event()
        stuck: list[int] = []

        def finish(line: int) -> None:
            late, floor = _within(seconds), int(floors[line])
            search = TreeSearch(floor, self._shift, memory, lambda: late() or abandoned.is_set())
            search.take(found.get(line))
            lp = root.copy()
            lp.ban(self._packing.members.take(closed.line(line)).places)
            try:
                with suppress(OutOfTime):
                    search.run(lp, dived=True)
                found.put(line, search.solution)
                advance()
            except Stuck:
                stuck.append(line)

        with steps("Solving", len(floors)) as advance:
            dived = self._dives(root, closed, floors, first_nodes(root), advance)
            found = Solutions(dived.columns, dived.values, dived.bounds)
            share(finish, found.unproven(floors).tolist(), abandoned)
            # Ctrl-C reaches SCIP only in the caller's thread.
            for line in stuck:
                values, floor = self._packing.values_without(closed.line(line)), int(floors[line])
                found.put(line, self._scip.solve(values, floor, time.monotonic() + seconds))
                advance()
        return found

    def upper_bounds(self, closed: Sparse, lines: Ints, bundles: Bundles, seconds: float) -> Ints:
        """See `Engine.upper_bounds`. Closing a row takes its dual off the relaxation's bound."""
        try:
            root = self._prepared(_within(seconds))
        except (OutOfTime, Stuck):
            return super().upper_bounds(closed, lines, bundles, seconds)
        floors = np.full(len(closed.starts) - 1, NO_FLOOR)
        found = self._dives(root, closed, floors, nodes=1, done=lambda: None)
        # Each line's duals, by the packing's rows.
        duals = np.zeros((len(floors), self._packing.height), dtype=np.int64)
        duals[:, root.row_ids[: root.program.height]] = found.duals
        item_duals = duals[lines.repeat(bundles.sizes), bundles.items]
        left = found.relaxed[lines] - np.add.reduceat(item_duals, bundles.offsets[:-1])
        return np.asarray(np.minimum(left >> self._shift, self._simple_bound))

    def _dives(
        self, root: Relaxation, closed: Sparse, floors: Ints, nodes: int, done: Callable[[], None]
    ) -> DiveResults:
        """A short search for each line. One of a single node is for the duals."""
        count = len(floors)
        per_call = 1 + ENTRIES_PER_CALL // len(root.program.rows.places)
        with suppress(Stuck):
            root.expect(PIVOTS_PER_DIVE * count)
        blank = Solutions.blank(self._packing, count)
        found = DiveResults(
            columns=blank.columns,
            values=blank.values,
            bounds=floors.copy(),
            relaxed=np.full(count, HUGE),
            duals=np.zeros((count, root.program.height if nodes == 1 else 0), dtype=np.int64),
        )
        members = self._packing.members

        def work(begin: int) -> None:
            own = slice(begin, begin + per_call)
            part = DiveResults._make(array[own] for array in found)
            lines = closed._replace(starts=closed.starts[begin:])
            dive(root.copy(), members, lines, self._shift, nodes, part)
            settled = part.bounds <= np.maximum(part.values, floors[own])
            for _ in range(np.count_nonzero(settled)):
                done()

        share(work, range(0, count, per_call))
        np.minimum(found.bounds, self._simple_bound, out=found.bounds)
        return found

    def _relaxation(self, values: Ints, expired: Expired) -> Relaxation:
        """A copy of the nearest relaxation so far, with these values and yet to be solved."""
        root, usable = self._prepared(expired), values > 0
        costs = (values << self._shift) + self._noise

        def changes(lp: Relaxation) -> int:
            """How many usable columns' costs differ there by more than a unit."""
            far = np.abs(costs - lp.program.costs[: len(costs)]) > 1 << self._shift
            return int(np.count_nonzero(usable & far))

        # Values far from the packing's own tend to come in a series, each near the one before.
        from_root, last = changes(root), self._repriced
        nearest = last if last and changes(last) < from_root else root
        lp = nearest.copy()
        if from_root:
            self._repriced = lp
        lp.reprice(costs, usable)
        return lp

    def _shared(self, expired: Expired) -> Relaxation:
        """The shared relaxation, with whatever cuts it has so far."""
        if self._root is None:
            costs = (self._packing.values << self._shift) + self._noise
            tolerance = max(LEAST_TOLERANCE, 2.0 ** (self._shift - TOLERANCE_BITS))
            self._root = Relaxation.of(self._packing, costs, tolerance)
            sift(self._root, self._packing, expired)
        return self._root

    def _prepared(self, expired: Expired) -> Relaxation:
        """The shared relaxation with its cuts. Work that a deadline cuts short is resumed."""
        self._root = self._shared(expired)
        if expired():
            raise OutOfTime
        if self._cuts_done:
            return self._root
        self._root.solve(0, expired)
        while self._cut_rounds_left and (stronger := strengthened(self._root)):
            stronger.solve(0, expired)
            self._root = stronger.compact()
            self._cut_rounds_left -= 1
        self._cuts_done = True
        return self._root
