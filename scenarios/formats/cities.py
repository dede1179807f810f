"""Which orders lie together in a city, and which lie nowhere that makes sense."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.scenarios.formats.places import FAR_KM, Places
from crowdbid.scenarios.routing.legs import EARTH_KM, SPHERE, TABLE
from crowdbid.scenarios.tables.problems import few
from crowdbid.scenarios.tables.table import Table

GAP_KM = 75
"""Two places are in one city if a chain of orders' trips, and of hops this short, joins them."""

_GRID_KM = 5
"""Places are rounded to cells of this size first, so that a dense city has few."""

_UNUSUAL = 10
"""A trip is a stray only if it is also so many times the median: some files are of long hauls."""

_FEW = 0.01
"""A group of under this share of the largest city's orders, or of one, is no city of its own."""


def find_cities(table: Table, places: Places) -> Ints | None:
    """Each order's city, if there are several. Orders far from all the others are suspected."""
    travel, (pickups, dropoffs) = places.travel, places.of[:2]
    if travel.kind == TABLE or not len(table) or not table.problems.clean:
        return None
    named = "" in travel.about
    column = "pickup" if named else "pickup_lat" if travel.kind == SPHERE else "pickup_x"
    km = travel.minutes(pickups, dropoffs)
    # The lower median, so that one sound trip shows up one stray.
    usual = np.quantile(km, 0.5, method="lower")
    long = km > max(FAR_KM, _UNUSUAL * usual)
    fault = f"starts a trip of over {FAR_KM} km, where the median is {usual:.3g} km, as if a sign "
    table.suspect(long, column, fault + "or a digit were wrong")
    if travel.kind != SPHERE:
        return None
    if usual > FAR_KM:
        table.problems.warnings.append(
            f"{table.name}: the median trip is {usual:,.0f} km. Check the signs of the degrees."
        )

    points = EARTH_KM * travel.data[np.column_stack([pickups, dropoffs])]
    cities = np.full(len(table), -1)
    cities[~long] = _groups(points[~long])
    alone = _strays(points[:, 0], cities)
    table.suspect(alone, column, f"lies over {FAR_KM} km from the other orders")
    cities[alone] = -1
    numbers, firsts, sizes = np.unique(cities[cities >= 0], return_index=True, return_counts=True)
    if len(numbers) < 2:
        return None
    at = pickups[cities >= 0][firsts]
    lat, lon = travel.about["_lat"][at], travel.about["_lon"][at]
    each = (f"{sizes[k]:,} near ({lat[k]:.2f}, {lon[k]:.2f})" for k in np.argsort(-sizes))
    table.problems.warnings.append(
        f"{table.name} holds orders in {len(numbers):,} cities, over {GAP_KM} km apart: "
        f"{few(each, most=5)}. A drawn carrier stays in one, but a round mixes them all, so its "
        "markets are thinner than its size suggests. For one city, give only its rows."
    )
    return cities


def _groups(points: Floats) -> Ints:
    """The connected groups of trips, whose `points` in km have shape (orders, 2 ends, 3)."""
    if np.linalg.norm(np.ptp(points, axis=(0, 1))) < GAP_KM:
        return np.zeros(len(points), dtype=np.int64)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    cells, where = np.unique(
        (points / _GRID_KM).round().reshape(-1, 3), axis=0, return_inverse=True
    )
    trips = where.reshape(-1, 2)
    hops = KDTree(cells).query_pairs(GAP_KM / _GRID_KM, output_type="ndarray")
    tails, heads = np.concatenate([trips, hops]).T
    links = coo_array((np.ones(len(tails)), (tails, heads)), shape=(len(cells), len(cells)))
    return np.asarray(connected_components(links, directed=False)[1][trips[:, 0]], dtype=np.int64)


def _strays(pickups: Floats, cities: Ints) -> Mask:
    """The orders of tiny groups that are far from every city. A `cities` of -1 is left out."""
    sizes = np.bincount(cities[cities >= 0])
    tiny = (sizes == 1) | (sizes < _FEW * sizes.max())
    strays: Mask = (cities >= 0) & tiny[cities]
    settled = (cities >= 0) & ~tiny[cities]
    if strays.any() and settled.any():
        from scipy.spatial import KDTree

        strays[strays] = KDTree(pickups[settled]).query(pickups[strays])[0] > FAR_KM
        return strays
    return np.zeros_like(strays)
