"""The frame of a figure: its question, note, panels, axis labels and legend."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from crowdbid.errors import InputError
from crowdbid.plots import drawn, logarithms, printing
from crowdbid.plots.frame import Frame, legend
from crowdbid.plots.style import (
    COLUMN,
    FAINT,
    FONT_SIZE,
    GREY,
    PAGE,
    StyledFigure,
    changed_settings,
    current,
    house_style,
    literal,
    worded,
)

Target = Axes | Sequence[Axes] | np.ndarray | None
"""Where to draw: one axes for each panel, or None for a new figure."""


class Caveat(str):
    """A note without which a figure misleads. A style that hides notes makes it a warning."""


@dataclass
class Sheet:
    """What a figure function fills in. Labels, notes and keys are plain text.

    The style's labels replace whole phrases here. A name inside a phrase needs `named`.
    `scale` is the size of text against the usual. `ylabel_apart` keeps that label to the left of
    all else that the panels hold.
    """

    figure: Figure
    axes: list[Axes]
    scale: float
    xlabel: str = ""
    ylabel: str = ""
    ylabel_apart: bool = False
    notes: list[str] = field(default_factory=list)
    keys: list[Artist] = field(default_factory=list)
    blocks: list[pd.DataFrame] = field(default_factory=list)

    def record(self, **columns: Any) -> None:
        """Add rows to the figure's numbers. A column is one value for all, or one for each."""
        columns = {name: each if np.ndim(each) == 0 else [*each] for name, each in columns.items()}
        single = not any(isinstance(each, list) for each in columns.values())
        self.blocks.append(pd.DataFrame(columns, index=[0] if single else None))

    def colour_bar(self, colours: ScalarMappable, label: str) -> Colorbar:
        """One scale beside all panels."""
        height = sum({(box := each.get_position()).y0: box.height for each in self.axes}.values())
        aspect = height * self.figure.get_figheight() / 0.085
        bar = self.figure.colorbar(colours, ax=self.axes, aspect=aspect, pad=0.025)
        # Ticks that followed the bar's length could change, and widen, after the layout is done.
        bar.locator = MaxNLocator(int(np.clip(aspect / 4, 3, 8)), steps=[1, 2, 5, 10])
        bar.set_label(literal(worded(label), int((3 + 1.4 * aspect) / self.scale)))
        bar.ax.spines["outline"].set_linewidth(0.4)
        return bar


@contextmanager
def sheet(
    question: str,
    ax: Target,
    panels: Sequence[str] = ("",),
    *,
    height: float = 1.9,
    least: float = 0.8,
    stacked: bool = False,
    wide: bool = False,
    square: bool = False,
    sharex: bool = True,
    sharey: bool = True,
) -> Iterator[Sheet]:
    """Panels with these titles, on new axes or on the user's, whose look is then kept.

    `height` is a row's, in inches, and `least` what it can shrink to. A figure is one column wide,
    with panels side by side unless `stacked`, until it grows too tall; then it takes the page's
    width. If `wide`, its panels need that width themselves. If `square`, they grow in height as
    they do in width.
    """
    with house_style(own=ax is None):
        style, count = current(), len(panels)
        columns = usual = 1 if stacked else 3 if count == 3 else 2
        if ax is None:
            scale = matplotlib.rcParams["font.size"] / FONT_SIZE
            width, total = _size(wide or math.ceil(count / columns) * height > 6)
            columns *= 2 if width >= max(5, 4.5 * scale) and not wide else 1
            rows = math.ceil(count / columns)
            columns = math.ceil(count / rows)
            growth = width / columns / (COLUMN / min(usual, count)) if square else 1
            height = max(height * min(growth, 2), height * (1 + scale) / 2, least * scale)
            made = _new(count, (rows, columns), (width, rows * height), scale, sharex, sharey)
        else:
            made = _given(ax, panels)
        for axes, title in zip(made.axes, panels, strict=True):
            room = _inches(axes)[0] if ax is not None else (width - 0.5) / columns
            axes.set_title(literal(worded(title), int(16 * room / made.scale)), loc="left")
        with logarithms.set_aside(made.axes):
            for axis in (each for axes in made.axes for each in (axes.xaxis, axes.yaxis)):
                if axis.get_scale() == "linear":
                    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
            yield made
        question, note = worded(question), _finish(made)
        drawn.keep(made.axes, drawn.Drawn(question, note, made.blocks))
        note = note.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
        words = question * style.titles, note if style.notes else None
        if ax is not None:
            _label(made, *words)
            return
        assert isinstance(made.figure, StyledFigure)
        made.figure.set_layout_engine(None)
        frame = Frame(made.figure, made.axes, made.keys, rows * least * scale, scale)
        frame.write(*words, made.xlabel, made.ylabel, made.ylabel_apart)
        frame.fit(panels=rows * height, total=total)
        made.figure.refit = frame.refit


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
    if axis.get_scale() == "linear":
        whole = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        axis.set_major_locator(whole)


