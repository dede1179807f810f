"""The linear relaxation of a packing problem at one node of a search.

A *column* is a column of the packing, and a *variable* is a column or a slack. A node is made from
its parent by *banning* variables, which holds them at 0. `program.py` has the arrays' shapes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, Mask, offsets_of
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.factors import eliminations, factorised, with_room
from crowdbid.mechanisms.solver.packing import NOTHING, Packing
from crowdbid.mechanisms.solver.program import Basis, DiveResults, Dives, Factors, Program, Scratch
from crowdbid.mechanisms.solver.simplex import BOUND, FACTORS, HUGE, POSITIVE
from crowdbid.mechanisms.solver.sparse import Indices, Sparse

PIVOTS_PER_INVERSION = 80
"""Each pivot adds a factor, which slows later pivots and adds to their error."""
MOST_PIVOTS_PER_ROW = 50
SPARE_INVERSIONS = 50
"""A solve that takes more than these two allow is taken to be cycling."""
INVERSION_OVERHEAD = 100_000
INVERSION_WORK_PER_ENTRY = 50
"""What an inversion costs, counted in the entries of factors that pivots could read instead."""
FREE = 2
"""The upper bound of a variable that is not banned. Its rows hold it to 1, so this cannot bind."""

NO_ROWS = Sparse.of(np.zeros(2, dtype=np.int64), NOTHING)
"""One empty line."""
_NO_LINES = np.zeros((0, 0), dtype=np.int64)
Expired = Callable[[], bool]
"""Says whether a solve must stop."""


class OutOfTime(Exception):
    """The deadline has passed."""


class Stuck(Exception):
    """The search has met numerical trouble, or has spent its budget."""


# A changed program keeps or extends these three groups of arrays, each along its own axis.
class _PerRow(NamedTuple):
    limits: Ints
    ids: Ints
    duals: Ints


class _PerVariable(NamedTuple):
    costs: Ints
    ids: Ints
    reduced: Floats
    upper: NDArray[np.int16]
    moves: NDArray[np.int16]


class _PerBasic(NamedTuple):
    columns: Ints
    x: Floats
    norms: Floats


@dataclass(eq=False, slots=True)
class Relaxation:
    """A linear program with its basis. The program is never changed in place, so copies share it.

    Attributes:
        row_ids: The packing's row for each row, or -1 for a cut.
        column_ids: The packing's column for each variable, or -1 for a slack.
        fresh: The number of factors after the last inversion.
    """

    program: Program
    row_ids: Ints
    column_ids: Ints
    basis: Basis
    factors: Factors
    fresh: int

    @classmethod
    def of(cls, packing: Packing, costs: Ints, tolerance: float) -> Relaxation:
        """The whole problem, starting from each group's best column and the items' slacks."""
        program, row_ids = _whole_program(packing, costs, tolerance)
        width, height = program.width, program.height
        group_rows = (row_ids >= packing.items).nonzero()[0]
        best = _best_columns(packing, costs, row_ids[group_rows] - packing.items)

        # No two of these columns share their group's row, so each is a factor as it stands: it
        # takes its own value off each of its other rows.
        cells = program.columns.take(best)
        lines = np.arange(len(best)).repeat(cells.sizes)
        entries = np.where(cells.places == group_rows[lines], 0.0, -1.0)
        factors = eliminations(group_rows, cells.places, entries, lines)
        count = len(factors.pivots)

        basis = Basis.of(program)
        basis.columns[:] = width + np.arange(height)
        basis.columns[group_rows] = best
        basis.status[FACTORS], basis.status[BOUND] = count, HUGE
        basis.norms[:] = 1.0
        basis.upper[:] = FREE
        basis.moves[:] = 1
        basis.moves[basis.columns] = 0
        column_ids = np.concatenate([np.arange(width), np.full(height, -1)])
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
        basis = Basis.of(self.program, self.basis.memory.copy())
        factors = with_room(self.factors, int(basis.status[FACTORS]), len(self.row_ids))
        return Relaxation(self.program, self.row_ids, self.column_ids, basis, factors, self.fresh)

    def search(self, dives: Dives, out: DiveResults) -> int:
        """See `simplex.search`."""
        m, n = len(self.row_ids), len(self.column_ids)
        scratch = Scratch(
            row=np.empty(m),
            column=np.empty(m),
            overlaps=np.empty(m),
            slopes=np.zeros(n),
            charges=np.empty(n, np.int64),
            eligible=np.empty(n + 1, np.uint32),
            touched=np.zeros((n >> simplex.BLOCK_BITS) + 1, np.uint8),
        )
        return simplex.search(self.program, self.factors, self.basis, scratch, dives, out)

    def pivot(self, cutoff: int, budget: int) -> int:
        """Up to so many pivots, until the bound is under `cutoff`. Returns how they ended."""
        # With no stack, the kernel reads only the floor of its results, and writes none.
        floor = np.array([cutoff - 1])
        out = DiveResults(_NO_LINES, floor, floor, floor, _NO_LINES)
        return self.search(Dives(NO_ROWS, NO_ROWS, _NO_LINES, shift=0, nodes=1, pivots=budget), out)

    def members(self, row: int) -> Mask:
        """Which variables, the slack included, have an entry in this row."""
        found = np.zeros(len(self.column_ids), dtype=np.bool_)
        found[self.program.rows.line(row)] = True
        return found

    def fractional(self) -> Mask:
        """Which basic variables are columns of the packing that are chosen in part."""
        x = self.basis.x
        return (x > POSITIVE) & (x < 1 - POSITIVE) & (self.basis.columns < self.program.width)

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
        basis.upper[:width] = FREE * usable
        basis.moves[:width] = usable
        basis.moves[basis.columns] = 0
        basis.status[BOUND] = HUGE

    def solve(self, cutoff: int, expired: Expired) -> bool:
        """Optimise. Returns False as soon as it is proven that no solution reaches `cutoff`."""
        # Each call of a kernel is kept short, because Ctrl-C cannot reach into one.
        most_pivots = MOST_PIVOTS_PER_ROW * len(self.row_ids)
        for _ in range(SPARE_INVERSIONS + most_pivots // PIVOTS_PER_INVERSION):
            if expired():
                raise OutOfTime
            if self.age >= PIVOTS_PER_INVERSION:
                self.invert()
            self.basis.status[BOUND] = HUGE
            status = self.pivot(cutoff, PIVOTS_PER_INVERSION)
            if status not in (simplex.UNFINISHED, simplex.UNSTABLE):
                return status == simplex.FEASIBLE
            self.invert()
        raise Stuck

    def invert(self) -> None:
        """Factorise the basis afresh, which sheds the pivots' factors and rounding errors."""
        basis, columns = self.basis, self.program.columns
        # Eliminating short columns first keeps the factors sparse.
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
        fresh_entries = int(starts[self.fresh])
        added_entries = int(starts[self.basis.status[FACTORS]]) - fresh_entries
        if pivots * added_entries > INVERSION_OVERHEAD + INVERSION_WORK_PER_ENTRY * fresh_entries:
            self.invert()

    def tighten(self, cutoff: int) -> None:
        """Ban each variable whose reduced cost alone takes a solved program under `cutoff`."""
        self.ban(self.basis.reduced < (cutoff - self.bound) * simplex.LAST_BITS)

    def compact(self) -> Relaxation:
        """A smaller copy, without banned variables, slack cuts and empty rows."""
        basic, upper, columns = self.basis.columns, self.basis.upper, self.program.columns
        kept = upper > 0
        kept[basic] = True
        candidates = kept.nonzero()[0]
        rows = columns.take(candidates).transposed(len(basic))

        # A row is idle if its slack is basic and free, and it is a cut or has no other variable.
        # The two leave together, so what is left is still a basis.
        row_of = columns.places[columns.starts[basic]]  # For a basic slack, this is its row.
        idle = (basic >= self.program.width) & (upper[basic] > 0)
        idle &= (self.row_ids[row_of] < 0) | (rows.sizes[row_of] == 1)
        live = np.delete(np.arange(len(basic)), row_of[idle])
        kept[basic[idle]] = False

        rows = rows.take(live)
        renumbered = (kept[candidates].cumsum() - 1).astype(np.uint32)
        rows = rows._replace(places=renumbered[rows.places])
        return self._part(rows, live, kept.nonzero()[0], ~idle)

    def narrowed(self, variables: Ints) -> Relaxation:
        """A copy with only these ascending variables, among which the basic ones must be."""
        height = len(self.row_ids)
        rows = self.program.columns.take(variables).transposed(height)
        return self._part(rows, np.arange(height), variables, np.ones(height, dtype=np.bool_))

    def adopt(self, narrow: Relaxation, variables: Ints) -> None:
        """Take over the basis of a copy that was `narrowed` to these variables, and price all."""
        self.factors, self.fresh = narrow.factors, narrow.fresh
        basis = self.basis
        basis.columns[:] = variables[narrow.basis.columns]
        basis.norms[:] = narrow.basis.norms
        basis.moves[variables] = narrow.basis.moves
        basis.status[FACTORS], basis.status[BOUND] = narrow.basis.status[FACTORS], HUGE
        self.pivot(cutoff=0, budget=0)  # This recomputes the duals, reduced costs and x.

    def with_cuts(self, cuts: Sparse, limits: Ints) -> Relaxation:
        """A copy that also has the rows `cuts @ x <= limits`, whose slacks join the basis."""
        count = len(limits)
        slacks = len(self.column_ids) + np.arange(count)
        ends = cuts.starts[1:].astype(np.int64)
        with_slacks = Sparse.of(
            cuts.starts + np.arange(count + 1),
            np.insert(cuts.places, ends, slacks),
            np.insert(cuts.entries, ends, 1),
        )
        zeros, no_ids = np.zeros(count, dtype=np.int64), np.full(count, -1)
        new_rows = _PerRow(limits, no_ids, duals=zeros)
        new_variables = _PerVariable(
            costs=zeros,
            ids=no_ids,
            reduced=np.zeros(count),
            upper=(limits + 1).astype(np.int16),  # A slack is at most its row's limit.
            moves=np.zeros(count, np.int16),
        )
        new_basic = _PerBasic(slacks, x=np.zeros(count), norms=np.ones(count))
        per_row, per_variable, per_basic = self._arrays()
        return self._changed(
            self.program.rows.appended(with_slacks),
            _PerRow._make(_joined(per_row, new_rows)),
            _PerVariable._make(_joined(per_variable, new_variables)),
            _PerBasic._make(_joined(per_basic, new_basic)),
        )

    def _part(self, rows: Sparse, live: Ints, kept: Ints, still_basic: Mask) -> Relaxation:
        """The program of the `live` rows and the `kept` variables, whose matrix is `rows`."""
        per_row, per_variable, per_basic = self._arrays()
        per_basic = _PerBasic._make(array[still_basic] for array in per_basic)
        return self._changed(
            rows,
            _PerRow._make(array[live] for array in per_row),
            _PerVariable._make(array[kept] for array in per_variable),
            per_basic._replace(columns=kept.searchsorted(per_basic.columns)),
        )

    def _arrays(self) -> tuple[_PerRow, _PerVariable, _PerBasic]:
        program, basis = self.program, self.basis
        return (
            _PerRow(program.limits, self.row_ids, basis.duals),
            _PerVariable(program.costs, self.column_ids, basis.reduced, basis.upper, basis.moves),
            _PerBasic(basis.columns, basis.x, basis.norms),
        )

    def _changed(
        self, matrix: Sparse, rows: _PerRow, variables: _PerVariable, basic: _PerBasic
    ) -> Relaxation:
        """Another program and basis, freshly inverted. It keeps this one's proven bound."""
        program = Program(
            rows=matrix,
            columns=matrix.transposed(len(variables.costs)),
            limits=rows.limits,
            costs=variables.costs,
            width=int(np.count_nonzero(variables.ids >= 0)),
            height=int(np.count_nonzero(rows.ids >= 0)),
            tolerance=self.program.tolerance,
        )
        basis = Basis.of(program)
        basis.status[:] = self.basis.status
        basis.duals[:] = rows.duals
        basis.columns[:], basis.x[:], basis.norms[:] = basic
        basis.reduced[:] = variables.reduced
        basis.upper[:] = variables.upper
        basis.moves[:] = variables.moves
        changed = Relaxation(program, rows.ids, variables.ids, basis, self.factors, fresh=0)
        changed.invert()
        return changed


