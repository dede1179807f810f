"""The spend on which each replication ends, and the competitive spend to set beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdbid.errors import InputError
from crowdbid.experiments import Results
from crowdbid.experiments.results.display import record_every
from crowdbid.experiments.results.population import learners, misreporters
from crowdbid.experiments.results.summary import across
from crowdbid.money import snap
from crowdbid.plots.selection import Names, NothingToDraw, Point, Selection, clear_signs, select

_END_SHARE = 0.1
"""By default a run's end is at most this share of its rounds, which leaves learners the rest."""

_JOB = ["mechanism", "replication"]


class Reference(NamedTuple):
    """What spend is set against: its `name` in a sentence, and what a reader must know of it."""

    name: str
    meaning: str


TRUTHFUL_VCG = Reference(
    "truthful VCG's spend",
    "Truthful VCG's spend, in the same markets, stands for the competitive price. A rule's own "
    "payments, or exploration, may also put spend above it.",
)
_OPTIMA = {
    "optimal_cost": Reference(
        "the optimal cost",
        "The optimal cost leaves carriers no profit. Competition alone may leave them some, so "
        "spend above it is not in itself collusion.",
    ),
    "optimal_cost_bound": Reference(
        "the LP bound on the optimal cost",
        "The LP bound is at most the optimal cost, which leaves carriers no profit. Spend above it "
        "is not in itself collusion.",
    ),
}


@dataclass(frozen=True)
class Ending:
    """How a run ends, from round `first` to round `last`.

    Attributes:
        chosen: The mechanisms and the sweep point.
        first: The first stored round of the end.
        last: The last stored round.
        jobs: For each mechanism and replication the mean `spend`, the mean `reference` in the same
            rounds, and the `change` in spend from as many stored rounds just before.
        reference: What that reference is, or None if some replication lacks all of them.
    """

    chosen: Selection
    first: int
    last: int
    jobs: pd.DataFrame
    reference: Reference | None

    @property
    def level(self) -> float | None:
        """The reference, if all replications have the same."""
        levels = np.unique(snap(self.jobs["reference"].to_numpy()))
        return float(levels[0]) if self.reference and len(levels) == 1 else None

    @property
    def measure(self) -> str:
        """`spend` or, where each replication has a reference of its own, the `excess` over it."""
        return "excess" if self.reference and self.level is None else "spend"

    def means(self) -> pd.DataFrame:
        """By mechanism: the mean of `spend`, `excess` and `change`, each with its interval."""
        return across(self.jobs, ["mechanism"], ["spend", "excess", "change"])

    def trends(self) -> dict[str, str]:
        """The mechanisms under which spend is clearly still "rising" or "falling"."""
        means = self.means()
        signs = zip(means.index, clear_signs(means["change"], means["change_ci"]), strict=True)
        return {name: "rising" if sign > 0 else "falling" for name, sign in signs if sign}


def applies(results: Results) -> bool:
    """Whether carriers learn in a market that stays the same, where prices can settle."""
    experiment = results.manifest["experiment"]
    fixed = results.manifest.get("fixed", experiment["scenario"]["redraw"] == "never")
    return bool(fixed and experiment["rounds"] > 1 and learners(results))


def ending(
    results: Results, mechanism: Names = None, point: Point = None, start: int | None = None
) -> Ending:
    """The end of a run, from round `start` on. The arguments are those of `plot_prices`."""
    chosen = select(results, mechanism, point).where_played(learners(results))
    rounds = chosen.point.get("rounds") or _only(results, "rounds")
    step = max(record_every(results, chosen.point))
    last = (rounds - 1) // step * step
    if start is None:
        start = min(max(results.warm_up, math.floor(rounds * (1 - _END_SHARE))), last)
    elif not isinstance(start, int | np.integer) or not 0 <= start <= last:
        raise InputError(f"start is {start!r}. Give a round from 0 to {last:,}, the last stored.")
    first = math.ceil(start / step) * step
    jobs = _means_from(chosen, first, before=last + step - first)
    if jobs.empty:
        raise NothingToDraw("No job has finished here. Run the experiment again.")
    candidates = {TRUTHFUL_VCG: jobs["replication"].map(_truthful_vcg(chosen, first))}
    candidates |= {reference: jobs[column] for column, reference in _OPTIMA.items()}
    reference = next((each for each, values in candidates.items() if values.notna().all()), None)
    jobs["reference"] = candidates[reference] if reference else np.nan
    jobs["excess"] = jobs["spend"] - jobs["reference"]
    return Ending(chosen, first, last, jobs.drop(columns=list(_OPTIMA)), reference)


def _only(results: Results, key: str) -> int:
    """A setting that no open key varies. A sweep may still list one value for it."""
    manifest = results.manifest
    return int(manifest["points"][0]["values"].get(key, manifest["experiment"][key]))


def _means_from(chosen: Selection, first: int, before: int = 0) -> pd.DataFrame:
    """Each job's means from round `first` on, and its `change` from so many rounds `before`."""
    columns, parts = ["spend", *_OPTIMA], []
    for piece in chosen.pieces("rounds", "round", *columns):
        end = piece[piece["round"] >= first].groupby(_JOB)[columns]
        # An optimum that is unknown in some rounds would be a mean of other rounds than spend's.
        means = end.mean().where(end.count().eq(end.size(), axis=0))
        earlier = piece[piece["round"].between(first - before, first - 1)]
        parts.append(means.assign(change=means["spend"] - earlier.groupby(_JOB)["spend"].mean()))
    return pd.concat(parts).reset_index()


def _truthful_vcg(chosen: Selection, first: int) -> dict[int, float]:
    """Each replication's spend under plain VCG, at a point where all carriers are truthful.

    That point may differ from the chosen one only in its population, and so has the same markets.
    """
    results = chosen.results
    population = [key for key in results.keys if key.split(".")[0] in ("population", "shares")]
    same = {key: value for key, value in chosen.point.items() if key not in population}
    listed = results.manifest["experiment"]["mechanisms"]
    for at, (name, choice) in enumerate(zip(results.mechanisms, listed, strict=False)):
        has_parameters = choice.keys() - {"name", "label"} or any(
            key.startswith(f"mechanisms.{at}.") for key in results.keys
        )
        # A user's object may be called vcg too.
        if choice["name"] != "vcg" or has_parameters or "vcg" in results.manifest["plugins"]:
            continue
        vcg = Selection(results, select(results, name, None).looks, same)
        groups = vcg.rows(results.by_strategy())
        groups = groups.assign(lies=groups["strategy"].isin(misreporters(results)))
        lies = groups.groupby(["mechanism", *population], as_index=False)["lies"].any()
        for row in lies[~lies["lies"]].head(1).to_dict("records"):
            honest = Selection(results, vcg.looks, same | {key: row[key] for key in population})
            return dict(_means_from(honest, first).set_index("replication")["spend"])
    return {}
