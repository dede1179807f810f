"""A third allocation needs only its winners, and every default agrees with the fast paths."""

from dataclasses import replace

import numpy as np
import pytest

from crowdbid import InputError, Market, Offer, PluginError
from crowdbid.experiments import explain
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.allocation.greedy import Ranking
from crowdbid.mechanisms.allocation.interface import Allocation, Rivals
from crowdbid.mechanisms.allocation.optimal import SolverSettings
from crowdbid.mechanisms.payments import function
from crowdbid.regret import run_auction
from reference.markets import APPENDIX_E, random_market, single_minded


class Cheapest(Allocation):
    """Only the lowest bid that saves anything wins."""

    def choose(self):
        rows = np.flatnonzero(self.bids.saving_ticks > 0)
        return rows[np.argsort(self.bids.prices[rows])[:1]]


def cheapest(bids):
    return sorted((offer for offer in bids if offer.saving > 0), key=lambda offer: offer.bid)[:1]


def critical(auction, winner):
    return auction.critical_price(winner)


def as_bid(auction, winner):
    return winner.bid


@pytest.mark.parametrize("allocation", ["cheapest", cheapest], ids=["built in", "a function"])
def test_a_third_allocation_gets_right_payments_and_regret(allocation, monkeypatch):
    monkeypatch.setitem(function.ALLOCATIONS, "cheapest", Cheapest)
    # Greedy and the optimum would both give c0 and c1 their bundles.
    market = single_minded(("a+b", 5), ("c", 2), ("c", 6))
    second_price = run_auction(market, payment_rule(allocation)(critical)).carriers
    first_price = run_auction(market, payment_rule(allocation)(as_bid)).carriers
    assert second_price.payment.tolist() == pytest.approx([0, 5, 0], abs=1.5e-6)
    assert second_price.regret.tolist() == [0, 0, 0]
    assert first_price.payment.tolist() == [0, 2, 0]
    assert first_price.regret.tolist() == pytest.approx([0, 3, 0], abs=1.5e-6)
    assert set(first_price.regret_kind) == {"lower_bound"}
    said = explain(market, payment_rule(allocation)(as_bid), carrier="c1")
    assert said.table["set by"].tolist() == ["the function as_bid"]
    assert "Offered alone" not in str(said)


def test_bisection_keeps_its_priority_when_an_allocation_narrows_the_bids():
    def narrowing(bids):
        left = bids.select(bids.prices < 9)
        ranked = sorted(left, key=lambda o: (o.bid, -int(left.priority[left.index(o.carrier)])))
        return ranked[:1]

    market = single_minded(("a", 2), ("a", 5), ("a", 9))
    for seed in range(8):
        paid = payment_rule(narrowing)(critical).clear(market.bids(seed=seed)).payments
        assert paid.tolist() == [5, 0, 0]


@pytest.mark.parametrize(
    "allocator", [SolverSettings(), Ranking(), Ranking(exponent=0.5)], ids=repr
)
def test_fast_answers_equal_the_defaults(allocator):
    contested = 0
    for seed in range(18):
        market, rng = random_market(seed), np.random.default_rng(seed)
        allocation, carrier = allocator.allocate(market.bids(seed=seed)), 0
        rows = market.rows(carrier)
        bundles = market.bundles.between(rows.start, rows.stop)
        fast, plain = allocation.rivals(carrier, bundles), Rivals(allocation, carrier, bundles)
        reports = np.floor(rng.uniform(0, 1.1, (4, len(bundles))) * fast.fees / 1e6)
        assert fast.won(reports).tolist() == plain.won(reports).tolist()
        # Bisection only says that no bid wins, and finds a weighted threshold between two ticks.
        found = np.minimum(fast.thresholds(), fast.fees + 1)
        assert np.abs(found - plain.thresholds()).max(initial=0) <= bool(
            getattr(allocator, "exponent", 0)
        )
        contested += np.count_nonzero(found)
    assert contested > 10


def test_critical_prices_are_vcg_payments_and_greedy_critical():
    for seed in range(30):
        bids = random_market(seed, carriers=6).bids(seed=seed)
        for allocation, name in (("optimal", "vcg"), ("greedy", "greedy-critical")):
            found = payment_rule(allocation)(critical).clear(bids).payments
            assert found.tolist() == get_mechanism(name).clear(bids).payments.tolist()


def test_any_offer_has_a_critical_price_also_without_others():
    seen = []
    market = single_minded(("a", 2), ("a", 4), ("a", 7))
    payment_rule()(lambda auction, winner: seen.append(auction) or 0).clear(market.bids())
    (auction,), (first, second, _) = seen, market.bids()
    assert (auction.critical_price(first), auction.critical_price(second)) == (4, 2)
    assert auction.without("c0").critical_price(second) == 7
    assert auction.without("c1", "c2").critical_price(first) == 10


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        (lambda bids: None, "must return the winning offers"),
        (lambda bids: [0], "must return the winning offers"),
        (lambda bids: list(bids)[:2], "wins two bundles"),
        (lambda bids: list(bids)[::2], "given to 2 carriers"),
        (lambda bids: [Offer("c2", ("2",), 1, 8)], "did not bid on"),
        (lambda bids: list(bids)[:1], "wins at any bid"),
    ],
)
def test_an_impossible_allocation_is_named(allocation, message):
    with pytest.raises(PluginError, match=message):
        run_auction(APPENDIX_E, payment_rule(allocation)(critical), regret="none")


def test_an_allocation_is_taken_at_the_bids_that_were_sent():
    rule = payment_rule(lambda bids: [replace(o, bid=0) for o in cheapest(bids)])(as_bid)
    assert rule.clear(Market.of({"a": 9}, {"x": {"a": 3}}).bids()).payments.tolist() == [3]
    with pytest.raises(InputError, match="no parameter 'exponent'"):
        payment_rule(cheapest, exponent=1)
