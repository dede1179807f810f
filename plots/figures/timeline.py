"""The timeline of one day of auctions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter

from crowdbid.errors import InputError
from crowdbid.experiments import Results
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import NothingToDraw, Point, least_certain, select
from crowdbid.plots.sheet import Caveat, Plot, Target, sheet
from crowdbid.plots.style import ALARM, FAINT, GREY, INK, legend_key, literal, named, styled

_MOST_LANES = 120
"""Of a day with more carriers, so many from its middle are shown."""

_NAMED_LANES, _LANE_HEIGHT, _HEIGHTS = 30, 0.12, (1.3, 4.2)
"""Up to so many lanes bear ids. A lane takes so many inches, within these limits for the panel."""

_MOST_AUCTION_LINES = 100
"""More lines would merge into a wash."""

_CLOCK_STEPS, _MOST_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720), 7
"""The minutes between the ticks of a clock."""

_LOST = "#b4b4b4"
_COLUMNS = ("carrier", "arrives", "leaves", "time", "best_time", "regret", "regret_kind")


@styled
def plot_day(
    results: Results,
    *,
    mechanism: str | None = None,
    round: int | None = None,
    replication: int = 0,
    between: tuple[float, float] | None = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Who waited, who won when, and where would waiting have paid? One panel.

    Each carrier has a lane, in the order of arrival.

    Args:
        results: A stored run whose rounds are days, from `run` or `load`.
        mechanism: One name; by default the first.
        round: The day, from 0; by default the last in which regret was measured.
        replication: The replication, from 0.
        between: Two minutes, to show only the carriers that arrive from one to the other. By
            default all are shown, or of a large day the 120 in its middle.
        point: Values of swept keys, as in `{"day.interval": 5}`. A key left out takes its middle
            value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_day(results, mechanism="vcg", between=(30, 60))  # doctest: +SKIP
    """
    name = mechanism or next(iter(select(results, None, None).looks))
    chosen = select(results, name, point).at_middle()
    auctions = chosen.rows(results.auctions)
    if auctions.empty:
        raise NothingToDraw("There is no timeline: no day was played. Set day.interval.")
    (rows,) = chosen.pieces("carriers", "round", *_COLUMNS, replication=replication)
    if rows.empty:
        raise NothingToDraw(f"Replication {replication!r} has no carriers, or did not finish.")
    if round is None:
        measured = rows.dropna(subset="regret")
        round = int((measured if len(measured) else rows)["round"].max())
    rows = rows[rows["round"] == round].sort_values(["arrives", "leaves"], kind="stable")
    auctions = auctions[(auctions["replication"] == replication) & (auctions["round"] == round)]
    lanes = _shown(rows, between)
    if lanes.empty:
        within = f" from minute {between[0]:g} to {between[1]:g}" if between else ""
        raise InputError(f"No carrier arrives in day {round!r}{within}.")
    lanes = lanes.assign(lane=np.arange(len(lanes)))

    height = float(np.clip(0.5 + _LANE_HEIGHT * len(lanes), *_HEIGHTS))
    question = "Who won, and who should have waited?"
    with sheet(question, ax, height=height, wide=len(lanes) > _NAMED_LANES) as plot:
        (axes,) = plot.axes
        size = float(np.clip(_NAMED_LANES / len(lanes), 0.6, 1))
        _stays(plot, lanes, size)
        _best_reports(plot, lanes, size)
        _time_axis(plot, auctions)
        _lane_axis(axes, lanes)
        plot.ylabel = "Carriers, by arrival"
        plot.record(**{column: lanes[column] for column in _COLUMNS})
        plot.lead_notes(f"Day {round} of replication {replication}, under {named(name)}.")
        if len(lanes) < len(rows):
            plot.notes.append(Caveat(f"It shows {len(lanes):,} of {len(rows):,} carriers."))
        plot.notes += [*chosen.notes(), *select(results, name, None).state_notes("regret")]
    return plot.figure


def _shown(rows: pd.DataFrame, between: tuple[float, float] | None) -> pd.DataFrame:
    if between is not None:
        return rows[rows["arrives"].between(*between)]
    begin = max(len(rows) - _MOST_LANES, 0) // 2
    return rows.iloc[begin : begin + _MOST_LANES]


