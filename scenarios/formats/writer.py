"""Writing a market folder."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.formats.market import NO_BUNDLE, WITHHELD
from crowdbid.scenarios.tables.ids import id_text


def write_market(market: Market, folder: Path | str) -> None:
    """Write `orders.csv` and `bids.csv` into a new or empty folder. They read back exactly."""
    folder = Path(folder)
    for name in (*market.orders, *market.carriers):
        if re.search("[\0\ud800-\udfff]", name):
            raise InputError(f"The id {name!r} holds a character that a text file cannot.")
    tables = {"orders.csv": _orders(market), "bids.csv": _bids(market)}
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists and is not an empty folder. Name a new one.")
        folder.mkdir(parents=True, exist_ok=True)
        # Excel takes UTF-8 for a code page unless it is marked.
        plain = all(map(str.isascii, (*market.orders, *market.carriers)))
        _write_all(folder, tables, "utf-8" if plain else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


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
    columns = [market.fees] + [market.fares] * (not np.array_equal(market.fares, market.fees))
    yield ("order", "fee", "fare")[: 1 + len(columns)]
    yield from zip(map(id_text, market.orders), *map(_amounts, columns), strict=True)


def _bids(market: Market) -> Iterator[Sequence[str]]:
    columns = [market.costs] + [market.asks] * (not np.array_equal(market.asks, market.costs))
    yield ("carrier", "bundle", "cost", "bid")[: 2 + len(columns)]
    orders = [id_text(order) for order in market.orders]
    for index, carrier in enumerate(map(id_text, market.carriers)):
        rows = market.rows(index)
        if rows.start == rows.stop:
            yield (carrier, "", *[NO_BUNDLE] * len(columns))
        amounts = (_amounts(column[rows].tolist()) for column in columns)
        for row, *cells in zip(range(rows.start, rows.stop), *amounts, strict=True):
            yield (carrier, "+".join([orders[k] for k in market.bundles[row].tolist()]), *cells)
