"""CATS, TNTP and Grubhub, on made-up files and on the published ones."""

import json
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from crowdbid.scenarios import read_market
from crowdbid.scenarios.network import Links, shortest_times
from reference.routing import costs_of
from reference.sources import content, draws, refusal, scenario, survives_mangling, write

BIDS = "0\t5.5\t0\t3\t#\n1 9 1 2 #\n2\t1.2e1\t0\t1\t3\t#  % the first bidder again\n3 4 0 3 #\n"
CATS = "%% made up\n\ngoods 3\nbids 4\ndummy 1\n\n" + BIDS


def savings(market):
    return costs_of(market, market.bids().saving_ticks / 1e6)


@pytest.mark.parametrize(
    "text",
    [
        CATS,
        ("% Щит\n" + CATS).encode("cp1251"),
        "3 4 #\n" + BIDS,
        CATS.upper().replace("\n", "\r\n"),
    ],
)
def test_cats_prices_are_savings(tmp_path, text):
    market = read_market(write(tmp_path, a__txt=text) / "a.txt")
    assert savings(market) == {("0", ("0",)): 5.5, ("0", ("0", "1")): 12, ("1", ("1", "2")): 9}


def test_cats_bids_linked_by_dummies_are_one_bidder(tmp_path, caplog):
    write(tmp_path, a__txt="3 3 #\n0 1 0 3 #\n1 1 1 4 #\n2 1 2 3 4 #\n")
    assert read_market(tmp_path / "a.txt").carriers == ("0",)
    assert "several dummy goods" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bids 4", "bids 5", "header says 5"),
        ("goods 3", "goods 99999999999", "limit"),
        ("goods 3", "", "not a CATS file"),
        ("1 9 1 2 #", "1 9 1 2", "line 8"),
        ("1 9 1", "1 9,5 1", "line 8"),
        ("1 9 1", "1 -9 1", "price"),
        ("1 9 1", "0 9 1", "repeats the id"),
        ("1 9 1 2", "1 9 7", "names no good"),
    ],
)
def test_bad_cats(tmp_path, old, new, message):
    assert message in refusal(write(tmp_path, a__txt=CATS.replace(old, new)) / "a.txt")


def optimum(market):
    """The largest saving, by HiGHS."""
    rows = np.arange(len(market.costs))
    uses = np.zeros((len(market.orders) + len(market.carriers), len(rows)))
    uses[market.bundles.items, np.repeat(rows, market.bundles.sizes)] = 1
    uses[len(market.orders) + market.owners, rows] = 1
    rules = {"constraints": LinearConstraint(uses, ub=1), "options": {"mip_rel_gap": 0}}
    gains = market.bids().saving_ticks / 1e6
    return -milp(-gains, integrality=1, bounds=Bounds(0, 1), **rules).fun


@pytest.mark.parametrize(
    ("name", "saving"),
    [
        ("mechlib/easy0000", 4514.844),
        ("mechlib/0000", 1787.8971),
        ("mechlib/day2007example", 60),
        ("mechlib/wurman2004example", 28),
        pytest.param("mateimicu/scheduling_40", 82.60222, marks=pytest.mark.slow),
        pytest.param("mechlib/hard0000", 8418.8562, marks=pytest.mark.slow),
        pytest.param("mechlib/hardnodummys0000", 32847.555, marks=pytest.mark.slow),
    ],
)
def test_published_cats_optima(shared, name, saving):
    assert optimum(read_market(shared / "cats" / f"{name}.txt")) == pytest.approx(saving, abs=1e-4)


def test_published_cats_vcg_utilities(shared):
    market = read_market(shared / "cats/mechlib/easy0000.txt")
    without = [market.select(market.owners != market.index(bid)) for bid in "1356"]
    utilities = [optimum(market) - optimum(rest) for rest in without]
    assert utilities == pytest.approx([96.198, 89.52, 123.344, 89.52])


