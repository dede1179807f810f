"""The findings on a day: the interval, carriers who learn to hold out, and a rising reserve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from findings_common import (
    CAPS,
    FIRST_GUESS,
    REPORT_SEED,
    ROADS,
    TUNING_SEED,
    Workplace,
    available,
    interval,
    stop_if_failed,
    tuned,
    verdict,
)
from timing import table

from crowdbid.experiments import Experiment, Results, run

PATIENCE = 20
DAY = CAPS | {
    "scenario.carriers": 60,
    "scenario.orders": 60,
    "scenario.detour_tolerance": 7,
    "day.length": 60,
    "day.interval": 5,
    "day.order_patience": PATIENCE,
    "day.carrier_patience": PATIENCE,
    "optimum": "off",
    "regret.method": "none",
    "regret.learning": False,
}
CITIES: dict[str, dict[str, Any]] = {"square": {}, "roads": {"scenario.source": str(ROADS)}}
INTERVALS = [2, 5, 10, 20]
LENGTHS = {
    TUNING_SEED: {"replications": 2, "rounds": 50, "warm_up": 25},
    REPORT_SEED: {"replications": 4, "rounds": 80, "warm_up": 40},
}
"""A replication keeps its carriers, who learn over its days. Each day has new orders."""
WAYS = {
    "vcg": ["hold_out"],
    "greedy": ["hold_out", "saving_share"],
    "pay-as-bid": ["hold_out", "saving_share"],
}
"""`hold_out` is truthful in the last auction, which forgoes a gain under all rules but VCG. So the
others also meet `saving_share`, which is the same lie kept up to the end."""


def checked(place: Workplace, city: str, name: str, settings: dict[str, Any]) -> Results:
    """A run of days in which no job failed. Its flags are printed."""
    folder = place.out / "day" / city / name
    results = run(Experiment(), folder, overrides=DAY | CITIES[city] | settings, jobs=place.jobs)
    stop_if_failed(results.failures)
    for flag in results.flags():
        print(f"{city}, {name}: {flag}")
    return results


def intervals(place: Workplace) -> str:
    """Truthful carriers' regret, spend and waits, each interval on the same days."""
    settings = {
        "seed": REPORT_SEED,
        "rounds": 1,
        "replications": 12,
        "mechanisms": ["vcg", "greedy"],
        "regret.method": "auto",
        "sweep": {"day.interval": INTERVALS},
    }
    keys, lines = ["mechanism", "day.interval", "replication"], []
    for city in available(CITIES):
        results = checked(place, city, "intervals", settings)
        regrets = results.carriers.groupby(keys)[["utility", "timing_regret", "price_regret"]]
        days = results.rounds.set_index(keys).join(regrets.mean()).sort_index()
        usual = days.loc["vcg", DAY["day.interval"]]
        for minutes in INTERVALS:
            vcg, greedy = days.loc["vcg", minutes], days.loc["greedy", minutes]
            lines.append(
                [
                    city,
                    minutes,
                    "0" if vcg.spend.equals(usual.spend) else verdict(vcg.spend / usual.spend - 1),
                    interval(vcg.mean_wait, ".1f"),
                    interval(vcg.utility, ".1f"),
                    interval(vcg.timing_regret, ".1f"),
                    interval(greedy.timing_regret, ".1f"),
                    interval(greedy.price_regret, ".1f"),
                ]
            )
        kinds = results.carriers.regret_kind.value_counts().to_dict()
        most = days.price_regret["vcg"].max()
        print(f"{city}: regrets {kinds}; VCG's largest mean regret from prices is {most:.6f}.\n")
    header = ["city", "interval", "VCG: spend", "wait", "utility", "regret from timing"]
    return table([*header, "greedy: regret from timing", "from prices"], lines)


def sliding(first: float, last: float) -> Callable[[dict[str, Any]], float]:
    """A reserve that moves evenly from `first`, as an order arrives, to `last` at its deadline."""
    return lambda order: last + (first - last) * order["minutes_left"] / PATIENCE


