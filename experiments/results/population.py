"""Which of a run's groups misreport, and which learn."""

from __future__ import annotations

from typing import Protocol

import pandas as pd

from crowdbid.agents.registry import PATHS, get_strategy


class Population(Protocol):
    """What is needed here of `Results`."""

    @property
    def strategies(self) -> dict[str, str]: ...

    def by_strategy(self) -> pd.DataFrame: ...


def misreporters(results: Population) -> list[str]:
    """The labels of the groups that do not play the built-in truthful strategy."""
    return [label for label, name in results.strategies.items() if name != "truthful"]


def learners(results: Population) -> list[str]:
    """The labels of the groups with a learning regret, and of built-ins that adapt without one.

    A user's class is not asked, because reading results must not run a plug-in's code.
    """
    table = results.by_strategy()
    tracked = set(table.loc[table["learning_regret"].notna(), "strategy"])
    return [
        label
        for label, name in results.strategies.items()
        if label in tracked or (name in PATHS and hasattr(get_strategy(name), "learn"))
    ]
