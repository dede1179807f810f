"""Laying out a figure of our own: the question above the panels, and the other words below.

From top to bottom a figure holds its question, the panels, the x label, the legend and the note.
Each of the words gets the height that it needs, and matplotlib lays out the panels in the rest.
Lengths are in inches, unless a name says otherwise.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text

from crowdbid.plots import logarithms
from crowdbid.plots.style import GREY, SHORTEST_LINE, literal

_EDGE = 0.04
"""The blank rim of the figure."""

_GAP, _GAP_TO_PANELS = 0.06, 0.01
"""Between two of the parts below the panels, and above the top one. The panels add a rim."""

_TICKS_WIDTH = 0.45
"""About what the y ticks and label take, and an x label therefore cannot have."""

_XLABEL_SHIFT = 0.2
"""The y ticks push the panels' middle about this far to the right of the figure's."""

_NOTE_POINTS = 6.5
_LEGEND_COLUMNS_PER_INCH, _LEGEND_LETTERS_PER_INCH = 1.6, 15
"""The most that are worth trying: a column holds a mark and a short word."""

_COMPACT_LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 2.0,
    "handletextpad": 0.4,
    "columnspacing": 1.1,
    "labelspacing": 0.3,
    "borderpad": 0,
}


def legend(parent: Any, keys: list[Artist], letters: int, **place: Any) -> Legend:
    """A legend whose labels stay text, in lines of at most so many letters."""
    # Labels are set afterwards, because matplotlib skips one that starts with "_".
    made: Legend = parent.legend(keys, ["-"] * len(keys), **_COMPACT_LEGEND | place)
    for text, each in zip(made.get_texts(), keys, strict=True):
        text.set_text(literal(str(each.get_label()), letters))
    return made


class _Size(NamedTuple):
    width: float
    height: float


class _Written(NamedTuple):
    """Our words for a text, and the lines made of them. If it reads otherwise, the user set it."""

    words: str
    lines: str


@dataclass
class FigureLayout:
    """The words around a figure's panels, and where they stand.

    A layout engine would do its work at every saving. This layout is done again only after the
    user has changed the figure, so every format gets the same one, in half the time.

    Attributes:
        keys: The entries of the legend.
        least_height: The height of all panels together, below which they cannot be read.
        text_scale: The size of text against our usual size.
    """

    figure: Figure
    axes: list[Axes]
    keys: list[Artist]
    least_height: float
    text_scale: float
    _written: dict[Text, _Written] = field(default_factory=dict)
    _note: Text | None = None
    _legend: Legend | None = None
    _xlabel: Text | None = None
    _ylabel: Text | None = None
    _fitted_to: list[Any] = field(default_factory=list)

    def write(
        self, question: str, note: str | None, xlabel: str, ylabel: str, ylabel_apart: bool
    ) -> None:
        """Add the words. An axis label is a panel's own, unless it serves several or is apart."""
        grid = self.axes[0].get_gridspec()
        assert grid is not None
        if question:
            self._set_words(self.figure.suptitle("", ha="left"), question)
        if note is not None:
            points = _NOTE_POINTS * self.text_scale
            self._note = self.figure.text(0, 0, "", va="bottom", fontsize=points, color=GREY)
            self._set_words(self._note, note)
        if xlabel:
            self._xlabel = self.axes[-1].xaxis.label
            if grid.ncols > 1:
                self._xlabel = self._figure_text_like(self._xlabel, ha="center", va="bottom")
            self._set_words(self._xlabel, xlabel)
        if ylabel:
            self._ylabel = self.axes[0].yaxis.label
            if grid.nrows > 1 or ylabel_apart:
                upright = {"rotation": 90, "va": "center", "multialignment": "center"}
                self._ylabel = self._figure_text_like(self._ylabel, **upright)
            self._set_words(self._ylabel, ylabel)
        self._make_legend()

    def refit(self) -> None:
        """Lay the figure out again if it has changed, unless the user has taken that over."""
        if self._fitted_to != self._state() and self.figure.get_layout_engine() is None:
            self.fit(height=self.figure.get_figheight())

    def fit(self, *, panels_height: float = 0, height: float | None = None) -> None:
        """Lay out panels of this height, or as high as the figure's `height` leaves room for."""
        width = self.figure.get_figwidth()
        room = width - 2 * _EDGE
        hides_values = logarithms.mend(self.axes)
        title = self._title()
        title_height = self._wrap(title, room)
        self._wrap(self._note, room, logarithms.UNSEEN if hides_values else "")
        self._wrap(self._xlabel, room - _TICKS_WIDTH * self.text_scale)
        if self._legend in self.figure.legends and self._size(self._legend).width > room:
            self._make_legend()

        floors, bottom = self._stack_below()
        top = title_height + 2 * _EDGE if title_height else _EDGE
        if height is not None:
            panels_height = self._panels_within(height, margins=bottom + top)
        height = bottom + top + panels_height
        self.figure.set_size_inches(width, height)

        # From here on, positions are shares of the figure's width and height.
        if title is not None:
            title.set(y=1 - _EDGE / height, in_layout=False)
            if title.get_horizontalalignment() == "left":
                title.set_x(_EDGE / width)
        for part, floor in floors.items():
            if isinstance(part, Legend):
                part.set_bbox_to_anchor((0.5, floor / height))
            elif part is self._note:
                part.set_position((_EDGE / width, floor / height))
            else:
                part.set_position((0.5 + _XLABEL_SHIFT / width, floor / height))
        self._fit_panels(bottom, panels_height)
        self._fitted_to = self._state()

    def _title(self) -> Text | None:
        """The figure's title, which the user may have set. matplotlib gives out only its words."""
        words = self.figure.get_suptitle()
        return next(
            (text for text in self.figure.texts if words and text.get_text() == words), None
        )

    def _stack_below(self) -> tuple[dict[Text | Legend, float], float]:
        """The height at which each part below the panels begins, and that at which they do."""
        floors: dict[Text | Legend, float] = {}
        floor = bottom = _EDGE
        for part in (self._note, self._legend, self._xlabel):
            if part is not None and self._in_margin(part):
                floors[part] = floor
                top = floor + self._size(part).height
                floor, bottom = top + _GAP, top + _GAP_TO_PANELS
        return floors, bottom

    def _panels_within(self, height: float, margins: float) -> float:
        """What a figure of this height leaves for the panels, or else the least that they need."""
        needed = margins + self.least_height
        if height > needed or math.isclose(height, needed, abs_tol=1e-6):
            return height - margins
        logging.getLogger("crowdbid").warning(
            f"This figure needs {needed:.2f} inches of height to stay legible, "
            f"and gets them in place of {height:.2f}. To save room, draw fewer mechanisms, or "
            "use a wider style with titles=False and notes=False."
        )
        return self.least_height

    def _fit_panels(self, bottom: float, panels_height: float) -> None:
        """Let matplotlib fill this band of the figure with the panels, right of the y label."""
        width, height = self.figure.get_size_inches()
        label = self._ylabel
        label_width = self._wrap(label, panels_height - 2 * _EDGE)
        label_apart = label is not None and self._in_margin(label)
        left = (label_width + _EDGE) / width if label_apart else 0
        band = (left, bottom / height, 1 - left, panels_height / height)
        engine = ConstrainedLayoutEngine(rect=band, w_pad=_EDGE, h_pad=_EDGE, hspace=0.03)
        engine.execute(self.figure)
        if label is None:
            return
        # Beside the middle of the panels, or lower if it would reach past their top.
        low, high = self.axes[-1].get_position().y0, self.axes[0].get_position().y1
        highest = (bottom + panels_height - _EDGE - self._size(label).height / 2) / height
        middle = min((low + high) / 2, highest)
        if label_apart:
            label.set_position((_EDGE / width, middle))
        else:
            label.set_y((middle - low) / (high - low))

    def _state(self) -> list[Any]:
        """All that the layout depends on and a user is likely to change."""
        state: list[Any] = [tuple(self.figure.get_size_inches()), len(self.figure.legends)]
        state += [text.get_text() for text in self.figure.texts]
        for axes in self.axes:
            state += [axes.get_title(side) for side in ("left", "center")]
            state += [axes.get_xscale(), axes.get_yscale(), axes.get_xlabel(), axes.get_ylabel()]
            if axes.get_aspect() == "auto":  # Otherwise each drawing moves the limits.
                state += [axes.get_xlim(), axes.get_ylim()]
        return state

    def _figure_text_like(self, label: Text, **place: Any) -> Text:
        """An empty text that belongs to the whole figure, and looks like this axis label."""
        font, colour = label.get_fontproperties(), label.get_color()
        return self.figure.text(0, 0, "", fontproperties=font, color=colour, **place)

    def _in_margin(self, part: Text | Legend) -> bool:
        """Whether a part shows and is ours to place: it is the figure's, and not a panel's."""
        if isinstance(part, Text):
            return part in self.figure.texts and bool(part.get_text())
        return part in self.figure.legends

    def _set_words(self, text: Text, words: str) -> None:
        text.set_text(literal(words))
        self._written[text] = _Written(words, text.get_text())

    def _size(self, artist: Any) -> _Size:
        dpi = self.figure.dpi
        renderer = RendererAgg(1, 1, dpi)  # type: ignore[no-untyped-call]
        box = artist.get_window_extent(renderer)
        return _Size(box.width / dpi, box.height / dpi)

    def _length_and_thickness(self, text: Text) -> tuple[float, float]:
        """A text's size along its lines, and across them."""
        width, height = self._size(text)
        return (height, width) if text.get_rotation() == 90 else (width, height)

    def _wrap(self, text: Text | None, room: float, addition: str = "") -> float:
        """Break a text into lines of this length, unless the user wrote it. Gives its thickness."""
        if text is None:
            return 0
        written = self._written.get(text)
        if written is not None and written.lines == text.get_text():
            words = f"{written.words} {addition}".strip()
            letters = len(words)
            while True:
                text.set_text(literal(words, letters))
                length, _ = self._length_and_thickness(text)
                if length <= room or letters <= SHORTEST_LINE:
                    break
                letters = min(letters - 1, int(letters * room / length))
            self._written[text] = written._replace(lines=text.get_text())
        _, thickness = self._length_and_thickness(text)
        return thickness

    def _make_legend(self) -> None:
        """The keys in as many columns as fit, in place of the present legend."""
        count, room = len(self.keys), self.figure.get_figwidth() - 2 * _EDGE
        letters = int(_LEGEND_LETTERS_PER_INCH * room / self.text_scale)
        most_columns = min(count, max(int(_LEGEND_COLUMNS_PER_INCH * room), 1))
        for columns in range(most_columns, 0, -1):
            if self._legend is not None:
                self._legend.remove()
            # The fewest columns that need no more rows, so that they are about equally long.
            rows = math.ceil(count / columns)
            place = {"loc": "lower center", "borderaxespad": 0, "ncols": math.ceil(count / rows)}
            self._legend = legend(self.figure, self.keys, letters, **place)
            # A little to spare, since text is not quite as wide in every format.
            if self._size(self._legend).width <= 0.99 * room:
                return
