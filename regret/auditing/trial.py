"""One case under one mechanism: its auctions, and the replays that probe a carrier."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.bids import Bids
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.protocol import Replays
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import MAX_TOTAL, TICKS
from crowdbid.outcome import Outcome
from crowdbid.regret.auditing.case import Case, Row
from crowdbid.regret.auditing.optimum import best_allocation
from crowdbid.regret.play import Play
from crowdbid.regret.search import search
from crowdbid.seeds import stream

SLACK = 1
"""The ticks by which rounding to the grid can move one payment. So much is never a violation."""

LARGE = 45
"""A case with more bids than this is too large to probe or shrink one bid at a time."""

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


@dataclass(frozen=True)
class _Saturated:
    """A mechanism whose finite payments stop at the largest that crowdbid can hold."""

    mechanism: Mechanism

    def clear(self, bids: Bids) -> Outcome:
        outcome = self.mechanism.clear(bids)
        if not isinstance(outcome, Outcome):
            return outcome
        held = np.clip(outcome.payments, -MAX_TOTAL, MAX_TOTAL)
        return replace(outcome, payments=np.where(np.isinf(outcome.payments), np.inf, held))


class Trial:
    """Each auction is cleared from scratch, when it is first needed.

    Unless `brief`, the probes include a regret search. They cover about `breadth` carriers.
    """

    def __init__(
        self, mechanism: Mechanism, name: str, case: Case, brief: bool = False, breadth: int = 2
    ) -> None:
        self._mechanism, self._name, self.case = mechanism, name, case
        self._brief, self._breadth = brief, breadth
        self._cleared: list[tuple[Mechanism, Play]] = []

    def of(self, case: Case) -> Trial:
        """Another case under the same mechanism."""
        trial = Trial(self._mechanism, self._name, case)
        truths = [(c.fees, c.fares, c.seed, [r[:3] for r in c.rows]) for c in (case, self.case)]
        if (
            "truthful" in vars(self)
            and truths[0] == truths[1]
            and case.details is self.case.details
        ):
            trial.truthful = self.truthful
            trial._cleared = [each for each in self._cleared if each[1] is self.truthful]
        return trial

    def _clear(self, market: Market) -> Play:
        try:
            return self._play(market, self._mechanism)
        except PluginError as error:
            return self._play(market, self._saturated(error))

    def _play(self, market: Market, mechanism: Mechanism) -> Play:
        play = Play(market, mechanism, market.asks, name=self._name, seed=self.case.seed)
        if not play.outcome.exact:
            raise Inexact
        self._cleared.append((mechanism, play))
        return play

    def _saturated(self, error: PluginError) -> Mechanism:
        """A stand-in for the mechanism, if it only paid too much to hold. Else raises `error`."""
        stand_in = _Saturated(self._mechanism)
        with suppress(PluginError):
            if error.bids is not None:
                payments = Checked(stand_in, error.bids, self._name).outcome.payments
                if (np.abs(payments) == MAX_TOTAL).any():
                    return stand_in
        raise error

    @property
    def saturated(self) -> bool:
        """Whether an auction so far had a payment that was too large to hold."""
        return any(mechanism is not self._mechanism for mechanism, _ in self._cleared)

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
        for mechanism, play in self._cleared:
            try:
                check_repeatable(mechanism, play.clearing.bids, play.outcome, self._name)
            except PluginError as error:
                error.bids = play.clearing.bids
                raise

    @cached_property
    def subjects(self) -> list[int]:
        """The carriers to probe: those in focus, or else winners and as many others."""
        market = self.case.truthful
        if self.case.focus:
            return list(map(market.index, self.case.focus))
        shuffled = stream("subjects", self.case.seed).permutation(len(market.carriers)).tolist()
        winners = [carrier for carrier in shuffled if self.truthful.won[carrier] >= 0]
        wronged = list(self._wronged)[: self._breadth // 2]
        return list(dict.fromkeys(wronged + winners[: self._breadth // 2] + shuffled))[
            : self._breadth + len(wronged)
        ]

    @cached_property
    def _wronged(self) -> dict[int, int]:
        """In a large market, the carriers that miss their bundle in the optimum, and its place in
        their menu. Among so many, carriers and bundles picked by chance would seldom show a flaw.
        """
        if len(self.case.rows) <= LARGE:
            return {}
        market, (saving, rows) = self.case.truthful, self.optimum
        if round(self.truthful.totals["saving"] * TICKS) >= saving:
            return {}
        missed = {}
        # The smallest saving first: a rule that cuts corners is likeliest to overlook that one.
        fees = dict(self.case.fees)
        for row in sorted(rows, key=lambda r: sum(fees[order] for order in r.bundle) - r.cost):
            carrier = market.index(row.carrier)
            own = range(market.starts[carrier], market.starts[carrier + 1])
            at = next(each for each in own if sorted(market.bundle(each)) == list(row.bundle))
            if self.truthful.won[carrier] != at:
                missed[carrier] = at - own.start
        return missed

    @cached_property
    def probes(self) -> list[Probes]:
        """The replays of each subject."""
        try:
            return [self._probe(self.truthful, carrier) for carrier in self.subjects]
        except PluginError as error:
            play = self._play(self.case.truthful, self._saturated(error))
            return [self._probe(play, carrier) for carrier in self.subjects]

    def _probe(self, play: Play, carrier: int) -> Probes:
        menu = play.menu(carrier)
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
        other = self._wronged.get(carrier, int(rng.integers(len(fees))))
        for bundle in dict.fromkeys([int(held), other]):
            if bundle < 0:
                continue
            won, payments, _ = alone(bundle, [0, costs[bundle]])
            if (won >= 0).any():
                # A truthful rule pays the price at which winning turns to losing, at every bid.
                pay = np.clip(payments[won >= 0][-1] * TICKS, 0, 2 * fees[bundle])
                inside = rng.uniform(0, pay)
                alone(bundle, [pay - step, pay, pay + step, inside, fees[bundle] - step])
        if held >= 0:
            utility = min(paid * TICKS, 2 * fees[held]) - costs[held]
            replay(costs + np.c_[[utility - step, utility + step]])
        if not self._brief:
            budget = _SEARCH_BUDGET + min(len(fees), _SEARCH_BUDGET + 2)
            search(replace(menu, replay=recorded), budget, thorough=False)
        reports, bundles, amounts = map(np.array, zip(*seen.values(), strict=True))
        return Probes(carrier, fees, np.rint(reports * TICKS), bundles, np.rint(amounts * TICKS))
