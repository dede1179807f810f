"""The replays that probe one carrier: its bundles at the prices where a flaw is likeliest.

Amounts are ticks, held as floats so that infinity can withhold a bundle.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.mechanisms.protocol import Replays
from crowdbid.money import TICKS
from crowdbid.regret.auditing.tuning import TUNING
from crowdbid.regret.play import Menu
from crowdbid.regret.search import search
from crowdbid.regret.search.log import report_of

SLACK = 1
"""The ticks by which rounding to the grid can move one payment. So much is never a violation."""

_STEP = SLACK + 1
"""The smallest change of a price that rounding cannot hide."""

_MOST_FEES = 2
"""A payment is probed as a price only up to this multiple of the fees, since it may be wild."""


class Inexact(Exception):
    """A solver limit cut in, so the market shows nothing either way."""


class Probes(NamedTuple):
    """K reports of one carrier on its n bundles, the truthful first, and what each brought it."""

    carrier: int
    fees: Floats  # (n,)
    reports: Floats  # (K, n)
    won: Ints  # (K,): a bundle, or -1
    payments: Floats  # (K,)

    def at_won(self, amounts: Floats) -> Floats:
        """Of (..., n) amounts, the (..., K) for the bundle that each report won, or 0."""
        return np.where(self.won >= 0, amounts[..., self.won], 0.0)


class _Replayed(NamedTuple):
    """A report and its payment in money, and the bundle that it won."""

    report: Floats
    won: int
    payment: float


class Prober:
    """Replays one carrier's reports, each once, and keeps them all."""

    def __init__(self, menu: Menu, carrier: int) -> None:
        self._menu, self._carrier = menu, carrier
        self._fees, self._costs = np.rint(menu.fees * TICKS), np.rint(menu.costs * TICKS)
        self._seen: dict[bytes, _Replayed] = {}

    def near_thresholds(self, other: int, rng: np.random.Generator) -> None:
        """Probe the bundle that the truthful report wins, and one `other`."""
        truthful = self._replay(report_of(self._costs[None]))
        held, paid = int(truthful.won[0]), truthful.payments[0] * TICKS
        if held >= 0:
            self._probe_alone(held, rng)
        if other != held:
            self._probe_alone(other, rng)
        if held >= 0:
            # If the payment is a threshold, a markup of the utility on all bids is just too much.
            utility = min(paid, _MOST_FEES * self._fees[held]) - self._costs[held]
            markups = np.array([utility - _STEP, utility + _STEP])
            self._replay(report_of(self._costs + markups[:, None]))

    def search(self) -> None:
        """Add the reports that a short regret search tries."""
        budget = TUNING.search_replays + min(len(self._fees), TUNING.search_bundles)
        search(replace(self._menu, replay=self._replay), budget, thorough=False)

    def probes(self) -> Probes:
        """All replays so far."""
        reports, won, payments = map(np.array, zip(*self._seen.values(), strict=True))
        return Probes(
            self._carrier, self._fees, np.rint(reports * TICKS), won, np.rint(payments * TICKS)
        )

    def _probe_alone(self, bundle: int, rng: np.random.Generator) -> None:
        fees = self._fees[bundle]
        won, payments, _ = self._offer_alone(bundle, [0, self._costs[bundle]])
        if (won >= 0).any():
            # A truthful rule pays the price at which winning turns to losing, at every bid.
            paid = np.clip(payments[won >= 0][-1] * TICKS, 0, _MOST_FEES * fees)
            below = rng.uniform(0, paid)
            self._offer_alone(bundle, [paid - _STEP, paid, paid + _STEP, below, fees - _STEP])

    def _offer_alone(self, bundle: int, prices: list[float]) -> Replays:
        reports = np.full((len(prices), len(self._fees)), np.inf)
        reports[:, bundle] = prices
        return self._replay(report_of(reports))

    def _replay(self, reports: Floats) -> Replays:
        """`Menu.replay`, for (K, n) reports in money."""
        fresh = {row.tobytes(): row for row in reports if row.tobytes() not in self._seen}
        if fresh:
            won, payments, exact = self._menu.replay(np.array(list(fresh.values())))
            if not exact:
                raise Inexact
            for at, (key, report) in enumerate(fresh.items()):
                self._seen[key] = _Replayed(report, won[at], payments[at])
        results = [self._seen[row.tobytes()] for row in reports]
        won = np.array([each.won for each in results])
        return Replays(won, np.array([each.payment for each in results]), True)
