"""From trips, travel times and users' files to markets."""

from crowdbid.scenarios.formats.writer import write_market
from crowdbid.scenarios.sources import read_market, synthetic_market

__all__ = ["read_market", "synthetic_market", "write_market"]
