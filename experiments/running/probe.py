"""A sample of what a mechanism does, for a job whose own work cannot be replayed in part.

A job stores these rows, and a later run compares them with new ones. So the auctions that are
drawn here must stay the same from one release to the next.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from crowdbid.bids import Bids
from crowdbid.errors import CrowdbidError
from crowdbid.experiments.simulation.setup import Setup
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.money import TICKS
from crowdbid.seeds import stream

PROBE = "probe"
"""The name of the stored table."""

_AUCTIONS = 200
"""Enough to meet, nearly always, a change that shows in one auction out of fifty."""

_SHARES = -0.25, 1.25
"""The share of its saving that a carrier adds to its cost: from below cost to above the fees."""


def probe(setup: Setup, replication: int, go_on: Callable[[], bool]) -> pd.DataFrame:
    """Clear markets of the scenario at random bids, one to a `round`, while `go_on` says so.

    A row has an auction's winning rows and payments, or says that the mechanism `failed`. That
    fails no job, whose own work may never make such bids.
    """
    choice = setup.experiment.mechanisms[0]
    mechanism = build_mechanism(setup.mechanisms[0], choice.parameters)
    rows = []
    for number in range(_AUCTIONS):
        try:
            outcome = Checked(mechanism, _bids(setup, replication + number), choice.title).outcome
        except CrowdbidError:
            rows.append((number, -1, np.nan, True, True))
        else:
            for won, payment in zip(outcome.won, outcome.payments, strict=True):
                rows.append((number, won, payment, outcome.exact, False))
        if not go_on():
            break
    types = {"round": int, "won": int, "payment": float, "exact": bool, "failed": bool}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _bids(setup: Setup, number: int) -> Bids:
    seed, caps = setup.experiment.seed, setup.experiment.bidding
    # The first rounds of many replications differ even in a scenario that is never redrawn.
    market = setup.scenario.draws(seed, number, caps.max_bundle)(0).market.capped(caps.max_bids)
    shares = stream(seed, number, PROBE).uniform(*_SHARES, len(market.carriers))
    savings = market.fee_ticks / TICKS - market.costs
    asks = np.maximum(market.costs + shares[market.owners] * savings, 0)
    return market.bids(asks, seed=number)
