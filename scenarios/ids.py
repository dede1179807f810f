"""How ids and bundles are written in a table's cells, and read back."""

import re
from collections.abc import Iterable

WHOLE_DECIMAL = re.compile(r"(-?(?:0|[1-9][0-9]*))[.,]0+")
"""A whole number as a spreadsheet or pandas may write it: 7.0."""

_RISKY = re.compile(r"""^[-=@'"\s#\ufeff\u200b]|[+\r\n\t]|[\s\ufeff\u200b]$|[,;]\s*["]?[-=@]""")
_QUOTED = re.compile(r"'((?:[^']|'')+)'")
_PART = re.compile(r"\s*('(?:[^']|'')+')\s*(?=\+|\Z)|([^+]*)")


def id_text(name: str) -> str:
    """An id as a cell: in single quotes if a spreadsheet would run it, or a reader change it."""
    if _RISKY.search(name) or WHOLE_DECIMAL.fullmatch(name):
        return "'" + name.replace("'", "''") + "'"
    return name


def bundle_text(order_ids: Iterable[str]) -> str:
    """A bundle as text. An id that holds a + or could start a formula is in single quotes.

    >>> bundle_text(["o1", "a+b"])
    "o1+'a+b'"
    """
    return "+".join(map(id_text, order_ids))


def unquote(cell: str) -> str:
    """The id that a trimmed cell holds."""
    quoted = _QUOTED.fullmatch(cell) if cell.startswith("'") else None
    return quoted[1].replace("''", "'") if quoted else cell


def split_bundle(cell: str) -> list[str]:
    """The trimmed parts of a bundle's text, still in their quotes."""
    parts, at = [], 0
    while at <= len(cell) and (part := _PART.match(cell, at)):
        parts.append(part[1] or part[2].strip())
        at = part.end() + 1
    return parts
