import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import InputError, Outcome, PluginError
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.regret import audit, run_auction
from crowdbid.regret.auditing.optimum import best_allocation
from crowdbid.regret.auditing.shapes import draw
from crowdbid.scenarios import read_market
from reference.auctions import best_saving, plain_rows
from reference.flaws import BRANCHES, flawed
from reference.verdicts import broken

COLLUSION = {"group_strategy_proof", "false_name_proof"}
LIES = {"strategy_proof", *COLLUSION}
KNOWN = {
    "vcg": COLLUSION,
    "greedy": {*LIES, "efficient"},
    "pay-as-bid": LIES,
    "greedy-pay-as-bid": {*LIES, "efficient"},
    "greedy-critical": {*LIES, "efficient"},
    "core": LIES,
    "posted-price": {"efficient", "proposition_9", "false_name_proof"},
}


# What a reserve or an exponent gives up, the audit must find.
WASTE = {"efficient", "proposition_9"}
BUILT_ON_BLOCKS = {
    "vcg(reserve=0.3)": {*COLLUSION, *WASTE},
    "vcg(reserve=0.8)": {*COLLUSION, *WASTE},
    "greedy(reserve=0.6)": {*LIES, *WASTE},
    "greedy-critical(exponent=0.5)": {*LIES, *WASTE},
    "threshold": LIES,
    'core(nearest="fees")': LIES,
    'core(nearest="bid")': LIES,
}