def days(
    place: Workplace,
    city: str,
    rule: str,
    way: str | None,
    first: float = 1,
    last: float | None = None,
    seed: int = REPORT_SEED,
) -> pd.DataFrame:
    """The days after the warm-up. Carriers learn an amount of `way`, or are truthful without one.
    The reserve is `first`, and slides if it has another `last`."""
    last = last or first
    reserve = float(first) if first == last else sliding(first, last)
    settings = LENGTHS[seed] | {
        "seed": seed,
        "mechanisms": [{"name": rule, "reserve": reserve, "label": rule}],
        "population": [{"strategy": "hedge", "way": way} if way else {"strategy": "truthful"}],
    }
    name = f"seed-{seed}/{rule}_{way or 'truthful'}_{first:g}_{last:g}"
    rounds = checked(place, city, name, settings).rounds
    return rounds[rounds["round"] >= settings["warm_up"]]


def above(rounds: pd.DataFrame, base: pd.DataFrame) -> pd.Series:
    """Each replication's spend above that of `base`, as a share."""
    ours, theirs = (each.groupby("replication").spend.mean() for each in (rounds, base))
    return ours / theirs - 1


def drift(rounds: pd.DataFrame, base: pd.DataFrame) -> float:
    """How far `above` moves from the first half of the counted days to the second."""
    middle = rounds["round"].median()
    early, late = (
        above(rounds[half(rounds["round"], middle)], base[half(base["round"], middle)])
        for half in (pd.Series.lt, pd.Series.gt)
    )
    return (late - early).mean()


def learners(place: Workplace) -> str:
    """Spend under each rule against VCG's with truthful carriers, and against VCG's with
    learners."""
    cities, lines, drifts = available(CITIES), [], []
    truthful = {city: days(place, city, "vcg", None) for city in cities}
    learning = {city: days(place, city, "vcg", "hold_out") for city in cities}
    for rule, ways in WAYS.items():
        for way in ways if rule == "vcg" else [None, *ways]:
            own = {city: days(place, city, rule, way) for city in cities}
            cells = [verdict(above(own[city], truthful[city])) for city in cities]
            for city in cities:
                compared = way and rule != "vcg"
                cells.append(verdict(above(own[city], learning[city])) if compared else "")
                if way:
                    drifts.append(drift(own[city], truthful[city]))
            lines.append([rule, f"`{way or 'truthful'}`", *cells])
    header = ["rule", "carriers", *cities, *(f"{city}, against VCG's learners" for city in cities)]
    moved = (
        f"Learners' spends drift by {100 * min(drifts):+.1f} to {100 * max(drifts):+.1f} points."
    )
    return f"{table(header, lines)}\n\n{moved}"


def tuning_spend(place: Workplace, city: str, way: str | None, *reserve: float) -> float:
    return days(place, city, "vcg", way, *reserve, seed=TUNING_SEED).spend.mean()


def reserves(place: Workplace) -> str:
    """VCG with a fixed and with a sliding reserve, each tuned for the carriers that it meets."""
    lines = []
    for city in available(CITIES):
        fixed, ends = (FIRST_GUESS,), (FIRST_GUESS, FIRST_GUESS)
        for way in None, "hold_out":
            spend = partial(tuning_spend, place, city, way)
            fixed = tuned(spend, *fixed)
            ends = tuned(spend, *min(2 * fixed, ends, key=lambda pair: spend(*pair)))
            none, flat, moving = (days(place, city, "vcg", way, *own) for own in ((), fixed, ends))
            waits = (each.groupby("replication").mean_wait.mean() for each in (flat, moving))
            lines.append(
                [
                    city,
                    f"`{way or 'truthful'}`",
                    *fixed,
                    verdict(above(flat, none)),
                    "{:g} to {:g}".format(*ends),
                    verdict(above(moving, flat)),
                    "{:.1f}, {:.1f}".format(*(each.mean() for each in waits)),
                ]
            )
    header = ["city", "carriers", "fixed reserve", "against none", "sliding reserve"]
    return table([*header, "against fixed", "wait: fixed, sliding"], lines)


def report(place: Workplace) -> None:
    """Print the three tables."""
    for study in intervals, learners, reserves:
        print(study(place), end="\n\n", flush=True)
