"""The value of each column in a round. `results/columns.py` declares the columns."""

from __future__ import annotations

import math
from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats
from crowdbid.experiments.results.columns import CARRIERS, PLACES
from crowdbid.experiments.results.rows import Rows
from crowdbid.experiments.simulation.rounds import Played, WonBundle
from crowdbid.regret.measure import Regrets
from crowdbid.scenarios.drawn import Layout, not_before
from crowdbid.scenarios.routing.stops import tour
from crowdbid.scenarios.routing.trips import Trips

_TOURS = ("pickup_stop", "dropoff_stop", "tour_from_x", "tour_from_y", "tour_to_x", "tour_to_y")
_Row = namedtuple("_Row", CARRIERS, defaults=[None] * len(CARRIERS))  # type: ignore[misc]


@dataclass(eq=False)
class Entry:
    """A round's rows, by table, with a sequence for each column of `carriers` and `auctions`.

    A column that is left out is missing, but for those that can differ between rounds of the same
    bids: the `Ledger` adds them. `place` is where a ledger holds the entry, once it does.
    """

    totals: dict[str, Any]
    carriers: dict[str, Any]
    auctions: Mapping[str, Any] | None
    place: int | None = None


def entry_of(
    played: Played, carriers: Sequence[Carrier], regrets: Regrets, joint_gain: Floats
) -> Entry:
    """The rows of a round. The arrays follow its `carriers`."""
    block = {
        **regrets.figures,
        **played.awards(),
        "strategy": [carrier.label for carrier in carriers],
        "payment": played.payments,
        "utility": played.utilities,
        "regret_kind": regrets.kinds,
        "joint_gain": joint_gain,
    }
    return Entry(played.totals(), block, played.auctions())


def absent_row(number: int, carrier: Carrier) -> Any:
    """The row of a carrier that took no part: who it is, and None."""
    return _Row(round=number, carrier=carrier.name, strategy=carrier.label)  # type: ignore[call-arg]


def carrier_rows(block: Mapping[str, Any]) -> Iterator[Any]:
    """A block of the carriers' columns, as rows of plain values."""
    missing = [math.nan] * len(block["carrier"])
    columns = (block.get(name, missing) for name in CARRIERS)
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns)
    return map(_Row._make, zip(*plain, strict=True))


def places(trips: Trips | None, wins: Sequence[WonBundle], number: int) -> pd.DataFrame:
    """One segment for each order (with its `winner`), carrier's trip and road of a round."""
    rows, layout = Rows(PLACES), Layout.of(trips)
    if trips is None or layout is None:
        return rows.frame()
    orders, carriers = trips.orders.ids, trips.routes.carriers
    winners = {orders[order]: carriers[win.carrier] for win in wins for order in win.orders}
    roads = np.zeros((0, 2, 2)) if layout.roads is None else layout.roads
    turns, routes = _tours(trips, wins)
    for kind, names, begin, end, toured in (
        ("order", orders, layout.pickups, layout.dropoffs, turns),
        ("carrier", carriers, layout.origins, layout.destinations, routes),
        ("road", [None] * len(roads), roads[:, 0], roads[:, 1], np.full((len(roads), 6), np.nan)),
    ):
        same = {
            "round": number,
            "kind": kind,
            "x_label": layout.labels[0],
            "y_label": layout.labels[1],
        }
        block: dict[str, Any] = {column: [value] * len(names) for column, value in same.items()}
        block |= {"name": names, **dict(zip(_TOURS, toured.T, strict=True))}
        block["winner"] = [winners.get(name or "") if kind == "order" else None for name in names]
        rows.add(
            block | dict(zip(("from_x", "from_y", "to_x", "to_y"), (*begin.T, *end.T), strict=True))
        )
    return rows.frame()


def _tours(trips: Trips, wins: Sequence[WonBundle]) -> tuple[Floats, Floats]:
    """The columns `_TOURS`, for the orders and for the carriers."""
    assert trips.atlas is not None
    turns = np.full((len(trips.orders.ids), len(_TOURS)), np.nan)
    routes = np.full((len(trips.routes.carriers), len(_TOURS)), np.nan)
    for carrier, bundle, cost, time in wins:
        if found := tour(not_before(trips, time), carrier, bundle, cost):
            ends = [trips.routes.origins[found.route], trips.routes.destinations[found.route]]
            turns[bundle, :2] = found.turns
            routes[carrier, 2:] = trips.atlas.at(np.array(ends)).ravel()
    return turns, routes
