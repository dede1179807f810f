"""The fast engine: branch and cut from one relaxation that lives through every solve."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.effort import steps
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.branching import Branching
from crowdbid.mechanisms.solver.cuts import strengthened
from crowdbid.mechanisms.solver.packing import Engine, Packing, Solution, Solutions, UpperBounds
from crowdbid.mechanisms.solver.relaxation import Expired, OutOfTime, Relaxation, Stuck
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sifting import sift
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.threads import share
from crowdbid.mechanisms.solver.tree import Search, dive, first_nodes

SHARED_CUT_ROUNDS = 30
ENTRIES_PER_CALL = 5_000_000
"""Dives in one call of the kernel times the matrix's entries. Ctrl-C cannot reach into a call."""


def _within(seconds: float) -> Expired:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


class BranchAndCut(Engine):
    """Solves start from the relaxation of the packing's own values, whose cuts hold for any values.

    The relaxation counts in steps of 2**-shift units, so that rounded duals still prove a bound to
    the unit. Noise, under a quarter of a unit in all, keeps tied columns from stalling the simplex.
    """

    def __init__(self, packing: Packing) -> None:
        super().__init__(packing)
        self._simple_bound = packing.simple_bound(packing.values)
        bits = self._simple_bound.bit_length()
        self._shift = max(min(54 - bits, 24), min(58 - bits, 6), 0)
        loudest = (1 << self._shift) // (4 * packing.height)
        self._noise = np.random.default_rng(0).integers(0, loudest + 1, len(packing.values))
        self._branching, self._scip = Branching(), ScipEngine(packing)
        self._root: Relaxation | None = None
        self._repriced: Relaxation | None = None
        self._rounds_left = SHARED_CUT_ROUNDS * (1 + packing.height // 1000)

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`. SCIP takes over if the search is stuck."""
        expired = _within(deadline - time.monotonic())
        search = Search(floor, self._shift, self._branching, expired)
        try:
            search.run(self._relaxation(values, expired))
        except OutOfTime:
            if search.bound == simplex.HUGE:
                search.bound = self._packing.simple_bound(values)
        except Stuck:
            search.take(self._scip.solve(values, floor, deadline))
        return search.solution

    def solve_once(self, deadline: float) -> Solution:
        """See `Engine.solve_once`. If a dive settles it, no shared cuts are made."""
        expired = _within(deadline - time.monotonic())
        search = Search(-1, self._shift, self._branching, expired)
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
        memory, abandoned, stuck = self._branching.copy(), Event(), list[int]()

        def finish(line: int) -> None:
            late, floor = _within(seconds), int(floors[line])
            search = Search(floor, self._shift, memory, lambda: late() or abandoned.is_set())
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
            found = Solutions(*self._dives(root, closed, floors, first_nodes(root), advance)[:3])
            share(finish, found.unproven(floors).tolist(), abandoned)
            # Ctrl-C reaches SCIP only in the caller's thread.
            for line in stuck:
                values, floor = self._packing.values_without(closed.line(line)), int(floors[line])
                found.put(line, self._scip.solve(values, floor, time.monotonic() + seconds))
                advance()
        return found

    def upper_bounds(
        self, closed: Sparse, lines: Ints, bundles: Bundles, seconds: float
    ) -> UpperBounds:
        """See `Engine.upper_bounds`. Closing a row takes its dual off the relaxation's bound."""
        try:
            root = self._prepared(_within(seconds))
        except (OutOfTime, Stuck):
            return super().upper_bounds(closed, lines, bundles, seconds)
        found = self._dives(root, closed, np.full(len(closed.starts) - 1, -1), 1, lambda: None)
        duals = np.zeros((len(found.duals), self._packing.height), dtype=np.int64)
        duals[:, root.row_ids[: root.program.height]] = found.duals
        cells = duals[lines.repeat(bundles.sizes), bundles.items]
        left = found.relaxed[lines] - np.add.reduceat(cells, bundles.offsets[:-1])
        return UpperBounds(np.minimum(left >> self._shift, self._simple_bound), exact=False)

    def _dives(
        self, root: Relaxation, closed: Sparse, floors: Ints, nodes: int, done: Callable[[], None]
    ) -> simplex.Results:
        """A short search for each line. One of a single node is for the duals."""
        count, step = len(floors), 1 + ENTRIES_PER_CALL // len(root.program.rows.places)
        with suppress(Stuck):
            root.expect(10 * count)
        duals = np.zeros((count, root.program.height if nodes == 1 else 0), dtype=np.int64)
        blank = Solutions.blank(self._packing, count)
        found = simplex.Results(*blank[:2], floors.copy(), np.full(count, simplex.HUGE), duals)
        members = self._packing.members

        def work(begin: int) -> None:
            part = simplex.Results(*(array[begin : begin + step] for array in found))
            lines = closed._replace(starts=closed.starts[begin:])
            dive(root.copy(), members, lines, self._shift, nodes, part)
            settled = part.bounds <= np.maximum(part.values, floors[begin : begin + step])
            for _ in range(np.count_nonzero(settled)):
                done()

        share(work, range(0, count, step))
        np.minimum(found.bounds, self._simple_bound, out=found.bounds)
        return found

    def _relaxation(self, values: Ints, expired: Expired) -> Relaxation:
        """A copy of the nearest relaxation so far, with these values and yet to be solved."""
        root, usable = self._prepared(expired), values > 0
        costs = (values << self._shift) + self._noise

        def changes(lp: Relaxation) -> int:
            far = np.abs(costs - lp.program.costs[: len(costs)]) > 1 << self._shift
            return int(np.count_nonzero(usable & far))

        # Values far from the packing's own tend to come in a series, each near the one before.
        repriced, last = changes(root), self._repriced
        lp = (last if last and changes(last) < repriced else root).copy()
        if repriced:
            self._repriced = lp
        lp.reprice(costs, usable)
        return lp

    def _shared(self, expired: Expired) -> Relaxation:
        """The shared relaxation, with whatever cuts it has so far."""
        if self._root is None:
            costs = (self._packing.values << self._shift) + self._noise
            self._root = Relaxation.of(self._packing, costs, max(4.0, 2.0 ** (self._shift - 18)))
            sift(self._root, self._packing, expired)
        return self._root

    def _prepared(self, expired: Expired) -> Relaxation:
        """The shared relaxation with its cuts. Work that a deadline cuts short is resumed."""
        self._root = self._shared(expired)
        if expired():
            raise OutOfTime
        if self._rounds_left < 0:
            return self._root
        self._root.solve(0, expired)
        while self._rounds_left and (stronger := strengthened(self._root)):
            stronger.solve(0, expired)
            self._root = stronger.compact()
            self._rounds_left -= 1
        self._rounds_left = -1
        return self._root
