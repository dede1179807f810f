"""Finding an experiment's equilibria into a folder, and resuming."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crowdbid.errors import InputError
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.config.loading import read_study
from crowdbid.experiments.equilibrium.job import task
from crowdbid.experiments.equilibrium.tables import Equilibria
from crowdbid.experiments.equilibrium.ways import check_way
from crowdbid.experiments.results import storage
from crowdbid.experiments.running.runner import run_jobs
from crowdbid.experiments.running.sweep import Plan, plan
from crowdbid.mechanisms.payments.function import PaymentRule
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.wording import remark

log = logging.getLogger("crowdbid")


def read_game(source: Experiment | str | Path, overrides: Mapping[str, Any] | None) -> Experiment:
    """An experiment, or one replication of the default mechanisms on a scenario's source."""
    return read_study(source, overrides, on_source={"replications": 1})


def find_equilibria(
    experiment: Experiment | str | Path,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> Equilibria:
    """Search for a Bayes-Nash equilibrium under each mechanism, in each replication.

    Searches that `out` already holds are kept. One that does not converge does not raise: see the
    column `converged`, and `flags()`.

    Args:
        experiment: An experiment, a preset, a TOML file or a scenario's source.
        out: The folder for the results.
        overrides: Dotted keys and their new values, as with `--set`.
        jobs: The number of processes, or -1 for one on each core. By default, all cores if the
            run proves long, unless a plug-in is an object or a module.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Whether to show a progress bar.
        overwrite: Whether to discard the stored searches first.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as out:
        ...     found = find_equilibria("first-price", out, overrides={"mechanisms": ["vcg"]})
        ...     print(found.results["interim_gain"].item())
        0.0
    """
    study = read_game(experiment, overrides)
    if study.day.interval is not None or "day.interval" in study.sweep:
        raise InputError(
            "An equilibrium is one of a single auction, and these settings describe a day. Remove "
            "[day], or let learners play the day with `crowdbid run`."
        )
    if study.regret.bundles == "feasible" and study.bidding.max_bids:
        log.warning('regret.bundles = "feasible" has no effect: a type reprices its truthful bids.')
    for way in study.sweep.get("equilibrium.way", [study.equilibrium.way]):
        check_way(way)
    if progress:
        _advise(plan(study, task({})))
    least_types: dict[str, int] = {}
    while True:
        todo = plan(study, task(least_types))
        run_jobs(todo, out, jobs=jobs, scheduler=scheduler, progress=progress, overwrite=overwrite)
        found, overwrite = Equilibria(out), False
        least_types = found._in_smaller_pools()
        with storage.claim(found.path):
            if not least_types:
                found.write_markets()
                return found
            for name in least_types:
                storage.discard(found.path, storage.JOBS, name)
        if progress:
            remark("A search needed a larger pool. The others follow, to compare like with like.")


def _advise(todo: Plan) -> None:
    """Say which of the users' rules could be faster."""
    for name, job in {job.mechanism: job for job in todo.cells}.items():
        rule = build_mechanism(
            job.setup.mechanisms[0], job.setup.experiment.mechanisms[0].parameters
        )
        if isinstance(rule, PaymentRule) and (advice := rule.advice()):
            remark(f"The rule {name} {advice}.")
