"""Batches of solves, wide problems, threads and the GIL."""

import math
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from crowdbid import effort
from crowdbid.mechanisms.allocation.determination import packing_of
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.solver import branch_and_cut, sifting, threads, tree
from crowdbid.mechanisms.solver.branch_and_cut import BranchAndCut
from crowdbid.mechanisms.solver.factors import factorised
from crowdbid.mechanisms.solver.relaxation import Relaxation
from crowdbid.mechanisms.solver.scip import ScipEngine
from crowdbid.mechanisms.solver.sparse import Sparse
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.scenarios import synthetic_market
from reference.packings import tangled_market


def sparse(dense):
    lines, places = dense.nonzero()
    return Sparse.of(lines.searchsorted(np.arange(len(dense) + 1)), places, dense[lines, places])


@pytest.mark.parametrize("width", [9, 20_000])
def test_a_transpose_equals_numpys(width):
    dense = np.random.default_rng(0).integers(-6, 3, (5, width)).clip(0)
    assert (sparse(dense).transposed(width).in_scipy(5).toarray() == dense.T).all()


def test_the_factors_multiply_to_the_inverse():
    rng = np.random.default_rng(0)
    basis = rng.permutation(rng.integers(-6, 4, (12, 12)).clip(0) + np.eye(12, dtype=int))
    (pivots, starts, places, entries), positions = factorised(sparse(basis.T))
    product = np.eye(12)
    for pivot, begin, end in zip(pivots, starts, starts[1:], strict=False):
        product[places[begin:end]] += np.outer(entries[begin:end], product[pivot])
    assert product[positions] == pytest.approx(np.linalg.inv(basis))


@pytest.mark.parametrize("prices", ["tied", "a tick apart", "large"])
@pytest.mark.parametrize("depth", [1, 16])
def test_a_batch_equals_the_dynamic_program_above_its_floors(prices, depth, monkeypatch):
    monkeypatch.setattr(tree, "DIVE_DEPTH", depth)
    monkeypatch.setattr(branch_and_cut, "SHARED_CUT_ROUNDS", 0)
    monkeypatch.setattr(branch_and_cut, "ENTRIES_PER_CALL", 500)
    packing, _ = packing_of(tangled_market(3, prices, 16, 11, 5, (3, 3, 4)).bids())
    rng, count = np.random.default_rng(0), 3 if depth == 1 else 24
    closed = sparse((rng.random((count, packing.height)) < 0.08).astype(int))
    best = Subsets(packing).without(closed, np.full(count, -1), math.inf).values
    floors = np.choose(np.arange(count) % 3, [-1, best - 1, best])
    found = BranchAndCut(packing).without(closed, floors, math.inf)
    assert (np.maximum(found.values, floors) == best).all() and not len(found.unproven(floors))
    for line, (columns, value, _) in enumerate(found.each()):
        rows = [*packing.covered(columns), *closed.line(line)]
        assert len(set(rows)) == len(rows) and packing.values[columns].sum() == value


def test_sifting_leaves_nothing_to_pivot_and_the_same_bound(monkeypatch):
    monkeypatch.setattr(sifting, "LEAST_WIDTH", 0)
    monkeypatch.setattr(sifting, "COLUMNS_PER_ROW", 2)
    monkeypatch.setattr(sifting, "SWEEPS", 3)
    packing, _ = packing_of(synthetic_market(15, 15, seed=1, detour_tolerance=25).bids())
    plain, sifted = (Relaxation.of(packing, packing.values << 16, 4.0) for _ in range(2))
    plain.solve(0, lambda: False)
    sifting.sift(sifted, packing, lambda: False)
    assert sifted.bound == pytest.approx(plain.bound, abs=2**16)


def test_threads_change_no_result_and_progress_counts_each_removal(monkeypatch):
    monkeypatch.setattr(threads, "SECONDS_ALONE", 0)
    monkeypatch.setattr(branch_and_cut, "ENTRIES_PER_CALL", 0)
    monkeypatch.setattr(branch_and_cut, "SHARED_CUT_ROUNDS", 0)
    monkeypatch.setattr(tree, "DIVE_DEPTH", 2)
    bids, results = tangled_market(1, "tied", 20, 18, 3, (2, 3)).bids(), []
    for count in (1, 3):
        steps = []

        @contextmanager
        def display(what, total, steps=steps):
            yield lambda: steps.append(threading.current_thread())
            assert len(steps) == total

        with effort.setting(effort.THREADS, count), effort.setting(effort.DISPLAY, display):
            outcome = VCG().clear(bids)
        assert len(steps) == (outcome.won >= 0).sum()
        assert (threading.main_thread() in steps) == (count == 1)
        results.append((outcome.won.tolist(), outcome.payments.tolist(), outcome.exact))
    assert results[0] == results[1]


def test_an_error_ends_the_other_threads(monkeypatch):
    monkeypatch.setattr(threads, "SECONDS_ALONE", 0)
    abandoned, begun = threading.Event(), []

    def work(task):
        if not task:
            raise KeyboardInterrupt
        begun.append(abandoned.wait(20))

    with effort.setting(effort.THREADS, 2), pytest.raises(KeyboardInterrupt):
        threads.share(work, range(50), abandoned)
    assert all(begun) and len(begun) < 49


def test_other_threads_run_while_scip_solves(monkeypatch):
    import pyscipopt

    beats, during, stop = [], [], threading.Event()

    class Model(pyscipopt.Model):
        def optimizeNogil(self):
            before = len(beats)
            super().optimizeNogil()
            during.append((len(beats) - before, self.getParam("misc/catchctrlc")))

    def beat():
        while not stop.wait(0.002):
            beats.append(1)

    monkeypatch.setattr(pyscipopt, "Model", Model)
    packing, _ = packing_of(tangled_market(0, "full grid", 100, 70, 5, (3, 4, 5)).bids())

    def solve(seconds):
        ScipEngine(packing).solve(packing.values, -1, time.monotonic() + seconds)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    heart, worker = threading.Thread(target=beat), threading.Thread(target=solve, args=[0])
    try:
        heart.start()
        solve(0.5)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        stop.set()
        signal.signal(signal.SIGINT, handler)
    worker.start()
    worker.join()
    assert during[0][0] > 5 and [caught for _, caught in during] == [True, False]
