"""A measure across a sweep, as lines, facets or heat maps."""

from __future__ import annotations

import itertools
import math
from typing import Any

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
from crowdbid.plots.figures.swept_keys import Axis, key_name, tick
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    Selection,
    choose,
    depends,
    estimate,
    qualified,
    select,
    verdicts,
    weakest,
)
from crowdbid.plots.sheet import Sheet, Target, remark, rule, sheet
from crowdbid.plots.style import GREY, INK, axis_label, bold, key, literal, named, number, styled

_MEASURES = {
    each.name: each
    for each in (*CARRIERS.values(), COST_RATIO, *ROUNDS.values())
    if each.label and each.mean
}
_MOST_FACETS = 8
_NARROW_CELLS, _WIDE_CELLS = 5, 14
"""How many cells with numbers fit across a column, and across a page."""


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
            `system_cost`, `compensation`, `spend`, `profit` and `outsourced`.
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
    free = chosen.free
    if not free:
        raise InputError("Nothing varies here. This figure needs a sweep that `point` leaves open.")
    if x is None and len(free) == 2 and min(map(len, free.values())) >= 3:
        return _heat_maps(chosen, measure, ax)
    x = max(free, key=lambda each: len(free[each])) if x is None else choose("open key", x, free)
    others = sorted(free.keys() - {x}, key=lambda each: (len(free[each]), each))
    while math.prod(len(free[each]) for each in others) > _MOST_FACETS:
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
        rows = chosen.rows(results.carriers, *by, "replication", "round", "strategy", "gain")
        rows = rows[
            rows["strategy"].isin(misreporters(results)) & (rows["round"] >= results.warm_up)
        ]
        table = table[[*by, "kind"]].merge(estimate(rows, "gain", by), how="left", on=by)
    if table["mean"].isna().all():
        raise NothingToDraw(f"No {measure} was measured here. Choose another measure.")
    return table


def _facets(chosen: Selection, measure: str, x: str, others: list[str], ax: Target) -> Figure:
    table, free, spec = _table(chosen, measure), chosen.free, _MEASURES[measure]
    combinations = itertools.product(*(free[each] for each in others))
    facets = [dict(zip(others, values, strict=True)) for values in combinations]
    varying = [name for name in chosen.looks if depends(chosen.results, name, x)]
    values, count = free[x], len(varying)
    axis = Axis(values, narrow=len(facets) > 1)
    joined: dict[str, Any] = {"linestyle": "none"} if isinstance(values[0], str | bool) else {}
    height = (1.9 if len(facets) == 1 else 1.6) + axis.depth
    titles = [
        ", ".join(
            f"{key_name(chosen.results, name)}: {tick(value)}" for name, value in each.items()
        )
        for each in facets
    ]
    with sheet(_question(measure), ax, titles, height=height, least=0.9 + axis.depth) as made:
        for axes, facet in zip(made.axes, facets, strict=True):
            here = Selection(chosen.results, chosen.looks, facet).rows(table)
            for name, look in chosen.looks.items():
                own = here[here["mechanism"] == name].set_index(x).reindex(values)
                if own["mean"].isna().any():
                    made.notes.append("A point without a mark was not measured.")
                kind = weakest(own["kind"])
                marks = look.marks(kind == "exact", **joined)
                if name in varying:
                    axis.draw(axes, own["mean"], own["ci"], marks)
                else:
                    marks = look.marks(kind == "exact", marker="none")
                    _level(axes, own["mean"].iloc[0], own["ci"].iloc[0], marks)
                    made.notes.append(
                        f"The level line is {named(name)}, which this setting leaves alone."
                    )
                    own = own.iloc[[0] * len(values)]
                _record(made, measure, facet | {x: values}, name, own)
                made.keys.append(key(qualified(name, kind), **marks))
            if here["mean"].isna().all():
                remark(axes, "not measured")
            if spec.reference is not None:
                axes.axhline(spec.reference, color=GREY, linewidth=0.5, zorder=1)
            axis.mark(axes)
            rule(axes)
        made.xlabel = key_name(chosen.results, x) + " (log scale)" * axis.log
        made.ylabel = _label(measure)
        made.notes[:0] = [
            chosen.interval_note("Bars" if count == len(chosen.looks) else "Bars and bands"),
            "All carriers are truthful." * (not misreporters(chosen.results)),
            *chosen.notes(),
        ]
    return made.figure


def _record(made: Sheet, measure: str, point: dict[str, Any], name: str, own: pd.DataFrame) -> None:
    numbers = {measure: own["mean"], f"{measure}_ci": own["ci"]}
    if _MEASURES[measure].rests_on_regret:
        numbers["regret_kind"] = own["kind"].where(own["mean"].notna())
    made.record(**point, mechanism=name, **numbers)


