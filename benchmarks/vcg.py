"""VCG with all payments, against a fresh model for the optimum and for each winner's removal."""

import sys
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from statistics import fmean, geometric_mean, median

import numpy as np
from timing import duration, table

from crowdbid import Bids, Market, Outcome
from crowdbid.mechanisms.allocation.optimal import compile_kernels
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.scenarios import read_market, synthetic_market
from reference.optimal import textbook_highs, textbook_scip

# Carriers and orders, bids, and how many removals the baselines are timed on.
SHAPES = {
    "50x50": (50, 1_500, 50),
    "100x100": (100, 3_000, 6),
    "100x100-dense": (100, 12_000, 4),
    "200x200-sparse": (200, 15_000, 2),
    "200x200": (200, 48_000, 2),
}
CATS = {"hard0000": 5, "hardnodummys0000": 2}
SEEDS = (101, 102)


def _generated(size: int, bids: int, seed: int) -> Market:
    """The market at the first detour tolerance that gives about this many bids."""
    markets = (
        synthetic_market(size, size, seed=seed, max_bundle=5, detour_tolerance=quarters / 4)
        for quarters in count(12)
    )
    return next(market for market in markets if len(market.costs) >= 0.9 * bids)


def _fast(market: Market, repeats: int) -> tuple[Outcome, float]:
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        outcome = VCG().clear(market.bids())
        times.append(time.perf_counter() - begin)
    assert outcome.exact
    return outcome, median(times)


def _textbook(
    solver: Callable[[Bids], np.ndarray], bids: Bids, outcome: Outcome, removals: int
) -> float:
    """Seconds for all solves, scaled from a sample of removals. Each answer must match ours."""

    def timed(problem: Bids, expected: int) -> float:
        begin = time.perf_counter()
        rows = solver(problem)
        spent = time.perf_counter() - begin
        found = int(problem.saving_ticks[rows].sum())
        # HiGHS stops within an absolute gap of 1e-6, which is one tick.
        assert 0 <= expected - found <= 1, f"{solver.__name__} found {found}, not {expected}"
        return spent

    winners = np.flatnonzero(outcome.won >= 0)
    saving, times = int(bids.saving_ticks[outcome.won[winners]].sum()), []
    for winner in np.random.default_rng(0).permutation(winners)[:removals]:
        premium = round((outcome.payments[winner] - bids.prices[outcome.won[winner]]) * 1e6)
        times.append(timed(bids.without(bids.carriers[winner]), saving - premium))
    return timed(bids, saving) + fmean(times) * len(winners)


def _row(
    name: str, market: Market, removals: int, repeats: int, solvers: list[Callable]
) -> tuple[list[str], list[float]]:
    outcome, fast = _fast(market, repeats)
    winners = int((outcome.won >= 0).sum())
    timed = f"all {winners}" if removals >= winners else f"{removals} of {winners}, scaled"
    cells, ratios = [name, f"{len(market.costs):,}", duration(fast), timed], []
    for solver in solvers:
        slow = _textbook(solver, market.bids(), outcome, removals)
        ratios.append(slow / fast)
        cells += [f"{slow:,.0f} s" if slow >= 100 else duration(slow), _times(ratios[-1])]
    print(*cells, sep="  ", file=sys.stderr)
    return cells, ratios


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.1f}x"


def run(shared: Path | None) -> str:
    """The report, in Markdown."""
    compile_kernels()
    results = []
    for name, (size, bids, removals) in SHAPES.items():
        markets = {f"`{name}`": read_market(shared / "markets" / name)} if shared else {}
        for seed in SEEDS[: 2 - len(markets)]:
            markets[f"generated {name}, seed {seed}"] = _generated(size, bids, seed)
        for label, market in markets.items():
            results.append(_row(label, market, removals, 3, [textbook_scip, textbook_highs]))
    rows, ratios = zip(*results, strict=True)
    scip, highs = zip(*ratios, strict=True)
    header = ["market", "bids", "crowdbid", "baseline removals timed", "textbook SCIP", "ratio"]
    parts = [
        table([*header, "textbook HiGHS", "ratio"], rows),
        f"Against SCIP: geometric mean {_times(geometric_mean(scip))} (target 50x), least "
        f"{_times(min(scip))} (target 10x). Against HiGHS: geometric mean "
        f"{_times(geometric_mean(highs))}, least {_times(min(highs))}. Every baseline solve agreed "
        "with crowdbid's saving or payment. crowdbid's times cover every removal and the tie rule.",
    ]
    if shared:
        files = {name: read_market(shared / "cats" / "mechlib" / f"{name}.txt") for name in CATS}
        weak = [_row(f"CATS `{n}`", files[n], CATS[n], 1, [textbook_scip])[0] for n in CATS]
        parts += ["Where the relaxation is weak (target: never slower):", table(header, weak)]
    else:
        parts.append("The CATS files are absent, so they were not measured.")
    return "\n\n".join(parts)
