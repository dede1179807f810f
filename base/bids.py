"""What a mechanism sees: the orders' fees and the sealed bids, never a true cost."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Bundles, Floats, Frozen, Ints, Mask, offsets_of, read_only
from crowdbid.errors import InputError, suggest
from crowdbid.money import TICKS, to_ticks
from crowdbid.seeds import priorities


@dataclass(frozen=True)
class Offer:
    """One bid, in ids. `fees` is r(s), the cost of outsourcing the bundle."""

    carrier: str
    bundle: tuple[str, ...]
    bid: float
    fees: float

    @property
    def saving(self) -> float:
        """r(s) less the bid."""
        return round((self.fees - self.bid) * TICKS) / TICKS


class _Priority(np.uint64):
    """NumPy would overflow on negating an unsigned number, as a sort key may do."""

    def __neg__(self) -> int:  # type: ignore[override]
        return -int(self)


class Priorities(np.ndarray[Any, np.dtype[np.uint64]]):
    """An array of unsigned numbers which, like each of its entries, can be negated."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Priority(found) if isinstance(found, np.uint64) else found

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from priorities is an ordinary array or number."""
        return np.asarray(array)[()] if return_scalar else np.asarray(array)


class _Order(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise KeyError(f"These orders have no column {name!r}. {suggest(str(name), self)}")


@dataclass(frozen=True, eq=False, repr=False)
class BundleRows(Frozen):
    """Rows of (carrier, bundle), in one canonical order so that no result depends on input order.

    Ids are sorted. Carrier `i` owns rows `starts[i]:starts[i + 1]`, sorted by bundle size and then
    by the bundles' orders, which ascend. `details` holds what else the platform knows of the
    orders: for each column, an array with an entry for each order.
    """

    orders: tuple[str, ...]
    carriers: tuple[str, ...]
    fees: Floats
    starts: Ints
    bundles: Bundles
    details: Mapping[str, NDArray[Any]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for column in self.details.values():
            column.setflags(write=False)

    def __repr__(self) -> str:
        sizes = f"{len(self.carriers)} carriers, {len(self.orders)} orders, {len(self.bundles)}"
        return f"<{type(self).__name__}: {sizes} bundles>"

    @cached_property
    def owners(self) -> Ints:
        """The index of each row's carrier."""
        return read_only(np.repeat(np.arange(len(self.carriers)), np.diff(self.starts)))

    @cached_property
    def fee_ticks(self) -> Ints:
        """r(s) of each row, in ticks."""
        return read_only(self.bundles.sums(to_ticks(self.fees)))

    @cached_property
    def _carrier_index(self) -> dict[str, int]:
        return {carrier: index for index, carrier in enumerate(self.carriers)}

    def index(self, carrier: str) -> int:
        """A carrier's position in `carriers`.

        Args:
            carrier: Its id.
        """
        if carrier not in self._carrier_index:
            hint = suggest(str(carrier), self.carriers)
            raise InputError(f"There is no carrier {carrier!r}. {hint}")
        return self._carrier_index[carrier]

    def rows(self, carrier: int) -> slice:
        """The rows that a carrier owns.

        Args:
            carrier: Its position in `carriers`.
        """
        return slice(self.starts.item(carrier), self.starts.item(carrier + 1))

    def bundle(self, row: int) -> tuple[str, ...]:
        """The ids of a bundle's orders.

        Args:
            row: The bundle's row.
        """
        return tuple(self.orders[order] for order in self.bundles[row].tolist())

    def _subset(self, keep: Mask) -> tuple[Ints, Bundles]:
        """`starts` and `bundles` of the kept rows."""
        if keep.all():
            return self.starts, self.bundles
        rows = np.flatnonzero(keep)
        return np.searchsorted(rows, self.starts), self.bundles.take(rows)


@dataclass(frozen=True, eq=False, repr=False)
class Bids(BundleRows):
    """The sealed bids of one auction. Iterate for `Offer`s, or read the arrays.

    `prices` has one finite bid for each row. `seed` settles ties, through `priority`.
    """

    prices: Floats
    seed: int

    def __len__(self) -> int:
        return len(self.prices)

    def __iter__(self) -> Iterator[Offer]:
        names = [self.orders[order] for order in self.bundles.items.tolist()]
        bundles = (
            tuple(names[begin:end]) for begin, end in pairwise(self.bundles.offsets.tolist())
        )
        carriers = (self.carriers[owner] for owner in self.owners.tolist())
        fees = (ticks / TICKS for ticks in self.fee_ticks.tolist())
        return map(Offer, carriers, bundles, self.prices.tolist(), fees)

    def offer(self, row: int) -> Offer:
        """One bid, in ids.

        Args:
            row: Its row.
        """
        carrier = self.carriers[self.owners[row]]
        fees = int(self.fee_ticks[row]) / TICKS
        return Offer(carrier, self.bundle(row), float(self.prices[row]), fees)

    def order(self, order: str) -> dict[str, Any]:
        """What the platform knows of an order: its `id`, its `fee`, and each of `details`.

        Args:
            order: Its id.
        """
        at = self.position(order)
        known = {name: column.item(at) for name, column in self.details.items()}
        return _Order(known, id=order, fee=self.fees.item(at))

    def position(self, order: str) -> int:
        """The position of an order id in `orders`."""
        if order not in self._order_index:
            raise InputError(f"There is no order {order!r}. {suggest(str(order), self.orders)}")
        return self._order_index[order]

    @cached_property
    def _order_index(self) -> dict[str, int]:
        return {order: index for index, order in enumerate(self.orders)}

    @cached_property
    def priority(self) -> NDArray[np.uint64]:
        """For each carrier, a number that depends on its id and `seed`. The larger wins a tie."""
        return read_only(priorities(self.carriers, self.seed)).view(Priorities)

    @cached_property
    def saving_ticks(self) -> Ints:
        """r(s) less the bid, for each row, in ticks."""
        return read_only(self.fee_ticks - to_ticks(self.prices))

    def without(self, *carriers: str) -> Bids:
        """The same auction, with some carriers bidding on nothing.

        Args:
            *carriers: Their ids.
        """
        keep = np.ones(len(self), dtype=np.bool_)
        for carrier in carriers:
            keep[self.rows(self.index(carrier))] = False
        return self.select(keep)

    def select(self, keep: Mask) -> Bids:
        """The same auction, with only the kept rows."""
        starts, bundles = self._subset(keep)
        return replace(self, starts=starts, bundles=bundles, prices=self.prices[keep])

    def with_report(self, carrier: int, bundles: Bundles, prices: Floats) -> Bids:
        """The same auction, with one carrier's rows replaced by these bundles and grid prices."""
        rows = self.rows(carrier)
        counts = np.diff(self.starts)
        counts[carrier] = len(prices)
        before = self.bundles.between(0, rows.start)
        after = self.bundles.between(rows.stop, len(self))
        return replace(
            self,
            starts=offsets_of(counts),
            bundles=Bundles.join([before, bundles, after]),
            prices=np.concatenate([self.prices[: rows.start], prices, self.prices[rows.stop :]]),
        )
