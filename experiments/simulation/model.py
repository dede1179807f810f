"""The Mesa model. A round is: draw the market, bid sealed, clear, give feedback, record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd

from crowdbid.agents import JointStrategy, View
from crowdbid.agents.carrier import Carrier
from crowdbid.agents.registry import build_strategy
from crowdbid.errors import InputError, suggest
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.results.columns import PLACES
from crowdbid.experiments.results.rows import Rows
from crowdbid.experiments.simulation import records
from crowdbid.experiments.simulation.auction import OneAuction
from crowdbid.experiments.simulation.collecting import Collector, chance
from crowdbid.experiments.simulation.day import OneDay
from crowdbid.experiments.simulation.feedback import teach
from crowdbid.experiments.simulation.ledger import Ledger
from crowdbid.experiments.simulation.memory import MOST_CARRIERS, Memory
from crowdbid.experiments.simulation.rounds import Auctioneer, Played, Round
from crowdbid.experiments.simulation.settling import NO_ROWS, PLAIN_ROWS, Settled, Wanted, settle
from crowdbid.experiments.simulation.setup import Setup, prepare
from crowdbid.mechanisms.registry import BUILTINS, build_mechanism
from crowdbid.mechanisms.repeatable import Series
from crowdbid.scenarios.day import DrawnDay
from crowdbid.scenarios.drawn import DrawnMarket
from crowdbid.seeds import derive, priorities, stream


class AuctionModel(mesa.Model):  # type: ignore[misc]
    """One replication of an experiment under one mechanism, by default its first.

    `step()` plays a round: one auction or, with `day.interval`, a day of them. Read the results
    from `rounds` and `carriers`, or from Mesa's `datacollector`. After Mesa's `remove()`, a carrier
    takes no part from the next round on: it has no bids and no rows, and the optimum is that of the
    carriers who remain.

    Args:
        experiment: The settings, without a sweep. By default, those of `Experiment()`.
        mechanism: One of the experiment's mechanisms, as the `mechanism` column names it.
        replication: Which draws to play. By default 0, or under `mesa.batch_run` its iteration.
        collect: Whether to fill `datacollector`, which takes every round whatever `record_every`
            says. False saves memory and time.
        rng: A seed that takes the place of the experiment's. Mesa's tools pass it.

    Examples:
        >>> model = AuctionModel(Experiment(scenario={"carriers": 3, "orders": 3}), "greedy")
        >>> model.step()
        >>> model.carriers["carrier"].tolist()
        ['c1', 'c2', 'c3']
    """

    def __init__(
        self,
        experiment: Experiment | Setup | None = None,
        mechanism: str | None = None,
        replication: int | None = None,
        *,
        collect: bool = True,
        rng: Any = None,
    ) -> None:
        if not isinstance(experiment, Experiment | Setup | None):
            raise InputError(
                f"experiment is {experiment!r:.60}. Give an Experiment, as from read_experiment. "
                'For mesa.batch_run, put it in a list: {"experiment": [experiment]}.'
            )
        if not isinstance(experiment, Setup):
            experiment = prepare(experiment or Experiment())
        setup, settings = experiment, experiment.experiment
        if settings.sweep:
            raise InputError("A model plays one point of a sweep. Remove the sweep, or use `run`.")
        titles = [choice.title for choice in settings.mechanisms]
        title = mechanism or titles[0]
        if title not in titles:
            raise InputError(f"The experiment has no mechanism {title!r}. {suggest(title, titles)}")
        seed, replication = chance(settings.seed, replication, rng)
        if seed != settings.seed:
            settings = settings.model_copy(update={"seed": seed})
            setup = replace(setup, experiment=settings)
        super().__init__(rng=derive(settings.seed, replication, "mesa") % 2**32)
        self.experiment, self.mechanism, self.replication = settings, title, replication
        self.round = 0
        at = titles.index(title)
        plugin, choice = setup.mechanisms[at], settings.mechanisms[at]
        # A function among a built-in rule's parameters, such as a reserve, is a user's code too.
        trusted = (
            not plugin.digest
            and choice.name in BUILTINS
            and not any(map(callable, choice.parameters.values()))
        )
        rule = Series(partial(build_mechanism, plugin, choice.parameters), title, trusted)
        self._auctioneer = Auctioneer(settings, replication, rule, title)
        self._agents_made = 0
        self._removed: list[Carrier] = []
        self._drawn: DrawnMarket | DrawnDay | None = None
        draws = setup.scenario.days if setup.scenario.day else setup.scenario.draws
        self._draws = draws(settings.seed, replication, settings.bidding.max_bundle)
        self._by_name = self._populate(setup)
        self._current: Round | None = None
        self._last: tuple[Round, Settled] | None = None
        self._recurs = trusted and setup.scenario.fixed
        self._memory: Memory | None = None
        self._ledger = Ledger()
        self._collect = collect
        self.datacollector = self._collector = Collector()

    def register_agent(self, agent: mesa.Agent) -> None:
        """Give a new agent its `unique_id`. Mesa calls this."""
        # Mesa 3.3 numbers agents in a class-level table that would keep every model alive.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None):
            self._agents_made += 1
            agent.unique_id = self._agents_made
        super().register_agent(agent)
        if agent in self._removed:
            self._removed.remove(agent)
            self._drawn = None

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Take a carrier out of all rounds to come. Mesa's `remove()` calls this.

        Args:
            agent: Any agent of the model.
        """
        super().deregister_agent(agent)
        if isinstance(agent, Carrier):
            self._removed.append(agent)
            self._drawn = None  # Even a market that never changes must be staged again.

    def _populate(self, setup: Setup) -> dict[str, Carrier]:
        settings, labels = self.experiment, self.experiment.group_labels
        rings: dict[int, tuple[Any, np.random.Generator]] = {}
        carriers = {}
        for name, group in setup.groups(self.replication).items():
            if group in rings:
                strategy, rng = rings[group]
            else:
                parameters = settings.population[group].parameters
                strategy = build_strategy(setup.strategies[group], parameters)
                rng = stream(settings.seed, self.replication, "carrier", name)
                if isinstance(strategy, JointStrategy):
                    rings[group] = strategy, rng
            carriers[name] = Carrier(self, name, labels[group], strategy, rng)
        return carriers

    @property
    def rounds(self) -> pd.DataFrame:
        """One row for each round played or, with `record_every`, for each that is stored."""
        return self._ledger.rounds()

    @property
    def carriers(self) -> pd.DataFrame:
        """One row for each carrier present in each of those rounds."""
        return self._ledger.carriers()

    @property
    def auctions(self) -> pd.DataFrame:
        """One row for each auction of each of those days. It is empty unless rounds are days."""
        return self._ledger.auctions()

    @property
    def places(self) -> pd.DataFrame:
        """The geography of the last round, for a map. It is empty if the source has none."""
        if self._last is None:
            return Rows(PLACES).frame()
        last, settled = self._last
        return records.places(last.trips, settled.wins, self.round - 1)

    def views(self) -> dict[str, View]:
        """What each carrier that takes part will see in the coming round, by its id.

        In a day, that is its first auction as it would be if no order had been won before.
        """
        return self._open().views()

    def step(self) -> None:
        """Play one round."""
        current, number, settings = self._open(), self.round, self.experiment
        carriers, stored = current.roster.carriers, number % settings.record_every == 0
        wanted = self._wanted(carriers, stored)
        if self._memory:
            settled = self._memory.play(number, wanted)
            learning_regret = teach(settled.lessons, carriers)
        else:
            played = self._play(current)
            settled = settle(played, current.roster, wanted, settings.regret)
            learning_regret = teach(settled.lessons, carriers)
            played.close()
        if not settled.exact:
            self._ledger.note_inexact()
        if entry := settled.entry:
            actions = [carrier.report.action for carrier in carriers]
            if stored:
                self._ledger.add(number, entry, actions, learning_regret)
            if self._collect:
                own = {"action": actions, "learning_regret": learning_regret}
                self._hand_to_mesa(entry.totals | {"exact": settled.exact}, entry.carriers | own)
        self._last = current, settled
        self.round = number + 1
        self.running = self.round < settings.rounds

    def _play(self, current: Round) -> Played:
        """Play a round that `Memory` does not. A subclass can look at it here."""
        return current.play(self.round)

    def _open(self) -> Round:
        """Draw the coming round. While the draw stays the same, so does the `Round`."""
        draw = self._draws(self.round)
        if self._current is None or self._drawn is not draw:
            for carrier in self._current.roster.carriers if self._current else ():
                carrier.show(None)
            staying = draw.without({each.name for each in self._removed})
            self._memory = None
            if isinstance(staying, DrawnDay):
                self._current = OneDay(staying, self._by_name, self._auctioneer)
            else:
                self._current = auction = OneAuction(staying, self._by_name, self._auctioneer)
                if self._recurs and len(auction.roster.carriers) <= MOST_CARRIERS:
                    self._memory = Memory(auction)
            self._drawn = draw
        return self._current

    def _wanted(self, carriers: Sequence[Carrier], stored: bool) -> Wanted:
        """What the coming round needs. One that is not `stored` has rows only for Mesa."""
        if not stored:
            return PLAIN_ROWS if self._collect else NO_ROWS
        settings = self.experiment.regret
        if self.round % settings.every or settings.method == "none":
            return PLAIN_ROWS
        if settings.carriers is None:
            return Wanted(True, settings.method)
        seed = derive(self.experiment.seed, self.replication, "sample", self.round)
        ranking = priorities(tuple(carrier.name for carrier in carriers), seed).argsort()
        return Wanted(True, settings.method, tuple(sorted(ranking[: settings.carriers].tolist())))

    def _hand_to_mesa(self, totals: dict[str, Any], block: dict[str, Any]) -> None:
        """Give each carrier its `record`, and have the `datacollector` take the round."""
        for name in self._by_name.keys() - block["carrier"]:
            self._by_name[name].record = records.absent_row(self.round, self._by_name[name])
        for row in records.carrier_rows(block | {"round": [self.round] * len(block["carrier"])}):
            self._by_name[row.carrier].record = row
        self._collector.totals = totals | {"round": self.round}
        self.datacollector.collect(self)
