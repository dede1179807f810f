"""The Mesa model. A round is: draw the market, bid sealed, clear, give feedback, record."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd

from crowdbid.agents import JointStrategy, View
from crowdbid.agents.carrier import Carrier
from crowdbid.agents.registry import build_strategy
from crowdbid.arrays import Floats
from crowdbid.errors import InputError, suggest
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.results.columns import AUCTIONS, CARRIERS, PLACES, ROUNDS
from crowdbid.experiments.results.rows import Rows
from crowdbid.experiments.simulation import records
from crowdbid.experiments.simulation.auction import OneAuction
from crowdbid.experiments.simulation.collecting import Collector, chance
from crowdbid.experiments.simulation.day import OneDay
from crowdbid.experiments.simulation.feedback import give_feedback
from crowdbid.experiments.simulation.rounds import Auctioneer, Played, Round
from crowdbid.experiments.simulation.setup import Setup, prepare
from crowdbid.mechanisms.registry import BUILTINS, build_mechanism
from crowdbid.mechanisms.repeatable import Series
from crowdbid.regret.measure import Regrets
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
        collect: Whether to fill `datacollector`. False saves memory.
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
        if (title := mechanism or titles[0]) not in titles:
            raise InputError(f"The experiment has no mechanism {title!r}. {suggest(title, titles)}")
        seed, replication = chance(settings.seed, replication, rng)
        if seed != settings.seed:
            settings = settings.model_copy(update={"seed": seed})
            setup = replace(setup, experiment=settings)
        super().__init__(rng=derive(settings.seed, replication, "mesa") % 2**32)
        self.experiment, self.mechanism, self.replication = settings, title, replication
        self.round = 0
        plugin, choice = setup.mechanisms[at := titles.index(title)], settings.mechanisms[at]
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
        self._last: tuple[Round, Played] | None = None
        self._rounds, self._carriers, self._auctions = Rows(ROUNDS), Rows(CARRIERS), Rows(AUCTIONS)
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
        """One row for each round played."""
        return self._rounds.frame()

    @property
    def carriers(self) -> pd.DataFrame:
        """One row for each carrier present in each round played."""
        return self._carriers.frame()

    @property
    def auctions(self) -> pd.DataFrame:
        """One row for each auction of each day played. It is empty unless rounds are days."""
        return self._auctions.frame()

    @property
    def places(self) -> pd.DataFrame:
        """The geography of the last round, for a map. It is empty if the source has none."""
        if self._last is None:
            return Rows(PLACES).frame()
        last, played = self._last
        return records.places(last.trips, played.wins(), self.round - 1)

    def views(self) -> dict[str, View]:
        """What each carrier that takes part will see in the coming round, by its id.

        In a day, that is its first auction as it would be if no order had been won before.
        """
        return self._open().views()

    def step(self) -> None:
        """Play one round."""
        current = self._open()
        self._last = None  # It holds a solver's state, which need not be in memory twice.
        played = current.play(self.round)
        regrets, joint_gain = self._measure(current, played)
        learning, exact = give_feedback(played, regrets, current.roster, self.experiment.regret)
        played.close()
        exact = exact and regrets.exact and played.exact
        carriers = current.roster.carriers
        self._write(
            records.Measured(self.round, played, carriers, regrets, learning, joint_gain, exact)
        )
        self._last = current, played
        self.round += 1
        self.running = self.round < self.experiment.rounds

    def _open(self) -> Round:
        """Draw the coming round. While the draw stays the same, so does the `Round`."""
        draw = self._draws(self.round)
        if self._current is None or self._drawn is not draw:
            for carrier in self._current.roster.carriers if self._current else ():
                carrier.show(None)
            staying = draw.without({each.name for each in self._removed})
            if isinstance(staying, DrawnDay):
                self._current = OneDay(staying, self._by_name, self._auctioneer)
            else:
                self._current = OneAuction(staying, self._by_name, self._auctioneer)
            self._drawn = draw
        return self._current

    def _measure(self, current: Round, played: Played) -> tuple[Regrets, Floats]:
        settings, roster = self.experiment.regret, current.roster
        method = "none" if self.round % settings.every else settings.method
        sample = None
        if settings.carriers is not None:
            seed = derive(self.experiment.seed, self.replication, "sample", self.round)
            names = tuple(carrier.name for carrier in roster.carriers)
            sample = np.sort(priorities(names, seed).argsort()[: settings.carriers])
        regrets = played.measure(method, sample, settings.budget)
        joint_gain = np.full(len(roster.carriers), np.nan)
        for ring in roster.rings if method != "none" else ():
            joint_gain[ring], exact = played.joint_gain(ring)
            regrets.exact &= exact
        return regrets, joint_gain

    def _write(self, measured: records.Measured) -> None:
        totals, block = records.of_round(measured), records.of_carriers(measured)
        self._rounds.add({name: (value,) for name, value in totals.items()})
        self._carriers.add(block)
        if auctions := records.of_auctions(measured):
            self._auctions.add(auctions)
        if self._collect:
            for name in self._by_name.keys() - block["carrier"]:
                self._by_name[name].record = records.absent_row(self.round, self._by_name[name])
            for carrier, row in zip(measured.carriers, records.carrier_rows(block), strict=True):
                carrier.record = row
            self._collector.totals = totals
            self.datacollector.collect(self)
