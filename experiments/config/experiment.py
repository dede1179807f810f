"""The settings of an experiment. Every key has a default."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationError,
    WrapValidator,
    field_validator,
    model_validator,
)

from crowdbid.experiments.notation import call_text, group_labels
from crowdbid.market import Market
from crowdbid.mechanisms.registry import split_call
from crowdbid.plugins import Named
from crowdbid.regret.equilibrium.settings import EquilibriumSettings
from crowdbid.regret.measure import Method
from crowdbid.scenarios.in_memory import GivenMarket
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.timetable import DaySettings
from crowdbid.settings import Bidding, Cap, Count, Positive, Section, refusal
from crowdbid.wording import typed

Share = Annotated[float, Field(ge=0, le=1, strict=True)]


def _is_object(value: Any) -> bool:
    """Whether a value is a plug-in itself, and not a name or a table."""
    if isinstance(value, Section | dict | list | set):
        return False
    methods = ("__call__", "clear", "bid", "bid_jointly")
    return isinstance(value, Named) or any(hasattr(value, method) for method in methods)


def _name_or_object(value: Any, as_text: Callable[[Any], str]) -> str:
    if not _is_object(value):
        return as_text(value)
    return value if isinstance(value, Named) else Named.of(value)


PluginName = Annotated[
    str, WrapValidator(_name_or_object), PlainSerializer(lambda name: name, return_type=Any)
]


class RegretSettings(Section):
    """Which regrets are measured, and how."""

    method: Method = Field(default="auto", description="auto, search, gain (no regret) or none")
    every: Positive = Field(
        default=10, description="measure in round 0 and every so many rounds after"
    )
    carriers: Cap = Field(default=None, description="measure a seeded sample of this many carriers")
    budget: Annotated[int, Field(strict=True, ge=2)] | None = Field(
        default=None, description="the most replays in one carrier's search; unset, it adapts"
    )
    bundles: Literal["truthful", "feasible"] = Field(
        default="truthful", description="under a cap N, the bundles that a misreport may use"
    )
    learning: bool = Field(
        default=True, description="replay all learners' actions for learning_regret"
    )
    reruns: Count | None = Field(
        default=None,
        description="carriers of each group to rerun for run_gain; unset, 1 if the rule adapts",
    )


class _Choice(Section):
    """A plug-in's table, whose other keys are its parameters."""

    model_config = ConfigDict(extra="allow")
    label: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="its name in tables and figures"
    )

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class MechanismChoice(_Choice):
    """A mechanism: "name", "name(key=value)", an object, or a table with `name` and parameters."""

    name: PluginName

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if _is_object(value):
            return {"name": value}
        if isinstance(value, str):
            name, parameters = split_call(value)
            return {"name": name, **parameters}
        return value

    @property
    def title(self) -> str:
        """The value of the `mechanism` column."""
        return self.label or call_text(self.name, self.parameters)


class Group(_Choice):
    """A part of the population. Groups without a share divide what the others leave."""

    strategy: PluginName = "truthful"
    share: Share | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if _is_object(value):
            return {"strategy": value}
        if isinstance(value, str):
            strategy, parameters = split_call(value)
            return {"strategy": strategy, **parameters}
        return value


