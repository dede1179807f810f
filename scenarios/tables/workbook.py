"""Workbooks: their sheets as they look, and what the plain values would hide."""

from __future__ import annotations

import io
import logging
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cache
from typing import IO, Any
from xml.etree import ElementTree

from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.tables.cells import Formula, SheetCells

log = logging.getLogger("crowdbid")

Cell = tuple[int, int]
"""A row and a column, from 0."""

_EPOCHS = datetime(1899, 12, 31), datetime(1904, 1, 1)
"""Day 0 of Excel's two calendars."""

# An xls file is a series of records, each with its kind and its length.
_XLS_SHEET = re.compile(rb"\x09\x08\x10\x00\x00\x06\x10\x00")
_XLS_FORMULA, _XLS_END = 0x06, 0x0A
_XLS_EMPTY_TEXT = bytes.fromhex("03 00 00 00 00 00 ff ff")
_XLS_ERROR = re.compile(rb"\x02.{5}\xff\xff", re.DOTALL)
_XLS_CALCULATE_ON_LOAD = 0b10


@dataclass
class _Marks:
    """What the values of a sheet do not show. `merged` has each range's first and last cell."""

    hidden: list[int] = field(default_factory=list)
    formulas: list[Cell] = field(default_factory=list)
    errors: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)


