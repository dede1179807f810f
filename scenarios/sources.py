"""From a SOURCE to its scenario."""

from __future__ import annotations

from pathlib import Path, PureWindowsPath
from typing import Any

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.formats import cats, grubhub, market, routes, tntp
from crowdbid.scenarios.generated import City, Uniform
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.files import Files
from crowdbid.scenarios.tables.problems import shown
from crowdbid.settings import validate


def open_scenario(settings: ScenarioSettings, base: Path = Path()) -> Scenario:
    """Read and check the source that `settings` names. A relative path starts at `base`."""
    if settings.source == "synthetic":
        return City.open(settings)
    if settings.source == "uniform":
        return Uniform.open(settings)
    files = Files(_locate(settings.source, base), settings)
    if network := tntp.network_file(files):
        return tntp.open_network(files, network)
    if files.book is None and not files.path.is_dir():
        return cats.open_cats(files)
    if files.find("couriers") and files.find("restaurants"):
        return grubhub.open_day(files)
    bids, carriers = files.find("bids"), files.find("carriers")
    if bids and carriers:
        raise InputError(
            f"{files.path} has both {bids} and {carriers}. Keep the first to use its costs, or the "
            "second to build costs from routes."
        )
    if bids or carriers:
        return market.open_market(files) if bids else routes.open_routes(files)
    raise InputError(
        f"{files.path} is not a source: it holds {files.contents}. A market has the tables orders "
        "and bids; a scenario, orders and carriers; a TNTP network, *_net.tntp and *_trips.tntp; "
        "a Grubhub instance, orders, restaurants, couriers and instance_parameters. Name a "
        "workbook or a CATS file itself."
    )


def _locate(source: str, base: Path) -> Path:
    """The path that a source names, also if it was written with Windows' backslashes."""
    try:
        for spelling in source, source.replace("\\", "/"):
            if (path := base / Path(spelling).expanduser()).exists():
                return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read the source {shown(source)}: {error}") from None
    if not source.isprintable():
        hint = "In a TOML file, write a Windows path in single quotes, or with / for each \\."
    elif PureWindowsPath(source).drive and not path.drive:
        hint = "That is a Windows drive. Give a path on this machine, or a relative one."
    else:
        hint = 'Give "synthetic", "uniform", or the path of a folder, workbook or CATS file.'
    raise InputError(f"The source {source!r} does not exist (looked for {str(path)!r}). {hint}")


def read_market(
    source: Path | str, *, max_bundle: int | None = None, seed: int = 0, **settings: Any
) -> Market:
    """The first round's market of any SOURCE. `settings` are keys of the [scenario] section."""
    checked = validate(ScenarioSettings, {"source": str(source), **settings}, "scenario.")
    return open_scenario(checked).draws(seed, 0, max_bundle)(0).market


def synthetic_market(
    carriers: int, orders: int, *, seed: int = 0, max_bundle: int | None = None, **settings: Any
) -> Market:
    """One market of the synthetic city. `settings` are keys of the [scenario] section."""
    return read_market(
        "synthetic", carriers=carriers, orders=orders, seed=seed, max_bundle=max_bundle, **settings
    )
