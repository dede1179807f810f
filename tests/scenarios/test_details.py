"""What a platform knows of the orders, and pools of types."""

import numpy as np
import pytest

from crowdbid import InputError, Market
from crowdbid.scenarios import read_market, synthetic_market, write_market
from crowdbid.scenarios.formats.writer import market_files
from reference.sources import content, scenario, write

TRAITS = "value_of_time,detour_tolerance,max_orders,capacity"
ROLES = {
    "orders": "order,fee\na,1\n",
    "bids": "carrier,bundle,cost,role\nw1,a,0.1,weak\nw2,,none,weak\ns1,a,0.3,7\ns2,a,0.4,7\n",
}


def plain(market):
    return {name: column.tolist() for name, column in market.details.items()}


def test_the_city_tells_places_and_direct_times():
    known = synthetic_market(3, 5, speed=20).details
    km = np.hypot(known["pickup_x"] - known["dropoff_x"], known["pickup_y"] - known["dropoff_y"])
    assert known["direct_time"] == pytest.approx(3 * km)
    assert len(known) == 5


def test_further_columns_follow_their_orders_into_a_sample(tmp_path):
    write(
        tmp_path,
        orders="order;pickup;dropoff;fee;zip;kg\nb;B;A;9;01067;\na;A;B;9;10115;1,5\n",
        carriers=f"carrier,origin,destination,{TRAITS},mood\nx,A,B,1,9,1,1,glad\n",
        travel_times="from,to,minutes\nA,B,4\nB,A,6\n",
        places="place,lat,lon\nB,52,13\nA,52.1,13.2\n",
    )
    assert read_market(tmp_path).bids().order("a") == {
        **{"id": "a", "fee": 9, "fare": 9, "zip": "10115", "kg": 1.5, "direct_time": 4},
        **{"pickup": "A", "pickup_lat": 52.1, "pickup_lon": 13.2},
        **{"dropoff": "B", "dropoff_lat": 52, "dropoff_lon": 13},
    }
    write_market(read_market(tmp_path), tmp_path / "saved")
    for source in tmp_path, tmp_path / "saved":
        samples = [read_market(source, orders=1, seed=seed) for seed in range(6)]
        assert {(*m.orders, *m.details["zip"]) for m in samples} == {("a", "10115"), ("b", "01067")}


def test_details_read_back_exactly(tmp_path):
    details = {
        "zone": ["7", "8"],
        "=note": ["=1+1", "Zoë,\n'x'"],
        "length": [1.234, np.inf],
        "tiny": [-1e-300, 1e15],
        "fare_usd": [np.nan, 0.1 + 0.2],
    }
    by_order = {name: dict(zip("ab", values, strict=True)) for name, values in details.items()}
    write_market(market := Market.of({"a": 1, "b": 2}, {"x": {"a": 1}}, details=by_order), tmp_path)
    np.testing.assert_equal(plain(read_market(tmp_path)), details)
    assert content(read_market(tmp_path)) == content(market)


def test_a_generated_pool_extends_the_first_round():
    city = scenario(carriers=4, orders=9, detour_tolerance=15)
    types, first = city.types(3, 1, 2), city.draws(3, 1, 2)(0).market
    assert (len(types.market.carriers), types.carriers, types.roles) == (100, 4, None)
    assert types.market.costs[: types.market.starts[4]].tolist() == first.costs.tolist()
    with pytest.raises(InputError, match="pool of only 3"):
        city.types(3, 1, 2, 3)


def test_roles_are_read_written_and_sampled_one_of_each(tmp_path):
    types = scenario(write(tmp_path, **ROLES)).types(0, 0, None)
    assert (types.roles, types.carriers) == (("7", "7", "weak", "weak"), 2)
    files = market_files(types.market, types.roles)
    assert files["bids.csv"].startswith(b"carrier,bundle,cost,bid,role\r\ns1,a,0.3,0.3,7\r\n")
    write(tmp_path, orders=files["orders.csv"], bids=files["bids.csv"])
    assert scenario(tmp_path).types(0, 0, None).roles == types.roles
    met = {read_market(tmp_path, carriers=2, seed=seed).carriers for seed in range(30)}
    assert met == {(s, w) for s in ("s1", "s2") for w in ("w1", "w2")}
    with pytest.raises(InputError, match="each of the 2 roles"):
        scenario(tmp_path, carriers=3).types(0, 0, None)


def test_faulty_roles_stop_only_what_needs_them(tmp_path):
    write(tmp_path, **ROLES | {"bids": ROLES["bids"] + "z,a,1,\n"})
    assert len(read_market(tmp_path).carriers) == 5
    with pytest.raises(InputError, match="row 6: carrier 'z' has no role"):
        scenario(tmp_path).types(0, 0, None)
