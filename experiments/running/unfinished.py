"""The scratch folders of long jobs, which hold their checkpoints and tell how far they are."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

UNFINISHED = "unfinished"
"""The folder among the results that has a scratch folder for each such job, under its name."""

_SHARE = "share.txt"
_SECONDS = 1.0
"""Between two notes of a job's progress, and between two looks at them."""


def noting(scratch: Path) -> Callable[[float], None]:
    """A function that notes a job's share done in its scratch folder, now and then."""
    noted = time.monotonic()

    def note(share: float) -> None:
        nonlocal noted
        if time.monotonic() - noted >= _SECONDS:
            noted = time.monotonic()
            with suppress(OSError):
                scratch.mkdir(parents=True, exist_ok=True)
                (scratch / _SHARE).write_text(repr(share))

    return note


@contextmanager
def watching(folder: Path, tick: Callable[[float], None]) -> Iterator[None]:
    """Inside the block, `tick` hears the sum of the shares that jobs note, in any process."""
    pattern, over = f"{UNFINISHED}/*/{_SHARE}", threading.Event()
    for stale in folder.glob(pattern):
        stale.unlink()

    def watch() -> None:
        while not over.wait(_SECONDS):
            # A note may be half written, or go with its job.
            with suppress(OSError, ValueError):
                if total := sum(float(each.read_text()) for each in folder.glob(pattern)):
                    tick(total)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
