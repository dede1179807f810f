"""Shrinking a counterexample to few carriers, orders and bids, with round numbers.

This is greedy descent, as in delta debugging. An *edit* offers simpler versions of a case. The
first that is still a breach, and is smaller by `size`, takes the case's place.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from string import ascii_lowercase

from crowdbid.market import id_order
from crowdbid.money import TICKS, money_text
from crowdbid.regret.auditing.case import Bundle, Case, Details, Row, Split
from crowdbid.regret.auditing.probes import Inexact
from crowdbid.regret.auditing.properties import Breach, Property, truthful
from crowdbid.regret.auditing.trial import Trial
from crowdbid.regret.auditing.tuning import TUNING, ShrinkLimits

Edit = Callable[[Case], Iterator[Case]]

_ROUND_FEE = 10 * TICKS
"""The fee that counterexamples tend to. Whole amounts up to it are the easiest to reckon with."""

_THINNING_PARTS = (2, 4, 8, 16)
"""A large case loses a half of itself if it can, or else a quarter, and so on."""


def shrink(trial: Trial, prop: Property, breach: Breach) -> Breach:
    """A breach that is no larger, and that no single edit makes smaller within the limits."""
    if _is_large(breach.case):
        coarse = _plain_fares, _whole_amounts, _thinned, _fewer_carriers
        descent = _Descent(trial, prop, breach, TUNING.coarse_shrinking)
        breach = descent.run(coarse, few_enough=TUNING.large)
    if _is_large(breach.case):
        return breach
    fine = _plain_fares, _fewer_carriers, _fewer_rows, _fewer_orders, _rescaled, _rounder
    return _Descent(trial, prop, breach, TUNING.fine_shrinking).run(fine, few_enough=0)


class _Descent:
    """The smallest breach so far, and what is left of the limits."""

    def __init__(self, trial: Trial, prop: Property, breach: Breach, limits: ShrinkLimits) -> None:
        self._trial, self._prop, self._breach = trial, prop, breach
        self._most_judged, self._probes_left = limits.judged, limits.probed
        self._judged: set[Case] = set()

    def run(self, edits: Sequence[Edit], few_enough: int) -> Breach:
        """Go through the edits until none helps, or the breach has `few_enough` bids."""
        while True:
            before = self._breach
            for edit in edits:
                self._exhaust(edit, few_enough)
            if self._breach is before:
                return before

    def _exhaust(self, edit: Edit, few_enough: int) -> None:
        while len(self._judged) < self._most_judged and len(self._breach.case.rows) > few_enough:
            for case in edit(self._breach.case):
                if found := self._smaller_breach(case):
                    self._breach = found
                    break
            else:
                return

    def _smaller_breach(self, case: Case) -> Breach | None:
        """A breach in an edited case or near it, if it is smaller than the one in hand."""
        current = self._breach.case
        if case in self._judged or len(self._judged) >= self._most_judged:
            return None
        # An order without a fee is short to write, but makes a puzzling example.
        if size(case) >= size(current) or _free_orders(case) - _free_orders(current):
            return None
        self._judged.add(case)
        with suppress(Inexact):
            found = self._prop.breach(self._trial.of(case))
            # An edit to the rivals moves the thresholds, and the carrier in focus must follow.
            if not found and case.focus and self._probes_left and _rivals(case) != _rivals(current):
                self._probes_left -= 1
                found = self._prop.find(self._trial.of(truthful(case)))
            if found and size(found.case) < size(current):
                return found
        return None


def rename(trial: Trial, prop: Property, breach: Breach) -> Breach:
    """The breach with plain ids, if it stays one."""
    # Ids set the tie priority, so new ids may need a new seed.
    for seed in range(TUNING.rename_seeds):
        with suppress(Inexact):
            if found := prop.breach(trial.of(_renamed(breach.case, seed))):
                return found
    return breach


def _is_large(case: Case) -> bool:
    return len(case.rows) > TUNING.large


def _free_orders(case: Case) -> set[str]:
    return {order for order, fee in case.fees if not fee}


def _rivals(case: Case) -> tuple[object, ...]:
    return case.fees, [row for row in case.rows if row.carrier not in case.focus]


def _digits(ticks: int) -> int:
    """How hard an amount is to reckon with: its significant digits, plus its decimals or, above 10,
    its powers of ten. So 7 counts 1, 20 counts 2, and 2.5 counts 3.
    """
    whole, _, decimals = money_text(ticks / TICKS).partition(".")
    magnitude = len(whole) - 1 if ticks > _ROUND_FEE else len(decimals)
    return max(len((whole + decimals).strip("0")), 1) + magnitude


def size(case: Case) -> tuple[int, ...]:
    """What shrinking lowers, the most important first."""
    own = [row for row in case.rows if row.carrier in case.focus]
    lies = [row.bid for row in own if row.bid != row.cost] + [bid for _, bid in case.split]
    rivals = [row.cost for row in case.rows if row.carrier not in case.focus]
    return (
        len(case.carriers),
        len(case.fees),
        len(case.rows),
        len(case.fares),
        sum(map(_digits, rivals + [amount for _, amount in case.fees + case.fares])),
        len(lies),
        sum(_digits(amount) for amount in lies + [row.cost for row in own] if amount is not None),
    )


def _with_rows(case: Case, rows: list[Row]) -> Iterator[Case]:
    """The case with these rows, the first of any that repeat, unless a needed carrier is gone."""
    unique: dict[tuple[str, Bundle], Row] = {}
    for row in rows:
        if row.bundle:
            unique.setdefault((row.carrier, row.bundle), row)
    left = {carrier for carrier, _ in unique}
    if left and left.issuperset(case.focus):
        yield replace(case, rows=tuple(unique.values()))


def _plain_fares(case: Case) -> Iterator[Case]:
    yield replace(case, fares=())
    if not _is_large(case):
        for gone in case.fares:
            yield replace(case, fares=tuple(each for each in case.fares if each != gone))


def _thinned(case: Case) -> Iterator[Case]:
    """The case without the bids on some orders, or without a run of its bids."""
    for parts in _THINNING_PARTS:
        for part in range(parts):
            gone = {order for order, _ in case.fees[part::parts]}
            rows = [row for row in case.rows if gone.isdisjoint(row.bundle)]
            fees = tuple((order, fee) for order, fee in case.fees if order not in gone)
            yield from _with_rows(replace(case, fees=fees), rows)
            rows = [row for at, row in enumerate(case.rows) if at * parts // len(case.rows) != part]
            yield from _with_rows(case, rows)


def _fewer_carriers(case: Case) -> Iterator[Case]:
    """The case without all rivals, without half of them, or without one."""
    rivals = [carrier for carrier in case.carriers if carrier not in case.focus]
    half = len(rivals) // 2
    for gone in (rivals, rivals[:half], rivals[half:], *([each] for each in rivals)):
        yield from _with_rows(case, [row for row in case.rows if row.carrier not in gone])


def _fewer_rows(case: Case) -> Iterator[Case]:
    for gone in case.rows:
        yield from _with_rows(case, [row for row in case.rows if row is not gone])


def _fewer_orders(case: Case) -> Iterator[Case]:
    """The case without the orders that nobody bids on, or with one order cut from all bundles."""
    used = {order for row in case.rows for order in row.bundle}
    yield replace(case, fees=tuple((order, fee) for order, fee in case.fees if order in used))
    for gone, fee in case.fees:
        fees = tuple((order, amount) for order, amount in case.fees if order != gone)
        split = tuple(Split(_less(bundle, gone), bid) for bundle, bid in case.split)
        for change in (-fee, 0):  # The bids that held it keep their savings, or their prices.
            rows = [r._replace(bundle=_less(r.bundle, gone)) for r in _moved(case, gone, change)]
            yield from _with_rows(replace(case, fees=fees, split=split), rows)


def _less(bundle: Bundle, gone: str) -> Bundle:
    return tuple(order for order in bundle if order != gone)


def _moved(case: Case, order: str, change: int) -> list[Row]:
    """The rows, with `change` added to the cost and bid of each that holds the order."""
    return [
        _repriced(row, lambda amount: max(amount + change, 0)) if order in row.bundle else row
        for row in case.rows
    ]


def _repriced(row: Row, new: Callable[[int], int]) -> Row:
    return row._replace(cost=new(row.cost), bid=None if row.bid is None else new(row.bid))


def _mapped(case: Case, new: Callable[[int], int]) -> Case:
    """The case with every amount passed through `new`."""
    return replace(
        case,
        fees=tuple((order, new(fee)) for order, fee in case.fees),
        rows=tuple(_repriced(row, new) for row in case.rows),
        split=tuple(Split(bundle, new(bid)) for bundle, bid in case.split),
        fares=tuple((order, new(fare)) for order, fare in case.fares),
    )


def _whole_amounts(case: Case) -> Iterator[Case]:
    yield _mapped(case, lambda amount: round(amount / TICKS) * TICKS)


def _rescaled(case: Case) -> Iterator[Case]:
    """The case in another currency, in which the largest fee is 10 or near it, and rounded."""

    def scaled(factor: float, unit: int) -> Case:
        return _mapped(case, lambda amount: round(amount * factor / unit) * unit)

    largest = max(1, *(fee for _, fee in case.fees))
    # A power of ten that gives the largest fee two digits before the point.
    to_tens = 10.0 ** (len(str(_ROUND_FEE)) - len(str(largest)))
    for unit in (TICKS, TICKS // 10, 1):
        for factor in (_ROUND_FEE / largest, to_tens, 10 * to_tens, 1):
            yield scaled(factor, unit)


def _roundings(amount: int) -> list[int]:
    """Easier amounts nearby, the easiest first."""
    units = [10**power for power in range(1, len(str(amount)) + 1)]
    near = {(amount // unit + up) * unit for unit in units for up in (0, 1)}
    easier = [each for each in near if _digits(each) < _digits(amount)]
    return sorted(easier, key=lambda each: (_digits(each), abs(each - amount), each))


def _rounder(case: Case) -> Iterator[Case]:
    """The case with one fee, fare, cost or bid made easier, or with one lie taken back."""

    def swapped(old: int, new: int) -> Case:
        return _mapped(case, lambda amount: new if amount == old else amount)

    def with_row(at: int, row: Row) -> Case:
        return replace(case, rows=(*case.rows[:at], row, *case.rows[at + 1 :]))

    for order, fee in case.fees:
        for new in dict.fromkeys([_ROUND_FEE, *_roundings(fee)]):
            fees = tuple((each, new if each == order else old) for each, old in case.fees)
            yield replace(case, fees=fees)
            yield replace(case, fees=fees, rows=tuple(_moved(case, order, new - fee)))
    for order, fare in case.fares:
        for new in _roundings(fare):
            yield replace(case, fares=tuple((dict(case.fares) | {order: new}).items()))
    # Equal amounts move together, which keeps a tie a tie.
    bids = [row.bid for row in case.rows] + [bid for _, bid in case.split]
    for old in dict.fromkeys([row.cost for row in case.rows] + bids):
        if old is not None:
            yield from (swapped(old, new) for new in _roundings(old))
    for at, row in enumerate(case.rows):
        if row.bid != row.cost:
            yield with_row(at, row._replace(bid=row.cost))
            for new in _roundings(row.cost):
                yield with_row(at, row._replace(cost=new))


def _renamed(case: Case, seed: int) -> Case:
    """The case with carriers c1 onwards, those in focus first, and orders a onwards."""
    ranked = dict.fromkeys([*case.focus, *sorted(case.carriers, key=id_order)])
    carriers = {old: f"c{number}" for number, old in enumerate(ranked, 1)}
    ids = sorted(dict(case.fees), key=id_order)
    letters = ascii_lowercase if len(ids) <= len(ascii_lowercase) else ids
    orders = dict(zip(ids, letters, strict=False))
    columns, places = case.details

    def bundle(old: Bundle) -> Bundle:
        return tuple(sorted(orders[order] for order in old))

    return Case(
        tuple((orders[order], fee) for order, fee in case.fees),
        tuple(
            Row(carriers[row.carrier], bundle(row.bundle), row.cost, row.bid) for row in case.rows
        ),
        seed,
        tuple(carriers[name] for name in case.focus),
        tuple(Split(bundle(part), bid) for part, bid in case.split),
        tuple((orders[order], fare) for order, fare in case.fares if order in orders),
        Details(columns, {orders[order]: at for order, at in places.items() if order in orders}),
    )
