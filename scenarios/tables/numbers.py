"""Numbers as people write them: either decimal mark, thousands separators, currencies, units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from crowdbid.scenarios.tables.cells import Stored
from crowdbid.scenarios.tables.units import MONEY, RATE, factor

NOTHING = ("nan", "null", "none", "na", "n/a", "#n/a", "<na>", "nat")
"""How programs write a missing value."""

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_PARTS = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>(?:[^\d\s.,+-]+(?:\.(?= ))?)?) ?(?P<late>-?) ?"
    r"(?P<digits>[0-9][0-9.,' ]*?|[.,][0-9]+)(?P<power>[eE][-+]?[0-9]+)? ?(?P<after>[^\d\s.,]\D*)?"
)
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
THOUSAND = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
PLAIN = re.compile(rf"(?!{THOUSAND.pattern}$)[-+]?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
"""A number that reads the same everywhere, unlike 1.234."""


@dataclass(frozen=True)
class Reading:
    """What a cell means if the decimal mark is a point, and if it is a comma; None if nothing.

    `scale` turns it into our unit, if it names a unit that is more than a currency.
    """

    point: float | None
    comma: float | None
    unit: str
    scale: float | None

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","


def read_number(cell: str, unit: str) -> Reading | None:
    """Both readings of a cell, or None if it is no number in this unit."""
    # Folding would turn a superscript or a fraction into plain digits.
    if len(cell) > 80 or any(unicodedata.category(sign) == "No" for sign in cell):
        return None
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).removeprefix("'").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if not (parts := _PARTS.fullmatch(text)) or (parts["sign"] and parts["late"]):
        return None
    labels = [label.strip() for label in (parts["before"], parts["after"]) if label]
    if not all(factor(label, unit) for label in labels):
        return None
    money = unit in (MONEY, RATE)
    scales = [factor(label, unit) for label in labels if not (money and factor(label, MONEY))]
    sign, power = parts["sign"] or parts["late"], parts["power"] or ""
    plain = (_plain(parts["digits"].strip(), mark) for mark in ".,")
    point, comma = (None if digits is None else float(sign + digits + power) for digits in plain)
    if _EITHER.fullmatch(parts["digits"]) and power:
        point, comma = (point, None) if "." in parts["digits"] else (None, comma)
    if point is None and comma is None:
        return None
    return Reading(point, comma, " ".join(labels).casefold(), next(iter(scales), None))


def proven_marks(cells: Collection[str], unit: str) -> set[str]:
    """The decimal marks that these cells prove."""
    marks: set[str] = set()
    for cell in cells:
        # Once a mark is proven, only a cell that may prove the other is worth reading.
        news = (
            ("," in cell or cell.count(".") > 1) if "." in marks else ("," in cell or "." in cell)
        )
        if "," in marks:
            news = "." in cell or cell.count(",") > 1
        if news and type(cell) is not Stored and ":" not in cell:
            reading = None if THOUSAND.fullmatch(cell) else read_number(cell, unit)
            if reading and reading.mark and len(marks := marks | {reading.mark}) == 2:
                break
    return marks


def _plain(digits: str, mark: str) -> str | None:
    """The digits without grouping and with a decimal point, if `mark` can be their decimal mark."""
    whole, _, fraction = digits.partition(mark)
    # Groups are of three digits, or in India of two and a last of three.
    grouped = r"[1-9]\d{0,2}([.,' ])(?:\d{3}\1)*\d{3}|[1-9]\d?(?:,\d\d)+,\d{3}"
    if not re.fullmatch(r"\d*", fraction) or not re.fullmatch(rf"\d*|{grouped}", whole):
        return None
    return re.sub(r"\D", "", whole) + "." + fraction
