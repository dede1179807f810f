"""The margins of a square table of travel times: where its labels are, or what stands for them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crowdbid.errors import InputError
from crowdbid.scenarios.tables.cells import Cells, Row
from crowdbid.scenarios.tables.header import Header
from crowdbid.scenarios.tables.ids import Names
from crowdbid.scenarios.tables.numbers import read_number
from crowdbid.scenarios.tables.units import MINUTES, duration


@dataclass(frozen=True)
class Margins:
    """A square table's cells, its top row, and the column of its rows' labels.

    `note` says how labels were supplied, if it has none of its own.
    """

    cells: Cells
    header: Header
    corner: int
    note: str = ""


def find_margins(cells: Cells, named: set[str], listed: Sequence[str]) -> Margins | None:
    """`named` has the places that other tables use, and `listed` those of a table of places."""
    margins = _labelled(cells)
    labels = Names(margins.header.cells if margins else [])
    if margins and all(labels.find(name) not in (None, margins.corner) for name in named):
        return margins
    return _unlabelled(cells, named, listed) or margins


def _labelled(cells: Cells) -> Margins | None:
    """The top row, and the column, that share the most names."""
    best, most = None, 0
    for separator, rows in cells.heads():
        for at, (number, row) in enumerate(rows[:20]):
            below = [cells for _, cells in rows[at + 1 :] if any(cells)]
            titles = [cell.strip() for cell in row]
            if below and len(below[0]) == len(titles) + 1 and below[0][-1] and any(titles[:1]):
                titles.insert(0, "")  # R writes no corner.
            names = Names(titles)
            edges = {*range(min(len(titles), 20)), len(titles) - 1} if titles[1:] else ()
            for corner in sorted(edges):
                margin = [cells[corner].strip() for cells in below if cells[corner:]]
                shared = len({names.find(cell) for cell in margin if cell} - {None, corner})
                # The first row of a long table shares a place or two with the columns below it.
                exact = shared == len(titles) - 1 and len(set(margin)) == len(margin)
                headed = at > 0 and sum(map(bool, rows[at - 1][1])) == len(titles)
                if shared > most and (exact or (shared > 1 and not headed)):
                    best, most = (
                        Margins(cells, Header(separator, number, titles, {}), corner),
                        shared,
                    )
    return best


def _unlabelled(cells: Cells, named: set[str], listed: Sequence[str]) -> Margins | None:
    """A square of times with zeros down its diagonal, alone or below a row of labels."""
    for separator, head in cells.heads():
        rows = list(_filled(iter(head)))
        size = len(rows[0][1]) if rows else 0
        for top in (0, 1) if size > 1 and rows[1:] else ():
            diagonal = [row[at : at + 1] for at, (_, row) in enumerate(rows[top : top + size])]
            if not all(cell and (_is_zero(cell[0]) or (top and not cell[0])) for cell in diagonal):
                continue
            above = rows[top][0] - 1
            if sum(1 for _ in _filled(cells.below(separator, above))) != size:
                continue
            if top:
                labels, how = [cell.strip() for cell in rows[0][1]], "in the order of its columns"
            else:
                labels, how = _labels(cells.name, size, named, listed)
            header = Header(separator, above, ["", *labels], {})
            return Margins(_Relabelled(cells, labels), header, 0, f"with unlabelled rows {how}")
    return None


def _labels(name: str, size: int, named: set[str], listed: Sequence[str]) -> tuple[list[str], str]:
    if len(listed) == size:
        return list(listed), "and columns in the order of the table of places"
    numbers = Names([str(number) for number in range(size + 1)])
    used = {numbers.find(place) for place in named}
    if None in used or (0 in used) == (size in used):
        raise InputError(
            f"{name} has no labels, and the other tables do not show which place each row is. Put "
            "the places along its top row and down its first column."
        )
    first = int(size in used)
    return list(
        numbers.ids[first : first + size]
    ), f"and columns as places {first} to {first + size - 1}"


def _is_zero(cell: str) -> bool:
    reading = read_number(cell, MINUTES)
    return duration(cell) == 0 or (reading is not None and not (reading.point or reading.comma))


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip() and not row[1][0].startswith("#"))


@dataclass(frozen=True)
class _Relabelled:
    """Cells with a label put before each row."""

    cells: Cells
    labels: Sequence[str]

    @property
    def name(self) -> str:
        return self.cells.name

    @property
    def lines(self) -> int:
        return len(self.labels)

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        return self.cells.heads()

    def below(self, separator: str, header: int) -> Iterator[Row]:
        rows = _filled(self.cells.below(separator, header))
        for label, (number, row) in zip(self.labels, rows, strict=True):
            yield number, [label, *row]
