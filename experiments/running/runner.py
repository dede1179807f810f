"""Running an experiment into a folder, and resuming it."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from joblib import cpu_count

from crowdbid.bids import Bids
from crowdbid.effort import THREADS, setting
from crowdbid.errors import CrowdbidError, InputError
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.config.loading import read_experiment
from crowdbid.experiments.results import storage
from crowdbid.experiments.results.tables import Results, load
from crowdbid.experiments.running import engines, resume
from crowdbid.experiments.running.jobs import Failed, Finished, Job, Task, execute
from crowdbid.experiments.running.playing import SIMULATION
from crowdbid.experiments.running.progress import progress_bar
from crowdbid.experiments.running.spreading import as_needed
from crowdbid.experiments.running.sweep import Plan, plan
from crowdbid.experiments.running.unfinished import UNFINISHED, watching
from crowdbid.regret.evidence import replay_command, save_replay
from crowdbid.wording import COMMAND_LINE, typed

log = logging.getLogger("crowdbid")

_CAUSES_SHOWN = 3


def run(
    experiment: Experiment | str | Path,
    out: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> Results:
    """Run an experiment into a folder. Jobs that the folder already holds do not run again.

    A job that fails does not raise: its cause is logged, and the results' `failures` list it.

    Args:
        experiment: An `Experiment`, or anything that `read_experiment` takes.
        out: A new or empty folder, or one of results to resume.
        overrides: Settings to change, by dotted key, as in `{"scenario.orders": 50}`.
        jobs: The number of processes on this machine, or -1 for one on each core. By default a run
            begins in this process, and takes all cores if it proves long, unless it has a plug-in
            that is an object or a module.
        scheduler: The address of a Dask scheduler, whose workers then run the jobs.
        progress: Whether to show a progress bar on stderr.
        overwrite: Whether to discard the stored jobs first.

    Returns:
        The tables and summaries of the jobs that this experiment asks for.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> study = Experiment(rounds=2, mechanisms=["greedy"], scenario={"carriers": 5})
        >>> with TemporaryDirectory() as folder:
        ...     len(run(study, folder).rounds)  # Three replications of two rounds.
        6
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
    if jobs is not None and jobs < 1 and jobs != -1:
        name = typed("--jobs", "`jobs`")
        raise InputError(f"{name} is {jobs}. Give a number from 1, or -1 for all cores.")
    if scheduler and jobs not in (None, 1):
        both = typed("--jobs or --scheduler", "`jobs` or `scheduler`")
        raise InputError(f"Give {both}, not both: a cluster brings its own workers.")
    folder = Path(out).expanduser()
    with storage.claim(folder) as previous:
        todo, kept = (todo, set()) if overwrite else resume.keep(folder, todo)
        with _writing(folder):
            if overwrite:
                storage.discard(folder, storage.JOBS)
                storage.discard(folder, storage.FAILURES)
                storage.discard(folder, UNFINISHED)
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
    todo: Plan,
    folder: Path,
    kept: set[str],
    workers: int | None,
    scheduler: str | None,
    shown: bool,
) -> None:
    total = sum(1 for _ in todo.jobs())
    done = sum(job.name in kept for job in todo.jobs())
    if spare := len(kept) - done:
        log.warning(
            f"{folder} also holds {spare:,} jobs that this run does not ask for. They are left out "
            "of its tables and report, and come back when a run asks for them."
        )
    waiting = (job for job in todo.jobs() if job.name not in kept)
    has_scratch = todo.task.long and not scheduler
    if has_scratch:
        waiting = (
            replace(job, scratch=folder.absolute() / UNFINISHED / job.name) for job in waiting
        )
    refusal, refused = "", 0
    causes: set[str] = set()
    # Whoever asks for one process may be running others beside it.
    with progress_bar(done, total, shown) as show, setting(THREADS, workers or THREADS.get()):

        def tick(share: float) -> None:
            show(done + 0.999 * share)

        if scheduler and done < total:
            engine = engines.on_cluster(waiting, scheduler)
        elif workers is None:
            engine = as_needed(waiting, total - done, todo.cells, cpu_count(), tick)
        elif workers > 1:
            engine = engines.on_workers(waiting, workers)
        else:
            engine = engines.in_process(waiting, tick)
        with closing(engine), watching(folder, tick) if has_scratch else nullcontext():
            for job, result in engine:
                with _writing(folder):
                    _store(folder, job, result)
                    if job.scratch:
                        storage.discard(folder, UNFINISHED, job.name)
                if isinstance(result, Failed):
                    _report(job, result, causes)
                    refusal, refused = refusal or result.error, refused + result.bad_input
                show(done := done + 1)
    with suppress(OSError):  # It stays if it holds a job that this run did not ask for.
        (folder / UNFINISHED).rmdir()
    if refused == total:
        raise InputError(refusal)


def _report(job: Job, failed: Failed, causes: set[str]) -> None:
    """Warn of a failure. The command line shows the causes itself, under its tables."""
    if COMMAND_LINE.get():
        log.warning("A job of %s failed. The others go on.", job.mechanism)
    elif failed.error not in causes and len(causes) < _CAUSES_SHOWN:
        causes.add(failed.error)
        where = "" if failed.round is None else f" in round {failed.round}"
        log.warning(
            "A job of %s failed%s. The others go on, and `failures` lists all that fail.\n%s",
            job.mechanism,
            where,
            failed.error,
        )


def _store(folder: Path, job: Job, result: Finished | Failed) -> None:
    if isinstance(result, Finished):
        record = {
            "recipe": job.recipe,
            "replication": job.replication,
            "swept": job.swept,
            "source": storage.source_hash(),
            "seconds": round(result.seconds, 4),
        }
        storage.write_job(folder, job.name, record, result.files)
        return
    with storage.new_folder(folder, storage.FAILURES, job.name) as draft:
        market = folder.absolute() / storage.FAILURES / job.name / "market"
        command = _save_bids(job, result.bids, draft / "market", market)
        failure = {"round": result.round, "error": result.error, "replay_auction": command}
        if any(plugin.target is not None for plugin in job.plugins):
            failure["replay"] = (
                f"AuctionModel(experiment, {job.mechanism!r}, {job.replication}).run_model()"
            )
        (draft / "failure.json").write_text(json.dumps(failure))


def _save_bids(job: Job, bids: Bids | None, draft: Path, market: Path) -> str | None:
    """Write the bids to `draft`, and give the command that clears them once they are `market`."""
    if bids is None:
        return None
    name = job.command_name
    try:
        save_replay(bids, name or "", draft)
    except InputError:  # Bids that no market folder can hold still replay as a job.
        return None
    if name is None:
        arguments = f"read_market({str(market)!r}), mechanism, seed={bids.seed}, regret='none'"
        return f"run_auction({arguments})"
    return f"{replay_command(market, name, bids.seed)} --regret none"


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CrowdbidError(
            f"Cannot write to {folder}: {error.strerror or error}. The jobs stored so far are "
            "kept. Mend that, and run it again to go on."
        ) from None
