"""Tables of trips that are sampled as they are read, and other traps of whole files."""

import io
import re
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest

from crowdbid.scenarios import limits, read_market
from crowdbid.scenarios.tables import details, sampling, workbook
from crowdbid.scenarios.tables.cells import Stored
from reference import sources
from reference.sources import days, refusal, scenario, write


@pytest.fixture
def month(monkeypatch):
    """600 trips, of which 10 are on the last of three dates. A trip's `pickup_x` is its row."""
    monkeypatch.setattr(limits, "MAX_ORDERS", 300)
    monkeypatch.setattr(sampling, "POOL", 90)
    rng = np.random.default_rng(0)
    minutes = rng.permutation(np.repeat([0, 1440, 2880], [400, 190, 10])) + rng.integers(
        0, 1440, 600
    )
    return pd.DataFrame(
        {
            "note": "x",
            "pickup_x": np.arange(1, 601) / 8,
            "pickup_time": pd.Timestamp("2024-05-12") + pd.to_timedelta(minutes, "min"),
        }
    ).assign(pickup_y=0, dropoff_x=0, dropoff_y=1)


def as_csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def unix(table):
    seconds = (table["pickup_time"] - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    return table.assign(pickup_time=seconds)


SAVED = {
    "csv": as_csv,
    "us dates": lambda table: as_csv(table, date_format="%m/%d/%Y %I:%M %p", sep=";"),
    "windows": lambda table: b"\xef\xbb\xbfTrips\r\n\r\n" + as_csv(table, lineterminator="\r\n"),
    "ragged": lambda table: as_csv(table).replace(b",1\n", b",1,\n", 5),
    "unix": lambda table: as_csv(unix(table)),
    "date column": lambda table: as_csv(
        table.assign(date=table["pickup_time"].dt.date, pickup_time=table["pickup_time"].dt.time)
    ),
    "parquet, clock on 1900-01-01": lambda table: table.assign(
        date=table["pickup_time"].dt.date,
        pickup_time=pd.to_datetime(table["pickup_time"].dt.strftime("%H:%M"), format="%H:%M"),
    ).to_parquet(),
    "parquet": lambda table: table.to_parquet(row_group_size=70),
    "parquet, unix": lambda table: unix(table).to_parquet(),
    "parquet, indexed": lambda table: table.set_index("pickup_time").to_parquet(),
    "xlsx": lambda table: sources.workbook(trips=[list(table), *table.to_numpy().tolist()]),
    "frame": None,
}


@pytest.mark.parametrize("form", SAVED)
def test_every_date_is_sampled_and_rows_stay_whole(tmp_path, month, form, caplog):
    source = month if form == "frame" else write(tmp_path, trips=SAVED[form](month)) / "trips.csv"
    draw = days(source, orders=20)
    assert "sample of 70 of the 600 rows" in caplog.text
    assert re.search("busiest has about 400.* sample of the 600 rows", draw.scenario.flaws[-1])
    for number, count in enumerate([20, 20, 10]):
        day = draw(number)
        rows = np.array([int(name[1:]) for name in day.orders])
        assert len(rows) == count
        assert np.array_equal(day.trips.orders.details["pickup_x"], rows / 8)
        times = month["pickup_time"][rows - 1] - pd.Timestamp(2024, 5, 12 + number)
        assert np.array_equal(day.timetable.orders.arrives, times.dt.total_seconds() / 60)


def test_a_sample_is_spread_over_the_file_and_grows_with_the_round(tmp_path, month, caplog):
    write(tmp_path, trips=as_csv(month.assign(note="two\nlines")))
    small, large = (scenario(tmp_path, orders=n).all_orders.details["pickup_x"] for n in (9, 160))
    assert (len(small), len(large)) == (90, 200)
    assert set(small) < set(large)
    assert np.histogram(large, 4, (0, 75))[0].min() > 30
    assert "mixes orders of 3 days" in caplog.text
    assert scenario(tmp_path).flaws[0].startswith("Only a fixed random sample of the 600 rows")
    write(tmp_path, trips=as_csv(month[:300].assign(note="two\nlines")))
    assert len(scenario(tmp_path).orders) == 300


def test_a_stray_date_is_judged_by_the_whole_file(month):
    """Its 10 rows are a third of a sampled date's 30, but under 5% of the file's 380 or 400."""
    month = pd.concat([month, month[month["pickup_time"].dt.day == 13]], ignore_index=True)
    assert "in 10 of 70 rows" in days(month, orders=20).scenario.flaws[0]
    assert days(month, orders=20, skip_bad_rows=True).scenario.dates == 2


def test_a_sampled_row_s_fault_names_its_row_in_the_file(tmp_path, month):
    write(tmp_path, trips=as_csv(month.assign(fee=[f"row{k + 2}" for k in range(600)])))
    named = re.findall(r"row (\d+), column 'fee': 'row(\d+)'", refusal(tmp_path))
    assert len(named) == 8
    assert all(row == cell for row, cell in named)


def test_simple_numbers_are_typed_as_any_others(monkeypatch):
    rng = np.random.default_rng(0)
    cells = ["", "0", "-7", "1.234", "0.123", "12.5", "007", "1,5", "x", "1" * 16, Stored("1.234")]
    columns = [[cells[k] for k in rng.integers(len(cells), size=2)] for _ in range(300)]

    def typed():
        return [details.typed(column, mark) for column in columns for mark in (None, ".", ",")]

    quick = typed()
    monkeypatch.setattr(details, "_SIMPLE", re.compile("never"))
    for ours, plain in zip(quick, typed(), strict=True):
        np.testing.assert_equal(ours.tolist(), plain.tolist())


def test_an_evenly_spaced_index_survives_parquet(tmp_path):
    orders = pd.DataFrame({"fee": np.arange(60.0)}, index=pd.RangeIndex(10, 130, 2, name="order"))
    write(tmp_path, orders__parquet=orders.to_parquet(row_group_size=7), bids="carrier,bundle,cost")
    market = read_market(tmp_path)
    assert dict(zip(map(int, market.orders), market.fees, strict=True)) == orders["fee"].to_dict()


def test_a_long_cell_and_a_table_called_txt(tmp_path):
    table = f'store_lat,store_lon,drop_lat,drop_lon,path\n1,1,1,1.1,"{"1 2, " * 40_000}"\n'
    assert read_market(write(tmp_path, a__txt=table) / "a.txt").orders == ("o1",)


@pytest.mark.parametrize(
    ("cell", "prefix", "stale", "refused"),
    [
        ('<c r="D2"><f>C2</f><v>0</v></c>', "", True, True),
        ('<c r="D2"><f>C2</f></c>', "x:", False, True),
        ("<c t='str' r='D2'><f>C2</f></c>", "", False, True),
        ('<c><f t="shared" si="0"/></c>', "", False, True),
        ('<c r="D2" t="str"><f>""</f><v></v></c>', "", False, False),
    ],
)
def test_uncalculated_formulas_however_they_are_written(tmp_path, cell, prefix, stale, refused):
    bids = [["carrier", "bundle", "cost", "bid"], ["ann", "a", 3, 777]]
    data = sources.workbook(orders=[["order", "fee"], ["a", 9]], bids=bids)
    other = '<c r="E2"><f>C2*2</f><v>6</v></c>'
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(tmp_path / "a", "w") as new:
        for name in old.namelist():
            xml = re.sub(r'<c r="D2".*?</c>', cell + other, old.read(name).decode())
            if prefix and "worksheets/" in name:
                xml = re.sub("<(/?)(?=[a-z])", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")
            new.writestr(name, xml if stale else xml.replace('fullCalcOnLoad="1"', ""))
    if refused:
        assert "row 2, column 'bid' is a formula that was never" in refusal(tmp_path / "a")
    else:
        assert read_market(tmp_path / "a").asks.tolist() == [3]


def test_an_xls_sheet_whose_formulas_all_lack_a_result():
    def sheet(*results):
        formulas = (struct.pack("<5H8sHI", 6, 20, 4, at, 0, each, 0, 0) for at, each in results)
        return struct.pack("<4H12x", 0x809, 16, 0x600, 0x10) + b"".join(formulas) + b"\n\0\0\0"

    empty, twelve = b"\3\0\0\0\0\0\xff\xff", struct.pack("<d", 12)
    data = sheet((1, empty), (2, twelve)) + sheet((7, empty)) + bytes(20)
    assert [workbook._xls_marks(data, at).formulas for at in (0, 1)] == [[], [(4, 7)]]
    division_by_zero = b"\2\0\7\0\0\0\xff\xff"
    assert workbook._xls_marks(sheet((3, division_by_zero)) + bytes(20), 0).errors == [(4, 3)]


@pytest.mark.parametrize(
    ("result", "on_load", "uncalculated"), [(0, 2, [(4, 1)]), (0, 0, []), (12, 2, [])]
)
def test_an_xls_formula_that_gives_0_is_stale_only_if_it_asks_to_be_calculated(
    result, on_load, uncalculated
):
    formula = struct.pack("<5HdHI", 6, 20, 4, 1, 0, result, on_load, 0)
    data = struct.pack("<4H12x", 0x809, 16, 0x600, 0x10) + formula + b"\n\0\0\0" + bytes(20)
    assert workbook._xls_marks(data, 0).formulas == uncalculated
