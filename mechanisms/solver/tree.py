"""The search tree of one solve.

*Values* are in the packing's units. The relaxation's *costs* are 2**shift times finer. Values are
whole, so a node can be dropped once its bound is under the *cutoff*: the cost of a packing that is
worth one unit more than the best so far.
"""

from __future__ import annotations

import math

import numpy as np

from crowdbid.mechanisms.solver.branching import Branching
from crowdbid.mechanisms.solver.cuts import strengthened
from crowdbid.mechanisms.solver.packing import NOTHING, Solution
from crowdbid.mechanisms.solver.program import DiveResults, Dives
from crowdbid.mechanisms.solver.relaxation import NO_ROWS, Expired, Relaxation, Stuck
from crowdbid.mechanisms.solver.simplex import HUGE
from crowdbid.mechanisms.solver.sparse import Sparse

# These trade one kind of work against another. None affects the optimum.
DIVE_DEPTH = 16
"""How many bases a dive can save to come back to."""
SPARE_PIVOTS = 50
"""A dive gives up at a node that takes so many more pivots than the program has rows."""
PIVOTS_PER_NODE = 5
"""What to expect of a dive, in deciding whether to invert first."""
FEWEST_NODES = 8
DIVE_WORK = 500_000
NODE_OVERHEAD = 2000
"""A first dive may do about DIVE_WORK. A node counts as the matrix's entries and this overhead."""
MOST_NODES = 50_000
"""A search that needs more is left to SCIP."""
OWN_CUT_ROUNDS = 5
"""Rounds of cuts at the root of each pass."""
LEAST_PROGRESS = 0.05
"""Cutting ends after a round that closes less than this share of the way to the cutoff."""
COMPACT_UNDER = 0.6
"""A program is rebuilt without its banned variables once less than this share is left."""
FIRST_MARGIN = 0.02
"""How far under the bound the first pass aims, as a share of a chosen column's mean value."""


def first_nodes(lp: Relaxation) -> int:
    """How many nodes of a whole relaxation cost about as much as shrinking and cutting it."""
    return FEWEST_NODES + DIVE_WORK // (len(lp.program.rows.places) + NODE_OVERHEAD)


def dive(
    lp: Relaxation, members: Sparse, closed: Sparse, shift: int, nodes: int, out: DiveResults
) -> None:
    """Short compiled searches, with no cuts and no look-ahead. See `Dives` and `simplex.search`."""
    stack = np.empty((min(nodes, DIVE_DEPTH), len(lp.basis.memory) + 1), dtype=np.int64)
    lp.search(Dives(members, closed, stack, shift, nodes, len(lp.row_ids) + SPARE_PIVOTS), out)


class TreeSearch:
    """One solve: the best packing so far, and a proven bound on any packing's value."""

    def __init__(self, floor: int, shift: int, branching: Branching, expired: Expired) -> None:
        self.columns, self.value, self.bound = NOTHING, 0, HUGE
        self._floor, self._shift = floor, shift
        self._branching, self._expired = branching, expired
        self._aim = floor
        self._nodes = 0

    @property
    def solution(self) -> Solution:
        """The result so far."""
        return Solution(self.columns, self.value, max(self.bound, self.value))

    @property
    def _to_beat(self) -> int:
        return max(self.value, self._aim)

    @property
    def _cutoff(self) -> int:
        return (self._to_beat + 1) << self._shift

    def take(self, found: Solution) -> None:
        """Keep what another search of the same problem has found and proven."""
        if found.value > self.value:
            self.columns, self.value = found.columns, found.value
        self.bound = min(self.bound, found.bound)

    def begin(self, root: Relaxation, *, dived: bool = False) -> bool:
        """Solve the relaxation and dive, unless that is done. Returns whether that settles it."""
        settled = not root.solve(self._cutoff, self._expired)
        if not settled and not dived:
            settled = self._settles(root, first_nodes(root))
        if settled:
            self.bound = max(self.value, self._floor)
        return settled

    def run(self, root: Relaxation, *, dived: bool = False) -> None:
        """Search in passes, each for packings worth more than an aim that lies lower each time.

        A high aim bans nearly every column by its reduced cost, with no need of a good incumbent.
        A pass either finds the optimum, or proves that its aim is a bound.
        """
        if self.begin(root, dived=dived):
            return
        self.bound = relaxed = root.bound >> self._shift
        columns_chosen = root.basis.x[root.basis.columns < root.program.width].sum()
        margin = math.ceil(FIRST_MARGIN * relaxed / max(columns_chosen, 1))
        while self.bound > max(self.value, self._floor):
            self._aim = max(relaxed - margin, self._floor)
            self._explore(root.copy())
            self.bound = self._to_beat
            margin *= 2

    def _explore(self, root: Relaxation) -> None:
        """One pass, depth first. Only its root is cut."""
        stack, cut_rounds = [root], OWN_CUT_ROUNDS
        while stack:
            self._nodes += 1
            if self._nodes > MOST_NODES:
                raise Stuck
            if lp := self._bounded(stack.pop(), cut_rounds):
                stack += self._branching.split(lp, self._cutoff)
            cut_rounds = 0

    def _bounded(self, lp: Relaxation, cut_rounds: int) -> Relaxation | None:
        """The program solved, cut and shrunk, or None if it holds nothing that is sought."""
        bound_before_cuts = HUGE
        while lp.solve(self._cutoff, self._expired):
            if self._settles(lp, nodes=1):
                break
            lp.tighten(self._cutoff)
            was_cut = bound_before_cuts < HUGE
            if was_cut or np.count_nonzero(lp.basis.upper) < COMPACT_UNDER * len(lp.column_ids):
                lp = lp.compact()
            progress, way = bound_before_cuts - lp.bound, bound_before_cuts - self._cutoff
            if not cut_rounds or progress < LEAST_PROGRESS * way:
                return lp
            stronger = strengthened(lp)
            if stronger is None:
                return lp
            bound_before_cuts, lp = lp.bound, stronger
            cut_rounds -= 1
        return None

    def _settles(self, lp: Relaxation, nodes: int) -> bool:
        """Dive for a better packing. Returns whether the program is then known to hold no more."""
        if nodes > 1 and lp.fractional().any():
            lp.expect(PIVOTS_PER_NODE * nodes)
        found = DiveResults(
            columns=np.empty((1, len(lp.row_ids)), np.int64),
            values=np.zeros(1, np.int64),
            bounds=np.array([self._to_beat]),
            relaxed=np.zeros(1, np.int64),
            duals=np.empty((1, 0), np.int64),
        )
        dive(lp, NO_ROWS, NO_ROWS, self._shift, nodes, found)
        if (value := found.values.item()) > self.value:
            variables = found.columns[found.columns >= 0]
            self.columns, self.value = np.sort(lp.column_ids[variables]), value
        return bool(found.bounds.item() <= self._to_beat)
