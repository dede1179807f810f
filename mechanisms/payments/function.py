"""A mechanism from one function that prices a winner."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import InputError, PluginError, suggest
from crowdbid.mechanisms.allocation import greedy
from crowdbid.mechanisms.allocation.optimal import NOBODY, Absent, Optimum, SolverSettings
from crowdbid.mechanisms.allocation.rivals import Rivals, reported
from crowdbid.mechanisms.auction import Allocator, Auction
from crowdbid.mechanisms.protocol import Clearing, Counterfactual, Replays, WarmMechanism
from crowdbid.money import TICKS, snap, to_ticks
from crowdbid.outcome import Outcome

ALLOCATIONS = ("optimal", "greedy")
SOLVER_KEYS = ("backend", "time_limit")


def payment_rule(allocation: str = "optimal") -> Callable[[Callable[..., float]], PaymentRule]:
    """Make a mechanism of `function(auction, winner)`, which returns the winner's payment.

    `allocation` is "optimal" or "greedy". Further arguments of the function are its parameters.
    """
    if callable(allocation):
        raise InputError('Write @payment_rule(allocation="optimal"), with the brackets.')
    if allocation not in ALLOCATIONS:
        hint = suggest(str(allocation), ALLOCATIONS)
        raise InputError(f"There is no allocation {allocation!r}. {hint}")
    return lambda function: PaymentRule(function, allocation, {})


class PaymentRule(WarmMechanism):
    """An allocation rule with a user's payment function. Calling it calls the function."""

    def __init__(
        self, function: Callable[..., float], allocation: str, parameters: Mapping[str, Any]
    ) -> None:
        self.function, self.allocation, self.parameters = function, allocation, dict(parameters)
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__doc__ = function.__doc__
        self._signature = inspect.signature(function)
        try:
            taken = self._signature.bind_partial(None, None).arguments
        except TypeError:
            raise InputError(
                f"The payment rule {self.__name__!r} must take the arguments (auction, winner)."
            ) from None
        rest = [entry for name, entry in self._signature.parameters.items() if name not in taken]
        named = [entry for entry in rest if entry.kind != entry.VAR_POSITIONAL]
        self._required = [
            entry.name
            for entry in named
            if entry.default is entry.empty and entry.kind != entry.VAR_KEYWORD
        ]
        own = [entry.name for entry in named]
        solver = [key for key in SOLVER_KEYS if allocation == "optimal" and key not in own]
        self._keywords = {key: value for key, value in parameters.items() if key not in solver}
        self.settings = SolverSettings(**{k: v for k, v in parameters.items() if k in solver})
        if not any(entry.kind == entry.VAR_KEYWORD for entry in named):
            for key in self._keywords:
                if key not in own:
                    hint = suggest(key, own + solver)
                    raise InputError(f"The rule {self.__name__!r} has no parameter {key!r}. {hint}")

    def __repr__(self) -> str:
        return f"<payment rule {self.__name__} on the {self.allocation} allocation>"

    def __call__(self, auction: Auction, winner: Offer, **parameters: Any) -> float:
        return self.function(auction, winner, **(self._keywords | parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle finds a function by its name, which the decorator has given to the rule instead.
        function = self.function
        if inspect.isfunction(function):
            holder = getattr(sys.modules.get(function.__module__), function.__qualname__, None)
            if isinstance(holder, PaymentRule) and holder.function is function:
                function.__qualname__ += ".function"
        return PaymentRule, (function, self.allocation, self.parameters)

    def configured(self, /, **parameters: Any) -> PaymentRule:
        """A copy with these parameters: the function's own, or the optimal allocation's
        `backend` and `time_limit`.
        """
        rule = PaymentRule(self.function, self.allocation, self.parameters | parameters)
        for name in rule._required:
            if name not in rule.parameters:
                raise InputError(f"The rule {self.__name__!r} needs a value for {name!r}.")
        return rule

    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""
        return _Clearing(self, bids)

    def allocator(self, bids: Bids) -> Allocator:
        """This rule's allocation on some bids."""
        return Optimum(bids, self.settings) if self.allocation == "optimal" else _Greedy(bids)

    def payment(self, auction: Auction, winner: Offer) -> float:
        """The function's result, which must be a number but need not be a sensible one."""
        amount: object = self(auction, winner)
        if isinstance(amount, np.ndarray) and not amount.ndim:
            amount = amount.item()
        if isinstance(amount, bool) or not isinstance(amount, Real | Decimal):
            raise PluginError(
                f"The rule {self.__name__!r} returned {amount!r} for carrier {winner.carrier!r}. "
                "It must return the payment as a number."
            )
        return float(amount)


class _Greedy:
    """The greedy allocation as an `Allocator`."""

    exact, gap = True, 0

    def __init__(self, bids: Bids) -> None:
        self.bids = bids
        self._winners: dict[Absent, Ints] = {}

    def saving(self, absent: Absent) -> int:
        return int(self.bids.saving_ticks[self.winning_rows(absent)].sum())

    def winning_rows(self, absent: Absent) -> Ints:
        if absent not in self._winners:
            bids = self.bids
            left = bids.without(*(bids.carriers[i] for i in absent)) if absent else bids
            rows = np.sort(greedy.winning_rows(left))
            owners = left.starts.searchsorted(rows, side="right") - 1
            self._winners[absent] = rows + (bids.starts - left.starts)[owners]
        return self._winners[absent]


class _Replayed:
    """The auction after one carrier's report, built only if the original cannot answer."""

    def __init__(
        self,
        original: Allocator,
        carrier: int,
        surplus: int | None,
        build: Callable[[], Allocator],
    ) -> None:
        self._original, self._carrier, self._surplus = original, carrier, surplus
        self._build = build

    @cached_property
    def _changed(self) -> Allocator:
        return self._build()

    @property
    def bids(self) -> Bids:
        return self._changed.bids

    @property
    def exact(self) -> bool:
        return "_changed" not in vars(self) or self._changed.exact

    @property
    def gap(self) -> int:
        return self._changed.gap if "_changed" in vars(self) else 0

    def saving(self, absent: Absent) -> int:
        if self._carrier in absent:
            return self._original.saving(absent)
        if not absent and self._surplus is not None:
            return self._original.saving(frozenset([self._carrier])) + self._surplus
        return self._changed.saving(absent)

    def winning_rows(self, absent: Absent) -> Ints:
        return self._changed.winning_rows(absent)


class _Clearing(Clearing):
    def __init__(self, rule: PaymentRule, bids: Bids) -> None:
        self.bids = bids
        self._rule = rule
        self._allocator = rule.allocator(bids)

    @cached_property
    def outcome(self) -> Outcome:
        bids, allocator = self.bids, self._allocator
        auction, rows = Auction(allocator, bids.index), allocator.winning_rows(NOBODY)
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        won[bids.owners[rows]] = rows
        payments[won >= 0] = [self._rule.payment(auction, winner) for winner in auction.winners]
        return Outcome(won, payments, allocator.exact, allocator.gap / TICKS)

    @cached_property
    def _greedy(self) -> Clearing:
        return greedy.GreedyPayAsBid().open(self.bids)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        bids, original = self.bids, self._allocator
        fees = bundles.sums(to_ticks(bids.fees))
        judge = (
            Rivals(original, carrier, bundles)
            if isinstance(original, Optimum)
            else self._greedy.counterfactual(carrier, bundles)
        )

        def changed(report: Floats) -> Allocator:
            return self._rule.allocator(reported(bids, carrier, bundles, report)[0])

        def replay(reports: Floats) -> Replays:
            if isinstance(judge, Rivals):
                won, _, surplus = judge.awards(reports)
            else:
                won, surplus = judge(reports).won, None
            payments, exact = np.zeros(len(reports)), True
            for k in np.flatnonzero(won >= 0):
                orders = tuple(bids.orders[order] for order in bundles[won[k]].tolist())
                price, outsourced = float(reports[k, won[k]]), int(fees[won[k]]) / TICKS
                winner = Offer(bids.carriers[carrier], orders, price, outsourced)
                added = None if surplus is None else int(surplus[k])
                allocator = _Replayed(original, carrier, added, partial(changed, reports[k]))
                payments[k] = self._rule.payment(Auction(allocator, bids.index), winner)
                exact &= allocator.exact
            return Replays(won, snap(payments), exact and original.exact)

        return replay
