"""Regret and gain against the bounds of Proposition 5."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.experiments import Results
from crowdbid.plots.choices import Style
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    Selection,
    once,
    qualified,
    select,
    weakest,
)
from crowdbid.plots.sheet import Caveat, Sheet, Target, remark, rule, sheet
from crowdbid.plots.style import (
    ALARM,
    FAINT,
    GREY,
    INK,
    Look,
    bold,
    key,
    literal,
    named,
    styled,
    worded,
)
from crowdbid.plots.thinning import MOST, thin

_KINDS = {
    "exact": ("exact", "o"),
    "lower_bound": ("lower bound", "^"),
    "inexact": ("inexact solve", "s"),
}
_LIMIT: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 0.8}
_OVER: dict[str, Any] = {"color": ALARM, "marker": "x", "markersize": 4.5, "markeredgewidth": 1.1}
_CASES = ("1: loses\neither way", "2: loses\nby lying", "3: wins\nby lying", "4: wins\neither way")
_CASE_EDGES = (0, 1, 2, 3, 5)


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
            show together.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_regret_bound(results, mechanism="greedy").savefig("a.pdf")  # doctest: +SKIP
    """
    chosen = select(results, mechanism, point)
    rows = _measured(chosen, "regret", "bound", "regret_kind")
    return draw_regret_bound(rows, chosen.looks, _pooled(chosen), ax)


