"""The rounds of a market's tables: by the column `auction`, or in a day by the dates."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.errors import InputError
from crowdbid.market import id_order
from crowdbid.scenarios.formats.stays import SourceDates
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.clock import read_times_of_day
from crowdbid.scenarios.tables.dates import is_date, read_moment
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.problems import HINTS, READ, UNUSED, few, shown
from crowdbid.scenarios.tables.table import Table

AUCTION = InputColumn("auction", aliases=("auction_id", "auction_no", "auction_number"))
_LIKE_AN_AUCTION = re.compile(
    r"(?i)auction|^(round|batch|tender|period|session)(.?(id|no|number))?$"
)


@dataclass(frozen=True)
class Rounds:
    """The round of each row of the orders and of the bids, or None where a table does not say.

    `names` has the auctions' ids, and is empty if the `count` rounds are dates.
    """

    orders: Ints | None
    bids: Ints | None
    count: int
    names: list[str]


def find_rounds(
    orders: Table, bids: Table, dates: SourceDates, settings: ScenarioSettings
) -> Rounds:
    """The rounds that the two tables give."""
    assert dates.carriers is not None
    dated = Rounds(dates.orders.rounds, dates.carriers.rounds, dates.count, [])
    labels = {table: table.ids("auction") for table in (orders, bids) if "auction" in table}
    if not labels:
        if title := next(filter(_LIKE_AN_AUCTION.search, bids.header.cells), None):
            mend = f"set scenario.columns.auction = {shown(title)} if each value is an auction"
            bids.problems.note(HINTS, f"{mend}: all rows were read as one")
        return dated
    if dated.orders is not None or dated.bids is not None:
        raise InputError(
            f"{next(iter(labels)).name} has the column 'auction', but with [day] the dates "
            'make the rounds. Set scenario.columns.auction = "", or remove day.interval.'
        )
    names = _in_order(labels, settings)
    number = {name: at for at, name in enumerate(names)}
    own = {t: np.array([number[name] for name in labels[t]], dtype=np.int64) for t in labels}
    if len(names) > 1:
        bids.problems.note(
            READ,
            f"{len(names):,} auctions ({few(map(shown, names), most=3)}) as a round each, then "
            f"again; rounds = {len(names)} and warm_up = 0 replay them once",
        )
    return Rounds(own.get(orders), own.get(bids), max(len(names), 1), names)


def _in_order(labels: dict[Table, list[str]], settings: ScenarioSettings) -> list[str]:
    """The auctions' ids: by time if they are times, and else with 2 before 10."""
    names = sorted({name for own in labels.values() for name in own}, key=id_order)
    if not names or not all(map(_is_time, names)):
        return names
    times = read_times_of_day([(table, "auction") for table in labels], settings)
    minute = {
        name: at
        for own, each in zip(labels.values(), times, strict=True)
        for name, at in zip(own, each.minutes.tolist(), strict=True)
    }
    return sorted(names, key=minute.__getitem__)


def _is_time(name: str) -> bool:
    return is_date(name) or (":" in name and read_moment(name.casefold()) is not None)


def order_rows(
    rounds: Rounds, bids: Table, bundles: Bundles, ids: list[str], numbers: Ints
) -> tuple[Bundles, Ints]:
    """Each bid's bundle as rows of the orders, and its round, or -1 if it is in none.

    `bundles` has a bundle for each row of the bids, in positions among the distinct `ids`, and
    `numbers` has that position for each row of the orders.
    """
    owners = np.repeat(np.arange(len(bundles)), bundles.sizes)
    if rounds.orders is None:
        return bundles, np.zeros(len(bundles), np.int64) if rounds.bids is None else rounds.bids
    if rounds.bids is None:  # A bid is in the round of its orders, whose ids then differ.
        own = np.full(len(bundles), -1)
        own[owners] = rounds.orders[bundles.items]
    else:
        own = rounds.bids.copy()
    keys = rounds.orders * len(ids) + numbers
    wanted, in_order = own[owners] * len(ids) + bundles.items, np.argsort(keys)
    rows = in_order[np.minimum(keys[in_order].searchsorted(wanted), len(keys) - 1)]
    apart, first = np.unique(owners[keys[rows] != wanted], return_index=True)
    strays = bundles.items[keys[rows] != wanted][first]
    for bid, stray in zip(apart.tolist(), strays.tolist(), strict=True) if rounds.names else ():
        auction = shown(rounds.names[own[bid]])
        bids.fault(bid, "bundle", f"names the order {shown(ids[stray])}, not of auction {auction}.")
    if len(apart) and not rounds.names:
        bids.problems.note(UNUSED, f"{len(apart):,} bids on orders that arrive on another date")
    own[apart] = -1
    return Bundles(bundles.offsets, rows.astype(np.int32)), own


def rows_by_round(
    rounds: Rounds, orders: Table, bundles: Bundles, own: Ints
) -> list[tuple[Ints, Ints]]:
    """Each round's rows of the orders and of the bids. `own` has each bid's round."""
    of_bids = _split(own, rounds.count)
    if rounds.orders is not None:
        of_orders = _split(rounds.orders, rounds.count)
    elif not rounds.names:
        of_orders = [np.arange(len(orders))] * rounds.count
    else:
        of_orders = [np.unique(bundles.take(rows).items).astype(np.int64) for rows in of_bids]
        what = "as an auction's orders those that its bids name, so none goes without a bid"
        orders.problems.note(READ, f"{what} (or give the orders the column auction too)")
    return list(zip(of_orders, of_bids, strict=True))


def _split(rounds: Ints, count: int) -> list[Ints]:
    rows = np.argsort(rounds, kind="stable")
    return np.split(rows, rounds[rows].searchsorted(np.arange(count)))[1:]
