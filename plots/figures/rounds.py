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
from matplotlib.ticker import PercentFormatter

from crowdbid.experiments import Results
from crowdbid.experiments.results.columns import CARRIERS, ROUNDS
from crowdbid.experiments.results.population import learners
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    Selection,
    choose,
    estimate,
    qualified,
    select,
    weakest,
)
from crowdbid.plots.sheet import Sheet, Target, remark, rule, sheet, whole_ticks
from crowdbid.plots.style import GREY, Look, axis_label, key, named, styled

_MEASURES = {name: each for name, each in (CARRIERS | ROUNDS).items() if each.label}
_STEPS = 40
"""The most points in a line. Beyond that, neighbouring rounds are averaged."""

_MOST_BANDS = 3
"""More bands than this would blur into one, so bars take their place."""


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
            `action`) or a round's total (`system_cost`, `spend`, `compensation`, `profit`,
            `outsourced`).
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
        whose = " for a winner" * winners
        raise NothingToDraw(f"No {measure} was measured{whose}. See the settings under [regret].")
    with sheet(f"How does {name.removeprefix('ex post ')} change over rounds?", ax) as made:
        _lines(made, made.axes[0], chosen, rows, measure)
        made.xlabel, made.ylabel = "Round", _label(measure)
        if (strategy or winners) and measure in CARRIERS:
            made.notes.insert(0, f"Means are over {_who(strategy, winners)}.")
        made.notes[:0] = [_intervals(chosen), *chosen.notes()]
    return made.figure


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
    spans = {each: rows["round"].nunique() for each, rows in tables.items()}
    fewest = 0 if measures else min(max(spans.values()), 2)
    tables = {each: rows for each, rows in tables.items() if spans[each] >= fewest}
    titles = [_label(each) for each in tables]
    question = f"Where does learning by {named(strategy)} lead?"
    height = 1.1 if len(tables) > 2 else 1.5
    with sheet(question, ax, titles, height=height, least=0.65, stacked=True, sharey=False) as made:
        for axes, (measure, rows) in zip(made.axes, tables.items(), strict=True):
            _lines(made, axes, chosen, rows, measure)
        # A mechanism is exact in some panels and not in others, so the kind gets its own key.
        kinds = {str(each.get_label()) for each in made.keys} - set(chosen.looks)
        made.keys = [key(name, **look.marks()) for name, look in chosen.looks.items()]
        if kinds:
            bound = all(each.endswith("(lower bound)") for each in kinds)
            label = "lower bound" if bound else "lower bound or inexact"
            made.keys.append(key(label, **Look(GREY, "o").marks(exact=False)))
        made.xlabel = "Round"
        made.notes[:0] = [
            f"Means are over {_who(strategy, winners)}.",
            _intervals(chosen),
            *chosen.notes(),
        ]
    return made.figure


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
    if binned := len(actions) > 40:
        actions = np.linspace(actions[0], actions[-1], 21)
    level = np.searchsorted((actions[1:] + actions[:-1]) / 2, rows["action"])
    last = int(rows["round"].max())
    size = math.ceil((last + 1) / _STEPS)
    starts = np.r_[0 : last + 1 : size, last + 1]
    edges = starts - 0.5, np.arange(len(actions) + 1) - 0.5
    shares = {}
    for name in chosen.looks:
        own = (rows["mechanism"] == name).to_numpy(bool)
        counts = np.histogram2d(rows["round"][own], level[own], edges)[0].T
        shares[name] = np.ma.divide(counts, counts.sum(axis=0))
    scale = PowerNorm(0.6, 0, max(each.filled(0).max() for each in shares.values()))
    question = f"Which actions does {named(strategy)} {'win with' if winners else 'settle on'}?"
    height = 1.15 if len(shares) > 1 else 1.8
    with sheet(question, ax, list(shares), height=height, stacked=True) as made:
        for axes, (name, share) in zip(made.axes, shares.items(), strict=True):
            row, block = np.nonzero(~np.ma.getmaskarray(share))
            span = {"first_round": starts[block], "last_round": starts[block + 1] - 1}
            made.record(mechanism=name, **span, action=actions[row], share=share.data[row, block])
            mesh = axes.pcolormesh(*edges, share, cmap="bone_r", norm=scale, rasterized=True)
            truth = np.flatnonzero(actions == 0)
            step = math.ceil(len(actions) / 6)
            ticks = np.arange(truth[0] % step if len(truth) else 0, len(actions), step)
            labels = [f"{each:.3g}".replace("-", "\N{MINUS SIGN}") for each in actions[ticks]]
            axes.set_yticks(ticks, labels)
            whole_ticks(axes.xaxis)
            if share.mask.all():
                remark(axes, "no winner" if winners else "not measured")
        bar = made.colour_bar(mesh, f"Share of these {'winners' if winners else 'carriers'}")
        bar.formatter = PercentFormatter(1, decimals=0)
        made.xlabel, made.ylabel = "Round", "Action (0 is the truth)"
        made.notes += [
            f"All replications together{f', in blocks of {size} rounds' * (size > 1)}.",
            "Actions are rounded to 21 levels." * binned,
            *chosen.notes(),
        ]
    return made.figure


