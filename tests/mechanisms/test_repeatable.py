"""Mechanisms with a memory: the harmful, the harmless, and those that use `update`."""

import threading
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, PluginError
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.repeatable import Series
from crowdbid.scenarios import synthetic_market
from reference.models import CITY, play

GREEDY = get_mechanism("greedy")
OFF, ON = {"method": "none"}, {"every": 1, "budget": 4}


def with_bonus(bids, bonus):
    outcome = GREEDY.clear(bids)
    return replace(outcome, payments=outcome.payments + bonus * (outcome.won >= 0))


class Counting:
    """Pays a bonus in the calls for which `when` holds."""

    def __init__(self, when=lambda calls: False):
        self.calls, self.when = 0, when

    def clear(self, bids):
        self.calls += 1
        return with_bonus(bids, self.when(self.calls))


class Drifting(Counting):
    def __init__(self):
        super().__init__(lambda calls: calls / 100)


class Caching:
    def __init__(self):
        self.seen, self.lock = {}, threading.Lock()

    def clear(self, bids):
        return self.seen.setdefault((bids.seed, *bids), GREEDY.clear(bids))


class Adapting(Counting):
    """Its next bonus rests on the round, and on all that `clear` has noted."""

    log: ClassVar[list] = []
    bonus = 0.0

    def clear(self, bids):
        self.calls, self.last = self.calls + 1, bids.prices.sum()
        return with_bonus(bids, self.bonus)

    def update(self, bids, outcome):
        self.log.append((self.calls, self.last == bids.prices.sum(), outcome.payments.sum()))
        self.bonus = self.calls + (outcome.won >= 0).sum() / 10


def rounds_survived(mechanism, rounds=40):
    series, market = Series(lambda: mechanism, "mine"), synthetic_market(seed=1, **CITY)
    for number in range(rounds):
        bids = market.bids(seed=number)
        try:
            series.end(bids, series.begin().clear(bids), number == rounds - 1)
        except PluginError as error:
            if "'mine' keeps state" in str(error) and "`update(bids, outcome)`" in str(error):
                return number
            raise
    return rounds


@pytest.fixture
def named(monkeypatch):
    """The name under which a model finds an object."""

    def name(mechanism):
        monkeypatch.setattr("reference.models.mine", mechanism, raising=False)
        return "reference.models:mine"

    return name


@pytest.mark.parametrize("regret", [OFF, ON])
def test_a_run_with_state_stops_in_its_first_round(named, regret):
    with pytest.raises(PluginError, match=r"keeps state: the same bids gave carrier 'c\d' o"):
        play("truthful", named(Drifting), rounds=1, regret=regret)


def test_state_that_shows_late_is_found_in_the_round_that_it_changes():
    # Checks add 9 calls up to round 8, so call 20 is round 10's, and calls 7 and 8 are round 2's.
    assert rounds_survived(Counting(lambda calls: calls >= 20)) == 10
    assert rounds_survived(Counting(lambda calls: calls == 20)) == 10
    assert rounds_survived(Counting(lambda calls: calls == 7)) == 2


@pytest.mark.parametrize(("start", "found"), [(20, 16), (46, 39)])
def test_state_outside_the_object_is_found_by_the_last_round(start, found):
    auctions = []

    @payment_rule(allocation="greedy")
    def rule(auction, winner):
        if winner == auction.winners[0]:
            auctions.append(winner)
        return winner.bid + (len(auctions) >= start + 2)

    assert rounds_survived(rule) == found


def test_unseeded_chance_is_state_and_seeded_chance_is_not():
    class Lottery:
        def __init__(self, seeded):
            self.seeded = seeded

        def clear(self, bids):
            seed = bids.seed if self.seeded else None
            return with_bonus(bids, 1000 * np.random.default_rng(seed).random())

    assert [rounds_survived(Lottery(seeded), 5) for seeded in (False, True)] == [0, 5]


def test_solves_that_a_limit_cut_short_may_differ():
    class Hurried(Drifting):
        def clear(self, bids):
            return replace(super().clear(bids), exact=False)

    assert rounds_survived(Hurried(), 3) == 3


@pytest.mark.parametrize("kind", [Counting, Caching])
def test_a_counter_or_a_cache_changes_no_figure(named, kind):
    mine, plain = (play("noisy", each, rounds=4, regret=OFF) for each in (named(kind), "greedy"))
    pd.testing.assert_frame_equal(mine.carriers, plain.carriers, check_exact=True)


def test_a_mechanism_without_state_is_seldom_cleared_again():
    calls = []

    class Plain:
        def clear(self, bids):
            calls.append(bids)
            return GREEDY.clear(bids)

    assert rounds_survived(Plain(), 200) == 200
    assert len(calls) <= 220


def test_update_follows_each_round_once_and_measuring_changes_no_play(named):
    mine, tables = Adapting(), []
    for regret in (OFF, ON):
        Adapting.log.clear()
        model = play(["truthful", "hedge"], named(mine), rounds=3, regret=regret)
        paid = map(pytest.approx, model.rounds.compensation)
        assert Adapting.log == list(zip([1, 2, 3], [True] * 3, paid, strict=True))
        tables.append(model.carriers[["action", "bundle", "payment"]])
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert (mine.calls, mine.bonus) == (0, 0)


def test_a_round_is_paid_by_the_state_that_the_last_one_left(named):
    mine, plain = (
        play("truthful", each, rounds=2, regret=OFF) for each in (named(Adapting), "greedy")
    )
    winners = plain.carriers.groupby("round").cost.count()
    extra = mine.rounds.compensation - plain.rounds.compensation
    assert extra.tolist() == pytest.approx([0, winners[1] * (1 + winners[0] / 10)])


def test_update_is_no_licence_to_drift_in_clear():
    class Both(Drifting):
        def update(self, bids, outcome):
            pass

    assert rounds_survived(Both()) == 0


def test_faults_around_update_are_named(caplog):
    class Failing(Counting):
        def update(self, bids, outcome):
            return 1 / 0

    class Unrelated(Counting):
        def update(self):
            raise AssertionError

    class Locked(Caching):
        update = Failing.update

    with pytest.raises(PluginError, match=r"(?s)`update` of the mechanism 'mine'.*ZeroDivision"):
        rounds_survived(Failing())
    with pytest.raises(InputError, match="Name its class"):
        rounds_survived(Locked())
    assert rounds_survived(Unrelated(), 2) == 2
    assert "does not take (bids, outcome)" in caplog.text
