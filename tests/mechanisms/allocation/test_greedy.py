from collections import Counter

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism, payment_rule
from reference.auctions import literal_greedy, plain_rows
from reference.markets import APPENDIX_E, random_market, single_minded

GREEDY = get_mechanism("greedy")


@payment_rule(allocation="greedy")
def critical(auction, winner):
    rivals = auction.without(winner.carrier).winners
    clashes = [rival.saving for rival in rivals if set(rival.bundle) & set(winner.bundle)]
    return winner.fees - max(clashes, default=0)


@payment_rule(allocation="greedy")
def as_bid(auction, winner):
    return winner.bid


@payment_rule(allocation="greedy")
def clarke(auction, winner):
    return winner.bid + auction.saving - auction.without(winner.carrier).saving


def test_appendix_e():
    assert GREEDY.clear(APPENDIX_E.bids()).payments.tolist() == [4, 0]
    assert GREEDY.clear(APPENDIX_E.bids([6, 4, 4])).payments.tolist() == [8, 5]


def test_the_runner_up_need_not_conflict():
    assert GREEDY.clear(single_minded(("a", 2), ("b", 3)).bids()).payments.tolist() == [3, 10]


def test_clarke_payments_on_the_greedy_allocation_are_not_clamped():
    market = single_minded(("a", 0), ("b", 1), ("a+b", 9))
    assert clarke.clear(market.bids()).payments.tolist() == [0, 0, 1]


@pytest.mark.parametrize("size", [5, 25])
def test_equals_the_literal_loop(size):
    for seed in range(300):
        bids = random_market(seed, carriers=size, orders=size, bids=8).bids(seed=seed)
        won, paid = [-1] * len(bids.carriers), [0] * len(bids.carriers)
        for row, payment in literal_greedy(plain_rows(bids)):
            won[row.carrier], paid[row.carrier] = row.index, payment / 1e6
        outcome = GREEDY.clear(bids)
        assert (outcome.won.tolist(), outcome.payments.tolist()) == (won, paid), seed


@pytest.mark.parametrize(
    ("name", "rule"), [("greedy-critical", critical), ("greedy-pay-as-bid", as_bid)]
)
def test_compiled_payments_equal_the_rule_as_a_user_would_write_it(name, rule):
    for seed in range(200):
        bids = random_market(seed, carriers=8, orders=8).bids(seed=seed)
        fast, plain = get_mechanism(name).clear(bids), rule.clear(bids)
        assert fast.won.tolist() == plain.won.tolist()
        assert fast.payments.tolist() == plain.payments.tolist()


def test_money_is_compared_on_the_grid():
    market = Market.of({"a": 0.1, "b": 0.2}, {"x": {"a+b": 0.3}})
    assert GREEDY.clear(market.bids()).won.tolist() == [-1]
    market = Market.of({"a": 1}, {"x": {"a": 0.1 + 0.2}, "y": {"a": 0.3}})
    winners = Counter(np.argmax(GREEDY.clear(market.bids(seed=s)).won) for s in range(200))
    assert min(winners[0], winners[1]) > 70


def test_expected_values_of_the_outside_markets(shared):
    import json

    from crowdbid.regret import run_auction
    from crowdbid.scenarios import read_market

    checked = 0
    for folder in sorted((shared / "markets").iterdir()):
        expected = json.loads((folder / "expected.json").read_text())
        if "greedy_saving" in expected:
            result = run_auction(read_market(folder), "greedy", regret="none")
            paid = result.carriers.payment[lambda payment: payment != 0].to_dict()
            assert result.saving == pytest.approx(expected["greedy_saving"], abs=1e-6)
            assert paid == pytest.approx(expected["greedy_payment"], abs=1e-6)
            checked += 1
    assert checked
