import math

import numpy as np
import pytest

from crowdbid import InputError, Market, PluginError
from crowdbid.mechanisms import payment_rule
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.protocol import BrokenClaim
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.money import snap
from crowdbid.seeds import priorities
from reference.markets import APPENDIX_E, random_market
from reference.packings import tangled_market


def added(auction, winner):
    return auction.saving - auction.without(winner.carrier).saving


def in_place(auction, winner):
    paid = winner.bid
    paid += winner.saving**2 / (1 + auction.saving)
    return paid - winner.bid / 7


FORMS = {
    "kink": (
        lambda a, w: min(a.critical_price(w), w.bid + 0.2 * w.fees),
        lambda a, w: np.minimum(a.critical_price(w), w.bid + 0.2 * w.fees),
    ),
    "jump": (
        lambda a, w: w.bid + (added(a, w) if w.saving >= 2 else 0.25),
        lambda a, w: w.bid + np.where(w.saving >= 2, added(a, w), 0.25),
    ),
    "curve": (
        lambda a, w: w.bid + math.sqrt(abs(added(a, w))),
        lambda a, w: w.bid + np.sqrt(np.abs(added(a, w))),
    ),
    "in place": (in_place, in_place),
}


def cheapest(bids):
    open_offers = [offer for offer in bids if offer.saving > 0]
    return sorted(open_offers, key=lambda o: (o.bid, -bids.priority[bids.index(o.carrier)]))[:1]


DESIGNS = {
    "optimal": {},
    "branching": {"reserve": 0.8},
    "greedy": {"allocation": "greedy"},
    "weighted": {"allocation": "greedy", "exponent": 0.5, "reserve": 0.9},
    "own": {"allocation": cheapest},
}


def afresh(rule, bids, carrier, bundles, reports):
    won, payments = [], []
    for report in reports:
        sent = np.flatnonzero(np.isfinite(report))
        changed = bids.with_report(carrier, bundles.take(sent), report[sent])
        outcome = rule.clear(changed)
        row = outcome.won[carrier]
        won.append(sent[row - changed.starts[carrier]] if row >= 0 else -1)
        payments.append(outcome.payments[carrier])
    return won, payments


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("form", FORMS)
def test_both_forms_pay_in_every_replay_what_clearing_afresh_does(form, design, monkeypatch):
    if design == "branching":
        monkeypatch.setattr(Subsets, "suits", lambda packing: False)
    plain = payment_rule(**DESIGNS[design])(FORMS[form][0])
    vectorized = payment_rule(**DESIGNS[design], vectorized=True)(FORMS[form][1])

    @payment_rule(**DESIGNS[design])
    def in_full(auction, winner):
        """Each figure comes from a whole auction."""
        return FORMS[form][0](auction, winner) + 0 * len(auction.bids)

    wins = 0
    for seed in range(2 if design == "own" else 6):
        # Whole amounts make ties of every kind common.
        market = random_market(seed, carriers=6, orders=6, unit=1.0 if seed % 3 else 0.001)
        bids, rng = market.bids(seed=seed), np.random.default_rng(seed)
        for rule in plain, vectorized:
            assert rule.clear(bids).payments.tolist() == in_full.clear(bids).payments.tolist()
        asks = snap(np.maximum(bids.prices + rng.choice([-2, -1, 0, 1, np.inf], (4, len(bids))), 0))
        counts = np.full(len(bids.carriers), len(asks))
        together = [rule.open(bids).deviate(market, asks, counts) for rule in (plain, vectorized)]
        for carrier in range(len(bids.carriers)):
            rows = bids.rows(carrier)
            bundles, reports = bids.bundles.between(rows.start, rows.stop), asks[:, rows]
            won, payments = afresh(in_full, bids, carrier, bundles, reports)
            wins += sum(each >= 0 for each in won)
            for rule, deviations in zip((plain, vectorized), together, strict=True):
                own = deviations.won[:, carrier]
                found = [
                    (np.where(own >= 0, own - rows.start, -1), deviations.payments[:, carrier]),
                    rule.open(bids).counterfactual(carrier, bundles)(reports),
                ]
                if design != "own":
                    bulk = rule.open(bids).bulk(carrier, bundles)
                    found.append(bulk(Reports.of_table(bundles, reports)))
                for each in found:
                    assert (each[0].tolist(), each[1].tolist()) == (won, payments)
    assert wins > 5


