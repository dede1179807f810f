"""Regret against what a mechanism costs."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.experiments import Results
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.swept_keys import key_name, tick
from crowdbid.plots.selection import (
    Intervals,
    Names,
    NothingToDraw,
    Point,
    Selection,
    depends,
    least_certain,
    select,
    with_kind,
    without_copies,
)
from crowdbid.plots.sheet import Plot, Target, grid_lines, sheet
from crowdbid.plots.style import GREY, legend_key, literal, named, styled, worded

_LABEL_LETTERS_PER_INCH = 7
"""Of the figure's width, which the two panels' x labels share."""


@styled
def plot_tradeoff(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What does less regret cost? Two panels: regret against system cost, and against spend.

    A mechanism with a swept parameter has a mark for each of its values, joined by a line.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. Of the keys left out, one
            parameter of each mechanism stays open, and the others take their middle values.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point)
    parameters = _open_parameters(chosen)
    chosen = chosen.at_middle([key for key in chosen.open_keys if key not in parameters.values()])
    table = without_copies(results, chosen.rows(results.summary()).dropna(subset="mean_regret"))
    if table.empty:
        raise NothingToDraw('No regret was measured. Run with regret.method = "auto".')
    # Over the optimum, the luck of the draws cancels out of the intervals.
    if table["cost_ratio"].notna().all():
        costs = {"cost_ratio": "System cost / optimum", "spend": "Spend (money)"}
    else:
        costs = {"system_cost": "System cost (money)", "spend": "Spend (money)"}
    numbers = [name + end for name in (*costs, "mean_regret") for end in ("", "_ci")]

    question = "What does less regret cost?"
    with sheet(question, ax, ["", ""], height=2.1, least_height=1.1, sharex=False) as plot:
        intervals = Intervals(plot, results, "regret")
        for at, (name, look) in enumerate(chosen.looks.items()):
            rows = table[table["mechanism"] == name]
            if rows.empty:
                plot.notes.append(f"Not measured under {named(name)}.")
                continue
            kind, key = least_certain(rows["regret_kind"]), parameters.get(name)
            marks = look.marks(linestyle="none" if key is None else "-", markersize=5)
            if kind != "exact":
                # Rules often coincide at no regret, so hollow marks come in two sizes.
                marks |= {"markerfacecolor": "none", "markersize": 8 if at % 2 else 6}
            plot.keys.append(legend_key(with_kind(name, kind), **marks))
            regret = rows["mean_regret"]
            bars: dict[str, Any] = {"color": look.colour, "elinewidth": 0.7, "alpha": 0.6}
            bars["yerr"] = intervals.arms(regret, rows["mean_regret_ci"])
            for axes, cost in zip(plot.axes, costs, strict=True):
                axes.errorbar(rows[cost], regret, xerr=rows[f"{cost}_ci"], linestyle="none", **bars)
                axes.plot(rows[cost], regret, zorder=4 - at / 100, **marks)  # The first on top.
                if key is not None:
                    _label_ends(axes, rows, cost, key)
            swept = [] if key is None else [key]
            plot.record(**rows[["mechanism", *swept, *numbers, "regret_kind"]])
            if key is not None:
                plot.notes.append(
                    f"Along a line, with its ends labelled: {key_name(results, key)}."
                )
        _label(plot, list(costs.values()))
        plot.lead_notes(chosen.interval_note("Bars"), *chosen.notes())
    return plot.figure


def _open_parameters(chosen: Selection) -> dict[str, str]:
    """For each mechanism that has any, its own open key with the most values.

    Any other key changes the market, and marks from different markets are no trade-off.
    """
    values, parameters = chosen.open_keys, {}
    for name in chosen.looks:
        own = [
            key
            for key in values
            if key.startswith("mechanisms.") and depends(chosen.results, name, key)
        ]
        if own:
            parameters[name] = max(own, key=lambda key: len(values[key]))
    return parameters


def _label_ends(axes: Axes, rows: pd.DataFrame, cost: str, key: str) -> None:
    """The key's first and last value above their marks. Labels between them would overlap."""
    for row, side in ((rows.iloc[0], "left"), (rows.iloc[-1], "right")):
        place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "bottom"}
        mark = row[cost], row["mean_regret"]
        axes.annotate(literal(tick(row[key])), mark, (0, 3), fontsize="small", **place)


def _label(plot: Plot, xlabels: list[str]) -> None:
    letters = int(_LABEL_LETTERS_PER_INCH * plot.figure.get_figwidth() / plot.text_scale)
    for axes, words in zip(plot.axes, xlabels, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
        axes.margins(0.08)
        grid_lines(axes)
        axes.set_xlabel(literal(worded(words), letters), usetex=False)
    plot.ylabel = "Mean ex post regret (money)"
