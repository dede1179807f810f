"""The terms that fixed rivals set for one carrier: what each bundle needs to win, and its pay."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, read_only

RUNNER_UP, CRITICAL, AS_BID = range(3)
"""How a winner is paid: its bundle's ceiling less the saving of the next lower step, as under
greedy; less its threshold, as under VCG; or less its own saving, which leaves its bid."""

NO_STEPS: Floats = read_only(np.zeros(0))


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
        exact: False if a solver limit cut into the thresholds.
    """

    ceilings: Ints
    thresholds: Ints
    weights: Floats
    by_margin: bool
    pays: int
    steps: Floats = NO_STEPS
    exact: bool = True
