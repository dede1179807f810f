"""The columns of the result tables, and the rows of one model."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.regret.play import Play
from crowdbid.scenarios.scenario import Layout

ROUNDS = {
    "round": "int64",
    "system_cost": "float64",
    "optimal_cost": "float64",
    "compensation": "float64",
    "spend": "float64",
    "profit": "float64",
    "outsourced": "int64",
    "exact": "bool",
    "gap": "float64",
    "optimal_cost_bound": "float64",
}
CARRIERS = {
    "round": "int64",
    "carrier": "string",
    "strategy": "string",
    "action": "float64",
    "bundle": "string",
    "cost": "float64",
    "bid": "float64",
    "payment": "float64",
    "utility": "float64",
    "gain": "float64",
    "case": "Int64",
    "gain_bound": "float64",
    "regret": "float64",
    "bound": "float64",
    "regret_kind": "string",
    "open_gain": "float64",
    "learning_regret": "float64",
    "joint_gain": "float64",
}
PLACES = {
    "round": "int64",
    "kind": "string",
    "name": "string",
    "winner": "string",
    "from_x": "float64",
    "from_y": "float64",
    "to_x": "float64",
    "to_y": "float64",
    "x_label": "string",
    "y_label": "string",
}
_Row = namedtuple("_Row", CARRIERS, defaults=[None] * len(CARRIERS))  # type: ignore[misc]


def absent_row(*round_carrier_strategy: int | str) -> Any:
    """The row of a carrier that took no part: the first three columns, and None."""
    return _Row(*round_carrier_strategy)


def carrier_rows(block: Mapping[str, Any]) -> Iterator[Any]:
    """A block of the carriers' columns, as rows of plain values."""
    columns = (block[name] for name in CARRIERS)
    plain = (each.tolist() if isinstance(each, np.ndarray) else each for each in columns)
    return map(_Row._make, zip(*plain, strict=True))


class Rows:
    """A table that grows by a block of rows each round."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self._columns = columns
        self._blocks: dict[str, list[Any]] = {name: [] for name in columns}

    def add(self, block: Mapping[str, Any]) -> None:
        """Append rows, given as one sequence for each column."""
        for name, blocks in self._blocks.items():
            blocks.append(block[name])

    def frame(self) -> pd.DataFrame:
        """All rows so far."""

        def column(name: str, dtype: str) -> Any:
            blocks = self._blocks[name]
            if dtype == "string":
                return pd.array([text for block in blocks for text in block], dtype=dtype)
            return pd.Series(np.concatenate([np.zeros(0), *blocks])).astype(dtype)

        return pd.DataFrame({name: column(name, dtype) for name, dtype in self._columns.items()})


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
