"""One case under one mechanism: its auctions, and the replays that probe a carrier."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.protocol import Replays
from crowdbid.money import TICKS
from crowdbid.regret.auditing.case import Case, Row, best_allocation
from crowdbid.regret.play import Play
from crowdbid.regret.search import search
from crowdbid.seeds import stream

SLACK = 1
"""The ticks by which rounding to the grid can move one payment. So much is never a violation."""

_SEARCH_BUDGET = 10


class Inexact(Exception):
    """A solver limit cut in, so the market shows nothing either way."""


class Probes(NamedTuple):
    """K reports of one carrier on its n bundles, the truthful first, and what each brought it.

    Amounts are ticks, held as floats so that infinity can withhold a bundle.
    """

    carrier: int
    fees: Floats
    reports: Floats
    won: Ints
    payments: Floats

    def at_won(self, amounts: Floats) -> Floats:
        """Of (..., n) amounts, the (..., K) for the bundle that each report won, or 0."""
        return np.where(self.won >= 0, amounts[..., self.won], 0.0)


class Trial:
    """Each auction is cleared from scratch, when it is first needed.

    Unless `brief`, the probes include a regret search.
    """

    def __init__(self, mechanism: Mechanism, name: str, case: Case, brief: bool = False) -> None:
        self._mechanism, self._name, self.case, self._brief = mechanism, name, case, brief

    def of(self, case: Case) -> Trial:
        """Another case under the same mechanism."""
        trial = Trial(self._mechanism, self._name, case)
        truths = [(c.fees, c.seed, [row[:3] for row in c.rows]) for c in (case, self.case)]
        if "truthful" in vars(self) and truths[0] == truths[1]:
            trial.truthful = self.truthful
        return trial

    def _clear(self, market: Market) -> Play:
        play = Play(market, self._mechanism, market.asks, name=self._name, seed=self.case.seed)
        if not play.outcome.exact:
            raise Inexact
        return play

    @cached_property
    def truthful(self) -> Play:
        """The auction in which all are truthful."""
        return self._clear(self.case.truthful)

    @cached_property
    def played(self) -> Play:
        """The auction with the case's misreports."""
        return self._clear(self.case.played)

    @cached_property
    def optimum(self) -> tuple[int, tuple[Row, ...]]:
        """The largest saving in ticks, and its rows."""
        return best_allocation(self.case)

    def repeat(self) -> None:
        """Raise `PluginError` unless the auctions so far come out the same a second time."""
        for first in [vars(self)[key] for key in ("truthful", "played") if key in vars(self)]:
            second = self._clear(first.market)
            if (first.won != second.won).any() or (first.payments != second.payments).any():
                error = PluginError(
                    f"The mechanism {self._name!r} gave two outcomes for the same bids, so nothing "
                    "about it can be replayed. Keep no state, and draw any chance from `bids.seed`."
                )
                error.bids = first.clearing.bids
                raise error

    @cached_property
    def subjects(self) -> list[int]:
        """The carriers to probe: those in focus, or else a winner and one other."""
        market = self.case.truthful
        if self.case.focus:
            return list(map(market.index, self.case.focus))
        shuffled = stream("subjects", self.case.seed).permutation(len(market.carriers)).tolist()
        winners = [carrier for carrier in shuffled if self.truthful.won[carrier] >= 0]
        return list(dict.fromkeys(winners[:1] + shuffled))[:2]

    @cached_property
    def probes(self) -> list[Probes]:
        """The replays of each subject."""
        return [self._probe(carrier) for carrier in self.subjects]

    def _probe(self, carrier: int) -> Probes:
        menu = self.truthful.menu(carrier)
        fees, costs = np.rint(menu.fees * TICKS), np.rint(menu.costs * TICKS)
        seen: dict[bytes, tuple[Floats, int, float]] = {}

        def recorded(reports: Floats) -> Replays:
            if fresh := {row.tobytes(): row for row in reports if row.tobytes() not in seen}:
                won, payments, exact = menu.replay(np.array(list(fresh.values())))
                if not exact:
                    raise Inexact
                seen.update(
                    zip(fresh, zip(fresh.values(), won, payments, strict=True), strict=True)
                )
            _, bundles, paid = zip(*(seen[row.tobytes()] for row in reports), strict=True)
            return Replays(np.array(bundles), np.array(paid), True)

        def replay(ticks: Floats) -> Replays:
            return recorded(np.rint(np.maximum(ticks, 0)) / TICKS + 0.0)

        def alone(bundle: int, prices: list[float]) -> Replays:
            return replay(np.where(np.arange(len(fees)) == bundle, np.c_[prices], np.inf))

        (held,), (paid,), _ = replay(costs[None])
        rng, step = stream("probes", self.case.seed, carrier, len(self.case.rows)), SLACK + 1
        for bundle in dict.fromkeys([int(held), int(rng.integers(len(fees)))]):
            if bundle < 0:
                continue
            won, payments, _ = alone(bundle, [0, costs[bundle]])
            if (won >= 0).any():
                # A truthful rule pays the price at which winning turns to losing, at every bid.
                pay = min(payments[won >= 0][-1] * TICKS, 2 * fees[bundle])
                inside = rng.uniform(0, pay)
                alone(bundle, [pay - step, pay, pay + step, inside, fees[bundle] - step])
        if held >= 0:
            utility = min(paid * TICKS, 2 * fees[held]) - costs[held]
            replay(costs + np.c_[[utility - step, utility + step]])
        if not self._brief:
            search(replace(menu, replay=recorded), _SEARCH_BUDGET + len(fees))
        reports, bundles, amounts = map(np.array, zip(*seen.values(), strict=True))
        return Probes(carrier, fees, np.rint(reports * TICKS), bundles, np.rint(amounts * TICKS))
