"""The engines against brute force, each other and published optima; their limits and failures."""

import itertools
import json
import math
import signal
import subprocess
import sys
import time

import numpy as np
import pyscipopt
import pytest
from scipy.optimize import linprog

from crowdbid import CrowdbidError, Market
from crowdbid.mechanisms.allocation.determination import packing_of
from crowdbid.mechanisms.allocation.optimal import (
    Optimum,
    SolverSettings,
    lp_bound,
    optimal_saving,
)
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.solver import bound, cuts, relaxation, simplex, subsets, tree
from crowdbid.mechanisms.solver import branch_and_cut as search
from crowdbid.mechanisms.solver.branch_and_cut import BranchAndCut
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.scenarios import read_market, synthetic_market
from reference.auctions import best_saving, plain_rows
from reference.markets import random_market, single_minded
from reference.optimal import chosen_allocation, incidence, textbook_highs
from reference.packings import PRICES, tangled_market

# SCIP's tolerances cannot tell one tick in 1e13.
WITHIN_TOLERANCE = [prices for prices in PRICES if prices != "large, a tick apart"]
HARD = {"carriers": 150, "orders": 100, "bids": 5, "sizes": (3, 4, 5)}


def plain(outcome):
    return outcome.won.tolist(), outcome.payments.tolist(), outcome.exact


def brute_force(bids):
    rows = plain_rows(bids)
    won, payments, saving = [-1] * len(bids.carriers), [0] * len(bids.carriers), best_saving(rows)
    for row in chosen_allocation(rows):
        won[row.carrier] = row.index
        payments[row.carrier] = (
            row.fees - row.saving + saving - best_saving(rows, row.carrier)
        ) / 1e6
    return won, payments, True


def forbid_scip(monkeypatch):
    monkeypatch.setattr(ScipEngine, "solve", lambda *_: pytest.fail("fell back on SCIP"))


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize("engine", ["subsets", "branch and cut"])
def test_the_fast_engines_equal_brute_force(prices, engine, monkeypatch):
    forbid_scip(monkeypatch)
    monkeypatch.setattr(Subsets, "suits", lambda _: engine == "subsets")
    for seed in range(30):
        bids = tangled_market(seed, prices).bids(seed=seed)
        assert plain(VCG().clear(bids)) == brute_force(bids), seed


@pytest.mark.parametrize("prices", WITHIN_TOLERANCE)
def test_scip_equals_brute_force(prices):
    for seed in range(6):
        bids = tangled_market(seed, prices).bids(seed=seed)
        assert plain(VCG(backend="scip").clear(bids)) == brute_force(bids), seed


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize(("cut_rounds", "depth"), [(0, 1), (5, 1), (0, 16)])
@pytest.mark.parametrize("count", [2, pytest.param(30, marks=pytest.mark.slow)])
def test_branch_and_cut_equals_the_dynamic_program(prices, cut_rounds, depth, count, monkeypatch):
    monkeypatch.setattr(tree, "DIVE_DEPTH", depth)
    monkeypatch.setattr(search, "SHARED_CUT_ROUNDS", cut_rounds)
    monkeypatch.setattr(tree, "OWN_CUT_ROUNDS", cut_rounds)
    monkeypatch.setattr(relaxation, "PIVOTS_PER_INVERSION", 30)
    forbid_scip(monkeypatch)
    for seed in range(count):
        bids = tangled_market(seed, prices, 20, 13, 6 - seed % 6, (2, 3, 3, 4)).bids(seed=seed)
        monkeypatch.setattr(Subsets, "suits", lambda _: True)
        expected = plain(VCG().clear(bids))
        monkeypatch.setattr(Subsets, "suits", lambda _: False)
        assert plain(VCG().clear(bids)) == expected, seed


@pytest.mark.parametrize("value_of_time", [0, 0.5])
@pytest.mark.parametrize("size", [20, pytest.param(50, marks=pytest.mark.slow)])
def test_the_backends_agree_on_routed_markets(value_of_time, size):
    market = synthetic_market(size, size, seed=3, detour_tolerance=11, value_of_time=value_of_time)
    bids = market.bids(seed=5)
    assert plain(VCG().clear(bids)) == plain(VCG(backend="scip").clear(bids))


