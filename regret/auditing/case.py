"""A small market as plain values, easy to edit and to compare. Amounts are in ticks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from crowdbid.market import Market
from crowdbid.money import TICKS

Bundle = tuple[str, ...]


class Row(NamedTuple):
    """A bundle that a carrier can serve. `bid` is None if it is withheld."""

    carrier: str
    bundle: Bundle
    cost: int
    bid: int | None


@dataclass(frozen=True)
class Case:
    """A market, and what the carriers in `focus` report in it. All others are truthful.

    `split` is two (bundle, bid) pairs that the one carrier in focus sends in place of its rows,
    the second under a false name. They are two parts of one of its bundles, or that bundle twice.
    """

    fees: tuple[tuple[str, int], ...]
    rows: tuple[Row, ...]
    seed: int
    focus: tuple[str, ...] = ()
    split: tuple[tuple[Bundle, int], ...] = ()

    @classmethod
    def of(cls, market: Market, seed: int) -> Case:
        """A market with truthful bids."""
        fees = [round(fee * TICKS) for fee in market.fees.tolist()]
        rows = [
            Row(market.carriers[market.owners[row]], tuple(sorted(market.bundle(row))), cost, cost)
            for row, cost in enumerate(market.cost_ticks.tolist())
        ]
        return cls(tuple(zip(market.orders, fees, strict=True)), tuple(rows), seed)

    @cached_property
    def carriers(self) -> tuple[str, ...]:
        """The ids of the real carriers."""
        return tuple(dict.fromkeys(row.carrier for row in self.rows))

    @property
    def names(self) -> tuple[str, ...]:
        """The ids under which the carriers in focus bid."""
        return (self.focus[0], f"{self.focus[0]}b") if self.split else self.focus

    @cached_property
    def whole(self) -> Row | None:
        """The row that `split` divides or repeats, if it has one."""
        if not self.split:
            return None
        (first, _), (second, _) = self.split
        if not (first and second):
            return None
        wanted = self.focus[0], first if first == second else tuple(sorted(first + second))
        return next((row for row in self.rows if row[:2] == wanted), None)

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
        costs = (cost, cost) if self.split[0][0] == self.split[1][0] else halves(cost)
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
        return Market.of({order: fee / TICKS for order, fee in self.fees}, costs, bids=bids)


def halves(amount: int) -> tuple[int, int]:
    """Two amounts that add up to this one."""
    return amount // 2, amount - amount // 2


def money_text(amount: float) -> str:
    """An amount of money with every digit that it has, and no more."""
    return f"{amount + 0.0:.6f}".rstrip("0").rstrip(".")


def best_allocation(case: Case) -> tuple[int, tuple[Row, ...]]:
    """The largest total saving at true costs, and its rows.

    It enumerates, so that the audit does not take the word of the solver that it is auditing.
    Allocations that leave the same orders to the remaining carriers compete for one entry.
    """
    fees = dict(case.fees)
    bit = {order: 1 << at for at, order in enumerate(fees)}
    bids = [
        (row, sum(map(bit.__getitem__, row.bundle)), saving)
        for row in case.rows
        if (saving := sum(map(fees.__getitem__, row.bundle)) - row.cost) > 0
    ]
    best: dict[int, tuple[int, tuple[Row, ...]]] = {0: (0, ())}
    for carrier in case.carriers:
        own = [bid for bid in bids if bid[0].carrier == carrier]
        bids, wanted = [bid for bid in bids if bid[0].carrier != carrier], 0
        for _, orders, _ in bids:
            wanted |= orders
        before, best = best, {}
        for taken, (total, rows) in before.items():
            options = [(taken, total, rows)]
            options += [(taken | s, total + v, (*rows, row)) for row, s, v in own if not taken & s]
            for orders, saved, chosen in options:
                if saved > best.get(orders & wanted, (-1,))[0]:
                    best[orders & wanted] = saved, chosen
    return best[0]
