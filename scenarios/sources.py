"""From a SOURCE to its scenario."""

from __future__ import annotations

import csv
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.scenarios.generated import City, Uniform
from crowdbid.scenarios.pools import MarketPool
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.text import read_text


def open_scenario(settings: ScenarioSettings, base: Path = Path()) -> Scenario:
    """Read and check the source that `settings` names. A relative path starts at `base`."""
    if settings.source == "synthetic":
        return City.open(settings)
    if settings.source == "uniform":
        return Uniform.open(settings)
    path = base / settings.source
    orders, bids = (
        list(csv.DictReader(read_text(path / n).splitlines())) for n in ("orders.csv", "bids.csv")
    )
    costs: Any = {}
    asks: Any = {}
    for row in bids:
        costs.setdefault(row["carrier"], {})
        if row["bundle"]:
            costs[row["carrier"]][row["bundle"]] = float(row["cost"])
            ask = row.get("bid", row["cost"]).replace("withheld", "inf")
            asks.setdefault(row["carrier"], {})[row["bundle"]] = float(ask)
    fees = {row["order"]: float(row["fee"]) for row in orders}
    fares = {row["order"]: float(row.get("fare", row["fee"])) for row in orders}
    market = Market.of(fees, costs, bids=asks, fares=fares)
    hashes = {n: sha256((path / n).read_bytes()).hexdigest() for n in ("orders.csv", "bids.csv")}
    return MarketPool(settings, market.carriers, hashes, market.orders, market)


def read_market(
    source: Path | str, *, max_bundle: int | None = None, seed: int = 0, **settings: Any
) -> Market:
    """The first round's market of any SOURCE. `settings` are keys of the [scenario] section."""
    try:
        checked = ScenarioSettings(source=str(source), **settings)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        if key not in ScenarioSettings.model_fields:
            hint = suggest(key, ScenarioSettings.model_fields)
            raise InputError(f"There is no setting scenario.{key}. {hint}") from None
        raise InputError(f"scenario.{key} is {first['input']!r}. {first['msg']}.") from None
    return open_scenario(checked).draws(seed, 0, max_bundle)(0).market


def synthetic_market(
    carriers: int, orders: int, *, seed: int = 0, max_bundle: int | None = None, **settings: Any
) -> Market:
    """One market of the synthetic city. `settings` are keys of the [scenario] section."""
    return read_market(
        "synthetic", carriers=carriers, orders=orders, seed=seed, max_bundle=max_bundle, **settings
    )
