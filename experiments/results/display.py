"""The summary as tables of text, for the terminal, notebooks and LaTeX."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple, Protocol

import pandas as pd

from crowdbid.experiments.results.intervals import interval_ends
from crowdbid.experiments.results.population import Population, learners, misreporters
from crowdbid.experiments.results.summary import floor_of
from crowdbid.numerals import number


class Summarised(Population, Protocol):
    """What is needed here of `Results`."""

    manifest: dict[str, Any]
    keys: list[str]
    adapting: list[str]
    warm_up: int

    def summary(self) -> pd.DataFrame: ...

    def flags(self) -> list[str]: ...


class TextTable(NamedTuple):
    """Cells ready to print. The first `text_columns` hold names, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int
    notes: list[str]


def period(results: Summarised) -> str:
    """What a round of this run is called: "round", or "day"."""
    manifest = results.manifest
    swept = any(key in ("day", "day.interval") for key in manifest["keys"])
    return "day" if swept or manifest["experiment"].get("day", {}).get("interval") else "round"


def record_every(results: Summarised, point: Mapping[str, Any] | None = None) -> set[int]:
    """The values of `record_every` in a run, or at a point of its sweep that fixes it."""
    if point and "record_every" in point:
        return {int(point["record_every"])}
    usual = results.manifest["experiment"].get("record_every", 1)
    return {each["values"].get("record_every", usual) for each in results.manifest["points"]}


def thinned(results: Summarised, point: Mapping[str, Any] | None = None) -> list[str]:
    """The sentence that goes with any figure of a run that does not store all its rounds."""
    steps, unit = sorted(record_every(results, point)), period(results)
    if steps == [1]:
        return []
    listed = " or ".join(f"{step:,}" for step in steps)
    return [f"Only the stored {unit}s count: one in {listed}."]


def closing_tables(results: Summarised) -> list[TextTable]:
    """What the mechanisms cost and, if it was measured, what regret or gain they leave."""
    summary = results.summary()
    rows = summary.to_dict("records")
    table = partial(_table, rows, [*results.keys, "mechanism"])
    costs = {"system cost\n/ optimum": [_ratio(row) for row in rows]}
    if set(costs["system cost\n/ optimum"]) == {"-"}:
        costs = {"system cost": _means(rows, "system_cost")}
    costs |= {name: _means(rows, name) for name in ("compensation", "spend", "profit")}
    notes = [*_cost_notes(summary, results.warm_up), *thinned(results)]
    if period(results) == "day" and "system cost" not in costs:
        notes.append("The optimum is that of hindsight, with auctions at the same times.")
    tables = [table(f"Cost of a {period(results)}", costs, notes)]
    held = held_fixed(results, results.adapting)
    violations = {"bound\nviolations": [number(row["bound_violations"], 0) for row in rows]}
    if summary["regrets_measured"].any():
        marks = _marks(rows)
        means = _means(rows, "mean_regret", 3, floor_of("regret", results.flags()))
        regrets = {
            "mean regret": _marked(marks, means),
            "largest\nregret": _marked(marks, [number(row["max_regret"], 3) for row in rows]),
            "largest\nregret/bound": [number(row["max_regret_over_bound"], 3) for row in rows],
        }
        notes = [*_notes(marks), *_floor_notes(means), *held]
        tables.append(table("Ex post regret of a carrier", regrets | violations, notes))
        tables += _learning(results, held)
    elif summary["bound_violations"].notna().any():
        gains = {"mean gain": _means(rows, "mean_gain", 3)}
        notes = ["Over all carriers, the truthful ones included.", *held]
        tables.append(table("Gain of a carrier over the truth", gains | violations, notes))
    tables += _run_gains(results, held)
    if summary["mean_wait"].notna().any():
        tables.append(table("Waiting", *_waiting(rows, results.flags(), held)))
    return tables


def held_fixed(
    results: Summarised, shown: Iterable[str], label: Callable[[str], str] = str
) -> list[str]:
    """The sentence that goes with gain or regret, if any of the mechanisms `shown` adapts."""
    names = [label(name) for name in shown if name in results.adapting]
    if not names:
        return []
    unit = period(results)
    state = "the rule's state at dawn" if unit == "day" else "the rule's state"
    return [
        f"Under {' and '.join(names)}, gain and regret hold {state} fixed: they leave out what a "
        f"bid does to later {unit}s."
    ]


