"""A job is one replication of one mechanism at one point. Every engine runs it by `execute`."""

from __future__ import annotations

import datetime
import random
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache
from importlib.metadata import version
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import ThreadpoolController

from crowdbid.bids import Bids
from crowdbid.effort import THREADS, setting
from crowdbid.errors import CrowdbidError, InputError
from crowdbid.experiments.config.defaults import recorded
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.notation import call_text, object_text
from crowdbid.experiments.results.storage import fingerprint, job_name, to_json
from crowdbid.experiments.simulation.model import AuctionModel
from crowdbid.experiments.simulation.setup import Setup
from crowdbid.objects import digest, pack, unpack
from crowdbid.plugins import Plugin, locate
from crowdbid.wording import typed

Tick = Callable[[float], None]
"""Hears the share of a job that is done, from 0 to 1. What it raises must pass."""

# Thread limits and plug-in modules belong to the process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A kind of job: its command, the top-level settings that decide its result, and its work.

    `work` gives what to store, by name: a table becomes NAME.parquet, and bytes the file NAME.
    """

    name: str
    used: frozenset[str]
    work: Callable[[Job, Tick], Mapping[str, pd.DataFrame | bytes]]

    @property
    def mark(self) -> dict[str, str]:
        """What a recipe and a manifest say of it. A simulation's say nothing."""
        return {} if self.name == "run" else {"task": self.name}


@dataclass(frozen=True)
class Job:
    """All that a worker needs. `recipe` is all that decides its rows, bar the replication.

    `cell` is the recipe's fingerprint, and `swept` lists the keys that have columns. If there
    are `states`, a worker fails the job unless its plug-ins have those before and after it.
    """

    setup: Setup
    task: Task
    recipe: dict[str, Any]
    cell: str
    swept: tuple[str, ...]
    replication: int = 0
    states: tuple[str | None, ...] = ()

    @classmethod
    def of(cls, setup: Setup, task: Task, swept: tuple[str, ...], unknown: str) -> Job:
        """Replication 0 of a setup that has one mechanism.

        `unknown` stands for the hash of a plug-in that has none, such as one that holds a lock.
        """
        if "population" not in task.used:
            setup = replace(setup, strategies=())
        used = task.used - {"mechanisms"}
        settings = {key: value for key, value in recorded(setup.experiment).items() if key in used}
        choice, plugins = setup.experiment.mechanisms[0], (*setup.mechanisms, *setup.strategies)
        code: dict[str, list[str]] = {}
        for plugin in plugins:
            if plugin.digest != "":
                code.setdefault(plugin.spec, []).append(plugin.digest or unknown)
        for owner, values in ((choice.title, choice.parameters), ("the population", settings)):
            for each in _objects(values):
                name = f"the parameter {object_text(each)[:40]} of {owner}"
                code.setdefault(name, []).append(digest(each) or unknown)
        beside = {plugin.spec: plugin.beside for plugin in plugins if plugin.beside}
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
            }
        )
        return cls(setup, task, recipe, fingerprint(recipe), swept)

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
    """Do a job, with numerical libraries on one thread."""
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1):
        began = time.perf_counter()
        try:
            _check_worker(job)
            made = job.task.work(job, tick or (lambda share: None))
            files = {name: each for name, each in made.items() if isinstance(each, bytes)}
            files |= {f"{name}.parquet": _parquet(made[name]) for name in made if name not in files}
        except (Exception, SystemExit) as caught:
            error, number = caught.args if isinstance(caught, _InRound) else (caught, None)
            known = isinstance(error, CrowdbidError)
            return Failed(
                str(error) if known else "".join(traceback.format_exception(error)).rstrip(),
                number,
                isinstance(error, InputError),
                getattr(error, "bids", None) if known else None,
            )
        return Finished(files, time.perf_counter() - began)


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

    def differs() -> bool:
        if not job.states:
            return False
        return chance() != before or job.states != tuple(each.state() for each in job.plugins)

    before = chance()
    try:
        job: Job = unpack(packed)
        if not differs():
            with setting(THREADS, 1):
                result = execute(job)
            if not differs():
                return result
    except ImportError as error:
        return Failed(f"A worker lacks a package: {error}. Install it there.")
    except Exception:
        return Failed(traceback.format_exc().rstrip())
    return Failed("A plug-in has another state on this worker than where the run began.")


def chance() -> str | None:
    """A hash of the global random generators, which a user's script may seed for its plug-ins."""
    return digest((random.getstate(), np.random.get_state()))  # noqa: NPY002


class _InRound(Exception):
    """An error, and the number of the round in which it was raised."""


def _simulate(job: Job, tick: Tick) -> dict[str, pd.DataFrame]:
    model = AuctionModel(job.setup, replication=job.replication, collect=False)
    rounds, regret = model.experiment.rounds, model.experiment.regret
    last = rounds - 1
    mapped = last if regret.method == "none" else last - last % regret.every
    tables = {}
    try:
        for number in range(rounds):
            model.step()
            if number == mapped and model.replication == 0:
                tables["places"] = model.places
            tick(model.round / rounds)
        # A market puts c2 before c10, but pandas calls a table sorted only in the order of text.
        carriers = model.carriers.sort_values(["round", "carrier"])
        return {"rounds": model.rounds, "carriers": carriers, **tables}
    except (Exception, SystemExit) as error:
        raise _InRound(error, model.round) from None
    finally:
        # A model and its agents refer to each other, so their rows would wait for a full
        # garbage collection, which may be many jobs away.
        model.__dict__.clear()


SIMULATION = Task(
    "run",
    frozenset(Experiment.model_fields) - {"replications", "warm_up", "sweep", "equilibrium"},
    _simulate,
)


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
