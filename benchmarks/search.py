"""The share of the exact regret that the black-box search finds, against its budget."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import table

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism
from crowdbid.money import snap
from crowdbid.regret.measure import measure
from crowdbid.regret.play import Play
from crowdbid.regret.search import BUDGET
from crowdbid.scenarios import read_market, synthetic_market
from crowdbid.seeds import stream

BUDGETS = sorted({4, 8, 12, 16, 32, BUDGET})
SEEDS = range(2000, 2020)


def plays(markets: list[Market], rule: str, max_bids: int | None) -> Iterator[Play]:
    """Each market twice: with truthful bids, and with half of the carriers misreporting."""
    for seed, market in enumerate(markets):
        rng, count = stream("search benchmark", seed), len(market.carriers)
        shares = rng.uniform(-0.2, 0.6, count) * (rng.random(count) < 0.5)
        savings = np.maximum(market.fee_ticks - market.cost_ticks, 0) / 1e6
        truthful = market.truthful(max_bids)
        for asks in (truthful, snap(np.maximum(truthful + shares[market.owners] * savings, 0))):
            yield Play(market, get_mechanism(rule), asks, name=rule, seed=seed, max_bids=max_bids)


def row(
    label: str, markets: list[Market], rule: str = "greedy", cap: int | None = None
) -> list[object]:
    """One line of the table."""
    total, found, above = 0.0, np.zeros(len(BUDGETS)), 0
    for play in plays(markets, rule, cap):
        exact = measure(play, "auto").figures["regret"]
        total += exact.sum()
        for at, budget in enumerate(BUDGETS):
            regret = measure(play, "search", budget=budget).figures["regret"]
            found[at] += regret.sum()
            above += int((regret > exact).sum())
    bids = np.mean([len(market.costs) for market in markets])
    # Rounded down, but for the millionth of the total that a tick here and there makes up.
    shares = [f"{np.floor(1000 * each / total + 1e-3) / 10:.1f}%" for each in found]
    return [label, rule, f"{bids:,.0f}", *shares, above]


def run(shared: Path | None) -> str:
    """The table, as Markdown. `shared` is the folder of outside data, if there is one."""

    def city(size: int, tolerance: int) -> list[Market]:
        seeds = SEEDS if size < 50 else SEEDS[:8]
        return [synthetic_market(size, size, seed=s, detour_tolerance=tolerance) for s in seeds]

    lines = [row(f"{n}x{n}, tolerance {t}", city(n, t)) for n in (20, 50) for t in (7, 11, 15)]
    if shared and (folder := shared / "markets" / "50x50").is_dir():
        lines.append(row("50x50, outside data", [read_market(folder)]))
    lines.append(row("50x50, tolerance 11, any 10 bundles", city(50, 11), cap=10))
    lines.append(row("20x20, tolerance 11", city(20, 11), "greedy-pay-as-bid"))
    header = ["markets", "rule", "bids", *map(str, BUDGETS), "above the truth"]
    return f"Share of the total exact regret found, by budget.\n\n{table(header, lines)}"
