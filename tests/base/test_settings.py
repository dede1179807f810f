import math

import pytest

from crowdbid import InputError
from crowdbid.settings import Bidding, assign, parse_override, validate


@pytest.mark.parametrize(
    ("text", "value"),
    [("k=3", 3), ("k = inf", math.inf), ("k=[1, 2]", [1, 2]), ("k=a/b=c", "a/b=c"), ('k="3"', "3")],
)
def test_overrides_are_toml_or_text(text, value):
    assert parse_override(text) == ("k", value)


def test_assign_reaches_into_lists_and_makes_tables():
    values = {"groups": [{}, {}]}
    assign(values, "groups.1.share", 0.5)
    assign(values, "a.b", 1)
    assert values == {"groups": [{}, {"share": 0.5}], "a": {"b": 1}}
    with pytest.raises(InputError, match="list of 2"):
        assign(values, "groups.2.share", 1)


def test_errors_name_the_key_and_the_nearest():
    with pytest.raises(InputError, match=r"bidding.max_bid\. Did you mean 'max_bids'"):
        validate(Bidding, {"max_bid": 1}, "bidding.")
    with pytest.raises(InputError, match="max_bids is 0"):
        validate(Bidding, {"max_bids": 0})
    assert validate(Bidding, {"max_bids": math.inf}).max_bids is None