@pytest.mark.slow
def test_the_backends_agree_on_a_road_network_full_of_ties(shared):
    bids = read_market(shared / "tntp" / "SiouxFalls", carriers=40, orders=40, max_bundle=3).bids()
    assert plain(VCG().clear(bids)) == plain(VCG(backend="scip").clear(bids))


def test_a_large_market_in_a_large_currency_stays_exact(monkeypatch):
    """Prices near 1e8 with a gcd of one tick, where a float cannot hold the total."""
    forbid_scip(monkeypatch)
    small = synthetic_market(60, 60, seed=2, detour_tolerance=10)
    large = Market.from_arrays(
        **{name: getattr(small, name) for name in ("orders", "carriers", "owners", "bundles")},
        fees=small.fees * 1e6,
        costs=small.costs * 1e6 + np.arange(len(small.costs)) % 2 * 1e-6,
    )
    expected, found = VCG().clear(small.bids()), VCG().clear(large.bids())
    assert found.exact and found.payments.sum() > 1e8
    assert found.payments.sum() == pytest.approx(expected.payments.sum() * 1e6, abs=0.01)


@pytest.mark.slow
def test_the_largest_prices_allowed_stay_exact_to_the_tick(monkeypatch):
    """A big lone bundle uses up the range of an int64, which leaves the duals no spare digits."""
    forbid_scip(monkeypatch)
    for seed in range(3):
        small = tangled_market(seed, "large, a tick apart", 6, 6, 2, (2, 3))
        costs = {carrier: {} for carrier in small.carriers}
        for offer in small.bids():
            costs[offer.carrier][offer.bundle] = offer.bid
        apart = {f"x{k}": 1e9 for k in range(150)}
        fees = dict(zip(small.orders, small.fees, strict=True)) | apart
        large = Market.of(fees, costs | {"z": {tuple(apart): 0}})
        won, payments, exact = plain(VCG().clear(large.bids()))
        assert (won[:-1], payments[:-1], exact) == plain(VCG().clear(small.bids()))


@pytest.mark.parametrize("name", ["50x50", "100x100", "100x100-dense", "200x200-sparse", "200x200"])
def test_the_benchmark_markets(shared, name, monkeypatch):
    forbid_scip(monkeypatch)
    expected = json.loads((shared / "markets" / name / "expected.json").read_text())
    bids = read_market(shared / "markets" / name).bids()
    outcome = VCG().clear(bids)
    rows = outcome.won[outcome.won >= 0]
    assert outcome.exact and bids.saving_ticks[rows].sum() / 1e6 == expected["optimal_saving"]
    utilities = np.where(outcome.won >= 0, outcome.payments - bids.prices[outcome.won], 0)
    known = [expected["vcg_utility"].get(carrier, 0) for carrier in bids.carriers]
    assert utilities == pytest.approx(known, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "saving"),
    [
        ("mechlib/easy0000", 4514.844),
        ("mechlib/0000", 1787.8971),
        ("mechlib/hard0000", 8418.8562),
        pytest.param("mechlib/hardnodummys0000", 32847.555, marks=pytest.mark.slow),
        ("mechlib/day2007example", 60),
        ("mechlib/wurman2004example", 28),
        ("mateimicu/scheduling_40", 82.60222),
    ],
)
def test_the_cats_optima(shared, name, saving):
    assert optimal_saving(read_market(shared / "cats" / f"{name}.txt").bids()) == (saving, True)


def test_each_kernel_is_compiled_for_one_signature():
    VCG().clear(tangled_market(0, carriers=30, orders=20).bids())
    VCG().clear(tangled_market(0).bids())
    kernels = [simplex.search, cuts._eliminate]
    assert [len(each.signatures) for each in [*kernels, subsets._pack]] == [1] * 3


