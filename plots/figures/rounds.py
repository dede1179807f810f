"""Figures over rounds: any measure, and the course of learning."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.experiments.results.columns import CARRIERS, ROUNDS
from crowdbid.experiments.results.display import period, record_every
from crowdbid.experiments.results.population import learners
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.course import MOST_POINTS, Course, Pieces, course_of
from crowdbid.plots.selection import (
    Intervals,
    Names,
    NothingToDraw,
    Point,
    Selection,
    choose,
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
_SHORT_TICKS_FROM = 100_000
"""From so many rounds on, ticks read 200k and 1M, since all their digits would touch."""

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
    course = course_of(_rows(chosen, measure, strategy, winners), measure)
    if not course.lines:
        whose = " for a winner" if winners else ""
        raise NothingToDraw(f"No {measure} was measured{whose}. See the settings under [regret].")
    with sheet(f"How does {name.removeprefix('ex post ')} change over rounds?", ax) as plot:
        _lines(plot, plot.axes[0], chosen, course, measure)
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
    chosen, strategy = _learner(select(results, mechanism, point), strategy)
    usual = ("action", "regret", "open_gain", "learning_regret", "spend")
    wanted = [measures] if isinstance(measures, str) else measures or usual
    tables = {
        each: course_of(_rows(chosen, choose("measure", each, _MEASURES), strategy, winners), each)
        for each in wanted
    }
    if not measures:
        # A line needs two rounds, unless the run has no measure with so many.
        rounds = {each: len(course.rounds) for each, course in tables.items()}
        fewest = min(max(rounds.values()), 2)
        tables = {each: course for each, course in tables.items() if rounds[each] >= fewest}
    titles = [_label(each) for each in tables]
    question = f"Where does learning by {named(strategy)} lead?"
    height = 1.1 if len(tables) > 2 else 1.5
    with sheet(
        question, ax, titles, height=height, least_height=0.65, stacked=True, sharey=False
    ) as plot:
        kinds: set[str] = set()
        for axes, (measure, course) in zip(plot.axes, tables.items(), strict=True):
            kinds |= _lines(plot, axes, chosen, course, measure)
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
    chosen, strategy = _learner(select(results, mechanism, point), strategy)
    pieces = _rows(chosen, "action", strategy, winners)
    actions, rounds = _extent(pieces)
    if not rounds:
        what = "winning action" if winners else "action"
        raise NothingToDraw(f"The strategy {strategy!r} records no {what}. Choose another.")
    rounded = len(actions) > _MOST_ACTIONS
    if rounded:
        actions = np.linspace(actions[0], actions[-1], _ACTION_LEVELS)
    # The heat map has a row for each action, evenly spaced, and a column for each block of rounds.
    # A block is a whole number of stored rounds, each with the unstored ones that follow it.
    midpoints = (actions[1:] + actions[:-1]) / 2
    step = max(record_every(results, chosen.point))
    stored = math.ceil(rounds / step)
    size, rounds = math.ceil(stored / MOST_POINTS) * step, stored * step
    starts = np.append(np.arange(0, rounds, size), rounds)
    edges = starts - 0.5, np.arange(len(actions) + 1) - 0.5
    shape = len(actions), len(starts) - 1
    counts = {name: np.zeros(shape) for name in chosen.looks}
    for piece in pieces():
        for name, own in piece.groupby("mechanism"):
            level, block = np.searchsorted(midpoints, own["action"]), own["round"] // size
            cells = np.ravel_multi_index((level, block), shape)
            counts[name] += np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
    # Each of shape (actions, blocks), and masked in a block without carriers.
    shares = {name: np.ma.divide(each, each.sum(axis=0)) for name, each in counts.items()}
    scale = PowerNorm(_SHADE_EXPONENT, 0, max(each.filled(0).max() for each in shares.values()))
    question = f"Which actions does {named(strategy)} {'win with' if winners else 'settle on'}?"
    height = 1.15 if len(shares) > 1 else 1.8
    with sheet(question, ax, list(shares), height=height, stacked=True) as plot:
        for axes, (name, share) in zip(plot.axes, shares.items(), strict=True):
            row, block = np.nonzero(~np.ma.getmaskarray(share))
            span = {"first_round": starts[block], "last_round": starts[block + 1] - step}
            plot.record(mechanism=name, **span, action=actions[row], share=share.data[row, block])
            mesh = axes.pcolormesh(*edges, share, cmap="bone_r", norm=scale, rasterized=True)
            _action_ticks(axes, actions)
            _round_ticks(axes, rounds)
            if share.mask.all():
                write_across(axes, "no winner" if winners else "not measured")
        bar = plot.colour_bar(mesh, f"Share of these {'winners' if winners else 'carriers'}")
        bar.formatter = as_percent()
        plot.xlabel, plot.ylabel = period(results).capitalize(), "Action (0 is the truth)"
        blocks = f", in blocks of {size:,} rounds" if size > step else ""
        plot.notes += [
            f"All replications together{blocks}.",
            f"Actions are rounded to {_ACTION_LEVELS} levels." if rounded else "",
            *chosen.notes(),
        ]
    return plot.figure


def _extent(pieces: Pieces) -> tuple[Floats, int]:
    """The distinct actions, or the extremes and enough others to be too many; and the rounds."""
    actions, rounds = np.zeros(0), 0
    for piece in (each for each in pieces() if len(each)):
        actions = np.union1d(actions, piece["action"].unique())
        actions = np.union1d(actions[:_MOST_ACTIONS], actions[-1:])
        rounds = max(rounds, int(piece["round"].max()) + 1)
    return actions, rounds


def _round_ticks(axes: Axes, rounds: int) -> None:
    whole_ticks(axes.xaxis)
    if rounds >= _SHORT_TICKS_FROM and axes.get_xscale() == "linear":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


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


def _learner(chosen: Selection, strategy: str | None) -> tuple[Selection, str]:
    """The strategy to follow, and a sweep point at which it is played."""
    chosen = chosen.where_played(learners(chosen.results) if strategy is None else [strategy])
    present = list(chosen.rows(chosen.results.by_strategy())["strategy"].unique())
    if strategy is not None:
        return chosen, choose("strategy", strategy, present)
    for each in learners(chosen.results):
        if each in present:
            return chosen, each
    raise NothingToDraw("No carrier learns here. To follow another, name its strategy.")


def _who(strategy: str | None, winners: bool) -> str:
    carriers = "each round's winners" if winners else "the carriers"
    return f"{carriers} that play {named(strategy)}" if strategy else carriers


def _rows(chosen: Selection, measure: str, strategy: str | None, winners: bool) -> Pieces:
    if measure in ROUNDS:
        return lambda: chosen.pieces("rounds", "round", known=[measure])
    known = [measure, "cost"] if winners else [measure]  # Only a winner has a cost.
    columns = ["round", "regret_kind"] if CARRIERS[measure].rests_on_regret else ["round"]
    if strategy is None:
        return lambda: chosen.pieces("carriers", *columns, known=known)
    choose("strategy", strategy, chosen.rows(chosen.results.by_strategy())["strategy"].unique())

    def of_strategy() -> Iterator[pd.DataFrame]:
        for piece in chosen.pieces("carriers", *columns, "strategy", known=known):
            yield piece[piece["strategy"] == strategy]

    return of_strategy


def _lines(plot: Plot, axes: Axes, chosen: Selection, course: Course, measure: str) -> set[str]:
    """A panel with a line for each mechanism. Gives the kinds of regret among them."""
    column, rounds = _MEASURES[measure], course.rounds
    _round_ticks(axes, rounds.max(initial=0) + max(record_every(chosen.results, chosen.point)))
    if not course.lines:
        write_across(axes, "not measured")
        axes.set_yticks([])
        return set()
    intervals, kinds = Intervals(plot, chosen.results, measure), set()
    for at, (name, look) in enumerate(chosen.looks.items()):
        if name not in course.lines:
            plot.notes.append(f"Not measured under {named(name)}.")
            continue
        line, kind = course.lines[name], course.kinds.get(name, "exact")
        kinds.add(kind)
        x, y, half = line["round"].to_numpy(), line["mean"], line["mean_ci"]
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
        if course.block_size > 1:
            least, most = line["lowest"], line["highest"]
            numbers |= {"lowest": least, "highest": most}
            axes.vlines(x, least, most, color=look.colour, alpha=0.5, linewidth=0.3)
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
        if course.all_zero:  # All is 0, which gives the axis no scale.
            axes.set_ylim(-0.05, 1)
    grid_lines(axes)
    return kinds
