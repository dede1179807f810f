"""Mechanisms side by side: what lying earns, what a round costs, and the trade between them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from crowdbid.experiments import Results
from crowdbid.experiments.results.population import misreporters
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    estimate,
    qualified,
    select,
)
from crowdbid.plots.sheet import Caveat, Target, rule, sheet
from crowdbid.plots.style import FAINT, GREY, INK, key, literal, named, number, styled, worded

_COSTS = [
    *("system_cost", "system_cost_ci", "spend", "spend_ci"),
    *("cost_ratio", "cost_ratio_bound", "optimal_cost"),
]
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

    A column beside it says how often the gain was positive.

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
    table = chosen.rows(results.by_strategy()).dropna(subset="gain")
    strategies = [each for each in misreporters(results) if each in set(table["strategy"])]
    if not strategies:
        raise NothingToDraw(
            "No misreporter's gain was measured. Add one to the population, and run with "
            'regret.method = "auto" or "gain".'
        )
    rows = chosen.rows(results.carriers, "strategy", "round", "gain").dropna(subset="gain")
    rows = rows[rows["round"] >= results.warm_up]
    paid = (rows["gain"] > 0).groupby([rows["strategy"], rows["mechanism"]]).mean()
    table = table.set_index(["strategy", "mechanism"])
    names = [literal(worded(each), 14) for each in strategies]
    pitch = max(len(chosen.looks) + 1, *(name.count("\n") + 2 for name in names))
    height = 0.65 + 0.125 * pitch * len(strategies)
    with sheet("Does lying pay?", ax, height=height, least=0.2 + 0.75 * height) as made:
        (axes,) = made.axes
        for row, strategy in enumerate(strategies):
            if row:
                axes.axhline((row - 0.5) * pitch, color=FAINT, linewidth=0.8)
            for at, (name, look) in enumerate(chosen.looks.items()):
                y = row * pitch + at - (len(chosen.looks) - 1) / 2
                marks, words = look.marks(linestyle="none", markersize=4.2), "no data"
                if (strategy, name) in table.index:
                    gain, half = table.loc[(strategy, name), ["gain", "gain_ci"]]
                    axes.errorbar(gain, y, xerr=half, zorder=3, **marks)
                    words = _percent(share := paid[strategy, name])
                    numbers = {"gain": gain, "gain_ci": half, "share_paid": share}
                    made.record(strategy=strategy, mechanism=name, **numbers)
                _aside(axes, y, words)
                made.keys.append(key(name, **marks))
        _aside(axes, -pitch / 2, "how often\nit paid", va="bottom", color=GREY)
        axes.axvline(0, color=INK, linewidth=0.8)
        for words, side, nudge in (("← loses", "right", -3), ("pays →", "left", 3)):
            place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "color": GREY}
            axes.annotate(words, (0, -pitch / 2), (nudge, 0), fontsize="small", **place)
        axes.set_yticks(pitch * np.arange(len(strategies)), names)
        axes.set_ylim((len(strategies) - 0.5) * pitch, -pitch / 2 - 1)
        reach = max(np.abs(axes.get_xlim())) if table["gain"].any() else 4
        axes.update_datalim([(-0.25 * reach, 0), (0.25 * reach, 0)])
        axes.autoscale(axis="x")
        axes.locator_params("x", nbins=6)
        _without_left_spine(axes)
        made.xlabel = "Mean gain over the truth (money)"
        made.notes += ["For a carrier in a round.", chosen.interval_note("Bars"), *chosen.notes()]
    return made.figure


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
    rounds = chosen.rows(results.rounds)
    rounds = rounds[rounds["round"] >= results.warm_up]
    relaxed = estimate(rounds, "optimal_cost_bound", ["mechanism"]).set_index("mechanism")["mean"]
    names = [literal(worded(each), 17) for each in chosen.looks]
    height = 0.45 + len(names) * max(0.4, *(0.125 * (each.count("\n") + 1) for each in names))
    with sheet("What does a round cost?", ax, height=max(height, 1.2), least=0.8 * height) as made:
        (axes,) = made.axes
        made.keys += [
            Patch(label="system cost", color=GREY),
            Patch(label="spend", edgecolor=GREY, **_SPEND),
        ]
        for y, (name, look) in enumerate(chosen.looks.items()):
            own = table.loc[name]
            if pd.isna(own["system_cost"]):
                _aside(axes, y, "no data")
                continue
            fills = {"system_cost": {"facecolor": look.colour, "linewidth": 0.6}, "spend": _SPEND}
            for shift, (measure, fill) in zip((-0.19, 0.19), fills.items(), strict=True):
                mean, half = own[measure], own[f"{measure}_ci"]
                axes.barh(y + shift, mean, 0.32, edgecolor=look.colour, **fill)
                axes.errorbar(mean, y + shift, xerr=half, color=INK, linewidth=0.7, capsize=1.5)
                _aside(axes, y + shift, number(mean) + _times(own) * (measure == "system_cost"))
            made.record(mechanism=name, **own[_COSTS], optimal_cost_bound=relaxed[name])
            for label, cost, dashes in (
                ("optimal cost", own["optimal_cost"], "-"),
                ("LP lower bound on the optimal cost", relaxed[name], (0, (1, 1))),
            ):
                if pd.notna(cost):
                    line: dict[str, Any] = {"color": INK, "linestyle": dashes, "linewidth": 1.1}
                    axes.plot([cost] * 2, [y - 0.5, y + 0.5], solid_capstyle="butt", **line)
                    made.keys.append(key(label, **line))
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_xlim(left=min(table["spend"].min(), 0))
        _without_left_spine(axes)
        rule(axes, "x")
        made.xlabel = "Mean in a round (money)"
        made.notes += [chosen.interval_note("Whiskers"), *chosen.notes()]
        solved = rounds["optimal_cost"].notna()
        if solved.any() or relaxed.notna().any():
            made.notes.append("In brackets: system cost over the optimum.")
        else:
            made.notes.append("The optimum was not measured.")
        if solved.any() and not solved.all():
            made.notes.append(
                Caveat("The optimal cost leaves out rounds whose optimum is unknown.")
            )
    return made.figure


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

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point).at_middle()
    table = chosen.rows(results.summary()).set_index("mechanism").dropna(subset="mean_regret")
    if table.empty:
        raise NothingToDraw('No regret was measured. Run with regret.method = "auto".')
    # Over the optimum, the luck of the draws cancels out of the intervals.
    cost, label = "cost_ratio", "System cost / optimum"
    if table[cost].isna().any():
        cost, label = "system_cost", "System cost (money)"
    with sheet(
        "What does less regret cost?", ax, ["", ""], height=2.1, least=1.1, sharex=False
    ) as made:
        for axes, measure in zip(made.axes, (cost, "spend"), strict=True):
            for at, (name, look) in enumerate(chosen.looks.items()):
                if name not in table.index:
                    made.notes.append(f"Not measured under {named(name)}.")
                    continue
                own = table.loc[name]
                marks = look.marks(linestyle="none", markersize=5)
                if own["regret_kind"] != "exact":
                    # Rules often coincide at no regret, and must show through each other.
                    marks |= {"markerfacecolor": "none", "markersize": 6 + at % 2 * 2}
                x, y = own[measure], own["mean_regret"]
                spans = {"xerr": own[f"{measure}_ci"], "yerr": own["mean_regret_ci"]}
                axes.errorbar(x, y, **spans, color=look.colour, elinewidth=0.7, alpha=0.6)
                axes.plot(x, y, zorder=4 - at / 100, **marks)
                made.keys.append(key(qualified(name, own["regret_kind"]), **marks))
            axes.axhline(0, color=GREY, linewidth=0.5, zorder=1)
            axes.margins(0.08)
            rule(axes)
        for axes, words in zip(made.axes, (label, "Spend (money)"), strict=True):
            axes.set_xlabel(
                literal(worded(words), int(7 * made.figure.get_figwidth() / made.scale))
            )
        shown = [each + end for each in (cost, "spend", "mean_regret") for end in ("", "_ci")]
        rows = table.loc[[name for name in chosen.looks if name in table.index]]
        made.record(**rows.reset_index()[["mechanism", *shown, "regret_kind"]])
        made.ylabel = "Mean ex post regret (money)"
        made.notes[:0] = [chosen.interval_note("Bars"), *chosen.notes()]
    return made.figure


def _times(row: pd.Series) -> str:
    """The system cost over the optimum. Over its LP bound, that is an upper bound."""
    if pd.notna(row["cost_ratio_bound"]):
        return f" (≤{row['cost_ratio_bound']:.3f})"
    return f" ({row['cost_ratio']:.3f})" if pd.notna(row["cost_ratio"]) else ""


def _percent(share: float) -> str:
    """A share that reads 0% or 100% only if it is."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _aside(axes: Axes, y: float, text: str, **look: Any) -> None:
    """An entry in a column to the right of the panel."""
    place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    axes.text(1.03, y, text, fontsize="small", **place | look)


def _without_left_spine(axes: Axes) -> None:
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
