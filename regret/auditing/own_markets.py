"""The user's own markets, as cases for the audit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.regret.auditing.case import Case
from crowdbid.settings import Bidding, assign, validate
from crowdbid.wording import typed

Source = str | PathLike[str] | Market | Iterable[Market]

DRAWS = 20
"""How many markets a scenario draws, by default."""


def own_cases(
    source: Source, overrides: Mapping[str, Any], count: int | None, seed: int, max_bids: int | None
) -> list[Case]:
    """The different markets among the source's first `count`, with truthful bids."""
    if isinstance(source, str | PathLike):
        markets = list(_drawn(fspath(source), overrides, count or DRAWS, seed))
    elif overrides:
        raise InputError("`overrides` apply to a source that is read, not to a ready Market.")
    else:
        markets = (list(source) if isinstance(source, Iterable) else [source])[:count]
    cases: list[Case] = []
    for market in markets:
        if not isinstance(market, Market):
            kind = type(market).__name__
            raise InputError(f"A source is a path, a Market or several Markets, not {kind}.")
        if (case := Case.of(market.capped(max_bids), seed)).rows and not _among(case, cases):
            cases.append(case)
    if not cases:
        raise InputError("No carrier of the source can serve any bundle, so nothing can be tested.")
    return [replace(case, seed=seed + number) for number, case in enumerate(cases)]


def _among(case: Case, cases: list[Case]) -> bool:
    def known(each: Case) -> str:
        return repr({name: column.tolist() for name, column in each.details.columns.items()})

    return any(case == each and known(case) == known(each) for each in cases)


def _drawn(source: str, overrides: Mapping[str, Any], count: int, seed: int) -> Iterator[Market]:
    from crowdbid.scenarios.settings import ScenarioSettings
    from crowdbid.scenarios.sources import open_scenario

    values: dict[str, Any] = {"scenario": {"source": source}, "bidding": {}}
    for key, value in overrides.items():
        if not key.startswith(("scenario.", "bidding.")):
            where = typed("--set", "`overrides`")
            raise InputError(f"Here {where} takes only scenario.* and bidding.* keys, not {key!r}.")
        assign(values, key, value)
    caps = validate(Bidding, values["bidding"], "bidding.")
    scenario = open_scenario(validate(ScenarioSettings, values["scenario"], "scenario."))
    # Sources differ in whether a new round or a new replication brings a new market.
    for number in range(count):
        yield scenario.draws(seed, number, caps.max_bundle)(number).market.capped(caps.max_bids)
