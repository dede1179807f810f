"""The places of a scenario folder: planar points, points on the globe, or names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.times import TIMES_NAMES, read_times
from crowdbid.scenarios.routing import geography
from crowdbid.scenarios.routing.legs import EARTH_KM, NOWHERE, PLANE, SPHERE, TABLE
from crowdbid.scenarios.routing.trips import Atlas, Travel, coordinates
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.ids import Names
from crowdbid.scenarios.tables.problems import UNUSED, shown
from crowdbid.scenarios.tables.table import Table

FAR_KM = 500
"""No crowdshipping market is this wide, so a point this far out is probably wrong."""

Role = tuple[Table, str]
"""A table and one of its kinds of place: pickup, dropoff, origin or destination."""


_LOOK_UP = (
    "a table travel_times (from, to, minutes) or a table places (place, x, y), in one folder or "
    "workbook with the orders"
)
_ENDS = {
    "pickup": re.compile(r"(?i)pick|^pu|orig|from|start|source|^o_"),
    "dropoff": re.compile(r"(?i)drop|^do|dest|^to|end|deliv|target|^d_"),
}
_KIND_OF_PLACE = re.compile(r"(?i)zone|locat|station|place|area|tract|node|stop|taz|zip|code|id$")
_COORDINATE = re.compile(r"(?i)(lat|lon|lng|itude|(?<![a-z])[xy])(?![a-z])")

_AXES = {
    "x": ("km", ("x",)),
    "y": ("km", ("y",)),
    "lon": ("degrees", ("lon", "lng", "long", "longitude")),
    "lat": ("degrees", ("lat", "latitude")),
}


def place_columns(role: str, aliases: Sequence[str], usual: Sequence[str]) -> list[InputColumn]:
    """The columns that can give a place, such as pickup and pickup_x, and their other names."""
    stems = [name + end for name in (role, *usual) for end in ("", "_location", "_centroid")]
    # On their own, `start` and `end` may as well be times, and `customer` a person.
    plain = [stem for stem in stems if stem not in (role, "", "start", "end", "customer")]
    named = (*plain, *(f"{stem}_{end}" for end in ("id", "name") for stem in stems if stem))
    columns = [InputColumn(role, usual=named)]
    for axis, (unit, names) in _AXES.items():
        spelt = tuple(stem + name for stem in (role, *aliases) for name in names)
        others = (text for stem in stems for name in names for text in (stem + name, name + stem))
        columns.append(InputColumn(f"{role}_{axis}", unit, spelt, tuple(others)))
    return columns


PLACES = (
    InputColumn("place", aliases=("place_id", "name"), usual=("id", "location", "node", "zone")),
    *(InputColumn(axis, unit, names) for axis, (unit, names) in _AXES.items()),
)


@dataclass(frozen=True)
class Places:
    """How to travel between places and draw them, and the place in each row of each role."""

    travel: Travel
    atlas: Atlas | None
    of: list[Ints]


def read_places(files: SourceFiles, roles: list[Role], own: Mapping[str, str]) -> Places:
    """The places that the roles give, by name if there is a table to look them up in."""
    orders = roles[0][0]
    has_points = _axes(orders, "pickup_") is not None
    by_name = "pickup" in orders and not (has_points and "pickup" in orders.header.guessed)
    if files.find(*TIMES_NAMES) or (files.find("places") and (by_name or not has_points)):
        return _named(files, roles, own)
    if not has_points and (advice := _naming_advice(orders)):
        raise InputError(
            f"{advice} Places with names also need {_LOOK_UP}. For coordinates, set "
            "scenario.columns.pickup_lat and so on."
        )
    if len(roles) == 2 and not has_points and "pickup" not in orders and "fee" in orders:
        raise InputError(
            f"{orders.name} has no column 'pickup_lat', 'pickup_x' or 'pickup', and no table bids "
            f"is with it: {files.path} holds {files.contents}. For a market, name the folder with "
            "both tables. If the places go by other names, give those in scenario.columns."
        )
    if "pickup" in orders and not has_points:
        mend = f"{files.path} holds {files.contents}" if files.data is None else "Name that folder"
        raise InputError(f"{orders.name} names its places, so it needs {_LOOK_UP}. {mend}.")
    points, on_globe = _points([(table, f"{role}_") for table, role in roles])
    ends = np.cumsum([len(table) for table, _ in roles])
    numbers = np.where(np.isnan(points[:, 0]), NOWHERE, np.arange(len(points)))
    return Places(*_geometry(points, on_globe), np.split(numbers, ends[:-1]))


def _naming_advice(orders: Table) -> str | None:
    """What to set, if `pickup` is absent or holds times, and other columns seem to name places."""
    timed = "pickup" in orders and _are_times(orders.cells["pickup"])
    if "pickup" in orders and not timed:
        return None
    spare = [title for title, cells in orders.spare().items() if not _are_times(cells)]
    spare = [title for title in spare if not _COORDINATE.search(title)]
    found = {
        role: next(
            (title for title in spare if end.search(title) and _KIND_OF_PLACE.search(title)), None
        )
        for role, end in _ENDS.items()
    }
    if not timed and None in found.values():
        return None
    fault = f"{orders.name} has no column 'pickup'"
    if timed:
        fault = f"{orders.name}, column {shown(orders.title('pickup'))} holds times, not places"
    mends = (f"scenario.columns.{role} = {shown(it or 'Your name')}" for role, it in found.items())
    return f"{fault}. Set {' and '.join(mends)}."


def _are_times(cells: list[str]) -> bool:
    top = [cell.casefold() for cell in cells[:20] if cell]
    return bool(top) and all(re.search(r"\d:\d\d", cell) for cell in top)


def _geometry(points: Floats, on_globe: bool) -> tuple[Travel, Atlas]:
    about = coordinates(points, on_globe)
    if not on_globe:
        return Travel(PLANE, points, about), Atlas(points, geography.KM_LABELS)
    atlas = Atlas(geography.flatten(points), geography.COMPASS_LABELS)
    return Travel(SPHERE, geography.unit_vectors(points), about), atlas


def _named(files: SourceFiles, roles: list[Role], own: Mapping[str, str]) -> Places:
    if advice := _naming_advice(roles[0][0]):
        raise InputError(advice)
    for table, role in roles[:3]:
        table.require(role)
    atlas, about, names = None, {}, Names([])
    if files.find("places"):
        listed = files.table(files.cells("places"), PLACES, 4 * limits.MAX_ORDERS)
        listed.require("place")
        names, source = Names(listed.ids("place", unique=True)), listed.name
        timed = files.find(*TIMES_NAMES) is not None
        travel, atlas = _geometry(*_points([(listed, "")], only_drawn=timed))
        about = dict(travel.about)
    if files.find(*TIMES_NAMES):
        named = {cell for table, role in roles for cell in table.cells.get(role, ()) if cell}
        ids, minutes, source = read_times(files, own, named, names.ids)
        if atlas is not None:
            rows = [names.find(name) for name in ids]
            if None in rows:
                lost = shown(ids[rows.index(None)])
                files.problems.note(UNUSED, f"{lost} on the map, as {listed.name} lacks it")
            at = np.array([NOWHERE if row is None else row for row in rows], dtype=int)
            atlas = Atlas(atlas.at(at), atlas.labels)
            about = {axis: np.append(values, np.nan)[at] for axis, values in about.items()}
        names, travel = Names(ids), Travel(TABLE, minutes)
    travel = replace(travel, about={"": np.array(names.ids, dtype=object), **about})
    return Places(travel, atlas, [_look_up(table, role, names, source) for table, role in roles])


def _look_up(table: Table, role: str, names: Names, source: str) -> Ints:
    places = np.full(len(table), NOWHERE)
    if role not in table:
        _no_destinations(table)
    for index, cell in enumerate(table.text(role) if role in table else ()):
        if cell and (place := names.find(cell)) is not None:
            places[index] = place
        elif cell:
            table.fault(index, role, f"is not a place in {source}. {names.hint(cell)}")
        elif role != "destination":
            table.fault(index, role, "is empty. Name a place.")
    return places


def _no_destinations(table: Table) -> None:
    table.problems.warnings.append(
        f"{table.name} has no destination columns, so every route ends at its last drop-off. If "
        "they go by other names, give those in scenario.columns."
    )


def _axes(table: Table, prefix: str) -> tuple[str, str] | None:
    """The two columns of a point, east before north. With both pairs, the globe's are used."""
    pairs = (f"{prefix}lon", f"{prefix}lat"), (f"{prefix}x", f"{prefix}y")
    guessed = table.header.guessed
    pair = max(pairs, key=lambda pair: sum(3 * (c in table) - (c in guessed) for c in pair))
    if pair[0] in table or pair[1] in table:
        table.require(*pair)
        return pair
    return None


