"""The bids that an equilibrium search found, how near it came, and what they cost."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.experiments import Equilibria
from crowdbid.experiments.results.intervals import across_or_own
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.closed_forms import closed_form, rule_played
from crowdbid.plots.figures.searches import (
    BAND_ALPHA,
    NOT_CONVERGED,
    Searches,
    band_key,
    draw_search_error,
)
from crowdbid.plots.selection import Names, NothingToDraw, Point
from crowdbid.plots.sheet import Plot, Target, grid_lines, sheet, whole_ticks
from crowdbid.plots.style import (
    ALARM,
    DASHED,
    GREY,
    INK,
    LINE_HEIGHT,
    Look,
    legend_key,
    literal,
    looks,
    most_lines,
    styled,
    worded,
)

_STARTS = {"truthful": ("from truthful bids", "-"), "high": ("from high bids", DASHED)}
"""Each start of a search: its words in the legend, and its line."""

_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}
_FORMULA: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": "-"}
_FORMULA_POINTS = 200
_HEADROOM = 0.25
"""The room for a verdict above a panel's lines, as a share of their height."""

_PAIR_SHIFT = 0.16
"""A mechanism's two marks stand this share of its row above and below the middle."""


@styled
def plot_bids(
    found: Equilibria,
    *,
    mechanism: Names = None,
    point: Point = None,
    replication: int = 0,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What would carriers bid? A panel for each mechanism: reported against true savings.

    Args:
        found: Stored searches for an equilibrium.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        replication: The replication whose pool of carriers shows.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = Searches(found, mechanism, point)
    starts = chosen.rows(found.starts, replication=replication)
    names = [name for name in chosen.looks if name in set(starts["mechanism"])]
    if not names:
        raise NothingToDraw(f"No search of replication {replication} has finished.")
    # Each mechanism's starts. The one that the search reports comes first.
    ends = {name: starts[starts["mechanism"] == name] for name in names}
    titles = [
        name if ends[name]["converged"].iloc[0] else f"{name} (not converged)" for name in names
    ]
    source = found.manifest["experiment"]["scenario"]["source"]
    aversion = chosen.setting("risk_aversion") or 0.0
    with sheet("What would carriers bid?", ax, titles, height=1.75) as plot:
        for axes, name in zip(plot.axes, names, strict=True):
            bids = _savings(chosen.rows(found.bids, mechanism=name, replication=replication))
            for start in ends[name].loc[ends[name]["apart"], "start"]:
                label, _ = _STARTS[start]
                _draw_bids(plot, axes, bids[bids["start"] == start], label, GREY, "+")
            reported = ends[name].iloc[0]
            by_role = bids[bids["start"] == reported["start"]].groupby("role")
            role_looks = looks(list(by_role.groups), {})
            rule = rule_played(found.manifest, name, chosen.point)
            for role, own in by_role:
                look = role_looks[role] if role else chosen.looks[name]
                _draw_bids(plot, axes, own, role, look.colour, "o")
                formula = rule and closed_form(source, rule, role, reported["carriers"], aversion)
                if formula:
                    least, most = own["true_saving"].min(), own["true_saving"].max()
                    savings = np.linspace(least, most, _FORMULA_POINTS)
                    axes.plot(savings, formula(savings), zorder=4, **_FORMULA)
                    plot.keys.append(legend_key("closed form", **_FORMULA))
            axes.axline((0, 0), slope=1, **_GUIDE)
        plot.keys.append(legend_key("the truth", **_GUIDE))
        plot.xlabel, plot.ylabel = "True saving: fees less cost (money)", "Fees less bid (money)"
        plot.notes += [
            f"A mark is one type's bid on one bundle, in replication {replication}. Faint bids "
            "never won, so little pins them down.",
            *chosen.notes(),
        ]
    return plot.figure


def _savings(bids: pd.DataFrame) -> pd.DataFrame:
    """The bids that were sent on bundles worth serving, with their true and reported savings."""
    true, reported = bids["fees"] - bids["cost"], bids["fees"] - bids["bid"]
    bids = bids.assign(true_saving=true, reported_saving=reported)
    return bids[np.isfinite(reported) & (true > 0)]


def _draw_bids(
    plot: Plot, axes: Axes, bids: pd.DataFrame, label: str, colour: str, marker: str
) -> None:
    """A mark for each bid, which is faint if the bid never won."""
    edge = 0 if marker == "o" else 0.4  # A cross is all edge.
    marks: dict[str, Any] = {"color": colour, "marker": marker, "markeredgewidth": edge}
    won = bids["won"] > 0
    for own, alpha in ((bids[~won], 0.15), (bids[won], 0.8)):
        x, y = own["true_saving"], own["reported_saving"]
        axes.plot(x, y, linestyle="none", markersize=2.2, alpha=alpha, **marks)
    columns = ["mechanism", "start", "role", "carrier", "bundle", "won"]
    plot.record(**bids[[*columns, "true_saving", "reported_saving"]])
    if label:
        plot.keys.append(legend_key(label, **marks))


@styled
def plot_convergence(
    found: Equilibria,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """How much is left to gain? A panel for each mechanism: the mean interim gain by step.

    Each panel also states the gain left, which is what the verdict tests against the tolerance.

    Args:
        found: Stored searches for an equilibrium.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = Searches(found, mechanism, point)
    results = chosen.shown(found.results)
    ends = {name: results[results["mechanism"] == name] for name in chosen.looks}
    titles = [
        name if own["converged"].all() else f"{name} (not converged)" for name, own in ends.items()
    ]
    with sheet("How much is left to gain?", ax, titles, height=1.6) as plot:
        for axes, (name, look) in zip(plot.axes, chosen.looks.items(), strict=True):
            gain_left = ends[name]["gain_left"].max(skipna=False)
            for start, own in chosen.rows(found.steps, mechanism=name).groupby("start"):
                numbers = _draw_gains(plot, axes, own, start, look)
                plot.record(mechanism=name, start=start, **numbers, gain_left=gain_left)
            if pd.notna(gain_left):
                _write_verdict(axes, gain_left, chosen.setting("tolerance"))
            axes.axhline(0, color=GREY, linewidth=0.4)
            whole_ticks(axes.xaxis)
        plot.xlabel, plot.ylabel = "Step", "Mean interim gain (money)"
        plot.notes.append(
            "Lines are lower bounds, with 95% intervals. Only the last check has the full sample."
        )
        if chosen.shown(found.starts)["converged"].isna().any():
            plot.notes.append("A start that ends where the other did gets no last check.")
        if results["gain_left"].notna().any():
            plot.notes.append(
                "The verdict tests the gain left: a high estimate for the role with most to gain, "
                "as a share of its utility. A panel gives the largest of any replication."
            )
        plot.notes += chosen.notes()
    return plot.figure


def _draw_gains(
    plot: Plot, axes: Axes, checks: pd.DataFrame, start: str, look: Look
) -> dict[str, Any]:
    """One start's gain by step: the low estimate, and a band up to the high one if it is stored."""
    label, line = _STARTS[start]
    steps = checks.groupby("step")
    gains, half = steps["interim_gain"].mean(), across_or_own(steps, "interim_gain")
    marks = look.marks(start == "truthful", linestyle=line, markersize=2.8)
    axes.errorbar(gains.index, gains, half, elinewidth=0.6, **marks)
    plot.keys.append(legend_key(label, linestyle=line))
    numbers = {"step": gains.index, "interim_gain": gains, "interim_gain_ci": half}
    high = numbers["searched_gain"] = steps["searched_gain"].mean()
    if high.notna().any():
        axes.fill_between(gains.index, gains, high, color=look.colour, alpha=BAND_ALPHA, lw=0)
        plot.keys.append(band_key("up to a high estimate"))
    return numbers


def _write_verdict(axes: Axes, gain_left: float, tolerance: float) -> None:
    """In the upper right corner, above the lines."""
    # Rounded up, so that a gain just over the tolerance never reads as within it.
    percent = np.ceil(round(1000 * gain_left, 9)) / 10
    left = f"{percent:g}%" if np.isfinite(percent) else "unbounded"
    words = f"Gain left: {left}\nTolerance: {100 * tolerance:g}%"
    place: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "top"}
    axes.text(0.98, 0.98, words, fontsize="small", usetex=False, **place)
    low, high = axes.dataLim.intervaly
    axes.update_datalim([(0, high + _HEADROOM * (high - low))])


@styled
def plot_equilibrium_costs(
    found: Equilibria,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What do strategic bids cost? Two panels: spend and system cost, truthful against found.

    Args:
        found: Stored searches for an equilibrium.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = Searches(found, mechanism, point)
    table = chosen.shown(found.summary()).set_index("mechanism")
    names = [literal(worded(each), 17) for each in chosen.looks]
    row_height = max(0.3, LINE_HEIGHT * most_lines(names))  # Two marks need 0.3 inches.
    height = 0.6 + len(names) * row_height
    optimal_cost = table["optimal_cost"].mean()
    panels = {"spend": "Spend", "system_cost": "System cost"}
    question = "What do strategic bids cost?"
    with sheet(
        question, ax, list(panels.values()), height=height, least_height=0.8 * height
    ) as plot:
        plot.keys += [
            legend_key("truthful bids", marker="o", markerfacecolor="white"),
            legend_key("equilibrium bids", marker="o"),
        ]
        for axes, measure in zip(plot.axes, panels, strict=True):
            for y, (name, look) in enumerate(chosen.looks.items()):
                own, marks = table.loc[name], look.marks(linestyle="none")
                if own["converged"] < own["replications"]:
                    marks |= {"marker": "x", "markeredgecolor": ALARM}
                    plot.keys.append(legend_key("not all converged", **NOT_CONVERGED))
                if measure == "spend":
                    draw_search_error(plot, axes, table.loc[[name]], [y + _PAIR_SHIFT], look.colour)
                for column, shift, own_marks in (
                    (f"truthful_{measure}", -_PAIR_SHIFT, look.marks(False, linestyle="none")),
                    (measure, _PAIR_SHIFT, marks),
                ):
                    half = own[f"{column}_ci"]
                    axes.errorbar(own[column], y + shift, xerr=half, elinewidth=0.7, **own_marks)
            if measure == "system_cost" and pd.notna(optimal_cost):
                axes.axvline(optimal_cost, **_GUIDE)
                plot.keys.append(legend_key("optimal cost", **_GUIDE))
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.5, -0.5)
            axes.locator_params("x", nbins=3)
            grid_lines(axes, "x")
        means = [prefix + each for each in panels for prefix in ("truthful_", "")]
        shown = [
            *(each + end for each in means for end in ("", "_ci")),
            "spend_error",
            "replications",
            "converged",
        ]
        rows = table.loc[list(chosen.looks), shown].reset_index()
        plot.record(**rows, optimal_cost=optimal_cost)
        plot.xlabel = "Mean in an auction (money)"
        plot.notes += [chosen.interval_note(), *chosen.notes()]
    return plot.figure
