"""A user's own travel times between named places, as a long or a square table."""

from __future__ import annotations

import logging

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.tables.cells import Cells
from crowdbid.scenarios.tables.files import Files
from crowdbid.scenarios.tables.header import Column, Header, find_header
from crowdbid.scenarios.tables.ids import Names
from crowdbid.scenarios.tables.problems import shown
from crowdbid.scenarios.tables.table import Table

log = logging.getLogger("crowdbid")

TIMES_NAMES = ("travel_times", "travel_time", "times")
LONG = (
    Column("from", aliases=("origin",)),
    Column("to", aliases=("destination",)),
    Column("minutes", "minutes", ("time", "travel_time")),
)
_WORDS = {"": np.nan} | dict.fromkeys(("inf", "infinity", "∞", "unreachable", "-"), np.inf)
_LONGEST = 1e9


def read_times(files: Files, own: dict[str, str]) -> tuple[list[str], Floats, str]:
    """The places, the minutes from each to each (infinity if unreachable), and the table's name."""
    cells = files.cells(*TIMES_NAMES)
    is_long = len(find_header(cells, LONG, own).positions) > 1
    places, times = _long(files, cells) if is_long else _square(files, cells)
    apart = ~np.eye(len(places), dtype=np.bool_)
    given = ~np.isnan(times) & apart
    symmetric = files.settings.symmetric
    if symmetric is None and given.any() and not (given & given.T).any():
        fault = "no pair of places has a time in both directions. Set scenario.symmetric to true "
        files.problems.add(cells.name, fault + "if times hold both ways, or false if they do not.")
    if symmetric:
        times = np.where(np.isnan(times), times.T, times)
    np.fill_diagonal(times, np.nan_to_num(times.diagonal(), nan=0.0, posinf=0.0))
    if (absent := np.isnan(times)).any() and not files.problems.count:
        start, end = (shown(places[place]) for place in divmod(int(absent.argmax()), len(places)))
        log.warning(
            f"{cells.name} has no time for {absent.sum():,} of {apart.sum():,} pairs, such as from "
            f"{start} to {end}. They count as unreachable."
        )
    times[absent] = np.inf
    return places, times * files.settings.unit_minutes, cells.name


def _long(files: Files, cells: Cells) -> tuple[list[str], Floats]:
    table = files.table(cells, LONG, limits.MAX_BIDS)
    table.require("from", "to", "minutes")
    numbers: dict[str, int] = {}
    starts, ends = (
        np.array([numbers.setdefault(name, len(numbers)) for name in table.ids(column)], dtype=int)
        for column in ("from", "to")
    )
    limits.at_most(len(numbers), limits.MAX_PLACES, f"places in {table.name}", "Use fewer.")
    minutes = table.numbers("minutes", 0, _LONGEST, _WORDS)
    times = np.full((len(numbers), len(numbers)), np.nan)
    times[starts, ends] = minutes
    differs = (times[starts, ends] != minutes) & ~np.isnan(minutes)
    table.faults(differs, "minutes", "differs from a later row's time for this pair. Keep one.")
    return list(numbers), times


def _square(files: Files, cells: Cells) -> tuple[list[str], Floats]:
    """Rows are where a trip starts, and columns where it ends."""
    header, corner = _square_header(cells)
    titles = header.cells[corner + 1 : corner + 1 + limits.MAX_PLACES + 1]
    kept = {str(at): at for at, title in enumerate(titles, corner + 1) if title}
    limits.at_most(len(kept), limits.MAX_PLACES, f"places in {cells.name}", "Use fewer.")
    header = Header(header.separator, header.row, header.cells, {"from": corner, **kept})
    columns = [Column("from"), *(Column(name, "minutes") for name in kept)]
    table = Table(cells, header, columns, files.problems, files.settings.decimal, limits.MAX_PLACES)
    places = table.ids("from", unique=True)
    names, times = Names(places), np.full((len(places), len(places)), np.nan)
    seen = set()
    for column, at in kept.items():
        place = names.find(header.cells[at])
        if place in seen:
            fault = f"the place {shown(header.cells[at])} heads two columns. Keep one."
            files.problems.add(f"{cells.name}, row {header.row}", fault)
        elif place is None:
            log.warning(f"{cells.name}: no row is for {shown(header.cells[at])}; it is ignored.")
        else:
            seen.add(place)
            times[:, place] = table.numbers(column, 0, _LONGEST, _WORDS)
    for place in sorted(set(range(len(places))) - seen):
        table.fault(place, "from", "heads no column. A square table lists each place both ways.")
    return places, times


def _square_header(cells: Cells) -> tuple[Header, int]:
    """The top row, and the column, that share the most names: the table's two margins."""
    best: tuple[int, Header, int] | None = None
    for separator, rows in cells.heads():
        for at, (number, row) in enumerate(rows[:20]):
            titles = [cell.strip() for cell in row]
            for corner in range(min(len(row) - 1, 4)):
                names = Names([title for title in titles[corner + 1 :] if title])
                margin = (below[corner].strip() for _, below in rows[at + 1 :] if below[corner:])
                shared = len({names.find(cell) for cell in margin} - {None})
                if shared and (best is None or shared > best[0]):
                    best = shared, Header(separator, number, titles, {}), corner
    if best is None:
        raise InputError(
            f"{cells.name} is not a travel-time table. Give it the columns from, to and minutes "
            "(or name yours in scenario.columns), or make it square, with the places along the "
            "top row and down the first column."
        )
    return best[1:]
