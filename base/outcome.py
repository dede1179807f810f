"""What a mechanism decides."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Floats, Frozen, Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.money import snap


@dataclass(frozen=True, eq=False)
class Outcome(Frozen):
    """For each carrier, the row of the bids that it wins (-1 for none) and its payment.

    `exact` is false if a solver limit cut in. `gap` is then the most saving, in money, that any
    one of the solves may have missed.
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
        """The outcome in which each of these offers wins, for the payment beside it."""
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
