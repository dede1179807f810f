"""A market folder: orders with their fees, and carriers' bundles with their costs."""

from __future__ import annotations

import re
from array import array
from dataclasses import replace

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, offsets_of
from crowdbid.errors import InputError
from crowdbid.market import id_order
from crowdbid.money import MAX_FEE, MAX_TOTAL
from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.auctions import AUCTION, find_rounds, order_rows, rows_by_round
from crowdbid.scenarios.formats.stays import CARRIER_STAYS, ORDER_STAYS, read_all_times
from crowdbid.scenarios.logs import MarketLog, MarketRows
from crowdbid.scenarios.parameters import accept
from crowdbid.scenarios.pools import MarketPool
from crowdbid.scenarios.routing.trips import NEEDS
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.tables.files import TABLE_KEYS, SourceFiles
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.ids import (
    WHOLE_DECIMAL,
    Names,
    id_text,
    split_bundle,
    split_list,
    unquote,
)
from crowdbid.scenarios.tables.problems import DEFAULTS, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import MONEY

WITHHELD = "withheld"
"""The bid on a bundle that is not offered."""

NO_BUNDLE = "none"
"""The cost in the one row, with an empty bundle, of a carrier that can serve nothing."""

CARRIER = InputColumn(
    "carrier",
    aliases=("carrier_id",),
    usual=(*(name + end for name in ("driver", "courier", "rider") for end in ("", "_id")), "id"),
    most=limits.MAX_CARRIERS,
)
ORDERS = (
    InputColumn("order", aliases=("order_id",), usual=("id", "parcel_id", "trip_id", "ride_id")),
    InputColumn("fee", MONEY, like=("price", "outsourc")),
    InputColumn("fare", MONEY),
)
BIDS = (
    replace(CARRIER, usual=CARRIER.usual[:-1]),  # A bid's own id is no carrier's.
    InputColumn("bundle", usual=("orders", "order_ids")),
    InputColumn("cost", MONEY, like=("bid", "ask", "offer", "price")),
    InputColumn("bid", MONEY, like=("ask", "offer", "price")),
    InputColumn("role"),
)
_ASKED = re.compile(r"(?i)bid|ask|offer|price|quot|amount|gebot|preis")
_COST = re.compile(r"(?i)cost")
"""A column of costs with a title like the first, and not the second, holds bids."""

_WRITTEN = {"direct_time", "dropoff_service_time", *NEEDS} | {
    role + axis for role in ("pickup", "dropoff") for axis in ("", "_x", "_y", "_lon", "_lat")
}
"""The details that `write_market` adds to the orders, which call for no note."""


def open_market(files: SourceFiles) -> Scenario:
    """Read and check the tables `orders` and `bids`."""
    accept(files.settings, "a market folder", (*TABLE_KEYS, "time_format"))
    of_orders, of_bids = (*ORDERS, AUCTION, *ORDER_STAYS), (*BIDS, AUCTION, *CARRIER_STAYS)
    files.name_columns(of_orders + of_bids)
    orders = files.table(files.cells("orders"), of_orders, limits.MAX_ORDERS, further=True)
    orders.require("order", "fee")
    orders.quiet = _WRITTEN
    fees, fares = read_money(orders)
    table = files.table(files.cells("bids"), of_bids, limits.MAX_BIDS)
    table.require("carrier", "bundle", "bid" if "bid" in table else "cost")
    dates = read_all_times(files, {orders: (), table: ()})
    assert dates.carriers is not None
    rounds = find_rounds(orders, table, dates, files.settings)
    # An order may come back in a later auction, if the bids say which one they are for.
    within = rounds.orders if rounds.names and rounds.bids is not None else None
    order_ids = orders.ids("order", unique=True, within=within)

    carriers, owners = _numbered(table.ids("carrier"))
    distinct, numbers = _numbered(order_ids)
    bundles, kinds = _bundles(table, Names(distinct), orders.name)
    orders.refuse_totals("order", set(np.flatnonzero(np.isin(numbers, bundles.items)).tolist()))
    costs, asks = _prices(table)
    _refuse_repeats(table, owners, kinds, rounds.bids)
    dates.carriers.require_one_stay(owners)
    files.check()
    # The bundle -1, of a carrier that can serve nothing, is an empty one at the end.
    bundles = Bundles(np.append(bundles.offsets, bundles.offsets[-1]), bundles.items)
    bundles = bundles.take(kinds % len(bundles))
    bundles, own = order_rows(rounds, table, bundles, distinct, numbers)
    files.check()
    roles = _roles(table, carriers, owners)
    table.release()
    stays = dates.orders.stays, dates.carriers.stays
    tables = MarketRows(
        order_ids, fees, fares, orders.details(), carriers, owners, bundles, costs, asks, *stays
    )
    settings, hashes = files.settings, files.hashes
    if rounds.count > 1 or any(each is not None for each in stays):
        ids, rows = (
            tuple(sorted(carriers, key=id_order)),
            rows_by_round(rounds, orders, bundles, own),
        )
        return MarketLog(settings, ids, hashes, tables, rows, dates.clock, day=files.day)
    try:
        market = tables.market(np.arange(len(orders)), np.arange(len(table)))
    except InputError as error:
        raise InputError(f"{files.path}: {error}") from None
    return MarketPool(
        settings, market.carriers, hashes, market.orders, market, roles, day=files.day
    )


