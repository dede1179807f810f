"""Finding a table's header, and which of its cells names each of our columns, in which unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from crowdbid.errors import InputError
from crowdbid.scenarios.tables.cells import Cells
from crowdbid.scenarios.tables.problems import shown
from crowdbid.scenarios.tables.units import LOAD, MONEY, RATE, factor

_BRACKET = re.compile(r"(.{0,60}?)[(\[](.{1,30})[)\]]\s*", re.DOTALL)


@dataclass(frozen=True)
class InputColumn:
    """A column that a table may have: our name, and its unit.

    `aliases` are other spellings. `usual` names are taken too, which the user is told, and `like`
    names are only suggested. A column of ids may have at most `most` distinct ones. Of two columns
    with a `lenient` name the first is taken, since most runs use neither.
    """

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    usual: tuple[str, ...] = ()
    like: tuple[str, ...] = ()
    most: int | None = None
    lenient: bool = False


@dataclass(frozen=True)
class Header:
    """The header's row number and cells, and the position of each of our columns in it.

    `guessed` has the columns that were found by a usual name.
    """

    separator: str
    row: int
    cells: list[str]
    positions: dict[str, int]
    guessed: frozenset[str] = frozenset()


@lru_cache(maxsize=8192)
def fold(name: str) -> str:
    """A name without case, spaces or punctuation: "Drop-off X" is dropoffx."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _splits(title: str) -> Iterator[tuple[str, str]]:
    """Each way to read a title as a name and a unit: "speed (mph)", "speed_mph", "speedMph"."""
    title = unicodedata.normalize("NFKC", title)
    if bracket := _BRACKET.fullmatch(title):
        yield bracket[1], bracket[2]
    elif len(title) < 90:
        for gap in re.finditer(r"(?<!per)[\s_,]+|(?<=[a-z])(?=[A-Z])", title):
            yield title[: gap.start()], title[gap.end() :]


def scale(title: str, unit: str) -> float | None:
    """How many of our `unit` are in the one that a title names, if it names one."""
    texts = [title] if len(title) > 2 else []
    texts += [text for _, text in _splits(title)]
    if unit == RATE and "hourly" in title.casefold():
        texts.append("per hour")
    return next(filter(None, (factor(text, unit) for text in texts)), None)


def has_strange_unit(title: str, unit: str) -> bool:
    """Whether a title has something in brackets that may be a unit, but is none that we know."""
    return unit not in ("", MONEY) and bool(_BRACKET.fullmatch(title)) and not scale(title, unit)


def in_strange_unit(header: Header, name: str) -> bool:
    """Whether the header has the column `name`, but in a unit that we do not know."""
    brackets = filter(None, map(_BRACKET.fullmatch, header.cells))
    return name not in header.positions and any(fold(each[1]) == fold(name) for each in brackets)


def find_header(cells: Cells, columns: Sequence[InputColumn], own: Mapping[str, str]) -> Header:
    """The first of the top rows that names the most columns. `own` has the user's own names."""
    names = _names(columns, own)
    best: tuple[tuple[int, bool], str, int, list[str]] | None = None
    for separator, rows in cells.heads():
        for number, row in rows:
            named = len(_matches(row, names))
            # Words of a title can match, so a split at spaces must match more than one.
            if separator == " " and (named < 2 or (best and best[0][0] > 1)):
                continue
            score = named, sum(map(bool, row)) > 1
            if any(map(str.strip, row)) and (best is None or score > best[0]):
                best = score, separator, number, row
    if best is None:
        raise InputError(f"{cells.name} is empty. It needs at least a row of column names.")
    _, separator, number, row = best
    positions: dict[str, int] = {}
    guessed: set[str] = set()
    lenient = {column.name for column in columns if column.lenient}
    for name, (rank, found) in _matches(row, names).items():
        if len(found) > 1 and name not in lenient:
            raise InputError(
                f"{cells.name}, row {number}: columns {found[0] + 1} and {found[1] + 1} both mean "
                f"{name!r}. Rename or remove one."
            )
        if found[0] in positions.values():
            raise InputError(f"scenario.columns gives {shown(row[found[0]])} for two columns.")
        positions[name] = found[0]
        guessed |= {name} if rank >= _USUAL else set()
    return Header(separator, number, [cell.strip() for cell in row], positions, frozenset(guessed))


_Names = dict[str, list[tuple[int, InputColumn]]]
_USUAL = 1000


def _names(columns: Sequence[InputColumn], own: Mapping[str, str]) -> _Names:
    """What each folded name means, with a rank: the user's name, ours, other spellings, usual."""
    names: _Names = {}
    for column in columns:
        if own.get(column.name):
            names.setdefault(fold(own[column.name]), []).append((0, column))
    for column in columns:
        spellings = enumerate((column.name, *column.aliases), 1)
        for rank, name in *spellings, *enumerate(column.usual, _USUAL):
            if own.get(column.name) != "":
                names.setdefault(fold(name), [(rank, column)])
    return names


def _matches(row: list[str], names: _Names) -> dict[str, tuple[float, list[int]]]:
    """For each column, the best rank among the cells that name it, and those cells."""
    matches: dict[str, tuple[float, list[int]]] = {}
    for at, cell in enumerate(row):
        meant: Sequence[tuple[float, InputColumn]] = names.get(fold(cell), ()) if cell else ()
        if not meant and cell[:1].isalpha():
            meant = [
                (rank + 0.5, column)
                for name, unit in _splits(cell)
                for rank, column in names.get(fold(name), ())
                if factor(unit, column.unit)
            ][:1]
        for rank, column in meant:
            if column.name not in matches or rank < matches[column.name][0]:
                matches[column.name] = rank, [at]
            elif rank == matches[column.name][0]:
                matches[column.name][1].append(at)
    return matches


def resembling(header: Header, column: InputColumn) -> str | None:
    """An unused cell of the header that may be meant as this column."""
    used, name = set(header.positions.values()), fold(column.name)
    spare = {fold(cell): cell for at, cell in enumerate(header.cells) if cell and at not in used}
    near = get_close_matches(name, spare, n=1, cutoff=0.8)
    near += [other for word in (name, *column.like) for other in spare if word in other]
    return spare[near[0]] if near else None


def advice(column: InputColumn, title: str) -> str:
    """How to use the column with this title as ours, without mistaking its unit."""
    if has_strange_unit(title, column.unit):
        return f"convert {shown(title)} to {column.unit}, and call it {column.name}"
    known = column.unit in ("", MONEY, LOAD) or scale(title, column.unit)
    unit = "" if known else f" (its numbers must be in {column.unit}, or say their unit)"
    return f"set scenario.columns.{column.name} = {shown(title)}{unit}"


def missing(name: str, header: Header, absent: Sequence[InputColumn]) -> InputError:
    """The error for a table called `name` that lacks these columns."""
    return InputError(
        f"{name} has no column {', '.join(repr(column.name) for column in absent)}. Row "
        f"{header.row}, taken as its header, has "
        f"{', '.join(shown(cell) for cell in header.cells[:20] if cell)}. Rename the column, or "
        f"{advice(absent[0], resembling(header, absent[0]) or 'Your name')}."
    )
