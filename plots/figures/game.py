"""The empirical game: payoffs by share, and replicator dynamics."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.arrays import Floats, Mask
from crowdbid.errors import InputError
from crowdbid.experiments import Results, empirical_game
from crowdbid.experiments.results.game import EmpiricalGame
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import Names, NothingToDraw, Selection, select
from crowdbid.plots.sheet import Plot, Target, as_percent, grid_lines, sheet
from crowdbid.plots.style import (
    FAINT,
    GREY,
    INK,
    legend_key,
    literal,
    looks,
    named,
    styled,
    worded,
)

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
"""The triangle of all mixes of three strategies. A mix stands at `shares @ _CORNERS`."""

_MIXES_IN_A_COLUMN = 18
"""The most whose table of shares fits across a journal's column."""

_NAME_LETTERS = 14
_PANEL_HEIGHTS, _PAIRED_PANEL_HEIGHT = {1: 2.4, 3: 1.3}, 1.65
"""In inches, for triangles that fill their panels: alone, three abreast, and two abreast."""

_ARROW_AFTER, _SHORTEST_WITH_ARROW = 0.08, 0.02
"""Distances along a path, in sides of the triangle. Near its start, paths are still apart."""

_END: dict[str, Any] = {"marker": "o", "color": INK, "markersize": 3.5, "linestyle": "none"}
_PLAYED: dict[str, Any] = {"marker": "+", "color": GREY, "markersize": 4, "linestyle": "none"}
_UNSURE: dict[str, Any] = {"color": "#999999", "linestyle": (0, (1, 1.3)), "linewidth": 0.8}


