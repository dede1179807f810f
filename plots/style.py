"""The look of all figures: our settings under the user's, marks, and users' text kept as text."""

from __future__ import annotations

import io
import re
import textwrap
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from itertools import cycle
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D

from crowdbid import numerals
from crowdbid.errors import InputError
from crowdbid.plots import printing
from crowdbid.plots.choices import Style, families

P = ParamSpec("P")
R = TypeVar("R")

COLUMN, PAGE = 3.4, 7.0
"""The widths of a journal's column and page, in inches."""

INK, GREY, FAINT, ALARM = "#1a1a1a", "#666666", "#e6e6e6", "#c1121f"
FONT_SIZE = 7.5
"""Our size of text in points. The figures give their heights and other sizes of text for it."""

_HOUSE: dict[Any, Any] = {
    "axes.titlesize": "medium",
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
    # Unhinted text has one width at every resolution, so one layout fits all.
    "text.hinting": "no_hinting",
    # A fixed salt makes equal figures equal files.
    "svg.hashsalt": "crowdbid",
} | {
    f"{axis}tick.{key}": value
    for axis in "xy"
    for key, value in {
        "color": GREY,
        "labelcolor": INK,
        "major.size": 2.5,
        "major.width": 0.6,
        "major.pad": 2,
    }.items()
}
_SIZES = {"xtick.labelsize": 7, "ytick.labelsize": 7, "legend.fontsize": 7, "figure.titlesize": 9.5}
# TeX would read users' names as commands, and a figure lays itself out.
_FIXED: dict[Any, Any] = dict.fromkeys(
    ("text.usetex", "figure.autolayout", "figure.constrained_layout.use"), False
)
_FALLBACK_FONTS = (
    "DejaVu Sans",
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
)
_SAVING = re.compile(r"(savefig|svg|pdf|ps)\.(?!.*color)")
_LOCK = threading.RLock()
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_WITH_UNIT = re.compile(r"(.*) \(([^()]*)\)")
_CHOSEN: ContextVar[tuple[Style, set[str]]] = ContextVar("style")
_PLAIN = Style()


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Make a function's argument `style` the current one while it runs."""

    @wraps(draw)
    def in_style(*arguments: P.args, **keywords: P.kwargs) -> R:
        if (style := keywords.get("style")) is None:
            return draw(*arguments, **keywords)
        if not isinstance(style, Style):
            raise InputError(f"Give a Style(...) or Style.read(FILE) as style, not {style!r:.60}.")
        token = _CHOSEN.set((style, set()))
        try:
            return draw(*arguments, **keywords)
        finally:
            _CHOSEN.reset(token)

    return in_style


def current() -> Style:
    """The style of the figure or report being made."""
    return _CHOSEN.get((_PLAIN,))[0]


def unused() -> list[str]:
    """The names in the current style that nothing has asked for so far."""
    style, asked = _CHOSEN.get((_PLAIN, set[str]()))
    return [name for name in {**style.labels, **style.colors, **style.markers} if name not in asked]


def _entry(table: Mapping[str, Any], name: str, default: Any) -> Any:
    if name in table:
        _CHOSEN.get()[1].add(name)
    return table.get(name, default)


def named(name: str) -> str:
    """The user's label for a name, to use inside a sentence."""
    return str(_entry(current().labels, name, name))


def worded(text: str) -> str:
    """A whole name or phrase in the user's words, and what it has in brackets likewise."""
    if text in current().labels or not (parts := _WITH_UNIT.fullmatch(text)):
        return named(text)
    unit = current().currency if parts[2] == "money" else named(parts[2])
    return named(parts[1]) + f" ({unit})" * bool(unit)


def changed_settings() -> dict[Any, Any]:
    """matplotlib's settings that are not at their defaults."""
    now, usual = matplotlib.rcParams, matplotlib.rcParamsDefault
    names = (name for name in usual if not name.startswith(("backend", "interactive")))
    return {name: now[name] for name in names if now[name] != usual[name]}


