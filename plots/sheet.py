"""What every figure function draws on: panels, with a question, labels, a legend and a note.

    with sheet("Does lying pay?", ax) as plot:
        plot.axes[0].plot(rounds, gains)
        plot.record(round=rounds, gain=gains)
        plot.xlabel, plot.ylabel = "Round", "Gain (money)"
    return plot.figure

Lengths are in inches.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from crowdbid.plots import drawn, given_axes, logarithms
from crowdbid.plots.axis import directions, sharing
from crowdbid.plots.house import FONT_SIZE, SCREEN_DPI, StyledFigure, changed_settings, house_style
from crowdbid.plots.layout import FigureLayout
from crowdbid.plots.style import (
    COLUMN_WIDTH,
    FAINT,
    GREY,
    PAGE_WIDTH,
    current_style,
    literal,
    worded,
)

Target = Axes | Sequence[Axes] | np.ndarray | None
"""Where to draw: one axes for each panel, or None for a new figure."""

WIDE_FIGURE = 5
"""From this width on, a figure counts as a page wide."""

_TALLEST_COLUMN = 6
"""Panels that would be higher than this in a column take the page's width."""

_PAPER_FONT_SIZE = 10
"""In points: matplotlib's default, and the largest text in a paper's figure."""

_TITLE_LETTERS_PER_INCH = 16
_COLOUR_BAR_WIDTH = 0.085
_ROUND_STEPS = [1, 2, 5, 10]
"""Ticks are one of these times a power of 10 apart."""


class Caveat(str):
    """A note without which a figure misleads. A style that hides notes makes it a warning."""


@dataclass
class Plot:
    """What a figure function fills in. Labels, notes and keys are plain text.

    The style's labels replace whole phrases here. A name inside a phrase needs `named`.

    Attributes:
        axes: The panels.
        text_scale: The size of text against the usual size.
        ylabel_apart: Whether the y label keeps to the left of all else that the panels hold.
        notes: The sentences of the footnote. Empty and repeated ones are dropped.
        keys: The entries of the legend. Of those with one label, the last counts.
        tables: The pieces of `figure_data`, which `record` adds to.
    """

    figure: Figure
    axes: list[Axes]
    text_scale: float
    xlabel: str = ""
    ylabel: str = ""
    ylabel_apart: bool = False
    notes: list[str] = field(default_factory=list)
    keys: list[Artist] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)

    def record(self, **columns: Any) -> None:
        """Add rows to the figure's numbers. A column is one value for all, or one for each."""
        # As lists, so that pandas pairs values by position and not by index.
        lists = {name: list(values) for name, values in columns.items() if np.ndim(values) > 0}
        self.tables.append(pd.DataFrame(columns | lists, index=None if lists else [0]))

    def lead_notes(self, *notes: str) -> None:
        """Put these sentences before those that the panels have added."""
        self.notes[:0] = notes

    def colour_bar(self, colours: ScalarMappable, label: str) -> Colorbar:
        """One scale beside all panels."""
        boxes = [axes.get_position() for axes in self.axes]
        height_of_row = {box.y0: box.height for box in boxes}
        length = sum(height_of_row.values()) * self.figure.get_figheight()
        aspect = length / _COLOUR_BAR_WIDTH
        bar = self.figure.colorbar(colours, ax=self.axes, aspect=aspect, pad=0.025)
        # Ticks that followed the bar's length could change, and widen, after the layout is done.
        intervals = int(np.clip(aspect / 4, 3, 8))  # One for each four widths of the bar.
        bar.locator = MaxNLocator(intervals, steps=_ROUND_STEPS)
        letters = 3 + 1.4 * aspect  # The label may be a little longer than the bar.
        bar.set_label(literal(worded(label), int(letters / self.text_scale)))
        bar.ax.spines["outline"].set_linewidth(0.4)
        return bar


class _Wishes(NamedTuple):
    """What a figure function asks of a new figure. `sheet` explains each."""

    height: float
    least_height: float
    stacked: bool
    wide: bool
    square: bool
    sharex: bool
    sharey: bool


