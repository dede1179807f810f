"""Exact VCG as a city grows, with M = 3 and one square km for each carrier."""

import hashlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from timing import duration, peak_megabytes, table

SIZES = (250, 500, 1000, 2000)
WITH_THREADS = 1000


def _clear(size: int, threads: int) -> dict:
    from crowdbid.effort import THREADS, setting
    from crowdbid.mechanisms import get_mechanism
    from crowdbid.mechanisms.allocation.optimal import compile_kernels
    from crowdbid.scenarios import synthetic_market

    compile_kernels()
    bids = synthetic_market(size, size, seed=1, max_bundle=3, area=float(size)).bids()
    begin, cpu = time.perf_counter(), time.process_time()
    with setting(THREADS, threads):
        outcome = get_mechanism("vcg").clear(bids)
    assert outcome.exact
    return {
        "seconds": time.perf_counter() - begin,
        "cpu": time.process_time() - cpu,
        "bids": len(bids),
        "winners": int((outcome.won >= 0).sum()),
        "megabytes": peak_megabytes(),
        "outcome": hashlib.sha256(outcome.won.tobytes() + outcome.payments.tobytes()).hexdigest(),
    }


def _apart(size: int, threads: int) -> dict:
    return json.loads(subprocess.check_output([sys.executable, __file__, str(size), str(threads)]))


def run(shared: Path | None) -> str:
    """A table of time and memory by size, and what threads add."""
    found, rows = {size: _apart(size, 1) for size in SIZES}, []
    for size, each in found.items():
        half = found.get(size // 2)
        growth = f"{each['seconds'] / half['seconds']:.1f}x" if half else ""
        figures = f"{each['bids']:,}", each["winners"], duration(each["seconds"]), growth
        rows.append([f"{size}x{size}", *figures, f"{each['megabytes']:,.0f} MB"])
    header = ["market", "bids", "winners", "exact VCG", "against half the size", "peak memory"]
    cores = os.cpu_count() or 1
    alone, shared_out = found[WITH_THREADS], _apart(WITH_THREADS, cores)
    assert alone["outcome"] == shared_out["outcome"]
    return (
        f"{table(header, rows)}\n\nOn {cores} threads, {WITH_THREADS}x{WITH_THREADS} takes "
        f"{duration(shared_out['seconds'])} and has the same outcome."
    )


if __name__ == "__main__":
    print(json.dumps(_clear(*map(int, sys.argv[1:]))) if sys.argv[1:] else run(None))