def replayed(function, **design):
    """c1's payments for three reports, each of which wins its second bundle."""
    bids = APPENDIX_E.bids()
    clearing = Checked(payment_rule(**design)(function), bids, "rule")
    replay = clearing.counterfactual(0, bids.bundles.between(0, 2))
    return replay(np.array([[np.inf, 1], [np.inf, 2], [np.inf, 6]])).payments.tolist()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, w: w.bid * len(w.bundle), "winner.bundle cannot be an array"),
        (lambda a, w: w.bid * len(a.winners), "auction.winners cannot be an array"),
        (lambda a, w: len(a.without(w.carrier).bids), "auction.bids cannot be an array"),
        (lambda a, w: a.without("c2").saving, "other than winner.carrier cannot be an array"),
        (lambda a, w: w.bid + (w.carrier == "c1"), "winner.carrier cannot be an array"),
        (lambda a, w: {"c1": 1}.get(w.carrier, 0), "winner.carrier cannot be an array"),
        (lambda a, w: w.carrier.startswith("c"), "winner.carrier cannot be an array"),
        (lambda a, w: min(w.bid, 3), "np.minimum"),
        (lambda a, w: math.sqrt(w.bid.sum()) * round(w.bid, 2), "np.round"),
        (lambda a, w: w.bid + w.saving.mean(), "in a call of its own"),
        (lambda a, w: np.min([w.bid, w.fees]), "in a call of its own"),
        (lambda a, w: np.sort(w.saving), "in a call of its own"),
        (lambda a, w: w.bid[:, None], "shape of winner.bid"),
        (lambda a, w: w.bid > 0, "array of bool"),
        (lambda a, w: None, "returned None"),
        (lambda a, w: np.where(w.bid == 2, np.nan, 1), "is paid nan"),
    ],
)
def test_a_function_that_is_not_vectorized_is_told_why(function, words):
    with pytest.raises(PluginError, match=words):
        replayed(function, vectorized=True)


def test_a_vectorized_rule_may_return_one_number_and_cannot_be_joint():
    assert replayed(lambda a, w: a.order("2")["fee"], vectorized=True) == [8, 8, 8]
    with pytest.raises(InputError, match="cannot be vectorized"):
        payment_rule(joint=True, vectorized=True)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_claim_is_checked_in_every_replay(vectorized):
    claim = {"capped_by_vcg": True, "vectorized": vectorized}
    assert replayed(lambda a, w: w.bid + 2, **claim) == [3, 4, 8]
    with pytest.raises(BrokenClaim, match=r"bids 6\.0 and VCG would pay it 8\.0"):
        replayed(lambda a, w: w.bid + 2.000001, **claim)


def test_a_plain_rule_that_catches_everything_still_sees_the_whole_auction():
    def careful(auction, winner):
        try:
            return winner.bid + (len(auction.winners) if winner.bid > 1 else 0)
        except BaseException:
            return -1.0

    assert replayed(careful) == [1, 4, 8]


def test_priorities_keep_their_values_and_sort_backwards_when_negated():
    bids = Market.of({"a": 1}, {f"c{k}": {"a": 0} for k in range(9)}).bids(seed=4)
    values = priorities(bids.carriers, 4).tolist()
    assert [each.item() for each in bids.priority] == values
    assert [-bids.priority[k] for k in range(9)] == [-each for each in values]
    assert np.argsort(-bids.priority).tolist() == sorted(range(9), key=lambda k: -values[k])
    assert bids.priority.dtype == np.uint64 and {bids.priority.max()} == {max(values)}


@pytest.mark.parametrize(
    ("function", "design", "words"),
    [
        (lambda a, w: w.bid + added(a, w), {}, "no other change"),
        (FORMS["kink"][0], {"allocation": "greedy"}, "np.minimum"),
        (FORMS["kink"][1], {"vectorized": True}, None),
        (lambda a, w: w.bid, {"allocation": cheapest}, None),
        (lambda a, w: w.bid + len(w.bundle), {}, None),
        (lambda a, w: min(w.bid, len(a.winners)), {}, None),
    ],
)
def test_the_flag_is_advised_only_where_it_can_help(function, design, words):
    advice = payment_rule(**design)(function).advice()
    assert words in advice if words else advice is None


def test_terms_say_when_a_time_limit_cut_into_them():
    bids = tangled_market(1, carriers=40, orders=30).bids()
    rule, bundles = payment_rule()(lambda a, w: w.bid), bids.bundles.between(0, 1)
    assert rule.open(bids).terms(0, bundles).exact
    assert not rule.configured(time_limit=1e-9).open(bids).terms(0, bundles).exact
