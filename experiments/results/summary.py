"""Figures of one job, and their means and intervals across replications."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crowdbid.arrays import Floats, Mask
from crowdbid.experiments.results.columns import CARRIERS, ROUNDS
from crowdbid.experiments.results.intervals import half_width

_TOTALS = {each.mean: name for name, each in ROUNDS.items() if each.mean}
# Regret leads the carriers' means, and utility a strategy's; the rest follow as declared.
_OF_CARRIERS = {"mean_regret": "regret"} | {
    each.mean: name for name, each in CARRIERS.items() if each.mean
}
_OF_STRATEGIES = {name: each.by_strategy for name, each in CARRIERS.items() if each.by_strategy}
MEANS = ("cost_ratio", *_TOTALS, *_OF_CARRIERS, "cost_ratio_bound")
STRATEGY_MEANS = tuple(dict.fromkeys(["utility", "win_rate", *_OF_STRATEGIES]))
PAIRED = {"paired_utility": "utility", "paired_gain": "gain"}
"""Means over just the carriers that have a `run_gain`, to set beside it."""

KINDS = ("exact", "lower_bound", "inexact")
"""From the most to the least certain. A summary takes the least certain kind in it."""

ALARMS = {
    "bound_violations": "a carrier's regret or gain is above its bound from Proposition 5",
    "negative_regrets": "a carrier's regret is negative, which a best response rules out",
    "negative_open_gains": "the report played beats the best report found (open_gain < 0)",
    "negative_payments": "a payment is negative",
    "payments_under_bid": "a winner is paid less than its bid",
    "inexact_rounds": "a solver limit cut into a round, whose figures are therefore not exact",
    "unsolved_optima": "a round's optimum is unknown, so cost_ratio leaves that round out",
}
"""What is counted over all stored rounds, warm-up included, and flagged."""

_TRADE = ("winners", "free_winners", "chances_missed")
JOB_FIGURES = (
    *MEANS,
    "max_regret",
    "max_regret_over_bound",
    "regrets_measured",
    "kind",
    *ALARMS,
    *_TRADE,
)


class _Floats:
    """A table's columns as floats, with NaN where a value is missing."""

    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def __getitem__(self, name: str) -> Floats:
        column = self._table[name]
        if column.null_count == len(column):
            return np.broadcast_to(np.nan, len(column))
        return np.asarray(column.to_numpy(), dtype=np.float64)

    def text(self, name: str) -> tuple[list[str], Floats]:
        """A text column's distinct values, and the position of each row's among them."""
        coded = self._table[name].cast(pa.string()).combine_chunks().dictionary_encode()
        codes = np.asarray(coded.indices.to_numpy(zero_copy_only=False), dtype=np.float64)
        return coded.dictionary.to_pylist(), codes

    def after(self, warm_up: int) -> _Floats:
        """The rows from this round on. A job's rows are in the order of their rounds."""
        return _Floats(self._table.slice(np.searchsorted(self["round"], warm_up)))

    def kinds(self) -> Floats:
        """Each row's position in `KINDS`."""
        names, codes = self.text("regret_kind")
        ranks = np.array([*map(KINDS.index, names), np.nan])
        return np.asarray(ranks[np.nan_to_num(codes, nan=-1).astype(np.int64)])


def of_job(rounds: pa.Table, carriers: pa.Table, warm_up: int) -> dict[str, float]:
    """`JOB_FIGURES` of one replication."""
    totals, rows = _Floats(rounds).after(warm_up), _Floats(carriers).after(warm_up)
    regret = rows["regret"]
    with np.errstate(divide="ignore", invalid="ignore"):
        over_bound = regret / rows["bound"]
    return {
        "cost_ratio": _ratio(totals["system_cost"], totals["optimal_cost"]),
        "cost_ratio_bound": _ratio(totals["system_cost"], totals["optimal_cost_bound"]),
        **{mean: _mean(totals[name]) for mean, name in _TOTALS.items()},
        **{mean: _mean(rows[name]) for mean, name in _OF_CARRIERS.items()},
        "max_regret": _largest(regret),
        "max_regret_over_bound": _largest(over_bound),
        "regrets_measured": np.isfinite(regret).sum(),
        "kind": _largest(rows.kinds()),
        **_alarms(_Floats(rounds), _Floats(carriers)),
        **_trade(_Floats(rounds), _Floats(carriers)),
    }


def _trade(totals: _Floats, rows: _Floats) -> dict[str, float]:
    return {
        "winners": np.isfinite(rows["cost"]).sum(),
        "free_winners": (rows["cost"] == 0).sum(),
        "chances_missed": (totals["optimal_cost"] < totals["system_cost"]).sum(),
    }


def doubts(jobs: pd.DataFrame, points: pd.Series, told: str = "") -> list[str]:
    """Sentences on markets that look like a mistake of units. `points` has each job's point.

    A sign is left out if `told`, the stored doubts about the source, names its cause already.
    """
    sums = jobs.groupby(points)[list(_TRADE)].sum()
    signs = (
        (
            "No carrier won any order{}, so a cost ratio of 1 says nothing. Check the units of "
            "times, fees and tolerances.",
            (sums["winners"] == 0) & (sums["chances_missed"] == 0),
            ("so the market has no bid", "so every order is outsourced"),
        ),
        (
            "Most winners' costs are 0{}. Check the costs, or the travel times.",
            2 * sums["free_winners"] > sums["winners"],
            (") cost 0.",),
        ),
    )
    return [
        text.format("" if found.all() else f" at {found.sum()} of {len(found)} sweep points")
        for text, found, causes in signs
        if found.any() and not any(cause in told for cause in causes)
    ]


