"""A text file or a workbook's sheet as rows of text cells."""

from __future__ import annotations

import csv
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol

from crowdbid.errors import InputError
from crowdbid.scenarios import limits

log = logging.getLogger("crowdbid")

Row = tuple[int, list[str]]
"""A row's number, from 1, as an editor or a spreadsheet shows it, and its cells."""

HEAD = 50
"""The header lies within this many rows of the top."""


class Stored(str):
    """The text of a cell that a workbook stores as a number, so that its point is decimal."""


class Cells(Protocol):
    """The rows of one table, before its header is known."""

    @property
    def name(self) -> str:
        """The file, and the sheet if it is one, for messages."""

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        """For each separator that the table may have, the likeliest first, its top rows."""

    def below(self, separator: str, header: int) -> Iterator[Row]:
        """The rows after the one with this number."""


@dataclass(frozen=True)
class Delimited:
    """CSV, TSV and the like. `data` is UTF-8, a quarter the size of a buffer of text."""

    name: str
    data: bytes

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="")

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*[\r\n]', self.data, re.IGNORECASE)
        usable = declared and declared[1] != b'"'
        for separator in declared[1].decode() if declared and usable else ",;\t| ":
            reader = csv.reader(self._lines(), delimiter=separator, skipinitialspace=True)
            rows = []
            try:
                for cells in islice(reader, HEAD):
                    rows.append((reader.line_num, cells))
            except csv.Error:
                pass  # `below` reports it, if this is the separator.
            yield separator, rows[bool(declared) :]

    def below(self, separator: str, header: int) -> Iterator[Row]:
        lines = islice(self._lines(), header, None)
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
class Sheet:
    """One sheet of a workbook."""

    name: str
    values: list[list[Any]]

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        yield "", list(islice(self.below("", 0), HEAD))

    def below(self, separator: str, header: int) -> Iterator[Row]:
        for number, row in enumerate(islice(self.values, header, None), header + 1):
            yield number, [cell if isinstance(cell, str) else _text(cell) for cell in row]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    return str(value)


class Workbook:
    """An xlsx, xls or ods file."""

    def __init__(self, name: str, data: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self.name = name
        if data.startswith(b"PK"):
            _inspect(name, data)
        self._book = self._call(CalamineWorkbook.from_filelike, io.BytesIO(data))
        self.titles: list[str] = self._book.sheet_names

    @staticmethod
    def recognises(data: bytes) -> bool:
        """Whether the content is a zip or OLE container, as every workbook is."""
        return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    def sheet(self, title: str) -> Sheet:
        """The sheet with this title."""
        sheet = self._call(self._book.get_sheet_by_name, title)
        values = self._call(sheet.to_python, False)  # Empty top rows stay, so numbers are true.
        return Sheet(f"{self.name}, sheet {title!r}", values)

    def _call(self, function: Any, argument: object) -> Any:
        try:
            return function(argument)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in the Rust reader is not an Exception.
            raise _damaged(self.name, error) from None


def _damaged(name: str, error: BaseException) -> InputError:
    return InputError(
        f"{name} cannot be read as a workbook ({error}). Save it again as xlsx, with no password."
    )


def _inspect(name: str, data: bytes) -> None:
    """Refuse what would exhaust memory, and report cells that would pass for empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            mend = "Save its sheets as CSV files."
            limits.at_most(size, limits.MAX_FILE_BYTES, f"bytes inside {name}", mend)
            for entry in archive.namelist():
                if re.fullmatch(r"xl/worksheets/[^/]*\.xml", entry):
                    _inspect_sheet(name, archive.read(entry))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise _damaged(name, error) from None


def _inspect_sheet(name: str, xml: bytes) -> None:
    filled = rb'<c r="%s"[^>]*(?<!/)>'
    letters = set(re.findall(filled % rb"([A-Z]{1,3})\d+", xml))
    columns = max((int(each, 36) for each in letters), default=10)
    width = sum((columns // 36**k % 36 - 9) * 26**k for k in range(3) if columns >= 36**k)
    height = max(map(int, re.findall(filled % rb"[A-Z]+(\d{1,9})", xml)), default=0)
    mend = "Delete the stray cells far from the table."
    limits.at_most(width * height, limits.MAX_CELLS, f"cells in a sheet of {name}", mend)
    failed = rb'<c r="(\w+)"[^>]*(?: t="e"|><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
    for cell in re.finditer(failed, xml):
        if b't="str"' not in cell[0]:
            log.warning(
                f"{name}: cell {cell[1].decode()} of a sheet holds an error, or a formula that was "
                "never calculated. Such cells are read as empty."
            )
            break
