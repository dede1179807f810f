"""The stored results of `crowdbid equilibrium`."""

from __future__ import annotations

import logging
import math
import re
import shutil
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from crowdbid.experiments.equilibrium import display
from crowdbid.experiments.results import storage
from crowdbid.experiments.results.display import html, unfinished
from crowdbid.experiments.results.intervals import across_or_own

MARKETS = "markets"
CAN_GROW = "can-grow"
"""A job has this empty file if its budget would allow a larger pool."""
_PAIRED = ("spend", "system_cost", "utility", "interim_gain", "largest_interim_gain")
MEANS = (*_PAIRED, "optimal_cost", *(f"truthful_{name}" for name in _PAIRED))
"""The figures that have an interval, in a column of their name and `_ci`."""
_ADDED: dict[str, dict[str, Any]] = {
    "starts": {
        **dict.fromkeys(["gain_left", "least_gain_left", "tolerance"], math.nan),
        **{"worst_role": "", "share_gaining": math.nan, "spend_error": math.nan},
    },
    "bids": {"amount": math.nan},
    "steps": {"searched_gain": math.nan},
}
"""The columns that searches stored by an earlier release lack, and what they then hold."""


class _Slot(NamedTuple):
    """A job that the manifest asks for: its key columns, and its names in jobs/ and markets/."""

    keys: dict[str, Any]
    name: str
    market: str


