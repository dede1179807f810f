"""Regret and gain against the bounds of Proposition 5."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crowdbid.arrays import Floats
from crowdbid.experiments import Results
from crowdbid.plots.choices import Style
from crowdbid.plots.figures.cloud import draw_cloud
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    Selection,
    depends,
    least_certain,
    select,
    with_kind,
    without_copies,
)
from crowdbid.plots.sheet import Caveat, Plot, Target, as_percent, grid_lines, sheet, write_across
from crowdbid.plots.style import (
    ALARM,
    FAINT,
    GREY,
    INK,
    Look,
    bold,
    legend_key,
    literal,
    named,
    styled,
    worded,
)
from crowdbid.plots.thinning import MOST_MARKS, thin

_KINDS = {
    "exact": ("regret, computed exactly", "o"),
    "lower_bound": ("lower bound on regret, from a search", "^"),
    "inexact": ("regret from an inexact solve", "s"),
}
"""Each kind of regret's words in the legend, and its marker."""

_LIMIT: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 0.8}
_FORBIDDEN = "#f3f3f3"
"""The shade of the region above the bound."""

_PANEL_HEIGHTS, _PAIRED_PANEL_HEIGHT = {1: 2.3, 3: 1.35}, 1.65
"""In inches, for about square panels: alone, three abreast, and otherwise two abreast."""

_CASES = ("1: loses\neither way", "2: loses\nby lying", "3: wins\nby lying", "4: wins\neither way")
_CASE_EDGES = np.array([0, 1, 2, 3, 5])
"""Each case has a strip of the x axis. That of case 4, whose limit varies, is twice as wide."""

_CASE_PADDING = 0.1
_MARKERS_PER_CURVE = 5


