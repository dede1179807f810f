"""What long work asks of whoever runs it: how many threads it may use, and where progress goes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Steps = AbstractContextManager[Callable[[], None]]

THREADS: ContextVar[int | None] = ContextVar("threads", default=None)
"""A limit on `threads`. It is 1 in a job that shares the machine with others."""

DISPLAY: ContextVar[Callable[[str, int], Steps] | None] = ContextVar("display", default=None)
"""What shows `steps`. By default nothing does."""


def threads() -> int:
    """The threads that work begun here may use: all cores, or `OMP_NUM_THREADS` if fewer."""
    if limit := THREADS.get():
        return limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(asked) if asked.isdecimal() else cores or 1), 1)


def steps(what: str, total: int) -> Steps:
    """A context that gives a function to call, from any thread, after each of `total` steps."""
    display = DISPLAY.get()
    return display(what, total) if display else nullcontext(lambda: None)


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable this value inside the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
