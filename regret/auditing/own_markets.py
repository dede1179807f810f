"""The user's own markets, as cases for the audit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from os import PathLike, fspath
from typing import Any

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.regret.auditing.case import Case
from crowdbid.scenarios.sources import capped_markets

Source = str | PathLike[str] | Market | Iterable[Market]

DRAWS = 20
"""How many markets a scenario draws, by default."""


def own_cases(
    source: Source, overrides: Mapping[str, Any], count: int | None, seed: int, max_bids: int | None
) -> list[Case]:
    """The different markets among the source's first `count`, with truthful bids."""
    if isinstance(source, str | PathLike):
        markets = list(islice(capped_markets(fspath(source), overrides, seed), count or DRAWS))
    elif overrides:
        raise InputError("`overrides` apply to a source that is read, not to a ready Market.")
    else:
        markets = (list(source) if isinstance(source, Iterable) else [source])[:count]
    cases: list[Case] = []
    for market in markets:
        if not isinstance(market, Market):
            kind = type(market).__name__
            raise InputError(f"A source is a path, a Market or several Markets, not {kind}.")
        case = Case.of(market.capped(max_bids), seed)
        if case.rows and not _among(case, cases):
            cases.append(case)
    if not cases:
        raise InputError("No carrier of the source can serve any bundle, so nothing can be tested.")
    return [replace(case, seed=seed + number) for number, case in enumerate(cases)]


def _among(case: Case, cases: list[Case]) -> bool:
    """Whether the case repeats one of these, in its details too, which `==` leaves out."""

    def known(each: Case) -> str:
        return repr({name: column.tolist() for name, column in each.details.columns.items()})

    return any(case == each and known(case) == known(each) for each in cases)
