"""What a mechanism decides."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Floats, Frozen, Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.money import MAX_TOTAL, snap


@dataclass(frozen=True, eq=False)
class Outcome(Frozen):
    """What a mechanism decides.

    Args:
        won: For each carrier, the row of the bids that it wins, or -1.
        payments: For each carrier, what it is paid.
        exact: False if a solver limit cut in.
        gap: The most saving, in money, that any one of the solves may then have missed.
    """

    won: Ints
    payments: Floats
    exact: bool = True
    gap: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "won", np.array(self.won))
        object.__setattr__(self, "payments", snap(self.payments))
        super().__post_init__()

    @classmethod
    def of(cls, bids: Bids, awards: Iterable[tuple[Offer, float]]) -> Outcome:
        """An outcome from offers and their payments.

        Args:
            bids: The auction's bids.
            awards: Each winning offer, with what its carrier is paid.
        """
        won = np.full(len(bids.carriers), -1, dtype=np.int64)
        payments = np.zeros(len(bids.carriers))
        for offer, payment in awards:
            carrier = bids.index(offer.carrier)
            if won[carrier] >= 0:
                raise PluginError(f"Carrier {offer.carrier!r} wins two bundles.")
            own = range(bids.starts[carrier], bids.starts[carrier + 1])
            wanted = sorted(offer.bundle)
            won[carrier] = next((row for row in own if sorted(bids.bundle(row)) == wanted), -1)
            if won[carrier] < 0:
                bundle = "+".join(offer.bundle)
                raise PluginError(
                    f"Carrier {offer.carrier!r} wins {bundle!r}, a bundle that it did not bid on."
                )
            payments[carrier] = payment
        return cls(won, payments)


def check_outcome(outcome: object, bids: Bids) -> None:
    """Raise `PluginError` if the outcome is impossible. An unwise payment is possible."""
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
