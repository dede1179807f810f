"""The columns of the result tables, and the rows of one model."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.experiments.results.columns import CARRIERS, PLACES, Rows
from crowdbid.regret.play import Play
from crowdbid.scenarios.scenario import Layout

_Row = namedtuple("_Row", CARRIERS, defaults=[None] * len(CARRIERS))  # type: ignore[misc]


def absent_row(*round_carrier_strategy: int | str) -> Any:
    """The row of a carrier that took no part: the first three columns, and None."""
    return _Row(*round_carrier_strategy)


def carrier_rows(block: Mapping[str, Any]) -> Iterator[Any]:
    """A block of the carriers' columns, as rows of plain values."""
    columns = (block[name] for name in CARRIERS)
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns)
    return map(_Row._make, zip(*plain, strict=True))


def places(layout: Layout | None, play: Play, number: int) -> pd.DataFrame:
    """One segment for each order (with its `winner`), carrier's trip and road of a round."""
    rows = Rows(PLACES)
    if layout is None:
        return rows.frame()
    market = play.market
    winners = {
        order: carrier
        for carrier, row in zip(market.carriers, play.won.tolist(), strict=True)
        if row >= 0
        for order in market.bundle(row)
    }
    roads = np.zeros((0, 2, 2)) if layout.roads is None else layout.roads
    for kind, names, begin, end in (
        ("order", market.orders, layout.pickups, layout.dropoffs),
        ("carrier", market.carriers, layout.origins, layout.destinations),
        ("road", [None] * len(roads), roads[:, 0], roads[:, 1]),
    ):
        same = {
            "round": number,
            "kind": kind,
            "x_label": layout.labels[0],
            "y_label": layout.labels[1],
        }
        block: dict[str, Any] = {column: [value] * len(names) for column, value in same.items()}
        block["name"] = names
        block["winner"] = [winners.get(name or "") if kind == "order" else None for name in names]
        rows.add(
            block | dict(zip(("from_x", "from_y", "to_x", "to_y"), (*begin.T, *end.T), strict=True))
        )
    return rows.frame()