def _stays(plot: Plot, lanes: pd.DataFrame, size: float) -> None:
    """A line while each carrier was there, and a dot where it won."""
    (axes,), won = plot.axes, lanes["time"].notna()
    for own, end, colour, label in (
        (lanes[~won], "leaves", _LOST, "there, and never won"),
        (lanes[won], "time", GREY, "there, until it won"),
    ):
        if len(own):
            until = np.maximum(own[end], own["arrives"])
            axes.hlines(own["lane"], own["arrives"], until, colour, linewidth=1.4 * size)
            dot = "o" if end == "time" else "none"
            look: dict[str, Any] = {"color": colour, "mfc": INK, "mec": INK, "ms": 3.2}
            plot.keys.append(legend_key(label, linestyle="-", lw=1.4, marker=dot, **look))
    # A stay of one instant has no length, so its end shows it.
    axes.plot(lanes["leaves"][~won], lanes["lane"][~won], "|", color=_LOST, ms=3.2 * size)
    axes.plot(lanes["time"], lanes["lane"], "o", color=INK, ms=3.2 * size, mew=0, zorder=4)


def _best_reports(plot: Plot, lanes: pd.DataFrame, size: float) -> None:
    """A diamond, shaded by regret, where a better report than the truth would have won."""
    (axes,), unmeasured = plot.axes, lanes["regret"].isna()
    if unmeasured.any():
        whose = "" if unmeasured.all() else f" for {unmeasured.sum():,} of these carriers"
        plot.notes.append(Caveat(f"Regret was not measured{whose}."))
    better = lanes[(lanes["regret"] > 0) & lanes["best_time"].notna()]
    if better.empty:
        plot.notes.append("" if unmeasured.all() else "No better report than the truth was found.")
        return
    later = better[better["best_time"] > better["time"]]
    if len(later):
        wait: dict[str, Any] = {"color": ALARM, "linestyle": (0, (1, 1)), "linewidth": size}
        axes.hlines(later["lane"], later["time"], later["best_time"], **wait)
        plot.keys.append(legend_key("waiting would have paid", **wait))
    shades = ScalarMappable(Normalize(0, better["regret"].max()), "YlOrRd")
    colours = shades.to_rgba(better["regret"].to_numpy(float))
    edge: dict[str, Any] = {"marker": "D", "edgecolors": INK, "linewidths": 0.4, "zorder": 3}
    axes.scatter(better["best_time"], better["lane"], (5.5 * size) ** 2, colours, **edge)
    plot.keys.append(legend_key("its best report wins", marker="D", mfc="white", mew=0.5, ms=4.5))
    kind = least_certain(lanes["regret_kind"])
    words = {"exact": "Regret", "lower_bound": "Regret, at least", "inexact": "Inexact regret"}
    plot.colour_bar(shades, f"{words[kind]} (money)")


def _time_axis(plot: Plot, auctions: pd.DataFrame) -> None:
    """A line at each auction, and ticks by the clock if the source has one."""
    (axes,) = plot.axes
    axes.autoscale_view()
    low, high = axes.get_xlim()
    times = auctions.loc[auctions["time"].between(low, high), "time"]
    if 0 < len(times) <= _MOST_AUCTION_LINES:
        axes.vlines(times, 0, 1, FAINT, lw=0.5, zorder=0, transform=axes.get_xaxis_transform())
        plot.notes.append("Upright lines are auctions.")
    plot.xlabel = "Time (minutes)"
    if auctions["clock"].isna().all():
        return
    first = auctions.iloc[0]
    hours, minutes, *_ = map(int, first["clock"].split(":"))
    ahead = 60 * hours + minutes - int(np.floor(first["time"]))
    step = next((s for s in _CLOCK_STEPS if high - low <= s * _MOST_TICKS), _CLOCK_STEPS[-1])
    ticks = np.arange(np.ceil((low + ahead) / step) * step, high + ahead, step) - ahead

    def clock(minute: float, position: int) -> str:
        return "{:02}:{:02}".format(*divmod(int(np.rint(minute + ahead)) % (24 * 60), 60))

    axes.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
    axes.xaxis.set_major_formatter(FuncFormatter(clock))
    plot.xlabel = "Time of day"


def _lane_axis(axes: Axes, lanes: pd.DataFrame) -> None:
    axes.set_ylim(len(lanes), -1)
    named_lanes = lanes if len(lanes) <= _NAMED_LANES else lanes.iloc[:0]
    axes.set_yticks(named_lanes["lane"], [literal(each) for each in named_lanes["carrier"]])
    axes.tick_params(axis="y", length=0)