class Experiment(Section):
    """One study: mechanisms times replications times the points of a sweep.

    Each attribute is a keyword argument and a key of an experiment's file. A table is a dict.

    Attributes:
        seed: With the replication's number, it decides every random draw.
        rounds: The auctions in one replication, or with `day` its days.
        warm_up: The first rounds, which summaries leave out.
        record_every: Only round 0 and every so many rounds after get rows, and are measured.
        replications: The independent repeats.
        mechanisms: Each is a name, an object, or a dict with `name`, parameters and a `label`.
        optimum: "exact" solves for `optimal_cost`, "lp_bound" bounds it, and "off" leaves it out.
        scenario: Where each round's market comes from.
        day: With an `interval`, each round is a day of auctions.
        bidding: The caps `max_bundle` and `max_bids`.
        population: Each group is a name, a class, or a dict with `strategy`, parameters, a `share`
            and a `label`.
        shares: All groups' shares at once, so that a sweep can vary the mix.
        regret: Which regrets are measured, and how.
        equilibrium: The settings of a search for an equilibrium, which `run` ignores.
        sweep: A list of values for each dotted key that varies.

    Raises:
        InputError: If a setting is unknown or wrong. It is a `ValueError`.

    Examples:
        >>> Experiment(population=["truthful", {"strategy": "overbid", "share": 0.25}]).group_shares
        [0.75, 0.25]
    """

    seed: Count = 1
    rounds: Positive = 50
    warm_up: Count = Field(default=0, description="first rounds that summaries leave out")
    record_every: Positive = Field(
        default=1, description="store round 0 and every so many rounds after"
    )
    replications: Positive = 3
    mechanisms: Annotated[list[MechanismChoice], Field(min_length=1)] = Field(
        default_factory=lambda: [MechanismChoice(name="vcg"), MechanismChoice(name="greedy")]
    )
    optimum: Literal["exact", "lp_bound", "off"] = Field(
        default="exact", description="solve for optimal_cost, bound it from below, or leave it out"
    )
    scenario: ScenarioSettings = ScenarioSettings()
    day: DaySettings = DaySettings()
    bidding: Bidding = Bidding()
    population: Annotated[list[Group], Field(min_length=1)] = Field(
        default_factory=lambda: [Group()]
    )
    shares: list[Share] | None = Field(
        default=None, description="all groups' shares at once, so that a sweep can vary the mix"
    )
    regret: RegretSettings = RegretSettings()
    equilibrium: EquilibriumSettings = EquilibriumSettings()
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    _folder: Path = PrivateAttr(default_factory=Path)
    _name: str = PrivateAttr(default="experiment")

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as failure:
            raise refusal(type(self), failure) from None

    @field_validator("sweep", mode="before")
    @classmethod
    def _flatten(cls, sweep: Any) -> Any:
        return dict(_axes(sweep)) if isinstance(sweep, dict) else sweep

    @field_validator("mechanisms", "population", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | dict) or _is_object(value) else value

    @property
    def folder(self) -> Path:
        """The folder that paths in the settings are relative to."""
        return self._folder

    @property
    def title(self) -> str:
        """What its results are called: the name of its preset or file."""
        return self._name

    @property
    def group_shares(self) -> list[float]:
        """The share of each group."""
        given: list[float | None] = [*(self.shares or (each.share for each in self.population))]
        rest = max(1 - math.fsum(share or 0 for share in given), 0)
        return [rest / given.count(None) if share is None else share for share in given]

    @property
    def group_labels(self) -> list[str]:
        """The `strategy` column of each group. Parameters show only where a name repeats."""
        return group_labels(
            [{"strategy": g.strategy, "label": g.label, **g.parameters} for g in self.population]
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.warm_up >= self.rounds:
            raise ValueError(
                f"warm_up ({self.warm_up}) must be less than rounds ({self.rounds}). "
                f"Lower it too, as in {typed('--set ', '')}warm_up=0."
            )
        last_stored = (self.rounds - 1) // self.record_every * self.record_every
        if last_stored < self.warm_up:
            raise ValueError(
                f"With record_every = {self.record_every}, the last stored round is {last_stored}, "
                f"so none is left after a warm_up of {self.warm_up}. Lower one of the two."
            )
        idle_day = self.day.interval is None and "day.interval" not in self.sweep
        if idle_day and self.day != DaySettings():
            raise ValueError(
                "The settings of [day] have no effect without day.interval. Set it to the minutes "
                "between auctions."
            )
        if self.shares is not None and len(self.shares) != len(self.population):
            raise ValueError(
                f"shares must hold {len(self.population)} numbers, one for each group."
            )
        if abs((total := math.fsum(self.group_shares)) - 1) > 1e-6:
            raise ValueError(
                f"The shares of the population add up to {total:.7g}, not 1. "
                "Mend them, or leave one out so that it takes the rest."
            )
        for title, count in Counter(choice.title for choice in self.mechanisms).items():
            if count > 1:
                raise ValueError(f"The mechanism {title!r} is listed twice. Give each a label.")
        holders: dict[str, Any] = {}
        for label, group in zip(self.group_labels, self.population, strict=True):
            target = getattr(group.strategy, "target", None)
            if not group.label and holders.setdefault(label, target) is not target:
                raise ValueError(f"Two strategies are called {label!r}. Give each a label.")
        return self


def build(values: dict[str, Any], folder: Path, title: str) -> Experiment:
    """Check nested values, whose paths are relative to `folder`."""
    experiment = Experiment(**values)
    experiment._folder, experiment._name = folder, title
    return experiment


def _axes(sweep: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables. This undoes that."""
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _axes(values, f"{prefix}{key}.")
        elif isinstance(values, str) or not isinstance(values, Iterable):
            raise ValueError(f"{prefix}{key} needs a list of values, in square brackets.")
        elif isinstance(values, list | tuple) and all(isinstance(v, Market) for v in values):
            # A swept value fills a column of the results, so each market needs its name now.
            yield prefix + key, [GivenMarket.of(market) for market in values]
        else:
            yield prefix + key, values
