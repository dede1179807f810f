"""The findings on Proposition 5: how near truthful carriers' regret comes to its bound."""

import pandas as pd
from findings_common import REPORT_SEED, ROADS, Workplace, available, interval, stop_if_failed
from timing import table

from crowdbid.experiments import Experiment, run

STUDY = Experiment(
    seed=REPORT_SEED,
    rounds=1,
    replications=20,
    mechanisms=["greedy"],
    optimum="off",
    scenario={"carriers": 50, "orders": 50},
    bidding={"max_bundle": 3},
)
CITIES = {
    "square": {"scenario.detour_tolerance": 9},
    "roads": {"scenario.source": str(ROADS), "scenario.detour_tolerance": 7},
    "dear": {"scenario.detour_tolerance": 9, "scenario.value_of_time": 2.0},
}
NEAR = 0.9


def tightness(carriers: pd.DataFrame) -> list[str]:
    """Regret over its bound, among the carriers who have any regret."""
    ratios = (carriers.regret / carriers.bound).where(carriers.regret > 0)
    markets = ratios.groupby(carriers.replication)
    exact = carriers[carriers.regret_kind == "exact"]
    return [
        interval(markets.count() / markets.size(), ".0%"),
        interval(markets.mean().dropna(), ".2f"),
        f"{(ratios > NEAR).sum()} of {ratios.count()}",
        f"{ratios.max():.4f}",
        f"{(exact.regret > exact.bound).sum()} of {len(exact):,}",
    ]


def report(place: Workplace) -> None:
    """Print a line for each city."""
    lines = []
    for city in available(CITIES):
        results = run(STUDY, place.out / "bound" / city, overrides=CITIES[city], jobs=place.jobs)
        stop_if_failed(results.failures)
        lines.append([city, *tightness(results.carriers)])
    header = ["city", "carriers with regret", "regret / bound", f"above {NEAR}", "largest"]
    print(table([*header, "exact regrets over the bound"], lines), end="\n\n")
