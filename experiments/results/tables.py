"""The stored results of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.errors import InputError, suggest
from crowdbid.experiments.notation import group_labels
from crowdbid.experiments.results import display, storage, summary
from crowdbid.experiments.results.columns import TABLES
from crowdbid.experiments.results.stored_run import Slot, StoredRun
from crowdbid.wording import command_text

_FAILURES = {"round": "Int64", "error": "string", "replay": "string", "replay_auction": "string"}

_PIECE_ROWS = 2_000_000
"""A table of up to this many rows, about 400 MB, is read whole and kept."""


def load(folder: str | Path) -> Results:
    """The results that `crowdbid run` has stored in a folder, finished or not.

    Args:
        folder: The run's `--out`.
    """
    return Results(folder)


class Results(StoredRun):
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

    def pieces(
        self,
        table: str,
        columns: Sequence[str],
        known: Sequence[str] = (),
        where: Mapping[str, Sequence[Any]] | None = None,
    ) -> Iterator[pd.DataFrame]:
        """Some columns of `rounds` or `carriers`, in pieces that fit in memory.

        Of a long run it reads only these columns, and only from the jobs that are asked for.

        Args:
            table: "rounds" or "carriers".
            columns: The columns, beside the swept keys, `mechanism` and `replication`.
            known: Further columns. Rows that lack a value in one of them are left out.
            where: The values to keep, for `mechanism`, `replication` or any swept key.

        Returns:
            One piece or more, in the table's order. No job is split between two.
        """
        keys, where = [*self.keys, "mechanism", "replication"], where or {}
        names = [name for name in dict.fromkeys([*columns, *known]) if name not in keys]
        _check("table", [table], ["rounds", "carriers"])
        _check("column", names, list(TABLES[table]))
        _check("key", list(where), keys)

        def selected(frame: pd.DataFrame) -> Any:
            keep = np.ones(len(frame), dtype=bool)
            for key, values in where.items():
                keep &= frame[key].isin(values).to_numpy(bool)
            return keep

        sizes = self._jobs[f"{table} rows"]
        if table in vars(self) or sizes.sum() <= _PIECE_ROWS:
            whole = getattr(self, table)
            return iter([whole.loc[selected(whole), [*keys, *names]].dropna(subset=known)])
        jobs = self._labelled(self._jobs.set_index("cell"))
        has_values = [set(known) <= {*keys, *each} for each in jobs["filled"]]
        sizes = sizes[selected(jobs) & np.array(has_values)]
        groups = sizes.groupby((sizes.cumsum() - 1) // _PIECE_ROWS).groups.values()
        slots = [[self._finished[at] for at in group] for group in groups] or [[]]
        return (self._frame(table, each, names).dropna(subset=known) for each in slots)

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
        sentences += of_source
        if not self._is_shipped_game:
            sentences += summary.doubts(self._jobs, points, " ".join(of_source))
        # Points that differ only in another mechanism's parameter share a job, which counts once.
        distinct = self._jobs[~pd.Index([slot.name for slot in self._finished]).duplicated()]
        counts = self._labelled(distinct.set_index("cell")).groupby("mechanism", sort=False)
        for mechanism, jobs in counts:
            for name, meaning in summary.ALARMS.items():
                if count := int(jobs[name].sum()):
                    times = "once" if count == 1 else f"{count:,} times"
                    if max(display.record_every(self)) > 1:
                        times = f"at least {times}"
                    sentences.append(f"Under {mechanism}, {times}, {meaning}.")
        return sentences + self._doubts_of_jobs() + display.adapting(self)

    @property
    def _is_shipped_game(self) -> bool:
        """Whether the market is one that comes with the presets, whose costs of 0 are meant."""
        source = Path(self.manifest["base"], str(self.manifest["experiment"]["scenario"]["source"]))
        return storage.is_shipped_game(source) and "scenario.source" not in self.keys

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
    def _doubtful(self) -> list[Slot]:
        return self._holding(storage.DOUBTS)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return self._cells.join(summary.of_cells(self._jobs, len(self._cells)))

    @cached_property
    def _by_strategy(self) -> pd.DataFrame:
        records = [
            record | {"cell": cell}
            for cell, strategies in zip(self._jobs["cell"], self._jobs["strategies"], strict=True)
            for record in strategies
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


def _check(what: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"There is no {what} {name!r} here. {suggest(str(name), known)}")
