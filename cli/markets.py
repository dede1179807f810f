"""`crowdbid auction` and `crowdbid bids`."""

from __future__ import annotations

import json
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crowdbid.cli.terminal import complain, print_table, say
from crowdbid.errors import InputError
from crowdbid.numerals import number

if TYPE_CHECKING:
    from crowdbid.market import Market

Source = Annotated[
    str,
    typer.Argument(help='A market or scenario folder, a workbook, a benchmark, or "synthetic".'),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Set a scenario.* or bidding.* key. Repeatable."
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="Settles ties, and what a scenario draws.")]


class Regret(StrEnum):
    none = "none"
    auto = "auto"
    search = "search"


def auction(
    source: Source,
    mechanism: Annotated[
        str, typer.Option(help='A built-in name, file.py:name or module:name; "name(key=value)".')
    ] = "vcg",
    regret: Annotated[
        Regret, typer.Option(help="auto is exact where that is known, else search.")
    ] = Regret.auto,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    overrides: Overrides = None,
    seed: Seed = 0,
) -> None:
    """Clear one auction, and measure each carrier's regret.

    \b
    Examples:
      crowdbid auction examples/market --mechanism greedy
      crowdbid auction synthetic --set scenario.orders=50 --regret none --json
    """
    from crowdbid.cli.warming import sparing_numba
    from crowdbid.regret import run_auction
    from crowdbid.regret.evidence import saving_failures

    market = read_source(source, overrides, seed)
    with saving_failures(mechanism), sparing_numba(market):
        cleared = run_auction(market, mechanism, regret=regret.value, seed=seed)
        result = cleared.to_dict(reports=as_json)
        if regret is not Regret.none:
            note_if_adapts(mechanism)
    if not result["exact"]:
        complain(f"Warning: a solver limit cut in, so this is not exact (gap {result['gap']:g}).")
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        _print(result)


def note_if_adapts(mechanism: str) -> None:
    """Say what one auction cannot show of a rule that has `update`."""
    from crowdbid.mechanisms.registry import resolve
    from crowdbid.mechanisms.repeatable import has_update

    if has_update(*resolve(mechanism)):
        complain(
            "Note: this rule adapts, and gain and regret here hold its first state fixed. To see "
            "what steering it gains, read run_gain after `crowdbid run`."
        )


def bids(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    overrides: Overrides = None,
    seed: Seed = 0,
) -> None:
    """Turn a scenario into a market folder of truthful bids.

    \b
    Example:
      crowdbid bids examples/scenario --out market --set bidding.max_bundle=2
    """
    from crowdbid.scenarios import write_market

    market = read_source(source, overrides, seed)
    write_market(market, out)
    sizes = f"{len(market.carriers)} carriers on {len(market.orders)} orders"
    say(f"Wrote {len(market.costs)} bids of {sizes} to {out}")


def read_source(source: str, overrides: list[str] | None, seed: int) -> Market:
    """The first market of a source, under the settings of `--set`."""
    from crowdbid.scenarios.sources import capped_markets

    return next(capped_markets(source, of_one_auction(source, overrides), seed))


def of_one_auction(source: str | None, overrides: list[str] | None) -> dict[str, Any]:
    """The settings of `--set`, unless they or the source describe a day."""
    from crowdbid.settings import parse_override

    settings = dict(map(parse_override, overrides or ()))
    if any(key.partition(".")[0] == "day" for key in settings) or _is_study_of_days(source):
        raise InputError(
            "This command is about one auction, and these settings describe a day of them. Play "
            "the day with `crowdbid run`, and look into it with `crowdbid explain FOLDER`."
        )
    return settings


def _is_study_of_days(source: str | None) -> bool:
    """Whether a preset or an experiment's file, with days, was given in place of a source."""
    if source is None or source in ("synthetic", "uniform"):
        return False
    if os.path.exists(source) and not source.lower().endswith(".toml"):  # noqa: PTH110
        return False
    from crowdbid.experiments import read_experiment

    try:
        study = read_experiment(source)
    except InputError:
        return False
    return study.day.interval is not None or "day.interval" in study.sweep


def _print(result: dict[str, Any]) -> None:
    from crowdbid.scenarios.tables.ids import bundle_text

    carriers = result["carriers"]
    kinds = sorted({each["regret_kind"] for each in carriers} - {None})
    figures = ["bid", "cost", "payment", "utility", *(["regret", "bound"] if kinds else [])]
    rows = [
        [each["carrier"], bundle_text(each["bundle"]), *(number(each[name]) for name in figures)]
        for each in carriers
    ]
    print_table(["carrier", "bundle", *figures], rows, text_columns=2)
    say(f"\nmechanism: {result['mechanism']}")
    for name in ("saving", "system_cost", "compensation", "profit"):
        say(f"{name.replace('_', ' ')}: {number(result[name])}")
    say(f"outsourced: {', '.join(result['outsourced']) or 'none'}")
    if kinds:
        say(f"regret: {', '.join(kind.replace('_', ' ') for kind in kinds)}")


COMMANDS = {"auction": auction, "bids": bids}
