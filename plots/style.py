"""The current style, and what follows from it: the words, colours and marks of a figure."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from itertools import cycle
from typing import Any, NamedTuple, ParamSpec, TypeVar

import matplotlib
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from crowdbid import numerals
from crowdbid.errors import InputError
from crowdbid.plots.choices import Style

P = ParamSpec("P")
R = TypeVar("R")

COLUMN_WIDTH, PAGE_WIDTH = 3.4, 7.0
"""The widths of a journal's column and page, in inches."""

LINE_HEIGHT = 0.125
"""The inches that a line of tick labels takes."""

ROW_LETTERS = 14
"""The most letters in a line of a row's name, which takes its width from the panel."""
SHORTEST_LINE = 8
"""Text is never broken into lines of fewer letters."""

INK, GREY, FAINT, ALARM = "#1a1a1a", "#666666", "#e6e6e6", "#c1121f"
DASHED = (0, (3, 1.6))
"""Dashes short enough to show in a legend: an offset, and the lengths of a dash and a gap."""

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_WITH_BRACKETS = re.compile(r"(.*) \(([^()]*)\)")


class _InUse(NamedTuple):
    """A style, and those of its names that a figure has looked up so far."""

    style: Style
    used_names: set[str]


_IN_USE: ContextVar[_InUse | None] = ContextVar("style", default=None)
_DEFAULT = Style()


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Make a function's argument `style` the current one while it runs.

    Without that argument the current style stays, which is how a report's reaches its figures.
    """

    @wraps(draw)
    def in_style(*arguments: P.args, **keywords: P.kwargs) -> R:
        style = keywords.get("style")
        if style is None:
            return draw(*arguments, **keywords)
        if not isinstance(style, Style):
            raise InputError(f"Give a Style(...) or Style.read(FILE) as style, not {style!r:.60}.")
        token = _IN_USE.set(_InUse(style, set()))
        try:
            return draw(*arguments, **keywords)
        finally:
            _IN_USE.reset(token)

    return in_style


def _in_use() -> _InUse:
    return _IN_USE.get() or _InUse(_DEFAULT, set())


def current_style() -> Style:
    """The style of the figure or report being made."""
    return _in_use().style


def unused_names() -> list[str]:
    """The names in the current style that nothing has looked up so far."""
    style, used = _in_use()
    return [name for name in {**style.labels, **style.colors, **style.markers} if name not in used]


def _look_up(table: Mapping[str, Any], name: str, default: Any) -> Any:
    """An entry of one of the current style's tables, which then counts as used."""
    if name not in table:
        return default
    _in_use().used_names.add(name)
    return table[name]


def named(name: str) -> str:
    """The user's label for a name, to use inside a sentence."""
    return str(_look_up(current_style().labels, name, name))


def worded(text: str) -> str:
    """A whole name or phrase in the user's words, and what it has in brackets likewise.

    So "Spend (money)" takes the label for "Spend", and the style's currency.
    """
    style, match = current_style(), _WITH_BRACKETS.fullmatch(text)
    if text in style.labels or match is None:
        return named(text)
    phrase, bracketed = match.groups()
    unit = style.currency if bracketed == "money" else named(bracketed)
    return _with_unit(named(phrase), unit)