def _level(axes: Axes, mean: float, half: float, marks: dict[str, Any]) -> None:
    """One figure and its interval, across the whole panel."""
    if pd.notna(mean):
        axes.axhline(mean, zorder=1.8, **marks)
    if pd.notna(half):
        axes.axhspan(mean - half, mean + half, color=marks["color"], alpha=0.16, linewidth=0)


def _heat_maps(chosen: Selection, measure: str, ax: Target) -> Figure:
    table, spec = _table(chosen, measure), _MEASURES[measure]
    (across, columns), (up, rows) = sorted(chosen.free.items(), key=lambda each: -len(each[1]))
    finite = table["mean"].to_numpy()[np.isfinite(table["mean"])]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    if measure == "gain":
        reach = max(-low, high) or 1
        colours, scale = "PuOr_r", Normalize(-reach, reach)
    else:
        low = low if spec.reference is None else min(low, spec.reference)
        colours, scale = "YlGnBu", Normalize(low, high if high > low else low + 1)
    kinds = {name: weakest(own["kind"]) for name, own in table.groupby("mechanism")}
    titles = [qualified(name, kinds[name]) for name in chosen.looks]
    numbered = len(columns) <= _WIDE_CELLS
    wide = numbered and len(columns) > _NARROW_CELLS
    magnitude = math.floor(math.log10(max(abs(low), abs(high)) or 1))
    decimals = 3 if measure == "cost_ratio" else max(2 - magnitude, 0)
    height = 0.45 + (0.26 * len(rows) if numbered else 1.5)
    shape: dict[str, Any] = {"least": 0.9 * height if numbered else 1, "wide": wide}
    with sheet(_question(measure), ax, titles, height=height, stacked=True, **shape) as made:
        for axes, name in zip(made.axes, chosen.looks, strict=True):
            own = table[table["mechanism"] == name].set_index([up, across])
            own = own.reindex(pd.MultiIndex.from_product([rows, columns]))
            cells = {each: own.index.get_level_values(at) for at, each in enumerate((up, across))}
            _record(made, measure, cells, name, own)
            means = own["mean"].to_numpy(float).reshape(len(rows), -1)
            edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
            mesh = axes.pcolormesh(*edges, means, cmap=colours, norm=scale, ec="white", lw=0.5)
            for y, x in np.argwhere(np.isnan(means)):
                axes.plot(x, y, marker="x", color=GREY, markersize=3)
                made.keys.append(key("not measured", marker="x", color=GREY))
            if numbered:
                _numbers(
                    axes, own, mesh, len(columns), measure, decimals, 6.5 * min(made.scale, 1.15)
                )
            for axis, values in ((axes.xaxis, columns), (axes.yaxis, rows)):
                step = 1 if numbered else math.ceil(len(values) / 8)
                ticks = range(0, len(values), step)
                axis.set_ticks(ticks, [literal(tick(values[at]), 10) for at in ticks])
            axes.spines[:].set_visible(False)
            axes.tick_params(length=0)
        made.colour_bar(mesh, _label(measure))
        made.xlabel, made.ylabel = (key_name(chosen.results, each) for each in (across, up))
        made.notes.append(chosen.interval_note("±") if numbered else "Means across replications.")
        if numbered and measure == "gain" and table["ci"].notna().any():
            made.notes.append("Bold: the interval excludes 0.")
        made.notes += chosen.notes()
    return made.figure


def _numbers(
    axes: Axes, own: pd.DataFrame, mesh: Any, columns: int, measure: str, decimals: int, size: float
) -> None:
    """Each cell's mean and interval, which also carry the figure in grey."""
    sign, unit = "+" * (measure == "gain"), 10.0**-decimals
    for at, (mean, half, kind) in enumerate(own[["mean", "ci", "kind"]].itertuples(index=False)):
        if pd.isna(mean):
            continue
        text = {"lower_bound": "≥", "inexact": "≈"}.get(kind, "")
        fixed = f"{mean:{sign},.{decimals}f}".replace("-", "\N{MINUS SIGN}")
        text += fixed if abs(mean) >= unit else number(mean, 1, sign)
        if pd.notna(half):
            text += f"\n±{half:,.{decimals}f}" if half >= unit else f"\n±{number(half, 1)}"
        light = np.dot(mesh.to_rgba(mean)[:3], (0.3, 0.59, 0.11)) > 0.5
        axes.text(
            at % columns,
            at // columns,
            text,
            ha="center",
            va="center",
            fontsize=size,
            color=INK if light else "white",
            linespacing=1.15,
            **(bold() if sign and verdicts(mean, half) else {}),
        ).set_in_layout(False)
