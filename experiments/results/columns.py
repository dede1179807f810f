"""The columns of the result tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
