"""The false-name probe: the cases that it offers, and a rule that only each one exposes."""

import numpy as np
import pytest

from crowdbid import Market, Outcome
from crowdbid.mechanisms import get_mechanism
from crowdbid.money import TICKS
from crowdbid.regret.auditing import candidates
from crowdbid.regret.auditing.case import Case
from crowdbid.regret.auditing.properties import PROPERTIES
from crowdbid.regret.auditing.trial import Trial

FEES = {"a": 10, "b": 10, "c": 10, "d": 30}


def trial(costs, mechanism=None):
    case = Case.of(Market.of(FEES, costs), seed=0)
    return Trial(mechanism or get_mechanism("vcg"), "rule", case)


def offered(costs):
    found = {}
    for case in candidates.false_names(trial(costs)):
        split = [("".join(bundle), bid / TICKS) for bundle, bid in case.split]
        assert case.whole is not None
        found.setdefault(*case.focus, []).append(split)
    return found


def test_a_winner_repeats_and_divides_the_bundle_that_it_wins():
    # x would save more on d, but y takes that.
    found = offered({"x": {"a+b+c": 8, "d": 3}, "y": {"d": 1}})
    assert found["x"] == [
        [("abc", 8), ("abc", 19)],
        [("abc", 8), ("abc", 8)],
        [("a", 4), ("bc", 4)],
        [("a", 0), ("bc", 0)],
    ]
    assert found["y"] == [[("d", 1), ("d", 15.5)], [("d", 1), ("d", 1)]]


def test_a_loser_uses_its_largest_saving_and_never_repeats_below_cost():
    found = offered({"x": {"a+b+d": 1}, "y": {"a": 2, "d": 25, "a+b": 6}})
    assert found["y"][0] == [("ab", 6), ("ab", 13)]
    assert found["y"][2] == [("a", 3), ("b", 3)]
    assert offered({"x": {"a": 14}})["x"][0] == [("a", 14), ("a", 14)]


class Bonus:
    """Pays each winner its bid, and 100 more if the bids satisfy `when`."""

    def __init__(self, when):
        self.when = when

    def clear(self, bids):
        won = get_mechanism("vcg").clear(bids).won
        extra = 100 * self.when(sorted((len(o.bundle), o.bid) for o in bids))
        return Outcome(won, np.where(won >= 0, bids.prices[won] + extra, 0))


@pytest.mark.parametrize(
    "bids", [[(2, 6), (2, 13)], [(2, 6), (2, 6)], [(1, 3), (1, 3)], [(1, 0), (1, 0)]]
)
def test_each_kind_of_split_exposes_a_rule_that_rewards_it(bids):
    rule = Bonus(lambda sent: sent == bids)
    breach = PROPERTIES["false_name_proof"].find(trial({"x": {"a+b": 6}}, rule))
    assert sorted((len(bundle), bid / TICKS) for bundle, bid in breach.case.split) == bids
