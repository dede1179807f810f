"""The findings in sentences. A direction is claimed only where its interval excludes 0."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from crowdbid.experiments import Results
from crowdbid.experiments.results.display import held_fixed, period
from crowdbid.experiments.results.intervals import interval_ends
from crowdbid.experiments.results.population import misreporters
from crowdbid.experiments.results.summary import floor_of
from crowdbid.plots import ending
from crowdbid.plots.figures.prices import conditions
from crowdbid.plots.selection import clear_signs, describe, least_certain, select, without_copies
from crowdbid.plots.style import named, number


class _Wording(NamedTuple):
    """Words for an interval above 0, below 0 or across 0, and for 0 in every replication."""

    above: str
    below: str
    unclear: str
    zero: str


_GAIN = _Wording("gained", "lost", "made no clear difference", "made no difference")
_COST = _Wording("was higher", "was lower", "was not clearly different", "was the same")


def findings(results: Results) -> list[tuple[str, list[str]]]:
    """Headings, each with its sentences."""
    summary = results.summary()
    summary = without_copies(results, summary[summary["replications"] > 0])
    parts = {
        "Does lying pay a carrier, over a whole run?": _run_gains(results),
        f"Does lying pay a carrier, in a {period(results)}?": _gains(results),
        "What could the best lie gain?": _regrets(results, summary),
        "Does waiting pay a carrier?": _timing(results, summary),
        "How long do orders wait?": _waits(summary),
        "Does the bound of Proposition 5 hold?": _bounds(results, summary),
        "On which prices do learners end?": _prices(results),
        "What does it cost?": _costs(results, summary),
    }
    listed = {heading: list(sentences) for heading, sentences in parts.items()}
    return [(heading, sentences) for heading, sentences in listed.items() if sentences]


def _under(results: Results, mechanism: str) -> str:
    """The opening of a sentence on gain or regret."""
    if mechanism not in results.adapting:
        return f"Under {named(mechanism)}"
    when = " at dawn" if period(results) == "day" else ""
    return f"Under {named(mechanism)}, with the rule's state{when} held fixed"


def _gains(results: Results) -> Iterator[str]:
    for mechanism, clauses in _by_mechanism(results, "gain"):
        yield f"{_under(results, mechanism)}, against telling the truth: {clauses}."


def _run_gains(results: Results) -> Iterator[str]:
    unit = period(results)
    for mechanism, clauses in _by_mechanism(results, "run_gain"):
        yield (
            f"Under {named(mechanism)}, against telling the truth throughout: {clauses}. These "
            f"are means in a {unit}, over the carriers that were rerun."
        )


def _by_mechanism(results: Results, measure: str) -> Iterator[tuple[str, str]]:
    """Each mechanism under which a kind of gain was measured, with a clause for each strategy."""
    table = without_copies(results, results.by_strategy().dropna(subset=measure))
    strategies = misreporters(results)
    for mechanism in results.mechanisms:
        own = table[table["mechanism"] == mechanism]
        clauses = [
            f"{named(name)} {_difference(rows, measure, _GAIN)}"
            for name in strategies
            if len(rows := own[own["strategy"] == name])
        ]
        if clauses:
            yield mechanism, "; ".join(clauses)


def _regrets(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    floor = floor_of("regret", results.flags())
    for name, own in summary.dropna(subset="mean_regret").groupby("mechanism", sort=False):
        under = _under(results, name)
        kind, largest = least_certain(own["regret_kind"]), own["max_regret"].max()
        count = f"{own['regrets_measured'].sum():,} measurements"
        if largest == 0 and not own["mean_regret"].any() and kind != "inexact":
            yield (
                f"{under}, no report beats the truth in {count} (exact)."
                if kind == "exact"
                else f"{under}, a search found no report that beats the truth in "
                f"{count}. A search proves nothing about the reports that it did not try."
            )
            continue
        top = own.loc[own["mean_regret"].idxmax()]
        highest = _mean(top, "mean_regret", floor=floor)
        mean = f"was {highest}"
        if len(own) > 1:
            where = describe({key: top[key] for key in results.keys})
            low = number(own["mean_regret"].min())
            mean = f"ranged from {low} to {highest} (at {where})"
        caveat = {
            "exact": "exact",
            "lower_bound": "lower bounds, found by search",
            "inexact": "inexact, since a solver limit cut in",
        }[kind]
        yield (
            f"{under}, mean regret {mean}, and the largest of {count} was "
            f"{number(largest)} ({caveat})."
        )


def _timing(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    floor = floor_of("timing_regret", results.flags())
    for name, own in summary.dropna(subset="mean_price_regret").groupby("mechanism", sort=False):
        if least_certain(own["regret_kind"]) != "exact":
            yield (
                f"Under {named(name)}, not every regret is exact, so it cannot be split into what "
                "prices and what timing would add."
            )
            continue
        rows = select(results, name, None).measured("timing_regret", "time", start=results.warm_up)
        winners = without_copies(results, rows).dropna(subset="time")
        prices, timing = (
            _over_points(own, f"mean_{part}_regret", floor=floor) for part in ("price", "timing")
        )
        gaining = (winners["timing_regret"] > 0).sum()
        share = f" ({gaining / len(winners):.0%})" if len(winners) else ""
        points = ", over all sweep points," if len(own) > 1 else ""
        yield (
            f"{_under(results, name)}{points or ','} {gaining:,} of {len(winners):,} measured "
            f"winners{share} would gain by waiting past the auction that the truth wins. "
            f"Mean regret from timing was {timing}, and from prices {prices} (exact)."
        )


def _waits(summary: pd.DataFrame) -> Iterator[str]:
    if waits := _under_each(summary, "mean_wait", 3):
        yield f"The mean wait in minutes of an order that was won was {waits}."


def _under_each(summary: pd.DataFrame, column: str, digits: int) -> str:
    """A measure under each mechanism that has it, or ""."""
    groups = summary.dropna(subset=column).groupby("mechanism", sort=False)
    return ", ".join(
        f"{_over_points(own, column, digits)} under {named(name)}" for name, own in groups
    )


def _over_points(rows: pd.DataFrame, column: str, digits: int = 3, floor: float = -math.inf) -> str:
    """A mean with its interval, or its range across a sweep."""
    if len(rows) == 1:
        return _mean(rows.iloc[0], column, digits, floor=floor)
    return _span(rows[column], digits)


def _bounds(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    checked = summary.dropna(subset="bound_violations")
    if checked.empty:
        return
    counts = checked.groupby("mechanism", sort=False)["bound_violations"].sum()
    if counts.any():
        listed = ", ".join(
            f"{count:,} under {named(name)}" for name, count in counts.items() if count
        )
        yield f"Not everywhere. Measurements above their bound: {listed}."
    else:
        what = "regret or gain" if checked["regrets_measured"].any() else "gain"
        yield f"No {what} that was measured lies above its bound."
    ratios = checked.dropna(subset="max_regret_over_bound")
    if len(ratios) and (top := ratios["max_regret_over_bound"]).max() > 0:
        name = ratios.loc[top.idxmax(), "mechanism"]
        yield f"The largest regret / bound was {number(top.max())}, under {named(name)}."
    yield from held_fixed(results, counts.index, named)


def _prices(results: Results) -> Iterator[str]:
    if not ending.applies(results):
        return
    end = ending.ending(results)
    means, point = end.means(), end.chosen.point
    where = f", at {describe(point)}" if point else ""
    less = f", less {end.reference.name}," if end.reference and end.measure == "excess" else ""
    for name in (each for each in results.mechanisms if each in means.index):
        values = end.jobs.loc[end.jobs["mechanism"] == name, end.measure].round(6)
        amount = _mean(means.loc[name].round(6), end.measure)
        spread = f" Single replications gave {_span(values, 3)}." if values.nunique() > 1 else ""
        yield (
            f"Under {named(name)}{where}, mean spend in {period(results)}s {end.first:,} to "
            f"{end.last:,}{less} was {amount}.{spread}"
        )
    said = conditions(end)
    if end.reference and end.level is not None:
        said.insert(0, f"For comparison, {end.reference.name} is {number(end.level)}.")
    yield " ".join(said)


def _costs(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    optimum = "the optimum of hindsight" if period(results) == "day" else "the optimum"
    for column, words in (
        ("cost_ratio", f"System cost over {optimum}"),
        ("cost_ratio_bound", f"System cost over an LP lower bound on {optimum}"),
    ):
        if ratios := _under_each(summary, column, 4):
            yield f"{words} was {ratios}."
    baseline = results.mechanisms[0]
    for name, own in results.compare(baseline).groupby("mechanism", sort=False):
        cost, spend = (_difference(own, column, _COST) for column in ("system_cost", "spend"))
        both = f"system cost {cost}; spend {spend}"
        yield f"Under {named(name)}, against {named(baseline)} on the same draws: {both}."


def _difference(rows: pd.DataFrame, column: str, words: _Wording) -> str:
    """A clause on a mean difference, given one row for each point of a sweep."""
    means, halves = rows[column], rows[f"{column}_ci"]
    if not means.any() and not (halves > 0).any():
        return words.zero
    if halves.isna().all():
        return f"differed by {_span(means, 3, '+')} (one replication, so no interval)"
    signs = clear_signs(means, halves)
    word_for = {1: words.above, -1: words.below, 0: words.unclear}
    if len(rows) == 1:
        return f"{word_for[signs[0]]} ({_mean(rows.iloc[0], column, sign='+')})"
    counts = {word: int((signs == sign).sum()) for sign, word in word_for.items()}
    listed = " and ".join(f"{word} at {count}" for word, count in counts.items() if count)
    return f"{listed} of {len(rows)} sweep points"


def _span(values: pd.Series, digits: int, sign: str = "") -> str:
    ends = (number(each, digits, sign) for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _mean(
    row: pd.Series, column: str, digits: int = 3, sign: str = "", floor: float = -math.inf
) -> str:
    """A mean and its interval. One that ends at the `floor` is given by its two ends."""
    mean, half = row[column], row[f"{column}_ci"]
    text = number(mean, digits, sign)
    if pd.isna(half):
        return text
    low, high = interval_ends(mean, half, floor)
    if low > mean - half:
        return f"{text} (95% interval {floor:g} to {number(float(high), digits)})"
    # The interval has the mean's decimals, unless it would then read as 0.
    decimals = len(text.partition(".")[2])
    has_decimals = mean != 0 and "e" not in text
    spread = (
        f"{half:,.{decimals}f}" if has_decimals and half >= 10.0**-decimals else number(half, 2)
    )
    return f"{text}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{spread}"
