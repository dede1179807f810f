"""One case under one mechanism: its auctions, and the replays that probe a carrier."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crowdbid.bids import Bids
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import MAX_TOTAL, TICKS
from crowdbid.outcome import Outcome
from crowdbid.regret.auditing.case import Case
from crowdbid.regret.auditing.optimum import WinningRows, best_allocation
from crowdbid.regret.auditing.probes import Inexact, Prober, Probes
from crowdbid.regret.auditing.tuning import TUNING
from crowdbid.regret.play import Play
from crowdbid.seeds import stream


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
    """One case under one mechanism. Each auction is cleared from scratch, when first needed.

    The probes cover about `breadth` carriers, the *subjects*. Unless `brief`, they include a
    regret search.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        name: str,
        case: Case,
        brief: bool = False,
        breadth: int = TUNING.subjects,
    ) -> None:
        self._mechanism, self._name, self.case = mechanism, name, case
        self._brief, self._breadth = brief, breadth
        self._cleared: list[tuple[Mechanism, Play]] = []

    def of(self, case: Case) -> Trial:
        """Another case under the same mechanism."""
        trial = Trial(self._mechanism, self._name, case)
        is_cleared = "truthful" in vars(self)  # Where `cached_property` keeps it.
        if is_cleared and case.same_truth(self.case):
            trial.truthful = self.truthful
            trial._cleared = [(rule, play) for rule, play in self._cleared if play is self.truthful]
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
    def optimum(self) -> WinningRows:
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
        half = self._breadth // 2
        left_out = list(self._left_out)[:half]
        ranked = list(dict.fromkeys(left_out + winners[:half] + shuffled))
        return ranked[: len(left_out) + self._breadth]

    @cached_property
    def _left_out(self) -> dict[int, int]:
        """In a large market, the carriers that miss their bundle in the optimum, and its place in
        their menu. Among so many, carriers and bundles picked by chance would seldom show a flaw.
        """
        if len(self.case.rows) <= TUNING.large:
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
        rng = stream("probes", self.case.seed, carrier, len(self.case.rows))
        any_bundle = int(rng.integers(len(menu.fees)))
        prober = Prober(menu, carrier)
        prober.near_thresholds(self._left_out.get(carrier, any_bundle), rng)
        if not self._brief:
            prober.search()
        return prober.probes()
