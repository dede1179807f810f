"""The table reader, through market folders saved in many ways."""

import csv
import datetime
import unicodedata

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdbid import InputError, Market
from crowdbid.scenarios import limits, read_market, write_market
from crowdbid.scenarios.tables import text
from crowdbid.scenarios.tables.ids import bundle_text
from reference.routing import costs_of
from reference.sources import content, refusal, survives_mangling, workbook, write

ORDERS = "order,fee\n007,1209.5\nNA,8.25\nZoë,12\n7,30\n"
BIDS = "carrier,bundle,cost\nann,007,1003.5\nann,NA+Zoë,4.25\n12,7,20\n"
MARKET = Market.of(
    {"007": 1209.5, "NA": 8.25, "Zoë": 12, "7": 30},
    {"ann": {"007": 1003.5, "NA+Zoë": 4.25}, "12": {"7": 20}},
)


def lines(change):
    return lambda table: "".join(change(k, row) + "\n" for k, row in enumerate(table.splitlines()))


def amounts(change):
    def row(number, line):
        rest, _, amount = line.rpartition(",")
        return f'{rest},"{change(float(amount))}"' if number else line

    return lines(row)


SAVED = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: t.encode("cp1252"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", t),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "sep line": lambda t: "sep=:\n" + t.replace(",", ":"),
    "spaces": lambda t: t.replace(",", " , ").replace("+", " + "),
    "header case": lines(lambda k, row: row if k else row.upper()),
    "header unit": lines(lambda k, row: row if k else row + " (EUR)"),
    "reversed": lines(lambda k, row: ",".join(row.split(",")[::-1])),
    "extra column": lines(lambda k, row: row + (',"a, b\nc"' if k else ",note")),
    "pandas index": lines(lambda k, row: f"{k - 1 if k else ''},{row}"),
    "title": lambda t: '"Week 3" orders; all\nfee,in euros\n\n' + t,
    "empty rows": lambda t: t.replace("\n", "\n,,\n \n"),
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "repeated header": lambda t: t + t.partition("\n")[0],
    "comment": lambda t: t + "# checked\n",
    "whole floats": lambda t: t.replace("\n7,", "\n7.0,").replace("\n12,", "\n12.0,"),
    "whole floats in bundles": lambda t: t.replace(",7,", ",7.0,"),
    "excel text": lambda t: t.replace("\n007,", '\n="007",'),
    "dollars": amounts(lambda x: f"${x:,.2f}"),
    "euros": amounts(lambda x: f"{x:,.2f} €".translate({44: ".", 46: ","})),
    "swiss": amounts(lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "french": amounts(lambda x: f"{x:,.2f}".translate({44: "\u202f", 46: ","})),
    "exponent": amounts(lambda x: f"{x:E}"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_market(tmp_path, way):
    write(tmp_path, orders=SAVED[way](ORDERS), bids=SAVED[way](BIDS))
    assert content(read_market(tmp_path)) == content(MARKET)


SHEETS = {
    "Orders": [
        ["Our orders"],
        [],
        [None, "Order", "Fee"],
        *([None, *row] for row in [("007", 1209.5), ("NA", "8,25"), ("Zoë", 12), (7.0, 30)]),
    ],
    "bids": [
        ["carrier", "bundle", "cost"],
        *[("ann", "007", 1003.5), ("ann", "NA+Zoë", 4.25), (12, 7, 20)],
    ],
}


def test_workbooks(tmp_path):
    write(tmp_path, book__xlsx=workbook(**SHEETS))
    assert content(read_market(tmp_path / "book.xlsx")) == content(MARKET)
    write(
        tmp_path, ORDERS__XLSX=workbook(Sheet1=SHEETS["Orders"]), bids__tsv=BIDS.replace(",", "\t")
    )
    assert content(read_market(tmp_path)) == content(MARKET)


@pytest.mark.parametrize(
    ("cell", "fault"),
    [(-1, "between 0"), (datetime.date(2024, 5, 1), "not a number"), (True, "not a number")],
)
def test_a_fault_in_a_workbook_names_sheet_and_row(tmp_path, cell, fault):
    sheets = SHEETS | {"Orders": [*SHEETS["Orders"], [None, "x", cell]]}
    message = refusal(write(tmp_path, a__xlsx=workbook(**sheets)) / "a.xlsx")
    assert "sheet 'Orders', row 8, column 'Fee'" in message
    assert fault in message


def test_a_workbook_cell_with_an_error_is_reported(tmp_path, caplog):
    sheets = SHEETS | {"Orders": [*SHEETS["Orders"], [None, "x", "#N/A"]]}
    assert "row 8" in refusal(write(tmp_path, a__xlsx=workbook(**sheets)) / "a.xlsx")
    assert "cell C8" in caplog.text


def test_damaged_and_vast_workbooks_are_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "vast.xlsx")
    assert "17,179,869,184 cells" in refusal(tmp_path / "vast.xlsx")
    write(tmp_path, cut__xlsx=workbook(**SHEETS)[:900])
    assert "cannot be read as a workbook" in refusal(tmp_path / "cut.xlsx")


def fees(folder, cells, separator=";", **settings):
    rows = "".join(f'o{k}{separator}"{cell}"\n' for k, cell in enumerate(cells))
    write(folder, orders=f"order{separator}fee\n{rows}", bids="carrier,bundle,cost\n")
    return read_market(folder, **settings).fees.tolist()


@pytest.mark.parametrize(
    ("cells", "settings", "values"),
    [
        (["1.234", "2,5"], {}, [1234, 2.5]),
        (["1.234", "2.5"], {}, [1.234, 2.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1.234"], {"separator": ","}, [1.234]),
        (["1,23,456.5", ".5", "5.", "+3", "1.5e3"], {}, [123456.5, 0.5, 5, 3, 1500]),
    ],
)
def test_decimal_marks(tmp_path, cells, settings, values):
    assert fees(tmp_path, cells, **settings) == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.234", "5"], "scenario.decimal"),
        (["1,234"], "scenario.decimal"),
        (["1,234", "1.5", "1,5"], "scenario.decimal"),
        (["$5", "€5"], "is not in"),
        *(([cell], "must lie between") for cell in ["-1", "(5)", "\u22125", "-$5", "$-5", "1e999"]),
        *(
            ([cell], "not a number")
            for cell in [
                "nan",
                "inf",
                "5%",
                "5k",
                "1_0",
                "1 2",
                "1,2,3",
                "1.2.3",
                "5½",
                "3-4",
                "5¢",
            ]
        ),
        ([""], "is empty"),
    ],
)
def test_doubtful_numbers_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        fees(tmp_path, cells)


@pytest.mark.parametrize(
    ("orders", "bids", "message"),
    [
        (ORDERS + "NA,3\n", BIDS, "row 6, column 'order': 'NA' is also in row 3"),
        (ORDERS + ",3\n", BIDS, "row 6, column 'order': the cell is empty"),
        (ORDERS + "Total,1259.75\n", BIDS, "row of totals"),
        (ORDERS + "x,12,5\n", BIDS, "row 6: '5' lies beyond"),
        ("order,fee,\nx,12,5\n", BIDS, "row 2: '5' lies beyond"),
        ("order,fee,note\nx,12,5,\n", BIDS, "row 2: '5' lies beyond"),
        ('order,fee,note\nx,1,"a\ny,2,b\n', BIDS, "row 2: a quoted cell"),
        ("order,fee,Fee\n", BIDS, "columns 2 and 3 both mean 'fee'"),
        ("order,price\n", BIDS, "scenario.columns.fee"),
        ("order,fee (cents)\n", BIDS, "scenario.columns.fee = 'fee (cents)'"),
        ("", BIDS, "orders.csv is empty"),
        ("order,fee\nЩит,1\n".encode("cp1251"), BIDS, "line 2"),
        (ORDERS.encode() + b"\xe9,1\n", BIDS, "line 6"),
        (ORDERS, BIDS + "bo,na,1\n", "Did you mean 'NA'"),
        (ORDERS, BIDS + "bo,NA/7,1\n", "Join a bundle's orders with +"),
        (ORDERS, BIDS + "bo,NA+,1\n", "no order beside it"),
        (ORDERS, BIDS + "bo,NA+NA,1\n", "twice"),
        (ORDERS, BIDS + "ann,Zoë+NA,1\n", "row 5, column 'bundle': 'Zoë+NA' is also"),
        (ORDERS, BIDS + "Exported on Monday,,\n", "row 5"),
        (ORDERS, BIDS + "bo,7,none\n", "Give the bundle's cost"),
        (ORDERS + "NA+7,1\n", BIDS + "bo,NA+7,1\n", "one order or several"),
    ],
)
def test_faults_name_their_place_and_cause(tmp_path, orders, bids, message):
    assert message in refusal(write(tmp_path, orders=orders, bids=bids))


def test_several_problems_come_at_once(tmp_path):
    write(tmp_path, orders=ORDERS + "x,-1\n", bids=BIDS + "".join(f"c{k},7,?\n" for k in range(20)))
    first, *listed = refusal(tmp_path).splitlines()
    assert "21 problems" in first
    assert len(listed) == 8
    assert "orders.csv, row 6, column 'fee': '-1'" in listed[0]


def test_own_column_names(tmp_path):
    write(tmp_path, orders=ORDERS.replace("fee", "Preis €"), bids=BIDS.replace("cost", "bid"))
    for columns in {"fee": "Preis €", "cost": "bid"}, {"Preis €": "fee", "cost": "bid"}:
        assert content(read_market(tmp_path, columns=columns)) == content(MARKET)
    assert "Did you mean 'fee'" in refusal(tmp_path, columns={"fe": "x"})
    assert "no table has a column 'x'" in refusal(tmp_path, columns=columns | {"fare": "x"})


def test_a_set_encoding_leaves_utf8_files_alone(tmp_path):
    write(tmp_path, orders=ORDERS.encode("cp1250"), bids=BIDS)
    assert content(read_market(tmp_path, encoding="cp1250")) == content(MARKET)


@pytest.mark.parametrize("repeats", [1, 30])
def test_other_code_pages_are_set_or_found_in_enough_text(tmp_path, repeats):
    names = [f"Доставка цветов в центр города {k}" for k in range(repeats)]
    table = "order,fee\n" + "".join(f"{name},1\n" for name in names)
    write(tmp_path, orders=table.encode("cp1251"), bids="carrier,bundle,cost\n")
    assert read_market(tmp_path, encoding=None if names[1:] else "cp1251").orders == tuple(names)
    assert "scenario.encoding" in refusal(tmp_path, encoding="klingon")


@pytest.mark.parametrize(
    ("bids", "warning"),
    [
        ("carrier,bundle,cost,bids\na,7,1,2\n", "scenario.columns.bid = 'bids'"),
        ("carrier,bundle,cost,bid\na,7,1,\n", "The cost stands in"),
        ("carrier,bundle,cost\nann,7,1\nAnn,NA,1\n", "look alike"),
        ("carrier,bundle,cost\nJosé,7,1\n".encode("cp1252"), "read as cp1252"),
        ("carrier,bundle,cost\na,7,1\na,7+NA,2\n", "leaves out 1 of the 2 bundles"),
    ],
)
def test_what_may_be_a_slip_is_said(tmp_path, caplog, bids, warning):
    market = read_market(write(tmp_path, orders=ORDERS, bids=bids), max_bundle=1)
    assert set(market.asks) == {1}
    assert warning in caplog.text


def test_ids_like_versions_stay_as_typed(tmp_path):
    write(tmp_path, orders="order,fee\n1.0,1\n1.1,1\n1.10,1\n", bids="carrier,bundle,cost\na,1,2\n")
    market = read_market(tmp_path)
    assert market.orders == ("1.0", "1.1", "1.10")
    assert costs_of(market) == {("a", ("1.0",)): 2}


def test_rival_files_and_limits_are_refused(tmp_path, monkeypatch):
    write(tmp_path, orders=ORDERS, bids=BIDS)
    monkeypatch.setattr(limits, "MAX_ORDERS", 3)
    assert "limit of 3 rows" in refusal(tmp_path)
    monkeypatch.setattr(limits, "MAX_LINES", 3)
    assert "5 lines" in refusal(tmp_path)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    assert "larger than the limit" in refusal(tmp_path)
    assert "both orders.csv and orders.tsv" in refusal(write(tmp_path, orders__tsv=""))


def test_mangled_tables_give_a_market_or_a_clear_error(tmp_path):
    survives_mangling(tmp_path, {"orders": ORDERS, "bids": BIDS}, "", np.random.default_rng(0), 400)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_read_text(tmp_path, encoding):
    write(tmp_path, a__toml="a = 'é'\r\nb = 1\rc = 2\n".encode(encoding))
    assert text.read_text(tmp_path / "a.toml") == "a = 'é'\nb = 1\nc = 2\n"


ODD = ["=1+1", "a+b", "a", "b", "7", "7.0", "Total", "'a'", "'t Hooft", '="x"', "-1", "@x", "none"]
IDS = st.lists(
    st.sampled_from([*ODD, "order", "carrier", "e\u0301", "é", "#1", "```", "sep=;"])
    | st.text("a7.0+'\"=,;|\\ \t\r\n\xa0\x1a\x1c\u200b\ufeffé", min_size=1, max_size=4),
    unique=True,
    max_size=5,
)
AMOUNTS = st.integers(0, 10**15).map(lambda ticks: ticks / 1e6) | st.sampled_from([1.234, 0.0])


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(orders=IDS, carriers=IDS, data=st.data())
def test_a_written_market_reads_back_exactly(tmp_path_factory, orders, carriers, data):
    def draw(keys, values=AMOUNTS):
        return {key: data.draw(values) for key in keys}

    bundles = st.sets(st.frozensets(st.sampled_from(orders or [""]), min_size=1), max_size=3)
    costs = {c: draw(sorted(map(tuple, data.draw(bundles))) if orders else []) for c in carriers}
    asks = {carrier: draw(own, AMOUNTS | st.just(np.inf)) for carrier, own in costs.items()}
    market = Market.of(draw(orders), costs, bids=asks, fares=draw(orders[:1]))
    write_market(market, folder := tmp_path_factory.mktemp("market"))
    assert content(read_market(folder)) == content(market)
    for path in folder.iterdir():
        with path.open(encoding="utf-8-sig", newline="") as file:
            starts = {cell[:1] for row in csv.reader(file) for cell in row}
        assert not starts & set("=+-@\t\r")


def test_bundle_text():
    assert bundle_text([]) == ""
    assert bundle_text(["o1", "a+b", "=x", "O'Neil"]) == "o1+'a+b'+'=x'+O'Neil"


def test_writing_never_overwrites(tmp_path):
    write(tmp_path, orders="mine")
    for target in tmp_path, tmp_path / "orders.csv", tmp_path / "orders.csv" / "below":
        with pytest.raises(InputError):
            write_market(MARKET, target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
