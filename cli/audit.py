"""`crowdbid audit`."""

from __future__ import annotations

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from crowdbid.cli.markets import Overrides, note_if_adapts, of_one_auction
from crowdbid.cli.terminal import complain, say
from crowdbid.errors import InputError


def audit(
    mechanism: Annotated[
        str, typer.Argument(help='A built-in name, file.py:name or module:name; "name(key=value)".')
    ],
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="PROPERTY", help="Exit 1 unless this property holds. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where counterexamples go. Nothing is overwritten.")
    ] = Path("counterexamples"),
    source: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Audit on your own market, scenario or benchmark."),
    ] = None,
    overrides: Overrides = None,
    markets: Annotated[
        int | None, typer.Option(min=1, help="How many markets to try: 390, or 20 of a source.")
    ] = None,
    max_bids: Annotated[
        int | None, typer.Option(min=1, help="Try only carriers with at most so many bundles.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed tries other markets.")] = 0,
) -> None:
    """Look for small markets in which a mechanism breaks a property.

    \b
    Properties:
      strategy_proof, individually_rational, payments_non_negative,
      budget_balanced, efficient, proposition_5, proposition_9,
      group_strategy_proof, false_name_proof,
      capped_by_vcg (for a rule that claims it)

    \b
    Examples:
      crowdbid audit greedy
      crowdbid audit my_rules.py:split_saving --require individually_rational
      crowdbid audit vcg --source examples/scenario --set bidding.max_bundle=2
    """
    from crowdbid import regret
    from crowdbid.regret.auditing.result import check_names
    from crowdbid.regret.evidence import saving_failures

    check_names(*require or ())
    # What a rule prints must not end up inside the JSON.
    with saving_failures(mechanism), redirect_stdout(sys.stderr):
        result = regret.audit(
            mechanism,
            markets=markets,
            seed=seed,
            max_bids=max_bids,
            source=source,
            overrides=of_one_auction(source, overrides),
        )
        note_if_adapts(mechanism)
    try:
        result = result.save(out)
    except (InputError, OSError) as error:
        complain(f"Warning: the counterexamples are not saved. {error} Choose another --out.")
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    else:
        say(repr(result))
    held = [key for key, verdict in result.properties.items() if verdict.holds]
    if failed := [key for key in require or () if key not in held]:
        complain(f"Required, but not shown to hold: {', '.join(failed)}.")
        raise typer.Exit(1)


COMMANDS = {"audit": audit}