NET = """<NUMBER OF ZONES> 3
<FIRST THRU NODE> 4\t\t
<NUMBER OF LINKS> 8
<ORIGINAL HEADER>~ tail head
<END OF METADATA>

~ init term capacity length time ;
\t1\t2\t9\t9\t1\t0.15\t;
2 3 9 9 1 0.15;
1 40 9e3 9 0 0.15 ;
 40  3 9 9 7 0.15 ;
40 3 9 9 5.0E+00 0.15
3 40 9 9 2 0.15 ;
40 1 9 9 4 0.15 ;
2 1 0 9 inf 0.15 ;
"""
TRIPS = """<TOTAL OD FLOW> 140
<END OF METADATA>
Origin 1
 1 : 90.0;  2 : 10;
 3:3e1;
Origin\t2

Origin 3
 1 : 10 ; 2 : 0.0
"""
TNTP = {"t_net__tntp": NET, "t_trips__tntp": TRIPS}
NODES = {"t_node__tntp": "Node X Y ;\n1 0 0 ;\n2 5 0 ;\n3 9 0 ;\n40 4 4 ;\n"}
FEE_IS_TIME = {"fee_base": 0, "fee_spread": 0}


def test_tntp_trips_follow_demand_at_shortest_times(tmp_path):
    write(tmp_path, **TNTP)
    # From 1 to 3 takes 5, by the zero-time and the quicker parallel link; not 2, through zone 2.
    counts = Counter(read_market(tmp_path, orders=5000, carriers=0, **FEE_IS_TIME).fees)
    assert counts == pytest.approx({1: 1000, 5: 3000, 6: 1000}, rel=0.1)
    hours = read_market(tmp_path / "t_net.tntp", carriers=0, time_unit="hours", **FEE_IS_TIME)
    assert set(hours.fees) == {60, 300, 360}


@pytest.mark.parametrize("seed", range(20))
def test_shortest_times_equal_networkx(seed):
    rng = np.random.default_rng(seed)
    links = Links(rng.integers(1, 10, (25, 2)), rng.integers(0, 5, 25) * 1.0, seed % 5)
    for origin, row in enumerate(shortest_times(links, np.arange(1, 6)), 1):
        graph = nx.MultiDiGraph()
        graph.add_node(origin)
        for (tail, head), time in zip(links.ends.tolist(), links.times, strict=True):
            if tail == origin or tail >= links.first_thru:
                graph.add_edge(tail, head, weight=time)
        times = nx.single_source_dijkstra_path_length(graph, origin)
        assert row.tolist() == [times.get(zone, math.inf) for zone in range(1, 6)]


def test_further_tntp_routes_follow_the_demand_of_their_origin(tmp_path):
    routes = draws(write(tmp_path, **TNTP), carriers=2000, orders=0, routes=2)(0).trips.routes
    counts = Counter(zip(routes.origins[1::2] + 1, routes.destinations[1::2] + 1, strict=True))
    assert counts == pytest.approx({(1, 2): 400, (1, 3): 1200, (3, 1): 400}, rel=0.15)


