"""A job is one replication of one mechanism at one point. Every engine runs it by `execute`."""

from __future__ import annotations

import datetime
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache
from importlib.metadata import version
from numbers import Number
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import ThreadpoolController

from crowdbid.bids import Bids
from crowdbid.effort import THREADS, setting
from crowdbid.errors import CrowdbidError, InputError
from crowdbid.experiments.config.defaults import recorded
from crowdbid.experiments.notation import call_text, object_text
from crowdbid.experiments.results.storage import fingerprint, job_name, to_json
from crowdbid.experiments.running.probe import PROBE, probe
from crowdbid.experiments.running.unfinished import noting
from crowdbid.experiments.simulation import reruns
from crowdbid.experiments.simulation.setup import Setup
from crowdbid.jit import running_seconds
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.mechanisms.repeatable import has_update
from crowdbid.plugins import Plugin, locate
from crowdbid.plugins.hashing import digest, is_whole
from crowdbid.plugins.objects import pack, unpack
from crowdbid.seeds import seeded_globals
from crowdbid.wording import typed

Tick = Callable[[float], None]
"""Hears the share of a job that is done, from 0 to 1. What it raises must pass."""

GoOn = Callable[[], bool]
"""Asked after each round of a replay whether to play another."""

Tables = dict[str, pd.DataFrame]

_PROBE_SECONDS = 1.0
"""The most that a job spends on its probe, unless one auction takes longer."""

RUN = "run"
"""The name of the task that plays rounds."""

# Thread limits, global generators and plug-in modules belong to the process, and a Dask worker may
# have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A kind of job: its command, the top-level settings that decide its result, and its work.

    `work` gives what to store, by name: a table becomes NAME.parquet, and bytes the file NAME.
    `replay` gives the first rows of those tables again, for a check that a user's code behaves as
    it did. A job of a task without one stores a `probe` of its mechanism for that check. A
    `long` job gets a scratch folder, if it runs on this machine.
    """

    name: str
    used: frozenset[str]
    work: Callable[[Job, Tick], Mapping[str, pd.DataFrame | bytes]]
    replay: Callable[[Job, GoOn], Tables] | None = None
    long: bool = False

    @property
    def mark(self) -> dict[str, str]:
        """What a recipe and a manifest say of it. A simulation's say nothing."""
        return {} if self.name == RUN else {"task": self.name}


@dataclass(frozen=True)
class Job:
    """All that a worker needs. `recipe` is all that decides its rows, bar the replication.

    `cell` is the recipe's fingerprint, and `swept` lists the keys that have columns. `scratch`
    outlasts a run that is stopped, and goes when the job ends. `adapts` says whether its mechanism
    has `update`.
    """

    setup: Setup
    task: Task
    recipe: dict[str, Any]
    cell: str
    swept: tuple[str, ...]
    replication: int = 0
    scratch: Path | None = None
    adapts: bool = False

    @classmethod
    def of(cls, setup: Setup, task: Task, swept: tuple[str, ...]) -> Job:
        """Replication 0 of a setup that has one mechanism."""
        if "population" not in task.used:
            setup = replace(setup, strategies=())
        used = task.used - {"mechanisms"}
        settings = {key: value for key, value in recorded(setup.experiment).items() if key in used}
        choice, plugins = setup.experiment.mechanisms[0], (*setup.mechanisms, *setup.strategies)
        code: dict[str, list[str]] = {}
        for plugin in plugins:
            if plugin.digest:
                code.setdefault(plugin.spec, []).append(plugin.digest)
        for owner, values in ((choice.title, choice.parameters), ("the population", settings)):
            for each in _objects(values):
                name = f"the parameter {object_text(each)[:40]} of {owner}"
                code.setdefault(name, []).append(digest(each))
        beside = {plugin.spec: plugin.beside for plugin in plugins if plugin.beside}
        adapts = has_update(build_mechanism(setup.mechanisms[0], choice.parameters), choice.title)
        # The number of reruns may differ between mechanisms, which the settings must not.
        settings.get("regret", {}).pop("reruns", None)
        count = reruns.rerun_count(setup, adapts) if task.name == RUN else 0
        recipe = to_json(
            {
                **task.mark,
                "crowdbid": _version(),
                "settings": settings,
                "mechanism": recorded(choice, "mechanisms"),
                "inputs": dict(setup.scenario.hashes),
                # Several objects may have one name.
                "code": {spec: " ".join(dict.fromkeys(each)) for spec, each in code.items()},
                **({"beside": beside} if beside else {}),
                **({"reruns": count} if count else {}),
            }
        )
        return cls(setup, task, recipe, fingerprint(recipe), swept, adapts=adapts)

    @property
    def reruns(self) -> int:
        """How many carriers of each group it reruns."""
        return int(self.recipe.get("reruns", 0))

    @property
    def local_code(self) -> list[str]:
        """The names of the objects and modules in it, which a worker might see otherwise."""
        contained = {plugin.spec for plugin in self.plugins if plugin.self_contained}
        return [name for name in self.recipe["code"] if name not in contained]

    @property
    def wholly_hashed(self) -> bool:
        """Whether its recipe covers all that its plug-ins and their parameters hold."""
        experiment = self.setup.experiment
        parameters = [each.parameters for each in (*experiment.mechanisms, *experiment.population)]
        return is_whole([parameters, [plugin.target for plugin in self.plugins]])

    @property
    def plugins(self) -> tuple[Plugin, ...]:
        """Its mechanism and its strategies."""
        return *self.setup.mechanisms, *self.setup.strategies

    def again(self, replication: int) -> Job:
        """Another replication."""
        return replace(self, replication=replication)

    @property
    def name(self) -> str:
        """The name under which it is stored."""
        return job_name(self.cell, self.replication)

    @property
    def mechanism(self) -> str:
        """The value of the `mechanism` column."""
        return self.setup.experiment.mechanisms[0].title

    @property
    def command_name(self) -> str | None:
        """The mechanism as `--mechanism` takes it from any folder, or None for an object."""
        plugin, choice = self.setup.mechanisms[0], self.setup.experiment.mechanisms[0]
        file = f"{Path(plugin.origin).absolute()}:{plugin.attribute}"
        name = call_text(file if plugin.files else plugin.spec, choice.parameters)
        return name if plugin.target is None else None


