"""Windows, service times and loads in users' tables."""

import datetime as dt

import pytest

from crowdbid.scenarios import read_market
from reference.routing import costs_of
from reference.sources import refusal, workbook, write

ORDER = ["order", "pickup_x", "pickup_y", "dropoff_x", "dropoff_y", "fee"]
CARRIER = "carrier,origin_x,origin_y,destination_x,destination_y,value_of_time,detour_tolerance"
CARRIER = [*CARRIER.split(","), "max_orders", "capacity", "speed"]


def tables(order, carrier=None, capacity=2):
    """An order from km 2 to km 7 of a carrier's way of 10 km, at a km a minute."""
    carrier = carrier or {}
    return {
        "orders": [[*ORDER, *order], ["a", 2, 0, 7, 0, 99, *order.values()]],
        "carriers": [
            [*CARRIER, *carrier],
            ["x", 0, 0, 10, 0, 1, 90, 2, capacity, 60, *carrier.values()],
        ],
    }


def folder(path, *columns, **more):
    texts = {
        name: "".join(",".join(map(str, row)) + "\n" for row in rows)
        for name, rows in tables(*columns, **more).items()
    }
    return write(path, **texts)


@pytest.mark.parametrize(
    ("pickup", "dropoff"),
    [
        (510, 540),
        ("08:30", "9:00:00"),
        ("11:45 am", "12:15 PM"),
        ("23:45", "24:15"),
        ("2024-05-01T23:45:00", "2024-05-02 00:15"),
        ("2024-05-01T08:30Z", "2024-05-01T11:00+02:00"),
        ("2024-03-31 01:45:00+01:00", "2024-03-31 03:15:00+02:00"),
        ("1.5.2024 8:30", "2024/05/01 9:00"),
        ("2024-05-01 08:30", "09:00"),
        ("08:30", 540),
    ],
)
def test_half_an_hour_in_every_spelling_is_a_wait_of_25_minutes(tmp_path, pickup, dropoff):
    order = {"pickup_latest": pickup, "dropoff_earliest": dropoff, "pickup_earliest": ""}
    assert read_market(folder(tmp_path, order)).costs.tolist() == [25]


@pytest.mark.parametrize(
    ("pickup", "dropoff"),
    [
        (dt.time(8, 30), dt.time(9)),
        (dt.time(23, 45), dt.timedelta(hours=24, minutes=15)),
        (dt.datetime(2024, 5, 1, 23, 45), dt.datetime(2024, 5, 2, 0, 15)),
    ],
)
def test_a_spreadsheet_s_time_cells(tmp_path, pickup, dropoff):
    order = {"pickup_latest": pickup, "dropoff_earliest": dropoff, "service_time": dt.time(0, 2)}
    write(tmp_path, a__xlsx=workbook(**tables(order)))
    assert read_market(tmp_path / "a.xlsx").costs.tolist() == [27]


@pytest.mark.parametrize(
    ("order", "carrier", "message"),
    [
        ({"ready": "22:00", "due": "01:00"}, {}, "row 2, column 'due': '01:00' is before"),
        ({}, {"shift_start": "22:00", "shift_end": "02:00"}, "across midnight"),
        ({"pickup_earliest": 9, "pickup_latest": 8}, {}, "ends before it starts"),
        ({"ready": "2024-05-01 08:00Z"}, {"shift_end": "2024-05-01 09:00"}, "a time zone, or none"),
        ({"ready": "2024-05-01 08:00 CET"}, {}, "time zone"),
        ({"ready": "08:00+02:00"}, {}, "time zone"),
        ({"ready": "01/02/2024 08:00"}, {}, "more than one way"),
        ({"dropoff_latest": "2024-05-01"}, {}, "is not a time"),
        ({"ready": "0830"}, {}, "as in 08:30"),
        ({"ready": "2024-05-01 08:00"}, {"shift_end": 600}, "in one form"),
        ({"ready": "2024-05-01 23:00", "due": "2024-05-02 01:00"}, {"shift_end": "9:00"}, "date"),
        ({"load": -1}, {}, "'load': '-1'"),
    ],
)
def test_doubtful_times_are_refused_by_name(tmp_path, order, carrier, message):
    assert message in refusal(folder(tmp_path, order, carrier))


def test_among_timestamps_a_date_is_its_midnight(tmp_path):
    sheets = tables({"due": dt.datetime(2024, 5, 1, 23, 30)})
    sheets["orders"].append(["b", 2, 0, 7, 0, 99, dt.datetime(2024, 5, 2)])
    market = read_market(write(tmp_path, a__xlsx=workbook(**sheets)) / "a.xlsx")
    assert market.details["dropoff_latest"].tolist() == [1410, 1440]


def test_usual_headers_are_used_and_said_and_can_be_turned_off(tmp_path, caplog):
    folder(tmp_path, {"Ready": "17:00"}, {"Shift End": "9:00"})
    assert not len(read_market(tmp_path).costs)
    assert "'Ready' as pickup_earliest; 'Shift End' as latest_arrival" in caplog.text
    assert "its windows fit no carrier's hours" in caplog.text
    assert len(read_market(tmp_path, columns={"latest_arrival": ""}).costs) == 1


def test_a_usual_header_over_other_things_is_left_alone(tmp_path, caplog):
    market = read_market(folder(tmp_path, {"ready": "yes", "due": "2024-05-01"}))
    assert (len(market.costs), market.details["ready"].tolist()) == (1, ["yes"])
    assert "Not used: 'ready', 'due' in orders.csv" in caplog.text


def test_a_weight_is_only_suggested_as_the_load(tmp_path, caplog):
    assert len(read_market(folder(tmp_path, {"weight": 1000})).costs) == 1
    assert "scenario.columns.load = 'weight'" in caplog.text
    assert not len(read_market(tmp_path, columns={"load": "weight"}).costs)
    assert "its load exceeds every capacity" in caplog.text
    assert len(read_market(folder(tmp_path, {"load (g)": 500}, capacity=0.5)).costs) == 1


def test_the_unserved_are_counted_with_their_commonest_reason(tmp_path, caplog):
    rows = "a,2,0,7,0,9,,\nb,2,0,7,0,9,0,4\nc,2,0,7,0,9,9,13\nd,2,500,7,0,9,,\n"
    write(folder(tmp_path, {}), orders=",".join([*ORDER, "ready", "due"]) + "\n" + rows)
    assert costs_of(read_market(tmp_path)) == {("x", ("a",)): 0}
    assert "serve 3 of the 4 orders. The commonest reason, as for 'b': its own" in caplog.text


def test_drawn_windows_lie_among_the_other_table_s_times(tmp_path):
    folder(tmp_path, {"ready": "17:00"})
    assert len(read_market(tmp_path, carrier_window=5).costs) == 1
    folder(tmp_path, {}, {"shift_start": "17:00"})
    assert read_market(tmp_path, order_window=5).details["pickup_latest"].tolist() == [1025]
    assert "no effect" in refusal(tmp_path, carrier_window=5)
