"""The first run after an install: other cores compile the kernels that it will need later."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from crowdbid.effort import threads


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Inside the block, spare cores fill the cache of kernels. The run reaches greedy's last."""
    from crowdbid.jit import awaits_cache
    from crowdbid.mechanisms.allocation import greedy_kernels
    from crowdbid.mechanisms.solver import simplex

    kernels = {"greedy": greedy_kernels.run, "solver": simplex.optimise}
    cold = [name for name, kernel in kernels.items() if awaits_cache(kernel)]
    helpers = []
    try:
        for name in cold[: threads() - 1]:
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__, name]
                helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _compile(name: str) -> None:
    from crowdbid import Market
    from crowdbid.mechanisms.allocation.optimal import compile_kernels
    from crowdbid.regret import run_auction

    if name == "solver":
        compile_kernels()
    else:
        run_auction(Market.of({"o": 3}, {"a": {"o": 1}, "b": {"o": 2}}), name).to_dict()


if __name__ == "__main__":
    _compile(sys.argv[1])
