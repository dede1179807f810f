"""A rule explains its own payments, and no other file lists the rules."""

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism
from crowdbid.mechanisms.payments.capped import CappedRule
from crowdbid.mechanisms.payments.reasons import reasons_for
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.registry import BUILTINS

BIDS = Market.of({"a": 10, "b": 10}, {"ann": {"a": 2}, "bo": {"b": 2}, "cy": {"a+b": 9}}).bids()
UNKNOWN = "the mechanism's own code"


def short_reasons(rule):
    return [reason.short for reason in reasons_for(rule, BIDS, rule.clear(BIDS))]


@pytest.mark.parametrize("name", BUILTINS)
def test_each_built_in_rule_gives_a_reason_for_each_winner(name):
    rule = get_mechanism(name)
    reasons = short_reasons(rule)
    assert len(reasons) == np.count_nonzero(rule.clear(BIDS).won >= 0) > 0
    assert UNKNOWN not in reasons


def test_a_subclass_does_not_borrow_its_parents_reasons():
    class Half(VCG):
        def own_premiums(self, added):
            return added // 2

    class Wordy(VCG):
        reasons = "a user's own attribute"

    assert Half().clear(BIDS).payments.tolist() == [4.5, 4.5, 0]
    assert short_reasons(Half()) == short_reasons(Wordy()) == [UNKNOWN] * 2


def test_a_capped_rule_must_say_what_it_pays():
    with pytest.raises(NotImplementedError, match="own_premiums, premiums or settle"):
        CappedRule().clear(BIDS)
