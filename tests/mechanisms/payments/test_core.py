"""The core rule, against published values and the core written out coalition by coalition."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from crowdbid.mechanisms.payments.core import Core
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.solver.projection import Projection
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.scenarios import read_market, synthetic_market
from reference.auctions import allocations, plain_rows
from reference.markets import APPENDIX_E, single_minded
from reference.packings import PRICES, tangled_market


def premiums(mechanism, bids):
    outcome = mechanism.clear(bids)
    assert outcome.exact
    paid = np.rint(outcome.payments * 1e6) - np.rint(bids.prices[outcome.won] * 1e6)
    return np.where(outcome.won >= 0, paid, 0).astype(np.int64)


@pytest.mark.parametrize("backend", ["fast", "scip"])
@pytest.mark.parametrize(
    ("market", "payments"),
    [
        (single_minded(("a", 2), ("b", 2), ("a+b", 9)), [4.5, 4.5, 0]),
        (single_minded(("a", 0), ("b", 1), ("a+b", 9)), [4, 5, 0]),
        (single_minded(("a", 0), ("b", 0), ("c", 0), ("a+b+c", 1)), [0.333333] * 3 + [0]),
        (APPENDIX_E, [8, 7]),
        (single_minded(), []),
    ],
)
def test_known_payments(backend, market, payments):
    assert Core(backend=backend).clear(market.bids()).payments.tolist() == payments


def test_published_utilities(shared):
    day, wurman = (
        premiums(Core(), read_market(shared / "cats" / "mechlib" / f"{name}example.txt").bids())
        for name in ("day2007", "wurman2004")
    )
    assert (day[day > 0] / 1e6).tolist() == [4, 8, 10]
    assert wurman.sum() / 1e6 == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("prices", ["tied", "full grid"])
def test_payments_are_the_nearest_to_vcg_of_the_largest_in_the_core(prices):
    blocked = 0
    for seed in range(60):
        bids = tangled_market(seed, prices, 9, 7, 2, (1, 1, 2, 3)).bids(seed=seed)
        found, vcg = premiums(Core(), bids), premiums(VCG(), bids)
        every = allocations(plain_rows(bids))
        savings = np.array([sum(row.saving for row in chosen) for chosen in every])
        outside = np.ones((len(every), len(found)), dtype=int)
        for line, chosen in zip(outside, every, strict=True):
            line[[row.carrier for row in chosen]] = 0
        limits = savings.max() - savings
        assert found.min() >= 0 and (outside @ found <= limits).all()
        total = -linprog(-np.ones(len(found)), outside, limits / 1e6).fun
        assert found.sum() / 1e6 == pytest.approx(total, abs=1e-5)
        # The nearest point of a convex set is the one from which no other lies toward the target.
        toward = (vcg - found) / 1e6
        furthest = -linprog(-toward, outside, limits / 1e6, np.ones((1, len(found))), [total]).fun
        assert furthest <= toward @ found / 1e6 + 1e-5 * (1 + toward.sum())
        blocked += (found < vcg).any()
    assert blocked > 10


@pytest.mark.parametrize("prices", PRICES)
def test_the_engines_agree_to_the_rounding(prices, monkeypatch):
    markets = [tangled_market(seed, prices, 14, 10, 3, (1, 1, 2, 3)).bids() for seed in range(12)]
    expected = [premiums(Core(), bids) for bids in markets]
    monkeypatch.setattr(Subsets, "suits", lambda _: False)
    for bids, known in zip(markets, expected, strict=True):
        assert np.abs(premiums(Core(), bids) - known).max() <= 2


@pytest.mark.slow
def test_the_backends_agree_on_a_routed_market():
    bids = synthetic_market(50, 50, seed=0, detour_tolerance=10).bids()
    found = premiums(Core(), bids)
    assert found.sum() < premiums(VCG(), bids).sum()
    assert np.abs(premiums(Core(backend="scip"), bids) - found).max() <= 2


def test_a_time_limit_marks_the_outcome():
    for seed in range(5):
        outcome = Core(time_limit=1e-9).clear(tangled_market(seed, carriers=20, orders=20).bids())
        assert not outcome.exact and outcome.gap > 0 and (outcome.won >= 0).any()


def test_the_projection_equals_the_best_of_all_active_sets():
    rng = np.random.default_rng(0)
    for _ in range(30):
        normals, limits = rng.integers(-1, 3, (4, 3)), rng.integers(0, 6, 4)
        upper = rng.integers(0, 7, 3)
        target = upper + rng.integers(0, 9, 3)
        projection = Projection(target.tolist(), upper.tolist())
        for normal, limit in zip(normals.tolist(), limits.tolist(), strict=True):
            projection.constrain([normal], [limit])
        normals = np.vstack([normals, np.eye(3), -np.eye(3)])
        limits, points = np.concatenate([limits, upper, 0 * upper]), [target]
        for size in (1, 2, 3):
            rows = np.array(list(itertools.combinations(range(10), size)))
            excess = normals[rows] @ target - limits[rows]
            points += list(target - (np.linalg.pinv(normals[rows]) @ excess[..., None])[..., 0])
        inside = [point for point in points if (normals @ point <= limits + 1e-9).all()]
        nearest = min(inside, key=lambda point: np.square(point - target).sum())
        assert all(isinstance(entry, int) for entry in projection.numerators)
        found = (projection.numerators / projection.denominator).astype(float)
        assert found == pytest.approx(nearest, abs=1e-9)