def _alarms(totals: _Floats, rows: _Floats) -> dict[str, float]:
    # Every amount is on the money grid, so these comparisons need no tolerance.
    regret, gain, payment = rows["regret"], rows["gain"], rows["payment"]
    over = (regret > rows["bound"]) | (gain > rows["gain_bound"])
    unsolved = np.isnan(totals["optimal_cost"])
    return {
        "bound_violations": math.nan if np.isnan(gain).all() else over.sum(),
        "negative_regrets": (regret < 0).sum(),
        "negative_open_gains": (rows["open_gain"] < 0).sum(),
        "negative_payments": (payment < 0).sum(),
        "payments_under_bid": (payment < rows["bid"]).sum(),
        "inexact_rounds": (totals["exact"] == 0).sum(),
        "unsolved_optima": 0 if unsolved.all() else unsolved.sum(),
    }


def of_strategies(carriers: pa.Table, warm_up: int) -> list[dict[str, Any]]:
    """`STRATEGY_MEANS`, `PAIRED` and the number of `reruns` of each strategy in a replication."""
    rows = _Floats(carriers).after(warm_up)
    names, strategy = rows.text("strategy")
    figures = {name: rows[name] for name in _OF_STRATEGIES}
    figures["win_rate"] = (~np.isnan(rows["cost"])).astype(np.float64)
    carrier, kinds = rows.text("carrier")[1], rows.kinds()

    def mean(name: str, own: Mask) -> float:
        values = figures[name]
        if _OF_STRATEGIES.get(name) != "last":
            return _mean(values[own])
        known = np.flatnonzero(own & ~np.isnan(values))[::-1]
        return _mean(values[known[np.unique(carrier[known], return_index=True)[1]]])

    rerun = ~np.isnan(figures["run_gain"])
    members = {label: strategy == code for code, label in enumerate(names)}
    return [
        {name: mean(name, own) for name in figures}
        | {paired: mean(name, own & rerun) for paired, name in PAIRED.items()}
        | {"reruns": len(np.unique(carrier[own & rerun]))}
        | {"strategy": label, "kind": _largest(kinds[own])}
        for label, own in members.items()
    ]


def floor_of(measure: str, flags: Sequence[str]) -> float:
    """The least that a measure's true mean can be, given a run's `flags()`.

    Regret and open gain compare a report with the best one, so their floor is 0. If the run has a
    negative one all the same, that argument has failed, and there is no floor.
    """
    regrets = "regret", "price_regret", "timing_regret"
    alarms = dict.fromkeys(regrets, ALARMS["negative_regrets"])
    alarms["open_gain"] = ALARMS["negative_open_gains"]
    if measure not in alarms or any(alarms[measure] in flag for flag in flags):
        return -math.inf
    return 0.0


def across(jobs: pd.DataFrame, by: Sequence[str], names: Sequence[str]) -> pd.DataFrame:
    """For each group of replications, each figure's mean, and its interval as `NAME_ci`."""
    groups = jobs.groupby(list(by))[list(names)]
    means, deviations, counts = groups.mean(), groups.std(), groups.count()
    columns = {"replications": groups.size()}
    for name in names:
        columns[name] = means[name]
        columns[f"{name}_ci"] = half_width(deviations[name], counts[name])
    return pd.DataFrame(columns)


def of_cells(jobs: pd.DataFrame, cells: int) -> pd.DataFrame:
    """The summary's figures for each cell: a point and a mechanism. `jobs` has `JOB_FIGURES`."""
    groups = jobs.groupby("cell")
    table = across(jobs, ["cell"], MEANS).assign(
        price_of_anarchy=groups["cost_ratio"].max(),
        max_regret=groups["max_regret"].max(),
        max_regret_over_bound=groups["max_regret_over_bound"].max(),
        bound_violations=groups["bound_violations"].sum(min_count=1).astype("Int64"),
        regrets_measured=groups["regrets_measured"].sum(),
        regret_kind=kind_names(groups["kind"].max()),
        inexact_rounds=groups["inexact_rounds"].sum(),
    )
    counts = ("replications", "regrets_measured", "inexact_rounds")
    table = table.reindex(range(cells)).fillna(dict.fromkeys(counts, 0))
    return table.astype(dict.fromkeys(counts, "int64"))


def kind_names(ranks: pd.Series) -> pd.Series:
    """Positions in `KINDS` as their names."""
    return ranks.map(dict(enumerate(KINDS))).astype("string")


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return math.fsum(known.tolist()) / len(known) if len(known) else math.nan


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(values, initial=np.nan))


def _ratio(costs: Floats, optima: Floats) -> float:
    known = ~np.isnan(optima)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(_mean(costs[known]), _mean(optima[known])))
