"""What there is to choose from: mechanisms, strategies and presets."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from crowdbid.agents import registry as strategies
from crowdbid.experiments.config.loading import presets, read_experiment
from crowdbid.experiments.notation import call_text
from crowdbid.mechanisms import registry as mechanisms
from crowdbid.plugins import installed, locate


class Entry(NamedTuple):
    """One choice. `details` holds labelled lines, such as its parameters and its source."""

    name: str
    description: str
    details: dict[str, str]


def catalog() -> dict[str, list[Entry]]:
    """The built-in and installed "mechanisms" and "strategies", and the "presets".

    Returns:
        For each of those three keys, its entries: a `name`, a `description` and `details`.
    """
    rules = list(_plugins("mechanisms", mechanisms.PATHS))
    for entry in rules:
        if known := mechanisms.BUILTINS.get(entry.name):
            entry.details.update(properties=known.properties, source=known.source)
    return {
        "mechanisms": rules,
        "strategies": list(_plugins("strategies", strategies.PATHS)),
        "presets": [Entry(name, text, _outline(name)) for name, text in presets().items()],
    }


def _plugins(group: str, builtins: Mapping[str, str]) -> Iterator[Entry]:
    for name in builtins:
        found = locate(name, group, builtins).load()
        summary = " ".join((inspect.getdoc(found) or "").split("\n\n")[0].split())
        written = [
            key if each.default is None else call_text("", {key: each.default})[1:-1]
            for key, each in inspect.signature(found).parameters.items()
        ]
        yield Entry(name, summary, {"parameters": ", ".join(written)} if written else {})
    # Listing must not run other packages' code, so their plug-ins are named and not loaded.
    for name, target in installed(group).items():
        if name not in builtins:
            yield Entry(name, f"Installed: {target}", {})


def _outline(preset: str) -> dict[str, str]:
    experiment = read_experiment(preset)
    settings: dict[str, Any] = {
        "rounds": experiment.rounds,
        "replications": experiment.replications,
        "mechanisms": [choice.title for choice in experiment.mechanisms],
    }
    if "equilibrium" in experiment.model_fields_set:
        del settings["rounds"]
    swept = {"sweeps": ", ".join(experiment.sweep)} if experiment.sweep else {}
    return {"parameters": call_text("", settings)[1:-1], **swept}