def _size(wide: bool) -> tuple[float, float | None]:
    """The figure's width, and its height if the user chose one."""
    style = current()
    # Text that is larger than any paper's needs a larger figure.
    usual = (PAGE if wide else COLUMN) * max(matplotlib.rcParams["font.size"] / 10, 1)
    width, height = changed_settings().get("figure.figsize", (usual, None))
    if style.width is not None:
        widths: dict[Any, Any] = {"column": COLUMN, "page": PAGE}
        width, height = widths.get(style.width, style.width), None
    return width, style.height or height


def _finish(made: Sheet) -> str:
    """Put labels and keys in the user's words, each once, and give the note."""
    made.xlabel, made.ylabel = worded(made.xlabel), worded(made.ylabel)
    made.keys = list({str(each.get_label()): each for each in made.keys}.values())
    for each in made.keys:
        each.set_label(worded(str(each.get_label())))
    notes = [note for note in dict.fromkeys(made.notes) if note]
    for note in notes:
        if isinstance(note, Caveat) and not current().notes:
            logging.getLogger("crowdbid").warning("The figure's hidden note says: %s", note)
    return " ".join(notes)


def _inches(axes: Axes) -> Any:
    return np.divide(axes.bbox.size, axes.figure.dpi)


def _new(
    count: int,
    shape: tuple[int, int],
    size: tuple[float, float],
    scale: float,
    sharex: bool,
    sharey: bool,
) -> Sheet:
    dpi, (rows, columns) = changed_settings().get("figure.dpi", 150), shape
    # With an engine, a colour bar leaves the panels' grid as it is.
    figure = StyledFigure(size, dpi=dpi, layout="constrained")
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
    return Sheet(figure, axes, scale)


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
    return Sheet(axes[0].figure.figure, axes, matplotlib.rcParams["font.size"] / 10)


def _label(made: Sheet, question: str, note: str | None) -> None:
    """Finish on the user's axes."""
    figure, first, style = made.figure, made.axes[0], current()
    if type(figure).savefig is Figure.savefig:
        figure.savefig = partial(printing.savefig, figure)  # type: ignore[method-assign]
    if logarithms.mend(made.axes) and note is not None:
        note = f"{note} {logarithms.UNSEEN}"
    wide, high = _inches(first)
    if len(made.axes) == 1 and not first.get_title("left"):
        first.set_title(literal(question, int(11 * wide / made.scale)), loc="left")
    fonts = matplotlib.rcParams["font.family"]
    for axes in made.axes:
        # The axes' own texts were made before the style's fonts came into force.
        title = axes.set_title(axes.get_title("left"), loc="left")
        for text in (title, axes.xaxis.label, axes.yaxis.label):
            text.set_fontfamily(fonts if style.font else [*text.get_fontfamily(), *fonts])
            text.set_fontsize(style.font_size or text.get_fontsize())
        if style.font:
            axes.tick_params(labelfontfamily=fonts)
        if style.font_size:
            axes.tick_params(labelsize=style.font_size)
        for axis, words, room in ((axes.xaxis, made.xlabel, wide), (axes.yaxis, made.ylabel, high)):
            if words:
                axis.set_label_text(
                    literal(words, int(135 * room / axis.label.get_fontproperties().get_size()))
                )
    if not (made.keys or note):
        return
    place = dict[str, Any](frameon=True, borderpad=0.4)
    # Outside the axes the legend covers nothing, but only a layout engine makes room for it there.
    if figure.get_layout_engine() is not None and high < 1.5 and wide > 1.5 * high:
        place, wide = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}, wide * 0.45
    elif figure.get_layout_engine() is not None:
        below = first.xaxis.get_tightbbox() if first.axison else None
        drop = (first.bbox.y0 - below.y0) / figure.dpi if below else 0
        shift = first.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": shift}
        place["ncols"] = 2 if wide > 2.8 else 1
    heading = literal(note or "", int(17 * wide / made.scale))
    place |= {"title": heading, "title_fontsize": "x-small", "alignment": "left"}
    legend(first, made.keys, 45, fontsize="small", **place).get_title().set_color(GREY)