def test_tntp_coordinates(tmp_path, caplog):
    assert draws(write(tmp_path, **TNTP), max_bundle=1)(0).layout is None
    features = [
        {"properties": {"id": node}, "geometry": {"coordinates": [8 + node / 100, 0.5]}}
        for node in (1, 2, 3)
    ]
    write(tmp_path, t_nodes__geojson=json.dumps({"features": features}))
    layout = draws(tmp_path, max_bundle=1)(0).layout
    assert np.ptp(layout.roads[..., 0]) == pytest.approx(2.224, abs=1e-3)
    layout = draws(write(tmp_path, **NODES), max_bundle=1)(0).layout
    assert layout.roads.shape == (4, 2, 2)
    assert set(layout.pickups[:, 0]) == {0, 9}
    assert draws(write(tmp_path, t_node__tntp="1 0 0\n2 x"), max_bundle=1)(0).layout is None
    assert "line 2" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LINKS> 8", "LINKS> 9", "<NUMBER OF LINKS> says 9"),
        ("NODE> 4", "NODE> four", "line 2"),
        ("2 3 9 9 1", "2 3 9 9 -1", "line 9"),
        ("2 3 9 9 1", "2 3 9 9 1,5", "line 9"),
        ("2 : 10;", "2 : 1,0;", "line 4"),
        ("2 : 10;", "2 : -1;", "line 4"),
        ("Origin 1\n", "", "before any"),
        (TRIPS, "Origin 8\n9 : 1;", "no flow between"),
    ],
)
def test_bad_tntp(tmp_path, old, new, message):
    write(tmp_path, **{name: text.replace(old, new) for name, text in TNTP.items()})
    assert message in refusal(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("FLOW> 140", "FLOW> 200", "add up to 140"),
        ("2 : 0.0", "2 : 14", "from zone 3 to zone 2"),
        ("<FIRST THRU NODE> 4", "", "any node"),
        ("2 3 9 9 1", "2 3 9 1", "fewer fields"),
        ("2 : 10;", "2 : 1e6;", "scenario.time_unit"),
    ],
)
def test_doubtful_tntp_is_said(tmp_path, caplog, old, new, warning):
    scenario(write(tmp_path, **{name: text.replace(old, new) for name, text in TNTP.items()}))
    assert warning in caplog.text


def test_a_folder_of_two_networks_needs_a_choice(tmp_path):
    write(tmp_path, **TNTP, u_net__tntp=NET)
    assert "Name one as the source" in refusal(tmp_path)
    assert "no demand file" in refusal(tmp_path / "u_net.tntp")
    assert set(scenario(tmp_path / "t_net.tntp").hashes) == {"t_net.tntp", "t_trips.tntp"}


def test_anaheim_paths_do_not_cross_zones(shared):
    assert scenario(shared / "tntp/Anaheim").travel.data[20, 12] == pytest.approx(25.3645, abs=1e-4)


@pytest.mark.parametrize("name", ["Anaheim", "SiouxFalls"])
def test_published_networks_give_lively_markets(shared, name):
    draw = draws(shared / "tntp" / name, max_bundle=3, carriers=50, orders=50)
    assert all(100 < len(draw(number).market.costs) < 10_000 for number in range(5))
    assert 5 < np.ptp(draw(0).layout.roads[..., 1]) < 30


DAY = {
    "restaurants__txt": "restaurant\tx\ty\nr1\t0\t300\n",
    "orders__txt": "order\tx\ty\tplacement_time\trestaurant\tready_time\n"
    "o10\t401\t300\t59\tr1\t70\no2\t0\t500\t35\tr1\t40\no3\t0\t400\t90\tr1\t99\n",
    "couriers__txt": "courier\tx\ty\ton_time\toff_time\nc1\t0\t0\t0\t60\nc2\t0\t300\t60\t95\n",
    "instance_parameters__txt": "meters_per_minute\tpickup service minutes\n100\t4\n",
}
FLAT = {"value_of_time": 1, "value_of_time_spread": 0, **FEE_IS_TIME}


def test_each_grubhub_round_is_a_window(tmp_path):
    draw = draws(write(tmp_path, **DAY), **FLAT)
    first, empty, last, again = (draw(number).market for number in range(4))
    # 401 metres take 5 minutes, and so do the 448 from one drop-off to the other.
    assert first.fees.tolist() == [2, 5]
    assert costs_of(first) == {("c1", ("o2",)): 5, ("c1", ("o10",)): 8, ("c1", ("o2", "o10")): 10}
    assert (empty.carriers, empty.orders) == (("c2",), ())
    assert costs_of(last) == {("c2", ("o3",)): 1}
    assert content(again) == content(first)
    assert np.isnan(draw(0).layout.destinations).all()
    wide = read_market(tmp_path, start=50, window=45)
    assert (wide.carriers, wide.orders) == (("c1", "c2"), ("o3", "o10"))
    assert len(read_market(tmp_path, orders=1).orders) == 1
    assert "last order" in refusal(tmp_path, start=91)


