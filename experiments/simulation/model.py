"""The Mesa model. A round is: draw the market, bid sealed, clear, give feedback, record."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from crowdbid.agents import Feedback, JointStrategy, Strategy, View
from crowdbid.agents.carrier import Carrier, bid_jointly, check_prices, valid_prices
from crowdbid.agents.registry import build_strategy
from crowdbid.arrays import Floats, Ints, read_only
from crowdbid.errors import InputError, suggest
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.results.columns import CARRIERS, PLACES, ROUNDS, Rows
from crowdbid.experiments.simulation.records import (
    absent_row,
    carrier_rows,
    places,
)
from crowdbid.experiments.simulation.setup import Setup, prepare
from crowdbid.experiments.simulation.stage import Stage
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.money import snap, total
from crowdbid.regret.measure import Regrets, best_response, measure
from crowdbid.regret.play import Play, pick
from crowdbid.seeds import derive, priorities, stream


class AuctionModel(mesa.Model):  # type: ignore[misc]
    """One replication of an experiment under one mechanism, by default its first.

    `step()` plays a round. Read the results from `rounds` and `carriers`, or from Mesa's
    `datacollector`, which `collect=False` leaves empty to save memory.
    """

    def __init__(
        self,
        experiment: Experiment | Setup | None = None,
        mechanism: str | None = None,
        replication: int = 0,
        *,
        collect: bool = True,
    ) -> None:
        if not isinstance(experiment, Setup):
            experiment = prepare(experiment or Experiment())
        setup, settings = experiment, experiment.experiment
        if settings.sweep:
            raise InputError("A model plays one point of a sweep. Remove the sweep, or use `run`.")
        titles = [choice.title for choice in settings.mechanisms]
        if (title := mechanism or titles[0]) not in titles:
            raise InputError(f"The experiment has no mechanism {title!r}. {suggest(title, titles)}")
        super().__init__(rng=derive(settings.seed, replication, "mesa") % 2**32)
        self.experiment, self.mechanism, self.replication = settings, title, replication
        self.round = 0
        at = titles.index(title)
        self._rule = build_mechanism(setup.mechanisms[at], settings.mechanisms[at].parameters)
        self._draws = setup.scenario.draws(settings.seed, replication, settings.bidding.max_bundle)
        self._by_name = self._populate(setup)
        # Mesa 3.3 numbers agents in a class-level table that would keep every model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self._stage: Stage | None = None
        self._present: list[Carrier] = []
        self._alone: list[Carrier] = []
        self._rings: list[Ints] = []
        self._last: tuple[Stage, Play] | None = None
        self._record: dict[str, Any] = {}
        self._rounds, self._carriers = Rows(ROUNDS), Rows(CARRIERS)
        self._collect = collect
        self.datacollector = mesa.DataCollector(
            model_reporters={name: partial(_of_model, name) for name in ROUNDS},
            agent_reporters={name: attrgetter(f"record.{name}") for name in CARRIERS},
        )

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
    def places(self) -> pd.DataFrame:
        """The geography of the last round, for a map. It is empty if the source has none."""
        if self._last is None:
            return Rows(PLACES).frame()
        stage, play = self._last
        return places(stage.draw.layout, play, self.round - 1)

    def step(self) -> None:
        """Play one round."""
        stage = self._open()
        play = Play(
            stage.market,
            self._rule,
            self._collect_bids(stage),
            name=self.mechanism,
            seed=derive(self.experiment.seed, self.replication, "ties", self.round),
            max_bids=stage.max_bids,
        )
        regrets, joint_gain = self._measure(play)
        learning_regret, exact = self._give_feedback(play, regrets)
        extra = {"learning_regret": learning_regret, "joint_gain": joint_gain}
        self._write(stage, play, regrets, extra, exact and regrets.exact and play.outcome.exact)
        self._last = stage, play
        self.round += 1
        self.running = self.round < self.experiment.rounds

    def _open(self) -> Stage:
        """Draw the market of the coming round, and show each carrier its own side of it."""
        draw = self._draws(self.round)
        if self._stage is None or self._stage.draw is not draw:
            stage = Stage(draw, self.experiment)
            for carrier in self._present:
                carrier.show(None)
            self._present = [self._by_name[name] for name in stage.market.carriers]
            self._alone, rings = [], defaultdict(list)
            for index, carrier in enumerate(self._present):
                carrier.show(stage.view(index, getattr(carrier.strategy, "route_claims", ())))
                if hasattr(carrier.strategy, "bid_jointly"):
                    rings[id(carrier.strategy)].append(index)
                else:
                    self._alone.append(carrier)
            self._stage, self._rings = stage, [np.array(ring) for ring in rings.values()]
        return self._stage

    def _take_over(self, strategies: Mapping[str, Strategy], label: str) -> None:
        """Give these carriers other strategies, before the first round."""
        for name, strategy in strategies.items():
            if name not in self._by_name:
                raise InputError(f"There is no carrier {name!r}. {suggest(name, self._by_name)}")
            self._by_name[name].strategy, self._by_name[name].label = strategy, label

    def _coming_views(self) -> dict[str, View | None]:
        """What each carrier will see in the next round."""
        self._open()
        return {carrier.name: carrier.view for carrier in self._present}

    def _collect_bids(self, stage: Stage) -> Floats:
        for carrier in self._alone:
            carrier.bid()
        for ring in self._rings:
            bid_jointly([self._present[index] for index in ring])
        reports: list[Any] = [carrier.report.prices for carrier in self._present]
        asks = np.concatenate([np.zeros(0), *reports])
        if stage.max_bids is not None or not valid_prices(asks).all():
            for carrier, prices in zip(self._present, reports, strict=True):
                assert carrier.view is not None
                carrier.ask(partial(check_prices, prices, carrier.view))
        return read_only(snap(asks))

    def _measure(self, play: Play) -> tuple[Regrets, Floats]:
        settings = self.experiment.regret
        method = "none" if self.round % settings.every else settings.method
        sample = None
        if settings.carriers is not None:
            seed = derive(self.experiment.seed, self.replication, "sample", self.round)
            sample = np.sort(priorities(play.market.carriers, seed).argsort()[: settings.carriers])
        regrets = measure(play, method, sample, settings.budget)
        joint_gain = np.full(len(self._present), np.nan)
        for ring in self._rings if method != "none" else ():
            joint_gain[ring], exact = play.joint_gain(ring)
            regrets.exact &= exact
        return regrets, joint_gain

    def _give_feedback(self, play: Play, regrets: Regrets) -> tuple[Floats, bool]:
        """Tell each strategy what it may observe. Returns `learning_regret`, and if it is exact."""
        settings = self.experiment.regret
        in_ring = {index for ring in self._rings for index in ring.tolist()}
        observes = [
            "own" if i in in_ring else each.observes for i, each in enumerate(self._present)
        ]
        track = settings.learning and settings.method != "none"
        payoffs, exact = play.payoffs(
            {
                index: carrier.report.alternatives
                for index, carrier in enumerate(self._present)
                if carrier.report.alternatives is not None
                and (track or observes[index] == "replays")
            }
        )
        own_rows = (play.won - play.market.starts[:-1]).tolist()
        results = zip(
            play.won.tolist(), play.payments.tolist(), play.utilities.tolist(), strict=True
        )
        learning_regret = np.empty(len(self._present))
        for index, (row, payment, utility) in enumerate(results):
            carrier, won = self._present[index], own_rows[index] if row >= 0 else None
            learning_regret[index] = carrier.learning_regret(payoffs.get(index), utility)
            if observes[index] == "replays":
                carrier.learn(Feedback(won, payment, utility, payoffs[index]))
            elif observes[index] == "best_response":
                found = regrets.searched.get(index)
                found = found or best_response(play, index, settings.method, settings.budget)
                exact &= found.exact
                carrier.learn(
                    Feedback(won, payment, utility, None, found.report.copy(), found.utility)
                )
            elif index not in in_ring:
                carrier.learn(Feedback(won, payment, utility))
        for ring in self._rings:
            joint = Feedback(None, total(play.payments[ring]), total(play.utilities[ring]))
            self._present[ring[0]].learn(joint)
        return learning_regret, exact

    def _write(
        self, stage: Stage, play: Play, regrets: Regrets, extra: dict[str, Floats], exact: bool
    ) -> None:
        market = play.market
        self._record = (
            play.totals
            | stage.optimum
            | {
                "round": self.round,
                "outsourced": len(play.outsourced),
                "exact": bool(exact),
                "gap": play.outcome.gap,
            }
        )
        block: dict[str, Any] = (
            regrets.figures
            | extra
            | {
                "round": np.full(len(play.won), self.round),
                "carrier": market.carriers,
                "strategy": [carrier.label for carrier in self._present],
                "action": np.array([carrier.report.action for carrier in self._present]),
                "bundle": [stage.bundle_text(row) for row in play.won.tolist()],
                "cost": pick(market.costs, play.won, np.nan),
                "bid": pick(play.asks, play.won, np.nan),
                "payment": play.payments,
                "utility": play.utilities,
                "regret_kind": regrets.kinds,
            }
        )
        self._rounds.add({name: (value,) for name, value in self._record.items()})
        self._carriers.add(block)
        if self._collect:
            for carrier in self._by_name.values():
                if carrier.view is None:
                    carrier.record = absent_row(self.round, carrier.name, carrier.label)
            for carrier, row in zip(self._present, carrier_rows(block), strict=True):
                carrier.record = row
            self.datacollector.collect(self)


def _of_model(name: str, model: AuctionModel) -> Any:
    return model._record.get(name)
