"""A mechanism from an allocation and a user's function that pays for it."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

from crowdbid.bids import Bids
from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.function import Choice, FunctionAllocation
from crowdbid.mechanisms.allocation.greedy import GreedyRun, Weight
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.allocation.optimal import Optimum, SolverSettings
from crowdbid.mechanisms.payments.cases import Cases
from crowdbid.mechanisms.payments.priced import ClaimedClearing, FunctionClearing
from crowdbid.mechanisms.payments.pricing import Pricing
from crowdbid.mechanisms.payments.reasons import Reason, critical_price_sentence, wins
from crowdbid.mechanisms.payments.rule import Reserve
from crowdbid.mechanisms.payments.vectorized import NotElementwise
from crowdbid.mechanisms.protocol import Clearing, WarmMechanism
from crowdbid.outcome import Outcome

ALLOCATIONS: dict[str, type[Allocation]] = {"optimal": Optimum, "greedy": GreedyRun}
"""The allocations that `payment_rule` knows by name."""

_BEFORE_KWARGS = ("backend", "time_limit")
"""A function with **kwargs takes every parameter but these."""


def payment_rule(
    allocation: str | Choice = "optimal",
    *,
    joint: bool = False,
    vectorized: bool = False,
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
        vectorized: The function is called with many replays at once, and returns an array.
            `winner.bid`, `winner.fees`, `winner.saving`, `auction.saving`,
            `auction.without(winner.carrier).saving` and `auction.critical_price(winner)` are then
            arrays, and it can read nothing else.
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
    design = (VectorizedDesign if vectorized else Design)(allocation, joint, capped_by_vcg, blocks)
    if joint and vectorized:
        raise InputError("A joint rule cannot be vectorized: its winners cannot be an array.")
    if stray := [key for key in blocks if key not in design.keys]:
        raise InputError(f"This allocation has no parameter {stray[0]!r}. Greedy has.")
    design.build({})  # A bad value is refused here, not at the first auction.
    if capped_by_vcg and not design.kind.maximises_saving:
        raise InputError('capped_by_vcg needs allocation="optimal": VCG pays for no other.')
    return lambda function: PaymentRule(function, design, {})


@dataclass(frozen=True)
class Design:
    """The arguments of `payment_rule`. `blocks` holds those of the allocation and the reserve."""

    allocation: str | Choice
    joint: bool
    capped_by_vcg: bool
    blocks: Mapping[str, Any]
    vectorized: ClassVar[bool] = False

    @property
    def kind(self) -> type[Allocation]:
        """The allocation's class."""
        return FunctionAllocation if callable(self.allocation) else ALLOCATIONS[self.allocation]

    @property
    def keys(self) -> list[str]:
        """The parameters that the allocation and the reserve take."""
        return [*(each.name for each in fields(self.kind.settings_class)), "reserve"]

    def build(self, changes: Mapping[str, Any]) -> tuple[Any, Reserve]:
        """The allocation's settings and the reserve, with some parameters changed."""
        values = {**self.blocks, **changes}
        reserve = Reserve(reserve=values.pop("reserve", 1.0))
        if callable(self.allocation):
            return self.allocation, reserve
        return self.kind.settings_class(**values), reserve


class VectorizedDesign(Design):
    """The flag is no field: stored jobs are named by a hash of a rule's fields."""

    vectorized = True


class _OwnParameters(NamedTuple):
    """What a payment function takes after the auction and the winner."""

    names: list[str]
    required: list[str]
    takes_any: bool


def _own_parameters(function: Callable[..., Any], name: str, joint: bool) -> _OwnParameters:
    signature = inspect.signature(function)
    arguments = ["auction"] if joint else ["auction", "winner"]
    try:
        taken = signature.bind_partial(*arguments).arguments
    except TypeError:
        raise InputError(
            f"The payment rule {name!r} must take the arguments "
            f"({', '.join(arguments)}). With joint=True it takes (auction) alone."
        ) from None
    rest = [each for each in signature.parameters.values() if each.name not in taken]
    named = [each for each in rest if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return _OwnParameters(
        names=[each.name for each in named],
        required=[each.name for each in named if each.default is each.empty],
        takes_any=any(each.kind == each.VAR_KEYWORD for each in rest),
    )


class PaymentRule(WarmMechanism):
    """An allocation rule with a user's payment function. Calling it calls the function."""

    def __init__(
        self, function: Callable[..., Any], design: Design, parameters: Mapping[str, Any]
    ) -> None:
        self.function, self.design, self.parameters = function, design, dict(parameters)
        self.allocation, self.capped_by_vcg = design.allocation, design.capped_by_vcg
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.__doc__ = function.__doc__
        own = _own_parameters(function, self.__name__, design.joint)
        self._required = own.required
        # A parameter goes to the function if that takes it, and else to the allocation or reserve.
        blocks = [key for key in design.keys if key not in own.names]
        if own.takes_any:
            blocks = [key for key in blocks if key in _BEFORE_KWARGS]
        self._keywords = {key: value for key, value in parameters.items() if key not in blocks}
        for key in self._keywords:
            if key not in own.names and not own.takes_any:
                hint = suggest(key, own.names + blocks)
                raise InputError(f"The rule {self.__name__!r} has no parameter {key!r}. {hint}")
        changes = {key: value for key, value in parameters.items() if key in blocks}
        self._settings, self._reserve = design.build(changes)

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
        clearing = ClaimedClearing if self.capped_by_vcg else FunctionClearing
        return clearing(self._allocate(bids), self._pricing())

    def _pricing(self) -> Pricing:
        function, design = partial(self.function, **self._keywords), self.design
        return Pricing(function, self.__name__, design.joint, design.vectorized, self.capped_by_vcg)

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        """What can be said of each winner's payment without reading the function."""
        allocation, reasons = self._allocate(bids), []
        for win in wins(allocation, bids, outcome):
            full = f"The function {self.__name__} set this payment."
            if allocation.has_critical_prices:
                full += f" {critical_price_sentence(win)}"
            reasons.append(Reason(f"the function {self.__name__}", full))
        return reasons

    def advice(self) -> str | None:
        """How `vectorized=True` would speed this rule up, as far as a trial on a few bids tells."""
        if self.design.vectorized or self.design.joint or not self.design.kind.has_prospects:
            return None
        bids = Market.of(dict.fromkeys("ab", 10), {"x": {"a": 3}, "y": {"a": 5, "b": 4}}).bids()
        allocation = Optimum(bids, SolverSettings())
        cases, pricing = Cases.of_winners(allocation), self._pricing()._replace(claimed=False)
        # Nothing depends on this trial, and the function need not cope with its orders.
        with suppress(Exception):
            if pricing.of_cases(cases) is None:
                return None
            try:
                pricing._replace(vectorized=True).of_cases(cases)
            except NotElementwise:
                return (
                    "may run several times faster with vectorized=True, if np.minimum, np.maximum "
                    "and np.where take the place of min, max and if, and it needs no winner.bundle"
                )
            return "should run faster with @payment_rule(..., vectorized=True), and no other change"
        return None

    def _allocate(self, bids: Bids) -> Allocation:
        return self.design.kind(self._reserve.reserved(bids), self._settings)


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # A compiled function may hide its signature. Calling it will tell.
        pass
    return True
