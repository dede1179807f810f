"""A market as plain values, easy to edit and to compare. Amounts are in ticks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from crowdbid.bids import Bids
from crowdbid.market import Market
from crowdbid.money import TICKS

Bundle = tuple[str, ...]


class Row(NamedTuple):
    """A bundle that a carrier can serve. `bid` is None if it is withheld."""

    carrier: str
    bundle: Bundle
    cost: int
    bid: int | None


class Split(NamedTuple):
    """One of the two bids that a carrier sends under two names."""

    bundle: Bundle
    bid: int


class Details(NamedTuple):
    """What else the platform knows of the orders: columns, and each order's place in them."""

    columns: Mapping[str, NDArray[Any]]
    places: Mapping[str, int]


@dataclass(frozen=True)
class Case:
    """A market, and what the carriers in `focus` report in it. All others are truthful.

    `split` is two bids that the one carrier in focus sends in place of its rows,
    the second under a false name. They are two parts of one of its bundles, or that bundle twice.
    An order that is not in `fares` earns its fee.
    """

    fees: tuple[tuple[str, int], ...]
    rows: tuple[Row, ...]
    seed: int
    focus: tuple[str, ...] = ()
    split: tuple[Split, ...] = ()
    fares: tuple[tuple[str, int], ...] = ()
    details: Details = field(default=Details({}, {}), compare=False)

    @classmethod
    def of(cls, market: Market, seed: int) -> Case:
        """A market with truthful bids."""
        fees = [round(fee * TICKS) for fee in market.fees.tolist()]
        rows = [
            Row(market.carriers[market.owners[row]], tuple(sorted(market.bundle(row))), cost, cost)
            for row, cost in enumerate(market.cost_ticks.tolist())
        ]
        fares = [round(fare * TICKS) for fare in market.fares.tolist()]
        priced = list(zip(market.orders, fees, fares, strict=True))
        return cls(
            tuple((order, fee) for order, fee, _ in priced),
            tuple(rows),
            seed,
            fares=tuple((order, fare) for order, fee, fare in priced if fare != fee),
            details=Details(market.details, {order: at for at, order in enumerate(market.orders)}),
        )

    @classmethod
    def of_bids(cls, bids: Bids) -> Case:
        """The market in which these bids are truthful."""
        details = dict(bids.details)
        fares, shape = details.pop("fare"), (bids.fees, bids.starts, bids.bundles)
        market = Market(bids.orders, bids.carriers, *shape, fares, bids.prices, bids.prices)
        return cls.of(replace(market, details=details), bids.seed)

    @cached_property
    def carriers(self) -> tuple[str, ...]:
        """The ids of the real carriers."""
        return tuple(dict.fromkeys(row.carrier for row in self.rows))

    @property
    def names(self) -> tuple[str, ...]:
        """The ids under which the carriers in focus bid."""
        if not self.split:
            return self.focus
        false_name = f"{self.focus[0]}b"
        while false_name in self.carriers:
            false_name += "b"
        return self.focus[0], false_name

    @cached_property
    def whole(self) -> Row | None:
        """The row that `split` divides or repeats, if it has one."""
        if not self.split:
            return None
        first, second = (part.bundle for part in self.split)
        if not (first and second):
            return None
        bundle = first if self.repeats else tuple(sorted(first + second))
        own = (row for row in self.rows if row.carrier == self.focus[0])
        return next((row for row in own if row.bundle == bundle), None)

    @property
    def repeats(self) -> bool:
        """Whether `split` offers one bundle twice, and not in two parts."""
        first, second = self.split
        return first.bundle == second.bundle

    def same_truth(self, other: Case) -> bool:
        """Whether the two cases have the same truthful auction, whatever is reported in them."""

        def truth(case: Case) -> tuple[object, ...]:
            costs = [(row.carrier, row.bundle, row.cost) for row in case.rows]
            return case.fees, case.fares, case.seed, costs

        return self.details is other.details and truth(self) == truth(other)

    @cached_property
    def truthful(self) -> Market:
        """The market in which every bid is the cost."""
        return self._market(row._replace(bid=row.cost) for row in self.rows)

    @cached_property
    def played(self) -> Market:
        """The market with the reports as its bids. Two parts share the cost of their whole."""
        if self.whole is None:
            return self._market(self.rows)
        cost = self.whole.cost
        costs = (cost, cost) if self.repeats else halves(cost)
        parts = [
            Row(name, bundle, share, bid)
            for name, (bundle, bid), share in zip(self.names, self.split, costs, strict=True)
        ]
        return self._market([*parts, *(row for row in self.rows if row.carrier not in self.focus)])

    def _market(self, rows: Iterable[Row]) -> Market:
        costs: dict[str, dict[Bundle, float]] = {}
        bids: dict[str, dict[Bundle, float]] = {}
        for carrier, bundle, cost, bid in rows:
            costs.setdefault(carrier, {})[bundle] = cost / TICKS
            bids.setdefault(carrier, {})[bundle] = math.inf if bid is None else bid / TICKS
        fees = {order: fee / TICKS for order, fee in self.fees}
        fares = {order: fare / TICKS for order, fare in self.fares if order in fees}
        market = Market.of(fees, costs, bids=bids, fares=fares)
        columns, places = self.details
        at = [places[order] for order in market.orders] if columns else []
        return replace(market, details={name: column[at] for name, column in columns.items()})


def halves(amount: int) -> tuple[int, int]:
    """Two amounts that add up to this one."""
    return amount // 2, amount - amount // 2