def test_real_times_by_hand(tmp_path):
    write(
        tmp_path,
        restaurants="restaurant,x,y\nr,0,300\n",
        orders="order,x,y,placement_time,restaurant,ready_time\nb,0,500,9,r,14\na,0,500,5,r,10\n",
        couriers="courier,x,y,on_time,off_time\nearly,0,0,0,16\nlate,0,0,11,99\nnow,0,0,0,99\n",
        instance_parameters="meters_per_minute,pickup service minutes,dropoff service minutes,"
        "maximum click-to-door\n100,1,3,11\n",
    )
    settings = {"value_of_time": 1, "value_of_time_spread": 0, "detour_tolerance": 50}
    # Alone, an order takes 3 + 1 + 2 + 3 minutes. `a` is due at 16, before `b` can arrive.
    costs = costs_of(read_market(tmp_path, real_times=True, **settings))
    assert costs == {
        ("early", ("a",)): 9,
        ("late", ("b",)): 9,
        ("now", ("a",)): 9,
        ("now", ("b",)): 9,
    }
    assert len(read_market(tmp_path, **settings).costs) == 9


def test_a_blank_tntp_field_shifts_nothing(tmp_path):
    def network(link):
        net = f"<FIRST THRU NODE> 1\n\t1\t2\t{link}\t0.15\t4\t0\t0\t1\t;\n"
        return write(tmp_path, x_net__tntp=net, x_trips__tntp="Origin 1\n2 : 5;\n")

    for link in "9\t8\t7", "\t8\t7", "9\t\t7", "9\t\t8\t\t7":
        assert read_market(network(link), orders=1).details["direct_time"].tolist() == [7]
    assert "line 2" in refusal(network("9\t8\t"))


def test_a_busy_day_gets_shorter_windows(tmp_path, caplog):
    rows = "".join(f"p{k}\t0\t0\t{k // 10}\tr1\t0\n" for k in range(300))
    write(tmp_path, **DAY | {"orders__txt": DAY["orders__txt"] + rows})
    assert len(read_market(tmp_path, max_bundle=1).orders) == 50
    assert "a round is 5 minutes" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("35\tr1", "35\tr2", "row 3, column 'restaurant': 'r2'"),
        ("60\t95", "60\t50", "before the on_time"),
        ("\n100\t4", "\n0\t4", "meters_per_minute"),
        ("on_time", "start", "no column 'on_time'"),
    ],
)
def test_bad_grubhub(tmp_path, old, new, message):
    write(tmp_path, **{name: text.replace(old, new) for name, text in DAY.items()})
    assert message in refusal(tmp_path)


def test_the_published_day_has_each_order_once_and_its_published_times(shared):
    draw = draws(shared / "grubhub/0o50t100s1p100", **FLAT)
    markets = [draw(number).market for number in range(27)]
    assert sorted(o for market in markets for o in market.orders) == sorted(
        f"o{k}" for k in range(1, 253)
    )
    minutes = np.concatenate([market.fees for market in markets])
    assert (minutes.min(), round(minutes.mean(), 2), minutes.max()) == (1, 7.73, 19)


@pytest.mark.parametrize(
    ("files", "source"),
    [({"a__txt": CATS}, "a.txt"), (TNTP | NODES, ""), (DAY, "")],
    ids=["cats", "tntp", "grubhub"],
)
def test_mangled_files_give_a_market_or_a_clear_error(tmp_path, files, source):
    survives_mangling(tmp_path, files, source, np.random.default_rng(0), 250, max_bundle=2)
