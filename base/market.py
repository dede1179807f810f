"""A market: orders, and every bundle that each carrier can serve at its true cost."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdbid.arrays import Bundles, Floats, Ints, Mask, offsets_of, read_only
from crowdbid.bids import Bids, BundleRows
from crowdbid.errors import InputError, suggest
from crowdbid.money import MAX_FEE, MAX_TOTAL, snap, to_ticks

Prices = Mapping[Any, Mapping[Any, float]]
"""Carrier id to bundle to amount. A bundle is "a+b", ("a", "b"), or one whole number."""


@dataclass(frozen=True, eq=False, repr=False)
class Market(BundleRows):
    """Orders and carriers' true costs. Build one with `Market.of`, or read one from a file.

    `fees` and `fares` have an entry for each order, `costs` and `asks` for each row. `asks` holds
    the bids that came with the market (by default the costs); infinity withholds a bundle.
    """

    fares: Floats
    costs: Floats
    asks: Floats

    @classmethod
    def of(
        cls,
        fees: Mapping[Any, float],
        costs: Prices,
        *,
        bids: Prices | None = None,
        fares: Mapping[Any, float] | None = None,
        details: Mapping[str, Mapping[Any, Any]] | None = None,
    ) -> Market:
        """A market from dictionaries. Ids are text, or whole numbers, which become text.

        Args:
            fees: Each order's outsourcing fee, by its id.
            costs: For each carrier, its true cost of each bundle, written "a+b" or ("a", "b").
            bids: Likewise, the bids that differ from the costs. Infinity withholds a bundle.
            fares: What customers pay for the orders, where that differs from the fee.
            details: Further columns for rules to read: for each name, each order's value.

        Examples:
            >>> Market.of({"a": 9, "b": 8}, {"ann": {"a": 3, "a+b": 6}, "bo": {"b": 4}})
            <Market: 2 carriers, 2 orders, 3 bundles>
        """
        ids = [_as_id(order) for order, _ in fees.items()]
        position = {order: index for index, order in enumerate(ids)}

        def indices(orders: Iterable[Any]) -> tuple[int, ...]:
            names = list(map(_as_id, orders))
            for order in names:
                if order not in position:
                    hint = suggest(str(order), map(str, position))
                    raise InputError(f"There is no order {order!r}. {hint}")
            return tuple(sorted(position[order] for order in names))

        def bundle_of(key: Any) -> tuple[int, ...]:
            if isinstance(key, str):
                return indices(key.split("+"))
            return indices(key if isinstance(key, Iterable) else [key])

        def flatten(prices: Prices) -> list[tuple[tuple[str, tuple[int, ...]], float]]:
            return [
                ((_as_id(carrier), bundle_of(key)), amount)
                for carrier, amounts in prices.items()
                for key, amount in amounts.items()
            ]

        def by_order(given: Mapping[Any, Any], defaults: Iterable[Any]) -> list[Any]:
            values = list(defaults)
            for order, value in given.items():
                values[indices([order])[0]] = value
            return values

        fee = [amount for _, amount in fees.items()]
        rows, asked = flatten(costs), dict(flatten(bids or {}))
        if stray := sorted(asked.keys() - dict(rows).keys()):
            raise InputError(f"Carrier {stray[0][0]!r} bids on a bundle for which it has no cost.")
        return cls.from_arrays(
            orders=ids,
            carriers=list(map(_as_id, costs)),
            fees=fee,
            fares=None if fares is None else by_order(fares, fee),
            details={
                name: by_order(column, [None] * len(ids))
                for name, column in (details or {}).items()
            },
            owners=np.repeat(np.arange(len(costs)), [len(own) for own in costs.values()]),
            bundles=Bundles.of([bundle for (_, bundle), _ in rows]),
            costs=[cost for _, cost in rows],
            asks=[asked.get(key, cost) for key, cost in rows],
        )

    @classmethod
    def from_arrays(
        cls,
        *,
        orders: Sequence[str],
        carriers: Sequence[str],
        fees: ArrayLike,
        owners: ArrayLike,
        bundles: Bundles,
        costs: ArrayLike,
        fares: ArrayLike | None = None,
        asks: ArrayLike | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> Market:
        """Check rows given in any order, and sort them. `owners` and `bundles` hold indices."""
        order_ids, order_rank = _sort_ids(orders, "order")
        carrier_ids, carrier_rank = _sort_ids(carriers, "carrier")
        owner = np.asarray(owners, dtype=np.int64)

        def order_name(index: int) -> str:
            return f"order {orders[index]!r}"

        def row_name(row: int) -> str:
            bundle = "+".join(orders[order] for order in bundles[row])
            return f"carrier {carriers[owner[row]]!r} for bundle {bundle!r}"

        fee = checked_money(fees, "fee", order_name, MAX_FEE)
        fare = fee if fares is None else checked_money(fares, "fare", order_name, MAX_FEE)
        if max(fee.sum(), fare.sum()) > MAX_TOTAL:
            raise InputError(f"Fees or fares add up to more than {MAX_TOTAL:g}. Use a larger unit.")
        cost = checked_money(costs, "cost", row_name, MAX_TOTAL)
        ask = (
            cost if asks is None else checked_money(asks, "bid", row_name, MAX_TOTAL, withheld=True)
        )
        ranked = Bundles(bundles.offsets, order_rank[bundles.items].astype(np.int32))
        rows, in_order = _sort_rows(carrier_rank[owner], ranked, row_name)
        by_id = np.argsort(order_rank)
        starts = offsets_of(np.bincount(carrier_rank[owner], minlength=len(carriers)))
        shared = order_ids, carrier_ids, fee[by_id], starts, in_order
        known = {name: _detail(name, values)[by_id] for name, values in (details or {}).items()}
        return cls(*shared, fare[by_id], cost[rows], ask[rows], details=known)

    @cached_property
    def cost_ticks(self) -> Ints:
        """The true cost of each row, in ticks."""
        return read_only(to_ticks(self.costs))

    def bids(self, asks: ArrayLike | None = None, *, seed: int = 0) -> Bids:
        """The sealed bids that a mechanism sees.

        Args:
            asks: A price for each row, by default the market's own. Infinity withholds a row, so
                row `k` of the bids is the `k`-th finite ask.
            seed: Sets the carriers' priority in ties.
        """

        def row_name(row: int) -> str:
            carrier = self.carriers[self.owners[row]]
            return f"carrier {carrier!r} for bundle {'+'.join(self.bundle(row))!r}"

        if asks is not None and np.shape(asks) != self.costs.shape:
            raise InputError(f"Give {len(self.costs)} asks, one a row, not shape {np.shape(asks)}.")
        prices = (
            self.asks if asks is None else checked_money(asks, "bid", row_name, MAX_TOTAL, True)
        )
        sent = np.isfinite(prices)
        starts, bundles = self._subset(sent)
        shared = self.orders, self.carriers, self.fees, starts, bundles
        bids = Bids(*shared, prices[sent], seed, details={**self.details, "fare": self.fares})
        # Fills their cached property. To sum the fees again would take longer than greedy's run.
        vars(bids)["fee_ticks"] = read_only(self.fee_ticks[sent])
        return bids

    def select(self, keep: Mask) -> Market:
        """The market with only the kept rows."""
        starts, bundles = self._subset(keep)
        costs, asks = self.costs[keep], self.asks[keep]
        return replace(self, starts=starts, bundles=bundles, costs=costs, asks=asks)

    def capped(self, max_bids: int | None) -> Market:
        """The market with only each carrier's largest true savings.

        Args:
            max_bids: The cap N on a carrier's bundles, or None for no cap.
        """
        return self.select(np.isfinite(self.truthful(max_bids)))

    def truthful(self, max_bids: int | None = None) -> Floats:
        """Truthful asks: each carrier offers its largest savings at cost, and withholds the rest.

        Args:
            max_bids: The cap N on a carrier's bids, or None for no cap.
        """
        if max_bids is None:
            return self.costs
        by_saving = np.lexsort((self.cost_ticks - self.fee_ticks, self.owners))
        asks = self.costs.copy()
        asks[by_saving[np.arange(len(asks)) - self.starts[self.owners] >= max_bids]] = np.inf
        return read_only(asks)


def id_order(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """The sort key of an id: text order, but with "o2" before "o10"."""
    parts = re.split(r"([0-9]+)", name)
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[k]), digits[k]) if k % 2 else part for k, part in enumerate(parts)], name


def _as_id(name: Any) -> Any:
    return str(name) if isinstance(name, Integral) and not isinstance(name, bool) else name


def _detail(name: str, values: Any) -> NDArray[Any]:
    """A column of numbers, with NaN where one is missing, or else of the values as they are."""
    if name in ("id", "fee", "fare"):
        raise InputError(f"A detail cannot be called {name!r}: every order has its own {name}.")
    if isinstance(values, np.ndarray):
        return values
    if all(
        each is None or (not isinstance(each, bool) and isinstance(each, Real)) for each in values
    ):
        return np.array(values, dtype=np.float64)
    return np.fromiter(values, dtype=object)


def _sort_ids(ids: Sequence[str], kind: str) -> tuple[tuple[str, ...], Ints]:
    """The sorted ids, and the new position of each."""
    for name, count in Counter(ids).items():
        if not isinstance(name, str) or not name:
            raise InputError(f"The {kind} id {name!r} is not allowed: an id is non-empty text.")
        if count > 1:
            raise InputError(f"The {kind} id {name!r} is given {count} times. Ids must differ.")
    by_id = sorted(range(len(ids)), key=lambda index: id_order(ids[index]))
    return tuple(str(ids[index]) for index in by_id), np.argsort(np.array(by_id, dtype=np.int64))


def checked_money(
    values: ArrayLike, kind: str, name: Callable[[int], str], limit: float, withheld: bool = False
) -> Floats:
    """Checked amounts on the grid. With `withheld`, infinity is allowed."""
    try:
        amounts = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Every {kind} must be a number: {error}.") from None
    good = (amounts >= 0) & ((amounts <= limit) | (withheld & (amounts == np.inf)))
    if not good.all():
        at = int(np.argmin(good))
        raise InputError(
            f"The {kind} of {name(at)} is {amounts[at]}. It must lie between 0 and {limit:g}."
        )
    return snap(amounts)


def _sort_rows(owners: Ints, bundles: Bundles, name: Callable[[int], str]) -> tuple[Ints, Bundles]:
    """The canonical order of the rows, and their bundles in it, each with ascending orders."""
    sizes, items = bundles.sizes, bundles.items.copy()
    groups = [np.zeros(0, dtype=np.int64)]
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        if size == 0:
            raise InputError(f"The cost of {name(rows[0])} names no order.")
        cells = bundles.offsets[rows, None] + np.arange(size)
        block = np.sort(items[cells], axis=1)
        items[cells] = block
        if (twice := (block[:, 1:] == block[:, :-1]).any(axis=1)).any():
            raise InputError(f"The cost of {name(rows[twice][0])} names one order twice.")
        order = np.lexsort((*block.T[::-1], owners[rows]))
        rows, block = rows[order], block[order]
        repeated = (block[1:] == block[:-1]).all(axis=1) & (np.diff(owners[rows]) == 0)
        if repeated.any():
            raise InputError(f"The cost of {name(rows[1:][repeated][0])} is given twice.")
        groups.append(rows)
    rows = np.concatenate(groups)
    rows = rows[np.argsort(owners[rows], kind="stable")]
    return rows, Bundles(bundles.offsets, items).take(rows)
