"""A measure across a sweep, as lines, facets or heat maps."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from crowdbid.errors import InputError
from crowdbid.experiments import Results
from crowdbid.experiments.results.columns import CARRIERS, COST_RATIO, ROUNDS
from crowdbid.experiments.results.population import misreporters
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.swept_keys import SweptAxis, key_name, tick
from crowdbid.plots.selection import (
    Intervals,
    Names,
    NothingToDraw,
    Point,
    Selection,
    choose,
    clear_signs,
    depends,
    least_certain,
    means_and_intervals,
    select,
    with_kind,
)
from crowdbid.plots.sheet import Plot, Target, grid_lines, sheet, write_across
from crowdbid.plots.style import (
    GREY,
    INK,
    axis_label,
    bold,
    legend_key,
    literal,
    named,
    number,
    styled,
    true_minus,
)

_MEASURES = {
    each.name: each
    for each in (*CARRIERS.values(), COST_RATIO, *ROUNDS.values())
    if each.label and each.mean
}
_MOST_FACETS = 8
_NARROW_CELLS, _WIDE_CELLS = 5, 14
"""How many cells with numbers fit across a column, and across a page."""

_CELL_HEIGHT = 0.26
"""The inches that a mean above its interval takes."""

_MOST_TICKS = 8
_LUMINANCE = (0.3, 0.59, 0.11)
"""How much red, green and blue each add to a colour's lightness."""


