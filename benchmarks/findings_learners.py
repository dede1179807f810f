"""The findings on fixed markets: what learners do, and how tight the bound on regret is."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from timing import table

from crowdbid.experiments import Results, read_experiment, run
from crowdbid.experiments.results.intervals import half_width
from crowdbid.regret import run_auction
from crowdbid.scenarios.sources import open_scenario

STUDY = Path(__file__).with_name("findings.toml")
TRUTHFUL = {
    "rounds": 1,
    "warm_up": 0,
    "replications": 20,
    "mechanisms": ["vcg", "greedy", "greedy-critical"],
}
LEARNERS = {
    way: {"population.0.strategy": "hedge", "population.0.way": way}
    for way in ("saving_share", "markup", "best_bundle")
} | {"best-response": {"population.0.strategy": "best-response"}}


def studies(out: Path, jobs: int) -> dict[str, Results]:
    """The runs, by behaviour."""
    return {
        name: run(STUDY, out / f"city-{name}", overrides=own, jobs=jobs)
        for name, own in ({"truthful": TRUTHFUL} | LEARNERS).items()
    }


def interval(values: pd.Series, style: str = ",.0f") -> str:
    """The mean of independent values, and its 95% interval."""
    return f"{values.mean():{style}} ± {half_width(values.std(), len(values)):{style.lstrip('+')}}"


def by_market(results: Results, mechanism: str) -> pd.DataFrame:
    """A mechanism's means in each replication, after the warm-up."""
    rounds, carriers = (
        rows[(rows["round"] >= results.warm_up) & (rows.mechanism == mechanism)].groupby(
            "replication"
        )
        for rows in (results.rounds, results.carriers)
    )
    means = rounds[["spend", "system_cost", "optimal_cost"]].mean()
    return means.assign(open_gain=carriers.open_gain.mean())


def learners(runs: dict[str, Results]) -> str:
    """Greedy under each way of lying, against truthful VCG in the same markets."""
    rows, count = [], read_experiment(STUDY).replications
    vcg = by_market(runs["truthful"], "vcg").spend[:count]
    for name, results in runs.items():
        own = by_market(results, "greedy")[:count]
        extra = (own.spend - vcg) / vcg.mean()
        ratio = interval(own.system_cost / own.optimal_cost, ".2f")
        gain = interval(own.open_gain, ".1f")
        rows.append([f"`{name}`", interval(extra, "+.0%"), (extra > 0).sum(), ratio, gain])
    header = ["carriers", "spend against VCG", "markets above", "cost / optimum", "open gain"]
    return table(header, rows)


def tightness(truthful: Results) -> str:
    """Regret over its bound among truthful carriers."""
    rows = []
    for mechanism, own in truthful.carriers.groupby("mechanism"):
        ratios = (own.regret / own.bound).where(own.regret > 0)
        markets = own.assign(ratio=ratios).groupby("replication")
        if ratios.count():
            rows.append(
                [
                    mechanism,
                    interval(markets.ratio.count() / markets.size(), ".1%"),
                    interval(markets.regret.mean(), ".2f"),
                    interval(markets.ratio.mean().dropna(), ".2f"),
                    f"{(ratios > 0.9).sum()} of {ratios.count()}",
                    f"{ratios.max():.4f}",
                ]
            )
    header = ["mechanism", "carriers with regret", "mean regret", "regret / bound", "above 0.9"]
    return table([*header, "largest"], rows)


def lone_liars() -> str:
    """The change in greedy's system cost when one carrier with regret plays its best response."""
    study = read_experiment(STUDY, TRUTHFUL)
    scenario, changes = open_scenario(study.scenario), []
    for replication in range(study.replications):
        market = scenario.draws(study.seed, replication, study.bidding.max_bundle)(0).market
        honest = run_auction(market, "greedy")
        for carrier in honest.carriers.query("regret > 0").index:
            report, rows = honest.best_report(carrier), market.rows(market.index(carrier))
            asks = market.costs.copy()
            asks[rows] = [
                report.get(market.bundle(k), np.inf) for k in range(rows.start, rows.stop)
            ]
            lied = run_auction(replace(market, asks=asks), "greedy", regret="none")
            changes.append((replication, round(lied.system_cost - honest.system_cost, 6)))
    frame = pd.DataFrame(changes, columns=["replication", "change"])
    mean, change = interval(frame.groupby("replication").change.mean(), "+.1f"), frame.change
    return (
        f"One best responder changes system cost by {mean}: lower in {(change < 0).sum()} cases, "
        f"the same in {(change == 0).sum()}, and higher in {(change > 0).sum()}."
    )
