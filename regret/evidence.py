"""Saving an auction as a market folder, with the command that clears it again."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crowdbid.bids import Bids
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.scenarios import write_market
from crowdbid.wording import command_text


def save_replay(bids: Bids, mechanism: str, folder: Path) -> str:
    """Save the bids that a mechanism failed on, and give the command that replays them."""
    details = dict(bids.details)
    fares, prices = details.pop("fare", bids.fees), bids.prices
    shape = bids.orders, bids.carriers, bids.fees, bids.starts, bids.bundles
    market = Market(*shape, fares, prices, prices, details=details)
    write_market(market, folder)
    return f"{replay_command(folder, mechanism, bids.seed)} --regret none"


def replay_command(folder: Path, mechanism: str, seed: int) -> str:
    """The shell command that clears a saved market."""
    source = f"./{folder}" if str(folder).startswith("-") else str(folder)
    words = ["crowdbid", "auction", source, "--mechanism", mechanism, "--seed", str(seed)]
    return command_text(*words)


@contextmanager
def saving_failures(mechanism: str) -> Iterator[None]:
    """If the mechanism fails inside, save its bids in a new temporary folder, and say where."""
    try:
        yield
    except PluginError as error:
        if error.bids is None:
            raise
        folder = Path(tempfile.mkdtemp(prefix="crowdbid-")) / "market"
        command = save_replay(error.bids, mechanism, folder)
        raise PluginError(f"{error}\nTo replay it: {command}") from None
