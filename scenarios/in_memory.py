"""Sources that are Python objects: DataFrames, or a `Market`.

Settings hold a source as text. So an object travels inside its name, a subclass of `str`, and can
go wherever a path goes. The name holds a hash, so settings are equal only if their data is.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from crowdbid.market import Market
from crowdbid.scenarios.limits import MAX_ORDERS

if TYPE_CHECKING:
    from pandas import DataFrame

_DIGITS = 12
"""The digits of the hash that a name shows."""


class InMemory(str):
    """The name of a source that is an object. `hashes` has a SHA-256 for each of its parts."""

    hashes: dict[str, str]


class GivenTables(InMemory):
    """Copies of a user's DataFrames, by table name."""

    PREFIX = "DataFrames "
    tables: dict[str, DataFrame]

    @classmethod
    def of(cls, given: Mapping[Any, Any]) -> GivenTables:
        """The name that carries these tables."""
        for key, table in given.items():
            if not _is_table(table):
                raise ValueError(f"the table {key!r} must be a pandas DataFrame")
        tables = {str(key): table.copy() for key, table in given.items()}
        hashes = {key: _hash(_content(key, tables[key])) for key in sorted(tables)}
        name = cls(cls.PREFIX + _hash(repr(hashes))[:_DIGITS])
        name.tables, name.hashes = tables, hashes
        return name


class GivenMarket(InMemory):
    """A user's `Market`, which is read-only and so needs no copy."""

    PREFIX = "Market object "
    market: Market

    @classmethod
    def of(cls, market: Market) -> GivenMarket:
        """The name that carries this market."""
        rows = market.starts, market.bundles.offsets, market.bundles.items
        amounts = market.fees, market.fares, market.costs, market.asks
        arrays = [array.tolist() for array in (*rows, *amounts)]
        details = {key: column.tolist() for key, column in market.details.items()}
        digest = _hash(repr((market.orders, market.carriers, arrays, details)))
        name = cls(cls.PREFIX + digest[:_DIGITS])
        name.market, name.hashes = market, {"market": digest}
        return name


def in_memory(source: Any) -> InMemory | None:
    """The name of a `Market`, of a DataFrame of orders or of DataFrames by table; else None."""
    if isinstance(source, InMemory):
        return source
    if isinstance(source, Market):
        return GivenMarket.of(source)
    if _is_table(source):
        return GivenTables.of({"orders": source})
    if isinstance(source, Mapping) and any(map(_is_table, source.values())):
        return GivenTables.of(source)
    return None


def _is_table(value: Any) -> bool:
    """Whether this is a DataFrame. `isinstance` would import pandas, which is slow."""
    return hasattr(type(value), "itertuples")


def _content(key: str, table: DataFrame) -> str:
    """Text that changes if a table does. A month of trips would take a minute to write out."""
    if len(table) > MAX_ORDERS and key.casefold() in ("orders", "trips"):
        from pandas.util import hash_pandas_object

        with suppress(TypeError):  # Cells that are lists have no hash.
            rows = sha256(hash_pandas_object(table).to_numpy().tobytes()).hexdigest()
            return f"{table.index.names} {table.dtypes.to_dict()} {rows}"
    return str(table.to_csv(lineterminator="\n"))


def _hash(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()
