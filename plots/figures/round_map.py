"""The map of one round."""

from __future__ import annotations

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.experiments.results.display import period
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.legs import FROM, TO, legs
from crowdbid.plots.selection import NothingToDraw, Point, choose, least_certain, select
from crowdbid.plots.sheet import Caveat, Plot, Target, sheet
from crowdbid.plots.style import GREY, INK, legend_key, literal, named, number, styled

# Cool colours, which cannot pass for a shade of regret.
_TOURS = ("#0072b2", "#117733", "#aa4499", "#44aa99", "#332288", "#7f8c1d", "#56a0d9", "#555555")
_ROAD, _LOSER_EDGE, _PALE = "#f0f0f0", "#b4b4b4", "#dedede"

_ROOMY_MAP, _SMALLEST_SCALE = 50, 0.45
"""Up to so many orders and carriers, marks have their full size. Beyond, they shrink so as to
cover the same area together, down to this scale."""

_WINNER_SIZE, _LOSER_SIZE, _PICKED_SIZE = 5.8, 3.6, 7.5
"""The widths of carriers' marks, in points."""

_MOST_VECTOR_LINES = 5000
"""More lines than this, as in a road network, are stored as an image."""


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
    played = places["round"].iloc[0]
    (rows,) = chosen.pieces("carriers", "round", "carrier", "regret", "regret_kind", replication=0)
    rows = rows[rows["round"] == played]
    if carrier is not None:
        carrier = choose("carrier", str(carrier), rows["carrier"])
    which = f"{period(results).capitalize()} {played}"
    notes = [f"{which} of replication 0, under {named(name)}.", *chosen.notes()]
    if rows["regret"].notna().any():
        notes += chosen.state_notes("regret")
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
    trips = _as_driven(trips).assign(won=trips["name"].isin(orders["winner"]))
    crowding = max(len(orders) + len(trips), 1) / _ROOMY_MAP
    size = float(np.clip(1 / np.sqrt(crowding), _SMALLEST_SCALE, 1))
    measured = trips["regret"].notna().any()
    question = "Who won what, and who could gain by lying?" if measured else "Who won what?"
    points = np.vstack([places[FROM], places[TO], driven[FROM], driven[TO]])
    corner, extent = _window(points)
    map_width = 2.4 if measured else 2.8  # In inches. Regret needs room for its colour bar.
    height = 0.35 + map_width * extent[1] / extent[0]
    with sheet(question, ax, height=height, least_height=1.5, square=True) as plot:
        (axes,) = plot.axes
        _segments(
            plot, roads[["kind", *FROM, *TO]], "road", color=_ROAD, linewidth=2 * size, zorder=0
        )
        outsourced = orders.loc[orders["winner"].isna(), ["kind", "name", *FROM, *TO]]
        _outsourced(plot, outsourced.rename(columns={"name": "order"}), size)
        _tours(plot, driven, picked, size)
        _carriers(plot, trips, picked, size)
        if picked is not None:
            _pick_out(plot, trips[trips["name"] == picked], driven[driven["carrier"] == picked])
        axes.update_datalim([corner, corner + extent])
        axes.margins(0)
        axes.spines[:].set_visible(True)
        plot.xlabel, plot.ylabel = places[["x_label", "y_label"]].iloc[0]
        plot.lead_notes(*notes)
        if not measured:
            plot.notes.append("Regret was not measured.")
        elif trips.dropna(subset=FROM).duplicated(FROM).any():
            plot.notes.append("Of carriers in one place, the largest regret shows.")
        unplaced = places[FROM].isna().any(axis=1).sum()
        if unplaced:
            plot.notes.append(Caveat(f"Left out for want of coordinates: {unplaced:,}."))
    # Only now, because the layout misjudges the margins of axes with a fixed aspect.
    axes.set_aspect("equal", adjustable="datalim")
    return plot.figure


