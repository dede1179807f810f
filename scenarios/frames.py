"""DataFrames as a source."""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import sha256
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

PREFIX = "DataFrames "


class Frames(str):
    """A source's name that carries its tables, so that it can go wherever a path goes.

    The name holds a hash of the tables, so settings are equal only if their tables are.
    """

    tables: dict[str, DataFrame]
    hashes: dict[str, str]

    @staticmethod
    def recognises(value: Any) -> bool:
        """Whether this is a DataFrame, or a mapping that holds one."""
        tables = value.values() if isinstance(value, Mapping) else [value]
        return any(hasattr(type(table), "itertuples") for table in tables)

    @classmethod
    def of(cls, value: Any) -> Frames:
        """Copies of the tables in a mapping, or of one table of orders."""
        given = value if isinstance(value, Mapping) else {"orders": value}
        for name, table in given.items():
            if not hasattr(type(table), "itertuples"):
                raise ValueError(f"the table {name!r} must be a pandas DataFrame")
        tables = {str(name): table.copy() for name, table in given.items()}
        hashes = {
            name: sha256(
                tables[name].to_csv(lineterminator="\n").encode(errors="replace")
            ).hexdigest()
            for name in sorted(tables)
        }
        frames = cls(PREFIX + sha256(repr(hashes).encode()).hexdigest()[:12])
        frames.tables, frames.hashes = tables, hashes
        return frames
