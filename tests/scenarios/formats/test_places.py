"""Scenario folders: points, the globe, and named places."""

import math

import numpy as np
import pytest

from crowdbid.scenarios import read_market
from reference.routing import costs_of
from reference.sources import draws, refusal, survives_mangling, write

TRAITS = "value_of_time,detour_tolerance,max_orders,capacity"
PLANAR = {
    "orders": "order,pickup_x,pickup_y,dropoff_x,dropoff_y,fee\na,0,3,4,3,20\n",
    "carriers": "carrier,origin_x,origin_y,destination_x,destination_y,"
    f"{TRAITS},speed,route_time\n",
}
GLOBE = {
    "orders": "order,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon,fee\na,60,10,60,10.2,20\n",
    "carriers": f"carrier,Origin Latitude,origin_lng,{TRAITS},speed\nx,60.1,10,1,99,1,1,60\n",
}
NAMED = {
    "orders": "order,pickup,dropoff,fee\na,Mill,7,20\nb,7,Mill,20\n",
    "carriers": f"carrier,origin,destination,{TRAITS}\nx,Home,Home,1,99,1,1\ny,Mill,,1,99,1,1\n",
}
LONG = "from,to,minutes\nHome,Mill,1\nMill,7,2\n7.0,Home,4\n7,Mill,8\nMill,Home,16\nHome,7,inf\n"
SQUARE = ",7,Home,Mill\nHome,-,0,1\nMill,2,16,\n7,0,4,8\n"
NAMED_COSTS = {("x", ("a",)): 7, ("y", ("a",)): 2, ("y", ("b",)): 10}


def planar(folder, rows):
    return write(folder, orders=PLANAR["orders"], carriers=PLANAR["carriers"] + rows + "\n")


@pytest.mark.parametrize(
    ("rows", "cost"),
    [
        ("x,0,0,4,0,0.5,12,1,1,,", 6),  # 10 km for 4, at 30 km/h: just at the tolerance
        ("x,0,0,4,0,0.5,11.99,1,1,,", None),
        ("x,0,0,4,0,0.5,12,inf,inf,60,", 3),
        ("x,0,0,4,0,0.5,12,1,1,60,9", 0.5),
        ("x,0,0,4,0,0.5,0,1,1,60,30", 0),  # a slow baseline: the detour is negative
        ("x,0,0,,,0.5,12,1,1,60,", 3.5),  # no destination
        ("x,0,0,4,0,0.5,12,1,1,,\nx,0,2,4,2,0.5,12,1,1,,", 2),  # the better of two routes
    ],
)
def test_planar_costs_by_hand(tmp_path, rows, cost):
    assert read_market(planar(tmp_path, rows)).costs.tolist() == [cost] * (cost is not None)


def test_layout_follows_the_market_not_the_file(tmp_path):
    layout = draws(planar(tmp_path, "c10,1,2,,,1,9,1,1,,\nc9,3,4,5,6,1,9,1,1,,"))(0).layout
    assert layout.origins.tolist() == [[3, 4], [1, 2]]
    np.testing.assert_equal(layout.destinations, [[5, 6], [np.nan, np.nan]])
    assert (layout.pickups.tolist(), layout.dropoffs.tolist()) == ([[0, 3]], [[4, 3]])


def test_great_circles(tmp_path):
    draw = draws(write(tmp_path, **GLOBE))(0)
    tenth = 6371.0088 * math.radians(0.1)  # At 60 degrees, a degree east is half a degree north.
    assert draw.market.costs == pytest.approx([2 * tenth], abs=1e-3)
    assert draw.layout.dropoffs - draw.layout.origins == pytest.approx(
        np.array([[tenth, -tenth]]), abs=0.05
    )


def test_degrees_have_no_thousands(tmp_path):
    orders = GLOBE["orders"].replace("60,10,60,10.2", "60.000,10.000,60.000,10.200")
    market = read_market(write(tmp_path, **GLOBE | {"orders": orders.replace(",", "\t")}))
    assert market.costs == pytest.approx([22.239], abs=1e-3)


def test_the_date_line_is_no_edge(tmp_path):
    orders = GLOBE["orders"].replace("60,10,60,10.2", "60,179.9,60,-179.9")
    draw = draws(
        write(tmp_path, orders=orders, carriers=GLOBE["carriers"].replace(",10,", ",179.9,"))
    )
    assert draw(0).market.costs == pytest.approx([22.239], abs=1e-3)
    assert (draw(0).layout.dropoffs - draw(0).layout.pickups)[0, 0] == pytest.approx(
        11.12, abs=0.05
    )


