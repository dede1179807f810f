"""The map of one round."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.legs import FROM, TO, legs
from crowdbid.plots.selection import NothingToDraw, Point, choose, select, weakest
from crowdbid.plots.sheet import Caveat, Sheet, Target, sheet
from crowdbid.plots.style import GREY, INK, key, literal, named, number, styled

# Cool colours, which cannot pass for a shade of regret.
_TOURS = ("#0072b2", "#117733", "#aa4499", "#44aa99", "#332288", "#7f8c1d", "#56a0d9", "#555555")
_ROAD, _BACK, _PALE = "#f0f0f0", "#b4b4b4", "#dedede"


@styled
def plot_map(
    results: Results,
    *,
    carrier: str | None = None,
    mechanism: str | None = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Who won what, and who could gain by lying? One panel, with each winner's tour.

    It shows the last round with measured regret in replication 0. A run that was stored without
    tours gets straight lines from each winner to its orders, and says so.

    Args:
        results: A stored run, from `run` or `load`.
        carrier: The id of a carrier to pick out. Its stops are numbered, and the others turn grey.
        mechanism: One name; by default the mechanism with the largest mean regret.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_map(results, mechanism="vcg", carrier="c3")  # doctest: +SKIP
    """
    if mechanism is not None:
        choose("mechanism", mechanism, results.mechanisms)
    chosen = select(results, mechanism, point).at_middle()
    places = chosen.rows(results.places).dropna(subset=FROM)
    if places.empty:
        raise NothingToDraw("There is no map: the source has no places, or its job did not finish.")
    summary = chosen.rows(results.summary())
    summary = summary[summary["mechanism"].isin(places["mechanism"].unique())]
    name = summary.sort_values("mean_regret", ascending=False, kind="stable")["mechanism"].iloc[0]
    chosen = select(results, name, chosen.point)
    places = chosen.rows(results.places)
    columns = ("replication", "round", "carrier", "regret", "regret_kind")
    rows = chosen.rows(results.carriers, *columns)
    played = places["round"].iloc[0]
    rows = rows[(rows["replication"] == 0) & (rows["round"] == played)]
    if carrier is not None:
        carrier = choose("carrier", str(carrier), rows["carrier"])
    notes = [f"Round {played} of replication 0, under {named(name)}.", *chosen.notes()]
    return draw_map(places, rows, notes, ax, carrier)


def draw_map(
    places: pd.DataFrame,
    carriers: pd.DataFrame,
    notes: list[str],
    ax: Target = None,
    picked: str | None = None,
) -> Figure:
    """`plot_map` of one round's places, and its rows of the carriers' table."""
    orders, trips, roads = (places[places["kind"] == each] for each in ("order", "carrier", "road"))
    trips = trips.merge(
        carriers[["carrier", "regret", "regret_kind"]], left_on="name", right_on="carrier"
    )
    driven = legs(orders, trips)
    # A winner stands where the route that it takes starts.
    starts = {name: trips[f"tour_{name}"].fillna(trips[name]) for name in FROM}
    ends = {
        name: trips[f"tour_{name}"].where(trips["tour_from_x"].notna(), trips[name]) for name in TO
    }
    trips = trips.assign(won=trips["name"].isin(orders["winner"]), **starts, **ends)
    size = float(np.clip(np.sqrt(50 / max(len(orders) + len(trips), 1)), 0.45, 1))
    measured = trips["regret"].notna().any()
    question = "Who won what, and who could gain by lying?" if measured else "Who won what?"
    corner, extent = _window(
        np.vstack([each[end] for each in (places, driven) for end in (FROM, TO)])
    )
    height = 0.35 + (2.4 if measured else 2.8) * extent[1] / extent[0]
    with sheet(question, ax, height=height, least=1.5, square=True) as made:
        (axes,) = made.axes
        _segments(
            made, roads[["kind", *FROM, *TO]], "road", color=_ROAD, linewidth=2 * size, zorder=0
        )
        left = orders.loc[orders["winner"].isna(), ["kind", "name", *FROM, *TO]]
        left = left.rename(columns={"name": "order"}).assign(kind="outsourced")
        _segments(made, left, "", color=_PALE, linewidth=0.5 * size, zorder=1)
        _marks(made, left[FROM], "order outsourced", marker="x", color=GREY, ms=3 * size, mew=0.7)
        _tours(made, driven, picked, size)
        _carriers(made, trips, picked, size)
        if picked is not None:
            _pick_out(made, trips[trips["name"] == picked], driven[driven["carrier"] == picked])
        axes.update_datalim([corner, corner + extent])
        axes.margins(0)
        axes.spines[:].set_visible(True)
        made.xlabel, made.ylabel = places[["x_label", "y_label"]].iloc[0]
        made.notes[:0] = notes
        if not measured:
            made.notes.append("Regret was not measured.")
        elif trips.dropna(subset=FROM).duplicated(FROM).any():
            made.notes.append("Of carriers in one place, the largest regret shows.")
        if unplaced := int(places[FROM].isna().any(axis=1).sum()):
            made.notes.append(Caveat(f"Left out for want of coordinates: {unplaced:,}."))
    # Only now, because the layout misjudges the margins of axes with a fixed aspect.
    axes.set_aspect("equal", adjustable="datalim")
    return made.figure