def test_a_bound_holds_even_with_a_spoilt_inverse():
    rng = np.random.default_rng(0)
    for seed in range(30):
        bids = tangled_market(seed).bids()
        packing, _ = packing_of(bids, in_ticks=True)
        lp = relaxation.Relaxation.of(packing, packing.values, 4.0)
        lp.solve(0, lambda: False)
        used = lp.factors.entries[: lp.factors.starts[lp.basis.status[simplex.FACTORS]]]
        used += rng.normal(0, 0.05, len(used))
        lp.basis.duals[:] += rng.integers(-(10**6), 10**6, len(lp.row_ids))
        lp.basis.status[simplex.BOUND] = simplex.HUGE
        lp.pivot(0, seed % 3)
        assert best_saving(plain_rows(bids)) <= lp.bound < simplex.HUGE


@pytest.mark.parametrize("cause", ["nodes", "overflow"])
def test_scip_takes_over(cause, monkeypatch):
    bids = tangled_market(1, carriers=12, orders=16, sizes=(2, 3)).bids()
    expected, calls, solve = plain(VCG().clear(bids)), [], ScipEngine.solve
    monkeypatch.setattr(ScipEngine, "solve", lambda *args: calls.append(1) or solve(*args))
    if cause == "overflow":
        monkeypatch.setattr(simplex, "search", lambda *_: simplex.UNSTABLE)
    else:
        monkeypatch.setattr(search, "SHARED_CUT_ROUNDS", 0)
        monkeypatch.setattr(tree, "MOST_NODES", 0)
        monkeypatch.setattr(tree, "DIVE_DEPTH", 1)
    assert plain(VCG().clear(bids)) == expected and calls


def test_a_deadline_at_any_moment_leaves_a_packing_and_a_true_bound(monkeypatch):
    bids = tangled_market(2, carriers=40, orders=30, sizes=(3, 4)).bids()
    saving, inexact = int(bids.saving_ticks[textbook_highs(bids)].sum()), []
    monkeypatch.setattr(search, "SHARED_CUT_ROUNDS", 2)
    for readings in [0.5, 1, 2, 4, 8, 12, 16, 24, 32, 64, 10**6]:
        optimum = Optimum(bids, SolverSettings(time_limit=readings))
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", itertools.count().__next__)
            rows = optimum.winning_rows()
        assert (incidence(bids)[:, rows].sum(axis=1) <= 1).all()
        assert 0 < bids.saving_ticks[rows].sum() == optimum.saving() <= saving
        assert saving <= optimum.saving() + optimum.gap
        inexact.append(not optimum.exact)
    assert sum(inexact) >= 5 and not inexact[-1]


@pytest.mark.parametrize("backend", ["fast", "scip"])
@pytest.mark.parametrize("limit", [1e-9, 0.01])
def test_a_time_limit_marks_the_outcome(backend, limit):
    bids = tangled_market(0, **HARD).bids()
    outcome = VCG(backend=backend, time_limit=limit).clear(bids)
    rows = outcome.won[outcome.won >= 0]
    assert not outcome.exact and 0 < outcome.gap < 100 * 22 and len(rows) > 10
    assert (outcome.payments[outcome.won >= 0] <= bids.fee_ticks[rows] / 1e6).all()
    assert optimal_saving(bids, time_limit=limit)[1] is False


def test_a_limit_in_one_removal_alone_marks_the_outcome():
    clearing = VCG(time_limit=60).open(tangled_market(0, carriers=20, orders=20).bids())
    clearing.allocation.winning_rows()
    assert clearing.allocation.exact
    clearing.allocation.problem.time_limit = 1e-9
    assert not clearing.outcome.exact and clearing.outcome.gap > 0


def scip_that(monkeypatch, **methods):
    monkeypatch.setattr(pyscipopt, "Model", type("Model", (pyscipopt.Model,), methods))
    return lambda: VCG(backend="scip").clear(single_minded(("a", 2), ("a", 3)).bids())


