"""Running a mechanism on changed bids, which is what a rule that wraps another needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from crowdbid.bids import Bids, Offer
from crowdbid.errors import InputError
from crowdbid.market import checked_money
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.money import MAX_TOTAL
from crowdbid.outcome import Outcome, check_outcome


def clear_as_if(
    mechanism: Mechanism,
    bids: Bids,
    *,
    fees: ArrayLike | None = None,
    prices: ArrayLike | None = None,
    keep: Callable[[Offer], bool] | ArrayLike | None = None,
) -> Outcome:
    """What a mechanism decides on changed bids, as an outcome of the real ones.

    Args:
        mechanism: The mechanism to run, such as `get_mechanism("vcg")`.
        bids: The real bids.
        fees: Other fees, one for each of `bids.orders`.
        prices: Other prices, one for each offer. Infinity drops one.
        keep: Which offers take part: a function of an offer, or a truth value for each.

    Returns:
        The winners, with the payments that the mechanism sets for the changed bids.
    """
    if not isinstance(mechanism, Mechanism):
        raise InputError(f"{mechanism!r} is not a mechanism. Pass get_mechanism(name).")
    changed = bids if fees is None else with_fees(bids, fees)
    kept = np.ones(len(bids), dtype=np.bool_)
    if keep is not None:
        kept = _shaped("keep", list(map(keep, bids)) if callable(keep) else keep, len(bids)) != 0
    if prices is not None:

        def name(row: int) -> str:
            return f"carrier {bids.offer(row).carrier!r} for {'+'.join(bids.bundle(row))!r}"

        asks = checked_money(_shaped("prices", prices, len(bids)), "bid", name, MAX_TOTAL, True)
        changed, kept = replace(changed, prices=asks), kept & np.isfinite(asks)
    changed = changed.select(kept)
    outcome = mechanism.clear(changed)
    check_outcome(outcome, changed)
    return replace(outcome, won=np.append(np.flatnonzero(kept), -1)[outcome.won.astype(np.int64)])


def with_fees(bids: Bids, fees: ArrayLike) -> Bids:
    """The bids with other fees, checked and on the money grid."""
    given = _shaped("fees", fees, len(bids.orders))
    amounts = checked_money(given, "fee", lambda at: f"order {bids.orders[at]!r}", MAX_TOTAL)
    if amounts.sum() > MAX_TOTAL:
        raise InputError(f"The changed fees add up to more than {MAX_TOTAL:g}. Use a larger unit.")
    return replace(bids, fees=amounts)


def _shaped(name: str, values: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (count,):
        each = "order" if name == "fees" else "offer"
        raise InputError(f"{name} needs {count} values, one for each {each}, not {array.shape}.")
    return array
