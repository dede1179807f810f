"""The empirical game: payoffs by share, and replicator dynamics."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from crowdbid.arrays import Floats, Mask
from crowdbid.errors import InputError
from crowdbid.experiments import Results, empirical_game
from crowdbid.experiments.results.game import EmpiricalGame
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import Names, NothingToDraw, Selection, select
from crowdbid.plots.sheet import Sheet, Target, rule, sheet
from crowdbid.plots.style import FAINT, GREY, INK, key, literal, looks, named, styled, worded

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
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
    question, pair = "Which strategy earns most in each mix?", len(names) == 2
    shape: dict[str, Any] = {"height": 1.55, "stacked": True, "wide": len(mixes) > 18 and not pair}
    shape["least"] = 0.8 if pair else 1.1
    with sheet(question, ax, list(chosen.looks), **shape) as made:
        for axes, rule_name, game in zip(made.axes, chosen.looks, games, strict=True):
            columns = np.array([mixes.index(tuple(mix)) for mix in game.shares.to_numpy()])
            order = columns.argsort()
            for at, (name, look) in enumerate(looks(names, {}).items()):
                marks = look.marks() if pair else look.marks(linestyle="none", markersize=2.8)
                aside = (at - (len(names) - 1) / 2) * 0.75 / len(names)
                x = game.shares.iloc[order, 1] if pair else columns[order] + aside
                y, half = game.payoffs[name].iloc[order], game.errors[name].iloc[order]
                axes.errorbar(x, y, half, elinewidth=0.5, **marks)
                made.keys.append(key(name, **marks))
                mix = game.shares.iloc[order].add_prefix("share_")
                made.record(mechanism=rule_name, **mix, strategy=name, utility=y, utility_ci=half)
            if pair:
                axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
                axes.set_xlim(-0.04, 1.04)
                rule(axes)
            else:
                _mix_ticks(axes, mixes, [worded(each) for each in names], 6 * min(made.scale, 1.1))
        made.xlabel = f"Share of carriers that play {named(names[1])}" if pair else "Mix played (%)"
        made.ylabel, made.ylabel_apart = "Mean utility (money)", not pair
        made.notes += [chosen.interval_note("Bars"), *chosen.notes()]
    return made.figure


def _mix_ticks(axes: Axes, mixes: list[tuple[float, ...]], names: list[str], size: float) -> None:
    """A column for each mix, with its shares below as a small table."""
    cells = ["\n".join(f"{100 * share:.0f}" for share in mix) for mix in mixes]
    axes.set_xticks(range(len(mixes)), cells, fontsize=size)
    axes.tick_params(axis="x", length=0, pad=3)
    axes.set_xlim(-0.5, len(mixes) - 0.5)
    for column in range(1, len(mixes), 2):
        axes.axvspan(column - 0.5, column + 0.5, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
    if axes.xaxis.get_major_ticks()[0].label1.get_visible():
        rows = "\n".join(literal(name if len(name) <= 14 else f"{name[:13]}…") for name in names)
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(rows, (0, 0), (-3, -3), ha="right", va="top", fontsize=size, **place)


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
    if (count := games[0].shares.shape[1]) > 3:
        raise NothingToDraw(f"Paths can be drawn for two or three strategies, not for {count}.")
    try:
        paths = [_paths(game) for game in games]
    except InputError as error:
        raise NothingToDraw(str(error)) from None
    question = "Where does the mix of strategies drift?"
    height = {1: 2.4, 3: 1.3}.get(len(games), 1.65)
    with sheet(question, ax, list(chosen.looks), height=height, least=1.2) as made:
        for axes, game, own, (name, look) in zip(
            made.axes, games, paths, chosen.looks.items(), strict=True
        ):
            if count == 3:
                _triangle(made, axes, game)
            else:
                axes.set_ylim(-0.04, 1.04)
                axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
                made.xlabel = "Replicator step"
                made.ylabel = f"Share of {named(game.shares.columns[1])}"
            for at, path in enumerate(own):
                points = path @ _CORNERS if count == 3 else np.c_[: len(path), path[:, 1]]
                _draw_path(made, axes, points, clear := _clear(game, path), look.colour, count == 3)
                mix = dict(zip(game.shares.add_prefix("share_"), path.T, strict=True))
                made.record(mechanism=name, path=at, step=range(len(path)), **mix, clear=clear)
        made.notes += [
            "Replicator dynamics on a spline through the mean payoffs, extrapolated beyond the "
            "mixes played.",
            *chosen.notes(),
        ]
    return made.figure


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
    if game.shares.shape[1] == 2:
        starts = [[1 - share, share] for share in np.linspace(0.05, 0.95, 7)]
    else:
        grid = [each for each in itertools.product(range(4), repeat=3) if sum(each) == 3]
        starts = [[(part + 0.35) / 4.05 for part in each] for each in grid]
    return [game.replicator(start).to_numpy() for start in starts]


def _clear(game: EmpiricalGame, path: Floats) -> Mask:
    """For each point, whether one strategy clearly leads in the nearest mix that has them all."""
    whole = game.payoffs.notna().all(axis=1).to_numpy()
    if not whole.any():
        return np.zeros(len(path), dtype=np.bool_)
    shares, payoffs, errors = (
        each.to_numpy()[whole] for each in (game.shares, game.payoffs, game.errors)
    )
    best = payoffs.argmax(axis=1)[:, None] == np.arange(payoffs.shape[1])
    leads = (payoffs - errors)[best] > np.where(best, -np.inf, payoffs + errors).max(axis=1)
    return np.asarray(leads[((path[:, None] - shares) ** 2).sum(axis=2).argmin(axis=1)])


def _draw_path(
    made: Sheet, axes: Axes, points: Floats, clear: Mask, colour: str, arrow: bool
) -> None:
    for sure, look, label in (
        (clear, {"color": colour, "linewidth": 1.0, "linestyle": "-"}, "a strategy clearly leads"),
        (~clear, _UNSURE, "no clear leader"),
    ):
        if sure.any():
            axes.plot(
                *np.where((sure | np.r_[False, sure[:-1]])[:, None], points, np.nan).T, **look
            )
            made.keys.append(key(label, **look | ({"color": INK} if sure is clear else {})))
    if clear[-1]:
        axes.plot(*points[-1], zorder=4, **_END)
        made.keys.append(key(f"after {len(points) - 1} steps", **_END))
    travelled = np.cumsum(np.hypot(*np.diff(points, axis=0).T))
    if arrow and travelled[-1] > 0.02:
        at = np.searchsorted(travelled, min(0.08, travelled[-1] / 2))
        head = {"arrowstyle": "-|>", "mutation_scale": 6, "lw": 0.5, "shrinkA": 0, "shrinkB": 0}
        head["color"] = colour if clear[at] else _UNSURE["color"]
        axes.annotate("", points[at + 1], points[at], arrowprops=head)


def _triangle(made: Sheet, axes: Axes, game: EmpiricalGame) -> None:
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor=GREY, linewidth=0.6)
    axes.plot(*(game.shares.to_numpy() @ _CORNERS).T, markeredgewidth=0.5, **_PLAYED)
    made.keys.append(key("mix played", **_PLAYED))
    sides = (
        (-0.04, -0.05, "left", "top"),
        (1.04, -0.05, "right", "top"),
        (0.5, 0.9, "center", "bottom"),
    )
    for name, (x, y, ha, va) in zip(game.shares.columns, sides, strict=True):
        axes.text(x, y, literal(worded(name), 12), ha=ha, va=va, fontsize="small")
    axes.set(xlim=(-0.06, 1.06), ylim=(-0.14, 1.0), aspect="equal")
    axes.set_axis_off()