def _as_driven(trips: pd.DataFrame) -> pd.DataFrame:
    """The carriers' trips, with a winner's ends moved to those of the route that it takes."""
    has_tour = trips["tour_from_x"].notna()
    ends = {name: trips[f"tour_{name}"].where(has_tour, trips[name]) for name in FROM + TO}
    return trips.assign(**ends)


def _window(points: Floats) -> tuple[Floats, Floats]:
    """The lower left corner and the size of a frame around all points, not far from square."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    width, height = high - low
    # At least 0.9 times as wide as high, and 0.6 times as high as wide, with 4% blank on each side.
    size = 1.08 * np.array([max(width, 0.9 * height), max(height, 0.6 * width)])
    if not size.any():  # All is in one place.
        size = np.ones(2)
    return (low + high - size) / 2, size


def _segments(plot: Plot, rows: pd.DataFrame, label: str, **look: Any) -> None:
    """Draw and record each row that has both its ends. `color` may be a colour for each row."""
    plot.record(**rows)
    placed = rows[FROM + TO].notna().all(axis=1).to_numpy()
    if not placed.any():
        return
    in_legend = {"linestyle": "-"} | look
    if isinstance(look["color"], np.ndarray):
        look["color"] = list(look["color"][placed])
        in_legend["color"] = GREY
    lines = list(rows.loc[placed, FROM + TO].to_numpy(float).reshape(-1, 2, 2))
    as_image = len(lines) > _MOST_VECTOR_LINES
    plot.axes[0].add_collection(LineCollection(lines, rasterized=as_image, **look))
    if label:
        plot.keys.append(legend_key(label, **in_legend))


def _outsourced(plot: Plot, orders: pd.DataFrame, size: float) -> None:
    """A cross at each pickup, and a pale line to its drop-off."""
    orders = orders.assign(kind="outsourced")
    _segments(plot, orders, "", color=_PALE, linewidth=0.5 * size, zorder=1)
    if len(orders):
        cross: dict[str, Any] = {"marker": "x", "color": GREY, "ms": 3 * size, "mew": 0.7}
        plot.axes[0].plot(*orders[FROM].to_numpy(float).T, linestyle="none", zorder=1.5, **cross)
        plot.keys.append(legend_key("order outsourced", **cross))


class _Weight(NamedTuple):
    """How strongly tours are drawn: the widths of their lines and stops in points, and a layer."""

    loaded: float
    empty: float
    stop: float
    zorder: int


def _draw_legs(
    plot: Plot, rows: pd.DataFrame, colours: dict[str, str], weight: _Weight, toured: bool
) -> None:
    """Legs with a load are solid, and the others dotted. Each stop gets a mark."""
    shades = np.array([colours[each] for each in rows["carrier"]])
    loaded = rows["loaded"].to_numpy(bool)
    solid = {"linewidth": weight.loaded}
    dotted = {"linewidth": weight.empty, "linestyle": ":"}
    for these, label, line in (
        (loaded, "tour, with a load" if toured else "order won", solid),
        (~loaded, "tour, empty" if toured else "link, not a tour", dotted),
    ):
        _segments(plot, rows[these], label, color=shades[these], zorder=weight.zorder, **line)
    for stop, marker in (("pickup", "s"), ("drop-off", "v")):
        these = (rows["stop"] == stop).to_numpy(bool)
        if these.any():
            x, y = rows.loc[these, TO].to_numpy(float).T
            area = weight.stop**2
            plot.axes[0].scatter(
                x, y, area, shades[these], marker=marker, lw=0, zorder=weight.zorder
            )
            plot.keys.append(legend_key(stop, marker=marker, color=GREY, ms=3.2, mew=0))


def _tours(plot: Plot, driven: pd.DataFrame, picked: str | None, size: float) -> None:
    """Each winner's tour in a colour. Beside a picked carrier, the others' are grey."""
    colours = dict(zip(driven["carrier"].unique(), cycle(_TOURS)))
    if picked is not None:
        colours = dict.fromkeys(colours, _PALE) | {picked: _TOURS[0]}
    toured = (driven["kind"] == "tour").all()
    is_picked = driven["carrier"].isin([picked])
    usual = _Weight(loaded=1.1 * size, empty=0.8 * size, stop=3.2 * size, zorder=2)
    strong = _Weight(loaded=1.5, empty=1.0, stop=4.2, zorder=3)
    _draw_legs(plot, driven[~is_picked], colours, usual, toured)
    _draw_legs(plot, driven[is_picked], colours, strong, toured)
    if not toured:
        plot.notes.append(
            Caveat(
                "These lines are not tours: the run was stored without them, so each winner is "
                "joined to its pickups. Run it into a new folder to see them."
            )
        )
    elif len(driven):
        plot.notes.append("A tour's stops are joined by straight lines.")


def _pick_out(plot: Plot, trip: pd.DataFrame, driven: pd.DataFrame) -> None:
    """The carrier's own trip, its name, and the turn of each of its stops."""
    own, axes = trip.iloc[0], plot.axes[0]
    rows = trip[["carrier", *FROM, *TO]].assign(kind="trip")
    _segments(plot, rows, "its trip without orders", color=INK, linewidth=0.6, zorder=3)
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
    plot.notes.append(f"{note}.")


