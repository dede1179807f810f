"""From trips, travel times and users' files to markets."""

from crowdbid.scenarios.formats.writer import write_market
from crowdbid.scenarios.ids import bundle_text
from crowdbid.scenarios.scenario import Draw, Layout, Scenario
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario, read_market, synthetic_market

__all__ = [
    "Draw",
    "Layout",
    "Scenario",
    "ScenarioSettings",
    "bundle_text",
    "open_scenario",
    "read_market",
    "synthetic_market",
    "write_market",
]
