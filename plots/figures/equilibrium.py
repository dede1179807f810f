"""The bids that an equilibrium search found, how near it came, and what they cost."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.errors import InputError, suggest
from crowdbid.experiments import Equilibria
from crowdbid.experiments.results.intervals import across_or_own
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.closed_forms import closed_form, rule_played
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    describe,
    mechanism_looks,
    middle_of,
)
from crowdbid.plots.sheet import Plot, Target, grid_lines, sheet, whole_ticks
from crowdbid.plots.style import (
    ALARM,
    DASHED,
    GREY,
    INK,
    LINE_HEIGHT,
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
_PAIR_SHIFT = 0.16
"""A mechanism's two marks stand this share of its row above and below the middle."""


class _Searches:
    """The finished searches of the mechanisms to draw, at one sweep point."""

    def __init__(self, found: Equilibria, mechanism: Names, point: Point) -> None:
        if not isinstance(found, Equilibria):
            raise InputError(f"Give equilibria, as from Equilibria(DIR), not {found!r:.60}.")
        wanted = [mechanism] if isinstance(mechanism, str) else list(mechanism or found.mechanisms)
        for kind, names, known in (
            ("mechanism", wanted, found.mechanisms),
            ("swept key", point or (), found.keys),
        ):
            for name in names:
                if name not in known:
                    hint = suggest(name, known)
                    raise InputError(f"The results have no {kind} {name!r}. {hint}")
        self.point = dict(point or {})
        if self.rows(found.results).empty:
            raise NothingToDraw("No search has finished here. Run the command again.")
        for name in found.keys:
            values = self.rows(found.results)[name].unique().tolist()
            self.point[name] = middle_of(values)
        finished = set(self.rows(found.results)["mechanism"])
        every = mechanism_looks(found.manifest)
        self.looks = {name: every[name] for name in wanted if name in finished}
        if not self.looks:
            raise NothingToDraw("No search has finished under these mechanisms.")
        self.note = f"At {describe(self.point)}." if self.point else ""

    def rows(self, table: pd.DataFrame, **fixed: Any) -> pd.DataFrame:
        """A table's rows at this point that also have these values."""
        for name, value in (self.point | fixed).items():
            table = table[table[name] == value]
        return table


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
    chosen = _Searches(found, mechanism, point)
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
                formula = closed_form(source, rule, role, reported["carriers"]) if rule else None
                if formula is not None:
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
            chosen.note,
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

    Args:
        found: Stored searches for an equilibrium.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = _Searches(found, mechanism, point)
    tolerance = found.manifest["experiment"]["equilibrium"]["tolerance"]
    with sheet("How much is left to gain?", ax, list(chosen.looks), height=1.4) as plot:
        for axes, (name, look) in zip(plot.axes, chosen.looks.items(), strict=True):
            for start, own in chosen.rows(found.steps, mechanism=name).groupby("start"):
                label, line = _STARTS[start]
                steps = own.groupby("step")
                gains, half = steps["interim_gain"].mean(), across_or_own(steps, "interim_gain")
                marks = look.marks(start == "truthful", linestyle=line, markersize=2.8)
                axes.errorbar(gains.index, gains, half, elinewidth=0.6, **marks)
                plot.keys.append(legend_key(label, linestyle=line))
                numbers = {"step": gains.index, "interim_gain": gains, "interim_gain_ci": half}
                plot.record(mechanism=name, start=start, **numbers)
            utility = chosen.rows(found.results, mechanism=name)["utility"].mean()
            axes.axhline(tolerance * utility, **_GUIDE)
            axes.axhline(0, color=GREY, linewidth=0.4)
            whole_ticks(axes.xaxis)
        plot.keys.append(legend_key(f"{100 * tolerance:g}% of mean utility", **_GUIDE))
        plot.xlabel, plot.ylabel = "Step", "Mean interim gain (money)"
        plot.notes += [
            "Lower bounds, with 95% intervals. Only the check after the last step has the full "
            "sample, so it may find more than those before it.",
            chosen.note,
        ]
    return plot.figure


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
    chosen = _Searches(found, mechanism, point)
    table = chosen.rows(found.summary()).set_index("mechanism")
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
                    plot.keys.append(legend_key("not all converged", marker="x", color=ALARM))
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
            "replications",
            "converged",
        ]
        rows = table.loc[list(chosen.looks), shown].reset_index()
        plot.record(**rows, optimal_cost=optimal_cost)
        plot.xlabel = "Mean in an auction (money)"
        across = "replications" if table["replications"].max() > 1 else "draws of carriers"
        plot.notes += [f"Bars are 95% intervals across {across}.", chosen.note]
    return plot.figure
