"""The share of the regret that the black-box search finds: of the exact figure where that is
known, and else of what a far larger search finds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import search_rules as rules
from timing import table

from crowdbid import Market
from crowdbid.arrays import Floats
from crowdbid.mechanisms import get_mechanism
from crowdbid.mechanisms.protocol import Replays
from crowdbid.money import snap
from crowdbid.regret.measure import measure
from crowdbid.regret.play import Menu, Play
from crowdbid.regret.search import search_all
from crowdbid.scenarios import read_market, synthetic_market
from crowdbid.seeds import stream

BUDGETS = (4, 8, 16, 32, None)
SEEDS = range(2000, 2010)
CITIES = ((8, 12, 21), (10, 12, 17))
"""Carriers, orders and detour tolerance of the markets for the odd rules."""
ODD_RULES = (
    (rules.best_own, "greedy"),
    (rules.best_own, "optimal"),
    (rules.best_losing, "greedy"),
    (rules.best_losing, "optimal"),
    (rules.lead_over_own, "greedy"),
    (rules.lead_over_own, "optimal"),
    # The search was designed without this one.
    (rules.mean_losing, "greedy"),
    (rules.mean_losing, "optimal"),
)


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
    return [label, rule, f"{bids:,.0f}", *(percent(each / total) for each in found), above]


def percent(share: float) -> str:
    """Rounded down, but for the millionth that a tick here and there makes up."""
    return f"{np.floor(1000 * share + 1e-3) / 10:.1f}%"


def odd_row(rule: rules.Rule, allocation: str, markets: list[Market]) -> list[object]:
    """One line of the second table. The yardstick's best report is valued by a real replay."""
    sent, utilities = [], []

    def counted(menu: Menu) -> Menu:
        def replay(reports: Floats) -> Replays:
            sent.append(len(reports))
            return menu.replay(reports)

        return replace(menu, replay=replay)

    for market in markets:
        play = Play(market, rules.mechanism(rule, allocation), market.asks, name=rule.__name__)
        carriers = np.unique(market.owners).tolist()
        results = search_all([counted(play.menu(carrier)) for carrier in carriers])
        for carrier, found in zip(carriers, results, strict=True):
            model = rules.Model(play, carrier, allocation)
            report = rules.evolve(model, rule, stream("yardstick", carrier))
            (evolved,), _, _ = play.menu(carrier).utilities(report[None])
            utilities.append([play.utilities[carrier], found.first.utility, found.utility, evolved])
    honest, *others = np.array(utilities).T
    first, found, evolved = np.maximum(snap(others - honest), 0)
    best = np.maximum(found, evolved)
    shares = [percent(each.sum() / best.sum()) for each in (first, found, evolved)]
    false_zeros = f"{((found == 0) & (best > 0)).sum()} of {(best > 0).sum()}"
    return [rule.__name__, allocation, *shares, false_zeros, round(sum(sent) / len(best))]


def run(shared: Path | None) -> str:
    """The tables, as Markdown. `shared` is the folder of outside data, if there is one."""

    def city(size: int, tolerance: int) -> list[Market]:
        seeds = SEEDS if size < 50 else SEEDS[:3]
        return [synthetic_market(size, size, seed=s, detour_tolerance=tolerance) for s in seeds]

    lines = [row(f"{n}x{n}, tolerance {t}", city(n, t)) for n in (20, 50) for t in (7, 11, 15)]
    if shared and (folder := shared / "markets" / "50x50").is_dir():
        lines.append(row("50x50, outside data", [read_market(folder)]))
    lines.append(row("50x50, tolerance 11, any 10 bundles", city(50, 11), cap=10))
    lines.append(row("20x20, tolerance 11", city(20, 11), "greedy-pay-as-bid"))
    header = ["markets", "rule", "bids", *(str(b or "default") for b in BUDGETS), "above the truth"]
    markets = [
        synthetic_market(carriers, orders, seed=seed, max_bundle=3, detour_tolerance=tolerance)
        for seed, (carriers, orders, tolerance) in zip(SEEDS, CITIES, strict=False)
    ]
    odd = [odd_row(rule, allocation, markets) for rule, allocation in ODD_RULES]
    columns = ["rule", "allocation", "first stage", "search", "yardstick", "false 0", "replays"]
    return (
        f"Share of the total exact regret found, by budget.\n\n{table(header, lines)}\n\n"
        f"Share of the most regret that either search found, in markets of "
        f"{', '.join(str(len(each.costs)) for each in markets)} bids.\n\n{table(columns, odd)}"
    )
