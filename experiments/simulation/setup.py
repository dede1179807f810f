"""An experiment with its files read and its plug-ins found."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crowdbid.agents import registry as strategies
from crowdbid.agents.misreports import WAYS_IN_TIME
from crowdbid.errors import InputError
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.mechanisms import registry as mechanisms
from crowdbid.plugins import Plugin, locate
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.sources import open_scenario
from crowdbid.seeds import derive, priorities


@dataclass(frozen=True)
class Setup:
    """All that a model needs, for one point of a sweep. It pickles, and needs no disk.

    `mechanisms` and `strategies` follow the order of the experiment's lists.
    """

    experiment: Experiment
    scenario: Scenario
    mechanisms: tuple[Plugin, ...]
    strategies: tuple[Plugin, ...]

    def groups(self, replication: int) -> dict[str, int]:
        """The group of each carrier.

        Sizes are by largest remainder. Groups fill a seeded ranking of the carriers in turn, so
        when the first or last group grows, it keeps its members.
        """
        carriers = self.scenario.carriers
        quotas = np.round(np.array(self.experiment.group_shares) * len(carriers), 9)
        sizes = np.floor(quotas).astype(np.int64)
        sizes[np.argsort(sizes - quotas, kind="stable")[: len(carriers) - sizes.sum()]] += 1
        seed = derive(self.experiment.seed, replication, "population")
        groups = np.repeat(np.arange(len(sizes)), sizes)[
            priorities(carriers, seed).argsort().argsort()
        ]
        return dict(zip(carriers, groups.tolist(), strict=True))


def prepare(
    experiment: Experiment,
    scenario: Scenario | None = None,
    found: dict[object, Plugin] | None = None,
) -> Setup:
    """Read the scenario (unless it is given) and try every plug-in, so that bad input shows now.

    `found` keeps the plug-ins from one point of a sweep to the next.
    """
    folder, known = experiment.folder, {} if found is None else found

    def plugin_of(name: str, group: str, builtins: Mapping[str, str]) -> Plugin:
        if (key := (group, name, id(getattr(name, "target", None)))) not in known:
            known[key] = locate(name, group, builtins, folder)
        return known[key]

    day = experiment.day if experiment.day.interval else None
    scenario = scenario.on(day) if scenario else open_scenario(experiment.scenario, folder, day)
    rules = [plugin_of(each.name, "mechanisms", mechanisms.PATHS) for each in experiment.mechanisms]
    for plugin, choice in zip(rules, experiment.mechanisms, strict=True):
        mechanisms.build_mechanism(plugin, choice.parameters)
    kinds = [
        plugin_of(each.strategy, "strategies", strategies.PATHS) for each in experiment.population
    ]
    for plugin, group in zip(kinds, experiment.population, strict=True):
        strategy = strategies.build_strategy(plugin, group.parameters)
        if getattr(strategy, "fixed_market", False) and day:
            raise InputError(
                f"The strategy {group.strategy!r} answers the bids of one auction, whose market "
                'must not change. In a day it does. Take a learner instead, such as "hedge".'
            )
        if group.parameters.get("way") in WAYS_IN_TIME and not day:
            logging.getLogger("crowdbid").warning(
                "The way %r tells the truth in a carrier's last auction, and without day.interval "
                "there is no other.",
                group.parameters["way"],
            )
        if getattr(strategy, "fixed_market", False) and not scenario.fixed:
            raise InputError(
                f"The strategy {group.strategy!r} answers the last round's bids, so the market "
                'must not change. Set scenario.redraw = "never".'
            )
    setup = Setup(experiment, scenario, tuple(rules), tuple(kinds))
    filled = set(setup.groups(0).values())
    for index, share in enumerate(experiment.group_shares):
        if scenario.carriers and index not in filled and not math.isclose(share, 0, abs_tol=1e-9):
            logging.getLogger("crowdbid").warning(
                "A share of %g of %d carriers rounds to none, so nobody plays %r.",
                share,
                len(scenario.carriers),
                experiment.group_labels[index],
            )
    return setup
