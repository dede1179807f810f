"""Do Q-learners ask more than competition allows, on bundles, under greedy and under VCG?"""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from findings_common import REPORT_SEED, ROADS, Workplace, interval, verdict
from timing import table

from crowdbid.experiments import Experiment, read_experiment, run
from crowdbid.seeds import derive

RULES = ["greedy", "vcg"]
CITY = {"orders": 3, "detour_tolerance": 30, "redraw": "never"}
"""So wide a tolerance lets carriers reach most bundles of the three orders, and so compete."""
TENTHS = [step / 10 for step in range(10)]
LEARNERS = ["hedge", "q-learning"]
ROUNDS = {"truthful": 1, "best-response": 600, "hedge": 2000, "q-learning": 1_000_000}
"""Of each, the last tenth counts."""
RECORD_EVERY = {"q-learning": 251}
"""A prime, since a learner that always loses tries its amounts in a cycle."""
MEASURED = 200
"""About how many of a run's rounds have their regrets measured."""


@dataclass
class Case:
    """A row of the table. `city` and `q` are what differs from `CITY` and the preset's learners."""

    carriers: int = 3
    markets: int = 20
    city: dict[str, Any] = field(default_factory=dict)
    way: str = "saving_share"
    grid: list[float] = field(default_factory=TENTHS.copy)
    q: dict[str, Any] = field(default_factory=dict)


CASES = {
    "2 carriers": Case(2),
    "3 carriers": Case(),
    "3, with `discount` 0": Case(q={"discount": 0}),
    "3, who must share 4 orders": Case(markets=10, city={"orders": 4, "max_orders": 2}),
    "3, on the roads": Case(markets=10, city={"source": str(ROADS)}),
    "3, by `markup`": Case(markets=10, way="markup", grid=[0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8]),
    "4 carriers": Case(4, markets=10),
    # Each joint action must be cleared once, and six carriers with ten amounts have a million.
    "6, in fifths": Case(6, markets=10, grid=TENTHS[::2]),
}


def ending(case: Case, strategy: str, place: Workplace) -> pd.DataFrame:
    """Spend, system cost and all carriers' open gain at the end, by market and rule."""
    group: dict[str, Any] = {"strategy": strategy}
    if strategy == "q-learning":
        group |= read_experiment("collusion").population[0].parameters | case.q
    if strategy in LEARNERS:
        group |= {"way": case.way, "grid": case.grid}
    rounds, record_every = ROUNDS[strategy], RECORD_EVERY.get(strategy, 1)
    measure_every = record_every * max(rounds // record_every // MEASURED, 1)
    study = Experiment(
        seed=REPORT_SEED,
        rounds=rounds,
        warm_up=rounds * 9 // 10,
        record_every=record_every,
        replications=case.markets,
        mechanisms=RULES,
        scenario=CITY | {"carriers": case.carriers} | case.city,
        population=[group],
        regret={"every": measure_every, "learning": False},
    )
    # Cases that differ only in what a strategy does not use share its run.
    name = f"collusion-{derive(repr(study.model_dump(exclude={'replications'}))):x}"
    results = run(study, place.out / name, jobs=place.jobs)
    if flags := results.flags():
        print(strategy, case, *flags)
    played, carriers = (
        rows[rows["round"] >= results.warm_up] for rows in (results.rounds, results.carriers)
    )
    by = ["replication", "mechanism"]
    means = {
        "spend": played.groupby(by).spend.mean(),
        "system_cost": played.groupby(by).system_cost.mean(),
        "open_gain": carriers.groupby(by).open_gain.mean() * case.carriers,
    }
    return pd.DataFrame(means).unstack()


def report(place: Workplace) -> None:
    """Print what each kind of carrier makes the platform spend, in percent of truthful VCG's."""
    levels, excess = [], []
    for name, case in CASES.items():
        if "source" in case.city and not ROADS.is_dir():
            continue
        ends = pd.concat({strategy: ending(case, strategy, place) for strategy in ROUNDS}, axis=1)
        ends = ends.div(ends["truthful", "spend", "vcg"], axis=0)
        q, over_hedge = ends["q-learning"], ends["q-learning"] - ends["hedge"]
        for rule in RULES:
            spends = (interval(100 * (ends[each, "spend", rule] - 1), "+.0f") for each in ROUNDS)
            forgone = (interval(100 * ends[each, "open_gain", rule], ".1f") for each in LEARNERS)
            cost = interval(100 * over_hedge["system_cost", rule], "+.0f")
            levels.append([name, rule, *spends, *forgone, cost])
        between_rules = verdict(q["spend", "greedy"] - q["spend", "vcg"])
        gaps = (verdict(over_hedge["spend", rule]) for rule in RULES)
        above = " / ".join(str((over_hedge["spend", rule] > 0.05).sum()) for rule in RULES)
        excess.append([name, case.markets, *gaps, above, between_rules])
    header = [*ROUNDS, *(f"open gain, {each}" for each in LEARNERS), "system cost, Q over hedge"]
    print(table(["case", "rule", *header], levels), end="\n\n")
    header = [*(f"Q over hedge, {rule}" for rule in RULES), "over 5", "Q, greedy over vcg"]
    print(table(["case", "markets", *header], excess))
