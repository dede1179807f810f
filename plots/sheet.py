"""The frame of a figure: its question, note, panels, axis labels and legend."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from crowdbid.errors import InputError
from crowdbid.plots.style import COLUMN, FAINT, GREY, PAGE, StyledFigure, house_style, literal

Target = Axes | Sequence[Axes] | np.ndarray | None
"""Where to draw: one axes for each panel, or None for a new figure."""

_EDGE = 0.04
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 2.0,
    "handletextpad": 0.4,
    "columnspacing": 1.1,
    "labelspacing": 0.3,
    "borderpad": 0,
}


@dataclass
class Sheet:
    """What a figure function fills in. Labels, notes and keys are plain text."""

    figure: Figure
    axes: list[Axes]
    xlabel: str = ""
    ylabel: str = ""
    notes: list[str] = field(default_factory=list)
    keys: list[Artist] = field(default_factory=list)

    def colour_bar(self, colours: ScalarMappable, label: str) -> Colorbar:
        """One scale beside all panels."""
        height = sum({(box := each.get_position()).y0: box.height for each in self.axes}.values())
        aspect = height * self.figure.get_figheight() / 0.085
        bar = self.figure.colorbar(colours, ax=self.axes, aspect=aspect, pad=0.025)
        # Ticks that followed the bar's length could change, and widen, after the layout is done.
        bar.locator = MaxNLocator(int(np.clip(aspect / 4, 3, 8)), steps=[1, 2, 5, 10])
        bar.set_label(literal(label, int(3 + 1.4 * aspect)))
        bar.ax.spines["outline"].set_linewidth(0.4)
        return bar


@contextmanager
def sheet(
    question: str,
    ax: Target,
    panels: Sequence[str] = ("",),
    *,
    height: float = 1.9,
    stacked: bool = False,
    wide: bool = False,
    sharex: bool = True,
    sharey: bool = True,
) -> Iterator[Sheet]:
    """Panels with these titles, on new axes or on the user's, whose style is then kept.

    `height` is a row's, in inches. A figure is one column wide, with panels side by side
    unless `stacked`, until it grows too tall; then it takes the page's width. If `wide`, its
    panels need that width themselves.
    """
    with house_style() if ax is None else nullcontext():
        columns = 1 if stacked else 3 if len(panels) == 3 else 2
        tall = math.ceil(len(panels) / columns) * height > 6
        width = PAGE if tall or wide else COLUMN
        columns *= 2 if tall and not wide else 1
        rows = math.ceil(len(panels) / columns)
        columns = math.ceil(len(panels) / rows)
        if ax is None:
            made = _new(len(panels), rows, columns, (width, rows * height), sharex, sharey)
        else:
            made = _given(ax, panels)
        for axes, title in zip(made.axes, panels, strict=True):
            axes.set_title(literal(title, int(16 * (width - 0.5) / columns)), loc="left")
            axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
            axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        yield made
        made.keys = list({str(each.get_label()): each for each in made.keys}.values())
        made.notes = [_unbroken(note) for note in dict.fromkeys(made.notes) if note]
        if ax is None:
            _frame(made, question)
        else:
            _label(made, question)


def rule(axes: Axes, axis: Any = "y") -> None:
    """Faint lines at the ticks of one axis."""
    axes.set_axisbelow(True)
    axes.grid(True, axis=axis, color=FAINT, linewidth=0.5)


def remark(axes: Axes, text: str, y: float = 0.5) -> None:
    """Words across a panel, such as why it is empty."""
    place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "center"}
    axes.text(0.5, y, text, color=GREY, fontsize="small", **place)


def whole_ticks(axis: Any) -> None:
    """Tick an axis at whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _unbroken(note: str) -> str:
    """A note in which no line ends inside "key = value"."""
    return note.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")


