"""What a mechanism gives up for what: spend against regret or system cost, along its parameter."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from crowdbid.experiments import Equilibria, Results
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.searches import NOT_CONVERGED, Searches, draw_search_error
from crowdbid.plots.figures.swept_keys import key_name, tick
from crowdbid.plots.figures.value_labels import ValueLabels
from crowdbid.plots.selection import (
    Intervals,
    Names,
    NothingToDraw,
    Point,
    Stored,
    choose,
    depends,
    least_certain,
    select,
    swept,
    with_kind,
    without_copies,
)
from crowdbid.plots.sheet import Plot, Target, grid_lines, sheet
from crowdbid.plots.style import GREY, Look, legend_key, literal, named, styled, worded

_AXES = {
    "spend": "Spend (money)",
    "system_cost": "System cost (money)",
    "cost_ratio": "System cost / optimum",
    "mean_regret": "Mean ex post regret (money)",
    "truthful_interim_gain": "Interim gain at truthful bids (money)",
}

_LABEL_LETTERS_PER_INCH = 14
"""Of the figure's width, which the panels' x labels share."""

_MOST_LABELS = 12
"""On one curve. Of more values, evenly spaced ones are labelled."""


class _Tradeoff(NamedTuple):
    """What to draw. `table` has a row for each mark, `xs` a column for each panel."""

    question: str
    table: pd.DataFrame
    xs: list[str]
    y: str
    looks: dict[str, Look]
    notes: list[str]


@styled
def plot_tradeoff(
    results: Results | Equilibria,
    *,
    against: Literal["regret", "system_cost"] = "regret",
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What does less regret, or less spend, cost? A curve through each rule's swept parameter.

    Each value is labelled, and a rule without a swept parameter is one mark. For equilibria, costs
    are those at the bids found. Nobody gains by deviating from those, so in place of regret stands
    the interim gain at truthful bids: what lying earns a carrier whose rivals tell the truth.

    Args:
        results: A stored run, or stored searches for an equilibrium.
        against: "regret" gives two panels, regret against system cost and against spend.
            "system_cost" gives one, system cost against spend, and needs no measured regret.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. Of the keys left out, one
            parameter of each mechanism stays open, and the others take their middle values.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    with_regret = choose("trade-off", against, ["regret", "system_cost"]) == "regret"
    if isinstance(results, Equilibria):
        shown = _of_equilibria(results, with_regret, mechanism, point)
    else:
        shown = _of_run(results, with_regret, mechanism, point)
    parameters = swept_parameters(results, point)
    keys = [parameters[name] for name in shown.looks if name in parameters]
    wide = with_regret and bool(keys)  # Labels need more room than half a column.
    titles = [""] * len(shown.xs)
    with sheet(
        shown.question, ax, titles, height=2.1, least_height=1.1, wide=wide, sharex=False
    ) as plot:
        labels = [ValueLabels(axes) for axes in plot.axes]
        for name in shown.looks:
            _draw_mechanism(plot, labels, results, shown, name, parameters.get(name))
        # The entries that explain marks and bars go after those of the mechanisms.
        names = {with_kind(name, _kind(shown, name)) for name in shown.looks}
        plot.keys.sort(key=lambda key: key.get_label() not in names)
        _label_axes(plot, shown)
        if keys:
            plot.notes.append(f"Labels: {'; '.join(key_name(results, key) for key in keys)}.")
        plot.lead_notes(*shown.notes)
    return plot.figure


def swept_parameters(results: Stored, point: Point = None) -> dict[str, str]:
    """For each mechanism that has any, its own open key with the most values.

    Any other key changes the market, and marks from different markets are no trade-off.
    """
    counts = {key: len(values) for key, values in swept(results).items()}
    keys = [key for key in counts if key.startswith("mechanisms.") and key not in (point or {})]
    parameters = {}
    for name in results.mechanisms:
        if own := [key for key in keys if counts[key] > 1 and depends(results, name, key)]:
            parameters[name] = max(own, key=counts.__getitem__)
    return parameters


def _of_run(results: Results, with_regret: bool, mechanism: Names, point: Point) -> _Tradeoff:
    chosen = select(results, mechanism, point)
    parameters = swept_parameters(results, point).values()
    chosen = chosen.at_middle([key for key in chosen.open_keys if key not in parameters])
    table = chosen.rows(results.summary()).dropna(subset="mean_regret" if with_regret else "spend")
    if table.empty and with_regret:
        raise NothingToDraw('No regret was measured. Run with regret.method = "auto".')
    if table.empty:
        raise NothingToDraw("No job has finished here. Run the command again.")
    table = without_copies(results, table)
    # Over the optimum, the luck of the draws cancels out of the intervals.
    cost = "cost_ratio" if table["cost_ratio"].notna().all() else "system_cost"
    notes = [chosen.interval_note("Bars"), *chosen.notes()]
    if with_regret:
        notes += chosen.state_notes("regret")
        question = "What does less regret cost?"
        return _Tradeoff(question, table, [cost, "spend"], "mean_regret", chosen.looks, notes)
    question = "What does less spend cost the system?"
    return _Tradeoff(question, table, ["spend"], cost, chosen.looks, notes)


def _of_equilibria(
    found: Equilibria, with_regret: bool, mechanism: Names, point: Point
) -> _Tradeoff:
    chosen = Searches(found, mechanism, point, swept_parameters(found, point).values())
    table = without_copies(found, chosen.shown(found.summary()))
    notes = ["Costs are at the bids found.", chosen.interval_note(), *chosen.notes()]
    if with_regret:
        notes.insert(1, "Gains are lower bounds, and means over types.")
        question, xs = "What does less reason to lie cost?", ["system_cost", "spend"]
        return _Tradeoff(question, table, xs, "truthful_interim_gain", chosen.looks, notes)
    question = "What does less spend cost in equilibrium?"
    return _Tradeoff(question, table, ["spend"], "system_cost", chosen.looks, notes)


def _kind(shown: _Tradeoff, name: str) -> str:
    """Whether a mechanism's heights are exact, or which kind of estimate they are."""
    if shown.y == "mean_regret":
        return least_certain(shown.table.loc[shown.table["mechanism"] == name, "regret_kind"])
    return "lower_bound" if shown.y == "truthful_interim_gain" else "exact"