def draw_regret_bound(
    rows: pd.DataFrame, looks: Mapping[str, Look], notes: list[str], ax: Target = None
) -> Figure:
    """`plot_regret_bound` of these rows of the carriers' table."""
    height = {1: 2.3, 3: 1.35}.get(len(looks), 1.65)
    question = "Does regret stay within its bound?"
    with sheet(question, ax, list(looks), height=height, square=True) as made:
        top = 1.05 * rows[["regret", "bound"]].to_numpy().max(initial=0) or 1
        bottom = rows["regret"].to_numpy().min(initial=0) - 0.04 * top
        # In many pieces, so that it stays true if one axis is made logarithmic.
        line = np.r_[0, np.geomspace(top / 1e9, top, 200)]
        made.keys.append(key("regret = bound", **_LIMIT))
        for axes, (name, look) in zip(made.axes, looks.items(), strict=True):
            own = rows[rows["mechanism"] == name]
            axes.set(xlim=(-0.04 * top, top), ylim=(bottom, top))
            axes.fill_between(line, line, top, color="#f3f3f3", linewidth=0, zorder=0)
            axes.plot(line, line, **_LIMIT, zorder=1)
            x, y, over = own["bound"].to_numpy(), own["regret"].to_numpy(), 0
            for kind, (label, marker) in _KINDS.items():
                if (these := (own["regret_kind"] == kind).to_numpy(bool)).any():
                    bound, regret = x[these], y[these]
                    dots = len(own), look.colour, marker
                    at, count = _dots(made, axes, bound, regret, *dots, regret > bound)
                    over += _violations(
                        made, axes, bound[at], regret[at], regret[at] > bound[at], count
                    )
                    numbers = {"bound": bound[at], "regret": regret[at], "count": count}
                    made.record(mechanism=name, regret_kind=kind, **numbers)
                    face = GREY if kind == "exact" else "none"
                    made.keys.append(key(label, marker=marker, color=GREY, markerfacecolor=face))
            if len(own):
                # The count keeps to the side of the line that has no marks, or no violations.
                spot, side = ((0.98, 0.33), "right") if over else ((0.08, 0.95), "left")
                _tally(axes, f"{over:,} of {len(own):,}\nabove", over, *spot, ha=side, va="top")
            else:
                remark(axes, "not measured", 0.85)
        made.xlabel, made.ylabel = "Bound of Proposition 5 (money)", "Ex post regret (money)"
        made.notes[:0] = ["A mark is a carrier in a round.", *notes]
    return made.figure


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
            show together.
        ax: Your own axes to draw on, one for each panel.
        style: Labels, colours, fonts and size.
    """
    chosen = select(results, mechanism, point)
    rows = _measured(chosen, "gain", "gain_bound", "case")
    question = "Does the gain from lying stay within its limit?"
    with sheet(question, ax, list(chosen.looks), height=1.45, least=1, stacked=True) as made:
        made.keys.append(key("limit of Table A2", **_LIMIT))
        for axes, (name, look) in zip(made.axes, chosen.looks.items(), strict=True):
            _cases(made, axes, rows[rows["mechanism"] == name], name, look)
        made.ylabel = "Gain over the truth (money)"
        made.notes[:0] = [
            "A mark is a carrier in a round, and each case has its count on top. Case 4 is sorted "
            "by its limit.",
            *_pooled(chosen),
        ]
    return made.figure


def _cases(made: Sheet, axes: Axes, own: pd.DataFrame, name: str, look: Look) -> None:
    edges = np.array(_CASE_EDGES)
    middles, over = (edges[1:] + edges[:-1]) / 2, 0
    for case, middle in enumerate(middles, start=1):
        left, right = edges[case - 1] + 0.1, edges[case] - 0.1
        these = own.loc[own["case"] == case, ["gain_bound", "gain"]].to_numpy()
        # Shuffling first keeps equal limits from lining up by replication and round.
        these = these[np.random.default_rng(0).permutation(len(these))]
        limit, gain = these[np.argsort(these[:, 0], kind="stable")].T
        x = left + (np.arange(len(gain)) + 0.5) / max(len(gain), 1) * (right - left)
        if case < 4:
            axes.plot([left, right], [0, 0], **_LIMIT, zorder=3)
        elif len(gain):
            shown, _ = thin(x, limit)
            line = np.r_[left, x[shown], right], np.r_[limit[0], limit[shown], limit[-1]]
            axes.plot(*line, drawstyle="steps-mid", **_LIMIT, zorder=3)
        at, count = _dots(made, axes, x, gain, len(own), look.colour, "o", gain > limit)
        made.record(mechanism=name, case=case, gain_bound=limit[at], gain=gain[at], count=count)
        over += _violations(made, axes, x[at], gain[at], gain[at] > limit[at], count)
        if len(own):
            place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "va": "top"}
            axes.text(middle, 0.99, f"{len(gain):,}", ha="center", fontsize="small", **place)
    for edge in edges[1:-1]:
        axes.axvline(edge, color=FAINT, linewidth=0.8, zorder=0)
    axes.set_xticks(middles, [_case_name(each) for each in _CASES])
    axes.tick_params(axis="x", length=0)
    if made.scale > 1:  # In larger text the four names would touch.
        axes.tick_params(axis="x", labelsize=7.2)
    axes.set_xlim(edges[0], edges[-1])
    axes.margins(y=0.15)
    if len(own):
        _tally(axes, f"{over:,} above the limit", over, 1, 1.035, ha="right", va="baseline")
    else:
        remark(axes, "not measured", 0.7)


def _case_name(lines: str) -> str:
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
    with sheet("How close does regret come to its bound?", ax) as made:
        (axes,) = made.axes
        finite = rows["ratio"].to_numpy()[np.isfinite(rows["ratio"])]
        left, right = finite.min(initial=0), 1.04 * finite.max(initial=1)
        for at, (name, look) in enumerate(chosen.looks.items()):
            own = rows[rows["mechanism"] == name]
            if own.empty:
                made.notes.append(f"No ratio for {named(name)}.")
                continue
            ratios, kind = np.sort(own["ratio"].to_numpy()), weakest(own["regret_kind"])
            steps = np.unique(ratios[np.isfinite(ratios)])
            end = min(ratios[-1], right)
            spots = np.arange((at + 0.5) / len(chosen.looks), 5) * right / 5
            spots = np.append(spots[spots < end - 0.04 * right], end)
            x = np.union1d(steps[:: len(steps) // MOST + 1], [left, *spots])
            y = 1 - np.searchsorted(ratios, x, side="right") / len(ratios)
            exact = kind == "exact"
            axes.plot(x, y, drawstyle="steps-post", **look.marks(exact, marker="none"))
            axes.plot(
                spots, y[np.searchsorted(x, spots)], zorder=4, **look.marks(exact, linestyle="")
            )
            made.keys.append(key(qualified(name, kind), **look.marks(exact)))
            made.record(mechanism=name, regret_kind=kind, ratio=x, share_above=y)
            if np.isinf(ratios[-1]):
                note = f"Under {named(name)}, some regret is positive while its bound is 0."
                made.notes.append(Caveat(note))
        if rows.empty:
            remark(axes, "no carrier has a positive bound")
        axes.axvline(1, **_LIMIT)
        axes.set(xlim=(left - 0.03, right), ylim=(-0.04, 1.02))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        rule(axes)
        made.xlabel, made.ylabel = "Regret / bound", "Carriers above this ratio"
        start = f" from round {results.warm_up} on" if results.warm_up else ""
        made.notes[:0] = [
            f"Carriers with a positive bound, in all replications{start}. "
            "A curve ends at its largest ratio.",
            *chosen.notes(),
        ]
    return made.figure


def _measured(chosen: Selection, *columns: str) -> pd.DataFrame:
    summary, regret = chosen.rows(chosen.results.summary()), columns[0] == "regret"
    # Violations are counted wherever anything was measured, which spares reading the carriers.
    if summary["bound_violations"].notna().any():
        results = chosen.results
        rows = once(results, chosen.rows(results.carriers, *results.keys, *columns))
        rows = rows.dropna(subset=columns[0])
        if len(rows):
            return rows
    method = '"auto"' if regret else '"auto" or "gain"'
    raise NothingToDraw(f"No {columns[0]} was measured. Run with regret.method = {method}.")


def _pooled(chosen: Selection) -> list[str]:
    pooled = (
        [f"All values of {' and '.join(map(named, chosen.free))} together."] if chosen.free else []
    )
    return pooled + chosen.notes()


def _dots(
    made: Sheet, axes: Axes, x: Floats, y: Floats, total: int, colour: str, marker: str, over: Mask
) -> tuple[Ints, Ints]:
    """Draw some of a panel's `total` points, and say which, and for how many each stands.

    Points `over` their bound are thinned only among themselves. Only circles, which stand for
    exact figures, are filled.
    """
    counts = np.zeros(len(x), dtype=np.int64)
    for part in map(np.flatnonzero, (over, ~over)):
        kept, count = thin(x[part], y[part])
        counts[part[kept]] = count
    shown, many, filled = np.flatnonzero(counts), total > MOST, marker == "o"
    if len(shown) < len(x):
        made.notes.append("Marks that would cover each other are drawn once.")
    axes.plot(
        x[shown],
        y[shown],
        linestyle="none",
        marker=marker,
        markersize=(2.4 if filled else 3.2) * (0.75 if many else 1.4 if total < 50 else 1),
        markerfacecolor=colour if filled else "none",
        markeredgecolor=colour,
        markeredgewidth=0.3 if filled else 0.5,
        alpha=0.7 if total >= 50 else 1,
        rasterized=many,
    )
    return shown, counts[shown]


def _violations(made: Sheet, axes: Axes, x: Floats, y: Floats, over: Mask, counts: Ints) -> int:
    """Cross out the marks above their bound, and count the points that they stand for."""
    if over.any():
        axes.plot(x[over], y[over], linestyle="none", zorder=5, **_OVER)
        made.keys.append(key("violation", **_OVER))
    return int(counts[over].sum())


def _tally(axes: Axes, text: str, over: int, x: float, y: float, **align: Any) -> None:
    look: dict[str, Any] = {"color": ALARM, **bold()} if over else {"color": GREY}
    axes.text(x, y, text, transform=axes.transAxes, fontsize="small", **look | align)