@styled
def plot_sweep(
    results: Results,
    measure: str = "system_cost",
    *,
    x: str | None = None,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """How does a measure depend on the swept keys?

    Two open keys of three or more values give a heat map for each mechanism. Otherwise lines run
    along one key, with a panel for each value of the others.

    Args:
        results: A stored sweep, from `run` or `load`.
        measure: One of `gain` (of all misreporters), `regret`, `open_gain`, `cost_ratio`,
            `system_cost`, `compensation`, `spend`, `profit` and `outsourced`; in days also
            `price_regret`, `timing_regret` and `mean_wait`.
        x: The swept key for lines to run along; by default that with the most values.
        mechanism: One name or several; by default all.
        point: Values that fix some swept keys. The others stay open.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_sweep(results, "spend", x="scenario.orders")  # doctest: +SKIP
    """
    choose("measure", measure, _MEASURES)
    chosen = select(results, mechanism, point)
    open_keys = chosen.open_keys
    if not open_keys:
        raise InputError("Nothing varies here. This figure needs a sweep that `point` leaves open.")
    if x is None and len(open_keys) == 2 and min(map(len, open_keys.values())) >= 3:
        return _heat_maps(chosen, measure, ax)
    if x is None:
        x = max(open_keys, key=lambda each: len(open_keys[each]))
    choose("open key", x, open_keys)
    # Keys that would make too many panels are fixed, that with the most values first.
    others = sorted(open_keys.keys() - {x}, key=lambda each: (len(open_keys[each]), each))
    while math.prod(len(open_keys[each]) for each in others) > _MOST_FACETS:
        chosen = chosen.at_middle([others.pop()])
    return _facets(chosen, measure, x, others, ax)


def _question(measure: str) -> str:
    column = _MEASURES[measure]
    return column.question or f"How does {column.label} vary?"


def _label(measure: str) -> str:
    column = _MEASURES[measure]
    words = f"mean {column.label}" if measure in CARRIERS else column.label
    return axis_label("misreporters' mean gain" if measure == "gain" else words, column.unit)


def _table(chosen: Selection, measure: str) -> pd.DataFrame:
    """`mean`, `ci` and `kind` for each selected point and mechanism."""
    results, column = chosen.results, _MEASURES[measure].mean
    by, summary = [*results.keys, "mechanism"], chosen.rows(results.summary())
    kind = summary["regret_kind"].fillna("exact") if _MEASURES[measure].rests_on_regret else "exact"
    table = summary[by].assign(mean=summary[column], ci=summary[f"{column}_ci"], kind=kind)
    if measure == "gain" and table["mean"].notna().any():
        rows = chosen.measured("gain", "strategy", start=results.warm_up)
        rows = rows[rows["strategy"].isin(misreporters(results))]
        table = table[[*by, "kind"]].merge(means_and_intervals(rows, "gain", by), how="left", on=by)
    if table["mean"].isna().all():
        raise NothingToDraw(f"No {measure} was measured here. Choose another measure.")
    return table


def _facets(chosen: Selection, measure: str, x: str, others: list[str], ax: Target) -> Figure:
    table, open_keys, column = _table(chosen, measure), chosen.open_keys, _MEASURES[measure]
    combinations = itertools.product(*(open_keys[each] for each in others))
    facets = [dict(zip(others, values, strict=True)) for values in combinations]
    varying = [name for name in chosen.looks if depends(chosen.results, name, x)]
    values = open_keys[x]
    axis = SweptAxis(values, narrow=len(facets) > 1)
    # Nothing lies between two texts, so no line joins them.
    joined: dict[str, Any] = {"linestyle": "none"} if isinstance(values[0], str | bool) else {}
    height = (1.9 if len(facets) == 1 else 1.6) + axis.depth
    titles = [
        ", ".join(
            f"{key_name(chosen.results, name)}: {tick(value)}" for name, value in each.items()
        )
        for each in facets
    ]
    with sheet(
        _question(measure), ax, titles, height=height, least_height=0.9 + axis.depth
    ) as plot:
        intervals = Intervals(plot, chosen.results, measure)
        for axes, facet in zip(plot.axes, facets, strict=True):
            here = Selection(chosen.results, chosen.looks, facet).rows(table)
            for name, look in chosen.looks.items():
                own = here[here["mechanism"] == name].set_index(x).reindex(values)
                if own["mean"].isna().any():
                    plot.notes.append("A point without a mark was not measured.")
                kind = least_certain(own["kind"])
                marks = look.marks(kind == "exact", **joined)
                if name in varying:
                    means = own["mean"].to_numpy(float)
                    axis.draw(axes, means, intervals.arms(means, own["ci"]), marks)
                else:
                    marks = look.marks(kind == "exact", marker="none")
                    _level(axes, own.iloc[0], intervals, marks)
                    plot.notes.append(
                        f"The level line is {named(name)}, which this setting leaves alone."
                    )
                    own = own.iloc[[0] * len(values)]  # Recorded at every value, as it is drawn.
                _record(plot, measure, facet | {x: values}, name, own)
                plot.keys.append(legend_key(with_kind(name, kind), **marks))
            if here["mean"].isna().all():
                write_across(axes, "not measured")
            if column.reference is not None:
                axes.axhline(column.reference, color=GREY, linewidth=0.5, zorder=1)
            axis.set_ticks(axes)
            grid_lines(axes)
        plot.xlabel = key_name(chosen.results, x)
        if axis.log:
            plot.xlabel += " (log scale)"
        plot.ylabel = _label(measure)
        plot.lead_notes(
            chosen.interval_note("Bars" if len(varying) == len(chosen.looks) else "Bars and bands"),
            "" if misreporters(chosen.results) else "All carriers are truthful.",
            *chosen.notes(),
            *chosen.state_notes(measure),
        )
    return plot.figure


def _record(plot: Plot, measure: str, point: dict[str, Any], name: str, own: pd.DataFrame) -> None:
    numbers = {measure: own["mean"], f"{measure}_ci": own["ci"]}
    if _MEASURES[measure].rests_on_regret:
        numbers["regret_kind"] = own["kind"].where(own["mean"].notna())
    plot.record(**point, mechanism=name, **numbers)


def _level(axes: Axes, row: pd.Series, intervals: Intervals, marks: dict[str, Any]) -> None:
    """One mean and its interval, across the whole panel."""
    if pd.notna(row["mean"]):
        axes.axhline(row["mean"], zorder=1.8, **marks)
    if pd.notna(row["ci"]):
        low, high = intervals.ends(row["mean"], row["ci"])
        axes.axhspan(float(low), float(high), color=marks["color"], alpha=0.16, linewidth=0)


class _Scale(NamedTuple):
    """How the heat maps of one figure show a mean: as a colour, and as a number."""

    colours: str
    limits: Normalize
    decimals: int
    signed: bool


def _scale(means: pd.Series, measure: str) -> _Scale:
    finite = means.to_numpy()[np.isfinite(means)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    if measure == "gain":  # Two hues, which meet at 0.
        reach = max(-low, high) or 1
        colours, limits = "PuOr_r", Normalize(-reach, reach)
    else:
        reference = _MEASURES[measure].reference
        if reference is not None:
            low = min(low, reference)
        colours, limits = "YlGnBu", Normalize(low, high if high > low else low + 1)
    # Three significant digits of the largest mean. Ratios near 1 differ only in the fourth.
    magnitude = math.floor(math.log10(max(abs(low), abs(high)) or 1))
    decimals = 3 if measure == "cost_ratio" else max(2 - magnitude, 0)
    return _Scale(colours, limits, decimals, signed=measure == "gain")


def _heat_maps(chosen: Selection, measure: str, ax: Target) -> Figure:
    table, open_keys = _table(chosen, measure), chosen.open_keys
    across, up = sorted(open_keys, key=lambda each: -len(open_keys[each]))
    columns, rows = open_keys[across], open_keys[up]
    cells = pd.MultiIndex.from_product([rows, columns], names=[up, across])
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    scale = _scale(table["mean"], measure)
    kinds = {name: least_certain(own["kind"]) for name, own in table.groupby("mechanism")}
    numbered = len(columns) <= _WIDE_CELLS
    height = 0.45 + (_CELL_HEIGHT * len(rows) if numbered else 1.5)
    with sheet(
        _question(measure),
        ax,
        [with_kind(name, kinds[name]) for name in chosen.looks],
        height=height,
        least_height=0.9 * height if numbered else 1,
        stacked=True,
        wide=numbered and len(columns) > _NARROW_CELLS,
    ) as plot:
        intervals = Intervals(plot, chosen.results, measure)
        for axes, name in zip(plot.axes, chosen.looks, strict=True):
            own = table[table["mechanism"] == name].set_index([up, across]).reindex(cells)
            _record(
                plot, measure, {key: cells.get_level_values(key) for key in (up, across)}, name, own
            )
            means = own["mean"].to_numpy(float).reshape(len(rows), len(columns))
            mesh = axes.pcolormesh(
                *edges, means, cmap=scale.colours, norm=scale.limits, ec="white", lw=0.5
            )
            for y, x in np.argwhere(np.isnan(means)):
                axes.plot(x, y, marker="x", color=GREY, markersize=3)
                plot.keys.append(legend_key("not measured", marker="x", color=GREY))
            if numbered:
                points = 6.5 * min(plot.text_scale, 1.15)  # Larger text would leave its cell.
                for (y, x), (_, cell) in zip(np.ndindex(means.shape), own.iterrows(), strict=True):
                    if pd.notna(cell["mean"]):
                        text = _cell_text(cell, scale, intervals)
                        look = _cell_look(cell, scale, mesh.to_rgba(cell["mean"]))
                        axes.text(x, y, text, fontsize=points, **look).set_in_layout(False)
            for axis, values in ((axes.xaxis, columns), (axes.yaxis, rows)):
                step = 1 if numbered else math.ceil(len(values) / _MOST_TICKS)
                ticks = range(0, len(values), step)
                axis.set_ticks(ticks, [literal(tick(values[at]), 10) for at in ticks])
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
        plot.colour_bar(mesh, _label(measure))
        plot.xlabel, plot.ylabel = key_name(chosen.results, across), key_name(chosen.results, up)
        plot.lead_notes(chosen.interval_note("±") if numbered else "Means across replications.")
        if numbered and scale.signed and table["ci"].notna().any():
            plot.notes.append("Bold: the interval excludes 0.")
        plot.notes += [*chosen.notes(), *chosen.state_notes(measure)]
    return plot.figure


def _cell_text(cell: pd.Series, scale: _Scale, intervals: Intervals) -> str:
    """A cell's mean above its interval, which also carry the figure in grey."""

    def numeral(value: float, sign: str = "") -> str:
        if abs(value) < 10.0**-scale.decimals:  # It must not read as 0.
            return number(value, 1, sign)
        return true_minus(f"{value:{sign},.{scale.decimals}f}")

    mean, half = cell["mean"], cell["ci"]
    text = {"lower_bound": "≥", "inexact": "≈"}.get(cell["kind"], "")
    text += numeral(mean, "+" if scale.signed else "")
    if pd.isna(half):
        return text
    low, high = intervals.ends(mean, half)
    if low > mean - half:
        return f"{text}\n0\N{EN DASH}{numeral(float(high))}"
    return f"{text}\n±{numeral(half)}"


def _cell_look(cell: pd.Series, scale: _Scale, background: Any) -> dict[str, Any]:
    """Text that shows on its cell's colour, and is bold for a gain that is clearly not 0."""
    on_light = np.dot(background[:3], _LUMINANCE) > 0.5
    look = {"color": INK if on_light else "white", "ha": "center", "va": "center"}
    emphasis = bold() if scale.signed and clear_signs(cell["mean"], cell["ci"]) else {}
    return {**look, **emphasis, "linespacing": 1.15}
