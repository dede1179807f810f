"""Tables on stdout and messages on stderr. Users' text is never read as markup."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Iterable, Sequence

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)


def say(text: str) -> None:
    """Print a result."""
    print(printable(text))


def complain(text: str) -> None:
    """Print a warning or an error."""
    print(printable(text), file=sys.stderr)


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


class Warnings(logging.Handler):
    """Prints each of the library's warnings once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            complain(f"Warning: {message}")
