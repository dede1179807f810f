"""The numbers and notes of a figure, kept for as long as its axes live."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.errors import InputError


class Drawn(NamedTuple):
    """What one call of a figure function showed, whatever its style left out."""

    question: str
    notes: str
    tables: list[pd.DataFrame]


_DRAWN: WeakKeyDictionary[Axes, Drawn] = WeakKeyDictionary()


def keep(panels: Sequence[Axes], drawn: Drawn) -> None:
    """Remember what these panels show."""
    _DRAWN.update(dict.fromkeys(panels, drawn))


def is_ours(axes: Axes) -> bool:
    """Whether a figure function has drawn on these axes."""
    return axes in _DRAWN


def shown(figure: Figure | Axes) -> Drawn:
    """What was last drawn in this figure or on these axes."""
    panels = figure.axes if isinstance(figure, Figure) else [figure]
    known = [_DRAWN[each] for each in panels if isinstance(each, Axes) and each in _DRAWN]
    if not known:
        raise InputError(f"No function of crowdbid.plots has drawn on {figure!r:.60}.")
    if any(each is not known[0] for each in known):
        raise InputError("This figure holds several of our plots. Give the axes of one.")
    return known[0]


def figure_data(figure: Figure | Axes) -> pd.DataFrame:
    """The numbers that a figure shows, as the report writes them to `figures/NAME.csv`.

    A row is a mark, bar, cell or segment. `NAME_ci` is half the width of the 95% interval drawn
    around `NAME`, before an interval of regret is ended at 0. Mechanisms and strategies have their
    stored names, whatever the style's labels.

    Args:
        figure: What a figure function returned. If you drew several in one figure of your own,
            one of the axes that you gave as `ax`.

    Examples:
        >>> from crowdbid import plots
        >>> plots.figure_data(plots.plot_costs(results))  # doctest: +SKIP
    """
    pieces = shown(figure).tables
    # Empty pieces would blur the columns' types, so they serve only if all are empty.
    pieces = [piece for piece in pieces if len(piece)] or pieces
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
    texts = [name for name in table if pd.api.types.infer_dtype(table[name]) == "string"]
    return table.astype(dict.fromkeys(texts, "string"))


def figure_notes(figure: Figure | Axes) -> str:
    """A figure's footnote, for your caption when the style has `notes=False`.

    It says what the marks and intervals are, which sweep point this is, and what is missing.

    Args:
        figure: As for `figure_data`.
    """
    return shown(figure).notes
