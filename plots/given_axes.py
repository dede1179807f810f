"""Drawing on the user's axes, which keep their look and take our words."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from crowdbid.errors import InputError
from crowdbid.plots import printing
from crowdbid.plots.axis import directions
from crowdbid.plots.layout import legend
from crowdbid.plots.style import GREY, current_style, literal

# Nothing measures text on the user's axes, so lines are broken by these estimates.
_QUESTION_LETTERS_PER_INCH, _NOTE_LETTERS_PER_INCH = 11, 17
_LETTERS_PER_INCH_AT_ONE_POINT = 135
"""An inch has 72 points, and a letter is a little over half as wide as its size."""

_LEGEND_LETTERS = 45
_LOW_PANEL, _TWO_COLUMN_PANEL = 1.5, 2.8
"""In inches: the height of a panel that a legend below would dwarf, and the width of one that has
room below for two columns of keys."""


def checked(ax: Any, titles: Sequence[str]) -> list[Axes]:
    """The argument `ax` as a list, if it holds one axes for each of these panels."""
    panels = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in panels):
        raise InputError(f"ax must be matplotlib axes, not {ax!r}. Name other arguments.")
    if len(panels) != len(titles):
        count = "1 panel" if len(titles) == 1 else f"{len(titles)} panels"
        listed = f" ({', '.join(titles)})" if all(titles) else ""
        raise InputError(
            f"This figure has {count}{listed}, but ax holds {len(panels)}. Give one axes for "
            "each, or choose less to draw."
        )
    return panels


def inches(axes: Axes) -> tuple[float, float]:
    """A panel's width and height."""
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def save_for_print(figure: Figure) -> None:
    """Make this one figure's `savefig` embed TrueType fonts, as that of our own figures does.

    matplotlib takes the type of font from its global settings at the moment of saving, and has no
    option for one figure. Without this, the user's PDF would have Type 3 fonts and give no sign.
    """
    if type(figure).savefig is Figure.savefig:
        figure.savefig = partial(printing.savefig, figure)  # type: ignore[method-assign]


def write_question(axes: Axes, question: str, text_scale: float) -> None:
    """The question as the title of a figure's only panel."""
    width, _ = inches(axes)
    letters = int(_QUESTION_LETTERS_PER_INCH * width / text_scale)
    axes.set_title(literal(question, letters), loc="left")


def write_labels(axes: Axes, xlabel: str, ylabel: str) -> None:
    """Label a panel, in the style's font and size.

    The panel's own texts were made before our settings came into force, so each is set here.
    """
    style, fonts = current_style(), matplotlib.rcParams["font.family"]
    # matplotlib gives out the left title only when it is set.
    title = axes.set_title(axes.get_title("left"), loc="left", usetex=False)
    for text in (title, axes.xaxis.label, axes.yaxis.label):
        text.set_fontfamily(fonts if style.font else [*text.get_fontfamily(), *fonts])
        if style.font_size:
            text.set_fontsize(style.font_size)
    if style.font:
        axes.tick_params(labelfontfamily=fonts)
    if style.font_size:
        axes.tick_params(labelsize=style.font_size)
    width, height = inches(axes)
    for axis, words, room in ((axes.xaxis, xlabel, width), (axes.yaxis, ylabel, height)):
        if words:
            points = axis.label.get_fontproperties().get_size()
            letters = int(_LETTERS_PER_INCH_AT_ONE_POINT * room / points)
            axis.set_label_text(literal(words, letters), usetex=False)
    _ticks_without_tex(axes)


def _ticks_without_tex(axes: Axes) -> None:
    """Keep names on ticks away from TeX, also on the panels that share those ticks."""
    for direction in directions([axes]):
        formatter = direction.axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_usetex(False)
        for axis in (each.axis for each in direction.sharers()):
            axis.get_offset_text().set_usetex(False)
            # Ticks that matplotlib makes later copy the first.
            for tick in (*axis.majorTicks, *axis.minorTicks):
                tick.label1.set_usetex(False)
                tick.label2.set_usetex(False)


def write_legend(axes: Axes, keys: list[Artist], note: str, text_scale: float) -> None:
    """The legend, with the note as its heading."""
    width, height = inches(axes)
    place: dict[str, Any]
    # Outside the axes the legend covers nothing, but only a layout engine makes room for it there.
    if axes.figure.figure.get_layout_engine() is None:
        place = {"frameon": True, "borderpad": 0.4}
    elif height < _LOW_PANEL and width > 1.5 * height:
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
        width *= 0.45  # Beside the panel, the note may take nearly half its width.
    else:
        place = _below(axes) | {"ncols": 2 if width > _TWO_COLUMN_PANEL else 1}
    heading = literal(note, int(_NOTE_LETTERS_PER_INCH * width / text_scale))
    place |= {"title": heading, "title_fontsize": "x-small", "alignment": "left"}
    made = legend(axes, keys, _LEGEND_LETTERS, fontsize="small", **place)
    made.get_title().set_color(GREY)


def _below(axes: Axes) -> dict[str, Any]:
    """The place of a legend under a panel's ticks and x label."""
    figure = axes.figure.figure
    ticks_and_label = axes.xaxis.get_tightbbox() if axes.axison else None
    drop = (axes.bbox.y0 - ticks_and_label.y0) / figure.dpi if ticks_and_label else 0
    lowered = axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
    return {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": lowered}
