"""Exact regret is reached by a clearing from scratch, and beaten by no search or random report."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market, PluginError
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.protocol import BrokenClaim
from crowdbid.money import to_ticks
from crowdbid.regret import run_auction
from crowdbid.regret.measure import measure, offer_alone
from crowdbid.regret.play import Play
from reference.auctions import best_saving, plain_rows
from reference.markets import APPENDIX_E, misreported, random_market


def premium(auction, winner):
    return auction.saving - auction.without(winner.carrier).saving


@payment_rule(capped_by_vcg=True)
def split(auction, winner, share=0.5):
    return winner.bid + share * premium(auction, winner)


RULES = {
    name: get_mechanism(name)
    for name in (
        "vcg",
        "vcg(reserve=0.6)",
        "pay-as-bid",
        "threshold(share=0.2)",
        "core",
        'core(nearest="bid", reserve=0.9)',
        "posted-price(share=0.8)",
        "greedy(exponent=0.5)",
        "greedy-critical(exponent=1, reserve=0.8)",
        "greedy-pay-as-bid(exponent=0.5)",
    )
} | {
    "a claim": split.configured(reserve=0.9),
    "a weight": get_mechanism("greedy", weight=lambda orders: sum(o["fee"] for o in orders)),
}


def earned(play, rule, carrier, report):
    """The utility in ticks, cleared from scratch."""
    market, asks = play.market, play.asks.copy()
    asks[market.rows(carrier)] = report
    outcome = rule.clear(market.bids(asks, seed=play.clearing.bids.seed))
    row = outcome.won[carrier]
    cost = market.costs[np.isfinite(asks)][row] if row >= 0 else 0
    return int(to_ticks(outcome.payments[carrier] - cost))


@pytest.mark.parametrize("name", RULES)
def test_exact_regret_is_reached_and_not_beaten(name):
    rule, positive = RULES[name], 0
    for seed in range(14):
        market, rng = misreported(random_market(seed, 5, 5, 5), seed), np.random.default_rng(seed)
        cap = 1 if seed % 2 else None
        asks = market.truthful(cap) if cap else market.asks
        play = Play(market, rule, asks, name=name, seed=seed, max_bids=cap)
        exact, searched = measure(play), measure(play, "search", budget=48)
        assert set(exact.kinds) == {"exact"} and set(searched.kinds) == {"lower_bound"}
        regrets = to_ticks(exact.figures["regret"])
        missed = regrets - to_ticks(searched.figures["regret"])
        assert missed.min() >= 0 and ("greedy" in name or "weight" in name or missed.max() <= 2)
        for carrier, regret in enumerate(regrets):
            rows = market.rows(carrier)
            best = earned(play, rule, carrier, play.truthful[rows]) + regret
            report = offer_alone(play, exact.offers, carrier).report
            assert 0 <= best - earned(play, rule, carrier, report) <= 1
            trial = np.round(rng.uniform(0, 1, len(report)) * market.fee_ticks[rows] / 1e6, 1)
            assert earned(play, rule, carrier, trial) <= best
        positive += np.count_nonzero(regrets)
        if not cap and name.startswith(("vcg", "posted")):
            assert not regrets.any()
    assert positive or name.startswith("posted")


def test_posted_prices_leave_regret_under_a_cap():
    # The largest saving is on a+b, 20 - 9. But half of the fees, less the cost, is more on c.
    market = Market.of({"a": 10, "b": 10, "c": 10}, {"x": {"a+b": 9, "c": 2}})
    play = Play(market, get_mechanism("posted-price"), market.truthful(1), name="", max_bids=1)
    found = measure(play)
    assert (found.figures["regret"][0], found.figures["bound"][0], found.kinds) == (2, 8, ["exact"])


def test_the_best_utility_is_vcg_s_by_brute_force():
    for seed in range(25):
        market = misreported(random_market(seed), seed)
        table = run_auction(market, "pay-as-bid", seed=seed).carriers
        for carrier, regret in enumerate(table.regret):
            asks = np.where(market.owners == carrier, market.costs, market.asks)
            rows = plain_rows(market.bids(asks))
            assert round(regret * 1e6) == best_saving(rows) - best_saving(rows, without=carrier)


@pytest.mark.parametrize(
    ("pay", "message"),
    [
        (lambda a, w: w.bid + premium(a, w) + 1e-6, r"'c1' is paid 8\.000001.*VCG would pay it 8"),
        (lambda a, w: w.bid - 0.5, r"'c1' is paid 3\.5, though it bids 4"),
        # At the truthful bids this keeps the claim. Only a replay breaks it.
        (lambda a, w: w.bid + max(premium(a, w), 0.5), r"'c1' is paid 8\.499999"),
    ],
)
def test_a_broken_claim_is_an_error_with_bids_that_break_it(pay, message):
    rule = payment_rule(capped_by_vcg=True)(pay)
    with pytest.raises(BrokenClaim, match=message) as caught:
        run_auction(APPENDIX_E, rule)
    with pytest.raises(BrokenClaim):
        rule.clear(caught.value.bids)


def test_a_claim_forbids_paying_a_loser():
    rule = payment_rule(joint=True, capped_by_vcg=True)(lambda auction: {"c1": 3, "c2": 1})
    with pytest.raises(BrokenClaim, match=r"'c2' is paid 1\.0, though it loses"):
        run_auction(replace(APPENDIX_E, asks=np.array([3, np.inf, 4])), rule)


def test_a_faulty_built_in_payment_shows():
    class Stingy(VCG):
        def premiums(self, allocation):
            return super().premiums(allocation) // 2

    class Lavish(VCG):
        def own_premiums(self, added):
            return added + 5

    assert run_auction(APPENDIX_E, Stingy()).carriers.regret.tolist() == [2, 1.5]
    with pytest.raises(PluginError, match="contradicts itself"):
        run_auction(APPENDIX_E, Lavish())


@pytest.mark.parametrize("method", ["auto", "search"])
@pytest.mark.parametrize("rule", ["core", "greedy", split], ids=str)
def test_a_result_pickles_with_its_best_reports(rule, method):
    result = run_auction(APPENDIX_E, rule, regret=method)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), copy.best_report("c1")) == (result.to_dict(), result.best_report("c1"))
    assert copy.utility_curve("c1", ("2",), 5).equals(result.utility_curve("c1", ("2",), 5))
