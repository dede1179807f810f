"""How ids and bundles are written in a table's cells, and read back."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from crowdbid.errors import suggest

WHOLE_DECIMAL = re.compile(r"(-?(?:0|[1-9][0-9]*))[.,]0+")
"""A whole number as a spreadsheet or pandas may write it: 7.0."""

TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|合计|合計):?", re.I)
"""What a row of totals is called. Read as an order, it would double the fees."""

_RISKY = re.compile(r"""^[-=@'"`\s\ufeff\u200b]|[+\r\n\t]|[\s\ufeff\u200b]$""")
_QUOTED = re.compile(r"'((?:[^']|'')+)'")
_PART = re.compile(r"\s*('(?:[^']|'')+')\s*(?=\+|\Z)|([^+]*)")


@lru_cache(maxsize=4096)
def id_text(name: str) -> str:
    """An id as a cell: in single quotes if a spreadsheet would run it, or a reader change it."""
    if (
        _RISKY.search(name)
        or WHOLE_DECIMAL.fullmatch(name)
        or TOTAL.fullmatch(name)
        or _tidy(name) != name
    ):
        return quoted(name)
    return name


def quoted(name: str) -> str:
    """Text in single quotes, which is read exactly."""
    return "'" + name.replace("'", "''") + "'"


def bundle_text(order_ids: Iterable[str]) -> str:
    """A bundle as text. An id that holds a + or could start a formula is in single quotes.

    >>> bundle_text(["o1", "a+b"])
    "o1+'a+b'"
    """
    return "+".join(map(id_text, order_ids))


def unquote(cell: str) -> str:
    """The id that a trimmed cell holds."""
    if len(cell) > 3 and cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]  # The way to keep Excel from turning 007 into 7.
    exact = _QUOTED.fullmatch(cell) if cell.startswith("'") else None
    return exact[1].replace("''", "'") if exact else _tidy(cell)


def _tidy(name: str) -> str:
    """One spelling for what looks the same: accents composed, and no-break spaces plain."""
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")


def lookalike(name: str) -> str:
    """What ids share if they differ only by case, width, leading zeros or a full stop."""
    return unicodedata.normalize("NFKC", name).casefold().lstrip("0").rstrip(".")


def split_bundle(cell: str) -> list[str]:
    """The trimmed parts of a bundle's text, still in their quotes."""
    parts, at = [], 0
    while at <= len(cell) and (part := _PART.match(cell, at)):
        parts.append(part[1] or part[2].strip())
        at = part.end() + 1
    return parts


def split_list(cell: str) -> tuple[list[str], str]:
    """The parts of a list such as `a, b`, `a;b` or `['a', 'b']`, and what separates them."""
    cell = re.sub(r"np\.\w+\((.*?)\)", r"\1", cell)
    if cell[:1] + cell[-1:] in ("[]", "()", "{}"):
        cell = cell[1:-1].strip().removesuffix(",")
    bare = re.sub(r"""'[^']*'|"[^"]*\"""", "", cell)
    sign = next((sign for sign in ",;|+" if sign in bare), " ")
    parts = re.findall(rf"""'(?:[^']|'')+'|"[^"]+"|[^{sign}\s][^{sign}]*""", cell)
    return [part.strip().strip('"') for part in parts], sign


class Names:
    """The positions of known ids, for the cells that refer to them."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.exact = {name: index for index, name in enumerate(ids)}
        self._loose: dict[str, int | None] = {}
        for name, index in self.exact.items():
            key = _loose(name)
            self._loose[key] = None if key in self._loose else index
        self._hints = 10
        self._holding: dict[str, list[str]] = {}

    def find(self, cell: str) -> int | None:
        """The id as typed, or else the only one that differs as 7.0 from 7, or by Unicode form."""
        name = unquote(cell)
        index = self.exact.get(name)
        return self._loose.get(_loose(name)) if index is None else index

    def holding(self, sign: str) -> list[str]:
        """The ids with this character in them."""
        if sign not in self._holding:
            self._holding[sign] = [name for name in self.exact if sign in name]
        return self._holding[sign]

    def hint(self, cell: str) -> str:
        """The nearest id. The search is slow, so only the faults that will be shown get one."""
        self._hints -= 1
        if self._hints < 0:
            return ""
        alike = [name for name in self.exact if lookalike(name) == lookalike(cell)]
        return f"Did you mean {alike[0]!r}?" if alike else suggest(cell, self.exact)


def _loose(name: str) -> str:
    whole = WHOLE_DECIMAL.fullmatch(name)
    return whole[1] if whole else _tidy(name)
