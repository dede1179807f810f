"""A table's columns as checked ids and numbers. A fault names its file, row, column and value."""

from __future__ import annotations

import logging
import re
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from crowdbid.arrays import Floats, Mask
from crowdbid.errors import InputError
from crowdbid.scenarios.tables.cells import Cells, Row, Stored
from crowdbid.scenarios.tables.details import Details, typed
from crowdbid.scenarios.tables.header import Column, Header, missing, resembling
from crowdbid.scenarios.tables.ids import TOTAL, WHOLE_DECIMAL, lookalike, unquote
from crowdbid.scenarios.tables.numbers import MONEY, Reading, read_number
from crowdbid.scenarios.tables.problems import Problems, shown

log = logging.getLogger("crowdbid")

_INVISIBLE = "\ufeff\u200b"


def _body(cells: Cells, header: Header, problems: Problems) -> Iterator[Row]:
    """The data rows, each at least as wide as the header. Blank rows and comments are left out."""
    width = len(header.cells)
    named = max(at for at, cell in enumerate(header.cells) if cell) + 1
    commas = header.separator == ","
    spare_end = commas and width - 1 not in header.positions.values()
    for number, row in cells.below(header.separator, header.row):
        if not row or (not row[0].strip() and not "".join(row).strip()):
            continue
        if len(row) == 1 and row[0].startswith(("#", "```")):
            continue
        if row[0].strip().lstrip(_INVISIBLE) == header.cells[0] and (
            [cell.strip() for cell in row[1:]] == header.cells[1:]
        ):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > named and header.separator:
            # A separator inside a value pushes the rest of the row to the right.
            pushed = [cell for cell in row[width:] if cell.strip()]
            pushed += [cell for cell in row[named:] if commas and cell.isdigit()]
            if spare_end and len(row) > width and row[width - 1].isdigit():
                pushed.append(row[width - 1])
            if pushed:
                problems.add(
                    f"{cells.name}, row {number}",
                    f"{shown(pushed[0])} lies beyond the header's columns. Name every column, and "
                    f"put double quotes round a value that holds {header.separator!r}.",
                )
                continue
        yield number, row


