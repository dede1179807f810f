"""`payment_rule`, and the `Auction` that a rule sees."""

import math
import pickle
from decimal import Decimal

import cloudpickle
import numpy as np
import pytest

from crowdbid import InputError, Offer, PluginError
from crowdbid.mechanisms import payment_rule
from crowdbid.mechanisms.allocation import determination
from crowdbid.mechanisms.payments.vcg import VCG
from reference.auctions import best_saving, literal_greedy, plain_rows
from reference.markets import APPENDIX_E, random_market, single_minded
from reference.packings import tangled_market


@payment_rule(allocation="optimal")
def clarke(auction, winner, *, share=1.0):
    """Pays a share of the saving that the winner adds."""
    return winner.bid + share * (auction.saving - auction.without(winner.carrier).saving)


def as_bid(auction, winner):
    return winner.bid


def seen_by_a_rule(allocation, bids):
    seen = []
    payment_rule(allocation)(lambda auction, winner: seen.append(auction) or 0).clear(bids)
    return seen[0] if seen else None


def test_clarke_is_vcg():
    for seed in range(60):
        bids = random_market(seed).bids(seed=seed)
        found, expected = clarke.clear(bids), VCG().clear(bids)
        assert found.won.tolist() == expected.won.tolist()
        assert found.payments.tolist() == expected.payments.tolist()


def test_clarke_on_the_greedy_allocation_pays_under_the_bid():
    bids = single_minded(("a", 0), ("b", 1), ("a+b", 9)).bids()
    assert payment_rule("greedy")(clarke.function).clear(bids).payments.tolist() == [0, 0, 1]


def test_what_a_rule_sees():
    auction = seen_by_a_rule("optimal", APPENDIX_E.bids())
    assert auction.saving == 9 and len(auction.bids) == 3
    assert auction.winners == (Offer("c1", ("2",), 4, 8), Offer("c2", ("1",), 4, 9))
    rest = auction.without("c2")
    assert rest is auction.without("c2") and rest.winners == (Offer("c1", ("1",), 3, 9),)
    assert [offer.carrier for offer in rest.bids] == ["c1", "c1"]
    assert rest.without("c1").saving == auction.without("c1", "c2").saving == 0
    with pytest.raises(InputError, match="no carrier 'c3'"):
        auction.without("c3")


@pytest.mark.parametrize("allocation", ["optimal", "greedy"])
def test_without_is_the_same_rule_on_fewer_bids(allocation):
    for seed in range(20):
        bids = tangled_market(seed, "tied").bids(seed=seed)
        auction, absent = seen_by_a_rule(allocation, bids), bids.carriers[seed % 3 :: 3]
        fewer = bids.without(*absent)
        assert auction.without(*absent).winners == seen_by_a_rule(allocation, fewer).winners
        rows = plain_rows(fewer)
        greedy = sum(row.saving for row, _ in literal_greedy(rows))
        saving = best_saving(rows) if allocation == "optimal" else greedy
        assert auction.without(*absent).saving == saving / 1e6


def test_a_saving_needs_no_tie_break_and_a_replay_prices_one_carrier(monkeypatch):
    ties, priced, break_ties = [], [], determination.break_ties
    monkeypatch.setattr(
        determination, "break_ties", lambda *args: ties.append(1) or break_ties(*args)
    )
    rule = payment_rule()(lambda auction, w: priced.append(w.carrier) or clarke(auction, w))
    bids = APPENDIX_E.bids()
    replays = rule.open(bids).counterfactual(0, bids.bundles.between(0, 2))(np.array([[3.0, 4.0]]))
    assert replays.payments.tolist() == [8] and priced == ["c1"] and not ties
    rule.clear(bids)
    assert len(ties) == 1


def test_parameters():
    bids = APPENDIX_E.bids()
    assert clarke.configured(share=0.5).clear(bids).payments.tolist() == [6, 5.5]
    assert clarke.configured(backend="scip").clear(bids).payments.tolist() == [8, 7]
    assert clarke.parameters == {} and clarke.__doc__.startswith("Pays a share")
    anything = payment_rule("greedy")(lambda auction, winner, **more: more["fee"])
    assert anything.configured(fee=2).clear(bids).payments.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: clarke.configured(shares=1), "Did you mean 'share'"),
        (lambda: clarke.configured(winner=1), "no parameter 'winner'"),
        (lambda: clarke.configured(time_limit=-1), "number above 0"),
        (lambda: payment_rule("greedy")(as_bid).configured(backend="scip"), "no parameter"),
        (lambda: payment_rule()(lambda a, w, share: 0).configured(), "needs a value for 'share'"),
        (lambda: payment_rule()(lambda winner: 0), r"\(auction, winner\)"),
        (lambda: payment_rule("gredy"), "Did you mean 'greedy'"),
        (lambda: payment_rule(as_bid), "with the brackets"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_rules_pickle(dumps):
    for rule in (clarke, clarke.configured(share=0.5), payment_rule("greedy")(as_bid)):
        copy, bids = pickle.loads(dumps(rule)), APPENDIX_E.bids()
        assert copy.clear(bids).payments.tolist() == rule.clear(bids).payments.tolist()
        assert copy.__name__ == rule.__name__


@pytest.mark.parametrize("amount", [-3, math.nan, np.float32(2), np.array(2.5), Decimal("1.5")])
def test_any_number_passes_through(amount):
    paid = payment_rule()(lambda auction, winner: amount).clear(APPENDIX_E.bids()).payments
    np.testing.assert_array_equal(paid, [float(amount)] * 2)


@pytest.mark.parametrize("amount", [None, "4", True, [4.0], 1j])
def test_anything_else_is_the_rules_fault(amount):
    with pytest.raises(PluginError, match="for carrier 'c1'"):
        payment_rule()(lambda auction, winner: amount).clear(APPENDIX_E.bids())


def test_a_limit_in_a_solve_that_the_rule_used_makes_the_outcome_inexact():
    outcome = clarke.configured(time_limit=1e-9).clear(tangled_market(0, orders=20).bids())
    assert not outcome.exact and outcome.gap > 0