def _numbered(ids: list[str]) -> tuple[list[str], Ints]:
    """The distinct ids, and the position of each id among them."""
    positions: dict[str, int] = {}
    numbers = [positions.setdefault(name, len(positions)) for name in ids]
    return list(positions), np.array(numbers, dtype=np.int64)


def _prices(table: Table) -> tuple[Floats, Floats]:
    """Each row's cost and bid. Either column stands in for the other."""
    column = "cost" if "cost" in table else "bid"
    costs = table.numbers(column, 0, MAX_TOTAL, {NO_BUNDLE: np.inf})
    empty, idle = table.blank("bundle"), costs == np.inf
    fault = f"is empty. For a carrier that can serve nothing, write {NO_BUNDLE} as the cost."
    fault += " If this is a row of totals, delete it."
    table.faults(empty & ~idle, "bundle", fault)
    table.faults(idle & ~empty, column, "is not a number. Give the bundle's cost.")
    title = table.title(column)
    if column == "bid" or ("bid" not in table and _ASKED.search(title) and not _COST.search(title)):
        table.problems.flaws.append(
            f"The bids in {shown(title)} of {table.name} stand in for costs. So utility and regret "
            "are not the carriers' own, and under another rule than the log's, carriers would bid "
            "otherwise: its payments are for these same bids. If they are true costs, call the "
            "column cost."
        )
    elif "bid" in table:
        words = {WITHHELD: np.inf, NO_BUNDLE: np.inf, "inf": np.inf, "": np.nan}
        asks = table.numbers("bid", 0, MAX_TOTAL, words)
        return costs, _filled(table, "bid", asks, "cost", costs)
    elif sum(map(bool, table.header.cells)) > len(table.cells):
        table.problems.note(DEFAULTS, "the costs for the bids, so all are truthful")
    return costs, costs


def _refuse_repeats(table: Table, owners: Ints, bundles: Ints, rounds: Ints | None) -> None:
    """A carrier has one row for a bundle in a round. Bundles are numbered, with -1 for none."""
    rows = np.flatnonzero(bundles >= 0)
    keys = owners[rows] * (bundles.max(initial=0) + 1) + bundles[rows]
    if rounds is not None:
        keys = keys * (rounds.max(initial=0) + 1) + rounds[rows]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    log = " If the rows are of different auctions, name their column in scenario.columns.auction."
    for at in np.flatnonzero(first[group] != np.arange(len(rows))).tolist():
        fault = f"is also this carrier's in row {table.rows[rows[first[group[at]]]]}. Keep one."
        table.fault(rows[at], "bundle", fault + log * (rounds is None))


def _roles(table: Table, carriers: list[str], owners: Ints) -> dict[str, str] | str:
    """Each carrier's role, if any has one; or what is wrong with them."""
    cells = table.text("role") if "role" in table else ()
    if not any(cells):
        return {}
    roles: dict[str, str] = {}
    for row, owner, role in zip(table.rows, owners.tolist(), map(unquote, cells), strict=True):
        if not role or roles.setdefault(carriers[owner], role) != role:
            fault = (
                f"{table.name}, row {row}: carrier {shown(carriers[owner])} has "
                f"{'a second' if role else 'no'} role. Give a carrier one role, in all its rows."
            )
            table.problems.warnings.append(fault)
            return fault
    return roles


