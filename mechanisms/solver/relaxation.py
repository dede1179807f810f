"""The linear relaxation of a packing problem at one node of a search."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Ints, Mask
from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.packing import Packing
from crowdbid.mechanisms.solver.simplex import Basis, Sparse

PIVOTS_PER_INVERSION = 1000
Entries = Ints | NDArray[np.int32]


class OutOfTime(Exception):
    """The deadline has passed."""


class Stuck(Exception):
    """The search has met numerical trouble, or has spent its budget."""


def sparse(starts: Ints, places: Ints, entries: Entries) -> Sparse:
    """A matrix in the kernels' types."""
    return Sparse(starts.astype(np.uint32), places.astype(np.uint32), entries.astype(np.int32))


def appended(matrix: Sparse, sizes: Ints, places: Ints, entries: Entries) -> Sparse:
    """The matrix with more lines, of these sizes."""
    more = sparse(matrix.starts[-1] + np.cumsum(sizes), places, entries)
    return Sparse._make(map(np.concatenate, zip(matrix, more, strict=True)))


@dataclass(eq=False, slots=True)
class Relaxation:
    """A linear program with its basis. Only the basis is ever changed in place.

    `column_ids` and `row_ids` refer to the packing, with -1 for a slack and for a cut. A
    variable's upper bound is 0 if it is banned, and otherwise too large to bind. `bound` is
    proven: no packing of the columns that are left is worth more.
    """

    rows: Sparse
    columns: Sparse
    limits: Ints
    costs: Ints
    row_ids: Ints
    column_ids: Ints
    basis: Basis
    tolerance: float
    bound: int = simplex.HUGE
    age: int = 0

    @classmethod
    def of(cls, packing: Packing, costs: Ints, tolerance: float) -> Relaxation:
        """The whole problem, starting from each carrier's best bid."""
        width, orders = len(costs), packing.orders
        uses = np.bincount(packing.rows, minlength=packing.height)
        uses[orders:] -= 1  # A carrier with one bid needs no row.
        row_ids = np.flatnonzero(uses > 0)
        height, ones = len(row_ids), np.ones(len(row_ids), dtype=np.int64)
        whole = sparse(packing.offsets, packing.rows, np.ones_like(packing.rows))
        rows = simplex.transpose(whole, np.arange(width), packing.height)
        columns = appended(simplex.transpose(rows, row_ids, width), ones, np.arange(height), ones)
        rows = simplex.transpose(columns, np.arange(width + height), height)
        basic = width + np.arange(height)
        for row in np.flatnonzero(row_ids >= orders).tolist():
            begin, end = packing.starts[row_ids[row] - orders :][:2]
            basic[row] = begin + costs[begin:end].argmax()
        moves = np.ones(width + height)
        moves[basic] = 0.0
        basis = Basis(
            columns=basic,
            inverse=np.eye(height),
            norms=np.ones(height),
            x=np.zeros(height),
            duals=np.zeros_like(ones),
            reduced=np.zeros_like(moves),
            upper=np.full(width + height, 2),
            moves=moves,
        )
        column_ids = np.append(np.arange(width), -ones)
        costs = np.append(costs, 0 * ones)
        relaxation = cls(rows, columns, ones, costs, row_ids, column_ids, basis, tolerance)
        relaxation.invert()
        return relaxation

    def copy(self) -> Relaxation:
        """The same program, with a basis of its own."""
        shape = self.rows, self.columns, self.limits, self.costs, self.row_ids, self.column_ids
        basis = Basis._make([array.copy() for array in self.basis])
        return Relaxation(*shape, basis, self.tolerance, self.bound, self.age)

    def members(self, row: int) -> Mask:
        """Which variables, the slack included, have an entry in this row."""
        found = np.zeros(len(self.costs), dtype=np.bool_)
        found[self.rows.places[self.rows.starts[row] : self.rows.starts[row + 1]]] = True
        return found

    def fractional(self) -> Mask:
        """Which basic variables are bids that win in part."""
        x = self.basis.x
        return (x > 1e-6) & (x < 1 - 1e-6) & (self.column_ids[self.basis.columns] >= 0)

    def admits(self, variables: Ints) -> bool:
        """Whether these variables can all be 1 together, checked exactly."""
        chosen = np.zeros(len(self.costs), dtype=np.int64)
        chosen[variables] = 1
        return bool((simplex.combine(self.columns, chosen, len(self.limits)) <= self.limits).all())

    def ban(self, variables: Mask) -> None:
        """Hold these variables at 0."""
        self.basis.upper[variables] = 0
        self.basis.moves[variables] = 0.0

    def allow(self, bids: Ints) -> None:
        """Lift any ban on these bids."""
        banned = bids[self.basis.upper[bids] == 0]
        self.basis.upper[banned], self.basis.moves[banned] = 2, 1.0
        self.basis.moves[self.basis.columns] = 0.0

    def solve(self, cutoff: int, deadline: float) -> bool:
        """Optimise. Returns False as soon as it is proven that no solution reaches `cutoff`."""
        # Each call of a kernel is kept short, because Ctrl-C cannot reach into one.
        burst = min(200, 1 + 10**8 // len(self.rows.places))
        for _ in range(50 + 50 * len(self.limits) // burst):
            if time.monotonic() > deadline:
                raise OutOfTime
            if self.age > PIVOTS_PER_INVERSION:
                self.invert()
            self.bound = simplex.certify(
                self.rows, self.columns, self.limits, self.costs, self.basis, self.tolerance
            )
            if self.bound == simplex.HUGE:
                break
            if self.bound < cutoff:
                return False
            status, pivots, _ = self.pivot(cutoff, burst)
            if status == simplex.INFEASIBLE:
                return False
            if status == simplex.FEASIBLE and not pivots:
                return True
            if status == simplex.UNSTABLE:
                self.invert()
        raise Stuck

    def pivot(self, cutoff: int, budget: int) -> tuple[int, int, float]:
        """Up to `budget` pivots. See `simplex.pivot`."""
        room = float(self.bound - cutoff)
        result = simplex.pivot(
            self.rows, self.columns, self.limits, self.basis, self.tolerance, room, budget
        )
        self.age += result[1]
        return result

    def invert(self) -> None:
        """Compute the inverse afresh, which sheds the rounding errors of earlier pivots."""
        basic, inverse, norms, x = self.basis[:4]
        inverse[:], norms[:], self.age = np.eye(len(basic)), 1.0, 0
        free = np.ones(len(basic))
        sizes = self.columns.starts[basic + 1] - self.columns.starts[basic]
        order = np.argsort(sizes, kind="stable")
        for column, value in zip(basic[order].tolist(), x[order].tolist(), strict=True):
            shares = simplex.in_basis(self.columns, inverse, column)
            position = int((np.abs(shares) * free).argmax())
            if abs(shares[position]) * free[position] < simplex.SMALLEST_PIVOT:
                raise Stuck
            simplex.exchange(inverse, norms, position, shares)
            basic[position], x[position], free[position] = column, value, 0.0

    def tighten(self, cutoff: int) -> None:
        """Ban each variable whose reduced cost alone takes a solved program under `cutoff`."""
        # The factor covers the rounding of whole numbers to floats.
        self.ban(self.basis.reduced < (cutoff - self.bound) * (1 + 1e-15))

    def compact(self) -> Relaxation:
        """A smaller copy, without banned variables, slack cuts and empty rows."""
        basis = self.basis
        kept = basis.upper > 0
        kept[basis.columns] = True
        rows = simplex.transpose(self.columns, kept.nonzero()[0], len(self.limits))
        # For a basic slack, this is its row.
        row_of = self.columns.places[self.columns.starts[basis.columns]]
        idle = (self.column_ids[basis.columns] < 0) & (basis.upper[basis.columns] > 0)
        idle &= (self.row_ids[row_of] < 0) | (np.diff(rows.starts)[row_of] == 1)
        live = np.delete(np.arange(len(self.limits)), row_of[idle])
        columns = simplex.transpose(rows, live, int(kept.sum()))
        kept[basis.columns[idle]] = False
        # The dropped slacks' columns are now the empty ones.
        starts = np.append(columns.starts[:-1][np.diff(columns.starts) > 0], columns.starts[-1:])
        columns = columns._replace(starts=starts)
        rows = simplex.transpose(columns, np.arange(len(starts) - 1), len(live))
        smaller = Basis(
            (np.cumsum(kept) - 1)[basis.columns[~idle]],
            basis.inverse[live].compress(~idle, axis=1),
            basis.norms[~idle],
            basis.x[~idle],
            basis.duals[live],
            basis.reduced[kept],
            basis.upper[kept],
            basis.moves[kept],
        )
        shape = self.limits[live], self.costs[kept], self.row_ids[live], self.column_ids[kept]
        return Relaxation(rows, columns, *shape, smaller, self.tolerance, self.bound, self.age)

    def with_cuts(self, cuts: NDArray[np.int32], limits: Ints) -> Relaxation:
        """A copy that also has the rows `cuts @ x <= limits`, whose slacks join the basis."""
        basis, count = self.basis, len(cuts)
        height, width = len(self.limits), len(self.costs)
        zeros, ones = np.zeros(count, dtype=np.int64), np.ones(count, dtype=np.int64)
        full = np.hstack([cuts, np.eye(count, dtype=np.int32)])
        line, place = np.divmod(np.flatnonzero(full != 0), width + count)
        rows = appended(self.rows, np.bincount(line), place, full[line, place])
        inverse = np.eye(height + count)
        inverse[:height, :height] = basis.inverse
        on_basis = cuts[:, basis.columns]
        for k, cut in enumerate(on_basis):
            used = cut.nonzero()[0]
            inverse[:height, height + k] = np.einsum("ij,j->i", basis.inverse[:, used], -cut[used])
        larger = Basis(
            np.append(basis.columns, width + np.arange(count)),
            inverse,
            np.append(basis.norms, np.square(inverse[:, height:]).sum(axis=0)),
            np.append(basis.x, limits - (on_basis * basis.x).sum(axis=1)),
            np.append(basis.duals, zeros),
            np.append(basis.reduced, zeros),
            np.append(basis.upper, limits + 1),
            np.append(basis.moves, zeros),
        )
        return Relaxation(
            rows,
            simplex.transpose(rows, np.arange(height + count), width + count),
            np.append(self.limits, limits),
            np.append(self.costs, zeros),
            np.append(self.row_ids, -ones),
            np.append(self.column_ids, -ones),
            larger,
            self.tolerance,
            self.bound,
            self.age,
        )
