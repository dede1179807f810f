"""Exact VCG as a city grows, with M = 3 and one square km for each carrier."""

import hashlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean

from timing import duration, peak_megabytes, table

SIZES = (250, 500, 1000, 2000)
SEEDS = (1, 2, 3)
WITH_THREADS = 1000


def _clear(size: int, seed: int, threads: int) -> dict:
    from crowdbid.effort import THREADS, setting
    from crowdbid.mechanisms import get_mechanism
    from crowdbid.mechanisms.allocation.optimal import compile_kernels
    from crowdbid.scenarios import synthetic_market

    compile_kernels()
    bids = synthetic_market(size, size, seed=seed, max_bundle=3, area=float(size)).bids()
    begin = time.perf_counter()
    with setting(THREADS, threads):
        outcome = get_mechanism("vcg").clear(bids)
    assert outcome.exact
    return {
        "seconds": time.perf_counter() - begin,
        "bids": len(bids),
        "megabytes": peak_megabytes(),
        "outcome": hashlib.sha256(outcome.won.tobytes() + outcome.payments.tobytes()).hexdigest(),
    }


def _apart(*arguments: int) -> dict:
    return json.loads(subprocess.check_output([sys.executable, __file__, *map(str, arguments)]))


def run(shared: Path | None) -> str:
    """A table of time and memory by size, and what threads add."""
    found, rows = {size: [_apart(size, seed, 1) for seed in SEEDS] for size in SIZES}, []
    seconds = {size: [each["seconds"] for each in runs] for size, runs in found.items()}
    for size, runs in found.items():
        own, half = seconds[size], seconds.get(size // 2)
        times = duration(mean(own)), f"{duration(min(own))} to {duration(max(own))}"
        growth = f"{mean(own) / mean(half):.1f}x" if half else ""
        bids, peak = mean(each["bids"] for each in runs), max(each["megabytes"] for each in runs)
        rows.append([f"{size}x{size}", f"{bids:,.0f}", *times, growth, f"{peak:,.0f} MB"])
    header = ["market", "bids", "mean time", "range", "against half the size", "peak memory"]
    cores = os.cpu_count() or 1
    alone, shared_out = found[WITH_THREADS][0], _apart(WITH_THREADS, SEEDS[0], cores)
    assert alone["outcome"] == shared_out["outcome"]
    return (
        f"{table(header, rows)}\n\nOn {cores} threads, one {WITH_THREADS}x{WITH_THREADS} market "
        f"takes {duration(shared_out['seconds'])} instead of {duration(alone['seconds'])}, "
        "with the same outcome."
    )


if __name__ == "__main__":
    print(json.dumps(_clear(*map(int, sys.argv[1:]))) if sys.argv[1:] else run(None))
