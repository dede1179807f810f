"""Arrivals, departures and dates in users' tables."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError
from reference.routing import costs_of
from reference.sources import days, mangle, scenario, write

PLACES = "pickup_x,pickup_y,dropoff_x,dropoff_y"
ROUTE = "origin_x,origin_y,destination_x,destination_y"


def trips(path, header, *rows):
    body = "".join(f"o{k},{k},0,{k + 1},0,{row}\n" for k, row in enumerate(rows))
    return write(path, orders=f"order,{PLACES},{header}\n{body}")


def drivers(path, header, *rows):
    body = "".join(f"0,0,9,0,{row}\n" for row in rows)
    return write(path, carriers=f"{ROUTE},carrier,{header}\n{body}")


def stays(day, side="orders"):
    times = getattr(day.timetable, side)
    pairs = zip(times.arrives.tolist(), times.leaves.tolist(), strict=True)
    return dict(zip(getattr(day, side), pairs, strict=True))


def refusal(source, **settings):
    with pytest.raises(InputError) as caught:
        days(source, **settings)
    return str(caught.value)


@pytest.mark.parametrize(
    ("arrives", "leaves", "form"),
    [
        ("510", "555", None),
        ("08:30", "9:15 am", None),
        ("2024-05-13 08:30", "2024-05-13T09:15:00", None),
        ("2024-05-13 08:30+02:00", "2024-05-13T07:15Z", None),
        ("5/13/2024 8:30", "09:15", None),
        ("1715589000", "1715591700000", None),
        ("830", "915", "hhmm"),
        ("30600", "33300", "seconds"),
    ],
)
def test_a_stay_in_every_form_of_time(tmp_path, arrives, leaves, form):
    trips(tmp_path, "arrives,leaves", f"{arrives},{leaves}", f"{arrives},")
    drivers(tmp_path, "arrives,leaves", f"x,{arrives},{leaves}")
    day = days(tmp_path, time_format=form)(0)
    assert stays(day) == {"o0": (510, 555), "o1": (510, 540)}
    assert stays(day, "carriers") == {"x": (510, 555)}


DATED = "2024-05-14 09:00", "2024-05-01 23:50", "2024-05-14 08:00", "2024-06-02 00:00"


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("arrives", DATED),
        ("tpep_pickup_datetime", DATED),
        ("Date", DATED),
        ("pickup_time,request_time", [f"2024-07-01 10:00,{row}" for row in DATED]),
        ("date,time", [row.replace(" ", ",") for row in DATED]),
        (
            "Order Date,ready_time",
            ["14/05/2024,9:00", "1/5/2024,23:50", "14/5/2024,8:00", "2/6/2024,0:00"],
        ),
        ("date,time", [row.replace(" ", ",1900-01-01 ") for row in DATED]),
        ("date,time", [row.replace(" ", " 00:00:00,1899-12-30T") for row in DATED]),
        ("date,arrives", ["20240514,540", "20240501,1430", "20240514,480", "20240602,0"]),
    ],
)
def test_each_date_is_a_round_in_order(tmp_path, header, rows):
    draw = days(trips(tmp_path, header, *rows))
    first, second = {"o1": (1430, 1460)}, {"o0": (540, 570), "o2": (480, 510)}
    assert [stays(draw(number)) for number in range(4)] == [first, second, {"o3": (0, 30)}, first]
    assert len(days(tmp_path, orders=1)(1).orders) == 1
    assert len(days(tmp_path, orders=50)(1).orders) == 2


def test_dates_and_clocks_are_local_across_a_change_of_clocks(tmp_path):
    times = pd.to_datetime(["2024-03-30 00:30", "2024-04-01 00:30", "2024-04-01 23:30"])
    trips(tmp_path, "arrives", *times.tz_localize("Europe/Berlin"))
    drivers(tmp_path, "arrives", "x,2024-03-31T22:20Z", "x,2024-03-29T23:20Z")
    draw = days(tmp_path)
    assert stays(draw(0)) == {"o0": (30, 60)}
    assert stays(draw(1)) == {"o1": (30, 60), "o2": (1410, 1440)}
    assert stays(draw(0), "carriers") == stays(draw(1), "carriers") == {"x": (20, 50)}


def test_windows_count_from_their_day_and_undated_carriers_come_every_day(tmp_path):
    rows = "2024-05-01 08:00,2024-05-01 09:00", "2024-05-03 23:50,2024-05-04 00:40"
    drivers(trips(tmp_path, "arrives,due", *rows), "arrives,leaves", "x,08:00,24:00")
    day = days(tmp_path)(1)
    assert day.trips.orders.needs["dropoff_latest"].tolist() == [1480]
    assert costs_of(day.market) == {("x", ("o1",)): 0}


def test_a_carrier_has_the_routes_of_its_date(tmp_path):
    trips(tmp_path, "arrives", "2024-05-01 08:00", "2024-05-02 08:00")
    rows = "x,2024-05-02 07:55,2", "y,2024-05-01 08:05,3", "x,2024-05-01 07:50,1"
    draw = days(drivers(tmp_path, "arrives,value_of_time", *rows))
    assert stays(draw(0), "carriers") == {"x": (470, 500), "y": (485, 515)}
    assert draw(0).trips.routes.values_of_time.tolist() == [1, 3]
    assert (draw(1).carriers, draw(1).trips.routes.values_of_time.tolist()) == (("x",), [2])


def test_a_market_s_bids_carry_their_carrier_s_stay(tmp_path):
    write(
        tmp_path,
        orders="order,fee,arrives,leaves\nb,10,10,10\na,10,0,10\n",
        bids="carrier,bundle,cost,arrives,leaves\nq,a,6,10,10\np,a,2,0,10\np,a+b,4,,\n",
    )
    day = days(tmp_path, interval=5)(0)
    assert stays(day) == {"a": (0, 10), "b": (10, 10)}
    assert stays(day, "carriers") == {"p": (0, 10), "q": (10, 10)}
    assert costs_of(day.auction(0).market) == {("p", ("a",)): 2}


def test_a_market_s_dates_are_rounds(tmp_path, caplog):
    write(
        tmp_path,
        orders="order,fee,arrives\nb,8,2024-05-02 09:00\na,9,2024-05-01 08:00\n",
        bids="carrier,bundle,cost,arrives\np,b,3,2024-05-02 08:50\np,a,2,2024-05-01 08:10\n"
        "p,a+b,4,2024-05-01 08:10\n",
    )
    draw = days(tmp_path)
    assert [costs_of(draw(k).market) for k in (0, 1)] == [{("p", ("a",)): 2}, {("p", ("b",)): 3}]
    assert stays(draw(1), "carriers") == {"p": (530, 560)}
    assert "1 bids on orders that arrive on another date" in caplog.text


@pytest.mark.parametrize(
    ("orders", "carriers", "message"),
    [
        (["09:00,08:59"], ["x,8:00,9:00"], "row 2, column 'leaves': '08:59' is before"),
        (["09:00,"], ["x,23:50,00:10"], "write 00:10 as 24:10"),
        (["09:00,"], ["x,8:00,9:00", "x,10:00,11:00"], "row 3, column 'arrives'"),
        (["2024-05-01 08:00,", ","], ["x,8:00,"], "row 3, column 'arrives': the cell has no date"),
        (["2024-05-01 08:00,30"], ["x,8:00,"], "in one form"),
    ],
)
def test_impossible_stays_are_refused(tmp_path, orders, carriers, message):
    drivers(trips(tmp_path, "arrives,leaves", *orders), "arrives,leaves", *carriers)
    assert message in refusal(tmp_path)


def test_a_column_of_dates_is_never_passed_over_in_silence(tmp_path):
    trips(tmp_path, "date,arrives", "45413,08:00", "45414,08:00")
    assert "2 problems" in refusal(tmp_path)
    assert days(tmp_path, columns={"date": ""})(0).orders == ("o0", "o1")


def test_columns_that_only_a_day_reads_may_repeat_or_hold_anything(tmp_path):
    trips(tmp_path, "date,Date,time_s,time_min,arrives,ready", "?,?,60,1,soon,inf")
    assert scenario(tmp_path).orders == ("o0",)


def test_a_day_s_times_do_not_depend_on_how_far_back_the_file_goes(tmp_path):
    trips(tmp_path, "arrives", "1980-01-01 08:00:07", "2024-05-01 08:00:07")
    draw = days(tmp_path)
    assert stays(draw(0))["o0"] == stays(draw(1))["o1"]


def test_mangled_days_give_a_day_or_a_clear_error(tmp_path):
    rows = "2024-05-01,08:30,09:00", "2024-05-02,23:50,24:20"
    text = (trips(tmp_path, "date,arrives,leaves", *rows) / "orders.csv").read_text()
    rng, read = np.random.default_rng(0), 0
    for mangled in [re.sub("2024-05-0.", "24:10", text), *(mangle(text, rng) for _ in range(60))]:
        with suppress(InputError):
            day = days(write(tmp_path, orders=mangled), carriers=1, skip_bad_rows=True)(0)
            assert (day.timetable.orders.arrives <= day.timetable.orders.leaves).all()
            read += 1
    assert 0 < read < 60


def test_grubhub_s_couriers_are_refused(tmp_path):
    write(tmp_path, couriers__txt="courier", restaurants__txt="restaurant")
    assert "a winner leaves for good" in refusal(tmp_path)


def test_without_a_day_times_change_nothing_but_get_a_note(tmp_path, caplog):
    timed = scenario(trips(tmp_path / "a", "pickup_datetime", *DATED)).draws(0, 0, 2)(0).market
    assert "mixes orders of 3 days" in caplog.text
    plain = scenario(trips(tmp_path / "b", "note", *"abcd")).draws(0, 0, 2)(0).market
    assert costs_of(timed) == costs_of(plain)
    assert timed.details["pickup_datetime"].tolist() == list(DATED)


def test_a_column_of_dates_is_joined_to_one_auction_s_windows_on_request(tmp_path, caplog):
    trips(tmp_path, "date,ready", "2024-05-01,08:30", "2024-05-03,08:30")
    for columns, second in ({}, 510), ({"date": "date"}, 510 + 2880):
        needs = scenario(tmp_path, columns=columns).all_orders.needs
        assert needs["pickup_earliest"].tolist() == [510, second]
    assert caplog.text.count("scenario.columns.date = 'date'") == 1


def test_a_stray_date_is_flagged_or_skipped(tmp_path):
    rows = ["2008-12-31 23:00", *(f"2024-05-01 08:{k:02}" for k in range(40))]
    trips(tmp_path, "arrives", *rows)
    assert days(tmp_path)(0).orders == ("o0",)
    assert "(row 2), 'arrives' is on a date" in days(tmp_path).scenario.flaws[0]
    day = days(tmp_path, skip_bad_rows=True)(0)
    assert np.array_equal(day.timetable.orders.arrives, 480 + np.arange(40))


@pytest.mark.parametrize(
    ("form", "times"),
    [("%H.%M", ("8.30", "9.00")), ("%H.%M", ("8.3", "9")), ("%H%M", ("830", "0900"))],
)
def test_a_format_for_the_clock_keeps_the_column_of_dates(tmp_path, form, times):
    trips(tmp_path, "date,time", f"13.05.2024,{times[0]}", f"14.05.2024,{times[1]}")
    draw = days(tmp_path, time_format=form)
    assert [stays(draw(k)) for k in (0, 1)] == [{"o0": (510, 540)}, {"o1": (540, 570)}]


@pytest.mark.parametrize(("form", "time"), [("hhmm", "830"), ("%Hh%M", "8h30"), ("%H.%M", "8.3")])
def test_one_format_settles_a_column_of_dates_and_one_of_times(tmp_path, form, time):
    trips(tmp_path, "date,time", f"01/02/2024,{time}", f"02/01/2024,{time}")
    day_first, month_first = re.findall(r'"(%.*?)" for', refusal(tmp_path, time_format=form))
    assert stays(days(tmp_path, time_format=day_first)(0)) == {"o1": (510, 540)}
    assert stays(days(tmp_path, time_format=month_first)(0)) == {"o0": (510, 540)}


def test_hours_beside_dates_are_flagged_and_the_mend_works(tmp_path):
    rows = "2024-05-01,8", "2024-05-01,17.5"
    (flag,) = days(trips(tmp_path, "date,time", *rows)).scenario.flaws
    assert "end the header with (h)" in flag
    draw = days(trips(tmp_path, "date,time (h)", *rows))
    assert (draw(0).timetable.orders.arrives.tolist(), draw.scenario.flaws) == ([480, 1050], [])


@pytest.mark.parametrize(
    ("header", "gap"), [("Datum,time", ","), ("delivery_date,time", ","), ("booked", " ")]
)
def test_dates_under_any_name_are_pointed_to(tmp_path, caplog, header, gap):
    title, rows = header.split(",")[0], [row.replace(" ", gap) for row in DATED]
    trips(tmp_path, f"phone,{header}", *(f"2024050{k},{row}" for k, row in enumerate(rows, 1)))
    mend = f"scenario.columns.date = '{title}'"
    scenario(tmp_path)
    assert "mixes orders of 3 days" in caplog.text
    assert mend in caplog.text
    assert [mend in flag for flag in days(tmp_path).scenario.flaws] == [True]
    assert not days(tmp_path, columns={"date": ""}).scenario.flaws
    assert stays(days(tmp_path, columns={"date": title})(0)) == {"o1": (1430, 1460)}


def test_a_thinned_day_is_flagged(tmp_path):
    trips(tmp_path, "arrives", *["2024-05-01 08:00"] * 300, *["2024-05-02 08:00"] * 200)
    (flag,) = days(tmp_path).scenario.flaws
    assert re.search("at most 200 of the orders .* busiest has about 300", flag)
    assert (
        days(tmp_path, orders=9).scenario.flaws == days(tmp_path, orders=299).scenario.flaws != []
    )
    assert not days(tmp_path, orders=300).scenario.flaws


@pytest.mark.parametrize(
    ("times", "arrives"),
    [
        (["2024-03-10 01:50-05:00", "2024-03-10 03:10-04:00"], [170, 190]),
        (["2024-11-03 00:10-04:00", "2024-11-03 01:10-05:00"], [-50, 70]),
    ],
)
def test_on_the_day_that_clocks_change_minutes_are_elapsed_time(tmp_path, times, arrives, caplog):
    day = days(trips(tmp_path, "arrives", *times))(0)
    assert day.timetable.orders.arrives.tolist() == arrives
    assert "UTC" not in caplog.text
    days(trips(tmp_path, "arrives", *pd.to_datetime(times, utc=True)))
    assert "ending at midnight UTC" in caplog.text
