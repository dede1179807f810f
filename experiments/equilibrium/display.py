"""Equilibria as tables of text and as warnings, for the terminal, notebooks and the report."""

from __future__ import annotations

import math
from typing import Any, Protocol

import pandas as pd

from crowdbid.experiments.results.display import TextTable, value_text
from crowdbid.numerals import number
from crowdbid.wording import typed

_Rows = list[dict[str, Any]]
_Columns = dict[str, list[str]]


class Found(Protocol):
    """What is needed here of `Equilibria`."""

    keys: list[str]

    @property
    def results(self) -> pd.DataFrame: ...

    @property
    def starts(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame: ...


def tables(found: Found) -> list[TextTable]:
    """What auctions cost, what gain is left, the verdict and, if starts ended apart, both ends."""
    if found.results.empty:
        return []
    rows, keys = found.summary().to_dict("records"), [*found.keys, "mechanism"]
    several = any(row["replications"] > 1 for row in rows)
    interval = (
        f"± is a 95% interval across {'replications' if several else 'draws of carriers'}. It does "
        "not cover the search's own error, which is estimated for spend, in either direction."
    )
    costs = {
        "spend,\ntruthful": "truthful_spend",
        "spend,\nbids found": "spend",
        "search's\nerror": "spend_error",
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
        "These gains are lower bounds: each type's best reply is chosen on one sample and valued "
        "on another, where it may also lose."
    )
    verdicts = {
        "types": [f"{row['types']:,}" for row in rows],
        "gain left": [_percent(row["gain_left"]) for row in rows],
        "types that can\ngain a tenth": [_percent(row["share_gaining"]) for row in rows],
        "converged": [f"{row['converged']} of {row['replications']}" for row in rows],
    }
    high = (
        "The gain left is a high estimate, as a share of utility, in the worst role"
        f"{' and replication' if several else ''}. Only bids that converged are an approximate "
        "equilibrium."
    )
    made = [
        _table("Cost of an auction", rows, keys, _money(rows, costs), interval),
        _table("Interim gain of a type", rows, keys, _money(rows, gains), bound),
        _table("How near an equilibrium", rows, keys, verdicts, high),
    ]
    if rows := _apart(found).to_dict("records"):
        ends = {"spend": "spend", "system cost": "system_cost", "mean gain": "interim_gain"}
        columns = _money(rows, ends)
        columns["converged"] = ["yes" if row["converged"] else "no" for row in rows]
        title, note = "Where the starts ended apart", "The tables above use the first of each."
        made.append(_table(title, rows, [*keys, "replication", "start"], columns, note))
    return made


def doubts(found: Found) -> list[str]:
    """A sentence on each mechanism whose figures are not simply those of an equilibrium."""
    sentences, apart = [], _apart(found)
    for name, own in found.results.groupby("mechanism", sort=False):
        earlier = own["gain_left"].isna()
        if earlier.any():
            sentences.append(
                f"Under {name}, {earlier.sum()} of {len(own)} searches were stored by an earlier "
                "release, whose verdict `converged` could be false, and whose bids may differ from "
                f"today's. Add {typed('--overwrite', '`overwrite=True`')} to search again."
            )
        if len(failed := own[~own["converged"].astype(bool)]):
            sentences.append(
                f"Under {name}, {len(failed)} of {len(own)} searches did not converge, so those "
                f"bids are not an equilibrium.{_advice(failed.dropna(subset='gain_left'))}"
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
    return sentences + _unlike_pools(found)


def _advice(failed: pd.DataFrame) -> str:
    """What the worst of these searches left, and which setting would help."""
    if failed.empty:
        return ""
    worst = failed.loc[failed["gain_left"].idxmax()]
    low, high = worst["least_gain_left"], worst["gain_left"]
    who = f"The role {worst['worst_role']!r}" if worst["worst_role"] else "A type"
    if math.isinf(high):
        left = f"{who} earns nothing on average, and could gain."
    else:
        left = f"{who} could add {low:.1%} to {high:.1%} to its mean utility."
    if low <= worst["tolerance"]:
        return f" {left} Raise equilibrium.draws, to narrow that range."
    return (
        f" {left} Raise equilibrium.steps if the gain was still falling, and else "
        "equilibrium.types: a small pool may have no equilibrium without random bids."
    )


def _unlike_pools(found: Found) -> list[str]:
    if found.results.empty:
        return []
    types = found.results.groupby([*found.keys, "replication"], sort=False)["types"]
    if (types.nunique() == 1).all():
        return []
    return [
        "The mechanisms were searched in pools of different sizes, so their costs also differ by "
        f"chance. To compare like with like, set equilibrium.types={found.results['types'].max()}."
    ]


def _apart(found: Found) -> pd.DataFrame:
    searches = found.starts.groupby([*found.keys, "mechanism", "replication"], sort=False)
    return found.starts[searches["apart"].transform("any").astype(bool)]


def _percent(share: float) -> str:
    if math.isinf(share):
        return "unbounded"
    return "-" if math.isnan(share) else f"{number(100 * share, 1)}%"


def _money(rows: _Rows, means: dict[str, str]) -> _Columns:
    """The columns that `means` names, under its headings and with their intervals."""
    top = max(abs(row[name]) for row in rows for name in means.values() if pd.notna(row[name]))
    places = 1 if top >= 100 else 2 if top >= 3 else 3

    def small(value: float) -> str:
        return number(value, digits=1) if value < 10**-places else number(value, places)

    def cell(row: dict[str, Any], name: str) -> str:
        if f"{name}_ci" not in row:
            return small(row[name])
        mean, ci = number(row[name], places), row[f"{name}_ci"]
        return f"{mean} ± {small(ci)}" if ci > 0 else mean

    return {head: [cell(row, name) for row in rows] for head, name in means.items()}


def _table(title: str, rows: _Rows, keys: list[str], columns: _Columns, note: str) -> TextTable:
    labels = [[value_text(row[key]) for key in keys] for row in rows]
    cells = [[*label, *own] for label, *own in zip(labels, *columns.values(), strict=True)]
    return TextTable(title, [*keys, *columns], cells, len(keys), [note])
