"""A user's own travel times between named places, as a long or a square table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.matrix import Margins, find_margins
from crowdbid.scenarios.sanity import uniform_times
from crowdbid.scenarios.tables.cells import Cells
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.header import InputColumn, find_header, missing, scale
from crowdbid.scenarios.tables.ids import Names
from crowdbid.scenarios.tables.numbers import NOTHING
from crowdbid.scenarios.tables.problems import READ, UNUSED, few, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import MINUTES


def _end(name: str, alias: str, *usual: str) -> InputColumn:
    stems, ends = (name, alias, *usual), ("_id", "_place", "_node", "_zone", "_location")
    names = (*usual, *(stem + end for stem in stems for end in ends))
    return InputColumn(name, aliases=(alias,), usual=names, most=limits.MAX_PLACES)


TIMES_NAMES = ("travel_times", "travel_time", "times", "travel_time_matrix", "time_matrix")
LONG = (
    _end("from", "origin", "source", "start"),
    _end("to", "destination", "target", "end", "dest"),
    InputColumn("minutes", MINUTES, ("time", "travel_time"), ("duration", "seconds", "hours")),
)
_WORDS = dict.fromkeys(("", *NOTHING), np.nan)
_WORDS |= dict.fromkeys(("inf", "infinity", "∞", "unreachable", "-"), np.inf)
_LONGEST = 1e9


def read_times(
    files: SourceFiles, own: Mapping[str, str], named: set[str], listed: Sequence[str]
) -> tuple[list[str], Floats, str]:
    """The places, the minutes from each to each (infinity if unreachable), and the table's name.

    `named` has the places that other tables use, and `listed` those of a table of places.
    """
    cells = files.cells(*TIMES_NAMES)
    header = find_header(cells, LONG, own)
    # Places may be called Start and End.
    is_long = len(header.positions) == 3 or len(header.positions.keys() - header.guessed) > 1
    if is_long:
        places, times = _long(files, cells)
    elif margins := find_margins(cells, named, listed):
        places, times = _square(files, margins)
    else:
        lacking = [column for column in LONG if column.name not in header.positions]
        raise InputError(
            f"{missing(cells.name, header, lacking)} Nor is it square, with the same places along "
            "the top row and down the first column, so it is not a travel-time table."
        )
    apart = ~np.eye(len(places), dtype=np.bool_)
    given = ~np.isnan(times) & apart
    symmetric = files.settings.symmetric
    if symmetric is None and given.any() and not (given & given.T).any():
        fault = "no pair of places has a time in both directions. Set scenario.symmetric to true "
        files.problems.add(cells.name, fault + "if times hold both ways, or false if they do not.")
    if symmetric:
        times = np.where(np.isnan(times), times.T, times)
    np.fill_diagonal(times, np.nan_to_num(times.diagonal(), nan=0.0, posinf=0.0))
    if (absent := np.isnan(times)).any() and files.problems.clean:
        start, end = (shown(places[place]) for place in divmod(int(absent.argmax()), len(places)))
        files.problems.warnings.append(
            f"{cells.name} has no time for {absent.sum():,} of {apart.sum():,} pairs, such as from "
            f"{start} to {end}. They count as unreachable."
        )
    times[absent] = np.inf
    files.flaws += uniform_times(cells.name, times[apart])
    return places, times, cells.name


def _scale(files: SourceFiles, title: str) -> float:
    """Minutes in the table's unit: `time_unit` if that is set, or else what its header says."""
    if files.settings.time_unit != "minutes":
        return files.settings.unit_minutes
    return scale(title, MINUTES) or 1.0


def _long(files: SourceFiles, cells: Cells) -> tuple[list[str], Floats]:
    table = files.table(cells, LONG, limits.MAX_BIDS)
    table.require("from", "to", "minutes")
    numbers: dict[str, int] = {}
    starts, ends = (
        np.array([numbers.setdefault(name, len(numbers)) for name in table.ids(column)], dtype=int)
        for column in ("from", "to")
    )
    limits.at_most(len(numbers), limits.MAX_PLACES, f"places in {table.name}", "Use fewer.")
    table.scales["minutes"] = _scale(files, table.title("minutes"))
    minutes = table.numbers("minutes", 0, _LONGEST, _WORDS)
    times = np.full((len(numbers), len(numbers)), np.nan)
    times[starts, ends] = minutes
    differs = (times[starts, ends] != minutes) & ~np.isnan(minutes)
    table.faults(differs, "minutes", "differs from a later row's time for this pair. Keep one.")
    return list(numbers), times


def _square(files: SourceFiles, margins: Margins) -> tuple[list[str], Floats]:
    """Rows are where a trip starts, and columns where it ends."""
    cells, titles, problems = margins.cells, margins.header.cells, files.problems
    kept = {str(at): at for at, title in enumerate(titles) if title and at != margins.corner}
    limits.at_most(len(kept), limits.MAX_PLACES + 3, f"places in {cells.name}", "Use fewer.")
    header = replace(margins.header, positions={"from": margins.corner, **kept})
    columns = [InputColumn("from"), *(InputColumn(name, MINUTES) for name in kept)]
    # A place cannot be skipped for one bad time.
    strict = replace(problems, skipped=None)
    table = Table(cells, header, columns, strict, files.settings.decimal, limits.MAX_PLACES)
    unit, name = _scale(files, titles[margins.corner]), files.short(cells.name)
    table.scales = dict.fromkeys(kept, unit)
    places = table.ids("from", unique=True)
    names, times = Names(places), np.full((len(places), len(places)), np.nan)
    seen, unused = set(), []
    for column, at in kept.items():
        place = names.find(titles[at])
        if place in seen:
            fault = f"the place {shown(titles[at])} heads two columns. Keep one."
            strict.add(f"{cells.name}, row {header.row}", fault)
        elif place is None:
            unused.append(shown(titles[at]))
        else:
            seen.add(place)
            times[:, place] = table.numbers(column, 0, _LONGEST, _WORDS)
    for place in sorted(set(range(len(places))) - seen):
        table.fault(place, "from", "heads no column. A square table lists each place both ways.")
    problems.count = strict.count
    if unused:
        problems.note(UNUSED, f"{few(unused)} in {name}, which no row is for")
    if margins.note:
        problems.note(READ, f"{name} {margins.note}")
    if unit != files.settings.unit_minutes:
        problems.note(READ, f"{name} in {shown(titles[margins.corner])} (or set time_unit)")
    return places, times