def _label(measure: str) -> str:
    column = _MEASURES[measure]
    return axis_label(
        f"{column.label} in a round" if measure in ROUNDS else f"mean {column.label}", column.unit
    )


def _intervals(chosen: Selection) -> str:
    return chosen.interval_note("Bands" if len(chosen.looks) <= _MOST_BANDS else "Bars", warm=False)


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
    rows = chosen.rows(
        chosen.results.carriers, *columns, "strategy", "regret_kind", *["cost"] * winners
    )
    if strategy is not None:
        rows = rows[rows["strategy"] == choose("strategy", strategy, rows["strategy"].unique())]
    return rows.dropna(subset=[measure, "cost"] if winners else measure)


def _lines(made: Sheet, axes: Axes, chosen: Selection, rows: pd.DataFrame, measure: str) -> None:
    whole_ticks(axes.xaxis)
    if rows.empty:
        remark(axes, "not measured")
        axes.set_yticks([])
        return
    column, rounds = _MEASURES[measure], np.unique(rows["round"])
    size = math.ceil(len(rounds) / _STEPS)
    blocks = np.arange(len(rounds)) // size
    middles = np.bincount(blocks, rounds) / np.bincount(blocks)
    rows = rows.assign(block=np.searchsorted(rounds, rows["round"]) // size)
    for at, (name, look) in enumerate(chosen.looks.items()):
        own = rows[rows["mechanism"] == name]
        if own.empty:
            made.notes.append(f"Not measured under {named(name)}.")
            continue
        kind = weakest(own["regret_kind"]) if column.rests_on_regret else "exact"
        line, marks = estimate(own, measure, ["block"]), look.marks(kind == "exact")
        x, y, half = middles[line["block"]], line["mean"], line["ci"]
        every = math.ceil(len(x) / 10)
        marked, bands = slice(at % every, None, every), len(chosen.looks) <= _MOST_BANDS
        low, high = (y - half).to_numpy(), (y + half).to_numpy()
        if not bands:
            axes.vlines(x[marked], low[marked], high[marked], color=look.colour, linewidth=0.6)
        elif len(rounds) == 1:
            axes.vlines(x, low, high, color=look.colour, alpha=0.25, linewidth=6)
        else:
            axes.fill_between(x, low, high, color=look.colour, alpha=0.16, linewidth=0)
        numbers = {"round": x, "mean": y, "mean_ci": half}
        if size > 1:
            means = estimate(own, measure, ["block", "round"]).groupby("block")["mean"]
            numbers |= {"lowest": means.min(), "highest": means.max()}
            axes.vlines(x, means.min(), means.max(), color=look.colour, alpha=0.5, linewidth=0.3)
            made.notes.append("Lines average blocks of rounds; hairlines span the rounds' means.")
        axes.plot(x, y, **marks, markevery=marked, zorder=3)
        regret_kind = kind if column.rests_on_regret else pd.NA
        made.record(measure=measure, mechanism=name, **numbers, regret_kind=regret_kind)
        made.keys.append(key(qualified(name, kind), **marks))
    if len(rounds) == 1:
        axes.set_xlim(rounds[0] - 0.5, rounds[0] + 0.5)
    if start := chosen.results.warm_up:
        dotted: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 0.8}
        axes.axvline(start - 0.5, **dotted)
        made.notes.append("The dotted line ends the warm-up.")
    if column.reference is not None:
        axes.axhline(column.reference, color=GREY, linewidth=0.5, zorder=1)
        axes.update_datalim([(rounds[0], column.reference)])
        if not rows[measure].any():
            axes.set_ylim(-0.05, 1)
    rule(axes)