@styled
def plot_payoffs(
    results: Results,
    *,
    mechanism: Names = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Which strategy earns most in each mix? One panel for each mechanism.

    Args:
        results: A stored sweep over the population's shares and nothing else.
        mechanism: One name or several; by default all.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen, games = _games(results, mechanism)
    names = list(games[0].shares.columns)
    mixes = sorted({tuple(mix) for game in games for mix in game.shares.to_numpy()}, reverse=True)
    # A mix of two strategies is one share, which an axis can show. Others get a column each.
    two = len(names) == 2
    with sheet(
        "Which strategy earns most in each mix?",
        ax,
        list(chosen.looks),
        height=1.55,
        least_height=0.8 if two else 1.1,
        stacked=True,
        wide=not two and len(mixes) > _MIXES_IN_A_COLUMN,
    ) as plot:
        for axes, rule, game in zip(plot.axes, chosen.looks, games, strict=True):
            columns = np.array([mixes.index(tuple(mix)) for mix in game.shares.to_numpy()])
            order = columns.argsort()
            shares = game.shares.iloc[order]
            for at, (name, look) in enumerate(looks(names, {}).items()):
                if two:
                    x, marks = shares[names[1]], look.marks()
                else:
                    # The strategies stand side by side in the middle three quarters of a column.
                    shift = (at - (len(names) - 1) / 2) * 0.75 / len(names)
                    x, marks = columns[order] + shift, look.marks(linestyle="none", markersize=2.8)
                y, half = game.payoffs[name].iloc[order], game.errors[name].iloc[order]
                axes.errorbar(x, y, half, elinewidth=0.5, **marks)
                plot.keys.append(legend_key(name, **marks))
                mix = shares.add_prefix("share_")
                plot.record(mechanism=rule, **mix, strategy=name, utility=y, utility_ci=half)
            if two:
                axes.xaxis.set_major_formatter(as_percent())
                axes.set_xlim(-0.04, 1.04)
                grid_lines(axes)
            else:
                points = 6 * min(plot.text_scale, 1.1)  # Larger digits would touch.
                _mix_ticks(axes, mixes, [worded(each) for each in names], points)
        plot.xlabel = f"Share of carriers that play {named(names[1])}" if two else "Mix played (%)"
        plot.ylabel, plot.ylabel_apart = "Mean utility (money)", not two
        plot.notes += [chosen.interval_note("Bars"), *chosen.notes()]
    return plot.figure


def _mix_ticks(axes: Axes, mixes: list[tuple[float, ...]], names: list[str], size: float) -> None:
    """A column for each mix, with its shares below as a small table."""
    cells = ["\n".join(f"{100 * share:.0f}" for share in mix) for mix in mixes]
    axes.set_xticks(range(len(mixes)), cells, fontsize=size)
    axes.tick_params(axis="x", length=0, pad=3)
    axes.set_xlim(-0.5, len(mixes) - 0.5)
    for column in range(1, len(mixes), 2):
        axes.axvspan(column - 0.5, column + 0.5, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
    if axes.xaxis.get_major_ticks()[0].label1.get_visible():
        rows = "\n".join(literal(_shortened(name)) for name in names)
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(rows, (0, 0), (-3, -3), ha="right", va="top", fontsize=size, **place)


def _shortened(name: str) -> str:
    return name if len(name) <= _NAME_LETTERS else f"{name[: _NAME_LETTERS - 1]}…"


@styled
def plot_replicator(
    results: Results,
    *,
    mechanism: Names = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Where do the shares of two or three strategies drift? One panel for each mechanism.

    A path is dotted where, in the nearest mix played, no strategy's interval lies above all
    others'.

    Args:
        results: A stored sweep over the population's shares and nothing else.
        mechanism: One name or several; by default all.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen, games = _games(results, mechanism)
    count = len(games[0].shares.columns)
    if count > 3:
        raise NothingToDraw(f"Paths can be drawn for two or three strategies, not for {count}.")
    try:
        paths = [_paths(game) for game in games]
    except InputError as error:
        raise NothingToDraw(str(error)) from None
    question = "Where does the mix of strategies drift?"
    height = _PANEL_HEIGHTS.get(len(games), _PAIRED_PANEL_HEIGHT)
    with sheet(question, ax, list(chosen.looks), height=height, least_height=1.2) as plot:
        for axes, game, own, (name, look) in zip(
            plot.axes, games, paths, chosen.looks.items(), strict=True
        ):
            if count == 3:
                _triangle(plot, axes, game)
            else:
                axes.set_ylim(-0.04, 1.04)
                axes.yaxis.set_major_formatter(as_percent())
                plot.xlabel = "Replicator step"
                plot.ylabel = f"Share of {named(game.shares.columns[1])}"
            for at, path in enumerate(own):
                clear = _has_clear_leader(game, path)
                if count == 3:
                    points = path @ _CORNERS
                    _draw_path(plot, axes, points, clear, look.colour)
                    _draw_arrow(axes, points, clear, look.colour)
                else:
                    points = np.column_stack([np.arange(len(path)), path[:, 1]])
                    _draw_path(plot, axes, points, clear, look.colour)
                mix = dict(zip(game.shares.add_prefix("share_"), path.T, strict=True))
                plot.record(mechanism=name, path=at, step=range(len(path)), **mix, clear=clear)
        plot.notes += [
            "Replicator dynamics on a spline through the mean payoffs, extrapolated beyond the "
            "mixes played.",
            *chosen.notes(),
        ]
    return plot.figure


def _games(results: Results, mechanism: Names) -> tuple[Selection, list[EmpiricalGame]]:
    chosen = select(results, mechanism, None)
    try:
        games = [empirical_game(results, name) for name in chosen.looks]
    except InputError as error:
        raise NothingToDraw(str(error)) from None
    if len({tuple(game.shares.columns) for game in games}) > 1:
        raise NothingToDraw(
            "Jobs are missing, so the games' strategies differ. Choose a mechanism."
        )
    return chosen, games


def _paths(game: EmpiricalGame) -> list[Floats]:
    """Paths from an even spread of starting mixes, each of shape (steps, strategies).

    Every start has some of each strategy, because a share of 0 stays 0.
    """
    if len(game.shares.columns) == 2:
        starts = [[1 - share, share] for share in np.linspace(0.05, 0.95, 7)]
    else:
        # The ten mixes in thirds, drawn in from the triangle's edges.
        thirds = [each for each in itertools.product(range(4), repeat=3) if sum(each) == 3]
        inset = 0.35
        starts = [[(part + inset) / (3 + 3 * inset) for part in each] for each in thirds]
    return [game.replicator(start).to_numpy() for start in starts]


def _has_clear_leader(game: EmpiricalGame, path: Floats) -> Mask:
    """For each point, whether one strategy clearly leads in the nearest mix that has them all."""
    complete = game.payoffs.notna().all(axis=1).to_numpy()
    if not complete.any():
        return np.zeros(len(path), dtype=np.bool_)
    # Each of shape (mixes, strategies).
    shares = game.shares.to_numpy()[complete]
    payoffs, halves = game.payoffs.to_numpy()[complete], game.errors.to_numpy()[complete]
    is_leader = payoffs.argmax(axis=1)[:, None] == np.arange(payoffs.shape[1])
    leader_low = (payoffs - halves)[is_leader]
    others_high = np.where(is_leader, -np.inf, payoffs + halves).max(axis=1)
    squared_distances = ((path[:, None] - shares) ** 2).sum(axis=2)  # (steps, mixes)
    nearest = squared_distances.argmin(axis=1)
    return np.asarray((leader_low > others_high)[nearest])


def _draw_path(plot: Plot, axes: Axes, points: Floats, clear: Mask, colour: str) -> None:
    """A path that is solid where a strategy clearly leads, and dotted elsewhere."""
    solid: dict[str, Any] = {"linewidth": 1.0, "linestyle": "-"}
    if clear.any():
        axes.plot(*_stretches(points, clear).T, color=colour, **solid)
        plot.keys.append(legend_key("a strategy clearly leads", **solid))
    if not clear.all():
        axes.plot(*_stretches(points, ~clear).T, **_UNSURE)
        plot.keys.append(legend_key("no clear leader", **_UNSURE))
    if clear[-1]:
        axes.plot(*points[-1], zorder=4, **_END)
        plot.keys.append(legend_key(f"after {len(points) - 1} steps", **_END))


def _stretches(points: Floats, wanted: Mask) -> Floats:
    """The steps that begin at a wanted point. Other points become NaN, which breaks a line."""
    follows_wanted = np.append(False, wanted[:-1])
    return np.where((wanted | follows_wanted)[:, None], points, np.nan)


def _draw_arrow(axes: Axes, points: Floats, clear: Mask, colour: str) -> None:
    """An arrowhead near the start of a path."""
    travelled = np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))
    if travelled[-1] > _SHORTEST_WITH_ARROW:
        at = np.searchsorted(travelled, min(_ARROW_AFTER, travelled[-1] / 2))
        head = {"arrowstyle": "-|>", "mutation_scale": 6, "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
        head["color"] = colour if clear[at] else _UNSURE["color"]
        axes.annotate("", points[at + 1], points[at], arrowprops=head)


def _triangle(plot: Plot, axes: Axes, game: EmpiricalGame) -> None:
    """The triangle of mixes, with a strategy's name at the corner where all play it."""
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor=GREY, linewidth=0.6)
    axes.plot(*(game.shares.to_numpy() @ _CORNERS).T, markeredgewidth=0.5, **_PLAYED)
    plot.keys.append(legend_key("mix played", **_PLAYED))
    sides = (
        (-0.04, -0.05, "left", "top"),
        (1.04, -0.05, "right", "top"),
        (0.5, 0.9, "center", "bottom"),
    )
    for name, (x, y, ha, va) in zip(game.shares.columns, sides, strict=True):
        axes.text(x, y, literal(worded(name), 12), ha=ha, va=va, fontsize="small")
    axes.set(xlim=(-0.06, 1.06), ylim=(-0.14, 1.0), aspect="equal")
    axes.set_axis_off()
