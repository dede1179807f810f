"""Writing a market folder."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.formats.market import NO_BUNDLE, WITHHELD
from crowdbid.scenarios.tables.details import cell_texts
from crowdbid.scenarios.tables.header import fold
from crowdbid.scenarios.tables.ids import id_text, quoted
from crowdbid.scenarios.tables.totals import totals


def write_market(market: Market, folder: Path | str) -> None:
    """Save a market as `orders.csv` and `bids.csv`, which `read_market` reads back exactly.

    Args:
        market: The market. Its orders' details become further columns of `orders.csv`.
        folder: A new or empty folder. Nothing is ever overwritten.
    """
    folder, encoding = Path(folder), _encoding(market)
    differ = not np.array_equal(market.asks, market.costs)
    tables = {"orders.csv": _orders(market), "bids.csv": _bids(market, differ)}
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and is not an empty folder. Name a new one.")
        folder.mkdir(parents=True, exist_ok=True)
        _write_all(folder, tables, encoding)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


def market_files(market: Market, roles: Sequence[str] | None = None) -> dict[str, bytes]:
    """The content of a market folder, always with its `bid` column, and any carriers' `roles`."""
    files, encoding = {}, _encoding(market, roles or ())
    for name, rows in ("orders.csv", _orders(market)), ("bids.csv", _bids(market, True, roles)):
        csv.writer(text := io.StringIO(newline="")).writerows(rows)
        files[name] = text.getvalue().encode(encoding)
    return files


def _encoding(market: Market, roles: Sequence[str] = ()) -> str:
    texts = [*market.orders, *market.carriers, *roles, *market.details]
    for column in market.details.values():
        texts += map(str, column.tolist()) if column.dtype.kind in "OU" else ()
    for text in texts:
        if re.search("[\0\ud800-\udfff]", text):
            raise InputError(f"{text!r} holds a character that a text file cannot.")
    # Excel takes UTF-8 for a code page unless it is marked.
    return "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"


def _write_all(folder: Path, tables: dict[str, Iterator[Sequence[str]]], encoding: str) -> None:
    """A table takes its name only when all are whole: half of one would read as a market."""
    try:
        for name, rows in tables.items():
            with (folder / f"{name}.part").open("w", encoding=encoding, newline="") as file:
                csv.writer(file).writerows(rows)
        for name in tables:
            (folder / f"{name}.part").rename(folder / name)
    finally:
        for name in tables:
            (folder / f"{name}.part").unlink(missing_ok=True)


def _amounts(values: Iterable[float]) -> Iterator[str]:
    for value in values:
        text = f"{value:.6f}".rstrip("0").rstrip(".")
        # A fourth decimal keeps 1.234 from looking like a thousand.
        yield WITHHELD if value == np.inf else text + "0" * (text[-4:-3] == ".")


def _orders(market: Market) -> Iterator[Sequence[str]]:
    columns = {"order": list(map(id_text, market.orders)), "fee": list(_amounts(market.fees))}
    # Without the fares, a further column such as fare_usd would be taken for them.
    rivalled = any(fold(name).startswith("fare") for name in market.details.keys() - {"fare"})
    if rivalled or not np.array_equal(market.fares, market.fees):
        columns["fare"] = list(_amounts(market.fares))
    for at, _ in totals(market.orders, [market.fees, market.fares]):
        columns["order"][at] = quoted(market.orders[at])
    for name, column in market.details.items():
        if fold(name) not in ("order", "fee", "fare"):
            columns[id_text(name)] = cell_texts(column)
    yield list(columns)
    yield from zip(*columns.values(), strict=True)


def _bids(
    market: Market, with_asks: bool, roles: Sequence[str] | None = None
) -> Iterator[Sequence[str]]:
    columns = [market.costs] + [market.asks] * with_asks
    yield ["carrier", "bundle", "cost"] + ["bid"] * with_asks + ["role"] * bool(roles)
    orders = [id_text(order) for order in market.orders]
    for index, carrier in enumerate(map(id_text, market.carriers)):
        rows, role = market.rows(index), [id_text(roles[index])] if roles else []
        if rows.start == rows.stop:
            yield (carrier, "", *[NO_BUNDLE] * len(columns), *role)
        amounts = (_amounts(column[rows].tolist()) for column in columns)
        for row, *cells in zip(range(rows.start, rows.stop), *amounts, strict=True):
            bundle = "+".join([orders[k] for k in market.bundles[row].tolist()])
            yield (carrier, bundle, *cells, *role)
