"""Playing many rounds at once, where all carriers of a remembered market are Q-learners.

They are the learners that are run for millions of rounds. A compiled loop plays the rounds whose
results it knows, and stops for the model to settle each new one. The rows are those of `step`.
"""

from __future__ import annotations

import math

import numpy as np

from crowdbid.agents import Report
from crowdbid.agents.q_learning import Known, QLearning, Stretch, Team, case_number, play_known
from crowdbid.arrays import Ints
from crowdbid.experiments.simulation.ledger import Ledger
from crowdbid.experiments.simulation.memory import Memory
from crowdbid.experiments.simulation.model import AuctionModel
from crowdbid.experiments.simulation.settling import NO_ROWS, PLAIN_ROWS
from crowdbid.experiments.simulation.setup import Setup
from crowdbid.regret.risk import felt

_SHORTEST, _LONGEST = 16, 4096
"""A shorter stretch does not repay its setting up, and a longer one holds up the progress bar."""

_SLOTS = 262_139
"""The most results that are held: a prime, so that cases spread over all. They take 2 MB, and
4 MB more for each carrier."""

_THIS_ORDER, _ANY_ORDER = range(2)
"""The columns of `Stretch.keys`."""


class Replication(AuctionModel):
    """The model as a job plays it, which nobody looks at between rounds."""

    def __init__(self, setup: Setup, replication: int) -> None:
        super().__init__(setup, replication=replication, collect=False)
        self._table: _Table | None = None

    def advance(self, limit: int) -> None:
        """Play a stretch that ends before the round `limit`, or else one round."""
        # The first round opens the market, and gives optimists their scale of money.
        if self.round == 1 and self._memory and _suits(self._memory):
            self._table = _Table(self._memory, self._ledger)
        if self._table:
            end = min(limit, self.round + _LONGEST, self._next_measured())
            if end - self.round >= _SHORTEST:
                self._table.play(self.round, end)
                self.round = end
                return
        self.step()

    def _next_measured(self) -> int:
        """The first round from the coming one on whose regret is measured, or else the end."""
        if self.experiment.regret.method == "none":
            return self.experiment.rounds
        period = math.lcm(self.experiment.record_every, self.experiment.regret.every)
        return self.round + -self.round % period


def _suits(memory: Memory) -> bool:
    """Whether all are Q-learners, none is replayed in every round, and cases fit in an int64."""
    learners = [carrier.strategy for carrier in memory.auction.roster.carriers]
    regret, count = memory.auction.auctioneer.experiment.regret, len(learners)
    keys = 2 * count**count  # See `_Table._draw_ties`.
    return (
        {type(each) for each in learners} == {QLearning}
        and (regret.method == "none" or not regret.learning)
        and keys * math.prod(len(each.totals) for each in learners) < 2**62
    )


class _Table:
    """The results that a market's learners have met, and where the ledger holds their rows."""

    def __init__(self, memory: Memory, ledger: Ledger) -> None:
        self._memory, self._ledger = memory, ledger
        self._auctioneer = memory.auction.auctioneer
        self._carriers = memory.auction.roster.carriers
        self._learners: list[QLearning] = [carrier.strategy for carrier in self._carriers]
        shape = _SLOTS, len(self._carriers)
        self._known = Known(np.full(_SLOTS, -1), np.zeros(shape), np.zeros(shape, np.int64))
        self._places = np.zeros(_SLOTS, np.int64)
        self._met_a_tie = False

    def play(self, first: int, end: int) -> None:
        """Play and store the rounds from `first` to before `end`."""
        numbers, team = np.arange(first, end), Team.of(self._learners)
        stored = numbers % self._auctioneer.experiment.record_every == 0
        stretch = Stretch(
            keys=np.column_stack([stored, stored]).astype(np.int64),
            chances=np.column_stack([each.stream.random(len(numbers)) for each in self._carriers]),
            played=np.zeros((len(numbers), len(self._carriers)), np.int64),
            slots=np.zeros(len(numbers), np.int64),
        )
        if self._met_a_tie:
            self._draw_ties(first, stretch)
        at = 0
        while at < len(numbers):
            stop = play_known(team, self._known, stretch, at, len(numbers))
            # A new result may take the slot of an old one, so the rows so far are stored first.
            self._store(first, stretch, at + np.flatnonzero(stored[at:stop]))
            at = stop
            if at < len(numbers):
                slot, exact = self._settle(first, stretch, at, team)
                if not exact:  # It serves this round alone.
                    self._ledger.note_inexact()
                    at = play_known(team, self._known, stretch, at, at + 1)
                    self._store(first, stretch, stop + np.flatnonzero(stored[stop:at]))
                    self._known.cases[slot] = -1
        team.hand_back(self._learners)

    def _draw_ties(self, first: int, stretch: Stretch) -> None:
        """Give each round the key of its own order of ties. That costs more than playing it.

        A key's last binary digit says whether the round is stored. The rest is 0 for any order, or
        else 1 more than the order, read as the digits of a number.
        """
        names = self._memory.auction.stage.market.carriers
        orders = self._auctioneer.tie_orders(names, range(first, first + len(stretch.keys)))
        place_values = len(names) ** np.arange(len(names))
        stretch.keys[:, _THIS_ORDER] += 2 * (1 + orders @ place_values)

    def _settle(self, first: int, stretch: Stretch, at: int, team: Team) -> tuple[int, bool]:
        """Find and hold the result of a round. Gives its slot, and whether it is exact."""
        played, stored = stretch.played[at], stretch.keys[at, _ANY_ORDER]
        for carrier, action in zip(self._carriers, played.tolist(), strict=True):
            carrier.accept(Report(carrier.strategy.actions.reports(carrier.view)[action]))
        settled, tied = self._memory.settle(first + at, PLAIN_ROWS if stored else NO_ROWS)
        if tied and not self._met_a_tie:
            self._met_a_tie = True
            self._draw_ties(first, stretch)
        key = stretch.keys.item(at, _THIS_ORDER if tied else _ANY_ORDER)
        case = case_number(key, played, team.actions)
        slot = case % _SLOTS
        self._known.cases[slot] = case
        for learner, lesson in zip(self._learners, settled.lessons, strict=True):
            cell = slot, lesson.position
            self._known.utilities[cell] = felt(lesson.own.utility, learner.risk_aversion)
            self._known.states[cell] = learner.state_after(lesson.own)
        if settled.entry:
            self._places[slot] = self._ledger.place(settled.entry)
        return slot, settled.exact

    def _store(self, first: int, stretch: Stretch, rounds: Ints) -> None:
        """Store these rounds of a stretch."""
        if len(rounds):
            played = zip(self._learners, stretch.played[rounds].T, strict=True)
            actions = np.column_stack([np.take(each.actions.amounts, own) for each, own in played])
            self._ledger.add_many(first + rounds, self._places[stretch.slots[rounds]], actions)
