"""Which stored jobs a run may keep, and the manifest that it writes."""

from __future__ import annotations

import logging
import os
import platform
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from crowdbid.errors import InputError
from crowdbid.experiments.config.defaults import FORMER, keep_former
from crowdbid.experiments.config.experiment import build
from crowdbid.experiments.config.loading import given
from crowdbid.experiments.notation import group_labels, toml_text
from crowdbid.experiments.results import storage
from crowdbid.experiments.running import behaviour, sweep
from crowdbid.experiments.running.jobs import Job
from crowdbid.experiments.running.sweep import Plan
from crowdbid.plugins import OBJECT, Named
from crowdbid.wording import typed

log = logging.getLogger("crowdbid")

_PACKAGES = ("crowdbid", "mesa", "numba", "numpy", "pandas", "pyarrow", "pyscipopt", "scipy")
Recipe = dict[str, Any]


def keep(folder: Path, plan: Plan) -> tuple[Plan, set[str]]:
    """The plan as it continues the folder, and the names of the sound jobs there.

    Refuses if the plan's rows would not match those. Rows are comparable if they differ only in the
    mechanism, the replication, and keys that this run or an earlier one in the folder sweeps.
    Jobs that ran a user's code must also give their stored rows again.
    """
    sources: dict[str, str | None] = {}
    damaged, recipes, swept = [], {}, set(plan.keys)
    for name in sorted(storage.stored(folder, storage.JOBS)):
        try:
            record = storage.read_job(folder, name)
        except storage.Damaged as error:
            damaged.append(error)
        else:
            storage.require_task(folder, record["recipe"], plan.task.name)
            sources[name] = record.get("source")
            recipes[name.partition("-")[0]] = record["recipe"]
            swept.update(record["swept"])
    plan = _continuing(plan, recipes, swept)
    before = _facts(recipes.values(), swept)
    after = _facts((job.recipe for job in plan.cells), swept)
    differences = list(_differences(before, after))
    if not differences:
        differences = list(behaviour.changes(folder, plan, sources))
    if differences:
        listed = "".join(f"\n  {each}" for each in differences[:10])
        raise InputError(
            f"{folder} holds results that this run's rows could not be compared with:{listed}\n"
            f"Choose another {typed('--out', '`out`')}, or add "
            f"{typed('--overwrite', '`overwrite=True`')} to discard those results."
        )
    for each in damaged:
        log.warning("%s is damaged. Its job will run again if it is asked for.", each)
    return plan, set(sources)


def _continuing(plan: Plan, recipes: dict[str, Recipe], swept: set[str]) -> Plan:
    """The plan with the stored jobs' defaults, and with their names for the jobs that match."""
    experiment = plan.experiment
    if recipes and not swept & {".".join(key) for key in FORMER}:
        values = given(experiment)
        if keep_former(values, next(iter(recipes.values()))["settings"]):
            plan = sweep.plan(build(values, experiment.folder, experiment.title), plan.task)
    if not _within("regret.reruns", swept):
        plan = _without_new_reruns(plan, recipes.values())
    cells = {storage.fingerprint(storage.rounded(each)): cell for cell, each in recipes.items()}

    def stored(job: Job) -> Job:
        recipe = storage.rounded(job.recipe)
        # The first release did not hash the files beside a plug-in.
        alone = {key: value for key, value in recipe.items() if key != "beside"}
        cell = cells.get(storage.fingerprint(recipe)) or cells.get(storage.fingerprint(alone))
        if cell is None or job.cell in recipes:
            return job
        # A group's label may spell out its parameters, and must stay as the stored rows have it.
        study, groups = job.setup.experiment, recipes[cell]["settings"].get("population", ())
        labelled = zip(study.population, group_labels(groups), strict=False)
        population = [group.model_copy(update={"label": label}) for group, label in labelled]
        study = study.model_copy(update={"population": population or study.population})
        setup = replace(job.setup, experiment=study)
        return replace(job, setup=setup, cell=cell, recipe=recipes[cell])

    points = (replace(point, jobs=tuple(map(stored, point.jobs))) for point in plan.points)
    return replace(plan, points=tuple(points))


def _without_new_reruns(plan: Plan, recipes: Iterable[Recipe]) -> Plan:
    """Unless reruns are asked for, a mechanism whose stored jobs have none goes on without."""
    if plan.experiment.regret.reruns is not None:
        return plan
    lacking = {each["mechanism"]["label"] for each in recipes if "reruns" not in each}

    def as_stored(job: Job) -> Job:
        if job.mechanism not in lacking:
            return job
        recipe = {key: value for key, value in job.recipe.items() if key != "reruns"}
        return replace(job, recipe=recipe, cell=storage.fingerprint(recipe))

    for name in dict.fromkeys(job.mechanism for job in plan.cells if job.reruns):
        if name in lacking:
            log.warning(
                "The stored jobs of %s have no reruns, so this run adds none and run_gain stays "
                "missing. To measure it, choose another %s.",
                name,
                typed("--out", "`out`"),
            )
    points = (replace(point, jobs=tuple(map(as_stored, point.jobs))) for point in plan.points)
    return replace(plan, points=tuple(points))


