"""Figures over rounds: any measure, and the course of learning."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.experiments.results.columns import CARRIERS, ROUNDS
from crowdbid.experiments.results.display import period
from crowdbid.experiments.results.population import learners
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import (
    Intervals,
    Names,
    NothingToDraw,
    Point,
    Selection,
    choose,
    least_certain,
    means_and_intervals,
    select,
    with_kind,
)
from crowdbid.plots.sheet import (
    Plot,
    Target,
    as_percent,
    grid_lines,
    sheet,
    whole_ticks,
    write_across,
)
from crowdbid.plots.style import GREY, Look, axis_label, legend_key, named, styled, true_minus

_MEASURES = {name: each for name, each in (CARRIERS | ROUNDS).items() if each.label}
_MOST_POINTS = 40
"""The most points in a line. Beyond that, neighbouring rounds are averaged."""

_MOST_BANDS = 3
"""More bands than this would blur into one, so bars take their place."""

_MARKERS_PER_LINE = 10
_MOST_ACTIONS, _ACTION_LEVELS = 40, 21
"""More distinct actions than this are rounded to so many levels."""

_ACTION_TICKS = 6
_SHADE_EXPONENT = 0.6
"""Below 1, so that small shares of an action still show."""


@styled
def plot_rounds(
    results: Results,
    measure: str = "regret",
    *,
    strategy: str | None = None,
    winners: bool = False,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """How does a measure change over rounds? One panel, with a line for each mechanism.

    Args:
        results: A stored run, from `run` or `load`.
        measure: A mean over carriers (`regret`, `open_gain`, `learning_regret`, `gain`, `utility`,
            `action`, `run_gain`) or a round's total (`system_cost`, `spend`, `compensation`,
            `profit`, `outsourced`).
        strategy: The label of the group that a mean is over; by default all carriers.
        winners: Whether to keep only the carriers that won in each round.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_rounds(results, "gain", strategy="overbid")  # doctest: +SKIP
    """
    name = _MEASURES[choose("measure", measure, _MEASURES)].label
    chosen = select(results, mechanism, point).at_middle()
    rows = _rows(chosen, measure, strategy, winners)
    if rows.empty:
        whose = " for a winner" if winners else ""
        raise NothingToDraw(f"No {measure} was measured{whose}. See the settings under [regret].")
    with sheet(f"How does {name.removeprefix('ex post ')} change over rounds?", ax) as plot:
        _lines(plot, plot.axes[0], chosen, rows, measure)
        plot.xlabel, plot.ylabel = period(results).capitalize(), _label(measure)
        if measure == "run_gain":
            plot.lead_notes(f"Means are over those of {_who(strategy, winners)} that were rerun.")
        elif (strategy or winners) and measure in CARRIERS:
            plot.lead_notes(f"Means are over {_who(strategy, winners)}.")
        plot.lead_notes(_interval_note(chosen), *chosen.notes(), *chosen.state_notes(measure))
    return plot.figure


@styled
def plot_learning(
    results: Results,
    measures: Sequence[str] | None = None,
    *,
    strategy: str | None = None,
    winners: bool = False,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Where does learning lead? A panel for each measure, over rounds.

    Args:
        results: A stored run, from `run` or `load`.
        measures: Measures of `plot_rounds`. By default, those of `action`, `regret`, `open_gain`,
            `learning_regret` and `spend` that were measured in several rounds.
        strategy: The label of the group to follow; by default the first that learns.
        winners: Whether to keep only the carriers that won in each round.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point).at_middle()
    strategy = _learner(chosen, strategy)
    usual = ("action", "regret", "open_gain", "learning_regret", "spend")
    wanted = [measures] if isinstance(measures, str) else measures or usual
    tables = {
        each: _rows(chosen, choose("measure", each, _MEASURES), strategy, winners)
        for each in wanted
    }
    if not measures:
        # A line needs two rounds, unless the run has no measure with so many.
        rounds = {each: rows["round"].nunique() for each, rows in tables.items()}
        fewest = min(max(rounds.values()), 2)
        tables = {each: rows for each, rows in tables.items() if rounds[each] >= fewest}
    titles = [_label(each) for each in tables]
    question = f"Where does learning by {named(strategy)} lead?"
    height = 1.1 if len(tables) > 2 else 1.5
    with sheet(
        question, ax, titles, height=height, least_height=0.65, stacked=True, sharey=False
    ) as plot:
        kinds: set[str] = set()
        for axes, (measure, rows) in zip(plot.axes, tables.items(), strict=True):
            kinds |= _lines(plot, axes, chosen, rows, measure)
        # A mechanism is exact in some panels and not in others, so the kind gets its own key.
        plot.keys = [legend_key(name, **look.marks()) for name, look in chosen.looks.items()]
        if kinds - {"exact"}:
            label = "lower bound or inexact" if "inexact" in kinds else "lower bound"
            plot.keys.append(legend_key(label, **Look(GREY, "o").marks(exact=False)))
        plot.xlabel = period(results).capitalize()
        plot.lead_notes(
            f"Means are over {_who(strategy, winners)}.",
            _interval_note(chosen),
            *chosen.notes(),
            *chosen.state_notes(*tables),
        )
    return plot.figure


@styled
def plot_actions(
    results: Results,
    *,
    strategy: str | None = None,
    winners: bool = False,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Which actions do learners settle on? A heat map for each mechanism.

    A carrier that loses with every action learns nothing and plays at random, which blurs the
    picture. `winners` leaves those out.

    Args:
        results: A stored run, from `run` or `load`.
        strategy: The label of the group to follow; by default the first that learns.
        winners: Whether to keep only the carriers that won in each round.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point).at_middle()
    strategy = _learner(chosen, strategy)
    rows = _rows(chosen, "action", strategy, winners)
    if rows.empty:
        what = "winning action" if winners else "action"
        raise NothingToDraw(f"The strategy {strategy!r} records no {what}. Choose another.")
    actions = np.unique(rows["action"])
    rounded = len(actions) > _MOST_ACTIONS
    if rounded:
        actions = np.linspace(actions[0], actions[-1], _ACTION_LEVELS)
    # The heat map has a row for each action, evenly spaced, and a column for each block of rounds.
    midpoints = (actions[1:] + actions[:-1]) / 2
    level = np.searchsorted(midpoints, rows["action"])
    rounds = int(rows["round"].max()) + 1
    size = math.ceil(rounds / _MOST_POINTS)
    starts = np.append(np.arange(0, rounds, size), rounds)
    edges = starts - 0.5, np.arange(len(actions) + 1) - 0.5
    # Each of shape (actions, blocks), and masked in a block without carriers.
    shares = {}
    for name in chosen.looks:
        own = (rows["mechanism"] == name).to_numpy(bool)
        counts = np.histogram2d(rows["round"][own], level[own], edges)[0].T
        shares[name] = np.ma.divide(counts, counts.sum(axis=0))
    scale = PowerNorm(_SHADE_EXPONENT, 0, max(each.filled(0).max() for each in shares.values()))
    question = f"Which actions does {named(strategy)} {'win with' if winners else 'settle on'}?"
    height = 1.15 if len(shares) > 1 else 1.8
    with sheet(question, ax, list(shares), height=height, stacked=True) as plot:
        for axes, (name, share) in zip(plot.axes, shares.items(), strict=True):
            row, block = np.nonzero(~np.ma.getmaskarray(share))
            span = {"first_round": starts[block], "last_round": starts[block + 1] - 1}
            plot.record(mechanism=name, **span, action=actions[row], share=share.data[row, block])
            mesh = axes.pcolormesh(*edges, share, cmap="bone_r", norm=scale, rasterized=True)
            _action_ticks(axes, actions)
            whole_ticks(axes.xaxis)
            if share.mask.all():
                write_across(axes, "no winner" if winners else "not measured")
        bar = plot.colour_bar(mesh, f"Share of these {'winners' if winners else 'carriers'}")
        bar.formatter = as_percent()
        plot.xlabel, plot.ylabel = period(results).capitalize(), "Action (0 is the truth)"
        blocks = f", in blocks of {size} rounds" if size > 1 else ""
        plot.notes += [
            f"All replications together{blocks}.",
            f"Actions are rounded to {_ACTION_LEVELS} levels." if rounded else "",
            *chosen.notes(),
        ]
    return plot.figure


def _action_ticks(axes: Axes, actions: Floats) -> None:
    """Name a few of the rows, among them that of the truth."""
    step = math.ceil(len(actions) / _ACTION_TICKS)
    truth = np.flatnonzero(actions == 0)
    first = truth[0] % step if len(truth) else 0
    ticks = np.arange(first, len(actions), step)
    axes.set_yticks(ticks, [true_minus(f"{each:.3g}") for each in actions[ticks]])


def _label(measure: str) -> str:
    column = _MEASURES[measure]
    return axis_label(
        f"{column.label} in a round" if measure in ROUNDS else f"mean {column.label}", column.unit
    )


def _interval_note(chosen: Selection) -> str:
    return chosen.interval_note(
        "Bands" if len(chosen.looks) <= _MOST_BANDS else "Bars", after_warm_up=False
    )


def _learner(chosen: Selection, strategy: str | None) -> str:
    present = list(chosen.rows(chosen.results.by_strategy())["strategy"].unique())
    if strategy is not None:
        return choose("strategy", strategy, present)
    for each in learners(chosen.results):
        if each in present:
            return each
    raise NothingToDraw("No carrier learns here. To follow another, name its strategy.")


def _who(strategy: str | None, winners: bool) -> str:
    carriers = "each round's winners" if winners else "the carriers"
    return f"{carriers} that play {named(strategy)}" if strategy else carriers


def _rows(chosen: Selection, measure: str, strategy: str | None, winners: bool) -> pd.DataFrame:
    columns = ("replication", "round", measure)
    if measure in ROUNDS:
        return chosen.rows(chosen.results.rounds, *columns)
    needed = [measure, "cost"] if winners else [measure]  # Only a winner has a cost.
    rows = chosen.rows(chosen.results.carriers, *columns, *needed, "strategy", "regret_kind")
    if strategy is not None:
        rows = rows[rows["strategy"] == choose("strategy", strategy, rows["strategy"].unique())]
    return rows.dropna(subset=needed)


def _lines(plot: Plot, axes: Axes, chosen: Selection, rows: pd.DataFrame, measure: str) -> set[str]:
    """A panel with a line for each mechanism. Gives the kinds of regret among them."""
    whole_ticks(axes.xaxis)
    if rows.empty:
        write_across(axes, "not measured")
        axes.set_yticks([])
        return set()
    column, rounds = _MEASURES[measure], np.unique(rows["round"])
    # A point of a line is a block of measured rounds, and stands at their mean.
    block_size = math.ceil(len(rounds) / _MOST_POINTS)
    blocks = np.arange(len(rounds)) // block_size
    middles = np.bincount(blocks, weights=rounds) / np.bincount(blocks)
    rows = rows.assign(block=np.searchsorted(rounds, rows["round"]) // block_size)
    intervals, kinds = Intervals(plot, chosen.results, measure), set()
    for at, (name, look) in enumerate(chosen.looks.items()):
        own = rows[rows["mechanism"] == name]
        if own.empty:
            plot.notes.append(f"Not measured under {named(name)}.")
            continue
        kind = least_certain(own["regret_kind"]) if column.rests_on_regret else "exact"
        kinds.add(kind)
        line = means_and_intervals(own, measure, ["block"])
        x, y, half = middles[line["block"]], line["mean"], line["ci"]
        # Each line's markers start elsewhere, so that lines which coincide all show.
        stride = math.ceil(len(x) / _MARKERS_PER_LINE)
        marked = slice(at % stride, None, stride)
        low, high = intervals.ends(y, half)
        if len(chosen.looks) > _MOST_BANDS:
            axes.vlines(x[marked], low[marked], high[marked], color=look.colour, linewidth=0.6)
        elif len(rounds) == 1:  # A band would have no width.
            axes.vlines(x, low, high, color=look.colour, alpha=0.25, linewidth=6)
        else:
            axes.fill_between(x, low, high, color=look.colour, alpha=0.16, linewidth=0)
        numbers = {"round": x, "mean": y, "mean_ci": half}
        if block_size > 1:
            means = means_and_intervals(own, measure, ["block", "round"]).groupby("block")["mean"]
            numbers |= {"lowest": means.min(), "highest": means.max()}
            axes.vlines(x, means.min(), means.max(), color=look.colour, alpha=0.5, linewidth=0.3)
            plot.notes.append("Lines average blocks of rounds; hairlines span the rounds' means.")
        marks = look.marks(kind == "exact")
        axes.plot(x, y, **marks, markevery=marked, zorder=3)
        regret_kind = kind if column.rests_on_regret else pd.NA
        plot.record(measure=measure, mechanism=name, **numbers, regret_kind=regret_kind)
        plot.keys.append(legend_key(with_kind(name, kind), **marks))
    if len(rounds) == 1:
        axes.set_xlim(rounds[0] - 0.5, rounds[0] + 0.5)
    if chosen.results.warm_up:
        dotted: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.8}
        axes.axvline(chosen.results.warm_up - 0.5, **dotted)
        plot.notes.append("The dotted line ends the warm-up.")
    if column.reference is not None:
        axes.axhline(column.reference, color=GREY, linewidth=0.5, zorder=1)
        axes.update_datalim([(rounds[0], column.reference)])
        if not rows[measure].any():  # All is 0, which gives the axis no scale.
            axes.set_ylim(-0.05, 1)
    grid_lines(axes)
    return kinds
