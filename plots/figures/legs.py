"""The legs that winners drive, from the table `places`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

FROM, TO = ["from_x", "from_y"], ["to_x", "to_y"]
_COLUMNS = ["kind", "carrier", "turn", "stop", "order", "loaded", *FROM, *TO]
_TYPES = {"turn": "Int64", "loaded": "bool"} | dict.fromkeys(FROM + TO, "float64")


def legs(orders: pd.DataFrame, carriers: pd.DataFrame) -> pd.DataFrame:
    """One row for each leg, which ends at a `stop` for an `order`, or at the route's "end".

    Its `kind` is "tour" or, if no tour is stored, "link": from the winner to each pickup, and
    from there to the drop-off.
    """
    trips = {each.name: each for each in carriers.itertuples()}
    rows: list[tuple[Any, ...]] = []
    for name, won in orders.groupby("winner"):
        has_tour = won["pickup_stop"].notna().all()
        legs_of = _tour if has_tour else _links
        rows += legs_of(trips[name], list(won.itertuples()))
    return pd.DataFrame(rows, columns=_COLUMNS).astype(_TYPES)


def _tour(trip: Any, won: list[Any]) -> Iterator[tuple[Any, ...]]:
    """A winner's legs in the order driven, as rows of `_COLUMNS`."""
    stops = [(each.pickup_stop, "pickup", each.name, each.from_x, each.from_y) for each in won]
    stops += [(each.dropoff_stop, "drop-off", each.name, each.to_x, each.to_y) for each in won]
    if pd.notna(trip.tour_to_x):
        stops.append((len(stops) + 1, "end", None, trip.tour_to_x, trip.tour_to_y))
    here, aboard = [trip.tour_from_x, trip.tour_from_y], 0
    for turn, stop, order, *there in sorted(stops):
        yield "tour", trip.name, turn, stop, order, aboard > 0, *here, *there
        here = there
        aboard += 1 if stop == "pickup" else -1


def _links(trip: Any, won: list[Any]) -> Iterator[tuple[Any, ...]]:
    for each in won:
        pickup = each.from_x, each.from_y
        yield "link", trip.name, None, "pickup", each.name, False, trip.from_x, trip.from_y, *pickup
        yield "link", trip.name, None, "drop-off", each.name, True, *pickup, each.to_x, each.to_y
