"""Whether a user's code still gives the rows that it stored.

No hash can cover all that code depends on: a data file, a library's object, a value that numba
froze. So before stored jobs are kept, the beginnings of some are played again and compared.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.experiments.results import storage
from crowdbid.experiments.running.jobs import Failed, Job, Tables, play_again
from crowdbid.experiments.running.probe import PROBE
from crowdbid.experiments.running.sweep import Plan
from crowdbid.jit import running_seconds
from crowdbid.seeds import derive

log = logging.getLogger("crowdbid")

CHECK_SECONDS = 2.0
"""For each mechanism. A job gets half of what is left, so one goes deep and several are tried."""

_COMPARED = ["rounds", "carriers", PROBE]
"""The tables that have rows for each round."""

_ABSOLUTE, _RELATIVE = 1e-9, 1e-12
"""Tolerances far below a tick of money, and above what two processors' arithmetic differs by."""

_SEARCHED = ["regret", "regret_kind", "open_gain", "price_regret", "timing_regret", "best_time"]
"""The columns that another version of crowdbid may fill with a tighter lower bound."""


def changes(folder: Path, plan: Plan, sources: Mapping[str, str | None]) -> Iterator[str]:
    """A sentence for each mechanism under which a user's code gives other rows than it did.

    `sources` has the sound jobs by name, each with the `source_hash` of the crowdbid that ran it.
    """
    by_mechanism = defaultdict(list)
    for job in plan.jobs():
        if job.name in sources and job.recipe["code"]:
            by_mechanism[job.mechanism].append(job)
    for jobs in by_mechanism.values():
        # Each point comes once before any comes twice, and unlike points come early.
        jobs.sort(key=lambda job: (job.replication, derive(job.cell)))
        if change := _first_change(folder, jobs, sources):
            yield change


def _first_change(folder: Path, jobs: list[Job], sources: Mapping[str, str | None]) -> str | None:
    mechanism, names = jobs[0].mechanism, list(jobs[0].recipe["code"])
    code = mechanism if names == [mechanism] else f"{' or '.join(names)}, under {mechanism},"
    left = CHECK_SECONDS
    for job in jobs:
        stored = _stored_tables(folder, job)
        if not stored:
            log.warning(
                "The stored jobs of %s hold no sample of its behaviour. They are kept, but a "
                "change to data that it reads would go unnoticed.",
                mechanism,
            )
            return None
        timer = _Timer(left / 2)
        played = play_again(job, timer.running)
        if isinstance(played, Failed):
            return f"{code} fails where it once ran:\n{played.error}"
        ignored = [] if sources[job.name] == storage.source_hash() else _SEARCHED
        if difference := _difference(stored, played, ignored):
            if _repeats(job, played, difference[0]):
                return f"{code} gives other rows than it did: {difference[1]}"
            # Replays say nothing about such code, which leaves the hash alone to vouch for it.
            doubt = f"{code} gives other rows each time, so a change could go unnoticed."
            advice = "Draw random numbers from the `rng` that a strategy is given."
            if not job.wholly_hashed:
                return f"{doubt} {advice}"
            log.warning("%s Its code is as it was, so the stored jobs are kept. %s", doubt, advice)
            return None
        left -= timer.spent
        if left < CHECK_SECONDS / 100:
            break
    return None


class _Timer:
    """Times the rounds of a replay. It leaves out compiling, and the first, which may load much."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._began = running_seconds()
        self._first_ended: float | None = None

    def running(self) -> bool:
        """After a round: whether there is time for another."""
        if self._first_ended is None:
            self._first_ended = running_seconds()
        return running_seconds() - self._first_ended < self._seconds

    @property
    def spent(self) -> float:
        """The whole time so far, with the first round."""
        return running_seconds() - self._began


def _stored_tables(folder: Path, job: Job) -> Tables:
    names = _COMPARED if job.task.replay else [PROBE]
    paths = {name: folder / storage.JOBS / job.name / f"{name}.parquet" for name in names}
    return {name: pd.read_parquet(path) for name, path in paths.items() if path.exists()}


def _repeats(job: Job, played: Tables, last: int) -> bool:
    """Whether another replay, up to the round `last`, gives the rows `played` again."""
    rounds_left = iter(range(last, -1, -1))
    again = play_again(job, lambda: next(rounds_left, 0) > 0)
    return isinstance(again, Failed) or _difference(played, again, []) is None


def _difference(old: Tables, new: Tables, ignored: list[str]) -> tuple[int, str] | None:
    """The first round in which the tables differ, and how, among the rounds that both have."""
    end = min(_comparable_rounds(old), _comparable_rounds(new))
    found = []
    for name in [name for name in _COMPARED if name in old]:
        before, after = (each[name][each[name]["round"] < end] for each in (old, new))
        if len(before) != len(after):
            found.append((end - 1, f"`{name}` had {len(before)} rows, and now has {len(after)}"))
            continue
        for column in before.columns.intersection(after.columns).drop(ignored, errors="ignore"):
            differs = _differs(before[column], after[column])
            if differs.any():
                row = int(differs.argmax())
                number = int(before["round"].iloc[row])
                was, now = before[column].iloc[row], after[column].iloc[row]
                found.append((number, f"in round {number}, {column} was {was}, and is now {now}"))
    return min(found, key=lambda each: each[0], default=None)


def _comparable_rounds(tables: Tables) -> int:
    """How many rounds there are before the first that a time limit cut short, by chance."""
    table = next(each for each in tables.values() if "exact" in each)
    cut_short = table["round"][~table["exact"].astype(bool)]
    if len(cut_short):
        return int(cut_short.min())
    return int(table["round"].max()) + 1 if len(table) else 0


def _differs(old: pd.Series, new: pd.Series) -> Any:
    """For each row, whether the values differ. Two missing ones are equal."""
    if pd.api.types.is_numeric_dtype(old) and pd.api.types.is_numeric_dtype(new):
        was, now = (each.to_numpy(float, na_value=np.nan) for each in (old, new))
        return ~np.isclose(was, now, rtol=_RELATIVE, atol=_ABSOLUTE, equal_nan=True)
    was, now = (each.astype("string").fillna("").to_numpy() for each in (old, new))
    return was != now
