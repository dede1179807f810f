"""The equilibrium searches behind the findings, and how two of them are compared."""

from typing import Any, NamedTuple

import pandas as pd
from findings_common import (
    CAPS,
    FIRST_GUESS,
    REPORT_SEED,
    ROADS,
    TUNING_SEED,
    Workplace,
    stop_if_failed,
    tuned,
    verdict,
)

from crowdbid.experiments import Experiment, find_equilibria
from crowdbid.scenarios import read_market

TWELVE = {"scenario.carriers": 12, "scenario.orders": 12, "scenario.detour_tolerance": 12}
CITIES: dict[str, dict[str, Any]] = {
    "square": TWELVE,
    "dear": TWELVE | {"scenario.value_of_time": 2.0},
    "roads": TWELVE | {"scenario.source": str(ROADS), "scenario.detour_tolerance": 7},
}
POOLS = {TUNING_SEED: 4, REPORT_SEED: 8}
TYPES_PER_CARRIER = {TUNING_SEED: 25, REPORT_SEED: 60}
EFFORT = {
    TUNING_SEED: {"equilibrium.draws": 256, "equilibrium.steps": 60},
    REPORT_SEED: {"equilibrium.draws": 2048},
}
"""Sizes are set, and not left to each search, so that all rules face the same pools and draws.
Tuning takes rough searches, since spend is flat near the best reserve."""
LEAST_ERROR = 0.006
"""Of a spend at bids that are not truthful, as a share of the total saving: see "Accuracy" in
docs/methods.md."""


def search(
    place: Workplace, city: str, rule: str, share: float = 1, seed: int = REPORT_SEED, **game: Any
) -> pd.DataFrame:
    """A row for each pool. `share` is the reserve or the posted price, and `game` has further keys
    of [equilibrium]."""
    parameter = "share" if rule == "posted-price" else "reserve"
    settings = CITIES[city] | CAPS | EFFORT[seed]
    settings |= {
        "equilibrium.types": TYPES_PER_CARRIER[seed] * settings["scenario.carriers"],
        "equilibrium.starts": ["truthful"],
    }
    settings |= {f"equilibrium.{key}": value for key, value in game.items()}
    study = Experiment(
        seed=seed,
        replications=POOLS[seed],
        optimum="off",
        mechanisms=[{"name": rule, parameter: float(share), "label": rule}],
    )
    words = [rule, f"{share:g}", *(f"{key}-{value}" for key, value in game.items())]
    folder = place.out / city / f"seed-{seed}" / "_".join(words)
    found = find_equilibria(study, folder, overrides=settings, jobs=place.jobs)
    stop_if_failed(found.failures)
    rows = found.results.set_index("replication")
    return rows.assign(fees=[read_market(market).fees.sum() for market in rows.market])


def best_share(place: Workplace, city: str, rule: str) -> float:
    """The reserve or posted price with the least spend at the rule's own equilibrium."""
    start = FIRST_GUESS if rule == "vcg" else best_share(place, city, "vcg")
    return tuned(lambda share: search(place, city, rule, share, TUNING_SEED).spend.mean(), start)[0]


def error(rows: pd.DataFrame) -> pd.Series:
    """How far each search's spend may lie from an equilibrium's, in money."""
    least = LEAST_ERROR * (rows.fees - rows.truthful_system_cost)
    return rows.spend_error.clip(lower=least.where(rows.spend != rows.truthful_spend, 0))


def at_truth(rows: pd.DataFrame) -> pd.DataFrame:
    """The same pools at truthful bids, where no search can err."""
    return rows.assign(spend=rows.truthful_spend, spend_error=0.0, converged=True)


class Difference(NamedTuple):
    """One spend above another in each pool, and the searches' errors, as shares of the other."""

    shares: pd.Series
    error: float
    unconverged: int

    @classmethod
    def of(cls, rows: pd.DataFrame, base: pd.DataFrame) -> "Difference":
        errors = (error(rows) + error(base)) / base.spend
        short = ~(rows.converged & base.converged)
        return cls(rows.spend / base.spend - 1, errors.mean(), short.sum())

    def __str__(self) -> str:
        return verdict(self.shares, self.error) + f" ({self.unconverged}†)" * bool(self.unconverged)