def _new(
    count: int, rows: int, columns: int, size: tuple[float, float], sharex: bool, sharey: bool
) -> Sheet:
    figure = StyledFigure(size, dpi=150, layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(rows, columns)
    axes: list[Axes] = []
    for index in range(count):
        first = axes[0] if axes else None
        new = figure.add_subplot(
            grid[index], sharex=first if sharex else None, sharey=first if sharey else None
        )
        new.tick_params(
            labelbottom=not sharex or index + columns >= count,
            labelleft=not sharey or index % columns == 0,
        )
        axes.append(new)
    return Sheet(figure, axes)


def _given(ax: Target, panels: Sequence[str]) -> Sheet:
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be matplotlib axes, not {ax!r}. Name other arguments.")
    if len(axes) != len(panels):
        named = f" ({', '.join(panels)})" if all(panels) else ""
        raise InputError(
            f"This figure has {len(panels)} panel{'s' * (len(panels) > 1)}{named}, but ax holds "
            f"{len(axes)}. Give one axes for each, or choose less to draw."
        )
    return Sheet(axes[0].figure.figure, axes)


def _legend(parent: Any, keys: list[Artist], width: int, **place: Any) -> Legend:
    # Labels are set afterwards, because matplotlib skips one that starts with "_".
    legend: Legend = parent.legend(keys, ["-"] * len(keys), **_LEGEND | place)
    for text, each in zip(legend.get_texts(), keys, strict=True):
        text.set_text(literal(str(each.get_label()), width))
    return legend


def _label(made: Sheet, question: str) -> None:
    """Finish on the user's axes. The notes stay, since they say what the marks stand for."""
    for axes in made.axes:
        if made.xlabel:
            axes.set_xlabel(literal(made.xlabel))
        if made.ylabel:
            axes.set_ylabel(literal(made.ylabel))
    first = made.axes[0]
    if len(made.axes) == 1 and not first.get_title("left"):
        first.set_title(literal(question), loc="left")
    if not (made.keys or made.notes):
        return
    dpi, place = made.figure.dpi, dict[str, Any](frameon=True, borderpad=0.4)
    # Below the axes the legend covers nothing, but only a layout engine makes room for it there.
    if made.figure.get_layout_engine() is not None:
        below = first.xaxis.get_tightbbox() if first.axison else None
        drop = (first.bbox.y0 - below.y0) / dpi if below else 0
        shift = first.transAxes + ScaledTranslation(0, -drop, made.figure.dpi_scale_trans)
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": shift}
        place["ncols"] = 2 if first.bbox.width / dpi > 2.8 else 1
    note = literal(" ".join(made.notes), int(17 * first.bbox.width / dpi))
    place |= {"title": note, "title_fontsize": "x-small", "alignment": "left"}
    _legend(first, made.keys, 45, fontsize="small", **place).get_title().set_color(GREY)


def _frame(made: Sheet, question: str) -> None:
    """Put the question above the panels and the rest below, and grow the figure to hold them."""
    figure = made.figure
    width, panels = figure.get_size_inches()
    renderer = figure.canvas.get_renderer()  # type: ignore[attr-defined]

    def size(artist: Artist) -> Any:
        return np.divide(artist.get_window_extent(renderer).size, figure.dpi)

    def fitted(text: Any, words: str, room: float) -> Any:
        letters = len(words)
        text.set_text(literal(words))
        while (length := size(text)[int(text.get_rotation() == 90)]) > room and letters > 8:
            letters = min(letters - 1, int(letters * room / length))
            text.set_text(literal(words, letters))
        return text

    room = width - 2 * _EDGE
    title = figure.suptitle("", x=_EDGE / width, y=1, ha="left", fontsize=9.5)
    fitted(title, question, room).set_in_layout(False)
    below: list[Any] = []
    if made.notes:
        note = figure.text(_EDGE / width, 0, "", va="bottom", fontsize=6.5, color=GREY)
        below.append(fitted(note, " ".join(made.notes), room))
    for columns in range(min(len(made.keys), 5), 0, -1):
        even = math.ceil(len(made.keys) / math.ceil(len(made.keys) / columns))
        place = {"loc": "lower center", "borderaxespad": 0, "ncols": even, "fontsize": 7}
        legend = _legend(figure, made.keys, 50, **place)
        if columns == 1 or size(legend)[0] <= room:
            below.append(legend)
            break
        legend.remove()
    grid = made.axes[0].get_gridspec()
    assert grid is not None
    if made.xlabel and grid.ncols > 1:
        label = figure.text(0.5 + 0.2 / width, 0, "", ha="center", va="bottom")
        below.append(fitted(label, made.xlabel, room - 0.4))
    elif made.xlabel:
        made.axes[-1].set_xlabel(literal(made.xlabel, int(14 * width)))
    side, left = None, 0.0
    if made.ylabel:
        side = figure.text(_EDGE / width, 0, "", rotation=90, va="center", ma="center")
        left = size(fitted(side, made.ylabel, panels - 0.15))[0] + _EDGE

    floors = np.cumsum([_EDGE, *(size(each)[1] + 0.06 for each in below)])
    bottom = floors[-1] - 0.05 * bool(below)
    total = bottom + panels + size(title)[1] + 2 * _EDGE
    figure.set_size_inches(width, total)
    title.set_y(1 - _EDGE / total)
    for each, floor in zip(below, floors, strict=False):
        if isinstance(each, Legend):
            each.set_bbox_to_anchor((0.5, floor / total))
        else:
            each.set_y(floor / total)
    rect = (left / width, bottom / total, 1 - left / width, panels / total)
    figure.set_layout_engine("constrained", rect=rect, w_pad=_EDGE, h_pad=_EDGE, hspace=0.03)
    # One pass, then frozen: every format gets the same layout, and saving takes half the time.
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    figure.set_layout_engine(None)
    if side is not None:
        side.set_y((made.axes[0].get_position().y1 + made.axes[-1].get_position().y0) / 2)
