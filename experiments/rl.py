"""The auction as a PettingZoo environment, for reinforcement learning of your own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from crowdbid.agents import Feedback, Report, View
from crowdbid.agents.misreports import Actions
from crowdbid.errors import InputError, require_extra, suggest
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.simulation.model import AuctionModel
from crowdbid.experiments.simulation.setup import prepare

require_extra("pettingzoo", "rl")

from gymnasium.spaces import Box, Discrete  # noqa: E402
from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["AuctionEnv"]

Observations = dict[str, NDArray[np.float32]]
Infos = dict[str, dict[str, Any]]


class _Controlled:
    """The strategy of a carrier whose action is chosen from outside."""

    _steady = True

    def __init__(self, actions: Actions) -> None:
        self.actions, self.route_claims = actions, actions.route_claims
        self.action = 0
        self.feedback = Feedback(None, 0.0, 0.0)

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        return Report(self.actions.reports(view)[self.action], self.actions.amounts[self.action])

    def learn(self, feedback: Feedback) -> None:
        self.feedback = feedback


class AuctionEnv(ParallelEnv):  # type: ignore[misc,type-arg,unused-ignore]
    """An episode is one replication of the experiment, and a step is one of its rounds.

    The reward is the utility. An observation holds the carrier's number of bundles with a saving,
    its largest saving, that bundle's cost, whether it won the last round, and its last utility.
    `model` holds the episode's tables. In a day of auctions an action holds all day, and the
    observation is of the carrier's first auction, as if no order had been won before.

    Without a seed, `reset` plays replications 0, 1, 2, ... of the experiment's seed. So copies of
    an environment, as in parallel training, all play the same markets. To avoid that, give each
    copy a seed of its own in its first `reset(seed=...)`. Later resets keep to that seed.

    Args:
        experiment: The settings, without a sweep. By default, those of `Experiment()`.
        mechanism: One of the experiment's mechanisms, by default its first.
        carriers: The ids of the agents, by default all. The rest follow the population.
        way: The way to misreport.
        grid: The amounts of that way, by default its own. An action is a position in this list.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "crowdbid_v0", "render_modes": []}  # type: ignore[misc,unused-ignore]

    def __init__(
        self,
        experiment: Experiment | None = None,
        mechanism: str | None = None,
        *,
        carriers: Sequence[str] | None = None,
        way: str = "saving_share",
        grid: Sequence[float] | None = None,
    ) -> None:
        self._setup = prepare(experiment or Experiment())
        self._mechanism, self._way, self.grid = mechanism, way, Actions(way, grid).amounts
        self.possible_agents = list(self._setup.scenario.carriers if carriers is None else carriers)
        self.render_mode = None
        low = np.array([0, 0, 0, 0, -np.inf], dtype=np.float32)
        high = np.array([np.inf, np.inf, np.inf, 1, np.inf], dtype=np.float32)
        self.observation_spaces = {name: Box(low, high) for name in self.possible_agents}
        self.action_spaces = {name: Discrete(len(self.grid)) for name in self.possible_agents}
        self._start(0)
        self.agents: list[str] = []
        self._next_replication = 0

    def observation_space(self, agent: str) -> Any:
        """The five numbers that an agent observes.

        Args:
            agent: A carrier's id.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """The positions in `grid`.

        Args:
            agent: A carrier's id.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start the next replication.

        Args:
            seed: If given, start again from replication 0 of this seed.
            options: Unused; PettingZoo asks for it.

        Returns:
            Each agent's observation, and an empty dictionary for each.
        """
        if seed is not None:
            experiment = self._setup.experiment.model_copy(update={"seed": int(seed)})
            self._setup, self._next_replication = replace(self._setup, experiment=experiment), 0
        self._start(self._next_replication)
        self._next_replication += 1
        self.agents = list(self.possible_agents)
        return self._observe(), {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one round. A carrier that is absent from it earns 0.

        Args:
            actions: Each agent's position in `grid`.

        Returns:
            Observations, rewards, terminations (never), truncations (in the last round) and empty
            dictionaries, each by agent.
        """
        if not self.agents:
            raise InputError("No episode is running. Call reset().")
        for name, strategy in self._controlled.items():
            if not self.action_spaces[name].contains(action := actions.get(name)):
                raise InputError(
                    f"The action of {name!r} is {action!r}. "
                    f"Give a whole number from 0 to {len(self.grid) - 1}."
                )
            strategy.action, strategy.feedback = int(actions[name]), Feedback(None, 0.0, 0.0)
        self.model.step()
        names, over = self.agents, not self.model.running
        self.agents = [] if over else names
        rewards = {name: self._controlled[name].feedback.utility for name in names}
        ended, truncated = dict.fromkeys(names, False), dict.fromkeys(names, over)
        return self._observe(), rewards, ended, truncated, {name: {} for name in names}

    def _start(self, replication: int) -> None:
        self.model = AuctionModel(self._setup, self._mechanism, replication, collect=False)
        self._controlled = {
            name: _Controlled(Actions(self._way, self.grid)) for name in self.possible_agents
        }
        carriers = {carrier.name: carrier for carrier in self.model.agents}
        for name, strategy in self._controlled.items():
            if name not in carriers:
                raise InputError(f"There is no carrier {name!r}. {suggest(name, carriers)}")
            carriers[name].strategy, carriers[name].label = strategy, "rl"

    def _observe(self) -> Observations:
        views = self.model.views()
        observations = {}
        for name, strategy in self._controlled.items():
            view, last = views.get(name), strategy.feedback
            market = [0.0, 0.0, 0.0]
            if view is not None and view.savings.any():
                best = view.savings.argmax()
                market = [
                    float(np.count_nonzero(view.savings)),
                    view.savings[best],
                    view.costs[best],
                ]
            observations[name] = np.array([*market, last.won is not None, last.utility], np.float32)
        return observations
