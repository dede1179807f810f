"""The prices on which replications end, beside a competitive reference."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from crowdbid.arrays import Floats, Ints
from crowdbid.experiments import Results
from crowdbid.experiments.results.display import period
from crowdbid.experiments.results.population import learners
from crowdbid.plots.choices import Style
from crowdbid.plots.ending import Ending, ending
from crowdbid.plots.selection import Names, Point
from crowdbid.plots.sheet import Caveat, Plot, Target, grid_lines, sheet
from crowdbid.plots.style import (
    DASHED,
    FAINT,
    GREY,
    INK,
    ROW_LETTERS,
    Look,
    legend_key,
    literal,
    named,
    number,
    styled,
    worded,
)

_ROW_HEIGHT = 0.62
"""In inches, for each mechanism."""

_STACKS = 50
"""Marks closer than the axis over this would cover each other, so they are piled up."""

_BASE, _TOP, _MEAN, _STEP = 0.2, -0.4, 0.36, 0.09
"""In rows, downwards from a row's middle: a pile's ends, the mean, and the most between marks."""

_REFERENCE: dict[str, Any] = {"color": INK, "linestyle": DASHED, "linewidth": 0.9}
_MEAN_MARK: dict[str, Any] = {"color": INK, "marker": "|", "markersize": 5, "linewidth": 1}


@styled
def plot_prices(
    results: Results,
    *,
    start: int | None = None,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """On which prices do runs end? One panel, with a mark for each replication's final spend.

    A line marks the competitive price, which is truthful VCG's spend, if a sweep of the population
    has a point at which all carriers are truthful under `vcg`. Otherwise it marks the optimal cost,
    which may be lower. Where that differs between replications, each is set against its own.

    Args:
        results: A stored run, from `run` or `load`.
        start: The round from which spend is averaged. By default that is the last tenth of the
            rounds, less any that belong to the warm-up.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.carriers": 3}`. A key left out takes its
            middle value or, if nobody learns there, one at which somebody does.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_prices(results, start=900_000)  # doctest: +SKIP
    """
    end = ending(results, mechanism, point, start)
    chosen, unit, measure = end.chosen, period(results), end.measure
    line = 0.0 if measure == "excess" else end.level
    names = [literal(worded(each), ROW_LETTERS) for each in chosen.looks]
    height = 0.45 + _ROW_HEIGHT * len(names)
    with sheet(
        "On which prices do runs end?", ax, height=height, least_height=0.7 * height
    ) as plot:
        (axes,) = plot.axes
        # The axis takes in 0, so that small differences do not look large.
        reach = np.array([0.0, line or 0.0, *end.jobs[measure]])
        plot.keys += [
            legend_key("a replication", marker="o", color=GREY, markersize=3),
            legend_key("mean", linestyle="-", **_MEAN_MARK),
        ]
        apart = (np.ptp(reach) or 1) / _STACKS
        jobs = end.jobs.groupby("mechanism")[measure]
        levels = jobs.transform(lambda own: _piled(own.to_numpy(), apart))
        # One step for all rows, so that the piles' heights compare.
        rises = levels * min(_STEP, (_BASE - _TOP) / max(levels.max(), 1))
        for row, (name, look) in enumerate(chosen.looks.items()):
            if row > 0:
                axes.axhline(row - 0.5, color=FAINT, linewidth=0.8)
            _row(plot, row, end, name, look, rises)
        if end.reference and line is not None:
            axes.axvline(line, zorder=1.5, **_REFERENCE)
            label = end.reference.name.removeprefix("the ")
            plot.keys.append(legend_key(label, **_REFERENCE))
        axes.update_datalim([(reach.min(), 0), (reach.max(), 0)])
        axes.autoscale(axis="x")
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)
        grid_lines(axes, "x")
        plot.xlabel = f"Spend in a {unit}, at the end (money)"
        if end.reference and measure == "excess":
            plot.xlabel = f"Final spend above {end.reference.name} (money)"
        plot.notes += [
            f"A mark is the mean of {unit}s {end.first:,} to {end.last:,}.",
            chosen.interval_note("Bars", after_warm_up=False),
            *chosen.notes(),
            *map(Caveat, conditions(end)),
        ]
    return plot.figure


def conditions(end: Ending) -> list[str]:
    """What must be said beside the final prices, lest they be taken for proof of collusion."""
    notes = [end.reference.meaning if end.reference else "No optimum is known to compare with."]
    if (least := _least_action(end)) > 0:
        notes.append(f"No learner was seen to bid the truth: the least action is {least:g}.")
    notes += [f"Under {named(name)}, spend is still {way}." for name, way in end.trends().items()]
    return notes


def _least_action(end: Ending) -> float:
    """The learners' least action in the stored rounds. A grid without 0 keeps prices above cost."""
    learning = learners(end.chosen.results)
    pieces = end.chosen.pieces("carriers", "strategy", known=["action"])
    least = [piece.loc[piece["strategy"].isin(learning), "action"].min() for piece in pieces]
    return float(pd.Series(least, dtype=float).min())


def _row(plot: Plot, row: int, end: Ending, name: str, look: Look, rises: pd.Series) -> None:
    """One mechanism's replications in piles, above their mean."""
    (axes,) = plot.axes
    own = end.jobs[end.jobs["mechanism"] == name]
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
    if own.empty:
        axes.text(1.03, row, "no data", fontsize="small", **beside)
        return
    values = own[end.measure].to_numpy()
    marks = look.marks(linestyle="none", markersize=3.2, markeredgewidth=0)
    axes.plot(values, row + _BASE - rises[own.index], zorder=3, **marks)
    mean, half = end.means().loc[name, [end.measure, f"{end.measure}_ci"]]
    axes.errorbar(mean, row + _MEAN, xerr=half, zorder=3, **_MEAN_MARK)
    # An interval below the grid of money is the rounding error of equal means.
    text = number(mean) + ("" if pd.isna(half) else f"\n±{number(round(half, 6), 2)}")
    axes.text(1.03, row, text, fontsize="small", **beside)
    plot.record(
        **{column: own[column] for column in ("mechanism", "replication", "spend", "reference")},
        reference_is=end.reference.name if end.reference else pd.NA,
        drawn=values,
        mean=mean,
        mean_ci=half,
    )


def _piled(values: Floats, apart: float) -> Ints:
    """Each mark's level in its pile, from 0: the lowest at which it is `apart` from the others."""
    levels, rightmost = np.zeros(len(values), dtype=np.int64), list[float]()
    for at in np.argsort(values, kind="stable"):
        free = (level for level, x in enumerate(rightmost) if values[at] - x >= apart)
        levels[at] = level = next(free, len(rightmost))
        rightmost[level : level + 1] = [values[at]]
    return levels
