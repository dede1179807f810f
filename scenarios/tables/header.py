"""Finding a table's header, and which of its cells names each of our columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from crowdbid.errors import InputError
from crowdbid.scenarios.tables.cells import Cells
from crowdbid.scenarios.tables.numbers import is_unit
from crowdbid.scenarios.tables.problems import shown


@dataclass(frozen=True)
class Column:
    """A column that a table may have: our name, its unit, and other names that mean the same."""

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Header:
    """The header's row number and cells, and the position of each of our columns in it."""

    separator: str
    row: int
    cells: list[str]
    positions: dict[str, int]


def fold(name: str) -> str:
    """A name without case, spaces or punctuation: "Drop-off X" is dropoffx."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def find_header(cells: Cells, columns: Sequence[Column], own: Mapping[str, str]) -> Header:
    """The first of the top rows that names the most columns. `own` has the user's own names."""
    best: tuple[tuple[int, bool], str, int, list[str]] | None = None
    for separator, rows in cells.heads():
        for number, row in rows:
            named = len(_matches(row, columns, own))
            # Words of a title can match, so a split at spaces must match more than one.
            if separator == " " and named < 2:
                continue
            score = named, sum(map(bool, row)) > 1
            if any(map(str.strip, row)) and (best is None or score > best[0]):
                best = score, separator, number, row
    if best is None:
        raise InputError(f"{cells.name} is empty. It needs at least a row of column names.")
    _, separator, number, row = best
    positions: dict[str, int] = {}
    for name, found in _matches(row, columns, own).items():
        if len(found) > 1:
            raise InputError(
                f"{cells.name}, row {number}: columns {found[0] + 1} and {found[1] + 1} both mean "
                f"{name!r}. Rename or remove one."
            )
        if found[0] in positions.values():
            raise InputError(f"scenario.columns gives {shown(row[found[0]])} for two columns.")
        positions[name] = found[0]
    return Header(separator, number, [cell.strip() for cell in row], positions)


def _matches(
    row: list[str], columns: Sequence[Column], own: Mapping[str, str]
) -> dict[str, list[int]]:
    """The cells that name each column. The user's name goes before ours, and ours before others."""
    folded = [fold(cell) for cell in row]
    units = [re.fullmatch(r"(.{1,60}?)[(\[](.{1,30})[)\]]\s*", cell, re.DOTALL) for cell in row]
    taken = {fold(own[column.name]) for column in columns if column.name in own}
    matches = {}
    for column in columns:
        # A unit in brackets is accepted only if it is ours: "speed (mph)" must not match.
        bare = [
            fold(unit[1]) if unit and is_unit(unit[2], column.unit) else name
            for name, unit in zip(folded, units, strict=True)
        ]
        tiers = [
            (folded, {fold(own[column.name])} if column.name in own else set()),
            (bare, {fold(column.name)} - taken),
            (bare, set(map(fold, column.aliases)) - taken),
        ]
        for names, wanted in tiers:
            if found := [at for at, name in enumerate(names) if name and name in wanted]:
                matches[column.name] = found
                break
    return matches


def resembling(header: Header, name: str) -> str | None:
    """An unused cell of the header that may be meant as the column `name`."""
    used = set(header.positions.values())
    spare = {fold(cell): cell for at, cell in enumerate(header.cells) if cell and at not in used}
    near = get_close_matches(fold(name), spare, n=1, cutoff=0.8)
    near += [other for other in spare if other.startswith(fold(name))]
    return spare[near[0]] if near else None


def missing(name: str, header: Header, absent: Sequence[str]) -> InputError:
    """The error for a table called `name` that lacks these columns."""
    guess = resembling(header, absent[0])
    return InputError(
        f"{name} has no column {', '.join(map(repr, absent))}. Row {header.row}, taken as its "
        f"header, has {', '.join(shown(cell) for cell in header.cells[:20] if cell)}. Rename the "
        f"column, or give your name for it: scenario.columns.{absent[0]} = "
        f"{shown(guess or 'Your name')}."
    )
