"""Strategies by name."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from crowdbid.agents.strategy import JointStrategy, Strategy
from crowdbid.errors import InputError
from crowdbid.plugins import Plugin, construct, locate, own_copy

PATHS = {
    name: f"crowdbid.agents.{path}"
    for name, path in {
        "truthful": "scripted:Truthful",
        "overbid": "scripted:Overbid",
        "underbid": "scripted:Underbid",
        "noisy": "scripted:Noisy",
        "misreport": "scripted:Misreport",
        "hedge": "full_information:Hedge",
        "regret-matching": "full_information:RegretMatching",
        "best-response": "full_information:BestResponder",
        "exp3": "bandits:Exp3",
        "epsilon-greedy": "bandits:EpsilonGreedy",
        "ucb": "bandits:UCB",
        "roth-erev": "bandits:RothErev",
        "q-learning": "q_learning:QLearning",
        "coalition": "coalition:Coalition",
    }.items()
}


def get_strategy(name: str, /, **parameters: Any) -> Strategy | JointStrategy:
    """A new strategy, by its name.

    Args:
        name: A built-in name, `file.py:name`, `module:name` or an entry point.
        **parameters: The strategy's parameters.

    Examples:
        >>> type(get_strategy("overbid", markup=0.2)).__name__
        'Overbid'
    """
    return build_strategy(locate(name, "strategies", PATHS), parameters)


def build_strategy(plugin: Plugin, parameters: Mapping[str, Any]) -> Strategy | JointStrategy:
    """One instance of a plug-in, which shares no parameter's value with any other."""
    found = plugin.load()
    if not inspect.isclass(found) and isinstance(found, Strategy | JointStrategy):
        if parameters:
            raise InputError(
                f"{plugin.spec!r} is an object, so it takes no parameters. Give its class."
            )
        return own_copy(found)
    if not (inspect.isclass(found) and issubclass(found, Strategy | JointStrategy)):
        raise InputError(
            f"{plugin.spec!r} is not a strategy: it must be a class with a method `bid(view, rng)`."
        )
    strategy: Strategy | JointStrategy = construct(plugin.spec, found, own_copy(parameters))
    return strategy
