"""From an experiment to the points of its sweep and their jobs."""

from __future__ import annotations

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from crowdbid.errors import InputError
from crowdbid.experiments.config.experiment import Experiment, build
from crowdbid.experiments.config.loading import given, set_key
from crowdbid.experiments.notation import call_text, toml_text
from crowdbid.experiments.results.storage import rounded
from crowdbid.experiments.running.jobs import Job, Task
from crowdbid.experiments.running.playing import SIMULATION
from crowdbid.experiments.simulation.setup import Setup, prepare
from crowdbid.plugins import Plugin
from crowdbid.scenarios.limits import at_most
from crowdbid.scenarios.scenario import Scenario

MAX_POINTS = 10_000
MAX_JOBS = 1_000_000
MAX_ROUNDS = 1_000_000
MAX_JOB_ROWS = 20_000_000
"""Rounds times carriers. A job keeps its rows in memory until it ends."""

_NOT_SWEPT = {
    r"mechanisms(\.\d+(\.name|\.label)?)?": "List them in `mechanisms`, for all points",
    "replications": "Set the largest number: fewer replications are its first rows",
    "warm_up": "It changes no row, only the summaries",
    r"sweep(\..*)?": "Name the setting alone",
}


@dataclass(frozen=True)
class Point:
    """One combination of the swept values, as their columns hold them, and its jobs.

    `jobs` has replication 0 of each mechanism.
    """

    values: dict[str, Any]
    jobs: tuple[Job, ...]


@dataclass(frozen=True)
class Plan:
    """All the jobs of an experiment. `keys` maps each swept key to the type of its column."""

    experiment: Experiment
    keys: dict[str, str]
    points: tuple[Point, ...]

    @property
    def task(self) -> Task:
        """What its jobs do."""
        return self.points[0].jobs[0].task

    @property
    def cells(self) -> list[Job]:
        """Replication 0 of each point and mechanism."""
        return [job for point in self.points for job in point.jobs]

    def jobs(self) -> Iterator[Job]:
        """Each job once, replication by replication, so that a partial run covers every point.

        Points that differ only in another mechanism's parameter share their jobs.
        """
        distinct = {job.cell: job for job in self.cells}
        for replication in range(self.experiment.replications):
            for job in distinct.values():
                yield job.again(replication)


def plan(experiment: Experiment, task: Task = SIMULATION) -> Plan:
    """Check every point of the sweep, read its inputs, and find its plug-ins."""
    sweep = experiment.sweep
    count = math.prod(map(len, sweep.values()))
    at_most(count, MAX_POINTS, "points of the sweep", "Shorten the lists under [sweep].")
    jobs = count * len(experiment.mechanisms) * experiment.replications
    at_most(jobs, MAX_JOBS, "jobs", "Lower replications, or shorten the lists under [sweep].")
    columns = {key: _column(key, values) for key, values in sweep.items()}
    titles = _titles(experiment)
    scenarios: dict[tuple[str, bool], Scenario] = {}
    plugins: dict[object, Plugin] = {}
    points = []
    for picks in itertools.product(*(range(len(values)) for values in sweep.values())):
        chosen = {key: sweep[key][pick] for key, pick in zip(sweep, picks, strict=True)}
        try:
            setup = _prepare(experiment, chosen, scenarios, plugins)
        except InputError as error:
            where = f"At the sweep's point {describe(chosen)}: " if chosen else ""
            raise InputError(f"{where}{error}") from None
        values = {key: columns[key][1][pick] for key, pick in zip(sweep, picks, strict=True)}
        alone = (
            Job.of(_alone(setup, at, title), task, tuple(sweep)) for at, title in enumerate(titles)
        )
        points.append(Point(values, tuple(alone)))
    return Plan(experiment, {key: dtype for key, (dtype, _) in columns.items()}, tuple(points))


def describe(values: dict[str, Any]) -> str:
    """Settings as they would be typed."""
    return ", ".join(f"{key} = {toml_text(value)}" for key, value in values.items())


def _column(key: str, values: list[Any]) -> tuple[str, list[Any]]:
    """The type of a swept key's column, and each value as the column holds it."""
    for pattern, reason in _NOT_SWEPT.items():
        if re.fullmatch(pattern, key):
            raise InputError(f"{key} cannot be swept. {reason}.")
    if not values:
        raise InputError(f"The sweep lists no value for {key}. Add one, or remove the key.")
    cells = [math.inf if value is None or value == "inf" else value for value in values]
    kinds = set(map(type, cells))
    if kinds == {bool}:
        dtype = "bool"
    elif kinds == {int} and max(map(abs, cells)) < 2**63:
        dtype = "int64"
    elif kinds != {int} and kinds <= {int, float}:
        dtype, cells = "float64", [float(cell) for cell in cells]
    else:
        dtype, cells = "string", [c if isinstance(c, str) else toml_text(c) for c in cells]
    for cell, count in Counter(map(rounded, cells)).items():
        if count > 1:
            raise InputError(f"The sweep lists {cell} twice for {key}. Remove one.")
    return dtype, cells


def _titles(experiment: Experiment) -> list[str]:
    """The mechanisms' names. A swept parameter has a column of its own, so they leave it out."""
    titles = []
    for at, choice in enumerate(experiment.mechanisms):
        fixed = {
            name: value
            for name, value in choice.parameters.items()
            if f"mechanisms.{at}.{name}" not in experiment.sweep
        }
        titles.append(choice.label or call_text(choice.name, fixed))
    if len(set(titles)) < len(titles):
        raise InputError("Two mechanisms differ only in a swept parameter. Give each a label.")
    return titles


def at_point(base: Experiment, chosen: dict[str, Any]) -> Experiment:
    """The experiment with these values of its swept keys, and without the sweep."""
    values = given(base)
    # A table is set before the keys inside it.
    for key in sorted(chosen):
        set_key(values, key, chosen[key])
    values.pop("sweep", None)
    return build(values, base.folder, base.title)


def _prepare(
    base: Experiment,
    chosen: dict[str, Any],
    scenarios: dict[tuple[str, bool], Scenario],
    plugins: dict[object, Plugin],
) -> Setup:
    experiment = at_point(base, chosen)
    at_most(experiment.rounds, MAX_ROUNDS, "rounds", "Lower rounds.")
    settings = experiment.scenario
    same = settings.model_dump_json(exclude_unset=True), bool(experiment.day.interval)
    setup = prepare(experiment, scenarios.get(same), plugins)
    scenarios[same] = setup.scenario
    rows = experiment.rounds * (settings.carriers or len(setup.scenario.carriers))
    at_most(rows, MAX_JOB_ROWS, "rows in one job", "Lower rounds or scenario.carriers.")
    if (
        settings.source == "synthetic"
        and (experiment.bidding.max_bundle or 0) > settings.max_orders
    ):
        logging.getLogger("crowdbid").warning(
            "A bidding.max_bundle above scenario.max_orders (%d) allows no larger bundle.",
            settings.max_orders,
        )
    return setup


def _alone(setup: Setup, at: int, title: str) -> Setup:
    """The setup with one mechanism, so that a job carries no other's code."""
    choice = setup.experiment.mechanisms[at].model_copy(update={"label": title})
    experiment = setup.experiment.model_copy(update={"mechanisms": [choice]})
    return replace(setup, experiment=experiment, mechanisms=(setup.mechanisms[at],))
