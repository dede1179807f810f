"""Running an experiment into a folder, and resuming it."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from joblib import cpu_count

from crowdbid.bids import Bids
from crowdbid.errors import CrowdbidError, InputError
from crowdbid.experiments.config.experiment import Experiment, call_text
from crowdbid.experiments.config.loading import read_experiment
from crowdbid.experiments.results import storage
from crowdbid.experiments.results.tables import Results, load
from crowdbid.experiments.running import engines, resume
from crowdbid.experiments.running.jobs import SIMULATION, Failed, Finished, Job, Task, execute
from crowdbid.experiments.running.progress import progress_bar
from crowdbid.experiments.running.sweep import Plan, plan
from crowdbid.regret.evidence import replay_command, save_replay

log = logging.getLogger("crowdbid")


def run(
    experiment: Experiment | str | Path,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> Results:
    """Run the jobs of an experiment, a preset or a TOML file that the folder `out` does not hold.

    `jobs` is the number of processes on this machine, or -1 for one on each core. `scheduler` is
    the address of a Dask scheduler to use instead. `overwrite` first discards the stored jobs.
    A job that fails does not raise: it is listed in the results' `failures`.
    """
    todo = plan(read_experiment(experiment, overrides))
    run_jobs(todo, out, jobs=jobs, scheduler=scheduler, progress=progress, overwrite=overwrite)
    return load(out)


def run_jobs(
    todo: Plan,
    out: str | Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> None:
    """Store in `out` the jobs of a plan that it does not hold. The options are those of `run`."""
    jobs = 1 if jobs is None else jobs
    if jobs < 1 and jobs != -1:
        raise InputError(f"--jobs is {jobs}. Give a number from 1, or -1 for all cores.")
    if scheduler and jobs != 1:
        raise InputError("Give --jobs or --scheduler, not both: a cluster brings its own workers.")
    folder = Path(out).expanduser()
    with storage.claim(folder) as previous:
        todo, kept = (todo, set()) if overwrite else resume.keep(folder, todo)
        with _writing(folder):
            if overwrite:
                storage.discard(folder, storage.JOBS)
                storage.discard(folder, storage.FAILURES)
            manifest = resume.manifest(todo, folder, previous if kept else None)
            storage.write_manifest(folder, manifest)
        _work(todo, folder, kept, cpu_count() if jobs == -1 else jobs, scheduler, progress)


def replay(folder: str | Path, number: int, task: Task = SIMULATION) -> Finished | Failed:
    """Run one job of a stored experiment in this process, storing nothing.

    Jobs are numbered from 0 by point, mechanism and replication, in the manifest's order.
    """
    storage.require_task(Path(folder), storage.read_manifest(Path(folder)), task.name)
    todo = plan(read_experiment(Path(folder)), task)
    cell, replication = divmod(number, todo.experiment.replications)
    if not 0 <= cell < len(todo.cells):
        last = len(todo.cells) * todo.experiment.replications - 1
        raise InputError(f"--replay is {number}, but the jobs of {folder} are 0 to {last}.")
    return execute(todo.cells[cell].again(replication))


def _work(
    todo: Plan, folder: Path, kept: set[str], workers: int, scheduler: str | None, shown: bool
) -> None:
    total = sum(1 for _ in todo.jobs())
    done = sum(job.name in kept for job in todo.jobs())
    if spare := len(kept) - done:
        log.warning(
            f"{folder} also holds {spare:,} jobs that this run does not ask for. They are left out "
            "of its tables and report, and come back when a run asks for them."
        )
    waiting = (job for job in todo.jobs() if job.name not in kept)
    refusal, refused = "", 0
    with progress_bar(done, total, shown) as show:
        if scheduler and done < total:
            engine = engines.on_cluster(waiting, scheduler)
        elif workers > 1:
            engine = engines.on_workers(waiting, workers)
        else:
            engine = engines.in_process(waiting, lambda share: show(done + 0.999 * share))
        with closing(engine):
            for job, result in engine:
                with _writing(folder):
                    _store(folder, job, result)
                if isinstance(result, Failed):
                    log.warning("A job of %s failed. The others go on.", job.mechanism)
                    refusal, refused = refusal or result.error, refused + result.bad_input
                show(done := done + 1)
    if refused == total:
        raise InputError(refusal)


def _store(folder: Path, job: Job, result: Finished | Failed) -> None:
    if isinstance(result, Finished):
        record = {
            "recipe": job.recipe,
            "replication": job.replication,
            "swept": job.swept,
            "seconds": round(result.seconds, 4),
        }
        storage.write_job(folder, job.name, record, result.files)
        return
    with storage.new_folder(folder, storage.FAILURES, job.name) as draft:
        market = folder.absolute() / storage.FAILURES / job.name / "market"
        command = _save_bids(job, result.bids, draft / "market", market)
        failure = {"round": result.round, "error": result.error, "replay_auction": command}
        (draft / "failure.json").write_text(json.dumps(failure))


def _save_bids(job: Job, bids: Bids | None, draft: Path, market: Path) -> str | None:
    """Write the bids to `draft`, and give the command that clears them once they are `market`."""
    if bids is None:
        return None
    plugin, choice = job.setup.mechanisms[0], job.setup.experiment.mechanisms[0]
    file = f"{Path(plugin.origin).absolute()}:{plugin.attribute}"
    name = call_text(plugin.spec if plugin.code is None else file, choice.parameters)
    try:
        save_replay(bids, name, draft)
    except InputError:  # Bids that no market folder can hold still replay as a job.
        return None
    return f"{replay_command(market, name, bids.seed)} --regret none"


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CrowdbidError(
            f"Cannot write to {folder}: {error.strerror or error}. The jobs stored so far are "
            "kept. Mend that, and run the same command to go on."
        ) from None
