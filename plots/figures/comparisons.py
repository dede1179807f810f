"""Mechanisms side by side: what lying earns, and what a round costs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from crowdbid.experiments import Results
from crowdbid.experiments.results.display import period
from crowdbid.experiments.results.population import misreporters
from crowdbid.money import snap
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    Selection,
    means_and_intervals,
    select,
)
from crowdbid.plots.sheet import Caveat, Plot, Target, grid_lines, sheet
from crowdbid.plots.style import (
    FAINT,
    GREY,
    INK,
    LINE_HEIGHT,
    ROW_LETTERS,
    Look,
    legend_key,
    literal,
    most_lines,
    number,
    styled,
    worded,
)

_COST_COLUMNS = [
    "system_cost",
    "system_cost_ci",
    "spend",
    "spend_ci",
    "cost_ratio",
    "cost_ratio_bound",
    "optimal_cost",
    "optimal_cost_bound",
]
_BAR_THICKNESS, _BAR_SHIFT = 0.32, 0.19
"""As shares of a mechanism's row. Its two bars stand this far above and below the middle."""

_SPEND: dict[str, Any] = {"facecolor": "white", "hatch": "//////", "linewidth": 0.6}


@styled
def plot_gain(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Does lying pay? One panel: each misreporting strategy's mean gain over the truth.

    A column beside it says how often the gain was positive. Where carriers were rerun, a second
    row for each strategy has its `run_gain`.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_gain(results, style=plots.Style(currency="$"))  # doctest: +SKIP
    """
    chosen = select(results, mechanism, point).at_middle()
    table = chosen.rows(results.by_strategy())
    # Each of these gets a band: a strategy's gain, and below it its run gain.
    bands = [
        (strategy, measure)
        for strategy in misreporters(results)
        for measure in ("gain", "run_gain")
        if table.loc[table["strategy"] == strategy, measure].notna().any()
    ]
    if not bands:
        raise NothingToDraw(
            "No misreporter's gain was measured. Add one to the population, and run with "
            'regret.method = "auto" or "gain".'
        )
    measures = list(dict.fromkeys(measure for _, measure in bands))
    shares_paid = {measure: _share_paid(chosen, measure) for measure in measures}
    table = table.set_index(["strategy", "mechanism"])
    names = [literal(worded(strategy), ROW_LETTERS) for strategy, _ in bands]
    unit = period(results)
    if "run_gain" in measures:
        spans = {"gain": f"one {unit}", "run_gain": "whole run"}
        names = [
            f"{name}\n({literal(worded(spans[measure]), ROW_LETTERS)})"
            for name, (_, measure) in zip(names, bands, strict=True)
        ]
    # The y axis runs downwards and counts lines of text. A band has a line for each mechanism, or
    # for each line of its name, and one to spare.
    band = max(len(chosen.looks), most_lines(names)) + 1
    top = -band / 2
    height = 0.65 + LINE_HEIGHT * band * len(bands)
    with sheet("Does lying pay?", ax, height=height, least_height=0.2 + 0.75 * height) as plot:
        (axes,) = plot.axes
        for row, (strategy, measure) in enumerate(bands):
            if row > 0:
                axes.axhline(top + row * band, color=FAINT, linewidth=0.8)
            for at, (name, look) in enumerate(chosen.looks.items()):
                y = row * band + at - (len(chosen.looks) - 1) / 2
                marks = look.marks(linestyle="none", markersize=4.2)
                plot.keys.append(legend_key(name, **marks))
                if pd.isna(table[measure].get((strategy, name))):
                    _aside(axes, y, "no data" if measure == "gain" else "no rerun")
                    continue
                gain, half = table.loc[(strategy, name), [measure, f"{measure}_ci"]]
                share = shares_paid[measure][strategy, name]
                axes.errorbar(gain, y, xerr=half, zorder=3, **marks)
                _aside(axes, y, _percent(share))
                numbers = {measure: gain, f"{measure}_ci": half}
                plot.record(strategy=strategy, mechanism=name, **numbers, share_paid=share)
        _aside(axes, top, "how often\nit paid", va="bottom", color=GREY)
        axes.set_yticks(band * np.arange(len(bands)), names)
        axes.set_ylim(top + len(bands) * band, top - 1)
        _mark_zero(axes, top, all_zero=not table[measures].any(axis=None))
        _without_left_spine(axes)
        plot.xlabel = "Mean gain over the truth (money)"
        plot.notes += [
            f"For a carrier in a {unit}.",
            chosen.interval_note("Bars"),
            *chosen.notes(),
            *chosen.state_notes(*measures),
        ]
        if "run_gain" in measures:
            plot.notes.append(
                f"Whole run: against a rerun in which the carrier is truthful in every {unit}. "
                "Its mean and its share count only the carriers that were rerun."
            )
    return plot.figure


def _share_paid(chosen: Selection, measure: str) -> pd.Series:
    """For each strategy and mechanism, the share of gains, or of whole reruns, above 0."""
    by, run = ["strategy", "mechanism"], ["replication", "carrier"]
    rows = chosen.measured(measure, "strategy", "carrier", start=chosen.results.warm_up)
    if measure == "run_gain":
        # Steering gives up some rounds to win more in others, so only the sum says if it paid.
        rows = rows.groupby([*by, *run], as_index=False)[measure].sum()
        rows[measure] = snap(rows[measure].to_numpy())
    return (rows[measure] > 0).groupby([rows[each] for each in by]).mean()


def _mark_zero(axes: Axes, y: float, all_zero: bool) -> None:
    """The line of no gain, with words on either side of it at this height."""
    axes.axvline(0, color=INK, linewidth=0.8)
    for words, side, points in (("← loses", "right", -3), ("pays →", "left", 3)):
        place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "color": GREY}
        axes.annotate(words, (0, y), (points, 0), fontsize="small", **place)
    # Both sides get room for their words, even if all gains lie on one.
    room = 1 if all_zero else max(np.abs(axes.get_xlim())) / 4
    axes.update_datalim([(-room, 0), (room, 0)])
    axes.autoscale(axis="x")
    axes.locator_params("x", nbins=6)


@styled
def plot_costs(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What does a round cost the system and the platform, against the optimum? One panel.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_costs(results, point={"scenario.orders": 60})  # doctest: +SKIP
    """
    chosen = select(results, mechanism, point).at_middle()
    table = chosen.rows(results.summary()).set_index("mechanism")
    if table["system_cost"].isna().all():
        raise NothingToDraw("No job has finished here. Run the experiment again.")
    optima = _optima(chosen)
    lp_bounds = means_and_intervals(optima, "optimal_cost_bound", ["mechanism"])
    table["optimal_cost_bound"] = lp_bounds.set_index("mechanism")["mean"]
    names = [literal(worded(each), 17) for each in chosen.looks]
    row_height = max(0.4, LINE_HEIGHT * most_lines(names))  # Two bars need 0.4 inches.
    height = 0.45 + len(names) * row_height
    with sheet(
        f"What does a {period(results)} cost?",
        ax,
        height=max(height, 1.2),
        least_height=0.8 * height,
    ) as plot:
        (axes,) = plot.axes
        plot.keys += [
            Patch(label="system cost", color=GREY),
            Patch(label="spend", edgecolor=GREY, **_SPEND),
        ]
        for y, (name, look) in enumerate(chosen.looks.items()):
            _cost_row(plot, y, table.loc[name], name, look)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlim(left=min(table["spend"].min(), 0))
        _without_left_spine(axes)
        grid_lines(axes, "x")
        plot.xlabel = f"Mean in a {period(results)} (money)"
        plot.notes += [chosen.interval_note("Whiskers"), *chosen.notes()]
        solved = optima["solved"]
        if table[["cost_ratio", "cost_ratio_bound"]].notna().any(axis=None):
            plot.notes.append("In brackets: system cost over the optimum.")
        elif not solved.any() and table["optimal_cost_bound"].isna().all():
            plot.notes.append("The optimum was not measured.")
        if solved.any() and (solved < 1).any():
            plot.notes.append(
                Caveat("The optimal cost leaves out rounds whose optimum is unknown.")
            )
    return plot.figure


def _optima(chosen: Selection) -> pd.DataFrame:
    """For each job after its warm-up, the mean LP bound and the share of optima `solved`."""
    parts = []
    for piece in chosen.pieces("rounds", "round", "optimal_cost", "optimal_cost_bound"):
        rows = piece[piece["round"] >= chosen.results.warm_up]
        jobs = rows.assign(solved=rows["optimal_cost"].notna()).groupby(
            ["mechanism", "replication"]
        )
        parts.append(jobs[["solved", "optimal_cost_bound"]].mean())
    return pd.concat(parts).reset_index()


def _cost_row(plot: Plot, y: int, row: pd.Series, name: str, look: Look) -> None:
    """One mechanism's two bars, and the optimum as a line across them."""
    (axes,) = plot.axes
    if pd.isna(row["system_cost"]):
        _aside(axes, y, "no data")
        return
    solid: dict[str, Any] = {"facecolor": look.colour, "linewidth": 0.6}
    for measure, middle, fill, addition in (
        ("system_cost", y - _BAR_SHIFT, solid, _over_optimum(row)),
        ("spend", y + _BAR_SHIFT, _SPEND, ""),
    ):
        mean, half = row[measure], row[f"{measure}_ci"]
        axes.barh(middle, mean, _BAR_THICKNESS, edgecolor=look.colour, **fill)
        axes.errorbar(mean, middle, xerr=half, color=INK, linewidth=0.7, capsize=1.5)
        _aside(axes, middle, number(mean) + addition)
    plot.record(mechanism=name, **row[_COST_COLUMNS])
    for label, cost, linestyle in (
        ("optimal cost", row["optimal_cost"], "-"),
        ("LP lower bound on the optimal cost", row["optimal_cost_bound"], (0, (1, 1))),
    ):
        if pd.notna(cost):
            line: dict[str, Any] = {"color": INK, "linestyle": linestyle, "linewidth": 1.1}
            axes.plot([cost, cost], [y - 0.5, y + 0.5], solid_capstyle="butt", **line)
            plot.keys.append(legend_key(label, **line))


def _over_optimum(row: pd.Series) -> str:
    """The system cost over the optimum. Over its LP bound, that is an upper bound."""
    if pd.notna(row["cost_ratio_bound"]):
        return f" (≤{row['cost_ratio_bound']:.3f})"
    return f" ({row['cost_ratio']:.3f})" if pd.notna(row["cost_ratio"]) else ""


def _percent(share: float) -> str:
    """A share that reads 0% or 100% only if it is."""
    if 0 < share < 0.01:
        return "<1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.0%}"


def _aside(axes: Axes, y: float, text: str, **look: Any) -> None:
    """An entry in a column to the right of the panel."""
    place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    axes.text(1.03, y, text, fontsize="small", **place | look)


def _without_left_spine(axes: Axes) -> None:
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