def _points(groups: list[tuple[Table, str]], only_drawn: bool = False) -> tuple[Floats, bool]:
    """The points of each (table, prefix) in turn, NaN for none, and whether they are degrees."""
    found = [(table, _axes(table, prefix)) for table, prefix in groups]
    for (table, prefix), (_, pair) in zip(groups, found, strict=True):
        if pair is None and prefix != "destination_":
            seen = [each[0] for _, each in found if each] or table.header.cells
            degrees = re.search("lon|lat|lng", " ".join(seen).casefold())
            table.require(*(prefix + axis for axis in (("lat", "lon") if degrees else "xy")))
    kinds = {pair[0].endswith("lon"): (table, pair) for table, pair in found if pair}
    if len(kinds) > 1:
        planar, globe = (f"{kinds[kind][1][0]} in {kinds[kind][0].name}" for kind in (False, True))
        raise InputError(f"{planar} is in km, but {globe} is in degrees. Use one kind for all.")
    on_globe = True in kinds
    parts = [_pair(table, pair, on_globe) for table, pair in found]
    points = np.concatenate(parts)
    known = points[~np.isnan(points).any(axis=1)]
    if on_globe and len(known):
        centre = geography.central(known)
        for (table, pair), part in zip(found, parts, strict=True):
            if pair:
                _check_outliers(table, pair, part, centre)
        for (table, pair), part in zip(found[2:], parts[2:], strict=True):
            if pair:
                _check_remote(table, pair, part, np.concatenate(parts[:2]))
    elif len(known) and not only_drawn:
        name, warn = groups[0][0].name, groups[0][0].problems.warnings.append
        if geography.look_like_degrees(known):
            warn(
                f"{name}: x and y are read as km, but look like degrees. If they are, name the "
                "columns lon and lat instead."
            )
        elif (span := np.ptp(known, axis=0).max()) > FAR_KM:
            warn(
                f"{name}: the points span {span:,.0f} km. If they are metres, say so in the "
                "header, as in x (m)."
            )
    return points, on_globe


