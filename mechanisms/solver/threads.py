"""Independent solves, side by side where cores are free. No result depends on how many are."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from crowdbid import effort

SECONDS_ALONE = 0.1
"""Threads start only once the work has taken this long."""


def share(
    work: Callable[[int], None], tasks: Sequence[int], abandoned: Event | None = None
) -> None:
    """Do each task. After an error or Ctrl-C, `abandoned` is set, for long tasks to end early."""
    # Most batches end before threads would repay their start, so begin alone.
    late, done = time.perf_counter() + SECONDS_ALONE, 0
    while done < len(tasks) and (time.perf_counter() < late or effort.threads() == 1):
        work(tasks[done])
        done += 1
    if done == len(tasks):
        return
    pool = ThreadPoolExecutor(effort.threads(), thread_name_prefix="crowdbid-solver")
    try:
        list(pool.map(work, tasks[done:]))  # Reading the results raises any task's error.
    finally:
        if abandoned:
            abandoned.set()
        pool.shutdown(cancel_futures=True)
