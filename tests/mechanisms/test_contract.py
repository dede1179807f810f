"""What every mechanism owes, whether built in, a payment rule or a plain class."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market, Outcome
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.registry import BUILTINS
from crowdbid.regret import run_auction
from reference.markets import misreported, random_market, single_minded


@payment_rule(allocation="optimal")
def on_optimal(auction, winner, share=0.5):
    added = auction.saving - auction.without(winner.carrier).saving
    return winner.bid + share * added / len(auction.winners)


@payment_rule(allocation="greedy")
def on_greedy(auction, winner):
    rest = auction.without(winner.carrier)
    return winner.bid + (auction.saving + rest.saving) / (len(auction.bids) + len(rest.winners))


class Plain:
    def clear(self, bids):
        awards, taken = {}, set()
        for offer in sorted(bids, key=lambda o: (o.bid, ~bids.priority[bids.index(o.carrier)])):
            if offer.saving > 0 and offer.carrier not in awards and taken.isdisjoint(offer.bundle):
                awards[offer.carrier] = offer, offer.bid + offer.saving / 3
                taken.update(offer.bundle)
        return Outcome.of(bids, awards.values())


def by_price(bids):
    return [bids.offer(row) for row in Plain().clear(bids).won if row >= 0]


@payment_rule(allocation=by_price, joint=True)
def own_allocation(auction):
    rest = {each.carrier: auction.without(each.carrier).saving for each in auction.winners}
    return {each.carrier: each.bid + rest[each.carrier] / 4 for each in auction.winners}


VARIANTS = ["vcg(reserve=0.8)", "greedy(exponent=0.5, reserve=0.9)", 'core(nearest="fees")']
MECHANISMS = {name: get_mechanism(name) for name in [*BUILTINS, *VARIANTS]} | {
    "own_allocation": own_allocation,
    "on_optimal": on_optimal.configured(share=0.25),
    "on_greedy": on_greedy,
    "plain": Plain(),
}
MARKETS = [misreported(random_market(seed), seed) for seed in range(24)]


@pytest.fixture(params=MECHANISMS)
def mechanism(request):
    return MECHANISMS[request.param]


def plain(outcome):
    return outcome.won.tolist(), outcome.payments.tolist()


def outcomes(mechanism):
    return [plain(mechanism.clear(m.bids(seed=seed))) for seed, m in enumerate(MARKETS)]


def test_outcomes_are_feasible(mechanism):
    winners = 0
    for market in MARKETS:
        bids = market.bids()
        outcome, orders = mechanism.clear(bids), []
        for carrier, row, paid in zip(bids.carriers, *plain(outcome), strict=True):
            if row < 0:
                assert (row, paid) == (-1, 0)
                continue
            offer = bids.offer(row)
            assert offer.carrier == carrier and offer.saving > 0 and paid >= offer.bid
            orders += offer.bundle
            winners += 1
        assert len(orders) == len(set(orders)) and outcome.exact
    assert winners > 15


def test_the_order_of_the_input_does_not_matter(mechanism):
    rng = np.random.default_rng(0)
    for market in MARKETS:
        costs = {str(name): {} for name in rng.permutation(market.carriers)}
        for row in rng.permutation(len(market.costs)):
            costs[market.carriers[market.owners[row]]][market.bundle(row)[::-1]] = market.costs[row]
        shuffled = Market.of(dict(zip(market.orders[::-1], market.fees[::-1], strict=True)), costs)
        expected = run_auction(replace(market, asks=market.costs), mechanism, regret="none")
        assert run_auction(shuffled, mechanism, regret="none").to_dict() == expected.to_dict()


def test_the_hash_seed_does_not_matter():
    code = (
        f"import runpy; suite = runpy.run_path({__file__!r});"
        "print([suite['outcomes'](each) for each in suite['MECHANISMS'].values()])"
    )
    other = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    env = os.environ | {"PYTHONHASHSEED": other, "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert printed.strip() == str([outcomes(each) for each in MECHANISMS.values()])


def test_identical_bidders_take_turns_by_priority(mechanism):
    market, wins = single_minded(("a", 4), ("a", 4), ("a", 4)), Counter()
    for seed in range(60):
        bids = market.bids(seed=seed)
        (winner,) = np.flatnonzero(mechanism.clear(bids).won >= 0)
        assert winner == bids.priority.argmax()
        wins[winner] += 1
    assert len(wins) == 3 and min(wins.values()) > 11


def test_a_carrier_without_bids_changes_nothing(mechanism):
    costs = {"x": {"a": 4}, "y": {"a": 4, "b": 4}, "z": {"b": 4}}
    few, more = (Market.of({"a": 10, "b": 10}, each) for each in (costs, costs | {"idle": {}}))
    for seed in range(10):
        won, payments = plain(mechanism.clear(few.bids(seed=seed)))
        assert plain(mechanism.clear(more.bids(seed=seed))) == ([-1, *won], [0, *payments])


@pytest.mark.parametrize(
    ("fees", "costs"),
    [({}, {}), ({"a": 1}, {}), ({}, {"x": {}}), ({"a": 0.1, "b": 0.2}, {"x": {"a+b": 0.3}})],
    ids=["nothing", "no carriers", "no orders", "no saving"],
)
def test_empty_markets_are_outsourced(mechanism, fees, costs):
    result = run_auction(Market.of(fees, costs), mechanism, regret="search")
    assert (result.outsourced, result.compensation) == (tuple(fees), 0)


def test_a_pickled_mechanism_clears_alike(mechanism):
    assert outcomes(pickle.loads(pickle.dumps(mechanism))) == outcomes(mechanism)


def test_a_warm_counterfactual_equals_a_cold_clearing(mechanism):
    rng = np.random.default_rng(1)
    for seed, market in enumerate(MARKETS):
        warm = Checked(mechanism, market.bids(seed=seed), "tested")
        for carrier in range(len(market.carriers)):
            rows = market.rows(carrier)
            fees = market.fee_ticks[rows] / 1e6
            reports = np.floor(rng.uniform(0, 1.2, (4, len(fees))) * fees)
            reports[rng.random(reports.shape) < 0.25] = np.inf
            replay = warm.counterfactual(carrier, market.bundles.between(rows.start, rows.stop))
            for report, won, paid in zip(reports, *replay(reports)[:2], strict=True):
                asks = market.asks.copy()
                asks[rows] = report
                cold = mechanism.clear(market.bids(asks, seed=seed))
                sent = [*(np.flatnonzero(np.isfinite(asks)) - rows.start), -1]
                assert (won, paid) == (sent[cold.won[carrier]], cold.payments[carrier])


def test_true_costs_are_out_of_sight(mechanism):
    for market in MARKETS:
        dearer = replace(market, costs=market.costs + 1)
        one, other = (run_auction(m, mechanism, regret="none").carriers for m in (market, dearer))
        assert one[["bundle", "payment"]].equals(other[["bundle", "payment"]])


def test_bids_carry_no_true_cost_and_cannot_be_changed():
    bids = Market.of({"a": 10}, {"x": {"a": 1.234567}}, bids={"x": {"a": 5}}).bids()
    assert np.float64(1.234567).tobytes() not in pickle.dumps(vars(bids))
    for array in (bids.prices, bids.fees, bids.starts, bids.bundles.items, bids.priority):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
