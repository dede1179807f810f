"""The empirical game: payoffs by share, and replicator dynamics."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from crowdbid.arrays import Floats
from crowdbid.errors import InputError
from crowdbid.experiments import Results, empirical_game
from crowdbid.experiments.game import EmpiricalGame
from crowdbid.plots.selection import Names, NothingToDraw, Selection, select
from crowdbid.plots.sheet import Target, rule, sheet
from crowdbid.plots.style import GREY, INK, key, literal, looks

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_END: dict[str, Any] = {"marker": "o", "color": INK, "markersize": 3.5, "linestyle": "none"}
_PLAYED: dict[str, Any] = {"marker": "+", "color": GREY, "markersize": 4, "linestyle": "none"}


def plot_payoffs(results: Results, *, mechanism: Names = None, ax: Target = None) -> Figure:
    """Which strategy earns most in each mix? One panel for each mechanism.

    It needs a sweep over the population's shares and nothing else.
    """
    chosen, games = _games(results, mechanism)
    names = list(dict.fromkeys(name for game in games for name in game.shares.columns))
    question, pair = "Which strategy earns most in each mix?", len(names) == 2
    with sheet(question, ax, list(chosen.looks), height=1.5, stacked=True) as made:
        for axes, game in zip(made.axes, games, strict=True):
            for at, (name, look) in enumerate(looks(names, {}).items()):
                if name not in game.shares:
                    continue
                share = game.shares.iloc[:, 1] if pair else game.shares[name]
                order = share.sort_values().index
                marks = look.marks() | ({} if pair else {"linestyle": "none"})
                x = share[order] + 0.012 * (at - (len(names) - 1) / 2)
                y, half = game.payoffs[name][order], game.errors[name][order]
                axes.errorbar(x, y, half, elinewidth=0.5, **marks)
                made.keys.append(key(name, **marks))
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            axes.set_xlim(-0.04, 1.04)
            rule(axes)
        made.xlabel = f"Share of carriers that play {names[1] if pair else 'the strategy'}"
        made.ylabel = "Mean utility (money)"
        made.notes += [
            "A mark is a strategy in a mix, set slightly aside to stay visible.",
            chosen.interval_note("Bars"),
            *chosen.notes(),
        ]
    return made.figure


def plot_replicator(results: Results, *, mechanism: Names = None, ax: Target = None) -> Figure:
    """Where do the shares of two or three strategies drift? One panel for each mechanism.

    It needs a sweep over the population's shares and nothing else.
    """
    chosen, games = _games(results, mechanism)
    count = max(game.shares.shape[1] for game in games)
    if count > 3:
        raise NothingToDraw(f"Paths can be drawn for two or three strategies, not for {count}.")
    try:
        paths = [_paths(game) for game in games]
    except InputError as error:
        raise NothingToDraw(str(error)) from None
    height = 2.4 if len(games) == 1 else 1.65
    question = "Where does the mix of strategies drift?"
    with sheet(question, ax, list(chosen.looks), height=height) as made:
        for axes, game, own, look in zip(
            made.axes, games, paths, chosen.looks.values(), strict=True
        ):
            if game.shares.shape[1] == 3:
                _triangle(axes, game, own, look.colour)
                made.keys.append(key("mix played", **_PLAYED))
            else:
                for path in own:
                    axes.plot(path[:, 1], color=look.colour, linewidth=0.8)
                    axes.plot(len(path) - 1, path[-1, 1], **_END)
                axes.set_ylim(-0.04, 1.04)
                axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
                made.xlabel, made.ylabel = "Replicator step", f"Share of {game.shares.columns[1]}"
        made.keys.append(key(f"after {len(paths[0][0]) - 1} steps", **_END))
        made.notes += [
            "Replicator dynamics on a spline through the mean payoffs. The paths ignore the "
            "payoffs' intervals, and extrapolate beyond the mixes played.",
            *chosen.notes(),
        ]
    return made.figure


def _games(results: Results, mechanism: Names) -> tuple[Selection, list[EmpiricalGame]]:
    chosen = select(results, mechanism, None)
    try:
        return chosen, [empirical_game(results, name) for name in chosen.looks]
    except InputError as error:
        raise NothingToDraw(str(error)) from None


def _paths(game: EmpiricalGame) -> list[Floats]:
    if game.shares.shape[1] == 2:
        starts = [[1 - share, share] for share in np.linspace(0.05, 0.95, 7)]
    else:
        grid = [each for each in itertools.product(range(4), repeat=3) if sum(each) == 3]
        starts = [[(part + 0.35) / 4.05 for part in each] for each in grid]
    return [game.replicator(start).to_numpy() for start in starts]


def _triangle(axes: Axes, game: EmpiricalGame, paths: list[Floats], colour: str) -> None:
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor=GREY, linewidth=0.6)
    axes.plot(*(game.shares.to_numpy() @ _CORNERS).T, markeredgewidth=0.5, **_PLAYED)
    for path in paths:
        points = path @ _CORNERS
        axes.plot(*points.T, color=colour, linewidth=0.8)
        axes.plot(*points[-1], zorder=4, **_END)
        travelled = np.cumsum(np.hypot(*np.diff(points, axis=0).T))
        if travelled[-1] > 0.02:
            at = np.searchsorted(travelled, min(0.08, travelled[-1] / 2))
            head = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 6, "lw": 0.5}
            axes.annotate(
                "", points[at + 1], points[at], arrowprops=head | {"shrinkA": 0, "shrinkB": 0}
            )
    sides = (
        (-0.04, -0.05, "left", "top"),
        (1.04, -0.05, "right", "top"),
        (0.5, 0.9, "center", "bottom"),
    )
    for name, (x, y, ha, va) in zip(game.shares.columns, sides, strict=True):
        axes.text(x, y, literal(name, 12), ha=ha, va=va, fontsize="small")
    axes.set(xlim=(-0.06, 1.06), ylim=(-0.14, 1.0), aspect="equal")
    axes.set_axis_off()