class Equilibria:
    """What the searches stored in a folder found, and how far each is from an equilibrium.

    Each table begins with the swept `keys`, `mechanism` and `replication`.

    Args:
        folder: The `--out` of `crowdbid equilibrium`.

    Attributes:
        folder: The folder, as it was given.
        path: The same folder as an absolute path.
        manifest: The settings, inputs and versions, as a dictionary.
        keys: The swept keys, which are also columns.
        mechanisms: The mechanisms' names, in their configured order.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.path = self.folder.absolute()
        self.manifest = storage.read_manifest(self.folder)
        storage.require_task(self.folder, self.manifest, "equilibrium")
        self.keys: list[str] = list(self.manifest["keys"])
        self.mechanisms: list[str] = list(self.manifest["mechanisms"])

    def __repr__(self) -> str:
        done = f"{len(self._finished)} of {len(self._slots)} jobs"
        return f"<Equilibria in {self.folder}: {', '.join(self.mechanisms)}; {done}>"

    def _repr_html_(self) -> str:
        return html(repr(self)[1:-1], self.flags(), display.tables(self))

    @cached_property
    def results(self) -> pd.DataFrame:
        """One row for each search: the first start that converged, or else the first."""
        starts = self.starts
        own = starts[starts["reported"].astype(bool)]
        return own.drop(columns=["reported", "apart"]).reset_index(drop=True)

    @cached_property
    def starts(self) -> pd.DataFrame:
        """One row for each start of each search. `apart` marks one that ended somewhere else."""
        figures = [each for name in MEANS for each in (name, f"{name}_ci")]
        table = self._frame(
            "starts", ["start", "reported", "apart", "converged", "exact", "types", *figures]
        )
        names = [slot.market for slot in self._finished for _ in self._ends(slot)]
        markets = [
            str(self.path / MARKETS / (name if reported else f"{name}-from-{start}"))
            for name, start, reported in zip(names, table["start"], table["reported"], strict=True)
        ]
        table.insert(len(self.keys) + 2, "market", markets)
        return table

    @cached_property
    def bids(self) -> pd.DataFrame:
        """One row for each start, type and bundle. `won` is the share of auctions that it wins."""
        return self._frame("bids", ["start", "carrier", "role", "bundle", "fees", "cost", "bid"])

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The mean interim gain and utility at a few steps of each start, each on `draws` draws."""
        return self._frame("steps", ["start", "step", "draws", "interim_gain", "utility"])

    @cached_property
    def failures(self) -> pd.DataFrame:
        """One row for each failed job: its `error` and, if a mechanism failed, `replay_auction`."""
        names = storage.stored(self.path, storage.FAILURES) - {s.name for s in self._finished}
        rows = [
            slot.keys | {"replay_auction": None} | storage.read_failure(self.path, slot.name)
            for slot in self._slots
            if slot.name in names
        ]
        columns = [*self.keys, "mechanism", "replication", "error", "replay_auction"]
        return pd.DataFrame(rows, columns=columns, dtype=object)

    def summary(self) -> pd.DataFrame:
        """One row for each point and mechanism, with how many `replications` have `converged`.

        `NAME_ci` is half the width of the 95% interval across replications. With only one, it is
        that search's interval across draws. Neither covers `spend_error`. `types` and `gain_left`
        are the largest of any replication.
        """
        groups = self.results.groupby([*self.keys, "mechanism"], sort=False)
        table = pd.DataFrame(
            {"replications": groups.size(), "converged": groups["converged"].sum()}
        )
        for name in MEANS:
            table[name] = groups[name].mean()
            table[f"{name}_ci"] = across_or_own(groups, name)
        table[["spend_error", "share_gaining"]] = groups[["spend_error", "share_gaining"]].mean()
        table[["types", "gain_left"]] = groups[["types", "gain_left"]].max()
        return table.reset_index()

    def flags(self) -> list[str]:
        """A sentence on each thing that a reader must know before trusting the figures."""
        tally = len(self._slots), len(self._finished), len(self.failures)
        sentences = unfinished(*tally, "Run the same command again to finish them.")
        return sentences + display.doubts(self)

    def _in_smaller_pools(self) -> dict[str, int]:
        """The jobs that could match a larger pool of their replication, and that pool's size."""
        if self.results.empty:
            return {}
        largest = self.results.groupby(["replication", "carriers"])["types"].transform("max")
        sizes = zip(self._finished, self.results["types"], largest, strict=True)
        return {
            slot.name: most
            for slot, own, most in sizes
            if own < most and CAN_GROW in self._records[slot.name]["files"]
        }

    def write_markets(self) -> None:
        """Put each profile in the market folder that its column `market` names, as it was found."""
        storage.discard(self.path, MARKETS)
        jobs = (slot.name for slot in self._finished for _ in self._ends(slot))
        for job, start, market in zip(
            jobs, self.starts["start"], self.starts["market"], strict=True
        ):
            with storage.new_folder(self.path, MARKETS, Path(market).name) as draft:
                for file in (self.path / storage.JOBS / job).glob(f"{start}-*"):
                    shutil.copyfile(file, draft / file.name.removeprefix(f"{start}-"))

    @cached_property
    def _slots(self) -> list[_Slot]:
        points = storage.from_json(self.manifest["points"])
        cells = [(point, name) for point in points for name in self.mechanisms]
        slugs = [
            "-".join(re.findall(r"[a-z0-9]+(?:\.\d+)?", name.lower()))[-60:] for _, name in cells
        ]
        uses = Counter(slugs)
        return [
            _Slot(
                point["values"] | {"mechanism": name, "replication": replication},
                storage.job_name(point["jobs"][name], replication),
                f"{slug}-{replication}"
                if slug and uses[slug] == 1
                else f"{slug}_{at}-{replication}",
            )
            for at, ((point, name), slug) in enumerate(zip(cells, slugs, strict=True))
            for replication in range(self.manifest["experiment"]["replications"])
        ]

    @cached_property
    def _finished(self) -> list[_Slot]:
        return [slot for slot in self._slots if slot.name in self._records]

    @cached_property
    def _records(self) -> dict[str, dict[str, Any]]:
        records = {}
        for name in storage.stored(self.path, storage.JOBS) & {slot.name for slot in self._slots}:
            try:
                records[name] = storage.read_job(self.path, name)
            except storage.Damaged as error:
                logging.getLogger("crowdbid").warning("%s is damaged, so it is left out.", error)
        return records

    def _ends(self, slot: _Slot) -> list[str]:
        return [name for name in self._records[slot.name]["files"] if name.endswith("-bids.csv")]

    def _frame(self, table: str, least: list[str]) -> pd.DataFrame:
        """All jobs' rows of a table. With no job, it still has the `least` columns."""
        keys, parts = [*self.keys, "mechanism", "replication"], []
        for slot in self._finished:
            part = pd.read_parquet(self.path / storage.JOBS / slot.name / f"{table}.parquet")
            part = part.assign(**{k: v for k, v in _ADDED[table].items() if k not in part})
            if table == "starts":
                part = part.astype({"converged": "boolean"})
                part["seconds"] = self._records[slot.name]["seconds"]
            parts.append(part.assign(**slot.keys)[[*keys, *part.columns]])
        empty = pd.DataFrame(columns=[*keys, *least, *_ADDED[table]], dtype=float)
        return pd.concat(parts, ignore_index=True) if parts else empty
