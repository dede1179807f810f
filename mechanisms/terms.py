"""The terms that fixed rivals set for one carrier: what each bundle needs to win, and its pay."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from crowdbid.arrays import Floats, Ints, read_only

RUNNER_UP, CRITICAL, AS_BID, BY_FUNCTION = range(4)
"""How a winner is paid: its bundle's ceiling less the saving of the next lower step, as under
greedy; less its threshold, as under VCG; less its own saving, which leaves its bid; or as a user's
function says."""

NO_STEPS: Floats = read_only(np.zeros(0))

Pay = Callable[[Ints, Ints], Floats | None]
"""From some rows and their prices in ticks to the money that each is paid if it wins. The answer
is None if the payment turns out to depend on more than that."""


class Payer(Protocol):
    """A user's payment function, against one draw of rivals."""

    def stacked(self, payers: Sequence[Payer]) -> Pay:
        """The function against many draws at once. Row `d * bundles + b` is bundle b in draw d."""


class Terms(NamedTuple):
    """All that decides a carrier's fate, under a rule that pays a winner by its winning bid alone.

    Arrays have an entry for each bundle, and money is in ticks. A bid's saving is its bundle's
    ceiling less its price, and the bid is open if that is above the threshold. The carrier wins
    the open bid with the best score: its saving over its weight or, if `by_margin`, its saving
    less its threshold. Terms do not say who wins a tie.

    Attributes:
        ceilings: The price from which a bid cannot win, whatever the rivals bid.
        thresholds: The saving that a bid must exceed.
        weights: Above 0, and all 1 if `by_margin`.
        by_margin: Which of the two scores ranks the carrier's own bids.
        pays: One of the constants above.
        steps: The falling scores of the rivals' winning bids, which RUNNER_UP needs.
        payer: The function, which BY_FUNCTION needs.
        exact: False if a solver limit cut into the thresholds.
    """

    ceilings: Ints
    thresholds: Ints
    weights: Floats
    by_margin: bool
    pays: int
    steps: Floats = NO_STEPS
    payer: Payer | None = None
    exact: bool = True
