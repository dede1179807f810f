"""Weighted set packing, and what an engine for it must do.

    maximise values @ x    so that    A @ x <= 1,    each x[j] being 0 or 1.

A column of A covers some items and one group. Values are whole numbers. Three words recur:

- A *bound* is a proven limit on the best packing's value.
- A *floor* is a value up to which the caller does not care. Proving that nothing exceeds it is
  often far quicker than finding the best packing.
- A *line* is one solve of a batch.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Ints, Mask
from crowdbid.effort import steps
from crowdbid.mechanisms.solver.sparse import Sparse, Whole

NOTHING: Ints = np.zeros(0, dtype=np.int64)
NO_FLOOR = -1
"""A floor that every packing exceeds, even the empty one."""


@dataclass(frozen=True, eq=False)
class Packing:
    """Columns with positive values, of which no two that are chosen may share a row.

    The rows are the `items`, and after them the groups. Column `j` covers the rows
    `rows[offsets[j]:offsets[j + 1]]`, the last of which is that of its group, `owners[j]`. Group
    `i` has the columns `starts[i]:starts[i + 1]`. The values given were `values * unit`.
    """

    items: int
    height: int  # items + groups
    offsets: Ints  # (columns + 1,)
    rows: Ints
    values: Ints  # (columns,)
    unit: int
    owners: Ints  # (columns,)
    starts: Ints  # (groups + 1,)

    @classmethod
    def of(cls, items: int, sets: Bundles, starts: Ints, values: Ints, unit: int = 1) -> Packing:
        """The problem of these sets of items, in groups. `unit` must divide every value."""
        groups = len(starts) - 1
        owners = np.arange(groups).repeat(starts[1:] - starts[:-1])
        # Each column gets one more cell, at its end, for its group. Its items fill the others.
        offsets = sets.offsets + np.arange(len(values) + 1)
        rows = np.full(offsets[-1], -1, dtype=np.int64)
        rows[offsets[1:] - 1] = owners + items
        rows[rows < 0] = sets.items
        return cls(items, items + groups, offsets, rows, values // unit, unit, owners, starts)

    @cached_property
    def cells(self) -> Sparse:
        """The rows of each column."""
        return Sparse.of(self.offsets, self.rows)

    @cached_property
    def members(self) -> Sparse:
        """The columns of each row."""
        return self.cells.transposed(self.height)

    def values_without(self, rows: Whole) -> Ints:
        """A new array of the values, with 0 for each column that covers any of these rows."""
        return np.where(self.touching(rows), 0, self.values)

    def covered(self, columns: Ints) -> Ints:
        """The rows of each of these columns, in turn."""
        return np.concatenate(
            [NOTHING, *(self.rows[self.offsets[j] : self.offsets[j + 1]] for j in columns.tolist())]
        )

    def rows_of(self, column: int) -> frozenset[int]:
        """The rows of one column."""
        return frozenset(self.rows[self.offsets[column] : self.offsets[column + 1]].tolist())

    def parts(self, columns: Iterable[int]) -> list[list[int]]:
        """Some columns in ascending lists, of which no two share a row."""
        parts: list[tuple[frozenset[int], list[int]]] = []
        for column in columns:
            rows, joined, apart = self.rows_of(column), [column], []
            for part_rows, part in parts:
                if rows.isdisjoint(part_rows):
                    apart.append((part_rows, part))
                else:
                    rows, joined = rows | part_rows, joined + part
            parts = [*apart, (rows, joined)]
        return [sorted(part) for _, part in parts]

    def touching(self, rows: Whole) -> Mask:
        """Which columns cover any of these rows."""
        marked = np.zeros(self.height, dtype=np.bool_)
        marked[rows] = True
        return np.asarray(np.logical_or.reduceat(marked[self.rows], self.offsets[:-1]))

    def simple_bound(self, values: Ints) -> int:
        """An upper bound that needs no solve: each item earns the best rate of any column on it."""
        sizes = np.diff(self.offsets)
        items = sizes - 1  # One of a column's rows is its group.
        per_item = -(-values // items)  # Rounded up.
        rates = np.zeros(self.height, dtype=np.int64)
        np.maximum.at(rates, self.rows, per_item.repeat(sizes))
        # Python's integers cannot overflow.
        return sum(rates[: self.items].tolist())

    def filled(self, columns: Ints, values: Ints) -> Ints:
        """The usable ones among `columns`, and then every column that fits, the best first."""
        chosen = columns[values[columns] > 0]
        left = np.where(self.touching(self.covered(chosen)), 0, values)
        best_first = np.argsort(-left, kind="stable")[: np.count_nonzero(left > 0)]
        offsets, added = self.offsets.tolist(), []
        taken: set[int] = set()
        for j in best_first.tolist():
            rows = self.rows[offsets[j] : offsets[j + 1]].tolist()
            if taken.isdisjoint(rows):
                taken.update(rows)
                added.append(j)
        return np.sort(np.append(chosen, np.array(added, dtype=np.int64)))


class Solution(NamedTuple):
    """Columns that share no row, their total value, and a proven limit on any such total."""

    columns: Ints
    value: int
    bound: int


class Solutions(NamedTuple):
    """Many solutions. A line of `columns` is in no order, and is padded with -1."""

    columns: Ints  # (lines, the most columns that a packing can have)
    values: Ints  # (lines,)
    bounds: Ints  # (lines,)

    @classmethod
    def blank(cls, packing: Packing, count: int) -> Solutions:
        """Empty packings, with bounds of -1."""
        most = min(packing.items, packing.height - packing.items)
        return cls(np.full((count, most), -1), np.zeros(count, np.int64), np.full(count, -1))

    def unproven(self, floors: Ints) -> Ints:
        """The lines whose bound exceeds both their value and their floor."""
        return (self.bounds > np.maximum(self.values, floors)).nonzero()[0]

    def get(self, line: int) -> Solution:
        """One of them."""
        columns = np.sort(self.columns[line][self.columns[line] >= 0])
        return Solution(columns, int(self.values[line]), int(self.bounds[line]))

    def each(self) -> list[Solution]:
        """All of them."""
        # Sorting moves each line's padding to its front.
        ordered, unused = np.sort(self.columns, axis=1), (self.columns < 0).sum(axis=1).tolist()
        columns = (line[skipped:] for line, skipped in zip(ordered, unused, strict=True))
        return list(map(Solution, columns, self.values.tolist(), self.bounds.tolist()))

    def put(self, line: int, solution: Solution) -> None:
        """Replace one of them."""
        columns, self.values[line], self.bounds[line] = solution
        self.columns[line, : len(columns)] = columns
        self.columns[line, len(columns) :] = -1


class Engine(ABC):
    """Solves one packing problem again and again, for other values or without some rows."""

    def __init__(self, packing: Packing) -> None:
        self._packing = packing

    @abstractmethod
    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """The best packing, if it is worth more than `floor`; otherwise any packing.

        A column whose value is not positive is never used. Unless `deadline`, a reading of
        `time.monotonic`, cuts in, the bound is at most the larger of the value and `floor`.
        """

    def solve_once(self, deadline: float) -> Solution:
        """`solve` for the packing's own values, where no other solve will follow."""
        return self.solve(self._packing.values, NO_FLOOR, deadline)

    def without(self, closed: Sparse, floors: Ints, seconds: float) -> Solutions:
        """For each line of rows and its floor, `solve` without those rows, in so many seconds."""
        found = Solutions.blank(self._packing, len(floors))
        with steps("Solving", len(floors)) as advance:
            for line, floor in enumerate(floors.tolist()):
                values = self._packing.values_without(closed.line(line))
                found.put(line, self.solve(values, floor, time.monotonic() + seconds))
                advance()
        return found

    def upper_bounds(self, closed: Sparse, lines: Ints, bundles: Bundles, seconds: float) -> Ints:
        """For each `k`, a quick limit on the best packing without the items `bundles[k]` and
        without the rows in line `lines[k]` of `closed`.
        """
        limit = self._packing.simple_bound(self._packing.values)
        return np.full(len(bundles), limit)