@dataclass(frozen=True)
class Look:
    """A colour and a marker, so that series differ in grey too."""

    colour: str
    marker: str

    def marks(self, exact: bool = True, **changes: Any) -> dict[str, Any]:
        """Line properties: filled and solid if exact, else hollow and dashed."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "markerfacecolor": self.colour if exact else "white",
            "linestyle": "-" if exact else DASHED,
            **changes,
        }


# The colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_MECHANISMS = {
    "vcg": Look("#0072b2", "o"),
    "greedy": Look("#e69f00", "s"),
    "greedy-critical": Look("#009e73", "D"),
    "pay-as-bid": Look("#cc79a7", "v"),
    "greedy-pay-as-bid": Look("#d55e00", "P"),
    "core": Look("#56b4e9", "p"),
    "posted-price": Look("#555555", "<"),
    "threshold": Look("#8c510a", "8"),
}
_SPARE = (
    Look("#332288", "h"),
    Look("#999933", ">"),
    Look("#882255", "d"),
    Look("#44aa99", "^"),
    Look("#000000", "*"),
    Look("#cc6677", "X"),
    Look("#117733", "H"),
    Look("#aa4499", "o"),
    Look("#bba94a", "D"),
    Look("#6699cc", "s"),
)


def looks(
    names: Sequence[str], fixed: Mapping[str, Look] = _MECHANISMS, rules: Sequence[str] = ()
) -> dict[str, Look]:
    """A look for each name. A built-in mechanism always has its own; others take the next free.

    `rules` has the mechanism behind each name, which an experiment may have labelled otherwise.
    """
    spare, style = cycle(_SPARE), current_style()
    usual: dict[str, Look] = {}
    for name, rule in zip(names, rules or names, strict=True):
        family = _without_parameters(name)
        if family not in fixed:
            family = _without_parameters(rule)
        look = fixed.get(family)
        # Beside vcg itself, vcg(reserve=0.5) must look different.
        kept_for_another = family != name and family in names
        if look is None or kept_for_another or look in usual.values():
            look = next(spare)
        usual[name] = look

    def chosen(table: Mapping[str, Any], name: str, default: str) -> Any:
        """The user's choice, which may stand under the stored name or under its label."""
        return _look_up(table, name if name in table else named(name), default)

    return {
        name: Look(
            to_hex(chosen(style.colors, name, look.colour)),
            chosen(style.markers, name, look.marker),
        )
        for name, look in usual.items()
    }


def _without_parameters(name: str) -> str:
    return name.partition("(")[0]


def legend_key(label: str, **properties: Any) -> Line2D:
    """An entry of a legend. It has no line unless `linestyle` is given."""
    return Line2D([], [], label=label, **{"linestyle": "none", "color": INK, **properties})


def bold() -> dict[str, Any]:
    """Text properties for our own words in bold, which the fonts for other scripts may lack."""
    return {"weight": "bold", "family": [matplotlib.rcParams["font.family"][0], "DejaVu Sans"]}


class _NameWrapper(textwrap.TextWrapper):
    """Also breaks after "(" and "=", so that vcg(reserve=0.25) is not cut inside its number."""

    wordsep_re = re.compile(r"( +|(?<=[(=])|(?<=\w-))")


def literal(text: str, letters: int = 1000) -> str:
    """Text that matplotlib prints as it is, in lines of at most so many letters."""
    # A control character is spelled out as in Python, less the quotes.
    text = _CONTROL_CHARACTER.sub(lambda found: repr(found.group()).strip("'"), text)
    letters = max(letters, SHORTEST_LINE)
    has_long_word = any(len(word) > letters for word in text.split())
    wrapper = _NameWrapper(letters) if has_long_word else textwrap.TextWrapper(letters)
    return "\n".join(wrapper.wrap(text)).replace("$", r"\$")


def most_lines(texts: Sequence[str]) -> int:
    """How many lines the tallest of these texts has."""
    return max(text.count("\n") + 1 for text in texts)


def axis_label(words: str, unit: str) -> str:
    """A measure's words and unit, as an axis shows them."""
    return _with_unit(words[0].upper() + words[1:], unit)


def _with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words


def number(value: float, digits: int = 3, sign: str = "") -> str:
    """About `digits` significant digits, with a true minus sign. It is "0" only for 0."""
    return true_minus(numerals.number(value, digits=digits, sign=sign))


def true_minus(numeral: str) -> str:
    """A number's text with the minus sign of print in place of a hyphen."""
    return numeral.replace("-", "\N{MINUS SIGN}")
