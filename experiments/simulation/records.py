"""The value of each column in a round. `results/columns.py` declares the columns."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats, Ints
from crowdbid.experiments.results.columns import CARRIERS, PLACES
from crowdbid.experiments.results.rows import Rows
from crowdbid.experiments.simulation.stage import Stage
from crowdbid.regret.measure import Regrets
from crowdbid.regret.play import Play, pick
from crowdbid.scenarios.routing.stops import tour

_TOURS = ("pickup_stop", "dropoff_stop", "tour_from_x", "tour_from_y", "tour_to_x", "tour_to_y")
_Row = namedtuple("_Row", CARRIERS, defaults=[None] * len(CARRIERS))  # type: ignore[misc]


class Played(NamedTuple):
    """All that is known of a round. `carriers` and the arrays follow the market's carriers."""

    number: int
    stage: Stage
    play: Play
    carriers: Sequence[Carrier]
    regrets: Regrets
    learning_regret: Floats
    joint_gain: Floats
    exact: bool


def of_round(played: Played) -> dict[str, Any]:
    """The round's row of `rounds`."""
    play = played.play
    return {
        **play.totals,
        **played.stage.optimum,
        "round": played.number,
        "outsourced": len(play.outsourced),
        "exact": bool(played.exact),
        "gap": play.outcome.gap,
    }


def of_carriers(played: Played) -> dict[str, Any]:
    """The round's rows of `carriers`, as a sequence for each column."""
    play = played.play
    return {
        **played.regrets.figures,
        "round": np.full(len(play.won), played.number),
        "carrier": play.market.carriers,
        "strategy": [carrier.label for carrier in played.carriers],
        "action": np.array([carrier.report.action for carrier in played.carriers]),
        "bundle": [played.stage.bundle_text(row) for row in play.won.tolist()],
        "cost": pick(play.market.costs, play.won, np.nan),
        "bid": pick(play.asks, play.won, np.nan),
        "payment": play.payments,
        "utility": play.utilities,
        "regret_kind": played.regrets.kinds,
        "learning_regret": played.learning_regret,
        "joint_gain": played.joint_gain,
    }


def absent_row(number: int, carrier: Carrier) -> Any:
    """The row of a carrier that took no part: who it is, and None."""
    return _Row(round=number, carrier=carrier.name, strategy=carrier.label)  # type: ignore[call-arg]


def carrier_rows(block: Mapping[str, Any]) -> Iterator[Any]:
    """A block of the carriers' columns, as rows of plain values."""
    columns = (block[name] for name in CARRIERS)
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns)
    return map(_Row._make, zip(*plain, strict=True))


def places(stage: Stage, won: Ints, number: int) -> pd.DataFrame:
    """One segment for each order (with its `winner`), carrier's trip and road of a round."""
    rows, layout, market = Rows(PLACES), stage.draw.layout, stage.market
    if layout is None:
        return rows.frame()
    winners = {
        order: carrier
        for carrier, row in zip(market.carriers, won.tolist(), strict=True)
        if row >= 0
        for order in market.bundle(row)
    }
    roads = np.zeros((0, 2, 2)) if layout.roads is None else layout.roads
    turns, routes = _tours(stage, won)
    for kind, names, begin, end, toured in (
        ("order", market.orders, layout.pickups, layout.dropoffs, turns),
        ("carrier", market.carriers, layout.origins, layout.destinations, routes),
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


def _tours(stage: Stage, won: Ints) -> tuple[Floats, Floats]:
    """The columns `_TOURS`, for the orders and for the carriers."""
    market, trips = stage.market, stage.draw.trips
    assert trips is not None
    assert trips.atlas is not None
    turns, routes = (np.full((len(each), 6), np.nan) for each in (market.orders, market.carriers))
    for carrier in np.flatnonzero(won >= 0).tolist():
        row = won[carrier]
        bundle = market.bundles.items[slice(*market.bundles.offsets[row : row + 2])]
        if found := tour(trips, carrier, bundle.astype(np.int64), market.costs[row]):
            ends = [trips.routes.origins[found.route], trips.routes.destinations[found.route]]
            turns[bundle, :2] = found.turns
            routes[carrier, 2:] = trips.atlas.at(np.array(ends)).ravel()
    return turns, routes
