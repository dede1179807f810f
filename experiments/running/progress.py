"""One progress bar for a run, on stderr."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

from crowdbid.effort import DISPLAY, setting
from crowdbid.jit import running_seconds
from crowdbid.wording import remark

_FIRST_LOG_SECONDS, _LOG_SECONDS = 5, 30
"""Until the first line of a log, which lets a user call off a long run, and between later ones."""


@contextmanager
def progress_bar(done: int, total: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function to call with the jobs done so far, of which `done` were stored before.

    Where stderr is a log and not a terminal, it gets a line now and then.
    """
    console = Console(stderr=True, markup=False, highlight=False)
    live = console.is_terminal or console.is_jupyter
    # Compiling is done once, so it counts in the time spent but not in the time left.
    began, began_running = time.monotonic(), running_seconds()
    due = began_running + _FIRST_LOG_SECONDS
    if not shown:
        yield lambda count: None
        return
    if done:
        remark(f"{done:,} of {total:,} jobs are already stored.")
    bar = Progress(BarColumn(), "{task.description}", console=console, redirect_stdout=False)
    task = bar.add_task(f"{done:,}/{total:,} jobs", total=total, completed=done)

    def show(count: float) -> None:
        nonlocal due
        spent = time.monotonic() - began
        left = (running_seconds() - began_running) * (total - count) / (count - done)
        text = f"{int(count):,}/{total:,} jobs in {_clock(spent)}, {_clock(left)} left"
        if live:
            bar.update(task, completed=count, description=text)
        elif count == total or running_seconds() > due:
            due = running_seconds() + _LOG_SECONDS
            remark(text)

    if live and done < total:
        with bar, setting(DISPLAY, None):
            yield show
    else:
        yield show


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
