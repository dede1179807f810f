"""Logs of auctions, and dirty trips."""

import numpy as np
import pandas as pd
import pytest

from crowdbid.experiments import Experiment, run
from crowdbid.scenarios import read_market
from reference.routing import costs_of
from reference.sources import draws, refusal, scenario, write

ORDERS = "auction,order,fee\n10,a,12\n2,a,10\n2,b,9\n10,c,7\n"
BIDS = "auction,carrier,bundle,bid\n10,ann,a,6\n2,ann,a,5\n2,bo,a+b,20\n10,cy,a,8\n"


def test_each_auction_is_a_round_and_pays_what_the_log_paid(tmp_path):
    source = str(write(tmp_path / "log", orders=ORDERS, bids=BIDS))
    settings = {"rounds": 2, "warm_up": 0, "replications": 1, "mechanisms": ["pay-as-bid"]}
    results = run(Experiment(scenario={"source": source}, **settings), tmp_path / "out")
    assert results.rounds["compensation"].tolist() == [5, 6]
    assert results.rounds["spend"].tolist() == [5 + 9, 6 + 7]
    assert any("regret are not the carriers' own" in flag for flag in results.flags())


@pytest.mark.parametrize(
    ("bids", "sign"),
    [
        ("x,a,20", "No carrier won any order"),
        ("x,a,20\ny,a,21\nz,a,22", "No bundle costs less"),
        ("x,a,0", "Most winners' costs are 0"),
        ("x,a,0\ny,a,0\nz,a,0", "100% of the bids"),
    ],
)
def test_a_flag_on_the_source_hides_only_the_doubt_that_it_explains(tmp_path, bids, sign):
    log = write(tmp_path / "log", orders="order,fee\na,9\n", bids=f"carrier,bundle,bid\n{bids}\n")
    settings = {"rounds": 1, "warm_up": 0, "replications": 1, "mechanisms": ["pay-as-bid"]}
    results = run(Experiment(scenario={"source": str(log)}, **settings), tmp_path / "out")
    of_costs, other = results.flags()
    assert "stand in for costs" in of_costs
    assert other.startswith(sign)


@pytest.mark.parametrize(
    "ids",
    [
        ("A1", "A2", "A10"),
        ("2 May 2024", "13 May 2024", "1 Jun 2024"),
        ("02-05-2024", "13-05-2024", "01-06-2024"),
        ("9:00 am", "12:00 pm", "1:00 pm"),
        ("Mon 8:00", "Mon 10:00", "Tue 8:00"),
        ("9:00", "10:00", "extra"),
    ],
)
def test_auctions_come_by_time_or_else_by_id(tmp_path, ids):
    rows = "".join(f"{ids[k]},x,o{k},1\n" for k in (2, 0, 1))
    write(
        tmp_path, orders="order,fee\no0,9\no1,9\no2,9", bids=f"auction,carrier,bundle,bid\n{rows}"
    )
    assert [draws(tmp_path)(k).market.orders for k in range(3)] == [("o0",), ("o1",), ("o2",)]


def test_either_table_may_name_the_auctions(tmp_path):
    write(tmp_path, orders="order,fee\na,9\nb,9\n", bids=BIDS)
    assert [draws(tmp_path)(k).market.orders for k in range(3)] == [("a", "b"), ("a",), ("a", "b")]
    orders = "order,fee,Auction ID\na,9,13/5/2024 9:00\nb,9,2/5/2024 10:00\n"
    write(tmp_path, orders=orders, bids="carrier,bundle,cost\nx,a,1\nx,b,2\ny,,none\n")
    assert [costs_of(draws(tmp_path)(k).market) for k in (0, 1)] == [
        {("x", ("b",)): 2},
        {("x", ("a",)): 1},
    ]
    # y names no order, and so is in neither auction.
    assert [draws(tmp_path)(k).market.carriers for k in (0, 1)] == [("x",), ("x",)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"bids": BIDS + "10,bo,a+b,1\n"}, "'a+b' names the order 'b', not of auction '10'"),
        ({"bids": BIDS + "7,bo,a,1\n"}, "not of auction '7'"),
        ({"bids": BIDS + "2,ann,a,4\n"}, "also this carrier's in row 3"),
        ({"orders": ORDERS + "2,a,1\n"}, "is also in row 3"),
        (
            {"orders": "order,fee\na,1\nb,1", "bids": BIDS.replace("auction", "lot")},
            "columns.auction",
        ),
    ],
)
def test_faults_of_a_log(tmp_path, files, message):
    assert message in refusal(write(tmp_path, **{"orders": ORDERS, "bids": BIDS} | files))


