"""A text file, a workbook's sheet or a DataFrame as rows of text cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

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


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV and the like. `data` is UTF-8, a quarter the size of a buffer of text."""

    name: str
    data: bytes

    @cached_property
    def lines(self) -> int:
        blank = sum(1 for _ in re.finditer(rb"\n[ \t,;|\r]*(?=\n|\Z)", self.data))
        return self.data.count(b"\n") + 1 - blank

    def _text(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="")

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*[\r\n]', self.data, re.IGNORECASE)
        usable = declared and declared[1] != b'"'
        for separator in declared[1].decode() if declared and usable else ",;\t| ":
            reader = csv.reader(self._text(), delimiter=separator, skipinitialspace=True)
            rows = []
            try:
                for cells in islice(reader, HEAD):
                    rows.append((reader.line_num, cells))
            except csv.Error:
                pass  # `below` reports it, if this is the separator.
            yield separator, rows[bool(declared) :]

    def below(self, separator: str, header: int) -> Iterator[Row]:
        lines = islice(self._text(), header, None)
        # Strict, because an unclosed quote would otherwise swallow the rows after it.
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        number = header + 1
        try:
            for cells in reader:
                yield number, cells
                number = header + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.name}, row {number}: a quoted cell does not end as it should ({error}). "
                'Close it just before the separator, and write a quote inside it as "".'
            ) from None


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

    def below(self, separator: str, header: int) -> Iterator[Row]:
        for number, row in enumerate(islice(self.values, header, None), header + 1):
            yield number, [cell if isinstance(cell, str) else _text(cell) for cell in row]


@dataclass(frozen=True)
class FrameCells:
    """A DataFrame, or a Parquet file in `parts`. Its column names are row 0."""

    name: str
    lines: int
    parts: Callable[[], Iterator[DataFrame]]

    @classmethod
    def of(cls, name: str, table: DataFrame) -> FrameCells:
        """The cells of a DataFrame."""
        return cls(f"the DataFrame {name!r}", len(table), lambda: iter([table]))

    @classmethod
    def parquet(cls, name: str, data: bytes) -> FrameCells:
        """The cells of a Parquet file."""
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        def parts() -> Iterator[DataFrame]:
            try:
                file = ParquetFile(pa.BufferReader(data))
                batches = file.iter_batches(use_threads=False)
                empty = file.schema_arrow.empty_table()
                for part in batches if file.metadata.num_rows else [empty]:
                    yield part.to_pandas(use_threads=False, integer_object_nulls=True)
            except (pa.ArrowException, OSError, ValueError, KeyError) as error:
                raise InputError(f"{name} cannot be read as Parquet: {error}") from None

        next(parts())
        return cls(name, ParquetFile(pa.BufferReader(data)).metadata.num_rows, parts)

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        yield "", list(islice(self.below("", -1), HEAD))

    def below(self, separator: str, header: int) -> Iterator[Row]:
        parts = self.parts()
        first = next(parts)
        index = first.index
        counting = index.names == [None] and index.tolist() == list(range(len(index)))
        levels = [] if counting else [None if n in first.columns else n for n in index.names]
        rows = (
            row
            for part in chain([first], parts)
            for row in zip(
                *(part.index.get_level_values(at) for at in range(len(levels))),
                *(column for _, column in part.items()),
                strict=True,
            )
        )
        numbered = enumerate(chain([(*levels, *first.columns)], rows))
        for number, row in islice(numbered, header + 1, None):
            yield number, [cell if type(cell) is str else _text(cell) for cell in row]


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, int | float | np.number | Decimal):
        return "" if value != value else Stored(str(value).removesuffix(".0"))
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return "+".join(id_text(_text(item)) for item in value)
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)
