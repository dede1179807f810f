"""`crowdbid explain`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from crowdbid.cli.markets import Seed, read_source
from crowdbid.cli.terminal import say


def explain(
    source: Annotated[str, typer.Argument(help="A source, as for `auction`, or a run's folder.")],
    mechanism: Annotated[
        str | None, typer.Option(help="By default vcg, or a run's first mechanism.")
    ] = None,
    replication: Annotated[int, typer.Option(min=0, help="A run's replication.")] = 0,
    number: Annotated[int, typer.Option("--round", min=0, help="A run's round.")] = 0,
    carrier: Annotated[
        str | None, typer.Option(metavar="ID", help="Also explain its result and its best lie.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MARKET", help="Save the auction as a market folder.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a source's scenario.* or bidding.* key, or pick a sweep's point. Repeatable.",
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Say who won what, what set each price, and what a lie would earn.

    Exits 1 if a stored round, played again, differs from its rows.

    \b
    Examples:
      crowdbid explain examples/market --mechanism greedy --carrier c1
      crowdbid explain results/demo --mechanism greedy --round 4 --out round-4
    """
    from crowdbid.experiments import explaining
    from crowdbid.regret.evidence import saving_failures
    from crowdbid.settings import parse_override

    what: Any = source
    point = None
    if explaining.is_run(source):
        point = dict(map(parse_override, overrides or ()))
    else:
        what = read_source(source, overrides, seed)
    which: dict[str, Any] = {"replication": replication, "round": number, "point": point}
    with saving_failures(mechanism or "vcg"):
        found = explaining.explain(what, mechanism, carrier=carrier, seed=seed, **which)
    say(str(found))
    if out is not None:
        command = found.save(out)
        again = f"To clear it again: {command}"
        nameless = "No command names its mechanism as it stood in this round."
        say(f"\nSaved the auction in {out}. {again if command else nameless}")
    if found.reproduced is False:
        raise typer.Exit(1)


COMMANDS = {"explain": explain}
