"""`crowdbid equilibrium`."""

from __future__ import annotations

import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crowdbid.cli.folders import default_folder, resumable, warn_of_old_report
from crowdbid.cli.options import Jobs, NoReport, Overrides, Overwrite, Scheduler
from crowdbid.cli.terminal import complain, print_table, say

if TYPE_CHECKING:
    from crowdbid.experiments import Equilibria

_FAILURES_SHOWN = 3


def equilibrium(
    source: Annotated[
        str,
        typer.Argument(help="A scenario's source, a preset, a TOML file, or results to resume."),
    ],
    mechanisms: Annotated[
        list[str] | None,
        typer.Option(
            "--mechanism",
            metavar="NAME",
            help="Repeatable.  [default: the experiment's, or vcg and greedy]",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go.  [default: results/NAME-equilibrium]"),
    ] = None,
    overrides: Overrides = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    no_report: NoReport = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and no tables.")] = False,
) -> None:
    """Search for the bids of a Bayes-Nash equilibrium, and measure the gain that is left.

    \b
    Examples:
      crowdbid equilibrium first-price
      crowdbid equilibrium my-pool --mechanism pay-as-bid --set scenario.carriers=5
    """
    from crowdbid.experiments import find_equilibria
    from crowdbid.experiments.equilibrium.search import read_game
    from crowdbid.settings import parse_override

    changes: dict[str, Any] = {"mechanisms": mechanisms} if mechanisms else {}
    study = read_game(source, changes | dict(map(parse_override, overrides or ())))
    out = out or default_folder(source, f"{study.title}-equilibrium")
    with resumable(out, overwrite):
        found = find_equilibria(
            study, out, jobs=jobs, scheduler=scheduler, progress=True, overwrite=overwrite
        )
    if as_json:
        print(json.dumps(_document(found), indent=1, allow_nan=False))
    else:
        _print(found)
    _warn(found)
    if not no_report:
        from crowdbid.plots import write_report

        (complain if as_json else say)(f"Report:  {write_report(found)}")
    else:
        warn_of_old_report(out)
    if len(found.failures):
        raise typer.Exit(1)


def _document(found: Equilibria) -> dict[str, Any]:
    from crowdbid.experiments.results.storage import to_json

    tables = {"results": found.results, "starts": found.starts, "failures": found.failures}
    records = {
        name: table.astype(object).where(table.notna(), None).to_dict("records")
        for name, table in tables.items()
    }
    return {**to_json(records), "flags": found.flags()}


def _print(found: Equilibria) -> None:
    from crowdbid.experiments.equilibrium.display import tables
    from crowdbid.experiments.equilibrium.tables import MARKETS

    for table in tables(found):
        say(table.title)
        print_table(table.header, table.rows, table.text_columns)
        say(textwrap.fill(" ".join(table.notes), 80) + "\n")
    say(f"Results: {found.folder}\nBids:    {found.folder / MARKETS}")


def _warn(found: Equilibria) -> None:
    for flag in found.flags():
        complain(f"Warning: {flag}")
    for failure in found.failures.drop_duplicates("error").head(_FAILURES_SHOWN).itertuples():
        complain(f"\nFailed under {failure.mechanism}:\n{failure.error}")
        if failure.replay_auction:
            complain(f"To replay that auction alone: {failure.replay_auction}")


COMMANDS = {"equilibrium": equilibrium}