def adapting(results: Summarised) -> list[str]:
    """A flag for each rule that adapts, and under which gain, regret or learning was measured."""
    if not results.adapting:
        return []
    sentences, table = [], results.by_strategy()
    for name in results.adapting:
        own = table[table["mechanism"] == name]
        if own[["gain", "learning_regret"]].isna().all(axis=None):
            continue
        liars = own[own["strategy"].isin(misreporters(results))]
        if liars.empty:
            advice = "To see whether steering the rule pays, add a strategy that tries it."
        elif liars["run_gain"].isna().all():
            advice = "run_gain would count that, but none was measured: see regret.reruns."
        else:
            advice = "run_gain counts that too."
        sentences.append(f"{held_fixed(results, [name])[0]} {advice}")
    return sentences


def _run_gains(results: Summarised, held: list[str]) -> list[TextTable]:
    """What misreporters gain over a whole run, if any was rerun."""
    groups = results.by_strategy()
    groups = groups[groups["strategy"].isin(misreporters(results)) & groups["run_gain"].notna()]
    if groups.empty:
        return []
    rows, unit = groups.to_dict("records"), period(results)
    columns = {
        "reruns": [number(row["reruns"], 0) for row in rows],
        "utility": _means(rows, "paired_utility", 3),
        "run gain": _means(rows, "run_gain", 3),
    }
    notes = [
        f"Means in a {unit}, over the carriers that were rerun. Run gain is a carrier's utility, "
        f"less that in a rerun in which it alone is truthful in every {unit}."
    ]
    if groups["paired_gain"].notna().any():
        columns["gain"] = _means(rows, "paired_gain", 3)
        notes += [
            f"Gain changes one {unit} alone, and is of the {unit}s that were measured.",
            *held,
        ]
    keys = [*results.keys, "mechanism", "strategy"]
    title = "Gain of a carrier over a whole run"
    return [_table(rows, keys, title, columns, [*notes, *thinned(results)])]


def _waiting(
    rows: list[dict[str, Any]], flags: list[str], held: list[str]
) -> tuple[dict[str, list[str]], list[str]]:
    """The columns and notes on how long orders wait, and on what carriers would gain by it."""
    columns = {"an order's wait\n(minutes)": _means(rows, "mean_wait")}
    if all(pd.isna(row["mean_price_regret"]) for row in rows):
        return columns, []
    floor, marks = floor_of("regret", flags), _marks(rows)
    prices, timing = (_means(rows, f"mean_{part}_regret", 3, floor) for part in ("price", "timing"))
    columns |= {"regret from\nprices": _marked(marks, prices), "regret from\ntiming": timing}
    note = (
        "Regret from timing is what a carrier gains only by passing up the auction that the truth "
        "wins. It is known only where regret is exact."
    )
    return columns, [note, *_notes(marks), *_floor_notes(prices + timing), *held]


def _learning(results: Summarised, held: list[str]) -> list[TextTable]:
    """How far the learners are from their best reports, if there are any."""
    groups = results.by_strategy()
    groups = groups[groups["strategy"].isin(learners(results)) & groups["open_gain"].notna()]
    if groups.empty:
        return []
    rows = groups.to_dict("records")
    marks = _marks(rows)
    open_gains = _means(rows, "open_gain", 3, floor_of("open_gain", results.flags()))
    columns = {
        "mean gain": _means(rows, "gain", 3),
        "open gain": _marked(marks, open_gains),
    }
    notes = [
        "Gain is over the truth. Open gain is what the best report would still add to the one "
        "played, had the learner seen its rivals' bids.",
        *_notes(marks),
        *_floor_notes(open_gains),
        *held,
    ]
    keys = [*results.keys, "mechanism", "strategy"]
    return [_table(rows, keys, "Gain of a learner", columns, notes)]


def _table(
    rows: list[dict[str, Any]],
    keys: list[str],
    title: str,
    columns: dict[str, list[str]],
    notes: list[str],
) -> TextTable:
    labels = [[value_text(row[key]) for key in keys] for row in rows]
    cells = [[*label, *rest] for label, *rest in zip(labels, *columns.values(), strict=True)]
    return TextTable(title, [*_short(keys), *columns], cells, len(keys), notes)


