"""The linear relaxation of a packing problem at one node of a search."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, Mask, offsets_of
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.factors import eliminations, factorised, with_room
from crowdbid.mechanisms.solver.packing import NOTHING, Packing
from crowdbid.mechanisms.solver.simplex import (
    BOUND,
    FACTORS,
    Basis,
    Factors,
    Job,
    Program,
    Results,
    Scratch,
)
from crowdbid.mechanisms.solver.sparse import Indices, Sparse

PIVOTS_PER_INVERSION = 80
NO_ROWS = Sparse.of(np.zeros(2, dtype=np.int64), NOTHING)
"""One empty line."""
_NO_LINES = np.zeros((0, 0), dtype=np.int64)
Expired = Callable[[], bool]
"""Says whether a solve must stop."""


class OutOfTime(Exception):
    """The deadline has passed."""


class Stuck(Exception):
    """The search has met numerical trouble, or has spent its budget."""


def _basis(program: Program, memory: Ints | None = None) -> Basis:
    """Views of some memory, which by default is new."""
    height, width = len(program.limits), len(program.costs)
    middle, end = 2 + 2 * height, 2 + 4 * height + width
    if memory is None:
        memory = np.zeros(end + (width + 1) // 2, dtype=np.int64)
    floats, shorts = memory[middle:end].view(np.float64), memory[end:].view(np.int16)
    whole = memory[:2], memory[2 : 2 + height], memory[2 + height : middle]
    real = floats[:height], floats[height : 2 * height], floats[2 * height :]
    return Basis(memory, *whole, *real, shorts[:width], shorts[width : 2 * width])


@dataclass(eq=False, slots=True)
class Relaxation:
    """A linear program with its basis. The program is never changed in place.

    `column_ids` and `row_ids` refer to the packing, with -1 for a slack and for a cut. A
    variable's upper bound is 0 if it is banned, and otherwise too large to bind. `fresh` is the
    number of factors after the last inversion.
    """

    program: Program
    row_ids: Ints
    column_ids: Ints
    basis: Basis
    factors: Factors
    fresh: int

    @classmethod
    def of(cls, packing: Packing, costs: Ints, tolerance: float) -> Relaxation:
        """The whole problem, starting from each group's best column."""
        width, uses = len(costs), np.bincount(packing.rows, minlength=packing.height)
        uses[packing.items :] -= 1  # A group of one column needs no row.
        row_ids, real = (uses > 0).nonzero()[0], (uses > 0)[packing.rows]
        height, ones = len(row_ids), np.ones(len(row_ids), dtype=np.int64)
        starts = offsets_of(real.astype(np.int64))[packing.offsets]
        places = (uses > 0).cumsum()[packing.rows[real]] - 1
        slacks = np.arange(height)
        columns = Sparse.of(
            np.concatenate([starts, starts[-1] + slacks + 1]), np.concatenate([places, slacks])
        )
        all_costs = np.concatenate([costs, 0 * ones])
        program = Program(
            columns.transposed(height), columns, ones, all_costs, width, height, tolerance
        )
        groups = (row_ids >= packing.items).nonzero()[0]
        most = np.zeros(packing.height - packing.items, dtype=np.int64)
        np.maximum.at(most, packing.owners, costs)
        tops = (costs == most[packing.owners]).nonzero()[0]
        best = tops[tops.searchsorted(packing.starts[row_ids[groups] - packing.items])]
        # No two of these columns share their group's row, so they need no elimination.
        first = columns.take(best)
        lines = np.arange(len(best)).repeat(first.sizes)
        factors = eliminations(groups, first.places, (first.places == groups[lines]) - 1.0, lines)
        basis, count = _basis(program), len(factors.pivots)
        basis.columns[:] = width + slacks
        basis.columns[groups] = best
        basis.status[:], basis.norms[:] = (count, simplex.HUGE), 1.0
        basis.upper[:], basis.moves[:] = 2, 1
        basis.moves[basis.columns] = 0
        column_ids = np.concatenate([np.arange(width), -ones])
        return cls(program, row_ids, column_ids, basis, with_room(factors, count, height), count)

    @property
    def bound(self) -> int:
        """A proven limit on the cost of any packing of the columns that are left."""
        return int(self.basis.status[BOUND])

    @property
    def age(self) -> int:
        """The number of pivots since the last inversion."""
        return int(self.basis.status[FACTORS]) - self.fresh

    def copy(self) -> Relaxation:
        """The same program, with a basis of its own."""
        basis = _basis(self.program, self.basis.memory.copy())
        factors = with_room(self.factors, int(basis.status[FACTORS]), len(self.row_ids))
        return Relaxation(self.program, self.row_ids, self.column_ids, basis, factors, self.fresh)

    def search(self, job: Job, out: Results) -> int:
        """See `simplex.search`."""
        short, width = np.empty((3, len(self.row_ids))), len(self.column_ids)
        long = np.zeros(width), np.empty(width, np.int64), np.empty(width + 1, np.uint32)
        touched = np.zeros((width >> simplex.BLOCK_BITS) + 1, np.uint8)
        scratch = Scratch(short[0], short[1], short[2], *long, touched)
        return simplex.search(self.program, self.factors, self.basis, scratch, job, out)

    def pivot(self, cutoff: int, budget: int) -> int:
        """Up to so many pivots, until the bound is under `cutoff`. Returns how they ended."""
        floor = np.array([cutoff - 1])
        out = Results(_NO_LINES, floor, floor, floor, _NO_LINES)
        return self.search(Job(NO_ROWS, NO_ROWS, _NO_LINES, 0, 1, budget), out)

    def members(self, row: int) -> Mask:
        """Which variables, the slack included, have an entry in this row."""
        found = np.zeros(len(self.column_ids), dtype=np.bool_)
        found[self.program.rows.line(row)] = True
        return found

    def fractional(self) -> Mask:
        """Which basic variables are columns of the packing that are chosen in part."""
        x = self.basis.x
        return (x > 1e-6) & (x < 1 - 1e-6) & (self.basis.columns < self.program.width)

    def solution(self) -> Floats:
        """The value of each variable in a solved program."""
        x = np.zeros(len(self.column_ids))
        x[self.basis.columns] = self.basis.x
        return x

    def ban(self, variables: Mask | Indices) -> None:
        """Hold these variables at 0."""
        self.basis.upper[variables] = self.basis.moves[variables] = 0

    def reprice(self, costs: Ints, usable: Mask) -> None:
        """Give the usable columns these costs, and ban the others.

        A banned column keeps its cost, and the basis its dual feasibility.
        """
        basis, width = self.basis, self.program.width
        self.program = self.program._replace(costs=self.program.costs.copy())
        np.copyto(self.program.costs[:width], costs, where=usable)
        basis.upper[:width], basis.moves[:width] = 2 * usable, usable
        basis.moves[basis.columns], basis.status[BOUND] = 0, simplex.HUGE

    def solve(self, cutoff: int, expired: Expired) -> bool:
        """Optimise. Returns False as soon as it is proven that no solution reaches `cutoff`."""
        # Each call of a kernel is kept short, because Ctrl-C cannot reach into one.
        for _ in range(50 + 50 * len(self.row_ids) // PIVOTS_PER_INVERSION):
            if expired():
                raise OutOfTime
            if self.age >= PIVOTS_PER_INVERSION:
                self.invert()
            self.basis.status[BOUND] = simplex.HUGE
            status = self.pivot(cutoff, PIVOTS_PER_INVERSION)
            if status not in (simplex.UNFINISHED, simplex.UNSTABLE):
                return status == simplex.FEASIBLE
            self.invert()
        raise Stuck

    def invert(self) -> None:
        """Factorise the basis afresh, which sheds the pivots' factors and rounding errors."""
        basis, columns = self.basis, self.program.columns
        sizes = columns.starts[basis.columns + 1] - columns.starts[basis.columns]
        order = sizes.argsort(kind="stable")
        try:
            factors, positions = factorised(columns.take(basis.columns[order]))
        except RuntimeError:
            raise Stuck from None
        for array in (basis.columns, basis.x, basis.norms):
            array[positions] = array[order]
        self.fresh = len(factors.pivots)
        self.factors = with_room(factors, self.fresh, len(positions))
        basis.status[FACTORS] = self.fresh

    def expect(self, pivots: int) -> None:
        """Invert, if so many pivots would save more by it than it costs."""
        starts = self.factors.starts
        fresh, grown = int(starts[self.fresh]), int(starts[self.basis.status[FACTORS]])
        if pivots * (grown - fresh) > 100_000 + 50 * fresh:
            self.invert()

    def tighten(self, cutoff: int) -> None:
        """Ban each variable whose reduced cost alone takes a solved program under `cutoff`."""
        # The factor covers the rounding of whole numbers to floats.
        self.ban(self.basis.reduced < (cutoff - self.bound) * (1 + 1e-15))

    def compact(self) -> Relaxation:
        """A smaller copy, without banned variables, slack cuts and empty rows."""
        basic, upper, columns = self.basis.columns, self.basis.upper, self.program.columns
        kept = upper > 0
        kept[basic] = True
        # For a basic slack, this is its row.
        row_of = columns.places[columns.starts[basic]]
        rows = columns.take(kept.nonzero()[0]).transposed(len(basic))
        idle = (basic >= self.program.width) & (upper[basic] > 0)
        idle &= (self.row_ids[row_of] < 0) | (rows.sizes[row_of] == 1)
        live = np.delete(np.arange(len(basic)), row_of[idle])
        rows, at = rows.take(live), kept.nonzero()[0]
        kept[basic[idle]] = False
        places = (kept[at].cumsum() - 1).astype(np.uint32)[rows.places]
        return self._part(rows._replace(places=places), live, kept.nonzero()[0], ~idle)

    def narrowed(self, variables: Ints) -> Relaxation:
        """A copy with only these ascending variables, among which the basic ones must be."""
        height = len(self.row_ids)
        rows = self.program.columns.take(variables).transposed(height)
        return self._part(rows, np.arange(height), variables, np.ones(height, dtype=np.bool_))

    def adopt(self, narrow: Relaxation, variables: Ints) -> None:
        """Take over the basis of a copy that was `narrowed` to these variables, and price all."""
        basis, self.factors, self.fresh = self.basis, narrow.factors, narrow.fresh
        basis.columns[:], basis.norms[:] = variables[narrow.basis.columns], narrow.basis.norms
        basis.moves[variables] = narrow.basis.moves
        basis.status[:] = narrow.basis.status[FACTORS], simplex.HUGE
        self.pivot(0, 0)

    def with_cuts(self, cuts: Sparse, limits: Ints) -> Relaxation:
        """A copy that also has the rows `cuts @ x <= limits`, whose slacks join the basis."""
        program, count, ends = self.program, len(limits), cuts.starts[1:].astype(np.int64)
        slacks, zeros = len(program.costs) + np.arange(count), np.zeros(count, dtype=np.int64)
        places, entries = np.insert(cuts.places, ends, slacks), np.insert(cuts.entries, ends, 1)
        rows = program.rows.appended(Sparse.of(cuts.starts + np.arange(count + 1), places, entries))
        old = program.limits, program.costs, self.row_ids, self.column_ids, *self.basis[2:]
        for_program = limits, zeros, zeros - 1, zeros - 1
        for_basis = slacks, zeros, zeros, zeros + 1, zeros, limits + 1, zeros
        pairs: Iterable[Any] = zip(old, for_program + for_basis, strict=True)
        return self._changed(rows, *map(np.concatenate, pairs))

    def _part(self, rows: Sparse, live: Ints, kept: Ints, positions: Mask) -> Relaxation:
        """The program of the live rows and the kept variables, with these of the basic ones."""
        old, program = self.basis, self.program
        return self._changed(
            rows,
            *(program.limits[live], program.costs[kept], self.row_ids[live], self.column_ids[kept]),
            *(kept.searchsorted(old.columns[positions]), old.duals[live]),
            *(old.x[positions], old.norms[positions]),
            *(old.reduced[kept], old.upper[kept], old.moves[kept]),
        )

    def _changed(self, rows: Sparse, *arrays: NDArray[Any]) -> Relaxation:
        """Another program. Its arrays are followed by those of its basis, from `columns` on."""
        limits, costs, row_ids, column_ids, *of_basis = arrays
        sizes = int(np.count_nonzero(column_ids >= 0)), int(np.count_nonzero(row_ids >= 0))
        columns = rows.transposed(len(costs))
        program = Program(rows, columns, limits, costs, *sizes, self.program.tolerance)
        basis = _basis(program)
        views: Iterable[Any] = basis[1:]
        for view, array in zip(views, [self.basis.status, *of_basis], strict=True):
            view[:] = array
        changed = Relaxation(program, row_ids, column_ids, basis, self.factors, 0)
        changed.invert()
        return changed
