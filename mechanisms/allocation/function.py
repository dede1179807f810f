"""An allocation from a user's function that picks the winning offers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from crowdbid.arrays import Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.outcome import Outcome, check_outcome

Choice = Callable[[Bids], Iterable[Offer]]


class FunctionAllocator:
    """`choose(bids)` gives the offers that win."""

    maximises_saving: ClassVar[bool] = False

    def __init__(self, choose: Choice) -> None:
        self._choose = choose

    def allocate(self, bids: Bids) -> Allocation:
        return _Chosen(bids, self._choose)


class _Chosen(Allocation):
    def __init__(self, bids: Bids, choose: Choice) -> None:
        super().__init__(bids)
        self._choose = choose

    def again(self, bids: Bids) -> Allocation:
        return _Chosen(bids, self._choose)

    def choose(self) -> Ints:
        chosen: object = self._choose(self.bids)
        offers: list[Any] = list(chosen) if isinstance(chosen, Iterable) else [chosen]
        if stray := [each for each in offers if not isinstance(each, Offer)]:
            raise PluginError(
                f"An allocation must return the winning offers, from its bids, not {stray[0]!r}."
            )
        outcome = Outcome.of(self.bids, ((offer, 0.0) for offer in offers))
        check_outcome(outcome, self.bids)
        return outcome.won[outcome.won >= 0]