@pytest.mark.parametrize(
    ("origin", "message"),
    [("10,60.1", "look swapped"), ("120,30", "swapped"), ("60,200", "180"), ("0,0", "not found")],
)
def test_wrong_degrees_are_caught(tmp_path, origin, message):
    write(tmp_path, **GLOBE | {"carriers": GLOBE["carriers"].replace("60.1,10", origin)})
    assert message in refusal(tmp_path)


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        (GLOBE | {"carriers": GLOBE["carriers"].replace("60.1", "-60.1")}, "km from the other"),
        (GLOBE, "no destination columns"),
        (PLANAR | {"carriers": PLANAR["carriers"] + "x,0,0,4000,0,1,9,1,1,,"}, "metres"),
        (PLANAR | {"orders": PLANAR["orders"].replace("0,3,4,3", "8.5,47.3,8.6,47.4")}, "degrees"),
        (PLANAR | {"carriers": PLANAR["carriers"].replace("speed", "speed (kn)")}, "Not used"),
        (NAMED | {"travel_times": LONG.replace("Home,7,inf\n", "")}, "from 'Home' to '7'"),
    ],
)
def test_doubtful_geography_is_said(tmp_path, caplog, files, warning):
    read_market(write(tmp_path, **files))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,0,0,4,,1,9,1,1,,", "Give both, or neither"),
        ("x,,0,4,0,1,9,1,1,,", "'origin_x': the cell is empty"),
        ("x,0,0,4,0,-1,9,1,1,,", "'value_of_time': '-1'"),
        ("x,0,0,4,0,1,2 km,1,1,,", "in minutes"),
        ("x,0,0,4,0,1,9,1.5,1,,", "whole number"),
        ("x,0,0,4,0,1,9,1,0,,", "'capacity': '0'"),
        ("x,0,0,4,0,1,9,1,1,0,", "'speed': '0'"),
    ],
)
def test_bad_routes(tmp_path, rows, message):
    assert message in refusal(planar(tmp_path, rows))


@pytest.mark.parametrize(
    "times",
    [
        LONG,
        SQUARE,
        "Minutes by bike\n\nfrom" + SQUARE.replace(",", ";"),
        SQUARE.replace("\n7,", "\n7.0,"),
    ],
)
def test_long_and_square_tables_are_asymmetric_and_have_gaps(tmp_path, times):
    draw = draws(write(tmp_path, **NAMED, travel_times=times))(0)
    assert costs_of(draw.market) == NAMED_COSTS
    assert draw.layout is None
    halved = costs_of(read_market(tmp_path, time_unit=0.5))
    assert halved == {key: cost / 2 for key, cost in NAMED_COSTS.items()}


def test_half_a_table_must_be_settled(tmp_path):
    write(tmp_path, **NAMED, travel_times="from,to,minutes\nHome,Mill,1\nMill,7,2\nHome,7,4\n")
    assert "scenario.symmetric" in refusal(tmp_path)
    assert read_market(tmp_path, symmetric=True).costs.tolist() == [7, 7, 2, 4]
    assert costs_of(read_market(tmp_path, symmetric=False)) == {("y", ("a",)): 2}


def test_a_table_of_places_gives_distances_or_only_the_map(tmp_path):
    write(tmp_path, **NAMED, places="place,x,y\nHome,0,0\nMill,3,0\n7,3,4\n")
    assert read_market(tmp_path, speed=60).costs.tolist() == [12, 12, 4, 8]
    draw = draws(write(tmp_path, travel_times=SQUARE))(0)
    assert costs_of(draw.market) == NAMED_COSTS
    assert draw.layout.pickups.tolist() == [[3, 0], [3, 4]]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (NAMED, "needs a table travel_times"),
        (NAMED | {"travel_times": LONG + "Mill,7,3\n"}, "differs from a later row"),
        (NAMED | {"travel_times": LONG + "Mill,Mill,-3\n"}, "row 8"),
        (NAMED | {"travel_times": LONG.replace("Mill", "mill")}, "Did you mean 'mill'"),
        (NAMED | {"travel_times": SQUARE.replace(",Mill\n", ",Mil\n")}, "heads no column"),
        (NAMED | {"travel_times": "a,b,c\nHome,Mill,1\n"}, "not a travel-time table"),
        (
            NAMED | {"travel_times": LONG, "carriers": NAMED["carriers"] + "z,Home,7,1,1,1,1"},
            "reached",
        ),
        (PLANAR | {"orders": GLOBE["orders"]}, "Use one kind"),
        (PLANAR | {"bids": ""}, "both bids.csv and carriers.csv"),
    ],
)
def test_bad_places(tmp_path, files, message):
    assert message in refusal(write(tmp_path, **files))


@pytest.mark.parametrize(
    "files",
    [GLOBE, NAMED | {"travel_times": LONG}, NAMED | {"travel_times": SQUARE}],
    ids=["globe", "long", "square"],
)
def test_mangled_scenarios_give_a_market_or_a_clear_error(tmp_path, files):
    survives_mangling(tmp_path, files, "", np.random.default_rng(0), 120)
