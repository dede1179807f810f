"""The stored results of a run."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from crowdbid.errors import InputError, suggest
from crowdbid.experiments.notation import group_labels
from crowdbid.experiments.results import display, storage, summary
from crowdbid.experiments.results.columns import TABLES
from crowdbid.experiments.results.rows import absent, completed, filled, joined
from crowdbid.wording import command_text

_FAILURES = {"round": "Int64", "error": "string", "replay": "string", "replay_auction": "string"}


class _Slot(NamedTuple):
    """A job that the manifest asks for. `cell` is its row in the summary."""

    cell: int
    replication: int
    name: str
    number: int


def load(folder: str | Path) -> Results:
    """The results that `crowdbid run` has stored in a folder, finished or not.

    Args:
        folder: The run's `--out`.
    """
    return Results(folder)


class Results:
    """The tables of a run, read when first used, and their summaries.

    Args:
        folder: The run's `--out`.

    Attributes:
        folder: The folder, as it was given.
        path: The same folder as an absolute path, which a change of directory leaves right.
        manifest: The run's settings, inputs and versions, as a dictionary.
        keys: The swept keys, which are also columns.
        mechanisms: The mechanisms' names, in their configured order.
        adapting: Those of them that have `update`.
        warm_up: The number of first rounds that summaries leave out.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest = storage.read_manifest(self.folder)
        storage.require_task(self.folder, self.manifest)
        self.keys: list[str] = list(self.manifest["keys"])
        self.mechanisms: list[str] = list(self.manifest["mechanisms"])
        self.adapting: list[str] = list(self.manifest.get("adapting", ()))
        self.warm_up: int = self.manifest["experiment"]["warm_up"]
        self.path = self.folder.absolute()

    def __repr__(self) -> str:
        done = f"{len(self._finished)} of {len(self._slots)} jobs"
        return f"<Results in {self.folder}: {', '.join(self.mechanisms)}; {done}>"

    def _repr_html_(self) -> str:
        return display.html(repr(self)[1:-1], self.flags(), display.closing_tables(self))

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """One row for each point, mechanism, replication and round, sorted by those."""
        return self._frame("rounds", self._finished)

    @cached_property
    def carriers(self) -> pd.DataFrame:
        """One row for each carrier present in each round."""
        return self._frame("carriers", self._finished)

    @cached_property
    def auctions(self) -> pd.DataFrame:
        """One row for each auction of each day. It is empty unless rounds are days."""
        return self._frame("auctions", self._holding("auctions"))

    @cached_property
    def places(self) -> pd.DataFrame:
        """The map of the last round with measured regret, in replication 0."""
        return self._frame("places", [slot for slot in self._finished if slot.replication == 0])

    @cached_property
    def failures(self) -> pd.DataFrame:
        """One row for each failed job: its `round`, its `error`, and the commands that replay it.

        `replay` runs the job. If a mechanism failed, `replay_auction` clears just those bids.
        """
        names = storage.stored(self.path, storage.FAILURES) - {s.name for s in self._finished}
        slots, records = [], []
        for slot in (slot for slot in self._slots if slot.name in names):
            record = storage.read_failure(self.path, slot.name)
            command = ["crowdbid", "run", str(self.path), "--replay", str(slot.number)]
            slots.append(slot)
            records.append({"replay": command_text(*command)} | record)
        table = pd.DataFrame(records, columns=list(_FAILURES)).astype(_FAILURES)
        return self._keyed(table, slots, [1] * len(slots))

    @cached_property
    def strategies(self) -> dict[str, str]:
        """Each label of the `strategy` column with its strategy's name, in the groups' order."""
        played = set(self._by_strategy["strategy"])
        groups: list[tuple[int, str, dict[str, Any]]] = []
        for slot in {slot.cell: slot for slot in self._finished}.values():
            population = self._populations[slot.name]
            groups += zip(range(len(population)), group_labels(population), population, strict=True)
        groups.sort(key=lambda each: each[:2])
        return {label: group["strategy"] for _, label, group in groups if label in played}

    def batches(self, table: str, jobs: int = 16) -> Iterator[pd.DataFrame]:
        """`rounds` or `carriers` in pieces of so many jobs, for a run too large for memory.

        Args:
            table: "rounds" or "carriers".
            jobs: The most jobs in one piece.

        Returns:
            The pieces, in the table's order. There is always one, if only for the header.
        """
        if table not in ("rounds", "carriers") or jobs < 1:
            raise InputError(
                f'Ask for "rounds" or "carriers", 1 or more jobs at a time, not {table!r}, {jobs}.'
            )
        begins = range(0, max(len(self._finished), 1), jobs)
        return (self._frame(table, self._finished[begin : begin + jobs]) for begin in begins)

    def summary(self) -> pd.DataFrame:
        """One row for each point and mechanism.

        A mean is the mean of the replications' own means, and `NAME_ci` is half the width of its
        95% t interval. `cost_ratio` is a replication's system cost over its optimal cost, and
        `price_of_anarchy` the largest of those: an observation, not a worst case in theory.
        """
        return self._summary.copy()

    def by_strategy(self) -> pd.DataFrame:
        """One row for each point, mechanism and strategy, with means for a carrier in a round.

        `learning_regret` is the mean of the carriers' last values. `run_gain` is over the carriers
        that were rerun, whose number in all replications is `reruns`. `paired_utility` and
        `paired_gain` are the utility and gain of those same carriers.
        """
        return self._by_strategy.copy()

    def compare(self, baseline: str) -> pd.DataFrame:
        """Each other mechanism's means less the baseline's, paired by replication.

        Args:
            baseline: One of `mechanisms`.

        Returns:
            One row for each point and other mechanism, with the differences under the names that
            `summary` gives the means, and their intervals as `NAME_ci`.
        """
        if baseline not in self.mechanisms:
            hint = suggest(baseline, self.mechanisms)
            raise InputError(f"The results have no mechanism {baseline!r}. {hint}")
        names, count = list(summary.MEANS), len(self.mechanisms)
        jobs = self._jobs.assign(point=self._jobs["cell"] // count)
        own = jobs["cell"] % count == self.mechanisms.index(baseline)
        pairs = jobs[~own].merge(jobs[own], on=["point", "replication"], suffixes=("", " base"))
        for name in names:
            pairs[name] -= pairs[f"{name} base"]
        return self._labelled(summary.across(pairs, ["cell"], names))

    def flags(self) -> list[str]:
        """A sentence on each thing that a reader must know before trusting the figures."""
        tally = len(self._slots), len(self._finished), len(self.failures)
        sentences = display.unfinished(*tally, "Run the experiment again to finish it.")
        lacking = dict.fromkeys(name for names in self._jobs["lacking"] for name in names)
        known = {name for names in self._jobs["filled"] for name in names}
        if names := [name for name in lacking if name in known]:
            sentences.append(
                f"Some jobs were stored before these columns existed: {', '.join(names)}. Their "
                "means rest on fewer replications than the others."
            )
        points = self._jobs["cell"] // len(self.mechanisms)
        of_source = self.manifest.get("doubts") or []
        sentences += of_source + summary.doubts(self._jobs, points, " ".join(of_source))
        # Points that differ only in another mechanism's parameter share a job, which counts once.
        distinct = self._jobs[~pd.Index([slot.name for slot in self._finished]).duplicated()]
        counts = self._labelled(distinct.set_index("cell")).groupby("mechanism", sort=False)
        for mechanism, jobs in counts:
            for name, meaning in summary.ALARMS.items():
                if count := int(jobs[name].sum()):
                    times = "once" if count == 1 else f"{count:,} times"
                    sentences.append(f"Under {mechanism}, {times}, {meaning}.")
        return sentences + self._doubts_of_jobs() + display.adapting(self)

    def _doubts_of_jobs(self) -> list[str]:
        """The first doubt of each kind under each mechanism. What follows a colon is a detail."""
        found: dict[tuple[str, str], str] = {}
        for slot in self._doubtful:
            mechanism = self._cells["mechanism"][slot.cell]
            for doubt in pd.read_parquet(self._file(storage.DOUBTS, slot))["doubt"]:
                kind = doubt.partition(":")[0]
                found.setdefault((mechanism, kind), f"Under {mechanism}, {doubt}")
        return list(found.values())

    @cached_property
    def _doubtful(self) -> list[_Slot]:
        return self._holding(storage.DOUBTS)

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
    def _slots(self) -> list[_Slot]:
        """Every job, in the order of the tables' rows."""
        count, replications = len(self.mechanisms), self.manifest["experiment"]["replications"]
        return [
            _Slot(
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
    def _finished(self) -> list[_Slot]:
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
        lacking, known = [], []
        for row, slot in zip(figures, self._finished, strict=True):
            tables = self._read("rounds", slot), self._read("carriers", slot)
            found = summary.of_job(*tables, self.warm_up)
            row[:] = [found[name] for name in summary.JOB_FIGURES]
            lacking.append([name for table in tables for name in absent(table)])
            known.append([name for table in tables for name in filled(table)])
        return pd.DataFrame(figures, columns=summary.JOB_FIGURES).assign(
            lacking=pd.Series(lacking, dtype=object),
            filled=pd.Series(known, dtype=object),
            cell=np.array([slot.cell for slot in self._finished], dtype=np.int64),
            replication=np.array([slot.replication for slot in self._finished], dtype=np.int64),
        )

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return self._cells.join(summary.of_cells(self._jobs, len(self._cells)))

    @cached_property
    def _by_strategy(self) -> pd.DataFrame:
        records = [
            record | {"cell": slot.cell}
            for slot in self._finished
            for record in summary.of_strategies(self._read("carriers", slot), self.warm_up)
        ]
        means = (*summary.STRATEGY_MEANS, *summary.PAIRED)
        types = dict.fromkeys((*means, "kind"), "float64")
        types |= {"cell": "int64", "strategy": "string", "reruns": "int64"}
        jobs = pd.DataFrame(records, columns=list(types)).astype(types)
        table = summary.across(jobs, ["cell", "strategy"], means)
        groups = jobs.groupby(["cell", "strategy"])
        table["reruns"] = groups["reruns"].sum()
        table["regret_kind"] = summary.kind_names(groups["kind"].max())
        return self._labelled(table.reset_index("strategy"))

    def _holding(self, table: str) -> list[_Slot]:
        """The finished jobs that have a table. One that would be empty is not stored."""
        return [slot for slot in self._finished if self._file(table, slot).exists()]

    def _file(self, table: str, slot: _Slot) -> Path:
        return self.path / storage.JOBS / slot.name / f"{table}.parquet"

    def _read(self, table: str, slot: _Slot) -> pa.Table:
        with pq.ParquetFile(self._file(table, slot)) as file:
            return completed(file.read(use_threads=False), TABLES[table])

    def _frame(self, table: str, slots: list[_Slot]) -> pd.DataFrame:
        parts = [self._read(table, slot) for slot in slots]
        return self._keyed(joined(parts, TABLES[table]), slots, [len(part) for part in parts])

    def _keyed(self, frame: pd.DataFrame, slots: list[_Slot], sizes: list[int]) -> pd.DataFrame:
        """The frame with its key columns, given how many of its rows each job has."""
        ids = np.array([slot[:2] for slot in slots], dtype=np.int64).reshape(-1, 2)
        cells, replications = np.repeat(ids, np.array(sizes, dtype=np.int64), axis=0).T
        frame.insert(0, "replication", replications)
        return self._labelled(frame.set_axis(cells))

    def _labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame that is indexed by cell, with the cells' keys in front."""
        keys = self._cells.take(frame.index).reset_index(drop=True)
        return pd.concat([keys, frame.reset_index(drop=True)], axis=1)
