"""Reserves, weights, joint payments and wrappers, against known values and plain references."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from crowdbid import InputError, Market, PluginError
from crowdbid.mechanisms import clear_as_if, get_mechanism, payment_rule
from crowdbid.money import snap
from crowdbid.regret import run_auction
from reference.auctions import plain_rows
from reference.markets import APPENDIX_E, random_market, single_minded

RESERVED = ["vcg", "pay-as-bid", "core", "threshold", "greedy", "greedy-critical"]
VCG = get_mechanism("vcg")


def plain(outcome):
    return outcome.won.tolist(), outcome.payments.tolist()


def premium(auction, winner):
    return auction.saving - auction.without(winner.carrier).saving


def test_appendix_e_under_a_reserve():
    result = run_auction(APPENDIX_E, "vcg(reserve=0.5)")
    table = result.carriers
    assert (table.bundle.tolist(), table.payment.tolist(), result.spend) == (
        [["1"], []],
        [4, 0],
        12,
    )
    assert (table.regret.tolist(), table.bound.tolist()) == ([0, 0], [6, 0])


def test_threshold_shares_half_of_the_saving():
    table = run_auction(single_minded(("a", 1), ("b", 1), ("a+b", 10)), "threshold").carriers
    assert (table.payment.tolist(), table.regret.tolist()) == ([5.5, 5.5, 0], [3.5, 3.5, 0])


@pytest.mark.parametrize(
    ("nearest", "paid"), [("vcg", [13, 17]), ("fees", [15, 15]), ("bid", [12, 18])]
)
def test_the_core_point_nearest_to_each_target(nearest, paid):
    bids = single_minded(("a", 8), ("b", 14), ("a+b", 30), fee=20).bids()
    assert get_mechanism("core", nearest=nearest).clear(bids).payments.tolist() == [*paid, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "profit"), [(1, 1 / 4), (2, 5 / 12), (3, 17 / 32)])
def test_myerson_s_reserve_is_the_best(count, profit):
    """Myerson (1981): one order with fee 1, and costs uniform on [0, 1]."""
    rules = [get_mechanism("vcg", reserve=reserve) for reserve in (0.5, 0.3, 0.7)]
    market = Market.of({"a": 1}, {f"c{k}": {"a": 0} for k in range(count)})
    profits = []
    for costs in np.random.default_rng(count).random((3000, count)):
        outcomes = (rule.clear(market.bids(costs)) for rule in rules)
        profits.append([(each.won >= 0).sum() - each.payments.sum() for each in outcomes])
    means, error = np.mean(profits, axis=0), np.std(profits, axis=0)[0] / np.sqrt(len(profits))
    assert abs(means[0] - profit) < 2 * error < 0.01
    assert means.argmax() == 0


@pytest.mark.parametrize("name", RESERVED)
def test_a_reserve_is_the_rule_on_scaled_fees(name):
    for seed in range(12):
        market, share = random_market(seed), (0, 0.35, 0.7, 1.6)[seed % 4]
        scaled = replace(market, fees=snap(market.fees * share)).bids(seed=seed)
        expected = plain(get_mechanism(name).clear(scaled))
        assert plain(get_mechanism(name, reserve=share).clear(market.bids(seed=seed))) == expected


def test_a_reserve_may_depend_on_the_order():
    details = {"direct_time": {"near": 5, "far": 20}}
    costs = {"x": {"near": 3}, "y": {"far": 6}}
    market = Market.of({"near": 10, "far": 10}, costs, details=details)
    rule = get_mechanism("vcg", reserve=lambda order: 0.8 if order["direct_time"] > 10 else 0.5)
    table = run_auction(market, rule).carriers
    assert (table.payment.tolist(), set(table.regret_kind)) == ([5, 8], {"exact"})


def test_a_function_s_own_reserve_comes_first():
    bids = Market.of({"a": 10}, {"x": {"a": 3}}).bids()
    block = payment_rule()(lambda auction, winner: winner.fees)
    own = payment_rule(reserve=0.8)(lambda auction, winner, reserve=0: winner.fees + reserve)
    anything = payment_rule()(lambda auction, winner, **more: winner.fees + more["reserve"])
    paid = [rule.configured(reserve=0.5).clear(bids).payments[0] for rule in (block, own, anything)]
    assert paid == [5, 8.5, 10.5]


def literal_weighted_greedy(rows, weight):
    """Winning rows and payments in ticks, in exact fractions."""
    left, steps = [row for row in rows if row.saving > 0], {}

    def score(row):
        return row.saving / Fraction(weight(row.orders))

    while left:
        best = max(left, key=lambda row: (score(row), row.priority))
        runner_up = max((score(row) for row in left if row.carrier != best.carrier), default=0)
        steps[best.index] = best.fees - runner_up * Fraction(weight(best.orders))
        left = [r for r in left if r.carrier != best.carrier and r.orders.isdisjoint(best.orders)]
    return steps


@pytest.mark.parametrize("exponent", [0.5, 1, -1, None])
def test_weighted_greedy_equals_the_literal_loop(exponent):
    for seed in range(60):
        bids = random_market(seed, carriers=8, orders=8, bids=6).bids(seed=seed)
        if exponent is None:
            rule = get_mechanism("greedy", weight=lambda orders: max(o["fee"] for o in orders) // 1)
            steps = literal_weighted_greedy(
                plain_rows(bids), lambda orders, fees=bids.fees: max(fees[list(orders)]) // 1
            )
        else:
            rule = get_mechanism("greedy", exponent=exponent)
            power = exponent if exponent == 0.5 else Fraction(exponent)
            steps = literal_weighted_greedy(plain_rows(bids), lambda o, p=power: len(o) ** p)
        outcome = rule.clear(bids)
        won = outcome.won >= 0
        found = dict(zip(outcome.won[won].tolist(), outcome.payments[won] * 1e6, strict=True))
        assert found == pytest.approx({row: float(paid) for row, paid in steps.items()}, abs=0.51)


def test_lehmann_s_rule_turns_scores_back_into_money():
    # Scores: 9, 16 / 2 = 8 and 6. Without c0, the bundle of four takes a at the score 8.
    market = single_minded(("a", 1), ("a+b+c+d", 24), ("b", 4))
    paid = get_mechanism("greedy-critical(exponent=0.5)").clear(market.bids()).payments
    assert paid.tolist() == [2, 0, 10]


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_threshold_equals_a_joint_rule_that_bisects(share):
    @payment_rule(joint=True)
    def joint(auction):
        added = {winner: premium(auction, winner) for winner in auction.winners}
        low, high = 0, auction.saving
        for _ in range(40):
            cut = (low + high) / 2
            over = sum(max(each - cut, 0) for each in added.values()) > share * auction.saving
            low, high = (cut, high) if over else (low, cut)
        return {winner.carrier: winner.bid + max(each - low, 0) for winner, each in added.items()}

    for seed in range(25):
        bids = random_market(seed, carriers=6).bids(seed=seed)
        found = get_mechanism("threshold", share=share).clear(bids).payments
        assert found == pytest.approx(joint.clear(bids).payments, abs=1.5e-6)


def test_a_joint_rule_may_pay_losers_in_replays_too():
    @payment_rule(joint=True)
    def consolation(auction):
        return {o.carrier: o.bid / 10 for o in auction.bids if o.saving > 0} | {
            winner.carrier: winner.bid for winner in auction.winners
        }

    result = run_auction(single_minded(("a", 2), ("a", 4)), consolation)
    assert result.carriers.payment.tolist() == [2, 0.4]
    assert result.utility_curve("c1", ("a",), 11).set_index("bid").alone[9.0] == 0.9


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda auction: [1, 2], "must return a mapping"),
        (lambda auction: dict.fromkeys(auction.winners, 1), "no payment for the winner 'c1'"),
        (lambda auction: {"c1": 1, "c2": "1"}, "for carrier 'c2'"),
        (lambda auction: {"c1": 1, "c2": 1, "c3": 1}, "no carrier 'c3'"),
    ],
)
def test_a_joint_rule_s_mistakes_are_named(function, message):
    with pytest.raises(PluginError, match=message):
        run_auction(APPENDIX_E, payment_rule(joint=True)(function))


def test_a_wrapper_changes_fees_and_prices_and_drops_bids():
    bids = APPENDIX_E.bids()
    assert plain(clear_as_if(VCG, bids, fees=bids.fees / 2)) == ([0, -1], [4, 0])
    assert plain(clear_as_if(VCG, bids, prices=[3, 7.5, 4])) == ([0, -1], [4, 0])
    for dropped in ({"keep": lambda o: o.bid > 3}, {"keep": [0, 1, 1]}, {"prices": [np.inf, 4, 4]}):
        assert plain(clear_as_if(VCG, bids, **dropped)) == ([1, 2], [8, 9])
    assert plain(clear_as_if(VCG, bids, keep=lambda offer: False)) == ([-1, -1], [0, 0])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: get_mechanism("vcg(reserve=-0.1)"), "reserve is -0.1"),
        (lambda: get_mechanism('greedy(reserve="half")'), "reserve is 'half'"),
        (lambda: get_mechanism("greedy(exponent=nan)"), "exponent is nan"),
        (lambda: get_mechanism("greedy(weight=2)"), "function of a bundle's orders"),
        (lambda: get_mechanism("greedy", exponent=1, weight=len), "not both"),
        (lambda: get_mechanism("vcg(exponent=1)"), "no parameter 'exponent'"),
        (lambda: get_mechanism("threshold(share=2)"), "share is 2"),
        (lambda: get_mechanism('core(nearest="fee")'), "Did you mean 'fees'"),
        (lambda: payment_rule("greedy", capped_by_vcg=True), 'allocation="optimal"'),
        (lambda: payment_rule(joint=True)(premium).configured(), "needs a value for 'winner'"),
        (lambda: payment_rule()(lambda auction: 0), "joint=True"),
        (lambda: clear_as_if(VCG, APPENDIX_E.bids(), fees=[1]), "one for each order"),
        (lambda: clear_as_if(VCG, APPENDIX_E.bids(), prices=[1, -1, 1]), "carrier 'c1' for '2'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_a_weight_of_0_is_the_rule_s_fault():
    with pytest.raises(PluginError, match="The weight of '1' is 0"):
        run_auction(APPENDIX_E, get_mechanism("greedy", weight=lambda orders: 0))
