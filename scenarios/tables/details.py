"""The further columns of a table of orders, which rules can read: numbers, or else text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.scenarios.tables.cells import Stored
from crowdbid.scenarios.tables.ids import id_text, quoted, unquote
from crowdbid.scenarios.tables.numbers import THOUSAND, read_number
from crowdbid.scenarios.tables.units import MONEY

Details = Mapping[str, NDArray[Any]]

_WORDS = dict.fromkeys(("", "nan", "null"), math.nan) | {"inf": math.inf, "-inf": -math.inf}
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}|'.*'", re.DOTALL)
"""Digits that a number would not keep, as in a postcode, and text in quotes."""

_SIMPLE = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,40})?")
"""A number as programs write it. A column of these is typed some thirty times as fast."""


def typed(cells: Sequence[str], mark: str | None) -> NDArray[Any]:
    """Numbers if all filled cells are, with one decimal mark. `mark` serves where either could."""
    distinct = set(cells) - {""}
    if all(map(_SIMPLE.fullmatch, distinct)) and (
        mark == "."
        or all(type(cell) is Stored or not cell for cell in cells)
        or not any(map(THOUSAND.fullmatch, distinct))
    ):
        return np.array([float(cell or "nan") for cell in cells])
    points, commas = [], []
    for cell in cells:
        if cell.casefold() in _WORDS or type(cell) is Stored:
            point = comma = _WORDS[cell.casefold()] if cell.casefold() in _WORDS else float(cell)
            points.append(point)
            commas.append(comma)
        elif not _CODE.fullmatch(cell) and (reading := read_number(cell, MONEY)):
            points.append(math.nan if reading.point is None else reading.point)
            commas.append(math.nan if reading.comma is None else reading.comma)
        else:
            break
    else:
        gaps = sum(math.isnan(_WORDS.get(cell.casefold(), 0)) for cell in cells)
        both = {".": np.array(points), ",": np.array(commas)}
        whole = [sign for sign, values in both.items() if np.isnan(values).sum() == gaps]
        if len(whole) == 1 or (whole and np.array_equal(points, commas, equal_nan=True)):
            return both[whole[0]]
        if whole and mark:
            return both[mark]
    return np.array([str(unquote(cell)) for cell in cells], dtype=object)


def cell_texts(column: NDArray[Any]) -> list[str]:
    """The cells that `typed` reads back as this column, from a comma-separated file."""
    if column.dtype.kind in "biuf":
        values = column.astype(np.float64).tolist()
        return ["" if math.isnan(each) else _number_text(each) for each in values]
    texts = ["" if each is None else str(each) for each in column.tolist()]
    cells = list(map(id_text, texts))
    if typed(cells, ".").dtype == object:
        return cells
    return [quoted(text) if text else "" for text in texts]


def _number_text(value: float) -> str:
    return repr(value).removesuffix(".0") if abs(value) < 1e15 else repr(value)
