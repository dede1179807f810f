"""Commands avoid waiting for numba, and that changes no figure."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from crowdbid.jit import interpreted
from crowdbid.mechanisms.registry import BUILTINS
from crowdbid.regret import run_auction
from reference.markets import misreported, random_market

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", [*BUILTINS, "greedy-critical(exponent=0.5)", "vcg(reserve=0.5)"])
def test_plain_python_gives_what_the_compiled_kernels_give(name):
    drawn = (misreported(random_market(seed, orders=6), seed) for seed in range(99))
    markets = (market for market in drawn if len(market.costs) >= 8)
    for market, scale, regret in zip(
        markets, (1, 1, 1e5), ("search", "auto", "auto"), strict=False
    ):
        amounts = {key: getattr(market, key) * scale for key in ("fees", "fares", "costs", "asks")}
        market = replace(market, **amounts)
        with interpreted(60):
            plain = run_auction(market, name, regret=regret, budget=4).to_dict()
        assert plain == run_auction(market, name, regret=regret, budget=4).to_dict()


@pytest.mark.slow
def test_a_tiny_auction_never_imports_numba():
    command = [sys.executable, "-X", "importtime", "-m", "crowdbid.cli", "auction", "market"]
    ran = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, check=True)
    assert "numpy" in ran.stderr
    assert "numba" not in ran.stderr


@pytest.mark.slow
def test_the_helpers_compile_what_a_run_needs_and_nothing_twice(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-m", "crowdbid.cli", "run", "--no-report", "--set", "rounds=2"]
    ran = subprocess.run(
        command, cwd=tmp_path, env=cold | {"NUMBA_DEBUG_CACHE": "1"}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    for kernel in ("simplex.search", "greedy_kernels.run"):
        assert len(list(tmp_path.rglob(f"{kernel}-*.nbc"))) == 1
    here = [line for line in ran.stdout.splitlines() if "data saved" in line]
    assert any("tours." in line for line in here)
    assert os.cpu_count() == 1 or not any("simplex.search" in line for line in here)
