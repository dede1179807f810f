"""An equilibrium search under a user's rule, against one under a built-in rule.

`python benchmarks/own_rules.py [RULE]...` times some of the rules.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import duration, table

from crowdbid.experiments import find_equilibria
from crowdbid.mechanisms import payment_rule

CITY = {
    "replications": 1,
    "optimum": "off",
    "equilibrium.starts": ["truthful"],
}
"""Changes to the preset `city-equilibrium`, which has 20 carriers and 20 orders."""
SMALL = {"equilibrium.types": 300, "equilibrium.steps": 30}
DRAWS = {"pay-as-bid": 64, "greedy-pay-as-bid": 512}
"""A draw costs about ten times as much on the optimal allocation."""
WARM_UP = {"equilibrium.types": 30, "equilibrium.draws": 32, "equilibrium.steps": 0}
TURNS, LONG = 2, 30
"""A search of over LONG seconds averages out the machine's drift, and gets one turn."""


def split(auction, winner):
    return winner.bid + 0.5 * (auction.saving - auction.without(winner.carrier).saving)


def capped(auction, winner):
    return min(auction.critical_price(winner), winner.bid + 0.1 * winner.fees)


def capped_arrays(auction, winner):
    return np.minimum(auction.critical_price(winner), winner.bid + 0.1 * winner.fees)


split_vectorized = payment_rule("optimal", vectorized=True)(split)
split_plain = payment_rule("optimal")(split)
capped_vectorized = payment_rule("optimal", vectorized=True)(capped_arrays)
capped_plain = payment_rule("optimal")(capped)
greedy_split_vectorized = payment_rule("greedy", vectorized=True)(split)
greedy_split_plain = payment_rule("greedy")(split)
greedy_capped_vectorized = payment_rule("greedy", vectorized=True)(capped_arrays)
greedy_capped_plain = payment_rule("greedy")(capped)

TARGETS = {
    "pay-as-bid": {
        "split_vectorized": 2,
        "capped_vectorized": 2,
        "split_plain": 10,
        "capped_plain": 10,
        "threshold": 25,
    },
    "greedy-pay-as-bid": {
        "greedy_split_vectorized": 2,
        "greedy_capped_vectorized": 2,
        "greedy_split_plain": 10,
        "greedy_capped_plain": 10,
    },
}
"""For each built-in rule, the rules on its allocation and the ratios that they aim at."""


def search(name: str, settings: dict[str, int]):
    """The CPU seconds of one search, and its row of results."""
    rule = f"{Path(__file__).resolve()}:{name}" if name in globals() else name
    with TemporaryDirectory() as out:
        began = time.process_time()
        changes = CITY | settings | {"mechanisms": [rule]}
        found = find_equilibria("city-equilibrium", out, overrides=changes, jobs=1)
        assert found.failures.empty, found.failures.error.iloc[0]
        return time.process_time() - began, found.results.iloc[0]


def ratios(wanted: list[str]) -> str:
    lines = []
    for built_in, targets in TARGETS.items():
        if not (names := [name for name in targets if not wanted or name in wanted]):
            continue
        for name in built_in, *names:
            search(name, WARM_UP)
        # A shared machine's speed drifts, so the rules take turns, and each keeps its best time.
        settings, best = SMALL | {"equilibrium.draws": DRAWS[built_in]}, {}
        for name in TURNS * [built_in, *names]:
            if best.get(name, 0) < LONG:
                spent, _ = search(name, settings)
                best[name] = min(best.get(name, spent), spent)
                print(name, duration(spent), file=sys.stderr)
        base, *times = best.values()
        lines.append((f"`{built_in}`", duration(base), "", ""))
        for name, spent in zip(names, times, strict=True):
            lines.append(
                (f"`{name}`", duration(spent), f"{spent / base:.1f}x", f"{targets[name]}x")
            )
    return table(["rule", "CPU time", "ratio", "target"], lines)


def by_default(name: str) -> tuple[str, ...]:
    spent, row = search(name, {})
    figures = f"{row.types:,}", f"{row.draws:,}", f"{row.gain_left:.1%}"
    return f"`{name}`", *figures, "yes" if row.converged else "no", duration(spent)


def run(shared: Path | None) -> str:
    header = ["rule", "types", "draws", "gain left", "converged", "CPU time"]
    defaults = table(header, map(by_default, ["split_vectorized", "greedy_capped_vectorized"]))
    return f"{ratios([])}\n\nWith the default types, draws and steps:\n\n{defaults}"


if __name__ == "__main__":
    print(ratios(sys.argv[1:]))
