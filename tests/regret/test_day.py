"""Days against the plain day of `reference/days.py`, and regret against brute force."""

import math

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.agents import Report
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.registry import BUILTINS
from crowdbid.regret.day import Examiner, Fate
from crowdbid.seeds import derive
from reference import days
from reference.days import PRICES, PlainDay, Thrifty, played, population, supply_of

TICK = pytest.approx(0, abs=1.5e-6)
MIXED = "truthful", "tiring", "wait", "hold", "double"


@payment_rule(capped_by_vcg=True)
def halfway(auction, winner):
    return winner.bid + (auction.saving - auction.without(winner.carrier).saving) / 2


def both(supply, rule, seed, labels, plain_rule=None, cap=None, **settings):
    """The model after one day, its rows by carrier, and the plain day with the same strategies."""
    model = played(
        supply,
        rule,
        seed=seed,
        population=population(*labels),
        bidding={"max_bids": cap},
        **settings,
    )
    rows = model.carriers.set_index("carrier")
    prices = {carrier: PRICES[label] for carrier, label in rows["strategy"].items()}
    mechanism = get_mechanism(rule) if isinstance(rule, str) else rule
    plain_rule = plain_rule or (lambda paid: mechanism)
    return model, rows, PlainDay(supply, plain_rule, prices, derive(seed, 0, "ties", 0), cap)


def check_play(model, rows, plain):
    awards = plain.play()
    winners = rows[rows["bundle"] != ""]
    assert {
        carrier: (tuple(row.bundle.split("+")), row.cost, row.payment, row.time)
        for carrier, row in winners.iterrows()
    } == awards
    won = [order for bundle, *_ in awards.values() for order in bundle]
    outsourcing = sum(fee for order, fee in plain.fees.items() if order not in won)
    (totals,) = model.rounds.to_dict("records")
    assert totals["system_cost"] == winners["cost"].sum() + outsourcing
    assert totals["spend"] == pytest.approx(rows["payment"].sum() + outsourcing)
    assert totals["outsourced"] == len(plain.fees) - len(won)
    waits = [
        time - plain.stays[order][0] for bundle, *_, time in awards.values() for order in bundle
    ]
    assert totals["mean_wait"] == pytest.approx(np.mean(waits or [math.nan]), nan_ok=True)
    assert model.auctions["won"].sum() == len(won)
    assert totals["optimal_cost"] <= totals["system_cost"]
    if not plain.max_bids:
        assert totals["optimal_cost"] == plain.optimal_cost()


def check_exact(supply, rule, seed, labels, cap=None):
    """Gives the carriers' rows."""
    model, rows, plain = both(supply, rule, seed, labels, cap=cap)
    check_play(model, rows, plain)
    verdicts = Examiner(model.course, "auto").verdicts(range(len(rows)))
    for at, ((carrier, row), verdict) in enumerate(zip(rows.iterrows(), verdicts, strict=True)):
        truth = plain.utility(carrier, days.truthful)
        assert row.regret_kind == "exact"
        assert row.utility - truth - row.gain == TICK
        assert plain.best_utility(carrier) - truth - row.regret == TICK
        truth_wins = plain.play(**{carrier: days.truthful}).get(carrier, [math.inf])[-1]
        assert plain.best_utility(carrier, truth_wins) - truth - row.price_regret == TICK
        assert row.price_regret + row.timing_regret - row.regret == TICK
        assert row.regret <= row.bound
        assert row.gain <= row.gain_bound
        if row.regret > 0:
            best = verdict.best
            again = Fate.of(at, model.course.following(at, {best.at.number: best.sent}))
            assert (again.time, again.utility - truth - row.regret) == (row.best_time, TICK)
    return rows


RULES = [*BUILTINS, "vcg(reserve=0.5)", halfway]


@pytest.mark.parametrize("make", [days.random_day, days.random_timed_day])
@pytest.mark.parametrize("at", range(len(RULES)))
def test_exact_regret_is_that_of_brute_force(at, make):
    for seed in 2 * at, 2 * at + 1:
        check_exact(make(seed), RULES[at], seed, ["truthful", "tiring", "double"][: 1 + seed % 3])


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_exact_regret_on_many_days(rule):
    waiting_pays = 0
    for seed in range(100, 112):
        cap = 2 if seed % 3 == 0 else None
        rows = check_exact(days.random_day(seed, 5, 5), rule, seed, MIXED[: 1 + seed % 5], cap)
        timed = check_exact(days.random_timed_day(seed), rule, seed, MIXED[: 1 + seed % 2], cap)
        waiting_pays += (rows["timing_regret"] > 0).sum() + (timed["timing_regret"] > 0).sum()
    assert waiting_pays > 0


@pytest.mark.parametrize("seed", range(4))
def test_liars_in_time_under_a_cap(seed):
    check_exact(days.random_day(seed, 5, 5), ("vcg", "greedy")[seed % 2], seed, MIXED, cap=2)


