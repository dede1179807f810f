"""Keeping commands from waiting for numba, on a first run and on a tiny market."""

from __future__ import annotations

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

from crowdbid.effort import threads
from crowdbid.jit import awaits_cache, interpreted
from crowdbid.market import Market

_TINY_BIDS, _TINY_ORDERS = 20, 6


def sparing_numba(market: Market) -> AbstractContextManager[None]:
    """A context in which a market that is quicker to clear than numba is to load goes without."""
    tiny = len(market.costs) <= _TINY_BIDS and len(market.orders) <= _TINY_ORDERS
    return interpreted() if tiny else nullcontext()


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Inside the block, other processes compile the slowest kernels that the cache lacks."""
    from crowdbid.mechanisms.allocation import greedy_kernels
    from crowdbid.mechanisms.solver import simplex

    kernels = {"solver": simplex.search, "greedy": greedy_kernels.run}
    cold = [name for name, kernel in kernels.items() if awaits_cache(kernel)]
    helpers, quiet = [], subprocess.DEVNULL
    lean = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    try:
        for name in cold if threads() > 1 else ():
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__, name]
                helpers.append(
                    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=lean)
                )
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _compile(name: str) -> None:
    from crowdbid.mechanisms.allocation.optimal import compile_kernels
    from crowdbid.regret import run_auction

    if name == "solver":
        compile_kernels()
        return
    market = Market.of({"o": 3}, {"a": {"o": 1}, "b": {"o": 2}})
    for regret in "search", "auto":
        run_auction(market, name, regret=regret).to_dict()


if __name__ == "__main__":
    gc.disable()
    _compile(sys.argv[1])