def _window(points: Floats) -> tuple[Floats, Floats]:
    """The lower left corner and the size of a frame around all points, not far from square."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    size = 1.08 * np.maximum(high - low, (0.9, 0.6) * (high - low)[::-1])
    size = size if size.any() else np.ones(2)
    return (low + high - size) / 2, size


def _segments(made: Sheet, rows: pd.DataFrame, label: str, **look: Any) -> None:
    """Draw and record each row that has both its ends. `color` may be a colour for each row."""
    whole = rows[FROM + TO].notna().all(axis=1).to_numpy()
    made.record(**rows)
    if whole.any():
        several = isinstance(look["color"], np.ndarray)
        lines = list(rows.loc[whole, FROM + TO].to_numpy(float).reshape(-1, 2, 2))
        own = look | {"color": list(look["color"][whole])} if several else look
        made.axes[0].add_collection(LineCollection(lines, rasterized=len(lines) > 5000, **own))
        if label:
            made.keys.append(
                key(label, **{"linestyle": "-"} | look | ({"color": GREY} if several else {}))
            )


def _marks(made: Sheet, points: pd.DataFrame, label: str, **look: Any) -> None:
    if len(points):
        made.axes[0].plot(*points.to_numpy(float).T, linestyle="none", zorder=1.5, **look)
        made.keys.append(key(label, **look))


def _tours(made: Sheet, driven: pd.DataFrame, picked: str | None, size: float) -> None:
    """Legs with a load are strong, and the others faint. Beside a picked carrier, all are grey."""
    colours = dict(zip(driven["carrier"].unique(), cycle(_TOURS)))
    if picked is not None:
        colours = dict.fromkeys(colours, _PALE) | {picked: _TOURS[0]}
    toured = (driven["kind"] == "tour").all()
    names = ("tour, with a load", "tour, empty") if toured else ("order won", "link, not a tour")
    for front in (False, True):
        rows = driven[driven["carrier"].isin([picked]) == front]
        shade, strength = (
            np.array([colours[each] for each in rows["carrier"]]),
            1 if front else size,
        )
        for loaded, label, look in (
            (True, names[0], {"linewidth": (1.5 if front else 1.1) * strength}),
            (False, names[1], {"linewidth": (1.0 if front else 0.8) * strength, "linestyle": ":"}),
        ):
            these = (rows["loaded"] == loaded).to_numpy(bool)
            _segments(made, rows[these], label, color=shade[these], zorder=2 + front, **look)
        for stop, marker in (("pickup", "s"), ("drop-off", "v")):
            if (these := (rows["stop"] == stop).to_numpy(bool)).any():
                x, y = rows.loc[these, TO].to_numpy(float).T
                area = ((4.2 if front else 3.2) * strength) ** 2
                made.axes[0].scatter(
                    x, y, area, shade[these], marker=marker, lw=0, zorder=2 + front
                )
                made.keys.append(key(stop, marker=marker, color=GREY, ms=3.2, mew=0))
    if not toured:
        made.notes.append(
            Caveat(
                "These lines are not tours: the run was stored without them, so each winner is "
                "joined to its pickups. Run it into a new folder to see them."
            )
        )
    elif len(driven):
        made.notes.append("A tour's stops are joined by straight lines.")


def _pick_out(made: Sheet, trip: pd.DataFrame, driven: pd.DataFrame) -> None:
    """The carrier's own trip, its name, and the turn of each of its stops."""
    own, axes = trip.iloc[0], made.axes[0]
    rows = trip[["carrier", *FROM, *TO]].assign(kind="trip")
    _segments(made, rows, "its trip without orders", color=INK, linewidth=0.6, zorder=3)
    stops = driven[(driven["kind"] == "tour") & (driven["stop"] != "end")]
    texts = {tuple(own[FROM]): [named(own["name"])]}
    for turn, x, y in stops[["turn", *TO]].itertuples(index=False):
        texts.setdefault((x, y), []).append(str(turn))
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.4}
    for place, words in texts.items():
        look: dict[str, Any] = {"textcoords": "offset points", "bbox": box, "zorder": 6}
        text = literal(", ".join(words))
        axes.annotate(text, place, (4, 4), fontsize="small", **look).set_in_layout(False)
    won = driven.loc[driven["stop"] == "pickup", "order"]
    note = f"Carrier {named(own['name'])} wins {', '.join(won) or 'nothing'}"
    if pd.notna(own["regret"]):
        sign = {"exact": "", "lower_bound": "at least ", "inexact": "about "}[own["regret_kind"]]
        note += f", and its regret is {sign}{number(own['regret'])}"
    made.notes.append(f"{note}.")


