"""Calling a vectorized payment function: its arguments, and the check on its answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.errors import PluginError
from crowdbid.mechanisms.payments.cases import Cases
from crowdbid.mechanisms.protocol import FLOAT_NOISE_BITS
from crowdbid.money import TICKS, money_text

ARRAYS = (
    "winner.bid, winner.fees, winner.saving, auction.saving, "
    "auction.without(winner.carrier).saving and auction.critical_price(winner)"
)
_AS_ONE_NUMBER = ("truth value of an array", "converted to Python scalars", "__round__")
"""What NumPy's errors say when an array is used as one number."""


class NotAnArray(PluginError):
    """A vectorized function has asked for something that differs in kind from case to case."""


class NotElementwise(PluginError):
    """A vectorized function does not treat each entry of its arrays as a case of its own."""


def _refuse(what: str) -> NoReturn:
    raise NotAnArray(
        f"{what} cannot be an array. With vectorized=True a rule can read only {ARRAYS}. "
        "Drop the flag to read more."
    )


class _Carriers:
    """Stands for each case's winner in `auction.without`, and is of no other use."""

    def _as_id(self, *_: object) -> NoReturn:
        _refuse("The id winner.carrier")

    __eq__ = __ne__ = __lt__ = __gt__ = __getitem__ = __contains__ = __iter__ = _as_id
    __hash__ = __str__ = __len__ = __add__ = __radd__ = _as_id

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(str, name):
            self._as_id()
        raise AttributeError(name)


class _Winners:
    """`Offer`, for some of the cases. Each reading is a new array, which may be written to."""

    carrier = _Carriers()

    def __init__(self, cases: Cases, part: slice) -> None:
        self._cases, self._part = cases, part

    @property
    def bid(self) -> Floats:
        return self._cases.prices[self._part] / TICKS

    @property
    def fees(self) -> Floats:
        return self._cases.fees[self._part] / TICKS

    @property
    def saving(self) -> Floats:
        return (self._cases.fees[self._part] - self._cases.prices[self._part]) / TICKS

    @property
    def bundle(self) -> NoReturn:
        _refuse("winner.bundle")


class _Auctions:
    """`Auction`, for some of the cases, with or without their winners."""

    def __init__(self, cases: Cases, part: slice, absent: bool = False) -> None:
        self._cases, self._part, self._absent = cases, part, absent

    @property
    def saving(self) -> Floats:
        totals = self._cases.totals_without if self._absent else self._cases.totals
        return totals[self._part] / TICKS

    def without(self, *carriers: object) -> _Auctions:
        if any(each is not _Winners.carrier for each in carriers):
            _refuse("The auction without a carrier other than winner.carrier")
        return _Auctions(self._cases, self._part, self._absent or bool(carriers))

    def critical_price(self, winner: object) -> Floats:
        if not isinstance(winner, _Winners):
            _refuse("The critical price of another offer than the winner's")
        return self._cases.critical_prices[self._part] / TICKS

    def order(self, order: str) -> dict[str, Any]:
        return self._cases.prospects.bids.order(order)

    @property
    def bids(self) -> NoReturn:
        _refuse("auction.bids")

    @property
    def winners(self) -> NoReturn:
        _refuse("auction.winners")


def pay_all(function: Callable[..., Any], name: str, cases: Cases) -> Floats:
    """Each case's payment in money, from one call. A few are checked against calls of their own."""
    payments = _call(function, name, cases, slice(None))
    if len(cases) == 1:
        return payments
    # A sum, a mean or an extreme over all cases shows most at the two ends of the savings.
    savings = cases.fees - cases.prices
    for case in {int(savings.argmin()), int(savings.argmax()), len(cases) // 2}:
        alone = _call(function, name, cases, slice(case, case + 1)).item()
        together = payments.item(case)
        # NumPy may round a long array otherwise than a short one.
        if abs(alone - together) > 1 / TICKS + abs(alone) / 2**FLOAT_NOISE_BITS:
            carrier, bundle = cases.label(case)
            raise NotElementwise(
                f"The vectorized rule {name!r} pays carrier {carrier!r} {money_text(alone)} for a "
                f"bid of {money_text(cases.prices.item(case) / TICKS)} on {'+'.join(bundle)!r} in "
                f"a call of its own, but {money_text(together)} in a call with others. Each entry "
                "of the arrays is an auction of its own, so none may depend on another: write "
                "np.minimum(a, b), not np.min, and take no sum or mean."
            )
    return payments


def _call(function: Callable[..., Any], name: str, cases: Cases, part: slice) -> Floats:
    try:
        answer = function(_Auctions(cases, part), _Winners(cases, part))
    except (TypeError, ValueError) as error:
        if not any(words in str(error) for words in _AS_ONE_NUMBER):
            raise
        raise NotElementwise(
            f"The vectorized rule {name!r} uses an array as one number. Write np.minimum, "
            "np.maximum, np.where and np.round for min, max, if and round, and NumPy's functions "
            "for those of math. Or drop vectorized=True."
        ) from None
    payments, shape = np.asarray(answer), cases.rows[part].shape
    if payments.dtype.kind not in "iuf" or payments.shape not in (shape, ()):
        found = f"an array of {payments.dtype} of shape {payments.shape}"
        raise NotElementwise(
            f"The vectorized rule {name!r} returned {found if payments.ndim else repr(answer)}. "
            f"It must return an array of payments with the shape of winner.bid, {shape}."
        )
    return payments.astype(np.float64) if payments.ndim else np.full(shape, float(payments))
