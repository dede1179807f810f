"""Rules with wild payments, flaws that need a large market, claims, details and state."""

import json
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import InputError, Outcome, PluginError
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.regret import audit, run_auction
from crowdbid.regret.auditing.properties import PROPERTIES
from crowdbid.regret.auditing.shapes import draw
from crowdbid.regret.auditing.trial import Trial
from crowdbid.scenarios import read_market
from reference.flaws import premium
from reference.verdicts import broken, is_real

VCG, GREEDY = get_mechanism("vcg"), get_mechanism("greedy")


@pytest.mark.slow
def test_an_entry_charge_is_a_negative_payment():
    rule = payment_rule("optimal")(lambda a, w: w.bid + premium(a, w) - 1)
    assert {"payments_non_negative", "individually_rational"} <= set(broken(rule, markets=40))


def wild_rule(seed):
    rng = np.random.default_rng(seed)
    weights = rng.choice([-1, 0, 1], 5) * 10.0 ** rng.choice([-7, -1, 0, 0, 1, 6, 11, 40], 5)

    @payment_rule("greedy", joint=True)
    def wild(auction):
        offers = auction.winners if seed % 2 else [*auction.bids, *auction.winners]
        return {
            o.carrier: weights @ [1, o.bid, o.fees**2, 1 / (o.bid + 1e-30), np.sin(1e3 * o.saving)]
            for o in offers
        }

    return wild


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 14))]
)
def test_any_finite_payments_get_verdicts(seed):
    result = audit(wild_rule(seed), markets=3 if seed < 2 else 24, seed=seed)
    assert {each.holds for each in result.properties.values()} <= {True, False}
    assert not result.properties["strategy_proof"].holds
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(("sign", "key"), [(1, "budget_balanced"), (-1, "payments_non_negative")])
def test_a_payment_too_large_to_hold_is_a_flagged_counterexample(sign, key):
    found = audit(payment_rule("greedy")(lambda a, w: sign * 1e200), markets=1).properties
    assert "larger in size than 1e+12" in found[key].counterexample.explanation
    assert sum(not found[each].holds for each in ("budget_balanced", "payments_non_negative")) == 1


class GreedyWhenLarge:
    def clear(self, bids):
        return (VCG if len(bids) <= 50 else GREEDY).clear(bids)


class BestTenOnly:
    def clear(self, bids):
        ranked = np.lexsort((-bids.saving_ticks, bids.owners))
        dropped = ranked[np.arange(len(bids)) - bids.starts[bids.owners] >= 10]
        prices = bids.prices.copy()
        prices[dropped] = bids.fee_ticks[dropped] / 1e6
        return VCG.clear(replace(bids, prices=prices))


def test_the_first_dense_market_shows_a_cut_corner():
    trial = Trial(GreedyWhenLarge(), "corner", draw(0, 25), brief=True)
    assert PROPERTIES["efficient"].find(trial) and PROPERTIES["strategy_proof"].find(trial)


@pytest.mark.slow
@pytest.mark.parametrize(("mechanism", "most"), [(GreedyWhenLarge(), 70), (BestTenOnly(), 25)])
def test_a_cut_corner_is_shrunk_and_real(mechanism, most):
    result = audit(mechanism, markets=26)
    assert f"Largest market tried: {len(draw(0, 25).rows)} bids" in repr(result)
    for key in ("strategy_proof", "efficient"):
        example = result.properties[key].counterexample
        assert is_real(key, example, mechanism) and len(example.market.costs) <= most


def test_a_true_claim_holds_and_no_claim_is_not_tested():
    def half(auction, winner):
        return winner.bid + premium(auction, winner) / 2

    verdict = audit(payment_rule(capped_by_vcg=True)(half), markets=4).properties["capped_by_vcg"]
    assert (verdict.holds, verdict.markets) == (True, 4)
    with pytest.raises(InputError, match="does not claim"):
        audit("greedy", markets=1).require("capped_by_vcg")


def test_a_claim_that_only_a_replay_breaks_gets_a_small_saved_counterexample(tmp_path):
    @payment_rule(capped_by_vcg=True)
    def tips(auction, winner):
        return winner.bid + premium(auction, winner) + (winner.bid == 0)

    found = audit(tips, markets=3).save(tmp_path).properties
    assert found["efficient"].holds and found["efficient"].markets == 3
    assert found["strategy_proof"].holds is False
    example = found["capped_by_vcg"].counterexample
    assert example.market.costs.tolist() == [0] and "VCG would pay it" in example.explanation
    with pytest.raises(PluginError, match="breaks the claim"):
        run_auction(read_market(example.folder), tips, seed=example.seed)


@pytest.mark.parametrize(
    ("odd", "line"),
    [
        (lambda order: order["direct_time"] > 12, "\ndirect_time: a "),
        (lambda order: order["fare"] < order["fee"], "\nfares: a "),
    ],
)
def test_details_reach_the_rule_and_stay_with_a_counterexample(odd, line, tmp_path):
    @payment_rule("greedy")
    def rule(auction, winner):
        return winner.bid - any(odd(auction.bids.order(each)) for each in winner.bundle)

    verdict = audit(rule, markets=15).save(tmp_path).properties["individually_rational"]
    example = verdict.counterexample
    assert line in str(example) and "pickup_x" not in str(example)
    saved = read_market(example.folder)
    assert len(saved.costs) == 1 and "pickup_x" in saved.details
    assert run_auction(saved, rule, regret="none").carriers["utility"].min() == -1


def test_the_budget_is_judged_with_fares_equal_to_fees():
    @payment_rule("greedy")
    def at_most_the_fares(auction, winner):
        return sum(auction.bids.order(each)["fare"] for each in winner.bundle)

    trials = [Trial(at_most_the_fares, "fares", draw(0, number)) for number in range(13, 17)]
    assert any(each.truthful.payments.sum() > each.truthful.market.fees.sum() for each in trials)
    assert not any(map(PROPERTIES["budget_balanced"].find, trials))


class Adapts:
    share = 0.5

    def clear(self, bids):
        best = [offer for offer in bids if offer.carrier == "c1"][:1]
        return Outcome.of(bids, [(offer, self.share * offer.fees) for offer in best])

    def update(self, bids, outcome):
        self.share = -1


def test_a_rule_that_adapts_is_audited_as_it_stands():
    rule = Adapts()
    assert audit(rule, markets=2).properties["payments_non_negative"].holds and rule.share == 0.5
    rule.update(None, None)
    assert not audit(rule, markets=2).properties["payments_non_negative"].holds


@pytest.mark.parametrize("patience", [1, 150])
def test_state_in_clear_is_one_error_however_late_it_moves(patience):
    class Drifts(Adapts):
        calls = 0

        def clear(self, bids):
            self.calls += 1
            self.share = 0.5 if self.calls <= patience else 0.6
            return super().clear(bids)

    with pytest.raises(PluginError, match=r"keeps state.*update\(bids, outcome\)") as caught:
        audit(Drifts(), markets=4)
    assert len(caught.value.bids)
