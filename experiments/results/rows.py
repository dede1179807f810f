"""Tables with the declared columns and types, from a model's rounds or from stored jobs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdbid.experiments.results.columns import Column

_LOOSE_BLOCKS = 256
"""The blocks that are joined into one. A small array takes many times the room of its numbers."""


class Rows:
    """A table that grows by a block of rows each round."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns
        self._joined: dict[str, list[Any]] = {name: [] for name in columns}
        self._loose: list[Mapping[str, Any]] = []

    def add(self, block: Mapping[str, Any]) -> None:
        """Append rows, given as one sequence for each column.

        A column may be left out, if it is from every block. It is then missing in every row.
        """
        self._loose.append(block)
        if len(self._loose) == _LOOSE_BLOCKS:
            self._join()

    def _join(self) -> None:
        for name, column in self._columns.items():
            blocks = [block[name] for block in self._loose if name in block]
            if blocks:
                self._joined[name].append(_one_after_another(blocks, column))
        self._loose = []

    def frame(self) -> pd.DataFrame:
        """All rows so far."""
        self._join()

        def values(column: Column) -> Any:
            whole = _one_after_another(self._joined[column.name], column)
            if column.dtype == "string":
                return pd.Series(whole, dtype="string")
            return pd.Series(whole).astype(column.dtype)

        # A Series is aligned by its index, so an empty one leaves its column missing.
        return pd.DataFrame({name: values(column) for name, column in self._columns.items()})


def _one_after_another(blocks: Sequence[Any], column: Column) -> Any:
    if column.dtype == "string":
        return [text for block in blocks for text in block]
    return np.concatenate([np.zeros(0), *blocks])


def completed(stored: pa.Table, columns: Mapping[str, Column]) -> pa.Table:
    """A job's table, in which a column that was declared after it ran is missing in every row."""
    for name in [name for name in columns if name not in stored.column_names]:
        stored = stored.append_column(name, pa.nulls(len(stored)))
    return stored


def filled(table: pa.Table) -> list[str]:
    """The columns that have a value in some row."""
    return [name for name in table.column_names if table[name].null_count < len(table)]


def joined(parts: Sequence[pa.Table], columns: Mapping[str, Column]) -> pd.DataFrame:
    """Several jobs' completed tables as one. Columns that a later release wrote come last."""
    if not parts:
        return Rows(columns).frame()
    table = pa.concat_tables(parts, promote_options="permissive")
    table = table.select(list(dict.fromkeys([*columns, *table.column_names])))
    types = {
        name: column.nullable if table[name].null_count else column.dtype
        for name, column in columns.items()
    }
    return table.to_pandas().astype(types)