def read_money(table: Table) -> tuple[Floats, Floats]:
    """The fees and fares in a table of orders, or NaN where they are left to be drawn."""
    fees = fares = np.full(len(table), np.nan)
    if "fee" in table:
        fees = fares = table.numbers("fee", 0, MAX_FEE)
    if "fare" in table:
        fares = _filled(table, "fare", table.numbers("fare", 0, MAX_FEE, {"": np.nan}), "fee", fees)
    return fees, fares


def _filled(table: Table, column: str, values: Floats, other: str, defaults: Floats) -> Floats:
    """An optional column whose empty cells take the value of another."""
    blank = table.blank(column) & np.isfinite(defaults)
    if blank.any():
        table.problems.warnings.append(
            f"{table.name}: the {column} is empty in {blank.sum():,} of {len(table):,} rows, first "
            f"in row {table.rows[blank.argmax()]}. The {other} stands in for it."
        )
    return np.where(blank, defaults, values)


def _bundles(table: Table, orders: Names, source: str) -> tuple[Bundles, Ints]:
    """The distinct bundles, and the number of each row's; -1 where it is empty or faulty."""
    numbers: dict[bytes, int] = {}
    rows, sizes = array("q"), array("q")
    exact = orders.exact
    # Where no id needs quotes, a plain split is safe and far quicker.
    plain = all(id_text(name) == name for name in exact)
    cells = table.text("bundle")
    commas = _commas(cells, table.header.separator)
    for index, cell in enumerate(cells):
        try:
            items = sorted([exact[part] for part in cell.split("+")]) if plain else None
        except KeyError:
            items = None
        if items is None or len(set(items)) < len(items):
            items = _resolve(table, index, orders, source, commas) if cell else []
        key = array("i", items).tobytes()
        if items and key not in numbers:
            numbers[key] = len(numbers)
            sizes.append(len(items))
        rows.append(numbers.get(key, -1))
    flat = np.frombuffer(b"".join(numbers), dtype=np.int32)
    return Bundles(offsets_of(sizes), flat), np.array(rows, dtype=np.int64)


def _commas(cells: list[str], separator: str) -> str | None:
    """Whether a column shows that the comma in `2,0` makes a "list" or a "decimal"."""
    marked = [cell for cell in cells if "," in cell]
    if not all(map(WHOLE_DECIMAL.fullmatch, marked)):
        return "list"
    return "decimal" if separator != "," and len(marked) == sum(map(bool, cells)) else None


def _resolve(table: Table, index: int, orders: Names, source: str, commas: str | None) -> list[int]:
    """The orders of one bundle, ascending; none after a fault."""
    cell = table.cells["bundle"][index]
    parts = split_bundle(cell)
    found = [orders.find(part) for part in parts]
    two_ways = "," in cell and cell not in orders.exact and bool(WHOLE_DECIMAL.fullmatch(cell))
    if (None in found and "" not in parts) or (two_ways and commas != "decimal"):
        listed, sign = split_list(cell)
        others = [orders.find(part) for part in listed]
        whole_list = bool(others) and None not in others and len(set(others)) == len(others)
        rivals = whole_list and any(name in cell for name in orders.holding(sign))
        if cell not in orders.exact and (rivals or (two_ways and whole_list and not commas)):
            fault = "may be read in two ways. Join a bundle's orders with +."
            table.fault(index, "bundle", fault, skippable=False)
            return []
        some = others.count(None) < len(others)
        if some and cell not in orders.exact and (commas or not two_ways):
            parts, found = listed, others
    items = sorted({item for item in found if item is not None})
    whole = orders.exact.get(cell) if len(parts) > 1 else None
    if whole is not None and None in found:
        return [whole]
    if whole is not None and "'" not in cell:
        fault = "may be one order or several. Put each order's id in single quotes."
    elif "" in parts:
        fault = "has a + with no order beside it."
    elif None in found:
        stray = parts[found.index(None)]
        joined = any(sign in stray for sign in ",;|/&")
        hint = "Join a bundle's orders with +." if joined else orders.hint(stray)
        fault = f"names the order {shown(stray)}, which {source} does not list. {hint}"
    elif len(items) < len(found):
        fault = "names one order twice."
    else:
        return items
    table.fault(index, "bundle", fault)
    return []
