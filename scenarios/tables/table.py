"""A table's columns as checked ids and numbers. A fault names its file, row, column and value."""

from __future__ import annotations

import re
from array import array
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.tables import header as headers
from crowdbid.scenarios.tables.cells import Cells, Formula, Stored
from crowdbid.scenarios.tables.details import Details, typed
from crowdbid.scenarios.tables.header import Header, InputColumn
from crowdbid.scenarios.tables.ids import TOTAL, WHOLE_DECIMAL, lookalike, unquote
from crowdbid.scenarios.tables.numbers import PLAIN, THOUSAND, Reading, proven_marks, read_number
from crowdbid.scenarios.tables.problems import (
    DEFAULTS,
    HINTS,
    READ,
    SKIPPED,
    UNUSED,
    Problems,
    by_reason,
    few,
    shown,
)
from crowdbid.scenarios.tables.rows import INVISIBLE, data_rows
from crowdbid.scenarios.tables.sampling import Sample
from crowdbid.scenarios.tables.totals import totals
from crowdbid.scenarios.tables.units import MINUTES, MONEY, duration

_TOTALS = "looks like a row of totals. Delete it, or put this id in single quotes."
_FORMULA = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet program, "
    "recalculate it and save it, or write values in place of formulas."
)


class Table:
    """The cells of the columns that we know. Faults go to `problems`, and read as NaN or "".

    `scales` turns a column's numbers into our unit, where its header names another. If the rows
    are a sample, the file has `sampled_from` rows, on so many `dates`; otherwise both are 0.
    """

    def __init__(
        self,
        cells: Cells,
        header: Header,
        columns: Sequence[InputColumn],
        problems: Problems,
        decimal: str | None,
        limit: int,
        further: bool = False,
    ) -> None:
        self.name, self.header, self.problems, self._decimal = cells.name, header, problems, decimal
        self._columns = {column.name: column for column in columns}
        self._units = {column.name: column.unit for column in columns}
        self.scales = {
            name: headers.scale(self.title(name), self._units[name]) or 1.0
            for name in header.positions
        }
        self.rows = array("q")
        self.sampled_from = cells.total if isinstance(cells, Sample) else 0
        self.dates = cells.dates if isinstance(cells, Sample) else 0
        self._weights = cells.weights if isinstance(cells, Sample) else {}
        self.quiet: Container[str] = ()
        self._read: set[str] = set()
        self._values: dict[str, Floats] = {}
        kept = [at for at, title in enumerate(header.cells) if title and further]
        self._all: dict[int, list[str]] = {at: [] for at in (*header.positions.values(), *kept)}
        self.cells = {name: self._all[at] for name, at in header.positions.items()}
        self._fill(cells, limit)

    def _fill(self, cells: Cells, limit: int) -> None:
        too_long = InputError(
            f"{self.name} has more than the limit of {limit:,} rows. Use a part of it."
        )
        # A cell may hold line breaks, so lines stand for rows only where parsing them all is dear.
        if limit >= limits.MAX_BIDS and cells.lines - self.header.row > limit:
            raise too_long
        seen: dict[str, dict[str, str]] = {n: {} for n in self.cells if self._columns[n].most}
        body = data_rows(cells, self.header, self.problems)
        # Larger batches would set off the garbage collector, which then scans every column.
        while batch := list(islice(body, min(256, 1 + 20_000 // len(self.header.cells)))):
            begin = len(self.rows)
            self.rows.extend(number for number, _ in batch)
            if len(self.rows) > limit:
                raise too_long
            for at, column in self._all.items():
                found = [row[at] for _, row in batch]
                column += [c.strip().strip(INVISIBLE) if type(c) is str else c for c in found]
            for name, known in seen.items():
                # Ids repeat, so one copy of each saves most of a long table's memory.
                column = self.cells[name]
                column[begin:] = [known.setdefault(cell, cell) for cell in column[begin:]]
                what = f"or more ids in {self.name}, column {shown(self.title(name))},"
                limits.at_most(len(known), self._columns[name].most or 0, what, "Use fewer.")
        if not self.rows and (faults := (self.problems.skipped or {}).get(self.name)):
            commonest = by_reason(faults)[0][1]
            raise InputError(f"Every row is bad, so none is skipped. Most are like {commonest}")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def count_by(self, groups: Ints) -> Floats:
        """How many rows the file has in each group, also if these rows are a sample."""
        weights = [self._weights.get(row, 1.0) for row in self.rows]
        return np.bincount(groups, weights).astype(np.float64)

    def title(self, column: str) -> str:
        """What the header calls one of our columns."""
        return self.header.cells[self.header.positions[column]]

    def text(self, column: str) -> list[str]:
        """The cells of a column, which then counts as used."""
        cells = self.cells[column]
        if column not in self._read and Formula in (kinds := list(map(type, cells))):
            raise InputError(f"{self.where(kinds.index(Formula), column)} {_FORMULA}")
        self._read.add(column)
        return cells

    def has_read(self, column: str) -> bool:
        """Whether a column has been used."""
        return column in self._read

    def release(self) -> None:
        """Free the cells, once all that is needed has been read from them."""
        for column in self._all.values():
            column.clear()

    def _unused(self) -> dict[str, int]:
        used = {self.header.positions[name] for name in self._read}
        titles = enumerate(self.header.cells)
        return {unquote(title): at for at, title in titles if title and at not in used}

    def spare(self) -> dict[str, list[str]]:
        """The cells of each further column that nothing has used yet, by its title."""
        return {title: self._all[at] for title, at in self._unused().items() if at in self._all}

    def details(self) -> Details:
        """The further columns that nothing has used, bar those with a name that every order has."""
        mark = self._decimal or ("." if self.header.separator == "," else None)
        return {
            title: typed(cells, mark)
            for title, cells in self.spare().items()
            if title not in ("id", "fee", "fare")
        }

    def account(self, name: str) -> None:
        """Note what was skipped or not used, and what was read by another name or unit."""
        note = self.problems.note
        if faults := (self.problems.skipped or {}).get(self.name):
            reasons = (
                f"{rows:,} like {first.removeprefix(f'{self.name}, ').partition('. ')[0]}"
                for rows, first in by_reason(faults)
            )
            count = f"{len(faults):,} of the {len(faults) + len(self):,} rows of {name}"
            note(SKIPPED, f"{count}: {few((each.rstrip('.') for each in reasons), '; ')}")
        if unused := [shown(title) for title in self._unused() if title not in self.quiet]:
            note(UNUSED, f"{few(unused)} in {name}")
        for ours, column in self._columns.items():
            if ours in self._read:
                title, scale = self.title(ours), self.scales[ours]
                if scale != 1 or headers.has_strange_unit(title, column.unit):
                    note(READ, f"{shown(title)} times {scale:.4g} as {ours}, in {column.unit}")
                elif ours in self.header.guessed:
                    note(READ, f"{shown(title)} as {ours}")
            elif unused and ours not in self and column.unit not in ("", "km", "degrees"):
                used = {name: self.header.positions[name] for name in self._read}
                near = headers.resembling(replace(self.header, positions=used), column)
                if near and near not in self.quiet:
                    note(HINTS, headers.advice(column, near))

    def require(self, *columns: str) -> None:
        """Refuse the table unless it has these columns."""
        if absent := [self._columns[column] for column in columns if column not in self]:
            raise headers.missing(self.name, self.header, absent)

    def where(self, index: int, column: str) -> str:
        """A cell's place, for a message."""
        return f"{self.name}, row {self.rows[index]}, column {shown(self.title(column))}"

    def fault(self, index: int, column: str, fault: str, *, skippable: bool = True) -> None:
        """Note what is wrong with a cell. `fault` is the rest of a sentence about its value."""
        cell, row = self.cells[column][index], (self.name, self.rows[index])
        text = f"{shown(cell) if cell else 'the cell'} {fault}"
        self.problems.add(self.where(index, column), text, row if skippable else None)

    def faults(self, where: Mask, column: str, fault: str) -> None:
        """Note the same fault of several cells."""
        for index in np.flatnonzero(where).tolist():
            self.fault(index, column, fault)

    def suspect(self, where: Mask, column: str, fault: str) -> None:
        """Rows that are probably wrong: bad if bad rows are skipped, and else kept but flagged."""
        if self.problems.skipped is not None:
            self.faults(where, column, f"{fault}.")
        elif where.any():
            rows = [f"{self.rows[index]}" for index in np.flatnonzero(where).tolist()]
            self.problems.flaws.append(
                f"{self.name}: in {len(rows):,} of {len(self):,} rows "
                f"({'rows' if rows[1:] else 'row'} {few(rows, most=5)}), "
                f"{shown(self.title(column))} {fault}. Correct them, or set "
                "scenario.skip_bad_rows = true to drop them."
            )

    def refuse_totals(self, column: str, vouched: Container[int] = ()) -> None:
        """Fault the rows that add up the numbers read so far, bar those that others refer to."""
        cells = self.cells.get(column) or [""] * len(self)
        for index, sure in totals(list(map(unquote, cells)), list(self._values.values())):
            if index in vouched or cells[index].startswith("'") or TOTAL.fullmatch(cells[index]):
                continue
            where = f"{self.name}, row {self.rows[index]}"
            if sure:
                fault = f"{shown(cells[index])} is the sum of other rows, and {_TOTALS}"
                self.problems.add(where, fault, (self.name, self.rows[index]))
            else:
                self.problems.warnings.append(
                    f"{where} is the sum of other rows. If it is a row of totals, delete it."
                )

    def numbered(self, kind: str) -> list[str]:
        """Ids for a table that has none: o1, o2 and so on. A skipped row keeps its number."""
        self.problems.note(DEFAULTS, f"{kind}s numbered by row")
        skipped = sorted((self.problems.skipped or {}).get(self.name, ()))
        numbers = np.arange(len(self)) + 1 + np.searchsorted(skipped, self.rows)
        if self.sampled_from:
            numbers = np.array(self.rows) - self.header.row
        return [f"{kind[0]}{number}" for number in numbers.tolist()]

    def blank(self, column: str) -> Mask:
        """Which cells are empty."""
        return np.array([not cell for cell in self.cells[column]], dtype=np.bool_)

    def ids(self, column: str, *, unique: bool = False, within: Ints | None = None) -> list[str]:
        """The ids that a column introduces. 7.0 is 7, unless other ids there are like 7.1.

        `unique` ids differ among all rows, or among those with the same number in `within`.
        """
        cells = self.text(column)
        distinct = set(cells)
        whole = {cell: match[1] for cell in distinct if (match := WHOLE_DECIMAL.fullmatch(cell))}
        if whole and any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in distinct - whole.keys()):
            whole = {}
        names = {cell: whole.get(cell) or unquote(cell) for cell in distinct}
        ids = [names[cell] for cell in cells]
        if "" in distinct:
            self.faults(self.blank(column), column, "is empty. Give an id, or delete the row.")
        if odd := {cell for cell in distinct if TOTAL.fullmatch(cell)}:
            self.faults(np.array([cell in odd for cell in cells]), column, _TOTALS)
        if unique:
            first: dict[tuple[int, str], int] = {}
            groups = [0] * len(ids) if within is None else within.tolist()
            for index, key in enumerate(zip(groups, ids, strict=True)):
                if key[1] and first.setdefault(key, index) != index:
                    earlier = self.rows[first[key]]
                    self.fault(index, column, f"is also in row {earlier}. Ids must differ.")
        else:
            self._note_lookalikes(column, sorted(set(names.values())))
        return ids

    def _note_lookalikes(self, column: str, names: list[str]) -> None:
        """Where ids repeat, a slip in one of the repeats would silently make a new one."""
        first: dict[str, str] = {}
        for name in names:
            if (other := first.setdefault(lookalike(name), name)) != name:
                self.problems.warnings.append(
                    f"{self.name}, column {column!r}: {shown(other)} and {shown(name)} look alike, "
                    "but count as two. If they are one, spell them the same."
                )
                return

    def numbers(
        self,
        column: str,
        low: float,
        high: float,
        words: Mapping[str, float] | None = None,
        *,
        hint: str = "",
        expected: str = "",
    ) -> Floats:
        """Numbers from `low` to `high`. `words` gives the value of other cells, in lower case."""
        cells, words, unit = self.text(column), words or {}, self._units[column]
        values = np.full(len(cells), np.nan)
        odd = np.array(
            [cell in words or not PLAIN.fullmatch(cell) for cell in cells], dtype=np.bool_
        )
        values[~odd] = [float(cell) for cell, skip in zip(cells, odd, strict=True) if not skip]
        worded = np.zeros(len(cells), dtype=np.bool_)
        scales = np.full(len(cells), self.scales[column])
        units: set[str] = set()
        mark = self._mark(column) if odd.any() else None
        for index in np.flatnonzero(odd).tolist():
            cell = cells[index]
            if cell.casefold() in words:
                values[index], worded[index] = words[cell.casefold()], True
            elif type(cell) is Stored or (mark == "." and THOUSAND.fullmatch(cell)):
                values[index] = float(cell)
            elif reading := read_number(cell, unit):
                values[index] = self._settle(index, column, reading, mark)
                scales[index] = reading.scale or scales[index]
                if reading.unit not in units and unit == MONEY and reading.unit:
                    if units:
                        fault = f"is not in {min(units)} like the cells above."
                        self.fault(index, column, fault, skippable=False)
                    units.add(reading.unit)
            elif unit == MINUTES and (minutes := duration(cell)) is not None:
                short = cell.count(":") == 1 and re.search(r"(?<!:)mm:ss", self.title(column))
                values[index], scales[index] = minutes, 1 / 60 if short else 1
            elif cell.startswith("="):
                self.fault(index, column, _FORMULA, skippable=False)
            else:
                state = "is not a number" if cell else "is empty"
                ours = "" if unit in ("", MONEY) else f", in {unit}"
                self.fault(index, column, expected or f"{state}. Give a finite number{ours}.")
        with np.errstate(over="ignore"):
            values[~worded] *= scales[~worded]
        outside = ((values < low) | (values > high)) & ~worded
        self.faults(outside, column, f"must lie between {low:g} and {high:g}.{hint}")
        values[outside] = np.nan
        self._values[column] = values
        return values

    def _settle(self, index: int, column: str, reading: Reading, mark: str | None) -> float:
        """The one value of a cell that may have two readings."""
        values = {value for value in (reading.point, reading.comma) if value is not None}
        if len(values) == 1 or self._units[column] == "degrees":  # Degrees have no thousands.
            return min(values, key=abs)
        if mark is None and self.header.separator == "," and "." in self.cells[column][index]:
            mark = "."
        if mark is None:
            fault = f"may mean {min(values):g} or {max(values):g}. Set scenario.decimal to its "
            self.fault(index, column, fault + 'decimal mark, "." or ",".', skippable=False)
            return np.nan
        return (reading.point if mark == "." else reading.comma) or 0.0

    def _mark(self, column: str) -> str | None:
        """The decimal mark: as the column proves, else as set, else as the whole table proves."""
        marks = self._proven.get(column, set())
        if len(marks) != 1 and self._decimal:
            return self._decimal
        marks = marks or set().union(*self._proven.values())
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _proven(self) -> dict[str, set[str]]:
        return {
            name: proven_marks(cells, self._units[name])
            for name, cells in self.cells.items()
            if self._units[name]
        }
