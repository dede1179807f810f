"""Where numba keeps machine code between runs.

numba writes a function's index before its code, and reuses file names from one version of the
source to the next. If the second write fails, the new index points at the old code for good. So
each version of a source gets a folder of its own, in which no old code can lie.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

_LOCK_SECONDS = 60
"""Longer than any kernel takes to compile. After that, the other process is taken to be stuck."""

_POLL_SECONDS = 0.05


def cache_folder(source: Path, content: str) -> Path | None:
    """A writable folder for the code compiled from the folder `source`, or None.

    `content` stands for all the source that the code depends on.
    """
    import numba

    key = sha256(f"{numba.__version__} {content}".encode()).hexdigest()[:16]
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    places = [source / "__pycache__", users / "crowdbid"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen))
    for place in places:
        folder = place.absolute() / f"{source.name}-{key}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """Functions that ask numba for a cache inside the block get it in `folder`, and keep it."""
    from numba import config

    settings = vars(config)  # numba makes its settings at run time, out of mypy's sight.
    before = settings["CACHE_DIR"]
    settings["CACHE_DIR"] = str(folder)
    try:
        yield
    finally:
        settings["CACHE_DIR"] = before


@contextmanager
def taking_turns(folder: Path | None) -> Iterator[None]:
    """Wait for any other process that compiles into `folder`, whose work can then be loaded.

    This only saves work, so the block also runs if no lock can be had.
    """
    with ExitStack() as stack:
        if folder and sys.platform != "win32":
            # Some versions of filelock take a file system without locks for a lock that is held.
            import fcntl

            with suppress(OSError):
                file = stack.enter_context((folder / "lock").open("a"))
                deadline = time.monotonic() + _LOCK_SECONDS
                while time.monotonic() < deadline:
                    with suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(_POLL_SECONDS)
        yield


def empty(folder: Path) -> None:
    """Remove a folder's machine code, and then its indexes."""
    for pattern in ("*.nbc", "*.nbi"):
        with suppress(OSError):
            for file in folder.rglob(pattern):
                file.unlink(missing_ok=True)
