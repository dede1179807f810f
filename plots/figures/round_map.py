"""The map of one round."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.plots.selection import NothingToDraw, Point, choose, select, weakest
from crowdbid.plots.sheet import Sheet, Target, sheet
from crowdbid.plots.style import INK, key

_FROM, _TO = ["from_x", "from_y"], ["to_x", "to_y"]
_WON, _TRIP, _ROAD, _LEFT = "#0072b2", "#d9c9b0", "#e9e9e9", "#9a9a9a"


def plot_map(
    results: Results, *, mechanism: str | None = None, point: Point = None, ax: Target = None
) -> Figure:
    """Who won what, and who could gain by lying? One panel.

    It shows the last round with measured regret in replication 0, by default under the mechanism
    with the largest mean regret.
    """
    if mechanism is not None:
        choose("mechanism", mechanism, results.mechanisms)
    chosen = select(results, mechanism, point).at_middle()
    places = chosen.rows(results.places).dropna(subset=_FROM)
    if places.empty:
        raise NothingToDraw("There is no map: the source has no places, or its job did not finish.")
    summary = chosen.rows(results.summary())
    summary = summary[summary["mechanism"].isin(places["mechanism"].unique())]
    name = summary.sort_values("mean_regret", ascending=False, kind="stable")["mechanism"].iloc[0]
    chosen = select(results, name, chosen.point)
    places = chosen.rows(results.places)
    columns = ("replication", "round", "carrier", "regret", "regret_kind")
    rows = chosen.rows(results.carriers, *columns)
    number = places["round"].iloc[0]
    rows = rows[(rows["replication"] == 0) & (rows["round"] == number)]
    notes = [f"Round {number} of replication 0, under {name}.", *chosen.notes()]
    return draw_map(places, rows, notes, ax)


def draw_map(
    places: pd.DataFrame, carriers: pd.DataFrame, notes: list[str], ax: Target = None
) -> Figure:
    """`plot_map` of one round's places, and its rows of the carriers' table."""
    orders, trips, roads = (places[places["kind"] == each] for each in ("order", "carrier", "road"))
    trips = trips.merge(
        carriers[["carrier", "regret", "regret_kind"]], left_on="name", right_on="carrier"
    )
    scale = float(np.clip(np.sqrt(50 / max(len(orders) + len(trips), 1)), 0.45, 1))
    measured = trips["regret"].notna().any()
    question = "Who won what, and who could gain by lying?" if measured else "Who won what?"
    corner, size = _window(places)
    with sheet(question, ax, height=0.35 + (2.4 if measured else 2.8) * size[1] / size[0]) as made:
        (axes,) = made.axes
        _segments(made, axes, roads[_FROM], roads[_TO], "road", _ROAD, 0.8, zorder=0)
        _segments(made, axes, trips[_FROM], trips[_TO], "carrier's trip", _TRIP, 0.7 * scale)
        links = orders.dropna(subset="winner").merge(trips, left_on="winner", right_on="name")
        pickups, origins = (links[[f"{each}_{side}" for each in _FROM]] for side in "xy")
        _segments(made, axes, origins, pickups, "winner to pickup", _WON, 1.3 * scale, zorder=2.5)
        served = orders["winner"].notna()
        for label, these, colour, face in (
            ("order won", orders[served], INK, INK),
            ("order outsourced", orders[~served], _LEFT, "white"),
        ):
            _orders(made, axes, these, label, colour, face, scale)
        _carriers(made, axes, trips.assign(won=trips["name"].isin(orders["winner"])), scale)
        axes.update_datalim([corner, corner + size])
        axes.margins(0)
        axes.spines[:].set_visible(True)
        made.xlabel, made.ylabel = places[["x_label", "y_label"]].iloc[0]
        made.notes[:0] = [*notes, "An arrow runs from pickup to drop-off."]
        if not measured:
            made.notes.append("Regret was not measured.")
        elif trips.dropna(subset=_FROM).duplicated(_FROM).any():
            made.notes.append("Of carriers in one place, the largest regret shows.")
        if unplaced := int(places[_FROM].isna().any(axis=1).sum()):
            made.notes.append(f"Left out for want of coordinates: {unplaced:,}.")
    # Only now, because the layout misjudges the margins of axes with a fixed aspect.
    axes.set_aspect("equal", adjustable="datalim")
    return made.figure


def _window(places: pd.DataFrame) -> tuple[Floats, Floats]:
    """The lower left corner and the size of a frame around all places, not far from square."""
    points = np.vstack([places[_FROM].dropna(), places[_TO].dropna()])
    low, high = points.min(axis=0), points.max(axis=0)
    size = 1.08 * np.maximum(high - low, (0.9, 0.6) * (high - low)[::-1])
    size = size if size.any() else np.ones(2)
    return (low + high - size) / 2, size


def _segments(
    made: Sheet,
    axes: Axes,
    begin: pd.DataFrame,
    end: pd.DataFrame,
    label: str,
    colour: str,
    width: float,
    zorder: float = 1,
) -> None:
    lines = np.stack([begin.to_numpy(), end.to_numpy()], axis=1)
    lines = lines[np.isfinite(lines).all(axis=(1, 2))]
    if len(lines):
        look: dict[str, Any] = {"color": colour, "linewidth": width, "zorder": zorder}
        axes.add_collection(LineCollection(list(lines), rasterized=len(lines) > 5000, **look))
        made.keys.append(key(label, linestyle="-", **look))


def _orders(
    made: Sheet, axes: Axes, orders: pd.DataFrame, label: str, colour: str, face: str, scale: float
) -> None:
    if orders.empty:
        return
    look: dict[str, Any] = {"marker": "s", "color": colour, "mfc": face, "markeredgewidth": 0.6}
    axes.plot(*orders[_FROM].to_numpy().T, linestyle="none", ms=2.8 * scale, zorder=3, **look)
    made.keys.append(key(label, linestyle="-", linewidth=0.6, markersize=2.8, **look))
    whole = orders.dropna(subset=_FROM + _TO)
    begin, end = whole[_FROM].to_numpy(), whole[_TO].to_numpy()
    if len(whole):
        axes.quiver(
            *begin.T,
            *(end - begin).T,
            angles="xy",
            scale_units="xy",
            scale=1,
            units="inches",
            width=0.007 * scale,
            headwidth=6,
            headlength=8,
            headaxislength=7,
            color=colour,
            zorder=2,
        )


def _carriers(made: Sheet, axes: Axes, trips: pd.DataFrame, scale: float) -> None:
    trips = trips.sort_values(["regret", "won"], na_position="first")
    regret, winner = trips["regret"].to_numpy(), trips["won"].to_numpy(bool)
    known, kind = ~np.isnan(regret), weakest(trips["regret_kind"])
    limits = Normalize(regret[known].min(initial=0), regret[known].max(initial=0) or 1)
    shades = ScalarMappable(limits, "YlOrRd")
    shape = {"exact": "o", "lower_bound": "^", "inexact": "D"}[kind]
    # Beside measured carriers, a colour alone could pass for some amount of regret.
    blank = "X" if known.any() else shape
    for marker, rows, faces in (
        (blank, ~known, "white"),
        (shape, known, shades.to_rgba(regret[known])),
    ):
        if rows.any():
            axes.scatter(
                trips["from_x"][rows],
                trips["from_y"][rows],
                s=(np.where(winner[rows], 6.2, 4.6) * scale) ** 2,
                marker=marker,
                facecolors=faces,
                edgecolors=INK,
                linewidths=list(np.where(winner[rows], 1.1, 0.3) * scale),
                zorder=4,
            )
    made.keys.append(key("winner", marker=shape, ms=6.2, mew=1.1, mfc="white"))
    made.keys.append(key("loser", marker=shape, ms=4.6, mew=0.3, mfc="white"))
    if known.any():
        aside = {"exact": "", "lower_bound": ", lower bound", "inexact": ", inexact"}[kind]
        made.colour_bar(shades, f"Carrier's regret{aside} (money)")
        if not known.all():
            made.keys.append(key("not measured", marker=blank, ms=5, mew=0.5, mfc="white"))
