"""Greedy, exact regret and a Mesa round, against a literal Python loop."""

import tempfile
from pathlib import Path

import numpy as np
from timing import duration, seconds, table

from crowdbid import Market
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret import run_auction
from crowdbid.scenarios import read_market, synthetic_market, write_market
from reference.auctions import literal_greedy, plain_rows


def _markets(shared: Path | None, size: int) -> dict[str, Market]:
    found = {f"generated {size}x{size}": synthetic_market(size, size, seed=1, max_bundle=5)}
    if shared:
        found[f"`{size}x{size}`"] = read_market(shared / "markets" / f"{size}x{size}")
    return found


def _row(work: str, name: str, market: Market, slow: float, fast: float) -> list[str]:
    ratio = f"{slow / fast:,.0f}x" if slow > 10 * fast else f"{slow / fast:.2f}x"
    return [work, f"{name}, {len(market.costs):,} bids", duration(slow), duration(fast), ratio]


def _auction(name: str, market: Market) -> list[list[str]]:
    greedy, rows = get_mechanism("greedy"), plain_rows(market.bids())
    paid = {row.carrier: payment / 1e6 for row, payment in literal_greedy(rows)}
    assert all(greedy.clear(market.bids()).payments[at] == each for at, each in paid.items())
    slow = seconds(lambda: literal_greedy(rows), 5)
    fast = seconds(lambda: greedy.clear(market.bids()), 200)
    slow_regret = 0.0
    for carrier in range(len(market.carriers)):
        rivals = [row for row in rows if row.carrier != carrier]
        slow_regret += seconds(lambda: literal_greedy(rivals))  # noqa: B023
    fast_regret = seconds(lambda: run_auction(market, greedy), 30)
    return [
        _row("greedy with payments", name, market, slow, fast),
        _row("exact regret of all carriers", name, market, slow_regret, fast_regret),
    ]


def _round(name: str, market: Market) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_market(market, Path(folder, "market"))
        settings = {
            "mechanisms": ["greedy"],
            "scenario": {"source": f"{folder}/market", "redraw": "never"},
            "population": [{"strategy": "hedge"}],
            "regret": {"every": 1},
        }
        model = AuctionModel(Experiment.model_validate(settings))
    model.step()
    rows = plain_rows(market.bids())
    pairs = [(seconds(lambda: literal_greedy(rows), 5), seconds(model.step, 20)) for _ in range(15)]
    slow, fast = np.median(pairs, axis=0)
    return _row("Mesa round: 100 `hedge`, exact regret", name, market, slow, fast)


def run(shared: Path | None) -> str:
    """The table of ratios."""
    run_auction(synthetic_market(5, 5), "greedy")
    rows = [row for each in _markets(shared, 200).items() for row in _auction(*each)]
    rounds = [_round(*each) for each in _markets(shared, 100).items()]
    header = ["work", "market", "literal loop", "crowdbid", "ratio"]
    return table(header, sorted(rows) + rounds)
