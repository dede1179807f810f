"""Settings as text: values, calls such as `vcg(reserve=0.3)`, and the labels of groups."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

_NOT_PARAMETERS = ("strategy", "label", "share")


def call_text(name: str, parameters: Mapping[str, Any]) -> str:
    """A name with its parameters, in the form that `--mechanism` reads."""
    written = ", ".join(f"{key}={toml_text(value)}" for key, value in sorted(parameters.items()))
    return f"{name}({written})" if written else str(name)


def toml_text(value: Any) -> str:
    """A value as inline TOML, the same for equal values."""
    if isinstance(value, dict):
        pairs = (f"{_bare(key)}={toml_text(each)}" for key, each in sorted(value.items()))
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_text, value))}]"
    return (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False, default=object_text)
    )


def object_text(value: object) -> str:
    """A value that TOML lacks. A function or class goes by its name, which holds no address."""
    return str(getattr(value, "__name__", type(value).__name__) if callable(value) else value)


def toml_file(settings: Mapping[str, Any]) -> str:
    """Settings as an experiment's file. A key that is None is left to its default."""

    def lines(table: dict[str, Any]) -> list[str]:
        given = {key: value for key, value in table.items() if value is not None}
        return [f"{_bare(key)} = {toml_text(value)}" for key, value in given.items()]

    top, sections = {}, []
    for name, value in settings.items():
        if isinstance(value, dict):
            sections += ["", f"[{name}]", *lines(value)] if value else []
        elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
            sections += [line for each in value for line in ("", f"[[{name}]]", *lines(each))]
        else:
            top[name] = value
    return "\n".join(lines(top) + sections).strip()


def group_labels(population: Sequence[Mapping[str, Any]]) -> list[str]:
    """The `strategy` column of each group. Parameters show only where a name repeats."""
    uses = Counter(group["strategy"] for group in population if not group.get("label"))

    def label(group: Mapping[str, Any]) -> str:
        shown = {key: value for key, value in group.items() if key not in _NOT_PARAMETERS}
        return call_text(group["strategy"], shown if uses[group["strategy"]] > 1 else {})

    return [group.get("label") or label(group) for group in population]


def _bare(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_text(key)