def _joined(old: Iterable[Any], new: Iterable[Any]) -> list[NDArray[Any]]:
    """Each old array, followed by its new part."""
    return [np.concatenate(pair) for pair in zip(old, new, strict=True)]


def _whole_program(packing: Packing, costs: Ints, tolerance: float) -> tuple[Program, Ints]:
    """The relaxation of a packing, and the packing's row for each of its rows."""
    # An item needs a row if any column covers it, and a group if it has two columns or more.
    uses = np.bincount(packing.rows, minlength=packing.height)
    uses[packing.items :] -= 1
    needed = uses > 0
    row_ids = needed.nonzero()[0]
    height = len(row_ids)

    kept_cells = needed[packing.rows]
    starts = offsets_of(kept_cells.astype(np.int64))[packing.offsets]
    places = needed.cumsum()[packing.rows[kept_cells]] - 1
    slack_rows = np.arange(height)
    columns = Sparse.of(
        np.concatenate([starts, starts[-1] + slack_rows + 1]), np.concatenate([places, slack_rows])
    )
    program = Program(
        rows=columns.transposed(height),
        columns=columns,
        limits=np.ones(height, dtype=np.int64),
        costs=np.concatenate([costs, np.zeros(height, dtype=np.int64)]),
        width=len(costs),
        height=height,
        tolerance=tolerance,
    )
    return program, row_ids


def _best_columns(packing: Packing, costs: Ints, groups: Ints) -> Ints:
    """The first column of the largest cost in each of these groups."""
    most = np.zeros(packing.height - packing.items, dtype=np.int64)
    np.maximum.at(most, packing.owners, costs)
    tops = (costs == most[packing.owners]).nonzero()[0]
    return np.asarray(tops[tops.searchsorted(packing.starts[groups])])
