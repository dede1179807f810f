import math
import pickle

import numpy as np
import pytest

from crowdbid import InputError, Market
from crowdbid.money import snap, total
from crowdbid.seeds import derive, priorities
from reference.markets import APPENDIX_E, random_market


def as_dict(market):
    return {
        (market.carriers[market.owners[row]], market.bundle(row)): cost
        for row, cost in enumerate(market.costs.tolist())
    }


def test_rows_have_one_order_however_they_are_given():
    one = Market.of({"o10": 5, "o2": 4}, {"b": {"o10+o2": 3, "o10": 2, "o2": 1}, "a": {}})
    two = Market.of({"o2": 4, "o10": 5}, {"a": {}, "b": {"o2": 1, "o2+o10": 3, "o10": 2}})
    assert (one.orders, one.carriers) == (("o2", "o10"), ("a", "b"))
    expected = [(("b", ("o2",)), 1), (("b", ("o10",)), 2), (("b", ("o2", "o10")), 3)]
    assert list(as_dict(one).items()) == list(as_dict(two).items()) == expected
    assert one.fees.tolist() == [4, 5]


def test_ids_stay_text():
    assert Market.of({"7": 1, "007": 2}, {}).orders == ("007", "7")


@pytest.mark.parametrize(
    ("fees", "costs", "message"),
    [
        ({"a": -1}, {}, "fee of order 'a' is -1"),
        ({"a": math.nan}, {}, "fee of order 'a' is nan"),
        ({"a": None}, {}, "fee of order 'a' is nan"),
        ({"a": "cheap"}, {}, "must be a number"),
        ({"a": 1}, {"x": {"a": math.inf}}, "cost of carrier 'x' for bundle 'a' is inf"),
        ({"a": 1}, {"x": {"b": 1}}, "no order 'b'"),
        ({"a": 1}, {"x": {"a+a": 1}}, "one order twice"),
        ({"a": 1}, {"x": {(): 1}}, "names no order"),
        ({"a": 1, "b": 1}, {"x": {"a+b": 1, "b+a": 2}}, "given twice"),
        ({1.5: 1}, {}, "an id is non-empty text"),
        ({f"o{k}": 1e9 for k in range(1001)}, {}, "larger unit"),
    ],
)
def test_bad_input_names_its_cause(fees, costs, message):
    with pytest.raises(InputError, match=message):
        Market.of(fees, costs)


def test_a_bid_needs_a_cost():
    with pytest.raises(InputError, match="no cost"):
        Market.of({"a": 1, "b": 1}, {"x": {"a": 1}}, bids={"x": {"b": 1}})


def test_arrays_are_read_only_also_after_pickling():
    for market in (APPENDIX_E, pickle.loads(pickle.dumps(APPENDIX_E))):
        for array in (market.costs, market.fees, market.bundles.items, market.bids().prices):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_the_cap_keeps_the_largest_savings():
    for seed in range(50):
        market = random_market(seed, bids=8)
        capped = market.capped(2)
        for carrier in range(len(market.carriers)):
            full, kept = (
                sorted((each.fee_ticks - each.cost_ticks)[each.rows(carrier)])
                for each in (market, capped)
            )
            assert kept == full[-2:]


def test_withheld_rows_are_not_in_the_bids():
    bids = APPENDIX_E.bids([np.inf, 5, 4])
    offers = [(offer.carrier, offer.bundle, offer.bid, offer.saving) for offer in bids]
    assert offers == [("c1", ("2",), 5, 3), ("c2", ("1",), 4, 5)]
    assert [offer.carrier for offer in bids.without("c1")] == ["c2"]


def test_money_adds_up_on_the_grid():
    assert total([0.1, 0.2]) == snap(0.1 + 0.2) == 0.3
    assert math.copysign(1, snap(-1e-14)) == 1


def test_priority_does_not_depend_on_who_takes_part():
    assert priorities(("a", "b", "c"), 5)[2] == priorities(("c",), 5)[0] != priorities(("c",), 6)[0]


def test_labels_do_not_run_together():
    assert derive(1, 23) != derive(12, 3)


def test_a_rule_reads_what_the_platform_knows_of_an_order():
    details = {"zone": {"b": "north", "a": "south"}, "weight": {"b": 3}}
    market = Market.of({"b": 8, "a": 9}, {"x": {"a": 3}}, fares={"a": 11}, details=details)
    bids = pickle.loads(pickle.dumps(market)).capped(1).bids().without("x")
    assert bids.order("b") == {"id": "b", "fee": 8, "fare": 8, "zone": "north", "weight": 3}
    assert bids.order("a")["fare"] == 11 and np.isnan(bids.order("a")["weight"])
    with pytest.raises(KeyError, match="Did you mean 'zone'"):
        bids.order("a")["zones"]
    with pytest.raises(ValueError, match="read-only"):
        bids.details["weight"][0] = 1


def test_whole_numbers_serve_as_ids():
    costs = {7: {1: 3, (1, np.int64(2)): 6}}
    market = Market.of({2: 8, 1: 9}, costs, bids={"7": {"1": 4}}, fares={2: 10})
    assert [(o.carrier, o.bundle, o.bid) for o in market.bids()] == [
        ("7", ("1",), 4),
        ("7", ("1", "2"), 6),
    ]
    assert market.fares.tolist() == [9, 10]
    with pytest.raises(InputError, match="'1' is given 2 times"):
        Market.of({1: 9, "1": 8}, {})
