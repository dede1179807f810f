"""The default engine: begin in this process, and move to workers once that pays.

Nobody asked for workers, so they must change nothing but the time. Only built-in plug-ins and files
go to them, since a worker reads those just as this process does. What fails on a worker runs again
here.
"""

from __future__ import annotations

import logging
import math
import multiprocessing
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain

from crowdbid.errors import InputError
from crowdbid.experiments.running.engines import Engine, on_workers
from crowdbid.experiments.running.jobs import Finished, Job, Tick, execute
from crowdbid.jit import running_seconds
from crowdbid.wording import typed

START_SECONDS = 4.0
"""About how long a worker takes to import the libraries and load the kernels."""

_SAMPLE_SECONDS = 0.5
"""Jobs that have taken less than this say too little about the rest."""


def workers_for(spent: float, done: int, total: int, cores: int) -> int:
    """How many workers to start, or 0, if `done` of `total` jobs have taken `spent` seconds."""
    if spent < _SAMPLE_SECONDS or not done:
        return 0
    each, left = spent / done, total - done
    here = each * left
    # Each worker must have work for at least half of the time that it takes to start.
    count = min(cores, left, int(2 * here / START_SECONDS))
    if count < 2:
        return 0
    spread = START_SECONDS + each * math.ceil(left / count)
    return count if spread < here else 0


def as_needed(
    jobs: Iterator[Job], total: int, cells: Iterable[Job], cores: int, tick: Tick
) -> Engine:
    """`total` jobs, here or on up to `cores` workers. `cells` has all their plug-ins."""
    local_code = [name for job in cells for name in job.local_code]
    if multiprocessing.parent_process():
        # A worker of a pool has only its share of the cores, and may be unable to have children.
        cores = 1
    began = running_seconds()
    for done, job in enumerate(jobs):
        count = workers_for(running_seconds() - began, done, total, cores)
        if count and local_code:
            logging.getLogger("crowdbid").warning(
                "%s uses objects or modules of this process, so the run stays on one core. To use "
                "all cores, give %s.",
                local_code[0],
                typed("--jobs -1", "`jobs=-1`"),
            )
            cores = 1
        elif count:
            yield from _on_workers_or_here(chain([job], jobs), count, tick)
            return
        yield job, execute(job, tick)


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
