"""A Parquet file, piece by piece."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from crowdbid.arrays import Ints
from crowdbid.errors import InputError


class Parquet:
    """The file called `name`, which has so many `rows`."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        with self._reading():
            self._file = ParquetFile(pa.BufferReader(data))
            self.rows: int = self._file.metadata.num_rows

    def top(self, count: int) -> pd.DataFrame:
        """The first rows."""
        with self._reading():
            empty = self._file.schema_arrow.empty_table()
            batch = next(self._file.iter_batches(count, use_threads=False), empty)
            return self._frame(batch, np.arange(len(batch)))

    def parts(self, rows: Ints | None) -> Iterator[pd.DataFrame]:
        """All rows, or those at these ascending positions."""
        with self._reading():
            begin, kept = 0, []
            for batch in self._file.iter_batches(use_threads=False):
                end = begin + len(batch)
                if rows is None:
                    yield self._frame(batch, np.arange(begin, end))
                else:
                    kept.append(batch.take(rows[(begin <= rows) & (rows < end)] - begin))
                begin = end
            if rows is not None:
                yield self._frame(pa.Table.from_batches(kept), rows)

    def values(self, title: Any) -> Any:
        """One column, as an Arrow array. An index that is stored as a range has only nulls."""
        with self._reading():
            table = self._file.read([str(title)], use_threads=False)
        return table.column(0) if table.num_columns else pa.nulls(self.rows, pa.string())

    def _frame(self, batch: Any, positions: Ints) -> pd.DataFrame:
        frame: pd.DataFrame = batch.to_pandas(use_threads=False, integer_object_nulls=True)
        # pandas stores an evenly spaced index as its ends alone, which Arrow drops from a part.
        for index in (self._file.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and index["kind"] == "range":
                whole = len(range(index["start"], index["stop"], index["step"])) == self.rows
                labels = index["start"] + index["step"] * positions if whole else positions
                frame.index = pd.Index(labels, name=index["name"] if whole else None)
        return frame

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise InputError(f"{self.name} cannot be read as Parquet: {error}") from None
