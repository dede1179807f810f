"""A text file, a workbook's sheet or a DataFrame as rows of text cells."""

from __future__ import annotations

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.errors import InputError
from crowdbid.scenarios.tables.ids import id_text

if TYPE_CHECKING:
    from pandas import DataFrame

Row = tuple[int, list[str]]
"""A row's number, from 1, as an editor or a spreadsheet shows it, and its cells."""

HEAD = 50
"""The header lies within this many rows of the top."""


class Stored(str):
    """The text of a cell that a workbook stores as a number, so that its point is decimal."""


class Formula(str):
    """A workbook's cell whose formula was never calculated."""


class Cells(Protocol):
    """The rows of one table, before its header is known."""

    @property
    def name(self) -> str:
        """The file, and the sheet if it is one, for messages."""

    @property
    def lines(self) -> int:
        """How many lines are not blank. Counting them is far quicker than reading them."""

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        """For each separator that the table may have, the likeliest first, its top rows."""

    def below(self, separator: str, header: int) -> Iterator[Row]:
        """The rows after the one with this number."""


def _column(rows: Iterator[Row], at: int) -> tuple[Ints, Any]:
    """The numbers of these rows, and an Arrow array of their cells at one position."""
    import pyarrow as pa

    numbers, cells = [], []
    for number, row in rows:
        if any(row):
            numbers.append(number)
            cells.append(row[at] if at < len(row) else "")
    return np.array(numbers, dtype=np.int64), pa.array(cells, pa.string())


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV and the like. `data` is UTF-8, a quarter the size of a buffer of text."""

    name: str
    data: bytes

    @cached_property
    def lines(self) -> int:
        blank = sum(1 for _ in re.finditer(rb"\n[ \t,;|\r]*(?=\n|\Z)", self.data))
        return self._breaks + 1 - blank

    @cached_property
    def _breaks(self) -> int:
        return self.data.count(b"\n")

    def _text(self) -> Iterator[str]:
        # By default `csv` refuses a cell of over 131,072 characters, such as a route's geometry.
        csv.field_size_limit(max(csv.field_size_limit(), len(self.data)))
        return io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="")

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*[\r\n]', self.data, re.IGNORECASE)
        separators = declared[1].decode() if declared and declared[1] != b'"' else ",;\t| "
        for separator in separators:
            reader = csv.reader(self._text(), delimiter=separator, skipinitialspace=True)
            rows = []
            try:
                for cells in islice(reader, HEAD):
                    rows.append((reader.line_num, cells))
            except csv.Error:
                pass  # `below` reports it, if this is the separator.
            yield separator, rows[1:] if declared else rows

    def below(self, separator: str, header: int, only: Ints | None = None) -> Iterator[Row]:
        lines = islice(self._text(), header, None)
        # Strict, because an unclosed quote would otherwise swallow the rows after it.
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        number = header + 1
        try:
            if only is None:
                for cells in reader:
                    yield number, cells
                    number = header + reader.line_num + 1
                return
            passed = header  # Lines that the reader has not seen.
            for number in only.tolist():
                gap = number - 1 - passed - reader.line_num
                deque(islice(lines, gap), maxlen=0)
                passed += gap
                yield number, next(reader, [])
        except csv.Error as error:
            raise InputError(
                f"{self.name}, row {number}: a quoted cell does not end as it should ({error}). "
                'Close it just before the separator, and write a quote inside it as "".'
            ) from None

    def column(self, separator: str, header: int, at: int | None) -> tuple[Ints, Any]:
        import pyarrow as pa
        from pyarrow import csv as arrow

        name = f"f{at or 0}"
        # Arrow is several times as quick, but can number the rows only if each is one full line.
        with suppress(pa.ArrowException):
            values = arrow.read_csv(
                pa.BufferReader(self.data),
                arrow.ReadOptions(
                    use_threads=False, skip_rows=header, autogenerate_column_names=True
                ),
                arrow.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                arrow.ConvertOptions(include_columns=[name], column_types={name: pa.string()}),
            ).column(0)
            if header + len(values) == self._breaks + (not self.data.endswith(b"\n")):
                return header + 1 + np.arange(len(values)), values
        return _column(self.below(separator, header), at or 0)


@dataclass(frozen=True)
class SheetCells:
    """One sheet of a workbook, with the numbers of its hidden rows."""

    name: str
    values: list[list[Any]]
    hidden: Sequence[int] = ()

    @property
    def lines(self) -> int:
        return len(self.values)

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        yield "", list(islice(self.below("", 0), HEAD))

    def below(self, separator: str, header: int, only: Ints | None = None) -> Iterator[Row]:
        for number in range(header + 1, self.lines + 1) if only is None else only.tolist():
            row = self.values[number - 1]
            yield number, [cell if isinstance(cell, str) else _text(cell) for cell in row]

    def column(self, separator: str, header: int, at: int | None) -> tuple[Ints, Any]:
        return _column(self.below(separator, header), at or 0)


@dataclass(frozen=True)
class FrameCells:
    """A DataFrame or a Parquet file. Its column names are row 0.

    `parts` yields it piece by piece: whole, or just the rows at some ascending positions. `top` has
    its first rows, and `values` gives a column or an index by its name, as an Arrow array.
    """

    name: str
    lines: int
    top: DataFrame
    parts: Callable[[Ints | None], Iterator[DataFrame]]
    values: Callable[[Any], Any]

    @classmethod
    def of(cls, name: str, table: DataFrame) -> FrameCells:
        """The cells of a DataFrame."""

        def parts(rows: Ints | None) -> Iterator[DataFrame]:
            yield table if rows is None else table.iloc[rows]

        def values(title: Any) -> Any:
            import pyarrow as pa

            if title in table.columns:
                found: Any = table[[title]].iloc[:, 0]  # Two columns may share a name.
            else:
                found = table.index.get_level_values(title)
            return pa.array(found.astype(str) if found.dtype == object else found)

        return cls(f"the DataFrame {name!r}", len(table), table, parts, values)

    @classmethod
    def parquet(cls, name: str, data: bytes) -> FrameCells:
        """The cells of a Parquet file."""
        from crowdbid.scenarios.tables.parquet import Parquet

        file = Parquet(name, data)
        return cls(name, file.rows, file.top(HEAD), file.parts, file.values)

    @cached_property
    def _levels(self) -> list[Any]:
        """The names of the index's levels, which come before the columns unless they only count."""
        index = self.top.index
        if index.names == [None] and np.array_equal(index, np.arange(len(index))):
            return []
        return [None if name in self.top.columns else name for name in index.names]

    @property
    def _titles(self) -> list[Any]:
        return [*self._levels, *self.top.columns]

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        titles = list(map(_cell, self._titles))
        yield "", [(0, titles), *enumerate(self._rows(self.top.iloc[: HEAD - 1]), 1)]

    def below(self, separator: str, header: int, only: Ints | None = None) -> Iterator[Row]:
        if only is not None:
            rows = chain.from_iterable(map(self._rows, self.parts(only - 1)))
            return zip(only.tolist(), rows, strict=True)
        titles = list(map(_cell, self._titles))
        rows = chain([titles], chain.from_iterable(map(self._rows, self.parts(None))))
        return islice(enumerate(rows), header + 1, None)

    def column(self, separator: str, header: int, at: int | None) -> tuple[Ints, Any]:
        numbers = np.arange(header, self.lines) + 1
        if at is None:
            return numbers, None
        return numbers, self.values(self._titles[at])[header:]

    def _rows(self, part: DataFrame) -> Iterator[list[str]]:
        levels = (part.index.get_level_values(at) for at in range(len(self._levels)))
        columns = map(_texts, (*levels, *(column for _, column in part.items())))
        return map(list, zip(*columns, strict=True))


RawCells = Delimited | SheetCells | FrameCells
"""Cells as a source stores them, which can be sampled without reading each.

Their `below` takes `only` some ascending row numbers. Their `column` gives the numbers of all rows
below the header, and an Arrow array of the values at one position, if any.
"""


def _texts(column: Any) -> Iterator[str]:
    """The cells of a Series or an Index. Floats, the commonest, take a short cut."""
    if column.dtype == np.float64:
        return (Stored(repr(x).removesuffix(".0")) if x == x else "" for x in column.tolist())
    return map(_cell, column)


def _cell(value: Any) -> str:
    return value if type(value) is str else _text(value)


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, int | float | np.number | Decimal):
        return "" if value != value else Stored(str(value).removesuffix(".0"))
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return "+".join(id_text(_text(item)) for item in value)
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)
