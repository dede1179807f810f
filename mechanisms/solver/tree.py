"""The search tree of one solve."""

from __future__ import annotations

import math

import numpy as np

from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.branching import Branching
from crowdbid.mechanisms.solver.cuts import strengthened
from crowdbid.mechanisms.solver.packing import NOTHING, Solution
from crowdbid.mechanisms.solver.relaxation import NO_ROWS, Expired, Relaxation, Stuck
from crowdbid.mechanisms.solver.sparse import Sparse

DIVE_DEPTH = 16
MOST_NODES = 50_000
OWN_CUT_ROUNDS = 5
FIRST_MARGIN = 0.02
"""How far under the bound the first pass aims, as a share of a chosen column's mean value."""


def first_nodes(lp: Relaxation) -> int:
    """How many nodes of a whole relaxation cost about as much as shrinking and cutting it."""
    return 8 + 500_000 // (len(lp.program.rows.places) + 2000)


def dive(
    lp: Relaxation, members: Sparse, closed: Sparse, shift: int, nodes: int, out: simplex.Results
) -> None:
    """Short compiled searches, with no cuts and no look-ahead. See `simplex.search`."""
    stack = np.empty((min(nodes, DIVE_DEPTH), len(lp.basis.memory) + 1), dtype=np.int64)
    lp.search(simplex.Job(members, closed, stack, shift, nodes, len(lp.row_ids) + 50), out)


class Search:
    """One solve: the best packing so far, and a proven bound."""

    def __init__(self, floor: int, shift: int, branching: Branching, expired: Expired) -> None:
        self.columns, self.value, self.bound = NOTHING, 0, simplex.HUGE
        self._floor, self._shift, self._branching, self._expired = floor, shift, branching, expired
        self._aim, self._nodes = floor, 0

    @property
    def solution(self) -> Solution:
        """The result so far."""
        return Solution(self.columns, self.value, max(self.bound, self.value))

    @property
    def _cutoff(self) -> int:
        return (max(self.value, self._aim) + 1) << self._shift

    def take(self, found: Solution) -> None:
        """Keep what another search of the same problem has found and proven."""
        if found.value > self.value:
            self.columns, self.value = found.columns, found.value
        self.bound = min(self.bound, found.bound)

    def begin(self, root: Relaxation, *, dived: bool = False) -> bool:
        """Solve the relaxation and dive, unless that is done. Returns whether that settles it."""
        solved = root.solve(self._cutoff, self._expired)
        if ended := not solved or (not dived and self._settles(root, first_nodes(root))):
            self.bound = max(self.value, self._floor)
        return ended

    def run(self, root: Relaxation, *, dived: bool = False) -> None:
        """Search in passes, each for packings worth more than an aim that lies lower each time.

        A high aim bans nearly every column by its reduced cost, with no need of a good incumbent.
        """
        if self.begin(root, dived=dived):
            return
        self.bound = top = root.bound >> self._shift
        chosen = root.basis.x[root.basis.columns < root.program.width].sum()
        margin = math.ceil(FIRST_MARGIN * top / max(chosen, 1))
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
        while lp.solve(self._cutoff, self._expired):
            if self._settles(lp, 1):
                break
            lp.tighten(self._cutoff)
            was_cut = before < simplex.HUGE
            if was_cut or np.count_nonzero(lp.basis.upper) < 0.6 * len(lp.column_ids):
                lp = lp.compact()
            stalled = before - lp.bound < 0.05 * (before - self._cutoff)
            if not rounds or stalled or not (stronger := strengthened(lp)):
                return lp
            lp, before, rounds = stronger, lp.bound, rounds - 1
        return None

    def _settles(self, lp: Relaxation, nodes: int) -> bool:
        """Dive for a better packing. Returns whether the program is now known to hold no more."""
        if nodes > 1 and lp.fractional().any():
            lp.expect(5 * nodes)
        numbers, columns = np.array([0, max(self.value, self._aim), 0]), np.empty_like(lp.row_ids)
        values, bounds, relaxed = numbers[:, None]
        found = simplex.Results(columns[None], values, bounds, relaxed, np.empty((1, 0), np.int64))
        dive(lp, NO_ROWS, NO_ROWS, self._shift, nodes, found)
        value, bound, _ = numbers.tolist()
        if value > self.value:
            self.columns, self.value = np.sort(lp.column_ids[columns[columns >= 0]]), value
        return bool(bound <= max(self.value, self._aim))
