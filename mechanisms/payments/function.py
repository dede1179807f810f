"""A mechanism from an allocation and a user's function that pays for it."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from crowdbid.bids import Bids
from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.allocation.function import Choice, FunctionAllocator
from crowdbid.mechanisms.allocation.greedy import Ranking, Weight
from crowdbid.mechanisms.allocation.interface import Allocator
from crowdbid.mechanisms.allocation.optimal import SolverSettings
from crowdbid.mechanisms.payments.pricing import ClaimedClearing, FunctionClearing, Pricing
from crowdbid.mechanisms.payments.rule import Reserve
from crowdbid.mechanisms.protocol import Clearing, WarmMechanism

ALLOCATIONS: dict[str, Any] = {"optimal": SolverSettings, "greedy": Ranking}
"""The `Allocator` class of each name."""

_BEFORE_KWARGS = ("backend", "time_limit")
"""A function with **kwargs takes every parameter but these."""


def payment_rule(
    allocation: str | Choice = "optimal",
    *,
    joint: bool = False,
    capped_by_vcg: bool = False,
    reserve: float | Callable[[dict[str, Any]], float] | None = None,
    exponent: float | None = None,
    weight: Weight | None = None,
) -> Callable[[Callable[..., Any]], PaymentRule]:
    """Make a mechanism of `function(auction, winner)`, which returns the winner's payment.

    Further arguments of the function are the rule's parameters.

    Args:
        allocation: "optimal", "greedy", or a function of the bids that returns the winning offers.
        joint: The function takes `(auction)` alone, and returns a mapping of carrier to payment.
        capped_by_vcg: The claim that each winner is paid from its bid up to its VCG payment, and
            each loser 0. It makes regret exact, and is checked on every outcome and replay.
        reserve: The rule sees each fee times this share, or times this function of the order.
        exponent: Greedy ranks bids by their saving over the number of orders to this power.
        weight: Or over this function of the list of a bundle's orders.

    Examples:
        >>> from crowdbid import Market
        >>> @payment_rule(allocation="greedy")
        ... def halfway(auction, winner):
        ...     return (winner.bid + winner.fees) / 2
        >>> halfway.clear(Market.of({"a": 10}, {"ann": {"a": 2}}).bids()).payments.tolist()
        [6.0]
    """
    if callable(allocation):
        if not _accepts(allocation, 1):
            raise InputError(
                'Write @payment_rule(allocation="optimal"), with the brackets. '
                "An allocation of your own is a function of (bids) alone."
            )
    elif not isinstance(allocation, str) or allocation not in ALLOCATIONS:
        hint = suggest(str(allocation), ALLOCATIONS)
        raise InputError(f"There is no allocation {allocation!r}. {hint}")
    given = {"reserve": reserve, "exponent": exponent, "weight": weight}
    blocks = {key: value for key, value in given.items() if value is not None}
    design = Design(allocation, joint, capped_by_vcg, blocks)
    if stray := [key for key in blocks if key not in design.keys]:
        raise InputError(f"This allocation has no parameter {stray[0]!r}. Greedy has.")
    if not design.build({})[0].maximises_saving and capped_by_vcg:
        raise InputError('capped_by_vcg needs allocation="optimal": VCG pays for no other.')
    return lambda function: PaymentRule(function, design, {})


@dataclass(frozen=True)
class Design:
    """The arguments of `payment_rule`. `blocks` holds those of the allocation and the reserve."""

    allocation: str | Choice
    joint: bool
    capped_by_vcg: bool
    blocks: Mapping[str, Any]

    @property
    def keys(self) -> list[str]:
        """The parameters that the allocation and the reserve take."""
        own = () if callable(self.allocation) else fields(ALLOCATIONS[self.allocation])
        return [*(each.name for each in own), "reserve"]

    def build(self, changes: Mapping[str, Any]) -> tuple[Allocator, Reserve]:
        """The allocation and the reserve, with some parameters changed."""
        values = {**self.blocks, **changes}
        reserve = Reserve(reserve=values.pop("reserve", 1.0))
        if callable(self.allocation):
            return FunctionAllocator(self.allocation), reserve
        return ALLOCATIONS[self.allocation](**values), reserve


class PaymentRule(WarmMechanism):
    """An allocation rule with a user's payment function. Calling it calls the function."""

    def __init__(
        self, function: Callable[..., Any], design: Design, parameters: Mapping[str, Any]
    ) -> None:
        self.function, self.design, self.parameters = function, design, dict(parameters)
        self.allocation, self.capped_by_vcg = design.allocation, design.capped_by_vcg
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__doc__ = function.__doc__
        signature, arguments = (
            inspect.signature(function),
            ["auction", "winner"][: 2 - design.joint],
        )
        try:
            taken = signature.bind_partial(*arguments).arguments
        except TypeError:
            raise InputError(
                f"The payment rule {self.__name__!r} must take the arguments "
                f"({', '.join(arguments)}). With joint=True it takes (auction) alone."
            ) from None
        rest = [entry for name, entry in signature.parameters.items() if name not in taken]
        named = [each for each in rest if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self._required = [entry.name for entry in named if entry.default is entry.empty]
        own = [entry.name for entry in named]
        takes_any = any(entry.kind == entry.VAR_KEYWORD for entry in rest)
        blocks = [k for k in design.keys if k not in own and (not takes_any or k in _BEFORE_KWARGS)]
        self._keywords = {key: value for key, value in parameters.items() if key not in blocks}
        for key in self._keywords:
            if key not in own and not takes_any:
                hint = suggest(key, own + blocks)
                raise InputError(f"The rule {self.__name__!r} has no parameter {key!r}. {hint}")
        changes = {key: value for key, value in parameters.items() if key in blocks}
        self._allocator, self._reserve = design.build(changes)

    def __repr__(self) -> str:
        name = getattr(self.allocation, "__name__", self.allocation)
        return f"<payment rule {self.__name__} on the {name} allocation>"

    def __call__(self, /, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **(self._keywords | parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle finds a function by its name, which the decorator has given to the rule instead.
        function = self.function
        if inspect.isfunction(function):
            holder = getattr(sys.modules.get(function.__module__), function.__qualname__, None)
            if isinstance(holder, PaymentRule) and holder.function is function:
                function.__qualname__ += ".function"
        return PaymentRule, (function, self.design, self.parameters)

    def configured(self, /, **parameters: Any) -> PaymentRule:
        """A copy with these parameters: the function's own first, then the reserve and the
        allocation's.
        """
        rule = PaymentRule(self.function, self.design, self.parameters | parameters)
        for name in rule._required:
            if name not in rule.parameters:
                raise InputError(f"The rule {self.__name__!r} needs a value for {name!r}.")
        return rule

    def unclaimed(self) -> PaymentRule:
        """A copy that does not claim `capped_by_vcg`."""
        design = replace(self.design, capped_by_vcg=False)
        return PaymentRule(self.function, design, self.parameters)

    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""
        allocation: Any = self._allocator.allocate(self._reserve.reserved(bids))
        pricing = Pricing(self, self.__name__, self.design.joint)
        return (ClaimedClearing if self.capped_by_vcg else FunctionClearing)(allocation, pricing)


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # A compiled function may hide its signature. Calling it will tell.
        pass
    return True
