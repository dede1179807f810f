"""The promised surface. `python tests/test_surface.py` prints it, for adding to surface.txt."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer.main
from pydantic import BaseModel

from crowdbid.agents import registry as strategies
from crowdbid.cli.app import app
from crowdbid.experiments import Experiment, catalog
from crowdbid.experiments.config.experiment import Group, MechanismChoice
from crowdbid.experiments.results import columns
from crowdbid.experiments.results.game import EmpiricalGame
from crowdbid.mechanisms import registry as mechanisms
from crowdbid.plugins import locate
from crowdbid.regret.auditing.result import Counterexample, Verdict
from crowdbid.regret.explaining.explanation import Explanation

PACKAGES = [
    "",
    ".scenarios",
    ".mechanisms",
    ".regret",
    ".agents",
    ".experiments",
    ".experiments.rl",
    ".plots",
    ".cli",
]

# Our packages use these among themselves. They are undocumented, and may change.
INTERNAL = {
    "bundles",
    "cost_ticks",
    "fee_ticks",
    "from_arrays",
    "saving_ticks",
    "position",
    "select",
    "starts",
    "with_report",
}


# Classes that users construct, so that their arguments are promised too.
CONSTRUCTED = {
    "AuctionModel",
    "AuctionEnv",
    "Outcome",
    "Report",
    "RouteClaim",
    "WindowClaim",
    "Style",
}

# Classes that public functions return, and whose attributes the manual names.
RETURNED = [Counterexample, Verdict, EmpiricalGame, Explanation]


def parameters(name, function):
    """A line for each parameter. A positional one is pinned with its position."""
    named = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, each in enumerate(named):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else position
        optional = each.default is not each.empty or each.kind in (
            each.VAR_KEYWORD,
            each.VAR_POSITIONAL,
        )
        if not each.name.startswith("_"):
            yield f"{name}({each.name}: {where}{'' if optional else ', required'})"


def members(name, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("crowdbid")]
    found = {key for base in own for key in vars(base)}
    found |= (
        {field.name for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else set()
    )
    hidden = INTERNAL if cls.__name__ in ("Market", "Bids") else set()
    for key in found - hidden - {"observables", "register_agent"}:  # These two are Mesa's.
        if not key.startswith(("_", "model_")):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(cls, key, None)) or inspect.ismethod(member):
                yield from parameters(f"{name}.{key}", member)


def settings(section, prefix=""):
    for key, field in section.model_fields.items():
        yield f"setting {prefix}{key}"
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from settings(field.annotation, f"{key}.")


def surface():
    for module in (import_module(f"crowdbid{package}") for package in PACKAGES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            if not inspect.isclass(value) or key in CONSTRUCTED:
                yield from parameters(name, value)
    for cls in RETURNED:
        yield from members(cls.__name__, cls)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for each in command.params for flag in each.opts)
    yield from settings(Experiment)
    yield from settings(Group, "population.N.")
    yield from settings(MechanismChoice, "mechanisms.N.")
    for table in ("ROUNDS", "CARRIERS", "AUCTIONS", "PLACES"):
        yield from (f"column {table.lower()}.{name}" for name in getattr(columns, table))
    for group, paths in (("mechanisms", mechanisms.PATHS), ("strategies", strategies.PATHS)):
        for name in paths:
            yield f"{group} {name}"
            built_in = locate(name, group, paths).load()
            yield from (f"{group} {name} {key}" for key in inspect.signature(built_in).parameters)
    yield from (f"presets {entry.name}" for entry in catalog()["presets"])


def test_the_surface_is_the_promised_one():
    promised, found = (
        set(Path(__file__).with_name("surface.txt").read_text().splitlines()),
        set(surface()),
    )
    assert sorted(promised - found) == [], "These were promised, and must keep working."
    assert sorted(found - promised) == [], "These are new. Make them private, or promise them."


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()))))
