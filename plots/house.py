"""The matplotlib settings that a figure is made under, and a figure that keeps them."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from crowdbid.plots import printing
from crowdbid.plots.choices import font_families
from crowdbid.plots.style import GREY, INK, current_style

FONT_SIZE = 7.5
"""Our size of text in points. The figures give their heights and other sizes of text for it."""

SCREEN_DPI, PRINT_DPI = 150, 300

_TICKS = {
    "color": GREY,
    "labelcolor": INK,
    "major.size": 2.5,
    "major.width": 0.6,
    "major.pad": 2,
}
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
    "savefig.dpi": PRINT_DPI,
    # Unhinted text has one width at every resolution, so one layout fits all.
    "text.hinting": "no_hinting",
    # A fixed salt makes equal figures equal files.
    "svg.hashsalt": "crowdbid",
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in _TICKS.items()},
}
"""Our defaults, for a figure that is printed one column wide."""

_TEXT_SIZES = {
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "figure.titlesize": 9.5,
}
"""In points beside `FONT_SIZE`. They keep their proportion to a size that the user chooses."""

_OVERRULED: dict[Any, Any] = {
    "text.usetex": False,  # TeX would read users' names as commands.
    "figure.autolayout": False,  # A figure lays itself out.
    "figure.constrained_layout.use": False,
}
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
"""Where letters come from that the chosen font lacks, on Linux, Windows and macOS."""

_REGULAR_WEIGHT = 400
_ABOUT_SAVING = re.compile(r"(savefig|svg|pdf|ps)\.(?!.*color)")
"""The settings that count as they are when a figure is saved. Colours are not among them."""

_SETTINGS_LOCK = threading.RLock()
"""matplotlib's settings are global, and the dashboard draws in several threads."""


def changed_settings() -> dict[Any, Any]:
    """matplotlib's settings that are not at their defaults."""
    now, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    # Reading the backend would make matplotlib choose one.
    names = (name for name in defaults if not name.startswith(("backend", "interactive")))
    return {name: now[name] for name in names if now[name] != defaults[name]}


@contextmanager
def house_style(our_axes: bool = True) -> Iterator[None]:
    """For a while, the current style over the user's settings and, on our axes, over ours."""
    with _SETTINGS_LOCK:
        style = current_style()
        chosen: dict[Any, Any] = changed_settings() | dict(style.rc)
        if style.font_size:
            chosen["font.size"] = style.font_size
        if style.font:
            chosen["font.family"] = font_families(style)
        with matplotlib.rc_context(chosen):
            settings: Any = matplotlib.rcParams
            if our_axes:
                settings.update(_our_settings(chosen))
            settings.update(_OVERRULED | printing.TRUETYPE)
            settings["font.family"] = _with_fallbacks(settings["font.family"])
            yield


def _our_settings(chosen: dict[Any, Any]) -> dict[Any, Any]:
    """Our value of each setting that the user has not chosen. The chosen ones are in force."""
    size = matplotlib.rcParams["font.size"] if "font.size" in chosen else FONT_SIZE
    ours = {name: points * size / FONT_SIZE for name, points in _TEXT_SIZES.items()}
    ours |= _HOUSE | {"font.size": size}
    settings = {name: value for name, value in ours.items() if name not in chosen}
    if _is_dark(matplotlib.rcParams["axes.facecolor"]):  # Our ink would not show on it.
        light = dict(matplotlib.rcParamsDefault.find_all("color$")) | ours
        settings |= {name: value for name, value in light.items() if "color" in name}
    return settings


def _is_dark(colour: Any) -> bool:
    return colour != "none" and sum(to_rgb(colour)) / 3 < 0.5


def _with_fallbacks(families: list[str]) -> list[str]:
    # matplotlib complains of any font in the list that lacks the weight asked for.
    installed = {font.name for font in fontManager.ttflist if font.weight == _REGULAR_WEIGHT}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    return list(dict.fromkeys([*families, *fallbacks]))


class StyledFigure(Figure):
    """A figure that keeps the settings it was made under, and shows in a notebook without pyplot.

    `refit` is called before each drawing, to follow a change of size, scale or text.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.refit: Callable[[], None] | None = None
        self._settings = changed_settings() | _OVERRULED
        self._prepared = False

    def savefig(self, fname: Any, **options: Any) -> None:
        with _SETTINGS_LOCK:
            saving = {
                name: value
                for name, value in changed_settings().items()
                if _ABOUT_SAVING.match(name)
            }
            with self._fitted():
                printing.savefig(self, fname, settings=self._settings | saving, **options)

    def draw(self, renderer: Any) -> None:
        if self._prepared:  # By `savefig`, which ends up here.
            return super().draw(renderer)
        with _SETTINGS_LOCK, self._fitted(), matplotlib.rc_context(self._settings):
            return super().draw(renderer)

    @contextmanager
    def _fitted(self) -> Iterator[None]:
        self._prepared = True
        try:
            if self.refit is not None:
                with matplotlib.rc_context(self._settings):
                    self.refit()
            yield
        finally:
            self._prepared = False

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self, PRINT_DPI), {"width": round(SCREEN_DPI * self.get_figwidth())}


def png(figure: Figure, dpi: int) -> bytes:
    """A figure as the bytes of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
