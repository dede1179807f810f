"""Laying out a figure of our own: the question above the panels, and the rest below."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text

from crowdbid.plots import logarithms
from crowdbid.plots.style import GREY, literal

_EDGE = 0.04
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 2.0,
    "handletextpad": 0.4,
    "columnspacing": 1.1,
    "labelspacing": 0.3,
    "borderpad": 0,
}


def legend(parent: Any, keys: list[Artist], width: int, **place: Any) -> Legend:
    """A legend whose labels stay text, in lines of at most `width` characters."""
    # Labels are set afterwards, because matplotlib skips one that starts with "_".
    made: Legend = parent.legend(keys, ["-"] * len(keys), **_LEGEND | place)
    for text, each in zip(made.get_texts(), keys, strict=True):
        text.set_text(literal(str(each.get_label()), width))
    return made


@dataclass
class Frame:
    """The words around a figure's panels.

    A layout engine would do its work at every saving. This one is done again only after the user
    has changed the figure, so every format gets the same layout, in half the time.
    `least` is the height in inches below which the panels cannot be read.
    """

    figure: Figure
    axes: list[Axes]
    keys: list[Artist]
    least: float
    scale: float
    _words: dict[Text, tuple[str, str]] = field(default_factory=dict)
    _note: Text | None = None
    _legend: Legend | None = None
    _xlabel: Text | None = None
    _ylabel: Text | None = None
    _state: list[Any] = field(default_factory=list)

    def write(self, question: str, note: str | None, xlabel: str, ylabel: str, apart: bool) -> None:
        """Add the words. An axis label is the axes' own, unless it serves several or is `apart`."""
        figure, grid = self.figure, self.axes[0].get_gridspec()
        assert grid is not None
        if question:
            self._holding(figure.suptitle("", ha="left"), question)
        if note is not None:
            look: dict[str, Any] = {"va": "bottom", "fontsize": 6.5 * self.scale, "color": GREY}
            self._note = self._holding(figure.text(0, 0, "", **look), note)
        if xlabel:
            label = self.axes[-1].xaxis.label
            if grid.ncols > 1:
                label = self._like(label, ha="center", va="bottom")
            self._xlabel = self._holding(label, xlabel)
        if ylabel:
            label = self.axes[0].yaxis.label
            if grid.nrows > 1 or apart:
                label = self._like(label, rotation=90, va="center", ma="center")
            self._ylabel = self._holding(label, ylabel)
        self._make_legend()

    def refit(self) -> None:
        """Lay the figure out again if it has changed, unless the user has taken that over."""
        if self._state != self._now() and self.figure.get_layout_engine() is None:
            self.fit(total=self.figure.get_figheight())

    def fit(self, *, panels: float = 0, total: float | None = None) -> None:
        """Lay out panels of this height, or as high as a `total` height leaves room for."""
        figure, width = self.figure, self.figure.get_figwidth()
        room = width - 2 * _EDGE
        unseen = logarithms.mend(self.axes)
        # The user may have set a title, which matplotlib gives out only as words.
        question = figure.get_suptitle() or None
        title = next((each for each in figure.texts if each.get_text() == question), None)
        above = self._wrap(title, room)
        self._wrap(self._note, room, logarithms.UNSEEN * unseen)
        self._wrap(self._xlabel, room - 0.45 * self.scale)
        if self._legend in figure.legends and self._size(self._legend)[0] > room:
            self._make_legend()
        parts = (self._note, self._legend, self._xlabel)
        below: list[Any] = [each for each in parts if self._in_margin(each)]
        floors = np.cumsum([_EDGE, *(self._size(each)[1] + 0.06 for each in below)])
        bottom = floors[-1] - 0.05 * bool(below)
        margins = bottom + above + _EDGE * (1 + bool(above))
        if total is not None and (panels := total - margins) < self.least - 1e-6:
            logging.getLogger("crowdbid").warning(
                f"This figure needs {margins + self.least:.2f} inches of height to stay legible, "
                f"and gets them in place of {total:.2f}. To save room, draw fewer mechanisms, or "
                "use a wider style with titles=False and notes=False."
            )
            panels = self.least
        total = margins + panels
        figure.set_size_inches(width, total)
        if title is not None:
            title.set(y=1 - _EDGE / total, in_layout=False)
            if title.get_horizontalalignment() == "left":
                title.set_x(_EDGE / width)
        for each, floor in zip(below, floors, strict=False):
            if isinstance(each, Legend):
                each.set_bbox_to_anchor((0.5, floor / total))
            else:
                x = _EDGE / width if each is self._note else 0.5 + 0.2 / width
                each.set_position((x, floor / total))
        side = self._ylabel if self._in_margin(self._ylabel) else None
        thick = self._wrap(self._ylabel, panels - 0.08)
        left = (thick + _EDGE) * (side is not None) / width
        rect = (left, bottom / total, 1 - left, panels / total)
        ConstrainedLayoutEngine(rect=rect, w_pad=_EDGE, h_pad=_EDGE, hspace=0.03).execute(figure)
        if self._ylabel is not None:
            # Beside the middle of the panels, or lower if it would reach past their top.
            low, high = self.axes[-1].get_position().y0, self.axes[0].get_position().y1
            top = (bottom + panels - _EDGE - self._size(self._ylabel)[1] / 2) / total
            middle = min((low + high) / 2, top)
            if side is None:
                self._ylabel.set_y((middle - low) / (high - low))
            else:
                side.set_position((_EDGE / width, middle))
        self._state = self._now()

    def _now(self) -> list[Any]:
        """All that the layout depends on and a user is likely to change."""
        state: list[Any] = [tuple(self.figure.get_size_inches()), len(self.figure.legends)]
        state += [text.get_text() for text in self.figure.texts]
        for axes in self.axes:
            state += [axes.get_title(side) for side in ("left", "center")]
            state += [axes.get_xscale(), axes.get_yscale(), axes.get_xlabel(), axes.get_ylabel()]
            if axes.get_aspect() == "auto":  # Otherwise each drawing moves the limits.
                state += [axes.get_xlim(), axes.get_ylim()]
        return state

    def _like(self, label: Text, **place: Any) -> Text:
        look: dict[str, Any] = {
            "fontproperties": label.get_fontproperties(),
            "color": label.get_color(),
        }
        return self.figure.text(0, 0, "", **look | place)

    def _in_margin(self, part: Text | Legend | None) -> bool:
        if isinstance(part, Text):
            return part in self.figure.texts and bool(part.get_text())
        return part in self.figure.legends

    def _holding(self, text: Text, words: str) -> Text:
        text.set_text(literal(words))
        self._words[text] = words, text.get_text()
        return text

    def _size(self, artist: Any) -> Any:
        renderer = RendererAgg(1, 1, self.figure.dpi)  # type: ignore[no-untyped-call]
        return np.divide(artist.get_window_extent(renderer).size, self.figure.dpi)

    def _wrap(self, text: Text | None, room: float, more: str = "") -> float:
        """Break a text into lines of this length, unless the user wrote it. Gives its thickness."""
        if text is None:
            return 0
        along = int(text.get_rotation() == 90)
        words, written = self._words.get(text, ("", None))
        if written == text.get_text():
            whole = f"{words} {more}".strip()
            letters = len(whole)
            text.set_text(literal(whole, letters))
            while (length := self._size(text)[along]) > room and letters > 8:
                letters = min(letters - 1, int(letters * room / length))
                text.set_text(literal(whole, letters))
            self._words[text] = words, text.get_text()
        return float(self._size(text)[1 - along])

    def _make_legend(self) -> None:
        """The keys in as many columns as fit, in place of the present legend."""
        count, room = len(self.keys), self.figure.get_figwidth() - 2 * _EDGE
        for columns in range(min(count, int(1.6 * room) or 1), 0, -1):
            if self._legend is not None:
                self._legend.remove()
            even = math.ceil(count / math.ceil(count / columns))
            place = {"loc": "lower center", "borderaxespad": 0, "ncols": even}
            self._legend = legend(self.figure, self.keys, int(15 * room / self.scale), **place)
            if self._size(self._legend)[0] <= 0.99 * room:
                return