def crowded_out(bids):
    """An allocation that losing bids disturb: the bid with the second best saving wins."""
    offers = sorted(bids, key=lambda offer: -offer.saving)
    return [offer for offer in offers[1:2] or offers if offer.saving > 0]


@payment_rule(allocation=crowded_out)
def second(auction, winner):
    return winner.bid


@payment_rule(allocation="greedy")
def as_bid(auction, winner):
    return winner.bid


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "plain_rule"), [(Thrifty, Thrifty), (second, None), (as_bid, None)]
)
def test_other_rules_get_exact_gains_and_a_lower_bound(rule, plain_rule):
    found = possible = 0
    for seed in range(3, 7):
        model, rows, plain = both(
            days.random_day(seed), rule, seed, MIXED[1:], plain_rule, regret={"budget": 12}
        )
        check_play(model, rows, plain)
        assert set(rows["regret_kind"]) == {"lower_bound"}
        assert rows["timing_regret"].isna().all()
        for carrier, row in rows.iterrows():
            truth = plain.utility(carrier, days.truthful)
            assert row.utility - truth - row.gain == TICK
            assert max(row.gain, row.price_regret, 0) <= row.regret
            if rule is not second:  # Its best lies mix bids, of which brute force has a sample.
                possible += (most := plain.best_utility(carrier) - truth)
                assert row.regret <= most + 1.5e-6
        found += rows["regret"].sum()
    assert found > 0.8 * possible


def test_a_reserve_above_the_fees_can_make_waiting_pay_more_than_a_bundle_saves():
    market = Market.of({"a": 4, "b": 5}, {"p": {"a": 0, "b": 0}})
    supply = supply_of(market, [(1, 1), (2, 2)], [(1, 2)])
    assert played(supply, "vcg(reserve=2)").carriers["regret"].tolist() == [2]


class Listing:
    """It tells the truth, lists `PRICES` as its alternatives, and keeps what they would earn."""

    observes = "replays"

    def __init__(self):
        self.seen, self.payoffs = 0, None

    def bid(self, view, rng):
        sides = list(zip(view.costs, view.fees, strict=True))
        reports = [
            [price(cost, fees, self.seen, view.last, view.waited) for cost, fees in sides]
            for price in PRICES.values()
        ]
        self.seen += len(sides)
        return Report(view.truthful, 0, np.array(reports))

    def learn(self, feedback):
        self.payoffs = feedback.payoffs


@pytest.mark.parametrize("rule", ["vcg", "greedy", Thrifty, second])
def test_a_learner_is_told_what_each_action_earns_over_the_whole_day(rule):
    differ = 0
    for seed in range(4):
        supply = days.random_day(seed, 5, 5)
        model = played(supply, rule, seed=seed, population=Listing, regret={"method": "none"})
        mechanism = get_mechanism(rule) if isinstance(rule, str) else rule
        prices = dict.fromkeys(supply.carriers, days.truthful)
        plain_rule = Thrifty if rule is Thrifty else lambda paid, same=mechanism: same
        plain = PlainDay(supply, plain_rule, prices, derive(seed, 0, "ties", 0))
        for agent in model.agents:
            arrives, leaves = plain.stays[agent.name]
            if math.ceil(arrives) > leaves:
                assert agent.strategy.payoffs is None
                continue
            expected = [plain.utility(agent.name, price) for price in PRICES.values()]
            assert agent.strategy.payoffs == pytest.approx(expected)
            differ += len(set(expected)) > 1
    assert differ > 1


@pytest.mark.parametrize("rule", ["vcg", "greedy"])
def test_the_day_after_parkes(rule):
    costs = {name: {"a": cost, "b": cost} for name, cost in {"p": 0, "q": 20, "r": 40}.items()}
    market = Market.of({"a": 100, "b": 100}, costs)
    rows = played(supply_of(market, [(1, 1), (2, 2)], [(1, 2), (1, 2), (2, 2)]), rule).carriers
    assert rows["payment"].tolist() == [20, 40, 0]
    assert rows["regret"].tolist() == rows["timing_regret"].tolist() == [20, 0, 0]
    assert rows["best_time"].fillna(-1).tolist() == [2, 2, -1]


@pytest.mark.parametrize("rule", ["vcg", "greedy"])
def test_the_day_in_which_a_bundle_comes_late(rule):
    market = Market.of({"a": 10, "b": 10}, {"p": {"a": 2, "b": 3, "a+b": 4}, "q": {"a": 6}})
    model = played(supply_of(market, [(0, 10), (10, 10)], [(0, 10), (10, 10)]), rule, 5)
    p = model.carriers.iloc[0]
    assert (p.bundle, p.time, p.payment, p.regret, p.best_time, p.bound) == ("a", 0, 10, 4, 10, 16)
    assert model.rounds[["system_cost", "optimal_cost"]].to_numpy().tolist() == [[12, 4]]
    assert model.auctions.drop(columns=["round", "clock"]).to_numpy().tolist() == [
        [0, 1, 1, 1, 10],
        [5, 0, 0, 0, 0],
        [10, 1, 1, 0, 0],
    ]