@styled
def plot_regret_bound(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Does any carrier's regret pass its bound? One panel for each mechanism.

    A mark is one carrier in one round, the warm-up included. The bound is Proposition 5's.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. All values of a key left out
            show together, and a panel's title counts them.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_regret_bound(results, mechanism="greedy").savefig("a.pdf")  # doctest: +SKIP
    """
    chosen = select(results, mechanism, point)
    rows = _measured(chosen, "regret", "bound", "regret_kind")
    notes = [_pooling_note(chosen), *chosen.notes(), *chosen.state_notes("regret")]
    return draw_regret_bound(rows, chosen.looks, notes, ax, _titles(chosen))


def draw_regret_bound(
    rows: pd.DataFrame,
    looks: Mapping[str, Look],
    notes: list[str],
    ax: Target = None,
    titles: list[str] | None = None,
) -> Figure:
    """`plot_regret_bound` of these rows of the carriers' table."""
    question = "Does regret stay within its bound?"
    height = _PANEL_HEIGHTS.get(len(looks), _PAIRED_PANEL_HEIGHT)
    # Both axes end alike, so the bound is the diagonal.
    largest = rows[["regret", "bound"]].to_numpy().max(initial=0)
    top = 1.05 * largest if largest > 0 else 1
    margin = 0.04 * top
    bottom = rows["regret"].to_numpy().min(initial=0) - margin
    # In many pieces, so that it stays true if one axis is made logarithmic.
    diagonal = np.append(0, np.geomspace(top / 1e9, top, 200))
    with sheet(question, ax, titles or list(looks), height=height, square=True) as plot:
        plot.keys.append(legend_key("regret = bound", **_LIMIT))
        for axes, (name, look) in zip(plot.axes, looks.items(), strict=True):
            axes.set(xlim=(-margin, top), ylim=(bottom, top))
            axes.fill_between(diagonal, diagonal, top, color=_FORBIDDEN, linewidth=0, zorder=0)
            axes.plot(diagonal, diagonal, **_LIMIT, zorder=1)
            _regret_panel(plot, axes, rows[rows["mechanism"] == name], name, look)
        plot.xlabel, plot.ylabel = "Bound of Proposition 5 (money)", "Ex post regret (money)"
        plot.lead_notes("A mark is a carrier in a round.", *notes)
    return plot.figure


def _regret_panel(plot: Plot, axes: Axes, rows: pd.DataFrame, name: str, look: Look) -> None:
    if rows.empty:
        write_across(axes, "not measured", 0.85)
        return
    for kind, (label, marker) in _KINDS.items():
        own = rows[rows["regret_kind"] == kind]
        if own.empty:
            continue
        bound, regret = own["bound"].to_numpy(), own["regret"].to_numpy()
        shown, count = draw_cloud(
            plot, axes, bound, regret, regret > bound, Look(look.colour, marker), len(rows)
        )
        plot.record(
            mechanism=name, regret_kind=kind, bound=bound[shown], regret=regret[shown], count=count
        )
        face = GREY if kind == "exact" else "none"
        plot.keys.append(legend_key(label, marker=marker, color=GREY, markerfacecolor=face))
    violations = int((rows["regret"] > rows["bound"]).sum())
    text = f"Above the bound:\n{violations:,} of {len(rows):,}"
    # The count stands above the diagonal, unless it would cover violations there.
    if violations:
        _tally(axes, text, violations, 0.98, 0.33, ha="right", va="top")
    else:
        _tally(axes, text, violations, 0.045, 0.985, ha="left", va="top")


@styled
def plot_cases(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """Does the gain stay within its limit in the four cases of Table A2? A panel a mechanism.

    A mark is one carrier in one round, the warm-up included.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. All values of a key left out
            show together, and a panel's title counts them.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point)
    rows = _measured(chosen, "gain", "gain_bound", "case")
    question = "Does the gain from lying stay within its limit?"
    titles = _titles(chosen)
    with sheet(question, ax, titles, height=1.45, least_height=1, stacked=True) as plot:
        plot.keys.append(legend_key("limit of Table A2", **_LIMIT))
        for axes, (name, look) in zip(plot.axes, chosen.looks.items(), strict=True):
            _cases_panel(plot, axes, rows[rows["mechanism"] == name], name, look)
        plot.ylabel = "Gain over the truth (money)"
        plot.lead_notes(
            "A mark is a carrier in a round, and each case has its count on top. Case 4 is sorted "
            "by its limit.",
            _pooling_note(chosen),
            *chosen.notes(),
            *chosen.state_notes("gain"),
        )
    return plot.figure


def _cases_panel(plot: Plot, axes: Axes, rows: pd.DataFrame, name: str, look: Look) -> None:
    middles = (_CASE_EDGES[1:] + _CASE_EDGES[:-1]) / 2
    for case, middle in enumerate(middles, start=1):
        left, right = _CASE_EDGES[case - 1] + _CASE_PADDING, _CASE_EDGES[case] - _CASE_PADDING
        own = rows[rows["case"] == case]
        # Shuffling first keeps equal limits from lining up by replication and round.
        own = own.iloc[np.random.default_rng(0).permutation(len(own))]
        own = own.sort_values("gain_bound", kind="stable")
        limit, gain = own["gain_bound"].to_numpy(), own["gain"].to_numpy()
        # The carriers stand evenly across the case's strip.
        x = left + (np.arange(len(own)) + 0.5) / max(len(own), 1) * (right - left)
        if case < 4:  # The limit is 0, unless the carrier wins either way.
            axes.plot([left, right], [0, 0], **_LIMIT, zorder=3)
        elif len(own):
            steps, _ = thin(x, limit)
            across, up = [left, *x[steps], right], [limit[0], *limit[steps], limit[-1]]
            axes.plot(across, up, drawstyle="steps-mid", **_LIMIT, zorder=3)
        dots = Look(look.colour, "o")
        shown, count = draw_cloud(plot, axes, x, gain, gain > limit, dots, len(rows))
        plot.record(
            mechanism=name, case=case, gain_bound=limit[shown], gain=gain[shown], count=count
        )
        if len(rows):
            on_top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "va": "top"}
            axes.text(middle, 0.99, f"{len(own):,}", ha="center", fontsize="small", **on_top)
    for edge in _CASE_EDGES[1:-1]:
        axes.axvline(edge, color=FAINT, linewidth=0.8, zorder=0)
    axes.set_xticks(middles, [_case_name(each) for each in _CASES])
    axes.tick_params(axis="x", length=0)
    if plot.text_scale > 1:  # In larger text the four names would touch.
        axes.tick_params(axis="x", labelsize=7.2)
    axes.set_xlim(_CASE_EDGES[0], _CASE_EDGES[-1])
    axes.margins(y=0.15)
    if rows.empty:
        write_across(axes, "not measured", 0.7)
        return
    violations = int((rows["gain"] > rows["gain_bound"]).sum())
    _tally(axes, f"{violations:,} above the limit", violations, 1, 1.035, ha="right", va="baseline")


def _case_name(lines: str) -> str:
    """A case's name in our two lines, or else the user's label for it."""
    phrase = lines.replace("\n", " ")
    return lines if worded(phrase) == phrase else literal(worded(phrase), 10)


@styled
def plot_tightness(
    results: Results,
    *,
    mechanism: Names = None,
    point: Point = None,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """How tight is the bound? One panel: the share of carriers above each regret / bound.

    Carriers whose regret and bound are both 0 have no ratio, and are left out.

    Args:
        results: A stored run, from `run` or `load`.
        mechanism: One name or several; by default all.
        point: Values of swept keys, as in `{"scenario.orders": 60}`. A key left out takes its
            middle value.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point).at_middle()
    rows = _measured(chosen, "regret", "bound", "regret_kind", "round")
    rows = rows.assign(ratio=rows["regret"] / rows["bound"]).dropna(subset="ratio")
    rows = rows[rows["round"] >= results.warm_up]
    with sheet("How close does regret come to its bound?", ax) as plot:
        (axes,) = plot.axes
        finite = rows["ratio"].to_numpy()[np.isfinite(rows["ratio"])]
        left, right = finite.min(initial=0), 1.04 * finite.max(initial=1)
        for at, (name, look) in enumerate(chosen.looks.items()):
            own = rows[rows["mechanism"] == name]
            if own.empty:
                plot.notes.append(f"No ratio for {named(name)}.")
                continue
            # Each curve's markers start elsewhere, so that curves which coincide all show.
            offset = (at + 0.5) / len(chosen.looks)
            marked = np.arange(offset, _MARKERS_PER_CURVE) * right / _MARKERS_PER_CURVE
            _survival_curve(plot, own, name, look, (left, right), marked)
        if rows.empty:
            write_across(axes, "no carrier has a positive bound")
        axes.axvline(1, **_LIMIT)
        axes.set(xlim=(left - 0.03, right), ylim=(-0.04, 1.02))
        axes.yaxis.set_major_formatter(as_percent(None))
        grid_lines(axes)
        plot.xlabel, plot.ylabel = "Regret / bound", "Carriers above this ratio"
        start = f" from round {results.warm_up} on" if results.warm_up else ""
        plot.lead_notes(
            f"Carriers with a positive bound, in all replications{start}. "
            "A curve ends at its largest ratio.",
            *chosen.notes(),
            *chosen.state_notes("regret"),
        )
    return plot.figure


def _survival_curve(
    plot: Plot, rows: pd.DataFrame, name: str, look: Look, span: tuple[float, float], marked: Floats
) -> None:
    """The share of ratios above each x in the `span`, with markers at `marked` and at its end."""
    (axes,), (left, right) = plot.axes, span
    ratios, kind = np.sort(rows["ratio"].to_numpy()), least_certain(rows["regret_kind"])
    end = min(ratios[-1], right)
    clear_of_end = marked < end - 0.04 * right
    marked = np.append(marked[clear_of_end], end)
    steps = np.unique(ratios[np.isfinite(ratios)])
    stride = len(steps) // MOST_MARKS + 1
    x = np.union1d(steps[::stride], [left, *marked])
    share_above = 1 - np.searchsorted(ratios, x, side="right") / len(ratios)
    exact = kind == "exact"
    axes.plot(x, share_above, drawstyle="steps-post", **look.marks(exact, marker="none"))
    at_marked = share_above[np.searchsorted(x, marked)]
    axes.plot(marked, at_marked, zorder=4, **look.marks(exact, linestyle=""))
    plot.keys.append(legend_key(with_kind(name, kind), **look.marks(exact)))
    plot.record(mechanism=name, regret_kind=kind, ratio=x, share_above=share_above)
    if np.isinf(ratios[-1]):
        note = f"Under {named(name)}, some regret is positive while its bound is 0."
        plot.notes.append(Caveat(note))


def _measured(chosen: Selection, measure: str, *columns: str) -> pd.DataFrame:
    """The carriers' rows in which "regret" or "gain" was measured, with these further columns."""
    results = chosen.results
    # Violations are counted wherever anything was measured, which spares reading the carriers.
    if chosen.rows(results.summary())["bound_violations"].notna().any():
        rows = without_copies(results, chosen.measured(measure, *columns))
        if len(rows):
            return rows
    method = '"auto"' if measure == "regret" else '"auto" or "gain"'
    raise NothingToDraw(f"No {measure} was measured. Run with regret.method = {method}.")


def _titles(chosen: Selection) -> list[str]:
    """Each mechanism's name, and how many sweep points its panel pools, if several."""
    titles = []
    for name in chosen.looks:
        points = math.prod(
            len(values)
            for key, values in chosen.open_keys.items()
            if depends(chosen.results, name, key)
        )
        titles.append(f"{name} ({points} sweep points)" if points > 1 else name)
    return titles


def _pooling_note(chosen: Selection) -> str:
    if not chosen.open_keys:
        return ""
    keys = " and ".join(map(named, chosen.open_keys))
    return f"All values of {keys} are pooled, in one colour."


def _tally(axes: Axes, text: str, violations: int, x: float, y: float, **align: Any) -> None:
    """The count of violations, which stands out if there are any."""
    look: dict[str, Any] = {"color": ALARM, **bold()} if violations else {"color": GREY}
    axes.text(x, y, text, transform=axes.transAxes, fontsize="small", **look | align)