@contextmanager
def sheet(
    question: str,
    ax: Target,
    titles: Sequence[str] = ("",),
    *,
    height: float = 1.9,
    least_height: float = 0.8,
    stacked: bool = False,
    wide: bool = False,
    square: bool = False,
    sharex: bool = True,
    sharey: bool = True,
) -> Iterator[Plot]:
    """Panels to draw on. At the end, the words that the `Plot` has gathered go around them.

    Args:
        question: The figure's title.
        ax: The user's axes, which keep their look. The keywords then have no effect.
        titles: One for each panel.
        height: That of a row of panels.
        least_height: What a row can shrink to, if the user asks for a low figure.
        stacked: Whether panels stand one above another, and not side by side.
        wide: Whether the panels need the page's width. Otherwise a figure is one column wide,
            until it grows too tall.
        square: Whether panels grow in height as they do in width.
        sharex: Whether all panels have one x axis.
        sharey: Whether all panels have one y axis.
    """
    with house_style(our_axes=ax is None):
        if ax is None:
            wishes = _Wishes(height, least_height, stacked, wide, square, sharex, sharey)
            panels = _in_new_figure(question, titles, wishes)
        else:
            panels = _on_given_axes(question, titles, given_axes.checked(ax, titles))
        with panels as plot, logarithms.set_aside(plot.axes), sharing(plot.axes):
            for each in directions(plot.axes):
                if each.axis.get_scale() == "linear":
                    ticks = MaxNLocator("auto", steps=_ROUND_STEPS, min_n_ticks=3)
                    each.axis.set_major_locator(ticks)
            yield plot


def grid_lines(axes: Axes, axis: Any = "y") -> None:
    """Faint lines at the ticks of one axis."""
    axes.set_axisbelow(True)
    axes.grid(True, axis=axis, color=FAINT, linewidth=0.5)


def write_across(axes: Axes, text: str, y: float = 0.5) -> None:
    """Words across a panel, such as why it is empty, at a share `y` of its height."""
    place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "center"}
    axes.text(0.5, y, text, color=GREY, fontsize="small", **place)


def whole_ticks(axis: Any) -> None:
    """Tick an axis at whole numbers only."""
    if axis.get_scale() == "linear":
        whole = MaxNLocator("auto", steps=_ROUND_STEPS, integer=True, min_n_ticks=1)
        axis.set_major_locator(whole)


def as_percent(decimals: int | None = 0) -> PercentFormatter:
    """Ticks that show a share of 1 as 100%."""
    # `is_latex` leaves the sign as it is. Under text.usetex it would otherwise get a backslash.
    return PercentFormatter(1, decimals=decimals, is_latex=True)


@contextmanager
def _in_new_figure(question: str, titles: Sequence[str], wishes: _Wishes) -> Iterator[Plot]:
    text_scale = matplotlib.rcParams["font.size"] / FONT_SIZE
    grid = _grid(len(titles), wishes, text_scale)
    panels_height = grid.rows * grid.row_height
    # With an engine, a colour bar leaves the panels' grid as it is.
    dpi = changed_settings().get("figure.dpi", SCREEN_DPI)
    figure = StyledFigure((grid.width, panels_height), dpi=dpi, layout="constrained")
    FigureCanvasAgg(figure)
    plot = Plot(figure, _add_panels(figure, len(titles), grid, wishes), text_scale)
    panel_width = (grid.width - 0.5) / grid.columns  # The y ticks and label take half an inch.
    for axes, title in zip(plot.axes, titles, strict=True):
        _set_title(axes, title, panel_width, text_scale)

    yield plot

    question, note = _finish(plot, question)
    figure.set_layout_engine(None)
    least_height = grid.rows * wishes.least_height * text_scale
    layout = FigureLayout(figure, plot.axes, plot.keys, least_height, text_scale)
    layout.write(question, note, plot.xlabel, plot.ylabel, plot.ylabel_apart)
    layout.fit(panels_height=panels_height, height=grid.chosen_height)
    figure.refit = layout.refit


@contextmanager
def _on_given_axes(question: str, titles: Sequence[str], panels: list[Axes]) -> Iterator[Plot]:
    first, text_scale = panels[0], matplotlib.rcParams["font.size"] / _PAPER_FONT_SIZE
    plot = Plot(first.figure.figure, panels, text_scale)  # Past a subfigure, to the whole.
    for axes, title in zip(panels, titles, strict=True):
        width, _ = given_axes.inches(axes)
        _set_title(axes, title, width, text_scale)

    yield plot

    question, note = _finish(plot, question)
    given_axes.save_for_print(plot.figure)
    hides_values = logarithms.mend(panels)
    if hides_values and note is not None:
        note = f"{note} {logarithms.UNSEEN}"
    if len(panels) == 1 and not first.get_title("left"):
        given_axes.write_question(first, question, text_scale)
    for axes in panels:
        given_axes.write_labels(axes, plot.xlabel, plot.ylabel)
    if plot.keys or note:
        given_axes.write_legend(first, plot.keys, note or "", text_scale)


