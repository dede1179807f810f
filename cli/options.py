"""The options of every command that runs jobs into a folder."""

from typing import Annotated

import typer

Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Processes here; -1 for one on each core.  [default: all cores for a long run, unless "
        "a plug-in is a module]",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Discard the jobs stored in DIR, and start again.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Draw no figures and no report.")]
