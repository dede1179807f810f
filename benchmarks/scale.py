"""Time and memory of large markets and long runs, and of compiling. Each has its own process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import duration, peak_megabytes, seconds, table


def _large(size: str, area: str) -> list[str]:
    from crowdbid.regret import run_auction
    from crowdbid.scenarios import synthetic_market

    run_auction(synthetic_market(20, 20), "greedy")
    begin = time.perf_counter()
    market = synthetic_market(int(size), int(size), seed=1, max_bundle=5, area=float(area))
    built = time.perf_counter() - begin
    cleared = seconds(lambda: run_auction(market, "greedy", regret="none"))
    measured = seconds(lambda: run_auction(market, "greedy"))
    times = map(duration, (built, cleared, measured))
    return [
        f"{size}x{size}, {area} km²",
        f"{len(market.costs):,}",
        *times,
        f"{peak_megabytes():,.0f} MB",
    ]


def _long(size: str) -> list[str]:
    import psutil

    from crowdbid.experiments import AuctionModel, Experiment

    settings = {
        "mechanisms": ["greedy"],
        "scenario": {"carriers": int(size), "orders": int(size), "detour_tolerance": 10},
        "population": [{"strategy": "hedge"}],
        "regret": {"every": 1},
    }
    model = AuctionModel(Experiment.model_validate(settings), collect=False)
    sizes = []
    for _ in range(10):
        for _ in range(1000):
            model.step()
        sizes.append(psutil.Process().memory_info().rss)
    per_round = (sizes[-1] - sizes[0]) / 9000
    held = (f"{each / 1e6:.0f} MB" for each in (sizes[0], sizes[-1]))
    return [size, *held, f"{per_round:,.0f}", f"{per_round / int(size):,.0f}"]


def _first_use() -> list[float]:
    from crowdbid.regret import run_auction
    from crowdbid.scenarios import synthetic_market

    built = seconds(lambda: synthetic_market(30, 30, detour_tolerance=12))
    market = synthetic_market(30, 30, detour_tolerance=12)
    greedy = seconds(lambda: run_auction(market, "greedy"))
    return [built, greedy, seconds(lambda: run_auction(market, "vcg", regret="none"))]


def _apart(*arguments: str, **environment: str):
    command, env = [sys.executable, __file__, *arguments], os.environ | environment
    return json.loads(subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout)


def run(shared: Path | None) -> str:
    """Tables of compile time and of scale, and the growth of a long run."""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_apart("_first_use", NUMBA_CACHE_DIR=cache) for _ in range(2))
    first = [["compiling, once", *map(duration, cold)], ["from the cache", *map(duration, warm)]]
    rows = [_apart("_large", *each) for each in (("200", "100"), ("2000", "1000"))]
    header = ["market", "bids", "bundles", "greedy", "greedy and exact regret", "peak memory"]
    tables = table(["first call", "bundles", "greedy", "VCG"], first), table(header, rows)
    header = ["`hedge` carriers", "1,000 rounds", "10,000 rounds", "bytes a round", "for each"]
    growth = table(header, [_apart("_long", size) for size in ("2", "20")])
    return "\n\n".join([*tables, growth])


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])) if sys.argv[1:] else run(None))