def _pair(table: Table, pair: tuple[str, str] | None, on_globe: bool) -> Floats:
    if pair is None:
        _no_destinations(table)
        return np.full((len(table), 2), np.nan)
    east, north = pair
    words = {"": np.nan} if east.startswith("destination") else {}
    width, height = (180, 90) if on_globe else (1e9, 1e9)
    hint = " Are latitude and longitude swapped, or not in degrees?" if on_globe else ""
    x = table.numbers(east, -width, width, words, hint=hint)
    y = table.numbers(north, -height, height, words, hint=hint)
    for one, other in (pair, pair[::-1]) if words else ():
        fault = f"is empty, but {other} is not. Give both, or neither for no destination."
        table.faults(table.blank(one) & ~table.blank(other), one, fault)
    return np.column_stack([x, y])


def _check_outliers(table: Table, pair: tuple[str, str], points: Floats, centre: Floats) -> None:
    far = geography.km_from(centre, points) > FAR_KM
    swapped = far & (geography.km_from(centre, points[:, ::-1]) < FAR_KM / 5)
    near = f"({centre[1]:g}, {centre[0]:g})"
    fault = f"and {pair[0]} look swapped, here or in the other points, which lie near {near}."
    table.faults(swapped, pair[1], fault)
    null = far & (points == 0).all(axis=1)
    table.faults(null, pair[1], "with a longitude of 0 is a point that was not found. Correct it.")


def _check_remote(table: Table, pair: tuple[str, str], points: Floats, orders: Floats) -> None:
    """Suspect carriers' points that are far from every order's. Orders are checked by city."""
    orders = orders[~np.isnan(orders).any(axis=1)]
    if not len(orders) or not (far := geography.km_from(orders[0], points) > FAR_KM).any():
        return
    from scipy.spatial import KDTree

    chords = KDTree(geography.unit_vectors(orders)).query(geography.unit_vectors(points[far]))[0]
    far[far] = EARTH_KM * chords > FAR_KM
    table.suspect(far, pair[1], f"lies over {FAR_KM} km from the other table's points")