def _set_title(axes: Axes, title: str, width: float, text_scale: float) -> None:
    letters = int(_TITLE_LETTERS_PER_INCH * width / text_scale)
    axes.set_title(literal(worded(title), letters), loc="left")


def _finish(plot: Plot, question: str) -> tuple[str, str | None]:
    """Put all in the user's words, each once, and keep what was drawn for `figure_data`.

    Returns:
        The question to show, or "", and the note to show, or None.
    """
    style, question = current_style(), worded(question)
    plot.xlabel, plot.ylabel = worded(plot.xlabel), worded(plot.ylabel)
    keys = {str(each.get_label()): each for each in plot.keys}
    for label, each in keys.items():
        each.set_label(worded(label))
    plot.keys = list(keys.values())
    notes = [note for note in dict.fromkeys(plot.notes) if note]
    for note in notes:
        if isinstance(note, Caveat) and not style.notes:
            logging.getLogger("crowdbid").warning("The figure's hidden note says: %s", note)
    footnote = " ".join(notes)
    drawn.keep(plot.axes, drawn.Drawn(question, footnote, plot.tables))
    footnote = footnote.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    return (question if style.titles else ""), (footnote if style.notes else None)


class _Grid(NamedTuple):
    """How a new figure is divided. `chosen_height` is the whole figure's, if the user chose one."""

    rows: int
    columns: int
    row_height: float
    width: float
    chosen_height: float | None


def _grid(count: int, wishes: _Wishes, text_scale: float) -> _Grid:
    # How many panels stand abreast in a journal's column. Three would leave a gap in two rows.
    if wishes.stacked:
        abreast = 1
    elif count == 3:
        abreast = 3
    else:
        abreast = 2
    too_tall = math.ceil(count / abreast) * wishes.height > _TALLEST_COLUMN
    width, chosen_height = _figure_size(wishes.wide or too_tall)

    # A page holds twice as many, unless they need its width or the text is very large.
    page_wide = width >= WIDE_FIGURE and width / text_scale >= 4.5
    most_columns = 2 * abreast if page_wide and not wishes.wide else abreast
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)

    growth = 1.0
    if wishes.square:
        usual_panel_width = COLUMN_WIDTH / min(abreast, count)
        growth = min(width / columns / usual_panel_width, 2)
    row_height = max(
        wishes.height * growth,
        wishes.height * (1 + text_scale) / 2,  # About half of a row is text.
        wishes.least_height * text_scale,
    )
    return _Grid(rows, columns, row_height, width, chosen_height)


def _figure_size(wide: bool) -> tuple[float, float | None]:
    """The figure's width, and its height if the user chose one."""
    style = current_style()
    # Text that is larger than any paper's needs a larger figure.
    enlargement = max(matplotlib.rcParams["font.size"] / _PAPER_FONT_SIZE, 1)
    usual_width = (PAGE_WIDTH if wide else COLUMN_WIDTH) * enlargement
    width, height = changed_settings().get("figure.figsize", (usual_width, None))
    if style.width is not None:
        named_widths: dict[Any, Any] = {"column": COLUMN_WIDTH, "page": PAGE_WIDTH}
        width, height = named_widths.get(style.width, style.width), None
    return width, style.height or height


def _add_panels(figure: Figure, count: int, grid: _Grid, wishes: _Wishes) -> list[Axes]:
    """Panels row by row. A shared axis has its tick labels only at the figure's edge."""
    cells = figure.add_gridspec(grid.rows, grid.columns)
    panels: list[Axes] = []
    for index in range(count):
        first = panels[0] if panels else None
        axes = figure.add_subplot(
            cells[index],
            sharex=first if wishes.sharex else None,
            sharey=first if wishes.sharey else None,
        )
        lowest, leftmost = index + grid.columns >= count, index % grid.columns == 0
        axes.tick_params(
            labelbottom=lowest or not wishes.sharex, labelleft=leftmost or not wishes.sharey
        )
        panels.append(axes)
    return panels