def _objects(value: Any) -> Iterator[Any]:
    """The values in nested settings that their text would not tell from others."""
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _objects(each)
    elif not isinstance(value, str | Number | Enum | datetime.date | datetime.time | None):
        yield value


@dataclass(frozen=True)
class Finished:
    """A job's tables as Parquet files, by name, and the seconds that it took."""

    files: dict[str, bytes] = field(repr=False)
    seconds: float


@dataclass(frozen=True)
class Failed:
    """Why a job failed, in which round, and on which bids if a mechanism is to blame."""

    error: str
    round: int | None = None
    bad_input: bool = False
    bids: Bids | None = None


def execute(job: Job, tick: Tick | None = None) -> Finished | Failed:
    """Do a job. One with a scratch folder notes its progress there, where its run can see it."""
    if job.scratch:
        tick = noting(job.scratch)
    try:
        with _surroundings(job):
            began = time.perf_counter()
            made = dict(job.task.work(job, tick or (lambda share: None)))
        if job.recipe["code"] and job.task.replay is None:
            made |= _probed(job, _for_seconds(_PROBE_SECONDS))
        files = {name: each for name, each in made.items() if isinstance(each, bytes)}
        files |= {f"{name}.parquet": _parquet(made[name]) for name in made if name not in files}
    except (Exception, SystemExit) as error:
        return _failure(error)
    return Finished(files, time.perf_counter() - began)


def play_again(job: Job, go_on: GoOn) -> Tables | Failed:
    """The first rows of a job's tables, or of its probe, as its code gives them now."""
    try:
        if job.task.replay is None:
            return _probed(job, go_on)
        with _surroundings(job):
            return job.task.replay(job, go_on)
    except (Exception, SystemExit) as error:
        return _failure(error)


@contextmanager
def _surroundings(job: Job) -> Iterator[None]:
    """What makes a job the same in any process: one thread, and its own global random numbers."""
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        _check_worker(job)
        # A file may seed or draw as it loads, which happens in only one job of each process.
        for plugin in job.plugins:
            plugin.load()
        with seeded_globals(job.setup.experiment.seed, job.replication):
            yield


def _probed(job: Job, go_on: GoOn) -> Tables:
    with _surroundings(job):
        return {PROBE: probe(job.setup, job.replication, go_on)}


def _for_seconds(seconds: float) -> GoOn:
    deadline = running_seconds() + seconds
    return lambda: running_seconds() < deadline


def _failure(caught: BaseException) -> Failed:
    error, number = caught.args if isinstance(caught, InRound) else (caught, None)
    if isinstance(error, CrowdbidError):
        bids = getattr(error, "bids", None)
        return Failed(str(error), number, isinstance(error, InputError), bids)
    return Failed("".join(traceback.format_exception(error)).rstrip(), number)


def sendable(job: Job) -> bytes:
    """A job as `execute_sent` takes it."""
    try:
        return pack(job)
    except Exception as error:  # An object that refuses to be pickled may raise anything.
        raise InputError(
            f"A job of {job.mechanism} cannot be sent to a worker: {error}. Make that object "
            f"inside the function that uses it, or give {typed('--jobs 1', '`jobs=1`')}."
        ) from None


def execute_sent(packed: bytes) -> Finished | Failed:
    """Do a job on a worker, which shares its machine with others."""
    try:
        job: Job = unpack(packed)
    except ImportError as error:
        return Failed(f"A worker lacks a package: {error}. Install it there.")
    except Exception:
        return Failed(traceback.format_exc().rstrip())
    with setting(THREADS, 1):
        return execute(job)


class InRound(Exception):
    """An error, and the number of the round in which it was raised."""


def _parquet(frame: pd.DataFrame) -> bytes:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    sink = pa.BufferOutputStream()
    pq.write_table(table.replace_schema_metadata(), sink, compression="zstd", store_schema=False)
    return bytes(sink.getvalue())


def _check_worker(job: Job) -> None:
    """Refuse to store rows under a recipe that this process would not follow."""
    if job.recipe["crowdbid"] != _version():
        raise CrowdbidError(
            f"This worker has crowdbid {_version()}. Install {job.recipe['crowdbid']} on it."
        )
    for plugin in job.plugins:
        if plugin.digest and plugin.files is None and plugin.target is None:
            here = locate(f"{plugin.origin}:{plugin.attribute}", "", {})
            if here.digest != plugin.digest:
                raise CrowdbidError(
                    f"This worker's module {plugin.origin} differs from the one that the run "
                    "began with. Install the same, or name the plug-in as file.py:name."
                )


@cache
def _version() -> str:
    return version("crowdbid")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
