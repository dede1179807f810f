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
from crowdbid.plots.figures.closed_forms import closed_form
from crowdbid.plots.selection import Names, NothingToDraw, Point, describe, mechanism_looks
from crowdbid.plots.sheet import Sheet, Target, rule, sheet, whole_ticks
from crowdbid.plots.style import ALARM, GREY, INK, key, literal, looks, styled, worded

_STARTS = {"truthful": ("from truthful bids", "-"), "high": ("from high bids", (0, (3, 1.6)))}
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.6, "linestyle": ":"}


class _Chosen:
    """The mechanisms to draw, at one point of a sweep: by default a middle one."""

    def __init__(self, found: Equilibria, mechanism: Names, point: Point) -> None:
        if not isinstance(found, Equilibria):
            raise InputError(f"Give equilibria, as from Equilibria(DIR), not {found!r:.60}.")
        wanted = [mechanism] if isinstance(mechanism, str) else list(mechanism or found.mechanisms)
        for kind, names, known in (
            ("mechanism", wanted, found.mechanisms),
            ("swept key", point or (), found.keys),
        ):
            for name in (name for name in names if name not in known):
                raise InputError(f"The results have no {kind} {name!r}. {suggest(name, known)}")
        self._fixed = dict(point or {})
        if self.rows(found.results).empty:
            raise NothingToDraw("No search has finished here. Run the command again.")
        for name in found.keys:
            values = self.rows(found.results)[name].unique().tolist()
            self._fixed[name] = values[len(values) // 2]
        finished = set(self.rows(found.results)["mechanism"])
        every = mechanism_looks(found.manifest)
        self.looks = {name: every[name] for name in wanted if name in finished}
        if not self.looks:
            raise NothingToDraw("No search has finished under these mechanisms.")
        self.note = f"At {describe(self._fixed)}." if self._fixed else ""

    def rows(self, table: pd.DataFrame, **fixed: Any) -> pd.DataFrame:
        for name, value in (self._fixed | fixed).items():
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
    chosen = _Chosen(found, mechanism, point)
    starts = chosen.rows(found.starts, replication=replication)
    names = [name for name in chosen.looks if name in set(starts["mechanism"])]
    if not names:
        raise NothingToDraw(f"No search of replication {replication} has finished.")
    ends = {name: starts[starts["mechanism"] == name] for name in names}
    titles = [name + " (not converged)" * (not ends[name]["converged"].iloc[0]) for name in names]
    source = found.manifest["experiment"]["scenario"]["source"]
    with sheet("What would carriers bid?", ax, titles, height=1.75) as made:
        for axes, name in zip(made.axes, names, strict=True):
            bids = chosen.rows(found.bids, mechanism=name, replication=replication)
            bids = bids.assign(true=bids["fees"] - bids["cost"], sent=bids["fees"] - bids["bid"])
            bids = bids[np.isfinite(bids["sent"]) & (bids["true"] > 0)]
            first = ends[name].iloc[0]
            for start in ends[name]["start"][ends[name]["apart"]]:
                other = bids[bids["start"] == start]
                _dots(made, axes, other, _STARTS[start][0], color=GREY, marker="+")
            roles = bids[bids["start"] == first["start"]].groupby("role")
            for (role, own), look in zip(
                roles, looks(list(roles.groups), {}).values(), strict=True
            ):
                _dots(made, axes, own, role, color=(look if role else chosen.looks[name]).colour)
                if formula := closed_form(source, name, role, first["carriers"]):
                    true = np.linspace(own["true"].min(), own["true"].max(), 200)
                    line: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": "-"}
                    axes.plot(true, formula(true), zorder=4, **line)
                    made.keys.append(key("closed form", **line))
            axes.axline((0, 0), slope=1, **_GUIDE)
        made.keys.append(key("the truth", **_GUIDE))
        made.xlabel, made.ylabel = "True saving: fees less cost (money)", "Fees less bid (money)"
        made.notes += [
            f"A mark is one type's bid on one bundle, in replication {replication}. Faint bids "
            "never won, so little pins them down.",
            chosen.note,
        ]
    return made.figure


def _dots(made: Sheet, axes: Axes, bids: pd.DataFrame, label: str, **marks: Any) -> None:
    usual: dict[str, Any] = {
        "marker": "o",
        "linestyle": "none",
        "markeredgewidth": 0.4 * ("marker" in marks),
    }
    marks = usual | marks
    for won, alpha in ((False, 0.15), (True, 0.8)):
        own = bids[(bids["won"] > 0) == won]
        axes.plot(own["true"], own["sent"], markersize=2.2, alpha=alpha, **marks)
    columns = bids[["mechanism", "start", "role", "carrier", "bundle", "won"]]
    made.record(**columns, true_saving=bids["true"], reported_saving=bids["sent"])
    if label:
        made.keys.append(key(label, **marks))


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
    chosen = _Chosen(found, mechanism, point)
    tolerance = found.manifest["experiment"]["equilibrium"]["tolerance"]
    with sheet("How much is left to gain?", ax, list(chosen.looks), height=1.4) as made:
        for axes, (name, look) in zip(made.axes, chosen.looks.items(), strict=True):
            for start, own in chosen.rows(found.steps, mechanism=name).groupby("start"):
                steps, (label, line) = own.groupby("step"), _STARTS[start]
                gains, half = steps["interim_gain"].mean(), across_or_own(steps, "interim_gain")
                marks = look.marks(start == "truthful", linestyle=line, markersize=2.8)
                axes.errorbar(gains.index, gains, half, elinewidth=0.6, **marks)
                made.keys.append(key(label, linestyle=line))
                numbers = {"step": gains.index, "interim_gain": gains, "interim_gain_ci": half}
                made.record(mechanism=name, start=start, **numbers)
            utility = chosen.rows(found.results, mechanism=name)["utility"].mean()
            axes.axhline(tolerance * utility, **_GUIDE)
            axes.axhline(0, color=GREY, linewidth=0.4)
            whole_ticks(axes.xaxis)
        made.keys.append(key(f"{100 * tolerance:g}% of mean utility", **_GUIDE))
        made.xlabel, made.ylabel = "Step", "Mean interim gain (money)"
        made.notes += [
            "Lower bounds, with 95% intervals. Only the check after the last step has the full "
            "sample, so it may find more than those before it.",
            chosen.note,
        ]
    return made.figure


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
    chosen = _Chosen(found, mechanism, point)
    table = chosen.rows(found.summary()).set_index("mechanism")
    names = [literal(worded(each), 17) for each in chosen.looks]
    height = 0.6 + len(names) * max(0.3, *(0.125 * (each.count("\n") + 1) for each in names))
    panels = {"spend": "Spend", "system_cost": "System cost"}
    question = "What do strategic bids cost?"
    with sheet(question, ax, list(panels.values()), height=height, least=0.8 * height) as made:
        made.keys += [
            key("truthful bids", marker="o", markerfacecolor="white"),
            key("equilibrium bids", marker="o"),
        ]
        for axes, measure in zip(made.axes, panels, strict=True):
            for y, (name, look) in enumerate(chosen.looks.items()):
                own, marks = table.loc[name], look.marks(linestyle="none")
                if own["converged"] < own["replications"]:
                    marks |= {"marker": "x", "markeredgecolor": ALARM}
                    made.keys.append(key("not all converged", marker="x", color=ALARM))
                for column, shift, look_of in (
                    (f"truthful_{measure}", -0.16, look.marks(False, linestyle="none")),
                    (measure, 0.16, marks),
                ):
                    half = own[f"{column}_ci"]
                    axes.errorbar(own[column], y + shift, xerr=half, elinewidth=0.7, **look_of)
            if measure == "system_cost" and pd.notna(least := table["optimal_cost"].mean()):
                axes.axvline(least, **_GUIDE)
                made.keys.append(key("optimal cost", **_GUIDE))
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.5, -0.5)
            axes.locator_params("x", nbins=3)
            rule(axes, "x")
        means = [start + each for each in panels for start in ("truthful_", "")]
        shown = [
            *(each + end for each in means for end in ("", "_ci")),
            "replications",
            "converged",
        ]
        rows = table.loc[list(chosen.looks), shown].reset_index()
        made.record(**rows, optimal_cost=table["optimal_cost"].mean())
        made.xlabel = "Mean in an auction (money)"
        across = "replications" if table["replications"].max() > 1 else "draws of carriers"
        made.notes += [f"Bars are 95% intervals across {across}.", chosen.note]
    return made.figure
