import pytest

from crowdbid import InputError, Market
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret import run_auction
from reference.auctions import plain_rows
from reference.markets import misreported, random_market, single_minded


def in_turn(rows, share):
    """Each winning row with its pay in ticks, as the rule reads."""
    awards, taken = {}, set()
    for priority in sorted({row.priority for row in rows}, reverse=True):
        options = [
            (round(share * row.fees) - (row.fees - row.saving), -row.index, row)
            for row in rows
            if row.priority == priority and row.saving > 0 and taken.isdisjoint(row.orders)
        ]
        if options and max(options)[0] >= 0:
            row = max(options)[2]
            awards[row.index] = round(share * row.fees)
            taken |= row.orders
    return awards


@pytest.mark.parametrize("share", [0, 0.37, 0.5, 1])
def test_equals_the_plain_loop(share):
    for seed in range(80):
        bids = misreported(random_market(seed), seed).bids(seed=seed)
        outcome = get_mechanism("posted-price", share=share).clear(bids)
        paid = zip(outcome.won.tolist(), outcome.payments.tolist(), strict=True)
        awards = {row: round(payment * 1e6) for row, payment in paid if row >= 0}
        assert awards == in_turn(plain_rows(bids), share)


def test_a_carrier_takes_what_pays_it_best_rather_than_what_saves_most():
    market = Market.of({"a": 10, "b": 30}, {"x": {"a": 1, "b": 14}})
    (carrier,) = run_auction(market, "posted-price").to_dict()["carriers"]
    assert (carrier["bundle"], carrier["payment"], carrier["regret"]) == (["a"], 5, 0)


@pytest.mark.parametrize(("cost", "paid"), [(6, 6), (6.000001, 0)])
def test_a_price_that_just_covers_the_bid_is_taken(cost, paid):
    assert run_auction(single_minded(("a", cost)), "posted-price(share=0.6)").compensation == paid


@pytest.mark.parametrize("share", [-0.1, 1.1, float("nan"), "half", True])
def test_the_share_is_checked(share):
    with pytest.raises(InputError, match="from 0 to 1"):
        get_mechanism("posted-price", share=share)
