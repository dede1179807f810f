"""Tables on stdout and messages on stderr. Users' text is never read as markup."""

from __future__ import annotations

import codecs
import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from crowdbid.wording import remark

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SIGNS = {"≥": ">=", "≤": "<=", "±": "+/-", "…": "...", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"}
SPELLED = "crowdbid.spelled"
"""The error handler for encodings that lack a character, as a Windows code page lacks `≥`."""
_QUIET_SECONDS, _LOG_SECONDS = 2, 30


def printable(text: str) -> str:
    """Text that cannot steer the terminal, and that the encoding of stdout can hold."""
    text = _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED).decode(encoding)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SIGNS.get(each, ascii(each)[1:-1]) for each in lacking), error.end


codecs.register_error(SPELLED, _spell)


def say(text: str) -> None:
    """Print a result."""
    print(printable(text))


def complain(text: str) -> None:
    """Print a warning or an error."""
    remark(printable(text))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table whose columns after the first `text_columns` are numbers. No cell is cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(printable(name), justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*map(printable, row))
    output = Console(markup=False, emoji=False, highlight=False)
    output.width = output.measure(table, options=output.options.update_width(10_000)).maximum
    output.print(table)


@contextmanager
def counter(what: str, total: int) -> Iterator[Callable[[], None]]:
    """Count the steps of work that proves long: in place on a terminal, else in a few lines."""
    live, lock = sys.stderr.isatty(), threading.Lock()
    done, due, shown = 0, time.monotonic() + _QUIET_SECONDS, ""

    def advance() -> None:
        nonlocal done, due, shown
        with lock:
            done += 1
            if time.monotonic() >= due:
                due = time.monotonic() + (0.2 if live else _LOG_SECONDS)
                shown = f"{what}: {done:,}/{total:,}"
                remark(shown, "\r" if live else "\n")

    try:
        yield advance
    finally:
        if live and shown:
            remark(" " * len(shown), "\r")


class Warnings(logging.Handler):
    """Prints each of the library's warnings once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            complain(f"Warning: {message}")
