"""Clearing under any mechanism, with every outcome checked and every failure attributed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from crowdbid.arrays import Bundles, Floats
from crowdbid.bids import Bids
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.greedy import GreedyClearing
from crowdbid.mechanisms.protocol import Clearing, Counterfactual, Mechanism, Replays, WarmMechanism
from crowdbid.money import MAX_TOTAL, snap
from crowdbid.outcome import Outcome
from crowdbid.plugins import blame

T = TypeVar("T")


class Checked(Clearing):
    """An auction that raises `PluginError`, with the bids attached, on an impossible outcome.

    An unwise payment, such as a negative one, is possible, and is passed on as it is.
    """

    def __init__(self, mechanism: Mechanism, bids: Bids, name: str) -> None:
        self.bids = bids
        self._mechanism = mechanism
        self._name = name
        self._warm: Clearing | None = None
        # A subclass that overrides `clear` is no longer described by its parent's warm state.
        if isinstance(mechanism, WarmMechanism) and type(mechanism).clear is WarmMechanism.clear:
            self._warm = self._guard(lambda: mechanism.open(bids))

    @property
    def greedy(self) -> GreedyClearing | None:
        """The built-in greedy state, if that is what clears: it knows exact best responses."""
        return self._warm if isinstance(self._warm, GreedyClearing) else None

    @cached_property
    def outcome(self) -> Outcome:
        def clear() -> Outcome:
            outcome = self._warm.outcome if self._warm else self._mechanism.clear(self.bids)
            _check(outcome, self.bids)
            return outcome

        return self._guard(clear)

    def again(self, bids: Bids) -> Checked:
        """Another auction under the same mechanism."""
        return Checked(self._mechanism, bids, self._name)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        if self.greedy:
            return self.greedy.counterfactual(carrier, bundles)

        def from_scratch(reports: Floats) -> Replays:
            won, payments, exact = np.full(len(reports), -1), np.zeros(len(reports)), True
            for index, prices in enumerate(reports):
                sent = np.flatnonzero(np.isfinite(prices))
                bids = self.bids.with_report(carrier, bundles.take(sent), prices[sent])
                outcome = self.again(bids).outcome
                if outcome.won[carrier] >= 0:
                    won[index] = sent[outcome.won[carrier] - bids.starts[carrier]]
                payments[index] = outcome.payments[carrier]
                exact &= outcome.exact
            return Replays(won, payments, exact)

        if (warm := self._warm) is None:
            return from_scratch
        fast = self._guard(lambda: warm.counterfactual(carrier, bundles))

        def replay(reports: Floats) -> Replays:
            try:
                won, payments, exact = self._guard(lambda: fast(reports))
            except PluginError:
                from_scratch(reports)  # Fails again, with the very bids that a user can replay.
                raise
            if not (np.abs(payments) <= MAX_TOTAL).all():
                return from_scratch(reports)
            return Replays(won, snap(payments), exact)

        return replay

    def _guard(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            failure = blame(f"The mechanism {self._name!r}", error)
            failure.bids = self.bids
            raise failure from None


def _check(outcome: object, bids: Bids) -> None:
    if not isinstance(outcome, Outcome):
        raise PluginError(f"`clear` must return an Outcome, not {type(outcome).__name__}.")
    won, payments, shape = outcome.won, outcome.payments, (len(bids.carriers),)
    if won.shape != shape or payments.shape != shape or (won.size and won.dtype.kind != "i"):
        raise PluginError(
            f"An outcome needs a whole-number row and a payment for each of {shape[0]} carriers. "
            f"It has rows {won.dtype}{won.shape} and payments {payments.shape}."
        )
    stray = (won != -1) & ((won < bids.starts[:-1]) | (won >= bids.starts[1:]))
    if stray.any():
        at = int(stray.argmax())
        raise PluginError(
            f"Carrier {bids.carriers[at]!r} wins row {won[at]}, a bundle that it did not bid on."
        )
    if not (finite := np.abs(payments) <= MAX_TOTAL).all():
        at = int(finite.argmin())
        raise PluginError(
            f"Carrier {bids.carriers[at]!r} is paid {payments[at]}. "
            f"A payment must be a number no larger in size than {MAX_TOTAL:g}."
        )
    uses = np.bincount(bids.bundles.take(won[won >= 0].astype(np.int64)).items, minlength=1)
    if uses.max() > 1:
        raise PluginError(
            f"Order {bids.orders[uses.argmax()]!r} is given to {uses.max()} carriers."
        )
