"""The one look of all figures: type, colours, marks, and users' text kept as text."""

from __future__ import annotations

import io
import re
import textwrap
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D

from crowdbid import numerals

COLUMN, PAGE = 3.4, 7.0
"""The widths of a journal's column and page, in inches."""

INK, GREY, FAINT, ALARM = "#1a1a1a", "#666666", "#e6e6e6", "#c1121f"

_SETTINGS = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titlepad": 3.5,
    "axes.titlelocation": "left",
    # Nothing stands above a panel, and a fixed height spares measuring it at every drawing.
    "axes.titley": 1.0,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.6,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.ymargin": 0.07,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "hatch.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "savefig.dpi": 300,
    # Publishers refuse Type 3 fonts, and a fixed salt makes equal figures equal files.
    "pdf.fonttype": 42,
    "svg.hashsalt": "crowdbid",
} | {
    f"{axis}tick.{key}": value
    for axis in "xy"
    for key, value in {
        "labelsize": 7,
        "color": GREY,
        "labelcolor": INK,
        "major.size": 2.5,
        "major.width": 0.6,
        "major.pad": 2,
    }.items()
}
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "WenQuanYi Zen Hei")
_LOCK = threading.RLock()
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, for a while. Settings are global, hence the lock."""
    with _LOCK, matplotlib.style.context(["default", _SETTINGS | {"font.family": _fonts()}]):
        yield


class StyledFigure(Figure):
    """A figure that keeps its style when saved, and shows in a notebook without pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with house_style():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self, 300), {"width": round(150 * self.get_figwidth())}


def png(figure: Figure, dpi: int) -> bytes:
    """A figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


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
            "linestyle": "-" if exact else (0, (3, 1.6)),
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


def looks(names: Sequence[str], fixed: Mapping[str, Look] = _MECHANISMS) -> dict[str, Look]:
    """A look for each name. A built-in mechanism always has its own; others take the next free."""
    free = cycle(_SPARE)
    taken: dict[str, Look] = {}
    for name in names:
        plain = name.partition("(")[0]
        own = fixed.get(plain) if plain == name or plain not in names else None
        taken[name] = own if own and own not in taken.values() else next(free)
    return taken


def key(label: str, **properties: Any) -> Line2D:
    """An entry of a legend. It has no line unless `linestyle` is given."""
    return Line2D([], [], label=label, **{"linestyle": "none", "color": INK, **properties})


def literal(text: str, width: int = 1000) -> str:
    """Text that matplotlib prints as it is, in lines of at most `width` characters."""
    spelled = _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)
    return "\n".join(textwrap.wrap(spelled, max(width, 8))).replace("$", r"\$")


def axis_label(words: str, unit: str) -> str:
    """A measure's words and unit, as an axis shows them."""
    return f"{words[0].upper()}{words[1:]}{f' ({unit})' if unit else ''}"


def number(value: float, digits: int = 3, sign: str = "") -> str:
    """About `digits` significant digits, with a true minus sign. It is "0" only for 0."""
    return numerals.number(value, digits=digits, sign=sign).replace("-", "\N{MINUS SIGN}")
