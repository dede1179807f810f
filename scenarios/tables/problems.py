"""What there is to say of a source, gathered so that the user hears it all at once."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from crowdbid.errors import InputError

log = logging.getLogger("crowdbid")

SHOWN = 8

UNUSED, READ, DEFAULTS, SKIPPED, HINTS = "Not used", "Read", "Standing in", "Skipped", "Perhaps"
"""The headings of the note on a source."""

_ROW_FAULT = re.compile(r", row \d+(, column .*?|): ", re.DOTALL)
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|\d+(?:[.,]\d+)*""")


def shown(value: str) -> str:
    """A user's value for a message: quoted, short, and free of control characters."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


def few(items: Iterable[str], joint: str = ", ", most: int = 12) -> str:
    """The first of some items, and how many more there are."""
    items = list(items)
    first = joint.join(items[:most])
    return f"{first} and {len(items) - most:,} more" if len(items) > most else first


def by_reason(faults: Mapping[int, str]) -> list[tuple[int, str]]:
    """How many rows have each kind of fault, the commonest first, and the first row's message."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for _, message in sorted(faults.items()):
        column, fault = _ROW_FAULT.split(message, maxsplit=1)[1:]
        reason = _PARTICULARS.sub("", fault).partition(". ")[0].strip()
        kinds.setdefault((column, reason), []).append(message)
    return sorted(((len(each), each[0]) for each in kinds.values()), key=lambda kind: -kind[0])


class Again(Exception):
    """Bad rows were found that are to be skipped, so the source must be read once more."""


@dataclass
class Problems:
    """The faults, warnings and notes of one reading.

    `skipped` is None unless bad rows are skipped. It then maps a table and a row to the fault, and
    outlives the reading. `flaws` are doubts that a run on this source must carry.
    """

    skipped: dict[str, dict[int, str]] | None = None
    first: list[str] = field(default_factory=list)
    count: int = 0
    warnings: list[str] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    notes: dict[str, list[str]] = field(default_factory=dict)
    _of_rows: int = 0

    def add(self, where: str, fault: str, row: tuple[str, int] | None = None) -> None:
        """Note one fault, which may be a table's `row` alone. Far into a hopeless file, stop."""
        self._of_rows += row is not None
        if row and self.skipped is not None:
            self.skipped.setdefault(row[0], {}).setdefault(row[1], f"{where}: {fault}")
            return
        self.count += 1
        if len(self.first) < SHOWN:
            self.first.append(f"{where}: {fault}")
        elif self.count == 1000:
            self._refuse("1,000 or more")

    @property
    def clean(self) -> bool:
        """Whether no fault was found so far."""
        return not (self.count or self._of_rows)

    def note(self, heading: str, item: str) -> None:
        """Add an item to the note on the source."""
        self.notes.setdefault(heading, []).append(item)

    def check(self) -> None:
        """Raise one error for all the faults so far, if there are any."""
        if self.count:
            self._refuse(str(self.count))
        if self._of_rows:
            raise Again

    def tell(self, source: str) -> None:
        """Log the note on a source that was read."""
        lines = [
            f"{heading}: {few(self.notes[heading], '; ').rstrip('.')}."
            for heading in (SKIPPED, UNUSED, READ, DEFAULTS, HINTS)
            if heading in self.notes
        ]
        if lines:
            log.warning("\n  ".join([f"How {source} was read:", *lines]))

    def _refuse(self, count: str) -> None:
        skippable = self.skipped is None and self._of_rows == self.count
        mend = " (scenario.skip_bad_rows = true skips such rows)" if skippable else ""
        if self.count == 1:
            raise InputError(self.first[0] + mend)
        part = f"; the first {SHOWN} follow" if self.count > SHOWN else ""
        raise InputError("\n  ".join([f"The input has {count} problems{mend}{part}:", *self.first]))
