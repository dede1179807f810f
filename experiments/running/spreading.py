"""The default engine: begin in this process, and move to workers once that pays.

Nobody asked for workers, so they must change nothing but the time. A job goes to one only while its
plug-ins keep no state outside their instances, and what fails on a worker runs again here.
"""

from __future__ import annotations

import logging
import math
import multiprocessing
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain

from crowdbid.errors import InputError
from crowdbid.experiments.running.engines import Engine, on_workers
from crowdbid.experiments.running.jobs import Finished, Job, Tick, chance, execute
from crowdbid.jit import compiling_seconds
from crowdbid.wording import typed

START_SECONDS = 4.0
"""About how long a worker takes to import the libraries and load the kernels."""

_SAMPLE_SECONDS = 0.5


class _Spread(BaseException):
    """Leaves a long job that has barely begun, so that it may run beside the others."""


def workers_for(spent: float, done: float, total: int, cores: int) -> int:
    """How many workers to start, or 0, if `done` of `total` jobs have taken `spent` seconds.

    The fraction of `done` is the job in hand, which a worker would begin again.
    """
    if spent < _SAMPLE_SECONDS or not done:
        return 0
    each, left = spent / done, total - int(done)
    count = min(cores, left, int(2 * each * left / START_SECONDS))
    if count < 2:
        return 0
    return count if START_SECONDS + each * math.ceil(left / count) < each * (total - done) else 0


def as_needed(
    jobs: Iterator[Job], total: int, cells: Iterable[Job], cores: int, tick: Tick
) -> Engine:
    """`total` jobs, here or on up to `cores` workers. `cells` has all their plug-ins."""
    plugins = {id(plugin): plugin for job in cells for plugin in job.plugins}
    states = {key: plugin.state() for key, plugin in plugins.items()}
    # A worker of a pool has only its share of the cores, and may be unable to have children.
    cores = 1 if multiprocessing.parent_process() else cores
    began, seeded, done, count = _clock(), chance(), 0, 0

    def worth_it(share: float) -> bool:
        nonlocal cores, count
        if count := workers_for(_clock() - began, done + share, total, cores):
            for key, plugin in plugins.items():
                moved = states[key] is None or plugin.state() != states[key]
                if count and plugin.digest != "" and (moved or chance() != seeded):
                    logging.getLogger("crowdbid").warning(
                        "%s changes or holds something outside itself, so this run stays on one "
                        "core. To use all cores all the same, give %s.",
                        plugin.spec,
                        typed("--jobs -1", "`jobs=-1`"),
                    )
                    cores, count = 1, 0
        return bool(count)

    def watch(share: float) -> None:
        tick(share)
        long = (_clock() - began) * (1 - share) > START_SECONDS / 2 * (done + share)
        if long and worth_it(share):
            raise _Spread

    for job in jobs:
        try:
            if worth_it(0):
                raise _Spread
            result = execute(job, watch)
        except _Spread:
            rest = chain([job], jobs)
            guarded = (replace(j, states=tuple(states[id(p)] for p in j.plugins)) for j in rest)
            yield from _on_workers_or_here(guarded, count, tick)
            return
        done += 1
        yield job, result


def _on_workers_or_here(jobs: Iterator[Job], count: int, tick: Tick) -> Engine:
    unfinished: dict[str, Job] = {}
    finished = 0

    def sent() -> Iterator[Job]:
        for job in jobs:
            yield unfinished.setdefault(job.name, job)
            if len(unfinished) > finished + 2 * count:  # The workers fail more than they help.
                return

    # A job may not pickle, and a system may forbid new processes or semaphores.
    errors = InputError, OSError, NotImplementedError
    with suppress(*errors), closing(on_workers(sent(), count)) as engine:
        for job, result in engine:
            if isinstance(result, Finished):
                finished += 1
                yield unfinished.pop(job.name), result
    for job in chain(unfinished.values(), jobs):
        yield job, execute(job, tick)


def _clock() -> float:
    return time.perf_counter() - compiling_seconds()
