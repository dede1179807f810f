"""Times as people store them."""

import datetime as dt
import re

import numpy as np
import openpyxl.utils.datetime
import pandas as pd
import pytest

from crowdbid.scenarios import read_market
from reference.sources import refusal, scenario, workbook, write

PLACES = {"pickup_x": 0, "pickup_y": 0, "dropoff_x": 1, "dropoff_y": 0}


def trips(*ready, title="pickup_earliest", **more):
    return pd.DataFrame({title: ready, **PLACES, **more})


def minutes(source, **settings):
    return scenario(source, **settings).all_orders.needs["pickup_earliest"].tolist()


@pytest.mark.parametrize(
    ("first", "second", "form"),
    [
        ("5/12/2024 8:30", "5/13/2024 8:00", None),
        ("5/12/24 8:30:00 AM", "5/13/24 08:00:00 AM", None),
        ("12/05/2024 08:30", "13/05/2024 08:00", None),
        ("12-05-2024, 08:30", "13-05-2024, 08:00", None),
        ("5.12.2024 08:30", "5.13.2024 08:00", None),
        ("30 April 2024 08:30", "1 May 2024 08:00", None),
        ("Apr 30, 2024 8:30 am", "May 1st, 2024 at 8 a.m.", None),
        ("30-Sep-24 08:30", "01-OCT-24 08:00", None),
        ("Tue, 30 Apr 2024 08:30:00 GMT", "Wed, 01 May 2024 10:00:00 +0200", None),
        ("20240430 08:30", "20240501T08:00", None),
        (1714465800, 1714550400.0, None),
        (1714465800000, 1714550400000000000, None),
        (946715400, 946800000, "unix"),
        (830, "3200", "hhmm"),
        ("0830", "3200", "hhmm"),
        (30600, 115200, "seconds"),
        ("01/02/2024 08:30", "02/02/2024 08:00:00", "%d/%m/%Y %H:%M"),
        ("02/01/2024 08:30", "02/02/2024 08:00:00", "%m/%d/%Y %H:%M"),
        ("02-28 08.30", "02-29 08.00", "%m-%d %H.%M"),
        (202405010830, 202405020800, "%Y%m%d%H%M"),
    ],
)
def test_half_past_eight_and_eight_the_next_day(first, second, form):
    assert minutes(trips(str(first), str(second)), time_format=form) == [510, 1920]


def test_a_format_restores_leading_zeros():
    assert minutes(trips(130, 1300), time_format="%H%M") == [90, 780]


@pytest.mark.parametrize("cell", ["01/02/2024 08:00", "1-2-2024 8:00:00 PM", "13/05/24 08:00"])
def test_each_mend_for_a_doubtful_date_works(cell):
    table = trips(cell, "2000-01-01 00:00")
    choices = re.findall(r'"(%.*?)" for ([\d-]+)', refusal(table, skip_bad_rows=True))
    assert len(choices) == 2
    for form, date in choices:
        days = (dt.date.fromisoformat(date) - dt.date(2000, 1, 1)).days
        assert minutes(table, time_format=form)[0] // 1440 == days


def test_another_column_may_prove_the_order_but_a_column_may_not_mix_them():
    table = trips("12/05/2024 23:30", dropoff_latest="13/05/2024 00:30")
    assert read_market(table).details["dropoff_latest"].tolist() == [1470]
    mixed = trips("13/05/2024 08:00", "05/14/2024 08:00", "01/02/2024 08:00")
    assert "different orders" in refusal(mixed, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("table", "settings", "doubt"),
    [
        (trips(1050, 1105), {}, '"hhmm"'),
        (trips(28800, 28980), {}, '"seconds"'),
        (trips(0.35, 0.5), {}, "count of days"),
        (trips(45413.35, 45413.5), {}, "count of days"),
        (trips(480, 520), {}, None),
        (trips(0, 30, 120), {}, None),
        (trips(1050, 1105), {"time_format": "minutes"}, None),
        (trips(1050, 1105, title="pickup_earliest (min)"), {"time_format": "hhmm"}, None),
    ],
)
def test_plain_numbers_are_minutes_and_flagged_if_they_look_otherwise(table, settings, doubt):
    assert minutes(table, **settings) == table.iloc[:, 0].tolist()
    assert [doubt in flaw for flaw in scenario(table, **settings).flaws] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("table", "form", "message"),
    [
        (trips(1050, 1075), "hhmm", "'1075'"),
        (trips(1075), "hhmm", "'1075'"),
        (trips(480), "unix", "'480'"),
        (trips(1714465800, 0), None, "plain number among timestamps"),
        (trips(202405010830), None, "time_format"),
        (trips(1714465800, dropoff_latest="09:00"), None, "UTC"),
        (trips(1), "dd/mm/yyyy", "strptime"),
        (trips(1), "%Q", "strptime"),
    ],
)
def test_what_fits_no_form_is_refused(table, form, message):
    assert message in refusal(table, time_format=form)


@pytest.mark.parametrize("calendar", ["CALENDAR_WINDOWS_1900", "CALENDAR_MAC_1904"])
def test_a_spreadsheet_s_times_past_midnight(tmp_path, calendar):
    def formats(book):
        book.epoch = getattr(openpyxl.utils.datetime, calendar)
        for cell in book["orders"]["A"]:
            cell.number_format = "h:mm"

    rows = [[hours / 24, *PLACES.values()] for hours in (23.5, 24, 24.25, 49)]
    write(tmp_path, a__xlsx=workbook(formats, orders=[["pickup_earliest", *PLACES], *rows]))
    assert minutes(tmp_path / "a.xlsx") == [1410, 1440, 1455, 2940]


@pytest.mark.parametrize("start", ["2024-06-01", "1970-01-01", "1980-01-01", "0001-01-01"])
def test_exact_fits_do_not_depend_on_the_origin_of_time(start):
    rng = np.random.default_rng(1)
    seconds = rng.integers(60, 500, 60)
    ready = pd.Timestamp("2024-06-01 08:00") + pd.to_timedelta(rng.integers(0, 30000, 60), "s")
    due = ready + pd.to_timedelta(seconds, "s")
    orders = trips(*ready, pickup_latest=ready, dropoff_x=seconds / 120)
    carriers = pd.DataFrame({"origin_x": [0], "origin_y": 0, "shift_start": f"{start} 01:00"})
    for early, served in (0, 60), (1, 0):
        tables = {"orders": orders.assign(due=due - pd.Timedelta(milliseconds=early))}
        market = read_market(tables | {"carriers": carriers}, max_bundle=1, detour_tolerance=80)
        assert len(market.costs) == served


def test_a_shift_past_midnight_gets_its_hint(caplog):
    carriers = pd.DataFrame({"origin_x": [0], "origin_y": 0, "shift_start": "22:00"})
    orders = trips("00:10", due="00:50")
    read_market({"orders": orders, "carriers": carriers.assign(shift_end="26:00")})
    assert "write 00:10 as 24:10" in caplog.text


def test_a_format_that_the_column_contradicts_is_applied_to_none_of_it(caplog):
    table = trips("12/05/2024 08:30", "13/05/2024 08:00")
    assert minutes(table, time_format="%m/%d/%Y %H:%M") == [510, 1920]
    assert "as day, month, year, since time_format does not fit" in caplog.text


@pytest.mark.parametrize("form", ["%H%M", "%d/%m/%Y %H%M"])
def test_a_unit_in_the_header_goes_before_a_format(form):
    assert minutes(trips(130, title="pickup_earliest (min)"), time_format=form) == [130]