def _facts(recipes: Iterable[Recipe], swept: set[str]) -> dict[tuple[str, str], Any]:
    """What must be the same in all rows, as (kind, name) to value."""
    # A mechanism's position may change between runs, so its parameters go by their name alone.
    free = swept | {key.split(".", 2)[2] for key in swept if key.startswith("mechanisms.")}
    any_source = _within("scenario.source", swept)
    facts: dict[tuple[str, str], Any] = {}
    for recipe in map(storage.rounded, recipes):
        facts["version", "crowdbid"] = recipe["crowdbid"]
        settings = dict(_leaves(recipe["settings"]))
        source = settings["scenario.source"]
        if recipe["inputs"]:
            settings["scenario.source"] = "a file or folder"
            facts["inputs", source if any_source else ""] = recipe["inputs"]
        facts["settings", ""] = {k: v for k, v in settings.items() if not _within(k, swept)}
        mechanism = {k: v for k, v in _leaves(recipe["mechanism"]) if not _within(k, free)}
        if not _within("regret.reruns", swept):
            mechanism["regret.reruns"] = recipe.get("reruns", 0)
        facts["mechanism", recipe["mechanism"]["label"]] = mechanism
        for spec, digest in recipe["code"].items():
            own = spec == recipe["mechanism"]["name"]
            name = recipe["mechanism"]["label"] if own else spec
            facts["code", name] = digest
            if beside := recipe.get("beside", {}).get(spec):
                facts["beside", name] = beside
    return facts


def _differences(
    before: dict[tuple[str, str], Any], after: dict[tuple[str, str], Any]
) -> Iterator[str]:
    for (kind, name), new in after.items():
        if (old := before.get((kind, name), new)) == new:
            continue
        if kind == "version":
            yield f"they are from crowdbid {old}, and this is {new}"
        elif kind == "code":
            yield f"the code of {name} has changed"
        else:
            for key in dict.fromkeys([*old, *new]):
                if (was := old.get(key)) == (now := new.get(key)):
                    continue
                if kind == "inputs":
                    yield f"the input file {Path(name, key)} differs"
                elif kind == "beside":
                    yield f"the file {key}, which {name} imports, has changed"
                else:
                    owner = f" of the mechanism {name}" if name else ""
                    yield f"{key}{owner} was {_shown(was)}, and is now {_shown(now)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else toml_text(value)


def _within(key: str, tables: set[str]) -> bool:
    return any(f"{key}.".startswith(f"{table}.") for table in tables)


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) or (isinstance(value, list) and key == "population"):
        for part, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(each, f"{key}.{part}" if key else str(part))
    elif value is not None:
        yield key, value


def manifest(plan: Plan, folder: Path, previous: dict[str, Any] | None) -> dict[str, Any]:
    """The plan's manifest. It keeps the settings of earlier runs, so that none is lost."""
    experiment, cells = plan.experiment, plan.cells
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    versions["crowdbid source"] = storage.source_hash()
    try:
        base = Path(os.path.relpath(experiment.folder.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, no relative path leads to another drive.
        base = str(experiment.folder.resolve())
    doubts = (
        doubt
        for setup in (point.jobs[0].setup for point in plan.points)
        for doubt in setup.scenario.doubts(experiment.seed, setup.experiment.bidding.max_bundle)
    )
    result: dict[str, Any] = storage.to_json(
        {
            "format_version": storage.FORMAT,
            **plan.task.mark,
            "name": experiment.title,
            "base": base,
            "given": _without_objects(given(experiment)),
            "experiment": experiment.model_dump(),
            "inputs": {
                job.setup.experiment.scenario.source: job.recipe["inputs"]
                for job in cells
                if job.recipe["inputs"]
            },
            "doubts": list(dict.fromkeys(doubts)),
            "plugins": {spec: sha for job in cells for spec, sha in job.recipe["code"].items()},
            "versions": versions,
            "keys": plan.keys,
            "mechanisms": [job.mechanism for job in plan.points[0].jobs],
            "adapting": list(dict.fromkeys(job.mechanism for job in cells if job.adapts)),
            "fixed": all(job.setup.scenario.fixed for job in cells),
            "points": [
                {"values": point.values, "jobs": {job.mechanism: job.cell for job in point.jobs}}
                for point in plan.points
            ],
            "earlier": [],
        }
    )
    if previous:
        then = {key: previous[key] for key in ("given", "versions")}
        now = {key: result[key] for key in then}
        result["earlier"] = [each for each in (*previous["earlier"], then) if each != now]
        for name, old in previous["versions"].items():
            if versions.get(name, old) != old:
                log.warning("Stored jobs ran with %s %s, not %s.", name, old, versions[name])
    return result


def _without_objects(value: Any) -> Any:
    """Nested settings in which an object's name cannot be taken for a built-in's."""
    if isinstance(value, dict):
        return {key: _without_objects(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_objects(each) for each in value]
    if callable(value):
        value = Named.of(value)
    return f"{OBJECT}:{value}" if isinstance(value, Named) else value
