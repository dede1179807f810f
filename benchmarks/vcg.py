"""VCG with all payments, against one HiGHS model and one SCIP model reused for every removal."""

import math
import sys
import time
from itertools import count
from pathlib import Path
from statistics import geometric_mean

import highspy
import numpy as np
import pyscipopt
from timing import duration, seconds, table

from crowdbid import Bids, Market, Outcome
from crowdbid.mechanisms.allocation.optimal import compile_kernels
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.scenarios import read_market, synthetic_market
from reference.optimal import incidence

# Carriers and orders, and bids.
IN_FULL = {"50x50": (50, 1_500), "100x100": (100, 3_000), "100x100-dense": (100, 12_000)}
CUT_SHORT = {"200x200": (200, 48_000)}
PATIENCE = 10
"""Seconds after which a baseline is stopped, on markets where it would take many minutes."""


class HiGHS:
    """One model, with presolve off and no relative gap."""

    def __init__(self, bids: Bids) -> None:
        self._bids, matrix, width = bids, incidence(bids), len(bids)
        self._model = model = highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "mip_rel_gap": 0.0, "threads": 1}
        for option in options.items():
            model.setOptionValue(*option)
        model.addVars(width, np.zeros(width), np.ones(width))
        model.changeColsCost(width, np.arange(width), -bids.saving_ticks / 1e6)
        model.changeColsIntegrality(width, np.arange(width), np.ones(width, dtype=np.uint8))
        sides = np.full(matrix.shape[0], -np.inf), np.ones(matrix.shape[0])
        model.addRows(
            matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def solve(self, banned: np.ndarray, start: np.ndarray, limit: float) -> np.ndarray | None:
        """The winning rows without the banned ones, from a first solution; None if out of time."""
        model, zeros, every = self._model, np.zeros(len(banned)), np.arange(len(self._bids))
        model.changeColsBounds(len(banned), banned, zeros, zeros)
        if len(start):
            model.setSolution(len(every), every, np.isin(every, start).astype(float))
        model.setOptionValue("time_limit", limit)
        model.run()
        solved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
        rows = np.flatnonzero(np.array(model.getSolution().col_value) > 0.5)
        model.changeColsBounds(len(banned), banned, zeros, zeros + 1)
        return rows if solved else None


class SCIP:
    """One model, with presolve off."""

    def __init__(self, bids: Bids) -> None:
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        model.setMaximize()
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        savings, matrix = (bids.saving_ticks / 1e6).tolist(), incidence(bids)
        self._wins = [model.addVar(vtype="B", obj=saving) for saving in savings]
        for members in np.split(matrix.indices, matrix.indptr[1:-1]):
            if len(members):
                model.addCons(pyscipopt.quicksum(self._wins[k] for k in members) <= 1)

    def solve(self, banned: np.ndarray, start: np.ndarray, limit: float) -> np.ndarray | None:
        """See `HiGHS.solve`."""
        model, first = self._model, self._model.createSol()
        for row in banned:
            model.chgVarUb(self._wins[row], 0)
        for row in start:
            model.setSolVal(first, self._wins[row], 1)
        model.addSol(first)
        model.setParam("limits/time", min(limit, 1e20))
        model.optimize()
        status, best = model.getStatus(), model.getBestSol()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        rows = np.flatnonzero([best[win] > 0.5 for win in self._wins])
        model.freeTransform()
        for row in banned:
            model.chgVarUb(self._wins[row], 1)
        return rows if status == "optimal" else None


def _generated(size: int, bids: int, seed: int = 101) -> Market:
    """The market at the first detour tolerance that gives about this many bids."""
    markets = (
        synthetic_market(size, size, seed=seed, max_bundle=5, detour_tolerance=quarters / 4)
        for quarters in count(12)
    )
    return next(market for market in markets if len(market.costs) >= 0.9 * bids)


def _baseline(solver: type, bids: Bids, outcome: Outcome, patience: float) -> tuple[float, int]:
    """Seconds, and the number of solves done in them. Each answer must match ours."""
    won = outcome.won[outcome.won >= 0]
    premiums = np.rint((outcome.payments[outcome.won >= 0] - bids.prices[won]) * 1e6)
    begin, optimum, done = time.perf_counter(), won[:0], 0
    model = solver(bids)
    for carrier, premium in [(-1, 0), *zip(bids.owners[won], premiums, strict=True)]:
        left = max(begin + patience - time.perf_counter(), 0.0)
        start = optimum[bids.owners[optimum] != carrier]
        if (rows := model.solve(np.flatnonzero(bids.owners == carrier), start, left)) is None:
            break
        missed = bids.saving_ticks[won].sum() - premium - bids.saving_ticks[rows].sum()
        # HiGHS stops within an absolute gap of 1e-6, which is one tick.
        assert 0 <= missed <= 1, f"{solver.__name__} is {missed} ticks under crowdbid"
        optimum, done = optimum if done else rows, done + 1
    return time.perf_counter() - begin, done


def _row(name: str, market: Market, patience: float = math.inf) -> tuple[list[str], float]:
    """A table's row, and the ratio of the faster baseline's time to ours."""
    outcomes, repeats = [], 5 if patience == math.inf else 1
    ours = seconds(lambda: outcomes.append(VCG().clear(market.bids())), repeats)
    assert outcomes[0].exact
    solves = 1 + int((outcomes[0].won >= 0).sum())
    theirs = [_baseline(each, market.bids(), outcomes[0], patience) for each in (HiGHS, SCIP)]
    cells = [name, f"{len(market.costs):,}", str(solves), duration(ours)]
    cells += [duration(t) if n == solves else f"{n} solves in {duration(t)}" for t, n in theirs]
    spent, done = min(theirs)
    cells.append(_times(spent / ours) if done == solves else "not timed in full")
    print(*cells, sep="  ", file=sys.stderr)
    return cells, spent / ours


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}x" if ratio >= 10 else f"{ratio:.1f}x"


def run(shared: Path | None) -> str:
    """The report, in Markdown."""

    def named(shapes: dict[str, tuple[int, int]]) -> dict[str, Market]:
        if shared:
            return {f"`{name}`": read_market(shared / "markets" / name) for name in shapes}
        return {f"generated {name}": _generated(*shape) for name, shape in shapes.items()}

    compile_kernels()
    markets, large = named(IN_FULL), named(CUT_SHORT)
    if shared:
        markets["generated 50x50"] = _generated(*IN_FULL["50x50"])
        large["CATS `hard0000`"] = read_market(shared / "cats" / "mechlib" / "hard0000.txt")
    rows, ratios = zip(*(_row(*each) for each in markets.items()), strict=True)
    header = ["market", "bids", "solves", "crowdbid", "reused HiGHS", "reused SCIP"]
    header.append("ratio to the faster")
    parts = [
        table(header, rows),
        f"Against the faster baseline, timed in full: geometric mean "
        f"{_times(geometric_mean(ratios))}, from {_times(min(ratios))} to {_times(max(ratios))}. "
        "Every baseline solve agreed with crowdbid's saving or payment. crowdbid's times also "
        "cover the tie rule.",
        f"On harder markets each baseline is stopped after {PATIENCE} s:",
        table(header, [_row(*each, PATIENCE)[0] for each in large.items()]),
    ]
    return "\n\n".join(parts)