class Workbook:
    """An xlsx, xls or ods file. `hidden` has those of its sheets' `titles` that are not shown."""

    def __init__(self, name: str, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self.name, self._data = name, data
        self._marks: dict[str, _Marks] = {}
        with self._reading():
            if data.startswith(b"PK"):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    size = sum(entry.file_size for entry in archive.infolist())
                    mend = "Save its sheets as CSV files."
                    limits.at_most(size, limits.MAX_FILE_BYTES, f"bytes inside {name}", mend)
                    # Opening an ods file fills every sheet's whole rectangle.
                    if "content.xml" in archive.namelist():
                        self._marks = dict(_ods_marks(name, archive.open("content.xml")))
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = self._book.sheets_metadata
        self.titles = [sheet.name for sheet in sheets]
        self.hidden = {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}

    @staticmethod
    def recognises(data: bytes) -> bool:
        """Whether the content is a zip or OLE container, as every workbook is."""
        return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    def sheet(self, title: str) -> SheetCells:
        """The sheet with this title. A merged cell's value is in each of its rows that has data."""
        name = f"{self.name}, sheet {title!r}"
        with self._reading():
            marks = self._marks.get(title) or self._excel_marks(title, name)
            sheet = self._book.get_sheet_by_name(title)
            rows = sheet.to_python(False)  # Empty top rows stay.
            values = [list(map(_past_midnight, row)) for row in rows]
            merged = marks.merged or sheet.merged_cell_ranges or []

        def filled(row: int) -> bool:
            return row < len(values) and any(cell != "" for cell in values[row])

        for row, column in marks.errors[:1]:
            cell = f"{_letters(column)}{row + 1}"
            log.warning(f"{name}: cell {cell} holds an error. Such cells count as empty.")
        for row, column in marks.formulas:
            values += [[] for _ in range(row + 1 - len(values))]
            values[row] += [""] * (column + 1 - len(values[row]))
            values[row][column] = Formula("=")
        for (top, column), (bottom, _) in merged:
            for row in filter(filled, range(top + 1, min(bottom + 1, len(values)))):
                if column < min(len(values[row]), len(values[top])):
                    values[row][column] = values[top][column]
        return SheetCells(name, values, [row + 1 for row in marks.hidden if filled(row)])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit, MemoryError, InputError):
            raise
        except BaseException as error:  # A panic in the Rust reader is not an Exception.
            raise InputError(
                f"{self.name} cannot be read as a workbook ({error}). Save it again as xlsx, with "
                "no password."
            ) from None

    def _excel_marks(self, title: str, name: str) -> _Marks:
        if not self._data.startswith(b"PK"):
            return _xls_marks(self._data, self.titles.index(title))
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return _Marks()
            book = archive.read("xl/workbook.xml")
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            sheets = map(_attributes, ElementTree.fromstring(book).iterfind(".//{*}sheet"))
            link = next(sheet["id"] for sheet in sheets if sheet["name"] == title)
            target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
            stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", book))
            with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as xml:
                return _sheet_marks(name, xml, stale)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _fits(name: str, cells: int, limit: int) -> None:
    mend = "Delete the stray cells far from the table."
    limits.at_most(cells, limit, f"cells in {name}", mend)


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def _letters(column: int) -> str:
    return "" if column < 0 else _letters(column // 26 - 1) + chr(ord("A") + column % 26)


def _sheet_marks(name: str, xml: IO[bytes], stale: bool) -> _Marks:
    """`stale` says that the writer left the formulas to be calculated when the file is opened."""
    marks, row, width, height = _Marks(), -1, 0, 0
    for _, element in ElementTree.iterparse(xml):
        if element.tag.rpartition("}")[2] != "row":
            continue
        # A row or a cell that does not give its place follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        if element.get("hidden") in ("1", "true"):
            marks.hidden.append(row)
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column(letters) if letters else column + 1
            parts = {part.tag.rpartition("}")[2]: part.text or "" for part in cell}
            if parts:
                width, height = max(width, column + 1), max(height, row + 1)
            if cell.get("t") == "e":
                marks.errors.append((row, column))
            elif "f" in parts and "is" not in parts:
                # Writers store nothing, 0 or empty text. The last two may be true results.
                stored = parts.get("v")
                empty = stored is None or (not stored and cell.get("t") != "str")
                if empty or (stale and stored in ("", "0", "0.0")):
                    marks.formulas.append((row, column))
        element.clear()
    _fits(name, width * height, limits.MAX_CELLS)
    return marks


def _xls_marks(data: bytes, position: int) -> _Marks:
    """The marks of the worksheet at this position, from 0.

    For a formula, writers store empty text, or 0 and a request to calculate. Either may be a true
    result, so formulas count as uncalculated only if all are so.
    """
    starts = [found.start() for found in _XLS_SHEET.finditer(data)]
    at, kind, marks, calculated = (starts[position:] or [len(data)])[0], 0, _Marks(), False
    while kind != _XLS_END and at + 20 <= len(data):
        kind, length, row, column, _, result, flags = struct.unpack_from("<5H8sH", data, at)
        if kind == _XLS_FORMULA:
            stale_zero = not any(result) and flags & _XLS_CALCULATE_ON_LOAD
            calculated |= result != _XLS_EMPTY_TEXT and not stale_zero
            (marks.errors if _XLS_ERROR.fullmatch(result) else marks.formulas).append((row, column))
        at += 4 + length
    return _Marks(errors=marks.errors) if calculated else marks


def _past_midnight(cell: Any) -> Any:
    """A spreadsheet counts days, so 24:15 under the format h:mm comes as a date at its epoch."""
    if isinstance(cell, date):
        stamp = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        for epoch in _EPOCHS:
            if timedelta() <= stamp - epoch < timedelta(days=31):
                return stamp - epoch
    return cell


def _ods_marks(name: str, content: IO[bytes]) -> Iterator[tuple[str, _Marks]]:
    """Each sheet's marks. Repeated rows and cells are counted, and never spelt out."""
    marks, row, column, width, height, area = _Marks(), 0, 0, 0, 0, 0
    filled = False
    for _, element in ElementTree.iterparse(content):
        tag, given = element.tag.rpartition("}")[2], _attributes(element)
        if tag in ("table-cell", "covered-table-cell"):
            if (span := int(given.get("number-rows-spanned", 1))) > 1:
                marks.merged.append(((row, column), (row + span - 1, column)))
            valued = any(key.endswith("value") for key in given) or "".join(element.itertext())
            if given.get("value-type") == "error":
                marks.errors.append((row, column))
            elif "formula" in given and not valued and given.get("value-type") != "string":
                marks.formulas.append((row, column))
            column += int(given.get("number-columns-repeated", 1))
            if valued or "formula" in given:
                width, filled = max(width, column), True
        elif tag == "table-row":
            if filled and given.get("visibility", "visible") != "visible":
                marks.hidden.append(row)
            row += int(given.get("number-rows-repeated", 1))
            height, column, filled = row if filled else height, 0, False
            element.clear()
        elif tag == "table":
            area += width * height
            where = f"{name}, sheet {given.get('name')!r}"
            _fits(where, width * height, limits.MAX_CELLS)
            _fits(f"the ods file {name}", area, limits.MAX_ODS_CELLS)
            yield given.get("name", ""), marks
            marks, row, width, height = _Marks(), 0, 0, 0
