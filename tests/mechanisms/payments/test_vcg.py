"""VCG and pay-as-bid: known values, and warm replays against cold auctions."""

import numpy as np
import pytest

from crowdbid import InputError, Market
from crowdbid.mechanisms import payment_rule
from crowdbid.mechanisms.payments.core import Core
from crowdbid.mechanisms.payments.vcg import VCG, PayAsBid
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.money import snap
from crowdbid.scenarios import read_market, synthetic_market
from reference.markets import APPENDIX_E, random_market, single_minded
from reference.packings import PRICES, tangled_market

BACKENDS = pytest.mark.parametrize("backend", ["fast", "scip"])


@payment_rule(allocation="optimal")
def inquisitive(auction, winner):
    first = auction.winners[0].carrier
    both = auction.without(winner.carrier).without(first)
    savings = auction.saving + 2 * auction.without(first).saving + 3 * both.saving
    return winner.fees + savings + len(auction.bids) + len(both.winners)


@BACKENDS
@pytest.mark.parametrize(
    ("market", "payments"),
    [
        (APPENDIX_E, [8, 7]),
        (single_minded(("a", 1), ("b", 1), ("a+b", 10)), [9, 9, 0]),
        (single_minded(("a", 2), ("b", 2), ("a+b", 9)), [7, 7, 0]),
        (single_minded(("a", 0), ("b", 1), ("a+b", 9)), [8, 9, 0]),
        (single_minded(("a", 10), ("b", 11)), [0, 0]),
        (single_minded(), []),
    ],
)
def test_known_payments(backend, market, payments):
    outcome = VCG(backend=backend).clear(market.bids())
    assert outcome.payments.tolist() == payments and outcome.exact and outcome.gap == 0
    assert (outcome.won >= 0).tolist() == [payment > 0 for payment in payments]


def test_pay_as_bid_on_appendix_e():
    outcome = PayAsBid().clear(APPENDIX_E.bids())
    assert outcome.won.tolist() == [1, 2] and outcome.payments.tolist() == [4, 4]


@BACKENDS
def test_a_tie_on_the_grid_goes_to_the_larger_priority(backend):
    market = single_minded(("a", 0.1 + 0.2), ("a", 0.3), ("a", 0.3))
    for seed in range(8):
        bids = market.bids(seed=seed)
        paid = VCG(backend=backend).clear(bids).payments
        assert paid.argmax() == bids.priority.argmax() and paid.sum() == 0.3


def test_many_orders_and_no_useful_bid():
    bids = Market.of({f"o{k}": 1 for k in range(70)}, {"c": {"o1": 2}}).bids()
    clearing = VCG().open(bids)
    assert clearing.outcome.won.tolist() == [-1]
    replays = clearing.counterfactual(0, bids.bundles)(np.array([[0.25], [1.0]]))
    assert replays.won.tolist() == [0, -1] and replays.payments.tolist() == [1, 0]


def test_the_published_utilities_of_cats_easy(shared):
    bids = read_market(shared / "cats" / "mechlib" / "easy0000.txt").bids()
    outcome = VCG().clear(bids)
    utilities = (outcome.payments - bids.prices[outcome.won])[outcome.won >= 0]
    assert sorted(utilities) == pytest.approx([89.52, 89.52, 96.198, 123.344], abs=1e-7)


@pytest.mark.parametrize("mechanism", [VCG, PayAsBid, Core])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backend": "skip"}, "Did you mean 'scip'"),
        ({"backend": ["fast"]}, "no backend"),
        *[({"time_limit": bad}, "number above 0") for bad in (0, -1, "5", True, float("nan"))],
    ],
)
def test_bad_settings_are_refused(mechanism, settings, message):
    with pytest.raises(InputError, match=message):
        mechanism(**settings)


def check_replays(mechanism, market, seed, carriers):
    """Reports on all of a carrier's bundles, also those that it withheld, many of them tied."""
    rng = np.random.default_rng(seed)
    bids = market.bids(
        np.where(rng.random(len(market.costs)) < 0.2, np.inf, market.costs), seed=seed
    )
    clearing, wins = mechanism.open(bids), 0
    for carrier in rng.permutation(len(market.carriers))[:carriers].tolist():
        rows = market.rows(carrier)
        bundles, costs = market.bundles.between(rows.start, rows.stop), market.costs[rows]
        replay = clearing.counterfactual(carrier, bundles)
        shifts = rng.choice([0, 0, 0, 1, -1, 1e-6, 0.001, np.inf], (4, len(costs)))
        reports = snap(np.maximum(costs + np.vstack([0 * costs, shifts]), 0))
        premiums = VCG().open(bids).counterfactual(carrier, bundles)(reports[:1])
        if (won := premiums.won[0]) >= 0:
            # At its VCG payment a bid ties with losing, or with the carrier's next best bundle.
            reports = np.vstack([reports, snap(costs + premiums.payments[0] - costs[won])])
        for batch in (reports[:2], reports[2:]):
            for report, won, paid in zip(batch, *replay(batch)[:2], strict=True):
                sent = np.flatnonzero(np.isfinite(report))
                cold = mechanism.clear(bids.with_report(carrier, bundles.take(sent), report[sent]))
                row = cold.won[carrier]
                assert won == (sent[row - bids.starts[carrier]] if row >= 0 else -1)
                assert paid == cold.payments[carrier]
                wins += won >= 0
    assert clearing.outcome.payments.tolist() == mechanism.clear(bids).payments.tolist()
    return wins


@pytest.mark.parametrize("mechanism", [VCG(), PayAsBid(), Core(), inquisitive], ids=repr)
def test_replays_equal_cold_auctions_in_small_markets(mechanism):
    assert sum(check_replays(mechanism, random_market(seed), seed, 5) for seed in range(40)) > 100


@pytest.mark.parametrize("prices", PRICES)
def test_replays_equal_cold_auctions_under_branch_and_cut(prices, monkeypatch):
    monkeypatch.setattr(Subsets, "suits", lambda _: False)
    assert sum(check_replays(VCG(), tangled_market(s, prices, bids=5), s, 3) for s in range(4)) > 5


def test_replays_equal_cold_auctions_under_scip():
    assert check_replays(PayAsBid(backend="scip"), tangled_market(0, "tied", 4), 0, 4) > 3


@pytest.mark.parametrize("value_of_time", [0, 0.5])
def test_replays_equal_cold_auctions_in_a_routed_market(value_of_time):
    market = synthetic_market(25, 25, seed=1, detour_tolerance=12, value_of_time=value_of_time)
    assert check_replays(VCG(), market, 0, 12) > 10


def test_a_replay_that_a_limit_cuts_is_inexact():
    bids = tangled_market(0, carriers=20, orders=20).bids()
    bundles = bids.bundles.between(0, bids.starts[1])
    for mechanism in (VCG(time_limit=1e-9), inquisitive.configured(time_limit=1e-9)):
        assert (
            not mechanism.open(bids).counterfactual(0, bundles)(np.zeros((1, len(bundles)))).exact
        )