@pytest.mark.parametrize("markets", [25, pytest.param(390, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", KNOWN)
def test_the_known_table_with_small_round_counterexamples(name, markets):
    examples = broken(name, markets=markets)
    assert set(examples) == KNOWN[name]
    for example in examples.values():
        market = example.truthful or example.market
        assert len(market.carriers) <= 3 and len(market.orders) <= 2 and len(market.costs) <= 3
        assert (np.r_[market.fees, market.costs] % 1 == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_ON_BLOCKS)
def test_the_known_table_of_reserves_exponents_and_joint_payments(name):
    assert set(broken(name)) == BUILT_ON_BLOCKS[name]


@pytest.mark.parametrize("reserve", [0.05, 0.5, 1.5])
def test_vcg_is_strategy_proof_at_any_reserve(reserve):
    audit(f"vcg(reserve={reserve})", markets=13).require("strategy_proof", "individually_rational")


def test_critical_payments_are_truthful_for_carriers_with_one_bundle():
    assert "strategy_proof" not in broken("greedy-critical", markets=25, max_bids=1)


@pytest.mark.parametrize(("branch", "factor"), [("a bundle of 3", 1.01), ("a tie", 0.99)])
def test_a_planted_flaw_is_caught_soon(branch, factor):
    found = broken(flawed.configured(branch=branch, factor=factor), markets=20)
    assert {"strategy_proof", "budget_balanced" if factor > 1 else "individually_rational"} <= {
        *found
    }


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1.01, 0.99])
@pytest.mark.parametrize("branch", BRANCHES)
def test_every_planted_flaw_is_caught(branch, factor):
    markets = 140 if branch == "no rival at all" else 65
    rule = flawed.configured(branch=branch, factor=factor)
    assert "strategy_proof" in broken(rule, markets=markets)


class Fewest:
    """Only the best bid wins."""

    def clear(self, bids):
        offers = sorted((each for each in bids if each.saving > 0), key=lambda o: -o.saving)
        return Outcome.of(bids, [(offer, offer.bid) for offer in offers[:1]])


class Worst:
    def clear(self, bids):
        offers = sorted((each for each in bids if each.saving > 0), key=lambda o: o.saving)
        return Outcome.of(bids, [(offer, offer.bid) for offer in offers[:1]])


class EntryFee:
    def clear(self, bids):
        outcome = get_mechanism("vcg").clear(bids)
        return replace(outcome, payments=outcome.payments - 0.01 * (outcome.won < 0))


@pytest.mark.parametrize(
    ("mechanism", "key", "words"),
    [
        (Fewest(), "proposition_9", "M + 1 = 2"),
        (Worst(), "proposition_9", "min(carriers, orders) = 1"),
        (EntryFee(), "payments_non_negative", "loses and is paid -0.01"),
        (EntryFee(), "individually_rational", "utility is -0.01"),
        (payment_rule("greedy")(lambda a, w: w.fees), "proposition_5", "case 3 allows 0"),
        (payment_rule("greedy")(lambda a, w: 1.01 * w.fees), "budget_balanced", "profit is -"),
    ],
)
def test_each_property_can_fail(mechanism, key, words):
    assert words in broken(mechanism, markets=25)[key].explanation


def test_one_tick_of_rounding_is_no_counterexample():
    @payment_rule("optimal")
    def rounded(auction, winner):
        return winner.bid + auction.saving - auction.without(winner.carrier).saving + 1e-6

    assert set(broken(rounded, markets=20)) <= COLLUSION


def test_a_solver_limit_is_neither_a_counterexample_nor_a_pass():
    class CutShort:
        def clear(self, bids):
            return replace(Worst().clear(bids), exact=False)

    result = audit(CutShort(), markets=5)
    assert {each.holds for each in result.properties.values()} == {None}
    assert "cut 5 of 5 markets short" in repr(result)
    with pytest.raises(AssertionError, match="not tested"):
        result.require("efficient")


def test_a_rule_that_does_not_repeat_is_blamed_instead_of_refuted():
    rng = random.Random(0)
    with pytest.raises(PluginError, match="the same bids") as caught:
        audit(payment_rule("greedy")(lambda a, w: w.bid + rng.random()))
    assert len(caught.value.bids)


def test_the_optimum_of_a_dense_market_equals_vcg_s():
    for number in (25, 129):
        case = draw(0, number)
        assert len(case.rows) >= 250 and np.diff(case.truthful.starts).max() >= 36
        saving = run_auction(case.truthful, "vcg", regret="none").saving
        assert best_allocation(case)[0] == round(saving * 1e6)


def test_the_optimum_equals_brute_force():
    cases = [case for case in (draw(3, number) for number in range(70)) if len(case.rows) <= 14]
    assert len(cases) > 40
    for case in cases:
        saving, rows = best_allocation(case)
        assert saving == best_saving(plain_rows(case.truthful.bids()))
        assert saving == sum(dict(case.fees)[o] for r in rows for o in r.bundle) - sum(
            row.cost for row in rows
        )
        for one, other in itertools.combinations(rows, 2):
            assert one.carrier != other.carrier and set(one.bundle).isdisjoint(other.bundle)


@pytest.fixture(scope="module")
def greedy():
    return audit("greedy", markets=20)


def test_the_seed_alone_decides(greedy):
    assert audit("greedy", markets=20).to_dict() == greedy.to_dict()
    assert draw(0, 7) != draw(1, 7)


def test_require(greedy):
    greedy.require("proposition_5", "proposition_9")
    with pytest.raises(AssertionError, match=r"(?s)efficient +FAILS.*Giving"):
        greedy.require("proposition_5", "efficient")
    with pytest.raises(InputError, match="Did you mean 'efficient'"):
        greedy.require("eficient")
    with pytest.raises(InputError, match="Name the properties"):
        greedy.require()


@pytest.mark.parametrize("options", [{"markets": 0}, {"markets": 2.5}, {"max_bids": 0}])
def test_bad_counts(options):
    with pytest.raises(InputError, match="whole number"):
        audit("greedy", **options)


def test_saving_overwrites_nothing_and_repeats_nothing(greedy, tmp_path):
    mine = tmp_path / "greedy" / "efficient" / "bids.csv"
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    saved, again = (greedy.save(tmp_path).properties["efficient"].counterexample for _ in "12")
    assert mine.read_text() == "mine"
    assert saved.folder == again.folder == tmp_path / "greedy" / "efficient-2"
    assert (read_market(saved.folder).costs == saved.market.costs).all()


def test_a_notebook_shows_names_as_text(greedy):
    html = replace(greedy, mechanism="<img src=x>")._repr_html_()
    assert "<img" not in html and "&lt;img" in html
    assert "no counterexample in 20 markets" in html and html.count(">Against ") == 2