_MARKS = {"lower_bound": "≥ ", "inexact": "~ "}
_MARK_NOTES = {
    "≥ ": "≥ marks a lower bound: the most that a search found, which a ratio also uses. "
    "Unmarked figures are exact.",
    "~ ": "~ marks regret from solves that a limit cut short: neither exact nor a bound.",
}


def _marks(rows: list[dict[str, Any]]) -> list[str]:
    return [_MARKS.get(row["regret_kind"], "") for row in rows]


def _notes(marks: list[str]) -> list[str]:
    return [note for mark, note in _MARK_NOTES.items() if mark in marks]


def _cost_notes(summary: pd.DataFrame, warm_up: int) -> list[str]:
    fewest, most = summary["replications"].min(), summary["replications"].max()
    count = f"{most}" if fewest == most else f"{fewest} to {most}"
    note = f"Means ± 95% intervals across {count} replications"
    if most == 0:
        return ["No job has finished."]
    if most == 1:
        note = "Means of one replication, which gives no interval"
    notes = [f"{note}, from round {warm_up:,} on." if warm_up else f"{note}."]
    if summary["cost_ratio_bound"].notna().any():
        notes.append("≤ marks an upper bound: the optimum was bounded from below, not solved.")
    return notes


def _ratio(row: dict[str, Any]) -> str:
    if pd.notna(row["cost_ratio_bound"]):
        return "≤ " + _means([row], "cost_ratio_bound", 3)[0]
    return _means([row], "cost_ratio", 3)[0]


def _means(
    rows: list[dict[str, Any]], name: str, decimals: int = 2, floor: float = -math.inf
) -> list[str]:
    """Each row's mean and interval. One that ends at the `floor` is given by its two ends."""
    if max((abs(row[name]) for row in rows if pd.notna(row[name])), default=0) >= 100:
        decimals = 1
    cells = []
    for row in rows:
        mean, half = row[name], row[f"{name}_ci"]
        low, high = interval_ends(mean, half, floor)
        if pd.isna(half):
            interval = ""
        elif low > mean - half:
            interval = f" ({floor:g} to {number(float(high), decimals)})"
        else:
            interval = f" ± {number(half, decimals)}"
        cells.append(number(mean, decimals) + interval)
    return cells


def _floor_notes(cells: list[str]) -> list[str]:
    if any(" to " in cell for cell in cells):
        return ["In brackets is a 95% interval that ends at 0, since the true mean cannot be less."]
    return []


def _marked(marks: list[str], cells: list[str]) -> list[str]:
    return [mark + cell for mark, cell in zip(marks, cells, strict=True)]


def value_text(value: Any) -> str:
    """A swept value as it was typed."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _short(keys: Sequence[str]) -> list[str]:
    """Each key's last part, unless two share it."""
    ends = [key.rpartition(".")[2] for key in keys]
    return [end if ends.count(end) == 1 else key for key, end in zip(keys, ends, strict=True)]


def html(heading: str, flags: Sequence[str], tables: Sequence[TextTable]) -> str:
    """Flags and tables for a notebook."""
    parts = [f"<p><b>{escape(heading)}</b></p>"]
    parts += [f'<p style="color:#d55e00"><b>{escape(flag)}</b></p>' for flag in flags]
    for table in tables:
        header = [name.replace("\n", " ") for name in table.header]
        parts.append(f"<p><b>{escape(table.title)}</b></p>")
        parts.append(pd.DataFrame(table.rows, columns=header).to_html(index=False, max_rows=60))
        parts += [f"<p><small>{escape(note)}</small></p>" for note in table.notes]
    # These classes keep MathJax from reading a $ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def unfinished(total: int, finished: int, failed: int, advice: str) -> list[str]:
    """A sentence each on the failed and on the missing jobs, with `advice` on the latter."""
    sentences = []
    if failed:
        sentences.append(f"{failed:,} of {total:,} jobs failed, and are not in the tables.")
    if missing := total - failed - finished:
        sentences.append(
            f"{missing:,} of {total:,} jobs are missing or damaged, and are not in the tables. "
            f"{advice}"
        )
    return sentences