@pytest.mark.parametrize(
    ("title", "flagged"), [("bid", True), ("Asking price", True), ("true cost", False)]
)
def test_bids_that_are_named_as_costs_are_flagged(tmp_path, title, flagged):
    write(tmp_path, orders="order,fee\na,9\n", bids=f"carrier,bundle,{title}\nx,a,1\n")
    assert bool(scenario(tmp_path, columns={"cost": title}).flaws) == flagged


def towns(*centres, each=40):
    rng = np.random.default_rng(0)
    middles = np.tile(np.tile(centres, 2), (each, 1))
    columns = ["pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"]
    return pd.DataFrame(middles + rng.normal(0, 0.02, middles.shape), columns=columns)


def test_stray_signs_are_counted_named_and_skipped(caplog):
    trips = towns((19.1, 72.9))
    trips.loc[[3, 7], "pickup_lat"] *= -1
    trips.loc[9, ["pickup_lon", "dropoff_lon"]] *= -1
    long, far = scenario(trips).flaws
    assert "2 of 40 rows (rows 4, 8)" in long
    assert "1 of 40 rows (row 10)" in far
    market = read_market(trips, skip_bad_rows=True, max_bundle=1)
    assert {f"o{k}" for k in range(1, 41)} - set(market.orders) == {"o4", "o8", "o10"}
    assert "3 of the 40 rows of the DataFrame 'orders': 2 like row 4" in caplog.text
    assert "; 1 like row 10" in caplog.text
    assert "cities" not in caplog.text


@pytest.mark.parametrize("count", [2, 3])
def test_a_drawn_carrier_stays_in_its_city(caplog, count):
    centres = (19.1, 72.9), (28.6, 77.2), (18.5, 73.9)
    source = scenario(towns(*centres[:count]), carriers=200)
    routes = source.draws(0, 0, 1)(0).trips.routes
    assert routes.baselines.max() < 60
    assert set(source.travel.about["_lat"][routes.origins].round()) >= {19, 29}
    assert f"orders in {count} cities" in caplog.text
    assert not source.flaws


def test_a_region_that_trips_join_is_one_market(caplog):
    trips = towns((52.5, 13.4), (48.1, 11.6))
    trips[["dropoff_lat", "dropoff_lon"]] = trips[["dropoff_lat", "dropoff_lon"]].to_numpy()[::-1]
    source = scenario(trips, skip_bad_rows=True)
    assert (len(source.orders), source.cities) == (80, None)


def test_the_commonest_fault_explains_a_table_of_bad_rows():
    trips = towns((52.5, 13.4), each=4).assign(fee=["", "x", "y", "z"])
    assert "'x' is not a number" in refusal(trips, skip_bad_rows=True)


def test_places_under_other_names_are_pointed_to(tmp_path):
    trips = pd.DataFrame({"PULocationID": [1, 2], "DOLocationID": [2, 1]})
    places = pd.DataFrame({"place": [1, 2], "x": [0, 3], "y": 0})
    mend = "columns.pickup = 'PULocationID' and scenario.columns.dropoff = 'DOLocationID'"
    assert mend in refusal({"orders": trips, "places": places})
    timed = trips.assign(pickup="2024-05-01 08:00", dropoff="2024-05-01 08:10")
    for tables in {"orders": timed}, {"orders": timed, "places": places}:
        assert f"holds times, not places. Set scenario.{mend}" in refusal(tables)
    columns = {"pickup": "PULocationID", "dropoff": "DOLocationID"}
    market = read_market({"orders": timed, "places": places}, columns=columns)
    assert market.details["direct_time"].tolist() == [6, 6]


def test_a_log_is_not_said_to_mix_its_days(tmp_path, caplog):
    orders = "auction,order,fee,created_at\n1,a,9,2024-05-01 08:00\n2,b,9,2024-05-02 08:00\n"
    scenario(write(tmp_path, orders=orders, bids="carrier,bundle,cost\nx,a,1\nx,b,1\n"))
    assert "2 auctions" in caplog.text
    assert "mixes" not in caplog.text
