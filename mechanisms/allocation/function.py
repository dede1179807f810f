"""An allocation from a user's function that picks the winning offers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from crowdbid.arrays import Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.outcome import Outcome, check_outcome

Choice = Callable[[Bids], Iterable[Offer]]


class FunctionAllocation(Allocation):
    """Its one setting is the user's function, which returns the offers that win."""

    settings: Choice

    def choose(self) -> Ints:
        chosen: object = self.settings(self.bids)
        offers: list[Any] = list(chosen) if isinstance(chosen, Iterable) else [chosen]
        if stray := [each for each in offers if not isinstance(each, Offer)]:
            raise PluginError(
                f"An allocation must return the winning offers, from its bids, not {stray[0]!r}."
            )
        # An outcome that pays nothing finds each offer's row, and is checked like any other.
        outcome = Outcome.of(self.bids, ((offer, 0.0) for offer in offers))
        check_outcome(outcome, self.bids)
        return outcome.won[outcome.won >= 0]