def _carriers(made: Sheet, trips: pd.DataFrame, picked: str | None, size: float) -> None:
    trips = trips.assign(picked=trips["name"].isin([picked]))
    trips = trips.sort_values(["picked", "regret", "won"], na_position="first")
    made.record(**trips[["kind", "carrier", *FROM, "won", "regret", "regret_kind"]])
    regret, winner = trips["regret"].to_numpy(), trips["won"].to_numpy(bool)
    known, kind = ~np.isnan(regret), weakest(trips["regret_kind"])
    limits = Normalize(regret[known].min(initial=0), regret[known].max(initial=0) or 1)
    shades = ScalarMappable(limits, "YlOrRd")
    shape = {"exact": "o", "lower_bound": "^", "inexact": "D"}[kind]
    # Beside measured carriers, a colour alone could pass for some amount of regret.
    blank = "X" if known.any() else shape
    front = trips["picked"].to_numpy(bool) if picked is not None else winner
    across = np.where(trips["picked"], 7.5, np.where(winner, 5.8, 3.6) * size)
    for marker, rows, faces in (
        (blank, ~known, "white"),
        (shape, known, shades.to_rgba(regret[known])),
    ):
        if rows.any():
            made.axes[0].scatter(
                trips["from_x"][rows],
                trips["from_y"][rows],
                s=across[rows] ** 2,
                marker=marker,
                facecolors=faces,
                edgecolors=list(np.where(front[rows], INK, _BACK)),
                linewidths=list(np.where(front[rows], 0.8, 0.4) * size),
                zorder=4,
            )
    edge = INK if picked is None else _BACK
    made.keys.append(key("winner", marker=shape, ms=5.8, mew=0.8, mfc="white", mec=edge))
    made.keys.append(key("loser", marker=shape, ms=3.6, mew=0.4, mfc="white", mec=_BACK))
    if known.any():
        aside = {"exact": "", "lower_bound": ", lower bound", "inexact": ", inexact"}[kind]
        made.colour_bar(shades, f"Carrier's regret{aside} (money)")
        if not known.all():
            made.keys.append(key("not measured", marker=blank, ms=5, mew=0.5, mfc="white"))