class Table:
    """The cells of the columns that we know. Faults go to `problems`, and read as NaN or ""."""

    def __init__(
        self,
        cells: Cells,
        header: Header,
        columns: Sequence[Column],
        problems: Problems,
        decimal: str | None,
        limit: int,
        further: bool = False,
    ) -> None:
        self.name, self.header, self.problems, self._decimal = cells.name, header, problems, decimal
        self._units = {column.name: column.unit for column in columns}
        self.cells: dict[str, list[str]] = {name: [] for name in header.positions}
        self.rows = array("q")
        targets = [(at, self.cells[name].append) for name, at in header.positions.items()]
        used = set(header.positions.values())
        spare = {unquote(title): at for at, title in enumerate(header.cells) if at not in used}
        self._further: dict[str, list[str]] = {title: [] for title in spare if further and title}
        targets += [(spare[title], cells.append) for title, cells in self._further.items()]
        for number, row in islice(_body(cells, header, problems), limit + 1):
            self.rows.append(number)
            for at, append in targets:
                cell = row[at]
                append(cell if type(cell) is Stored else cell.strip().strip(_INVISIBLE))
        if len(self.rows) > limit:
            raise InputError(
                f"{self.name} has more than the limit of {limit:,} rows. Use a part of it."
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def details(self) -> Details:
        """The further columns, if they were kept, bar those with a name that every order has."""
        mark = self._decimal or ("." if self.header.separator == "," else None)
        return {
            title: typed(cells, mark)
            for title, cells in self._further.items()
            if title not in ("id", "fee", "fare")
        }

    def require(self, *columns: str) -> None:
        """Refuse the table unless it has these columns."""
        if absent := [column for column in columns if column not in self]:
            raise missing(self.name, self.header, absent)

    def optional(self, column: str) -> bool:
        """Whether the table has a column. If not, say so of any that looks like it."""
        if column not in self and (near := resembling(self.header, column)):
            log.warning(
                f"{self.name}: the column {shown(near)} is ignored. If it is {column!r}, in our "
                f"units, rename it or set scenario.columns.{column} = {shown(near)}."
            )
        return column in self

    def fault(self, index: int, column: str, fault: str) -> None:
        """Note what is wrong with a cell. `fault` is the rest of a sentence about its value."""
        title = self.header.cells[self.header.positions[column]]
        cell = self.cells[column][index]
        where = f"{self.name}, row {self.rows[index]}, column {shown(title)}"
        self.problems.add(where, f"{shown(cell) if cell else 'the cell'} {fault}")

    def faults(self, where: Mask, column: str, fault: str) -> None:
        """Note the same fault of several cells."""
        for index in np.flatnonzero(where).tolist():
            self.fault(index, column, fault)

    def blank(self, column: str) -> Mask:
        """Which cells are empty."""
        return np.array([not cell for cell in self.cells[column]], dtype=np.bool_)

    def ids(self, column: str, *, unique: bool = False) -> list[str]:
        """The ids that a column introduces. 7.0 is 7, unless other ids there are like 7.1."""
        cells = self.cells[column]
        distinct = set(cells)
        whole = {cell: match[1] for cell in distinct if (match := WHOLE_DECIMAL.fullmatch(cell))}
        if whole and any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in distinct - whole.keys()):
            whole = {}
        names = {cell: whole.get(cell) or unquote(cell) for cell in distinct}
        ids = [names[cell] for cell in cells]
        if "" in distinct:
            self.faults(self.blank(column), column, "is empty. Give an id, or delete the row.")
        if odd := {cell for cell in distinct if TOTAL.fullmatch(cell)}:
            fault = "looks like a row of totals. Delete it, or put this id in single quotes."
            self.faults(np.array([cell in odd for cell in cells]), column, fault)
        if unique:
            first: dict[str, int] = {}
            for index, name in enumerate(ids):
                if name and first.setdefault(name, index) != index:
                    earlier = self.rows[first[name]]
                    self.fault(index, column, f"is also in row {earlier}. Ids must differ.")
        else:
            self._note_lookalikes(column, sorted(set(names.values())))
        return ids

    def _note_lookalikes(self, column: str, names: list[str]) -> None:
        """Where ids repeat, a slip in one of the repeats would silently make a new one."""
        first: dict[str, str] = {}
        for name in names:
            if (other := first.setdefault(lookalike(name), name)) != name:
                log.warning(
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
    ) -> Floats:
        """Numbers from `low` to `high`. `words` gives the value of other cells, in lower case."""
        cells, words = self.cells[column], words or {}
        values = np.full(len(cells), np.nan)
        odd = np.array([_PLAIN.fullmatch(cell) is None for cell in cells], dtype=np.bool_)
        values[~odd] = [float(cell) for cell, skip in zip(cells, odd, strict=True) if not skip]
        worded = np.zeros(len(cells), dtype=np.bool_)
        units: set[str] = set()
        mark = self._mark(column) if odd.any() else None
        for index in np.flatnonzero(odd).tolist():
            cell = cells[index]
            if cell.casefold() in words:
                values[index], worded[index] = words[cell.casefold()], True
            elif type(cell) is Stored or (mark == "." and _THOUSAND.fullmatch(cell)):
                values[index] = float(cell)
            elif reading := read_number(cell, self._units[column]):
                values[index] = self._settle(index, column, reading, mark)
                if reading.unit not in units and self._units[column] == MONEY and reading.unit:
                    if units:
                        self.fault(index, column, f"is not in {min(units)} like the cells above.")
                    units.add(reading.unit)
            else:
                unit = f", in {self._units[column]}" * (self._units[column] not in ("", MONEY))
                state = "is not a number" if cell else "is empty"
                self.fault(index, column, f"{state}. Give a finite number{unit}.")
        outside = ((values < low) | (values > high)) & ~worded
        self.faults(outside, column, f"must lie between {low:g} and {high:g}.{hint}")
        values[outside] = np.nan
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
            self.fault(index, column, fault + 'decimal mark, "." or ",".')
            return np.nan
        return (reading.point if mark == "." else reading.comma) or 0.0

    def _mark(self, column: str) -> str | None:
        """The decimal mark: as the column proves, else as set, else as the whole table proves."""
        marks = self._proven[column]
        if len(marks) != 1 and self._decimal:
            return self._decimal
        marks = marks or set().union(*self._proven.values())
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _proven(self) -> dict[str, set[str]]:
        return {
            name: _marks(cells, self._units[name])
            for name, cells in self.cells.items()
            if self._units[name]
        }


_THOUSAND = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_PLAIN = re.compile(rf"(?!{_THOUSAND.pattern}$)[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
"""A number that reads the same everywhere, unlike 1.234."""


def _marks(cells: Collection[str], unit: str) -> set[str]:
    """The decimal marks that these cells prove."""
    marks: set[str] = set()
    for cell in cells:
        # Once a mark is proven, only a cell that may prove the other is worth reading.
        news = ("," in cell or cell.count(".") > 1) if "." in marks else True
        if "," in marks:
            news = "." in cell or cell.count(",") > 1
        if news and type(cell) is not Stored and not cell.isdigit():
            reading = None if _THOUSAND.fullmatch(cell) else read_number(cell, unit)
            if reading and reading.mark and len(marks := marks | {reading.mark}) == 2:
                break
    return marks