@contextmanager
def house_style(own: bool = True) -> Iterator[None]:
    """For a while, the current style over the user's settings and, on our `own` axes, over ours.

    Settings are global, hence the lock.
    """
    with _LOCK:
        style = current()
        chosen: dict[Any, Any] = changed_settings() | dict(style.rc)
        given = {"font.size": style.font_size, "font.family": families(style)}
        chosen |= {name: value for name, value in given.items() if value}
        with matplotlib.rc_context(chosen):
            settings: Any = matplotlib.rcParams
            # matplotlib complains of any font in the list that lacks the weight asked for.
            installed = {font.name for font in fontManager.ttflist if font.weight == 400}
            fonts = [*settings["font.family"], *filter(installed.__contains__, _FALLBACK_FONTS)]
            if own:
                size = settings["font.size"] if "font.size" in chosen else FONT_SIZE
                ours = {name: each * size / FONT_SIZE for name, each in _SIZES.items()}
                ours |= _HOUSE | {"font.size": size}
                settings.update({name: ours[name] for name in ours.keys() - chosen.keys()})
                if _dark(settings["axes.facecolor"]):  # Our ink would not show on it.
                    usual = dict(matplotlib.rcParamsDefault.find_all("color$")) | ours
                    settings.update({name: usual[name] for name in usual if "color" in name})
            settings.update(_FIXED | printing.TRUETYPE | {"font.family": [*dict.fromkeys(fonts)]})
            yield


def _dark(colour: Any) -> bool:
    return colour != "none" and sum(to_rgb(colour)) < 1.5


class StyledFigure(Figure):
    """A figure that keeps the settings it was made under, and shows in a notebook without pyplot.

    `refit` is called before each drawing, to follow a change of size, scale or text.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.refit: Callable[[], None] | None = None
        self._settings, self._busy = changed_settings() | _FIXED, False

    def savefig(self, fname: Any, **options: Any) -> None:
        with _LOCK:
            now = {name: each for name, each in changed_settings().items() if _SAVING.match(name)}
            with self._fitted():
                printing.savefig(self, fname, settings=self._settings | now, **options)

    def draw(self, renderer: Any) -> None:
        if self._busy:
            return super().draw(renderer)
        with _LOCK, self._fitted(), matplotlib.rc_context(self._settings):
            return super().draw(renderer)

    @contextmanager
    def _fitted(self) -> Iterator[None]:
        self._busy = True
        try:
            if self.refit is not None:
                with matplotlib.rc_context(self._settings):
                    self.refit()
            yield
        finally:
            self._busy = False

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
    free, style = cycle(_SPARE), current()
    taken: dict[str, Look] = {}
    for name, rule in zip(names, rules or names, strict=True):
        plain = name.partition("(")[0]
        plain = plain if plain in fixed else rule.partition("(")[0]
        own = fixed.get(plain) if plain == name or plain not in names else None
        taken[name] = own if own and own not in taken.values() else next(free)

    def chosen(table: Mapping[str, Any], name: str, usual: str) -> Any:
        return _entry(table, name if name in table else named(name), usual)

    return {
        name: Look(
            to_hex(chosen(style.colors, name, look.colour)),
            chosen(style.markers, name, look.marker),
        )
        for name, look in taken.items()
    }


def key(label: str, **properties: Any) -> Line2D:
    """An entry of a legend. It has no line unless `linestyle` is given."""
    return Line2D([], [], label=label, **{"linestyle": "none", "color": INK, **properties})


def bold() -> dict[str, Any]:
    """Text properties for our own words in bold, which the fonts for other scripts may lack."""
    return {"weight": "bold", "family": [matplotlib.rcParams["font.family"][0], "DejaVu Sans"]}


def literal(text: str, width: int = 1000) -> str:
    """Text that matplotlib prints as it is, in lines of at most `width` characters."""
    spelled = _CONTROL.sub(lambda found: repr(found.group())[1:-1], text)
    wrapper = textwrap.TextWrapper(max(width, 8))
    if any(len(word) > wrapper.width for word in spelled.split()):
        # A name such as vcg(reserve=0.25) would otherwise be cut inside its number.
        wrapper.wordsep_re = re.compile(r"( +|(?<=[(=])|(?<=\w-))")
    return "\n".join(wrapper.wrap(spelled)).replace("$", r"\$")


def axis_label(words: str, unit: str) -> str:
    """A measure's words and unit, as an axis shows them."""
    return f"{words[0].upper()}{words[1:]}{f' ({unit})' if unit else ''}"


def number(value: float, digits: int = 3, sign: str = "") -> str:
    """About `digits` significant digits, with a true minus sign. It is "0" only for 0."""
    return numerals.number(value, digits=digits, sign=sign).replace("-", "\N{MINUS SIGN}")
