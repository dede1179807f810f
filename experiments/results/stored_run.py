"""A folder's jobs: which there are, their files, and the figures of each."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crowdbid.experiments.results import storage, summary
from crowdbid.experiments.results.columns import TABLES, Column
from crowdbid.experiments.results.rows import completed, filled, joined


class Slot(NamedTuple):
    """A job that the manifest asks for. `cell` is its row in the summary."""

    cell: int
    replication: int
    name: str
    number: int


class StoredRun:
    """What `Results` reads its tables and summaries from."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest = storage.read_manifest(self.folder)
        storage.require_task(self.folder, self.manifest)
        self.keys: list[str] = list(self.manifest["keys"])
        self.mechanisms: list[str] = list(self.manifest["mechanisms"])
        self.adapting: list[str] = list(self.manifest.get("adapting", ()))
        self.warm_up: int = self.manifest["experiment"]["warm_up"]
        self.path = self.folder.absolute()

    @cached_property
    def _points(self) -> list[tuple[list[Any], int, dict[str, str]]]:
        """Each point's values, position in the manifest and jobs, sorted by the values."""
        types = self.manifest["keys"]
        points = [
            ([float(v) if types[k] == "float64" else v for k, v in each["values"].items()], at)
            for at, each in enumerate(self.manifest["points"])
        ]
        return [(values, at, self.manifest["points"][at]["jobs"]) for values, at in sorted(points)]

    @cached_property
    def _cells(self) -> pd.DataFrame:
        rows = [[*values, name] for values, _, _ in self._points for name in self.mechanisms]
        types = self.manifest["keys"] | {"mechanism": "string"}
        return pd.DataFrame(rows, columns=list(types)).astype(types)

    @cached_property
    def _slots(self) -> list[Slot]:
        """Every job, in the order of the tables' rows."""
        count, replications = len(self.mechanisms), self.manifest["experiment"]["replications"]
        return [
            Slot(
                point * count + column,
                replication,
                storage.job_name(jobs[mechanism], replication),
                (at * count + column) * replications + replication,
            )
            for point, (_, at, jobs) in enumerate(self._points)
            for column, mechanism in sorted(enumerate(self.mechanisms), key=lambda pair: pair[1])
            for replication in range(replications)
        ]

    @cached_property
    def _finished(self) -> list[Slot]:
        return [slot for slot in self._slots if slot.name in self._populations]

    @cached_property
    def _populations(self) -> dict[str, list[dict[str, Any]]]:
        """The groups of each job that is stored and sound. A sweep can make them differ."""
        names = storage.stored(self.path, storage.JOBS) & {slot.name for slot in self._slots}
        found = {}
        for name in sorted(names):
            try:
                settings = storage.read_job(self.path, name)["recipe"]["settings"]
                found[name] = storage.from_json(settings["population"])
            except storage.Damaged as error:
                logging.getLogger("crowdbid").warning(
                    "%s is damaged, so its job is left out. Run the experiment again.", error
                )
        return found

    @cached_property
    def _jobs(self) -> pd.DataFrame:
        """The figures of each finished job. Only one job's rows are in memory at a time."""
        figures = np.empty((len(self._finished), len(summary.JOB_FIGURES)))
        lacking, known, strategies, sizes = [], [], [], []
        for row, slot in zip(figures, self._finished, strict=True):
            tables, missing = zip(
                *(self._read_filled(name, slot) for name in ("rounds", "carriers")), strict=True
            )
            found = summary.of_job(tables[0], tables[1], self.warm_up)
            row[:] = [found[name] for name in summary.JOB_FIGURES]
            strategies.append(summary.of_strategies(tables[1], self.warm_up))
            sizes.append([len(table) for table in tables])
            lacking.append([name for names in missing for name in names])
            known.append([name for table in tables for name in filled(table)])
        jobs = pd.DataFrame(figures, columns=summary.JOB_FIGURES)
        jobs[["rounds rows", "carriers rows"]] = np.array(sizes, dtype=np.int64).reshape(-1, 2)
        return jobs.assign(
            strategies=pd.Series(strategies, dtype=object),
            lacking=pd.Series(lacking, dtype=object),
            filled=pd.Series(known, dtype=object),
            cell=np.array([slot.cell for slot in self._finished], dtype=np.int64),
            replication=np.array([slot.replication for slot in self._finished], dtype=np.int64),
        )

    def _holding(self, table: str) -> list[Slot]:
        """The finished jobs that have a table. One that would be empty is not stored."""
        return [slot for slot in self._finished if self._file(table, slot).exists()]

    def _file(self, table: str, slot: Slot) -> Path:
        return self.path / storage.JOBS / slot.name / f"{table}.parquet"

    def _read(self, table: str, slot: Slot, names: list[str] | None = None) -> pa.Table:
        with pq.ParquetFile(self._file(table, slot)) as file:
            return completed(file.read(names, use_threads=False), _declared(table, names))

    def _read_filled(self, table: str, slot: Slot) -> tuple[pa.Table, list[str]]:
        """A job's table, and the columns that were declared after it ran.

        Most of a long run's columns are empty, and reading them would take most of the time.
        """
        with pq.ParquetFile(self._file(table, slot)) as file:
            stored, layout = file.schema_arrow.names, file.metadata
            groups = [layout.row_group(at) for at in range(layout.num_row_groups)]
            names = [
                name
                for at, name in enumerate(stored)
                if name == "round" or not all(_is_empty(group.column(at)) for group in groups)
            ]
            rows = completed(file.read(names, use_threads=False), TABLES[table])
        return rows, [name for name in TABLES[table] if name not in stored]

    def _frame(self, table: str, slots: list[Slot], names: list[str] | None = None) -> pd.DataFrame:
        parts = [self._read(table, slot, names) for slot in slots]
        frame = joined(parts, _declared(table, names))
        return self._keyed(frame, slots, [len(part) for part in parts])

    def _keyed(self, frame: pd.DataFrame, slots: list[Slot], sizes: list[int]) -> pd.DataFrame:
        """The frame with its key columns, given how many of its rows each job has."""
        ids = np.array([slot[:2] for slot in slots], dtype=np.int64).reshape(-1, 2)
        cells, replications = np.repeat(ids, np.array(sizes, dtype=np.int64), axis=0).T
        frame.insert(0, "replication", replications)
        return self._labelled(frame.set_axis(cells))

    def _labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame that is indexed by cell, with the cells' keys in front."""
        keys = self._cells.take(frame.index).reset_index(drop=True)
        return pd.concat([keys, frame.reset_index(drop=True)], axis=1)


def _is_empty(chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether a file's own statistics say that a column has no value in a group of rows."""
    return bool(chunk.is_stats_set and chunk.statistics.null_count == chunk.num_values)


def _declared(table: str, names: list[str] | None) -> Mapping[str, Column]:
    return TABLES[table] if names is None else {name: TABLES[table][name] for name in names}
