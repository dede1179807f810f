"""`crowdbid run` and `crowdbid export`."""

from __future__ import annotations

import textwrap
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crowdbid.cli.folders import default_folder, resumable, warn_of_old_report
from crowdbid.cli.options import Jobs, NoReport, Overrides, Overwrite, Scheduler
from crowdbid.cli.terminal import complain, print_table, say
from crowdbid.cli.warming import compiling_ahead
from crowdbid.errors import InputError

if TYPE_CHECKING:
    from crowdbid.experiments import Results

_FAILURES_SHOWN = 3
_ROWS_SHOWN = 100


def run(
    experiment: Annotated[
        str,
        typer.Argument(help="A preset, a TOML file, results to resume, or a scenario's source."),
    ] = "demo",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where results go.  [default: results/NAME]")
    ] = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    replay: Annotated[
        int | None,
        typer.Option(metavar="JOB", help="Run one job of stored results again, storing nothing."),
    ] = None,
) -> None:
    """Run an experiment, draw its figures and print a summary. The same command resumes it.

    \b
    Examples:
      crowdbid run
      crowdbid run study.toml --jobs 4 --set rounds=500
      crowdbid run --out sizes --set 'sweep.scenario.orders=[20, 40]'
    """
    if replay is not None:
        if overrides or out or overwrite:
            raise InputError("--replay runs a stored job as it was, so it takes no other option.")
        _replay(Path(experiment), replay)
        return
    with nullcontext() if scheduler or jobs == 1 else compiling_ahead():
        from crowdbid import experiments
        from crowdbid.settings import parse_override

        study = experiments.read_experiment(experiment, dict(map(parse_override, overrides or ())))
        out = out or default_folder(experiment, study.title)
        with resumable(out, overwrite):
            results = experiments.run(
                study, out, jobs=jobs, scheduler=scheduler, progress=True, overwrite=overwrite
            )
    try:
        _print_summary(results)
        say(f"Results: {out}")
    except (Exception, SystemExit):
        # A message that cannot be printed, as into a closed pipe, must not cost the report.
        if not no_report:
            _draw(results)
        raise
    if not no_report:
        say(f"Report:  {_draw(results)}\nFigures: {out / 'figures'}")
    else:
        warn_of_old_report(out)
    if len(results.failures):
        raise typer.Exit(1)


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of `crowdbid run`.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where the files go.  [default: DIR/export]"),
    ] = None,
) -> None:
    """Write stored results as CSV, and their summary as a LaTeX table.

    \b
    Example:
      crowdbid export results/demo
    """
    from crowdbid import experiments

    results = experiments.load(folder)
    for path in experiments.export(results, out):
        say(str(path))
    for flag in results.flags():
        complain(f"Warning: {flag}")


def _draw(results: Results) -> Path:
    from crowdbid.plots import write_report

    return write_report(results)


def _print_summary(results: Results) -> None:
    from crowdbid.experiments.results.display import closing_tables, value_text
    from crowdbid.experiments.results.paper import Comparison

    paper = Comparison.of(results)
    for table in [*closing_tables(results), *([paper.text()] if paper else [])]:
        say(table.title)
        print_table(table.header, table.rows[:_ROWS_SHOWN], table.text_columns)
        if (rest := len(table.rows) - _ROWS_SHOWN) > 0:
            say(f"... and {rest:,} more rows, which `crowdbid export` writes.")
        for note in table.notes:
            say(textwrap.fill(note, 80))
        say("")
    for flag in results.flags():
        complain(f"Warning: {flag}")
    distinct = results.failures.drop_duplicates("error")
    for failure in distinct.head(_FAILURES_SHOWN).to_dict("records"):
        keys = [*results.keys, "mechanism", "replication", "round"]
        where = ", ".join(f"{k} = {value_text(failure[k])}" for k in keys if failure[k] is not None)
        complain(f"\nFailed at {where}:\n{failure['error']}\nTo replay it: {failure['replay']}")
        if failure["replay_auction"]:
            complain(f"To replay that auction alone: {failure['replay_auction']}")
    if len(results.failures) > 1:
        complain(f"All failures are in {results.folder / 'failures'}.")


def _replay(folder: Path, number: int) -> None:
    from crowdbid.experiments.running.jobs import Failed
    from crowdbid.experiments.running.runner import replay

    if isinstance(result := replay(folder, number), Failed):
        where = "" if result.round is None else f" in round {result.round}"
        complain(f"Job {number} failed{where}:\n{result.error}")
        raise typer.Exit(1)
    say(f"Job {number} ran to its end. Run the experiment again to store it.")


COMMANDS = {"run": run, "export": export}
