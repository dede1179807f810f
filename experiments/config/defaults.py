"""How settings may grow, and their defaults change, while stored results still resume.

A recipe always names the settings of the first release. It names a later one only where that is not
at its default, so such a default must mean "as before", and must never change.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from crowdbid.experiments.config.experiment import Experiment
from crowdbid.settings import assign

_FIRST = {
    "": "seed rounds optimum scenario bidding population shares regret",
    "scenario": "source carriers orders redraw area speed fee_base fee_per_minute fee_spread "
    "fare_ratio value_of_time value_of_time_spread detour_tolerance detour_tolerance_spread "
    "capacity max_orders routes time_unit window start columns symmetric decimal encoding",
    "bidding": "max_bundle max_bids",
    "population": "label strategy share",
    "mechanisms": "label name",
    "regret": "method every carriers budget bundles learning",
}
"""The settings of the first release, by table. Nothing is ever added here."""

FORMER: dict[tuple[str, str], tuple[Any, ...]] = {("regret", "budget"): (64,)}
"""The defaults that a setting has had, by table and key. Stored results keep theirs."""


def recorded(section: BaseModel, table: str = "") -> dict[str, Any]:
    """A table of settings as a recipe holds it."""
    values = section.model_dump()
    for key, field in type(section).model_fields.items():
        value, first = getattr(section, key), key in _FIRST.get(table, "").split()
        if not first and value == field.get_default(call_default_factory=True):
            del values[key]
        elif isinstance(value, BaseModel):
            values[key] = recorded(value, f"{table}.{key}".lstrip("."))
        elif isinstance(value, list) and all(isinstance(each, BaseModel) for each in value):
            values[key] = [recorded(each, key) for each in value]
    return values


def keep_former(given: dict[str, Any], stored: Mapping[str, Any]) -> bool:
    """Set in `given` each key that it leaves open, and that `stored` has at a former default.

    Returns whether there was one.
    """
    today, found = Experiment().model_dump(), False
    for (table, key), former in FORMER.items():
        then = stored.get(table, {}).get(key)
        if then in former and then != today[table][key] and key not in given.get(table, ()):
            assign(given, f"{table}.{key}", then)
            found = True
    return found
