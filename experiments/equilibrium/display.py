"""Equilibria as tables of text and as warnings, for the terminal, notebooks and the report."""

from __future__ import annotations

from typing import Any, Protocol

import pandas as pd

from crowdbid.experiments.results.display import TextTable, value_text
from crowdbid.numerals import number

Rows = list[dict[str, Any]]


class Found(Protocol):
    """What is needed here of `Equilibria`."""

    keys: list[str]

    @property
    def results(self) -> pd.DataFrame: ...

    @property
    def starts(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame: ...


def tables(found: Found) -> list[TextTable]:
    """What auctions cost, what gain is left and, if the starts ended apart, both endings."""
    if found.results.empty:
        return []
    rows, keys = found.summary().to_dict("records"), [*found.keys, "mechanism"]
    several = any(row["replications"] > 1 for row in rows)
    interval = f"± is a 95% interval across {'replications' if several else 'draws of carriers'}."
    converged = {"converged": [f"{row['converged']} of {row['replications']}" for row in rows]}
    costs = {
        "spend,\ntruthful": "truthful_spend",
        "spend,\nbids found": "spend",
        "system cost,\ntruthful": "truthful_system_cost",
        "system cost,\nbids found": "system_cost",
        "optimal\ncost": "optimal_cost",
    }
    gains = {
        "utility,\nbids found": "utility",
        "mean gain,\ntruthful": "truthful_interim_gain",
        "mean gain,\nbids found": "interim_gain",
        "largest,\ntruthful": "truthful_largest_interim_gain",
        "largest,\nbids found": "largest_interim_gain",
    }
    bound = (
        "Gains are lower bounds: each type's best reply is chosen on one sample and valued on "
        "another, where it may also lose. Only bids that converged are an approximate equilibrium."
    )
    made = [
        _table("Cost of an auction", rows, keys, costs, {}, [interval]),
        _table("Interim gain of a type", rows, keys, gains, converged, [bound]),
    ]
    if rows := _apart(found).to_dict("records"):
        ends = {"spend": "spend", "system cost": "system_cost", "mean gain": "interim_gain"}
        verdicts = {"converged": ["yes" if row["converged"] else "no" for row in rows]}
        title, notes = "Where the starts ended apart", ["The tables above use the first of each."]
        made.append(_table(title, rows, [*keys, "replication", "start"], ends, verdicts, notes))
    return made


def doubts(found: Found) -> list[str]:
    """A sentence on each mechanism whose figures are not simply those of an equilibrium."""
    sentences, apart = [], _apart(found)
    for name, own in found.results.groupby("mechanism", sort=False):
        if len(failed := own[~own["converged"].astype(bool)]):
            left, utility = failed["interim_gain"].mean(), failed["utility"].mean()
            hoped = failed["searched_gain"].mean()
            advice = (
                "equilibrium.draws, since the two are far apart"
                if hoped > 2 * left
                else "equilibrium.steps if the gain was still falling, and else equilibrium.types"
            )
            sentences.append(
                f"Under {name}, {len(failed)} of {len(own)} searches did not converge, so those "
                f"bids are not an equilibrium. A type there earns {number(utility, digits=3)} on "
                f"average, and could gain {number(left, digits=2)} on fresh draws, or "
                f"{number(hoped, digits=2)} on the draws that chose its reply. Raise {advice}."
            )
        if count := int(apart["apart"][apart["mechanism"] == name].sum()):
            sentences.append(
                f"Under {name}, the starts ended in different places in {count} of {len(own)} "
                "searches. There may be several equilibria."
            )
        if not own["exact"].all():
            sentences.append(f"Under {name}, a solver limit cut some auctions short.")
        if (own["types"] == own["carriers"]).any():
            sentences.append(
                f"Under {name}, every auction holds the whole pool, so each carrier knows its "
                "rivals' costs. To draw fewer, set scenario.carriers."
            )
    return sentences


def _apart(found: Found) -> pd.DataFrame:
    searches = found.starts.groupby([*found.keys, "mechanism", "replication"], sort=False)
    return found.starts[searches["apart"].transform("any").astype(bool)]


def _table(
    title: str,
    rows: Rows,
    keys: list[str],
    means: dict[str, str],
    rest: dict[str, list[str]],
    notes: list[str],
) -> TextTable:
    top = max(abs(row[name]) for row in rows for name in means.values() if pd.notna(row[name]))
    places = 1 if top >= 100 else 2 if top >= 3 else 3

    def cell(row: dict[str, Any], name: str) -> str:
        mean, ci = number(row[name], places), row[f"{name}_ci"]
        return (
            f"{mean} ± {number(ci, digits=1) if ci < 10**-places else number(ci, places)}"
            if ci > 0
            else mean
        )

    columns = {head: [cell(row, name) for row in rows] for head, name in means.items()} | rest
    labels = [[value_text(row[key]) for key in keys] for row in rows]
    cells = [[*label, *own] for label, *own in zip(labels, *columns.values(), strict=True)]
    return TextTable(title, [*keys, *columns], cells, len(keys), notes)
