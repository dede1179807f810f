"""Files as people make them: each gives its right market, or says why not."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from crowdbid import Market
from crowdbid.experiments import Experiment, run
from crowdbid.scenarios import limits, read_market, write_market
from crowdbid.scenarios.tables import text
from crowdbid.scenarios.tables.cells import Delimited
from reference.routing import costs_of
from reference.sources import content, draws, refusal, scenario, survives_mangling, workbook, write

ORDERS = "order,fee\no1,9\no2,8\no3,7.5\n"
BIDS = "carrier,bundle,cost\nann,o1,3\nann,o1+o2,6\nbo,o3,2.5\n"
MARKET = Market.of({"o1": 9, "o2": 8, "o3": 7.5}, {"ann": {"o1": 3, "o1+o2": 6}, "bo": {"o3": 2.5}})
ROUTED = {
    "orders": "order,pickup_x,pickup_y,dropoff_x,dropoff_y,fee\na,0,3,4,3,20\n",
    "carriers": "carrier,origin_x,origin_y,destination_x,destination_y,value_of_time,"
    "detour_tolerance,max_orders,capacity,speed\nx,0,0,4,0,0.5,15,1,1,30\n",
}
NAMED = {
    "orders": "order,pickup,dropoff,fee\na,1,2,20\n",
    "carriers": "carrier,origin,destination,value_of_time,detour_tolerance,max_orders,capacity\n"
    "x,0,2,1,9,1,1\n",
}
TRIPS = "Pickup Longitude,pickup_latitude,dropoff_lng,dropoff_lat\n" + "".join(
    f"{13.3 + k / 200},52.5,13.4,{52.55 - k / 300}\n" for k in range(8)
)


def rows(table):
    return [
        [float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in line.split(",")]
        for line in table.splitlines()
    ]


def book(path, change=None, **sheets):
    sheets = {"orders": rows(ORDERS), "bids": rows(BIDS)} | sheets
    return write(path, a__xlsx=workbook(change, **sheets)) / "a.xlsx"


def frame(table):
    return pd.read_csv(io.StringIO(table))


def test_clean_files_get_no_note(tmp_path, caplog):
    read_market(write(tmp_path / "a", orders=ORDERS, bids=BIDS, README__txt="x"))
    write_market(read_market(write(tmp_path / "b", **ROUTED)), tmp_path / "c")
    read_market(tmp_path / "c")
    read_market(book(tmp_path))
    assert not caplog.text


def test_all_that_is_unused_comes_in_one_note(tmp_path, caplog):
    carriers = ROUTED["carriers"].replace("speed", "avg_speed")
    read_market(write(tmp_path, **ROUTED | {"carriers": carriers, "osrm__csv": "a"}))
    (note,) = caplog.messages
    assert "Not used: 'avg_speed' in carriers.csv; osrm.csv." in note
    assert "speed = 30" in note
    assert "scenario.columns.speed = 'avg_speed'" in note


def test_what_a_workbook_hides(tmp_path, caplog):
    def hide(book):
        book["orders"].sheet_state = "hidden"
        book["bids"].row_dimensions[3].hidden = True

    assert content(read_market(book(tmp_path, hide))) == content(MARKET)
    assert "'orders', though it is hidden" in caplog.text
    assert "hidden rows of sheet 'bids' too (3)" in caplog.text
    assert "hidden sheet orders and Orders new" in refusal(
        book(tmp_path, hide, **{"Orders new": rows(ORDERS)})
    )
    old = workbook(hide, orders=[["order", "fee"]], bids=[], Sheet1=rows(ORDERS))
    assert content(read_market(write(tmp_path, orders__xlsx=old, bids=BIDS))) == content(MARKET)
    assert "orders.xlsx, the hidden sheet 'orders'" in caplog.text


def test_a_folder_with_one_workbook_of_tables_is_told_to_name_the_workbook(tmp_path):
    assert "give the workbook itself" in refusal(book(tmp_path).parent)


def test_merged_cells_fill_their_rows(tmp_path):
    merged = book(tmp_path, lambda book: book["bids"].merge_cells("A2:A3"))
    assert content(read_market(merged)) == content(MARKET)


@pytest.mark.parametrize(("stored", "stale"), [("", True), ("0", True), ("4", True), ("0", False)])
def test_formulas_count_only_once_calculated(tmp_path, stored, stale):
    path = book(tmp_path, bids=[["carrier", "bundle", "cost", "bid"], ["ann", "o1", 3, "=C2+1"]])
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            xml = re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{stored}</v>", old.read(name).decode())
            new.writestr(name, xml if stale else xml.replace('fullCalcOnLoad="1"', ""))
    if stale and stored != "4":
        assert "row 2, column 'bid' is a formula that was never calculated" in refusal(path)
    else:
        assert read_market(path).asks.tolist() == [float(stored)]


def ods(path, bids, far=""):
    def cell(value):
        text = f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return value if str(value).startswith("<") else f"{text}</table:table-cell>"

    def sheet(name, rows, more=""):
        body = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in rows)
        return f'<table:table table:name="{name}">{body}{more}</table:table>'

    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    sheets = sheet("orders", rows(ORDERS), far) + sheet("bids", bids)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f"<office:document {spaces}>{sheets}</office:document>")
    return path


def test_an_ods_cell_that_holds_an_error_is_told_of(tmp_path, caplog):
    error = '<table:table-cell table:formula="=1/0" office:value-type="error"/>'
    read_market(
        ods(tmp_path / "a.ods", [["carrier", "bundle", "cost", "bid"], ["x", "o1", 1, error]])
    )
    assert "cell D2 holds an error" in caplog.text


def test_ods_sheets_are_measured_before_they_are_opened(tmp_path):
    bids, gap = rows(BIDS), '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    blank = '<table:table-cell table:number-columns-repeated="999"/>'
    value = '<table:table-cell office:value-type="float" office:value="1"/>'
    bids[1][0] = (
        '<table:table-cell table:number-rows-spanned="2" office:value-type="string">'
        "<text:p>ann</text:p></table:table-cell>"
    )
    bids[2][0] = "<table:covered-table-cell/>"
    padded = ods(tmp_path / "a.ods", bids, gap.format(10**6, blank))
    assert content(read_market(padded)) == content(MARKET)
    far = gap.format(29_995, blank) + gap.format(1, blank + value)
    assert "30,000,000 cells" in refusal(ods(tmp_path / "b.ods", bids, far))


@pytest.mark.parametrize(
    "orders",
    [
        ORDERS + "Итого,24.5\n",
        ORDERS + "all 3 orders,24.50\n",
        ORDERS.replace("fee\n", "fee\nToplam,24.5\n"),
        ORDERS.replace("o3,", "Monday,17\no3,") + "o4,1\no5,1\nTuesday,9.5\nweek,26.5\n",
    ],
)
def test_totals_are_seen_by_their_sums(tmp_path, orders):
    write(tmp_path, orders=orders, bids=BIDS)
    assert "row of totals" in refusal(tmp_path)
    assert {name[0] for name in read_market(tmp_path, skip_bad_rows=True).orders} == {"o"}


def test_an_order_that_happens_to_be_a_sum_stays(tmp_path, caplog):
    for orders, bids in ("o4,24.5\n", ""), ("piano,24.5\n", "bo,piano,1\n"), ("'sofa',24.5\n", ""):
        assert len(read_market(write(tmp_path, orders=ORDERS + orders, bids=BIDS + bids)).fees) == 4
    write_market(market := read_market(tmp_path), tmp_path / "saved")
    assert content(read_market(tmp_path / "saved")) == content(market)
    placed = ROUTED["orders"] + "b,1,1,1,1,5\nc,2,2,2,2,5\n"
    assert (
        len(
            read_market(
                write(tmp_path / "r", **ROUTED | {"orders": placed + "sofa,1,1,2,2,30"})
            ).fees
        )
        == 4
    )
    assert "row of totals" in refusal(write(tmp_path / "r", orders=placed + "All,3,6,7,6,30"))
    assert not caplog.text


@pytest.mark.parametrize(
    "cell",
    ["o1, o2", "o1;o2", "o1|o2", "o1 o2", "['o1', 'o2']", '[""o1"",""o2""]', "(o2,o1,)", "{o1 o2}"],
)
def test_bundles_as_lists(tmp_path, cell):
    bids = BIDS.replace("o1+o2", f'"{cell}"').replace("o3", "['o3']")
    assert content(read_market(write(tmp_path, orders=ORDERS, bids=bids))) == content(MARKET)


def test_a_comma_in_a_bundle_is_a_list_or_a_decimal_only_if_that_is_shown(tmp_path):
    def bundles(*cells, separator=",", orders="012"):
        lines = [("carrier", "bundle", "cost"), *(("x", f'"{cell}"', "1") for cell in cells)]
        listed = "order,fee\n" + "".join(f'"{name}",9\n' for name in orders)
        write(tmp_path, orders=listed, bids="\n".join(map(separator.join, lines)))
        return {bundle for _, bundle in costs_of(read_market(tmp_path))}

    assert bundles("2,0", "1,2") == {("0", "2"), ("1", "2")}
    assert (
        bundles("2,0", "1,0", separator=";") == bundles("2,0", "1", orders="12") == {("1",), ("2",)}
    )
    assert bundles("a,b", orders=["a", "b", "a,b"]) == {("a,b",)}
    for cells, orders in (("2,0", "1"), "012"), (("a,b,c",), ["a", "b", "c", "a,b"]):
        with pytest.raises(ValueError, match="two ways"):
            bundles(*cells, orders=orders)


@pytest.mark.parametrize(
    ("name", "title", "old", "new"),
    [
        ("value_of_time", "value_of_time (EUR/h)", "0.5", "30"),
        ("value_of_time", "Value of time [$ per hour]", "0.5", "$30"),
        ("value_of_time", "value_of_time_usd_per_hr", "0.5", "30"),
        ("value_of_time", "value_of_time", "0.5", "30 €/h"),
        ("detour_tolerance", "detour_tolerance_s", "15", "720"),
        ("detour_tolerance", "detourToleranceHours", "15", "0.2"),
        ("detour_tolerance", "detour_tolerance (seconds)", "15", "12 min"),
        ("detour_tolerance", "detour_tolerance", "15", "0:12"),
        ("detour_tolerance", "detour_tolerance", "15", "0 days 00:12:00"),
        ("detour_tolerance", "detour_tolerance", "15", "PT12M"),
        ("detour_tolerance", "detour_tolerance (mm:ss)", "15", "12:00"),
        ("speed", "speed\uff08mph\uff09", "30", "18.64113577"),
        ("speed", "speed (mph)", "30", "18.64113577"),
        ("speed", "speed_m_s", "30", "8.333333334"),
        ("destination_x", "destination_x (m)", "4", "4000"),
        ("carrier", "Driver", "x", "x"),
    ],
)
def test_units_are_converted(tmp_path, name, title, old, new):
    header, row = ROUTED["carriers"].split()
    row = ",".join(new if cell == old else cell for cell in row.split(","))
    write(tmp_path, **ROUTED | {"carriers": f"{header.replace(name, title)}\n{row}\n"})
    pool = scenario(tmp_path)
    assert pool.all_routes.tolerances == pytest.approx([12 if "toler" in name else 15])
    assert read_market(tmp_path).costs == pytest.approx([6])


def test_a_mapped_column_keeps_its_unit(tmp_path, caplog):
    carriers = ROUTED["carriers"].replace("value_of_time", "Lohn (€/h)").replace("0.5", "30")
    write(tmp_path, **ROUTED | {"carriers": carriers.replace("speed", "v (kn)")})
    columns = {"value_of_time": "Lohn (€/h)", "speed": "v (kn)"}
    assert read_market(tmp_path, columns=columns).costs.tolist() == [6]
    assert "'v (kn)' times 1 as speed, in km/h" in caplog.text
    write(tmp_path, carriers=carriers.replace("Lohn (€/h)", "hourly_wage"))
    assert read_market(tmp_path, columns={"value_of_time": "hourly_wage"}).costs.tolist() == [6]
    write(tmp_path, carriers=carriers.replace("Lohn (€/h)", "value_of_time (€/week)"))
    assert "convert 'value_of_time (€/week)' to money a minute" in refusal(tmp_path)


@pytest.mark.parametrize(
    "times",
    [
        "0,2,3\n7,0,4\n8,9,0\n",
        "0.0e+00 2.0e+00 3.0e+00\n7 0 4\nnan null 0\n",
        "0,1,2\n0,2,3\n7,0,4\n8,9,0\n",
        "2,0,1,\n3,0,2,0\n4,7,0,1\n0,NaN,9,2\n",
        '"2" "1" "0"\n"0" 3 2 0\n"1" 4 0 7\n"2" 0 9 8\n',
        "seconds,0,1,2\n0,0,120,180\n1,420,0,240\n2,480,540,0\n",
        "from_id,to_id,travel_time_s\n0,1,120\n1,2,240\n0,2,180\n2,0,None\n1,0,60\n",
        "source,target,seconds\n0,1,120\n1,2,240\n0,2,180\n1,0,60\n",
    ],
)
def test_travel_times_in_every_shape(tmp_path, times):
    assert read_market(write(tmp_path, **NAMED, travel_times=times)).costs.tolist() == [3]


def test_a_unit_is_applied_once(tmp_path):
    write(tmp_path, **NAMED, times="from,to,t (s)\n0,1,120\n1,2,240\n0,2,180\n1,0,60\n")
    settings = {"columns": {"minutes": "t (s)"}, "time_unit": "seconds"}
    assert read_market(tmp_path, **settings).costs.tolist() == [3]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            NAMED | {"times": "von,nach,dauer\n0,1,2\n0,2,3\n1,2,4\n1,0,1\n"},
            "no column 'from', 'to'",
        ),
        (
            {"orders": NAMED["orders"], "times": "0,2,3\n7,0,4\n8,9,0\n"},
            "has no labels",
        ),
        (
            {"orders": "pickup_lat,pickup_lon,ziel_lat,ziel_lon\n1,2,3,4\n"},
            "'dropoff_lat', 'dropoff_lon'",
        ),
        (ROUTED | {"carriers": "carrier,von_x,von_y\nx,1,2\n"}, "no column 'origin_x'"),
        (ROUTED | {"orders": ROUTED["orders"].replace("fee", "fee (cents)")}, "no column 'fee'"),
        ({"orders": ORDERS, "offers": BIDS}, "no table bids"),
        ({"orders__parquet": "PAR1", "bids": BIDS}, "cannot be read as Parquet"),
        ({"orders__csv__gz": gzip.compress(b"a" * 99)[:20], "bids": BIDS}, "damaged gzip"),
    ],
)
def test_errors_name_the_real_cause(tmp_path, files, message):
    assert message in refusal(write(tmp_path, **files))


def test_gzip_parquet_and_dataframes(tmp_path, monkeypatch):
    orders, bids = frame(ORDERS).set_index("order"), frame(BIDS)
    bids["bundle"] = bids["bundle"].str.split("+")
    assert content(read_market({"orders": orders, "bids": bids})) == content(MARKET)
    write(tmp_path, orders__csv__gz=gzip.compress(ORDERS.encode() + b"\n" * 9999))
    bids.to_parquet(tmp_path / "bids.parquet")
    assert content(read_market(tmp_path)) == content(MARKET)
    times = pd.DataFrame([[0, 2, 3], [7, 0, 4], [8, np.nan, 0]])
    tables = {name: frame(table) for name, table in NAMED.items()}
    tables["carriers"]["detour_tolerance"] = pd.Timedelta(minutes=3)
    for matrix in times, times.iloc[::-1]:
        assert read_market(tables | {"travel_times": matrix}).costs.tolist() == [3]
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 9000)
    assert "larger than the limit" in refusal(tmp_path)


def test_dataframes_in_an_experiment_resume_only_while_unchanged(tmp_path):
    tables = {"orders": frame(ORDERS), "bids": frame(BIDS)}

    def settings():
        short = {"rounds": 1, "replications": 1, "mechanisms": ["greedy"], "optimum": "off"}
        return short | {"scenario": {"source": tables}, "regret": {"method": "none"}}

    def spend():
        return run(Experiment(**settings()), tmp_path / "out").rounds["spend"]

    assert spend().tolist() == spend().tolist() == [17 - 5 + 7.5]
    tables["orders"].loc[0, "fee"] = 10
    with pytest.raises(ValueError, match="orders differs"):
        spend()
    tables["bids"]["cost"] = 0
    assert "100% of the bids" in run(Experiment(**settings()), tmp_path / "free").flags()[0]


def test_trips_alone_are_a_source(tmp_path, caplog):
    path = write(tmp_path, march=TRIPS) / "march.csv"
    draw = draws(path, 2, carriers=5, fee_base=1, fee_spread=0)(0)
    market, layout = draw.market, draw.layout
    assert (market.orders, len(market.carriers)) == (tuple(f"o{k}" for k in range(1, 9)), 5)
    assert market.fees == pytest.approx(1 + market.details["direct_time"], abs=1e-6)
    for origin, destination in zip(layout.origins, layout.destinations, strict=True):
        first = layout.pickups.tolist().index(origin.tolist())
        assert layout.dropoffs.tolist().index(destination.tolist()) != first
    assert "5 carriers drawn between the orders' places" in caplog.text
    for source in tmp_path, frame(TRIPS):
        same = read_market(source, max_bundle=2, carriers=5, fee_base=1, fee_spread=0)
        assert content(same) == content(market)
    assert len(scenario(path, carriers=5).types(0, 0, 1).market.carriers) == 100
    assert not scenario(path).fixed
    assert len(read_market(pd.concat([frame(TRIPS)] * 20), max_bundle=1).orders) == 30


def test_keys_stand_in_for_absent_columns_only(tmp_path):
    carriers = "origin_x,origin_y,destination_x,destination_y,capacity\n0,0,4,0,1\n"
    write(tmp_path, **ROUTED | {"carriers": carriers})
    flat = {"value_of_time_spread": 0, "detour_tolerance_spread": 0}
    for value in 0.5, 1:
        market = read_market(tmp_path, value_of_time=value, detour_tolerance=12, **flat)
        assert costs_of(market) == {("c1", ("a",)): 12 * value}
    assert not len(read_market(tmp_path, detour_tolerance=11.9, **flat).costs)
    assert "scenario.capacity would have no effect" in refusal(tmp_path, capacity=2)
    write(tmp_path, carriers="driver,value_of_time\nann,1\n")
    assert costs_of(read_market(tmp_path)) == {("ann", ("a",)): 0}


def test_bad_rows_are_skipped_and_counted_with_those_that_need_them(tmp_path, caplog):
    write(tmp_path, orders=ORDERS + "o4,?\no5,1,2\n", bids=BIDS + "cy,o4+o1,1\nbo,o1,-1\n")
    assert "skip_bad_rows" in refusal(tmp_path)
    assert content(read_market(tmp_path, skip_bad_rows=True)) == content(MARKET)
    assert "2 of the 5 rows of orders.csv: 1 like row 5, column 'fee'" in caplog.text
    assert "2 of the 5 rows of bids.csv" in caplog.text
    write(tmp_path, orders="order;fee\no1;1,234\no2;1\no3;1\n")
    assert "scenario.decimal" in refusal(tmp_path, skip_bad_rows=True)
    write(tmp_path, orders="order,fee\no1,?\n")
    assert "Every row is bad" in refusal(tmp_path, skip_bad_rows=True)
    trips = write(tmp_path / "t", trips=TRIPS.replace("13.3,52.5", "0,0"))
    assert read_market(trips, skip_bad_rows=True, max_bundle=1).orders[:2] == ("o2", "o3")


@pytest.mark.parametrize(
    ("files", "doubt"),
    [
        (NAMED | {"times": "0,120,180\n420,0,240\n480,540,0\n"}, 'time_unit = "seconds"'),
        (NAMED | {"times": "0,1,1\n1,0,1\n1,1,0\n"}, "takes the same time"),
        ({"orders": ORDERS, "bids": BIDS.replace(",3\n", ",0\n").replace("6", "0")}, "67% of"),
        ({"orders": ORDERS, "bids": re.sub(r",([\d.]+\n)", r",10\1", BIDS)}, "less than its fees"),
        ({"orders": ORDERS, "bids": "carrier,bundle,cost\n"}, "no rows"),
    ],
)
def test_a_senseless_market_is_said_once(tmp_path, caplog, files, doubt):
    source = scenario(write(tmp_path, **files))
    assert [doubt in each for each in source.doubts(0, None)] == [True]
    source.draws(0, 1, None)(0)
    assert caplog.text.count(doubt) == 1


def test_long_tables_are_refused_before_they_are_read_whole(tmp_path, monkeypatch):
    below, read = Delimited.below, []
    monkeypatch.setattr(Delimited, "below", lambda *a: (read.append(r) or r for r in below(*a)))
    pairs = "".join(f"{k // 3001},{k % 3001},1\n" for k in range(30_000))
    assert "limit of 3,000" in refusal(
        write(tmp_path / "a", **NAMED, times="from,to,time\n" + pairs)
    )
    assert len(read) < 10_000
    monkeypatch.setattr(limits, "MAX_BIDS", 3)
    assert len(read_market(write(tmp_path, orders=ORDERS, bids=BIDS + ",,\n\n")).costs) == 3
    read.clear()
    assert "limit of 3 rows" in refusal(write(tmp_path, bids=BIDS + "bo,o1,1"))
    assert len(read) == 3


def test_mangled_trips_give_a_market_or_a_clear_error(tmp_path):
    head, *lines = TRIPS.splitlines()
    timed = [f"{head},ready,due,load", *(f"{line},08:30,2024-05-01 09:10,0.5" for line in lines)]
    files, rng = {"trips": "\n".join(timed)}, np.random.default_rng(0)
    survives_mangling(tmp_path, files, "", rng, 100, max_bundle=1, carriers=2, skip_bad_rows=True)