def _carriers(plot: Plot, trips: pd.DataFrame, picked: str | None, size: float) -> None:
    """A mark for each carrier, shaded by its regret. The last in order are drawn on top."""
    trips = trips.assign(picked=trips["name"].isin([picked]))
    trips = trips.sort_values(["picked", "regret", "won"], na_position="first")
    plot.record(**trips[["kind", "carrier", *FROM, "won", "regret", "regret_kind"]])
    regret, winner = trips["regret"].to_numpy(), trips["won"].to_numpy(bool)
    known, kind = ~np.isnan(regret), least_certain(trips["regret_kind"])
    limits = Normalize(regret[known].min(initial=0), regret[known].max(initial=0) or 1)
    shades = ScalarMappable(limits, "YlOrRd")
    shape = {"exact": "o", "lower_bound": "^", "inexact": "D"}[kind]
    # Beside measured carriers, a colour alone could pass for some amount of regret.
    unmeasured = "X" if known.any() else shape
    outlined = trips["picked"].to_numpy(bool) if picked is not None else winner
    widths = np.where(winner, _WINNER_SIZE, _LOSER_SIZE) * size
    widths[trips["picked"].to_numpy(bool)] = _PICKED_SIZE
    for marker, rows, faces in (
        (unmeasured, ~known, "white"),
        (shape, known, shades.to_rgba(regret[known])),
    ):
        if rows.any():
            plot.axes[0].scatter(
                trips["from_x"][rows],
                trips["from_y"][rows],
                s=widths[rows] ** 2,
                marker=marker,
                facecolors=faces,
                edgecolors=list(np.where(outlined[rows], INK, _LOSER_EDGE)),
                linewidths=list(np.where(outlined[rows], 0.8, 0.4) * size),
                zorder=4,
            )
    edge = INK if picked is None else _LOSER_EDGE
    plot.keys.append(
        legend_key("winner", marker=shape, ms=_WINNER_SIZE, mew=0.8, mfc="white", mec=edge)
    )
    plot.keys.append(
        legend_key("loser", marker=shape, ms=_LOSER_SIZE, mew=0.4, mfc="white", mec=_LOSER_EDGE)
    )
    if known.any():
        aside = {"exact": "", "lower_bound": ", lower bound", "inexact": ", inexact"}[kind]
        plot.colour_bar(shades, f"Carrier's regret{aside} (money)")
        if not known.all():
            plot.keys.append(
                legend_key("not measured", marker=unmeasured, ms=5, mew=0.5, mfc="white")
            )