def test_scips_status_is_read_before_its_values(monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        scip_that(monkeypatch, getStatus=lambda _: "userinterrupt")()
    with pytest.raises(CrowdbidError, match="memlimit"):
        scip_that(monkeypatch, getStatus=lambda _: "memlimit")()


class Answer:
    def __init__(self, *values):
        self.values = itertools.cycle(values)

    def __getitem__(self, variable):
        return next(self.values)


def test_scips_binaries_are_rounded_and_checked(monkeypatch):
    outcome = scip_that(monkeypatch, getBestSol=lambda _: Answer(0.9999999, 1e-7))()
    assert plain(outcome) == ([0, -1], [3, 0], True)
    with pytest.raises(CrowdbidError, match="twice"):
        scip_that(monkeypatch, getBestSol=lambda _: Answer(1.0))()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("backend", ["fast", "scip"])
def test_ctrl_c_stops_a_solve(backend):
    code = f"""
import signal, sys
sys.path[:] = {sys.path!r}
signal.signal(signal.SIGINT, signal.default_int_handler)
from crowdbid.mechanisms.allocation.optimal import compile_kernels
from crowdbid.mechanisms.payments.vcg import VCG
from reference.packings import tangled_market
compile_kernels()
bids = tangled_market(0, **{HARD!r}).bids()
print("solving", flush=True)
try:
    VCG(backend={backend!r}).clear(bids)
except KeyboardInterrupt:
    sys.exit(130)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"solving\n"
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            assert child.wait(timeout=5) == 130
        finally:
            child.kill()


def test_upper_bounds_never_cut_off_a_packing():
    tight = 0
    for seed in range(20):
        bids = tangled_market(seed, carriers=12, orders=9).bids()
        packing, _ = packing_of(bids)
        closed = Sparse.of(np.arange(3), packing.items + np.arange(2))
        lines = np.arange(len(bids)) % 2
        tables = [Subsets(packing).tabulate(packing.values_without(closed.line(k))) for k in (0, 1)]
        taken = bids.bundles.sums(1 << np.arange(packing.items))
        exact = np.array([best for _, best in tables])[lines, ~taken]
        limits = BranchAndCut(packing).upper_bounds(closed, lines, bids.bundles, math.inf)
        assert (limits >= exact).all()
        tight += (limits == exact).sum()
    assert tight


@pytest.mark.parametrize("prices", ["tied", "full grid", "large"])
def test_the_lp_bound_is_the_relaxations_optimum(prices, monkeypatch):
    monkeypatch.setattr(bound, "PIVOTS_PER_CALL", 7)
    for seed in range(8):
        bids = tangled_market(seed, prices, 25, 20, 9, (2, 3)).bids()
        matrix = incidence(bids)
        relaxed = -linprog(-bids.saving_ticks / 1e6, matrix, np.ones(matrix.shape[0])).fun
        assert lp_bound(bids) == pytest.approx(relaxed, rel=1e-8, abs=2e-5)
        assert lp_bound(bids) >= optimal_saving(bids)[0]


def test_the_lp_bound_of_small_and_empty_markets():
    assert lp_bound(single_minded(("a+b", 10), ("b+c", 10), ("a+c", 10)).bids()) == 15
    assert lp_bound(single_minded().bids()) == lp_bound(single_minded(("a", 10)).bids()) == 0
    for seed in range(40):
        bids = random_market(seed).bids()
        saving = best_saving(plain_rows(bids)) / 1e6
        assert optimal_saving(bids) == (saving, True) and lp_bound(bids) >= saving


def test_a_lone_solve_equals_highs_whether_or_not_a_dive_settles_it(monkeypatch):
    cut, prepare = [], BranchAndCut._prepared
    monkeypatch.setattr(BranchAndCut, "_prepared", lambda *a: cut.append(a[0]) or prepare(*a))
    monkeypatch.setattr(tree, "first_nodes", lambda lp: 3)
    for seed in range(12):
        bids = tangled_market(seed, "full grid", 20, 16, 3, (2, 3)).bids()
        assert optimal_saving(bids) == (bids.saving_ticks[textbook_highs(bids)].sum() / 1e6, True)
    assert 0 < len(set(cut)) < 12
