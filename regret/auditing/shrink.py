"""Shrinking a counterexample to few carriers, orders and bids, with round numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from string import ascii_lowercase

from crowdbid.market import id_order
from crowdbid.money import TICKS, money_text
from crowdbid.regret.auditing.case import Bundle, Case, Details, Row
from crowdbid.regret.auditing.properties import Breach, Property, truthful
from crowdbid.regret.auditing.trial import LARGE, Inexact, Trial

_ATTEMPTS = 400, 60
_LARGE_ATTEMPTS = 70, 4
"""Limits on the cases judged and on those probed afresh. Counts, so that no clock matters."""

Edit = Callable[[Case], Iterator[Case]]


def shrink(trial: Trial, prop: Property, breach: Breach) -> Breach:
    """A breach that is no larger, and that no single edit makes smaller within the limits."""
    if len(breach.case.rows) > LARGE:
        coarse = _plain_fares, _whole_amounts, _thinned, _fewer_carriers
        breach = _descend(trial, prop, breach, coarse, _LARGE_ATTEMPTS, LARGE)
    fine = _plain_fares, _fewer_carriers, _fewer_rows, _fewer_orders, _rescaled, _rounder
    large = len(breach.case.rows) > LARGE
    return breach if large else _descend(trial, prop, breach, fine, _ATTEMPTS, 0)


def _descend(
    trial: Trial,
    prop: Property,
    breach: Breach,
    edits: Sequence[Edit],
    limits: tuple[int, int],
    few_enough: int,
) -> Breach:
    """Make each edit that leaves a smaller breach, until it has `few_enough` bids."""
    tried: set[Case] = set()
    attempts, probes = limits

    def smaller(case: Case) -> Breach | None:
        nonlocal probes
        if case in tried or len(tried) >= attempts or size(case) >= size(breach.case):
            return None
        if _free_orders(case) - _free_orders(breach.case):
            return None
        tried.add(case)
        with suppress(Inexact):
            found = prop.breach(trial.of(case))
            # An edit to the rivals moves the thresholds, and the carrier in focus must follow.
            if not found and case.focus and probes and _rivals(case) != _rivals(breach.case):
                probes -= 1
                found = prop.find(trial.of(truthful(case)))
            if found and size(found.case) < size(breach.case):
                return found
        return None

    start = None
    while start is not breach:
        start = breach
        for edit in edits:
            while len(tried) < attempts and len(breach.case.rows) > few_enough:
                if not (found := next(filter(None, map(smaller, edit(breach.case))), None)):
                    break
                breach = found
    return breach


def rename(trial: Trial, prop: Property, breach: Breach) -> Breach:
    """The breach with plain ids, if it stays one."""
    # Ids set the tie priority, so new ids may need a new seed.
    for seed in range(12):
        with suppress(Inexact):
            if found := prop.breach(trial.of(_renamed(breach.case, seed))):
                return found
    return breach


def _free_orders(case: Case) -> set[str]:
    return {order for order, fee in case.fees if not fee}


def _rivals(case: Case) -> tuple[object, ...]:
    return case.fees, [row for row in case.rows if row.carrier not in case.focus]


def _digits(ticks: int) -> int:
    """How hard an amount is to reckon with. 0 to 10 are the easiest."""
    whole, _, decimals = money_text(ticks / TICKS).partition(".")
    magnitude = len(whole) - 1 if ticks > 10 * TICKS else len(decimals)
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
    if len(case.rows) <= LARGE:
        for gone in case.fares:
            yield replace(case, fares=tuple(each for each in case.fares if each != gone))


def _thinned(case: Case) -> Iterator[Case]:
    """The case without the bids on some orders, or without a run of its bids."""
    for parts in (2, 4, 8, 16):
        for part in range(parts):
            gone = {order for order, _ in case.fees[part::parts]}
            rows = [row for row in case.rows if gone.isdisjoint(row.bundle)]
            fees = tuple(each for each in case.fees if each[0] not in gone)
            yield from _with_rows(replace(case, fees=fees), rows)
            rows = [row for at, row in enumerate(case.rows) if at * parts // len(case.rows) != part]
            yield from _with_rows(case, rows)


def _fewer_carriers(case: Case) -> Iterator[Case]:
    rivals = [carrier for carrier in case.carriers if carrier not in case.focus]
    half = len(rivals) // 2
    for gone in (rivals, rivals[:half], rivals[half:], *([each] for each in rivals)):
        yield from _with_rows(case, [row for row in case.rows if row.carrier not in gone])


def _fewer_rows(case: Case) -> Iterator[Case]:
    for gone in case.rows:
        yield from _with_rows(case, [row for row in case.rows if row is not gone])


def _fewer_orders(case: Case) -> Iterator[Case]:
    used = {order for row in case.rows for order in row.bundle}
    yield replace(case, fees=tuple(each for each in case.fees if each[0] in used))
    for gone, fee in case.fees:
        fees = tuple(each for each in case.fees if each[0] != gone)
        split = tuple((_less(bundle, gone), bid) for bundle, bid in case.split)
        for change in (-fee, 0):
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
        split=tuple((bundle, new(bid)) for bundle, bid in case.split),
        fares=tuple((order, new(fare)) for order, fare in case.fares),
    )


def _whole_amounts(case: Case) -> Iterator[Case]:
    yield _mapped(case, lambda amount: round(amount / TICKS) * TICKS)


def _rescaled(case: Case) -> Iterator[Case]:
    def scaled(factor: float, unit: int) -> Case:
        return _mapped(case, lambda amount: round(amount * factor / unit) * unit)

    largest = max(1, *(fee for _, fee in case.fees))
    to_tens = 10.0 ** (len(str(10 * TICKS)) - len(str(largest)))
    for unit in (TICKS, TICKS // 10, 1):
        for factor in (10 * TICKS / largest, to_tens, 10 * to_tens, 1):
            yield scaled(factor, unit)


def _roundings(amount: int) -> list[int]:
    """Easier amounts nearby, the easiest first."""
    units = [10**power for power in range(1, len(str(amount)) + 1)]
    near = {(amount // unit + up) * unit for unit in units for up in (0, 1)}
    easier = [each for each in near if _digits(each) < _digits(amount)]
    return sorted(easier, key=lambda each: (_digits(each), abs(each - amount), each))


def _rounder(case: Case) -> Iterator[Case]:
    def swapped(old: int, new: int) -> Case:
        return _mapped(case, lambda amount: new if amount == old else amount)

    def with_row(at: int, row: Row) -> Case:
        return replace(case, rows=(*case.rows[:at], row, *case.rows[at + 1 :]))

    for order, fee in case.fees:
        for new in dict.fromkeys([10 * TICKS, *_roundings(fee)]):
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
    orders = dict(zip(ids, ids if len(ids) > 26 else ascii_lowercase, strict=False))
    columns, places = case.details

    def bundle(old: Bundle) -> Bundle:
        return tuple(sorted(orders[order] for order in old))

    return Case(
        tuple((orders[order], fee) for order, fee in case.fees),
        tuple(Row(carriers[row.carrier], bundle(row.bundle), *row[2:]) for row in case.rows),
        seed,
        tuple(carriers[name] for name in case.focus),
        tuple((bundle(part), bid) for part, bid in case.split),
        tuple((orders[order], fare) for order, fare in case.fares if order in orders),
        Details(columns, {orders[order]: at for order, at in places.items() if order in orders}),
    )