def _draw_mechanism(
    plot: Plot,
    labels: list[ValueLabels],
    results: Stored,
    shown: _Tradeoff,
    name: str,
    key: str | None,
) -> None:
    """One mechanism in every panel: a curve through the values of `key`, or else one mark."""
    rows = shown.table[shown.table["mechanism"] == name]
    if rows.empty:
        plot.notes.append(f"Not measured under {named(name)}.")
        return
    texts, joined = [], False
    if key is not None:
        values = swept(results)[key]
        rows = rows.iloc[np.argsort([values.index(each) for each in rows[key]])]
        texts = _value_texts(rows[key].tolist())
        joined = not isinstance(values[0], str | bool)  # Nothing lies between two words.

    look, kind, at = shown.looks[name], _kind(shown, name), list(shown.looks).index(name)
    marks = look.marks(linestyle="-" if joined else "none", markersize=5)
    if kind != "exact":
        # Rules often coincide at no regret, so hollow marks come in two sizes.
        marks |= {"markerfacecolor": "none", "markersize": 8 if at % 2 else 6}
    plot.keys.append(legend_key(with_kind(name, kind), **marks))
    heights, arms = rows[shown.y], rows[f"{shown.y}_ci"].to_numpy()
    if isinstance(results, Results) and shown.y == "mean_regret":
        arms = Intervals(plot, results, "regret").arms(heights, arms)
    bars: dict[str, Any] = {"color": look.colour, "elinewidth": 0.7, "alpha": 0.6, "yerr": arms}
    for axes, own_labels, x in zip(plot.axes, labels, shown.xs, strict=True):
        axes.errorbar(rows[x], heights, xerr=rows[f"{x}_ci"], linestyle="none", **bars)
        axes.plot(rows[x], heights, zorder=4 - at / 100, **marks)  # The first on top.
        own_labels.add(rows[[x, shown.y]].to_numpy(float), texts, look.colour)

    columns = ["mechanism", *([] if key is None else [key])]
    columns += [each + end for each in (*shown.xs, shown.y) for end in ("", "_ci")]
    if isinstance(results, Equilibria):
        _mark_doubts(plot, shown, rows, look)
        columns += ["spend_error", "replications", "converged"]
    elif shown.y == "mean_regret":
        columns.append("regret_kind")
    plot.record(**rows[columns])


def _value_texts(values: list[Any]) -> list[str]:
    labelled = np.linspace(0, len(values) - 1, _MOST_LABELS).round()
    return [literal(tick(each)) if at in labelled else "" for at, each in enumerate(values)]


def _mark_doubts(plot: Plot, shown: _Tradeoff, rows: pd.DataFrame, look: Look) -> None:
    """Cross out the marks whose bids are no equilibrium, and add the search's error to spend."""
    failed = rows[rows["converged"] < rows["replications"]]
    for axes, x in zip(plot.axes, shown.xs, strict=True):
        if x == "spend":
            draw_search_error(plot, axes, rows, rows[shown.y], look.colour)
        if len(failed):
            axes.plot(failed[x], failed[shown.y], markersize=8, zorder=5, **NOT_CONVERGED)
            plot.keys.append(legend_key("not all converged", **NOT_CONVERGED))


def _label_axes(plot: Plot, shown: _Tradeoff) -> None:
    inches = plot.figure.get_figwidth() / len(plot.axes)
    letters = int(_LABEL_LETTERS_PER_INCH * inches / plot.text_scale)
    for axes, x in zip(plot.axes, shown.xs, strict=True):
        if shown.y in ("mean_regret", "truthful_interim_gain"):
            axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
        axes.margins(0.08, 0.14)
        grid_lines(axes)
        axes.set_xlabel(literal(worded(_AXES[x]), letters), usetex=False)
    plot.ylabel = _AXES[shown.y]
