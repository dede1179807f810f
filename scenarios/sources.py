"""From a SOURCE to its scenario."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.formats import cats, grubhub, market, routes, tntp
from crowdbid.scenarios.generated import City, Uniform
from crowdbid.scenarios.in_memory import GivenMarket, GivenTables
from crowdbid.scenarios.parameters import accept
from crowdbid.scenarios.pools import MarketPool
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.problems import Again, shown
from crowdbid.scenarios.timetable import DaySettings
from crowdbid.settings import Bidding, assign, validate
from crowdbid.wording import typed

if TYPE_CHECKING:
    from pandas import DataFrame


def open_scenario(
    settings: ScenarioSettings, base: Path = Path(), day: DaySettings | None = None
) -> Scenario:
    """Read and check the source that `settings` names. A relative path starts at `base`.

    With a `day`, each round is a day of auctions. Reading may depend on whether there is one, but
    not on its values: a sweep changes them through `Scenario.on`.
    """
    return _open_source(settings, base, day).on(day)


def _open_source(settings: ScenarioSettings, base: Path, day: DaySettings | None) -> Scenario:
    if settings.source == "synthetic":
        return City.open(settings)
    if settings.source == "uniform":
        return Uniform.open(settings)
    source = settings.source
    if isinstance(source, GivenMarket):
        accept(settings, "a Market", ())
        given = source.market
        return MarketPool(settings, given.carriers, source.hashes, given.orders, given)
    try:
        found = source if isinstance(source, GivenTables) else _locate(source, base)
        return _read(SourceFiles(found, settings, day))
    except MemoryError:
        pass  # Leaving the handler frees the cells, so that the error has room.
    raise InputError(f"{source} needs more memory than there is. Use a part of it.")


def _read(files: SourceFiles) -> Scenario:
    """Read until no bad row is left to skip: a skipped order makes the bids on it bad."""
    try:
        while True:
            try:
                scenario = _open(files)
                break
            except Again:
                files.again()
    finally:
        for warning in files.problems.warnings:
            logging.getLogger("crowdbid").warning(warning)
    files.tell()
    scenario.flaws.extend(files.flaws)
    return scenario


def _open(files: SourceFiles) -> Scenario:
    if network := tntp.network_file(files):
        return tntp.open_network(files, network)
    if files.data is not None and cats.is_cats(files):
        return cats.open_cats(files)
    if files.find("couriers") and files.find("restaurants"):
        return grubhub.open_day(files)
    bids, carriers = files.find("bids"), files.find("carriers")
    if bids and carriers:
        raise InputError(
            f"{files.path} has both {bids} and {carriers}. Keep the first to use its costs, or the "
            "second to build costs from routes."
        )
    if bids:
        return market.open_market(files)
    if carriers or files.find("orders", "trips"):
        return routes.open_routes(files, files.cells("orders", "trips"))
    if only := files.only():
        return routes.open_routes(files, files.use(only))
    raise InputError(
        f"{files.path} is not a source: it holds {files.contents}. A market has the tables orders "
        "and bids; a scenario, orders and any carriers; a TNTP network, *_net.tntp and "
        "*_trips.tntp; a Grubhub instance, orders, restaurants, couriers and instance_parameters. "
        "Name a workbook, a table of trips or a CATS file itself. Among several sheets or files, "
        "call the table of trips `trips`."
    )


def _locate(source: str, base: Path) -> Path:
    """The path that a source names, also if it was written with Windows' backslashes."""
    try:
        for spelling in source, source.replace("\\", "/"):
            if (path := base / Path(spelling).expanduser()).exists():
                return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read the source {shown(source)}: {error}") from None
    if source.startswith((GivenTables.PREFIX, GivenMarket.PREFIX)):
        hint = "Its data was given from Python, and results do not keep it. Give it again."
    elif not source.isprintable():
        hint = "In a TOML file, write a Windows path in single quotes, or with / for each \\."
    elif PureWindowsPath(source).drive and not path.drive:
        hint = "That is a Windows drive. Give a path on this machine, or a relative one."
    else:
        hint = 'Give "synthetic", "uniform", or the path of a folder, workbook, table or CATS file.'
    raise InputError(f"The source {source!r} does not exist (looked for {str(path)!r}). {hint}")


def read_market(
    source: Path | str | DataFrame | Mapping[str, DataFrame],
    *,
    max_bundle: int | None = None,
    seed: int = 0,
    **settings: Any,
) -> Market:
    """The first round's market of any source.

    Args:
        source: "synthetic", "uniform", the path of a folder or file, a DataFrame of trips, or
            DataFrames by table name, such as `{"orders": orders, "bids": bids}`.
        max_bundle: The cap M on the orders in a bundle, or None for no cap.
        seed: Settles whatever the source draws or samples.
        **settings: Keys of the [scenario] section, such as `carriers=50`.

    Raises:
        InputError: If the source or a setting is wrong. The message names the cause.

    Examples:
        >>> read_market("uniform", carriers=3, orders=2)
        <Market: 3 carriers, 2 orders, 6 bundles>
    """
    checked = validate(ScenarioSettings, {"source": source, **settings}, "scenario.")
    return open_scenario(checked).draws(seed, 0, max_bundle)(0).market


def synthetic_market(
    carriers: int, orders: int, *, seed: int = 0, max_bundle: int | None = None, **settings: Any
) -> Market:
    """One market of the synthetic city, a square on which all trips are uniform.

    Args:
        carriers: The number of carriers.
        orders: The number of orders.
        seed: Settles the draw. A larger market contains the smaller one of the same seed.
        max_bundle: The cap M on the orders in a bundle, or None for no cap.
        **settings: Keys of the [scenario] section, such as `detour_tolerance=10`.

    Examples:
        >>> synthetic_market(2, 3).orders
        ('o1', 'o2', 'o3')
    """
    return read_market(
        "synthetic", carriers=carriers, orders=orders, seed=seed, max_bundle=max_bundle, **settings
    )


def capped_markets(source: str, overrides: Mapping[str, Any], seed: int) -> Iterator[Market]:
    """A source's markets without end, under dotted scenario.* and bidding.* keys."""
    values: dict[str, Any] = {"scenario": {"source": source}, "bidding": {}}
    for key, value in overrides.items():
        if not key.startswith(("scenario.", "bidding.")):
            where = typed("--set", "`overrides`")
            raise InputError(f"Here {where} takes only scenario.* and bidding.* keys, not {key!r}.")
        assign(values, key, value)
    caps = validate(Bidding, values["bidding"], "bidding.")
    scenario = open_scenario(validate(ScenarioSettings, values["scenario"], "scenario."))
    # Sources differ in whether a new round or a new replication brings a new market.
    for number in itertools.count():
        yield scenario.draws(seed, number, caps.max_bundle)(number).market.capped(caps.max_bids)
