"""Files of the Combinatorial Auction Test Suite (Leyton-Brown, Pearson and Shoham, 2000).

Their bids are buyers' prices. Every order gets the same fee, and a bundle costs its fees less its
price, so that a bid's saving is its price and utilities are those of the forward auction.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from crowdbid.arrays import Bundles
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.money import MAX_FEE
from crowdbid.scenarios import limits
from crowdbid.scenarios.parameters import accept
from crowdbid.scenarios.pools import MarketPool
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.problems import shown
from crowdbid.scenarios.tables.text import NUMBER, numbered_lines

log = logging.getLogger("crowdbid")

_BID = re.compile(rf"([0-9]{{1,18}})\s+({NUMBER})((?:\s+[0-9]{{1,18}})*)\s*#")


@dataclass(frozen=True, slots=True)
class _Bid:
    name: str
    price: float
    goods: tuple[int, ...]
    dummies: tuple[int, ...]


def is_cats(files: SourceFiles) -> bool:
    """Whether a single file is meant as a CATS file: it has the header of one, or else its bids."""
    top = (files.data or b"")[:65536]
    if top.startswith(b"PAR1"):
        return False
    top = top.replace(b"\0", b"").replace(b"\r", b"\n")  # UTF-16, and any line ends.
    if re.search(rb"(?im)^\W*(goods\s+\d+|\d+\s+\d+\s*#)\s*$", top):
        return True
    named_as_table = re.search(r"\.(csv|tsv|tab)\b", files.path.name.lower())
    return not named_as_table and bool(re.search(rb"(?im)^\W*(goods|bids|dummy) |\d\s+#\s*$", top))


def open_cats(files: SourceFiles) -> MarketPool:
    """Read a CATS file. An order is named by its good, and a carrier by its first bid."""
    name = str(files.path)
    goods, count, lines = _header(name, numbered_lines(files.text(files.path), "%"))
    accept(files.settings, "a CATS file", ())
    limits.at_most(goods, limits.MAX_ORDERS, f"goods in {name}", "Use a smaller instance.")
    limits.at_most(count, limits.MAX_BIDS, f"bids in {name}", "Use a smaller instance.")
    bids = _bids(files, goods, lines)
    files.check()
    if len(bids) != count:
        raise InputError(
            f"{name} has {len(bids):,} bids, but its header says {count:,}. If the file is whole, "
            "correct the header."
        )

    leaders = _leaders(name, bids)
    carriers = {leader: index for index, leader in enumerate(dict.fromkeys(leaders))}
    limits.at_most(len(carriers), limits.MAX_CARRIERS, f"bidders in {name}", "Use fewer.")
    prices: dict[tuple[int, tuple[int, ...]], float] = {}
    for leader, bid in zip(leaders, bids, strict=True):
        # Of one bidder's bids on one bundle, only the highest can matter.
        key = carriers[leader], bid.goods
        prices[key] = max(bid.price, prices.get(key, 0.0))
    fee = max([1, *(math.ceil(bid.price / len(bid.goods)) for bid in bids)])
    try:
        market = Market.from_arrays(
            orders=[str(good) for good in range(goods)],
            carriers=[bids[leader].name for leader in carriers],
            fees=[fee] * goods,
            owners=[owner for owner, _ in prices],
            bundles=Bundles.of([bundle for _, bundle in prices]),
            costs=[max(fee * len(bundle) - price, 0) for (_, bundle), price in prices.items()],
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return MarketPool(
        files.settings, market.carriers, files.hashes, market.orders, market, day=files.day
    )


def _header(
    name: str, lines: Iterator[tuple[int, str]]
) -> tuple[int, int, Iterator[tuple[int, str]]]:
    """The numbers of goods and of bids, and the lines after them."""
    counts: dict[str, int] = {}
    for number, line in lines:
        if not counts and (short := re.fullmatch(r"([0-9]{1,18})\s+([0-9]{1,18})\s*#", line)):
            return int(short[1]), int(short[2]), lines
        field = re.fullmatch(r"(goods|bids|dummy)\s+([0-9]{1,18})", line.lower())
        if not field or field[1] in counts:
            lines = chain([(number, line)], lines)
            break
        counts[field[1]] = int(field[2])
    if "goods" in counts and "bids" in counts:
        return counts["goods"], counts["bids"], lines
    stop = next(lines, None)
    found = f"line {stop[0]} is {shown(stop[1])}" if stop else "the file ends"
    raise InputError(
        f"{name} is not a CATS file: {found} where the header `goods N`, `bids N` belongs."
        + " For tables, give the folder that holds them all, or one workbook." * (not counts)
    )


def _bids(files: SourceFiles, goods: int, lines: Iterator[tuple[int, str]]) -> list[_Bid]:
    bids: dict[str, _Bid] = {}
    for number, line in lines:
        if not (parts := _BID.fullmatch(line)):
            fault = "is not a bid. Write `id price good ... #`, with a decimal point."
        else:
            items = sorted(set(map(int, parts[3].split())))
            real = tuple(item for item in items if item < goods)
            bid = _Bid(parts[1], float(parts[2]), real, tuple(items[len(real) :]))
            if not 0 <= bid.price <= MAX_FEE:
                fault = f"has a price that is not between 0 and {MAX_FEE:g}."
            elif not real:
                fault = f"names no good below {goods}, the header's number of goods."
            elif bids.setdefault(bid.name, bid) is not bid:
                fault = "repeats the id of an earlier bid."
            else:
                continue
        files.problems.add(f"{files.path}, line {number}", f"{shown(line)} {fault}")
    return list(bids.values())


def _leaders(name: str, bids: list[_Bid]) -> list[int]:
    """For each bid, the first bid of its bidder: bids that share a dummy good are one bidder's."""
    leaders = list(range(len(bids)))

    def root(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    holders: dict[int, int] = {}
    for index, bid in enumerate(bids):
        for dummy in bid.dummies:
            first, second = sorted((root(holders.setdefault(dummy, index)), root(index)))
            leaders[second] = first
    leaders = [root(index) for index in range(len(bids))]
    common: dict[int, set[int]] = {}
    for leader, bid in zip(leaders, bids, strict=True):
        if bid.dummies:
            common.setdefault(leader, set(bid.dummies)).intersection_update(bid.dummies)
    if chained := [leader for leader, dummies in common.items() if not dummies]:
        log.warning(
            f"{name}: bid {bids[chained[0]].name} is linked to others through several dummy goods. "
            "They count as one bidder, who wins at most one, which the file itself may not demand."
        )
    return leaders
