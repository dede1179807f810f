"""Experiments from files, presets and result folders, with overrides."""

from __future__ import annotations

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crowdbid.errors import InputError, suggest
from crowdbid.experiments.config.defaults import keep_former
from crowdbid.experiments.config.experiment import Experiment, Group, MechanismChoice, build
from crowdbid.experiments.results.storage import MANIFEST, from_json, read_manifest
from crowdbid.scenarios.in_memory import in_memory
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario
from crowdbid.scenarios.tables.text import read_text
from crowdbid.scenarios.timetable import DaySettings
from crowdbid.settings import assign, validate

log = logging.getLogger("crowdbid")

_LISTS: dict[str, type[MechanismChoice | Group]] = {
    "mechanisms": MechanismChoice,
    "population": Group,
}
_PRESETS = Path(__file__).with_name("presets")
_BINARY = (b"PK", b"\xd0\xcf", b"\x1f\x8b", b"PAR1")
_GENERATED = ("synthetic", "uniform")
_LOOKS_LIKE_TOML = re.compile(rb"(^|[\r\n])[ \t\x80-\xff]*(\[+[a-z]+\]|(?!sep=)[a-z_.]+ *=)")
_STRING_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|#.*""")
_MENDS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    ("[\u00a0\u202f\u200b]", "Retype the spaces: one is a non-breaking or invisible space."),
    (r"\\", "Write a path with / between its parts, or in single quotes."),
    (r"=\s*\d+,\d", "Write a number with a decimal point and no thousands mark, as in 1000.5."),
    (r"=\s*\.\d", "Write a 0 before the decimal point."),
    (r"=\s*[\d.]+\s*%", "Write a share as a number from 0 to 1."),
    (r"=\s*(True|False|TRUE|FALSE|Inf|INF)\b", "Write true, false and inf in lower case."),
    (r"=\s*\[?\s*(?!true|false|inf)[^\W\d]", 'Put text in quotes, as in "greedy".'),
    (r"^\s*[\w.]+\s*:", "Write key = value: this is TOML, not YAML."),
    (r"^\s*\[population\]", "Begin each group with [[population]], in double brackets."),
)


def presets() -> dict[str, str]:
    """Each preset's name and its one-line description."""
    return {name: text.partition("\n")[0].lstrip("# ") for name, text in _presets().items()}


def read_experiment(
    source: str | Path | Experiment = "demo", overrides: Mapping[str, Any] | None = None
) -> Experiment:
    """The experiment in a preset, a TOML file or a folder of results, with some keys changed.

    Args:
        source: A preset's name, a path, or an `Experiment`. Any other path, a `Market` or a mapping
            of DataFrames is taken as a scenario's source, on which the demo's population plays.
        overrides: Settings to change, by dotted key, as `--set` does.

    Examples:
        >>> read_experiment("demo", {"scenario.orders": 50}).scenario.orders
        50
    """
    return read_study(source, overrides)


def read_study(
    source: str | Path | Experiment,
    overrides: Mapping[str, Any] | None,
    on_source: Mapping[str, Any] | None = None,
) -> Experiment:
    """`read_experiment`, where a scenario's source gets the settings `on_source` if given."""
    changes = {key: _plain(value) for key, value in (overrides or {}).items()}
    origin = ""
    if isinstance(source, Experiment):
        values, folder, name = given(source), source.folder, source.title
    elif isinstance(source, str) and source in (known := _presets()):
        values, folder, name = tomllib.loads(known[source]), Path(), source
        own = _PRESETS / values.get("scenario", {}).get("source", "synthetic")
        if own.is_dir():
            values["scenario"]["source"] = str(own)
        _fit_to_source(values, changes)
    elif data := in_memory(source):
        values, folder, name = _played_on(data, on_source), Path(), "tables"
    else:
        values, folder, name = _from_path(Path(source).expanduser(), on_source)
        origin = f"{source}: "
    if isinstance(path := changes.get("scenario.source"), str):
        changes["scenario.source"] = _as_typed(path, folder)
    try:
        for key, value in changes.items():
            _override(values, key, value)
        return build(values, folder, name)
    except InputError as error:
        raise InputError(f"{origin}{error}") from None


def given(experiment: Experiment) -> dict[str, Any]:
    """The keys that were set, as nested values. A source refuses defaults that it cannot use."""
    values: dict[str, Any] = _plain(experiment.model_dump(exclude_unset=True))
    return values


def set_key(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, also inside a list that is left at its default or written as text."""
    head, dot, _ = key.partition(".")
    has_shares = values.get("shares") or "shares" in values.get("sweep", ())
    if has_shares and re.fullmatch(r"population\.\d+\.share", key):
        raise InputError(f"{key} has no effect, since `shares` overrides it. Set `shares`.")
    if dot and head in _LISTS:
        entries = values.get(head, getattr(Experiment(), head))
        values[head] = [
            validate(_LISTS[head], entry, f"{head}.{index}.").model_dump(exclude_unset=True)
            for index, entry in enumerate(entries if isinstance(entries, list) else [entries])
        ]
    assign(values, key, _plain(value))


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    if key == "sweep":
        values["sweep"] = value
        return
    sweep = values["sweep"] = Experiment(sweep=values.get("sweep", {})).sweep
    if key.startswith("sweep."):
        sweep[key.removeprefix("sweep.").strip("\"'")] = value
    elif key in sweep and _depth(value) > _depth(sweep[key]) - 1:
        sweep[key] = value
    else:
        for axis in sweep:
            if key.startswith(f"{axis}."):
                raise InputError(f"Setting {key} has no effect while all of {axis} is swept.")
        for axis in [axis for axis in sweep if f"{axis}.".startswith(f"{key}.")]:
            del sweep[axis]
        if key in _LISTS and isinstance(value, str):
            # A shell strips the quotes of ["vcg","greedy"].
            names = re.split(r",(?![^(]*\))", value.removeprefix("[").removesuffix("]"))
            value = [name.strip() for name in names]
        set_key(values, key, value)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _plain(value: Any) -> Any:
    """A copy made of the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def _presets() -> dict[str, str]:
    entries = sorted(_PRESETS.iterdir(), key=str)
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith(".toml")
    }


def _fit_to_source(values: dict[str, Any], changes: dict[str, Any]) -> None:
    """Drop a preset's [scenario] if the user's own source cannot take it: they cannot edit it."""
    own = {key[9:]: value for key, value in changes.items() if key.startswith("scenario.")}
    if "source" not in own or not values.get("scenario"):
        return
    # Only whether rounds are days matters to a reader, not their settings.
    in_days = "day" in values or any("day.interval" in key for key in changes)
    day = DaySettings(interval=1) if in_days else None
    try:
        open_scenario(validate(ScenarioSettings, values["scenario"] | own, "scenario."), day=day)
    except InputError:
        open_scenario(validate(ScenarioSettings, own, "scenario."), day=day)
        dropped = ", ".join(key for key in values.pop("scenario") if key not in own)
        log.warning("The preset's scenario keys (%s) do not suit this source: left out.", dropped)


def _as_typed(source: str, folder: Path) -> str:
    """A path on the command line may also be relative to the current folder."""
    here = Path(source).exists() and not (folder / source).exists()
    return str(Path(source).absolute()) if here and source not in _GENERATED else source


def _from_path(path: Path, on_source: Mapping[str, Any] | None) -> tuple[dict[str, Any], Path, str]:
    if (path / MANIFEST).is_file():
        manifest = read_manifest(path)
        folder = Path(os.path.normpath(path.resolve() / manifest["base"]))
        keep_former(values := from_json(manifest["given"]), manifest["experiment"])
        return values, folder, manifest["name"]
    if path.is_dir() and len(inside := list(path.glob("*.toml"))) == 1:
        return _parse(inside[0]), path, path.resolve().name
    if not path.exists() and str(path) not in _GENERATED:
        near = [str(each) for each in path.parent.glob("*.toml*")]
        hint = suggest(str(path), [*_presets(), *near])
        raise InputError(f"{str(path)!r} is neither a preset nor a file or folder. {hint}")
    if path.exists() and not path.is_dir() and _is_experiment(path):
        return _parse(path), path.parent, path.stem.removesuffix(".toml")
    return _played_on(str(path), on_source), Path(), path.resolve().stem


def _played_on(source: str, settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """These settings, or else the demo's, on a scenario's source."""
    if settings is None:
        log.warning(
            "%s is not an experiment, so the demo's mechanisms and population play on it.", source
        )
        # The demo's sizes and caps belong to its city, and would cut a user's market unasked.
        settings = tomllib.loads(_presets()["demo"]) | {"bidding": {}}
    return {**_plain(settings), "scenario": {"source": source}}


def _is_experiment(path: Path) -> bool:
    if ".toml" in path.name.lower() or not path.is_file():
        return True
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"")
    return not head.startswith(_BINARY) and bool(_LOOKS_LIKE_TOML.search(head))


def _parse(path: Path) -> dict[str, Any]:
    lines = read_text(path).split("\n")
    if lines[0].startswith("{\\rtf"):
        raise InputError(f"{path} is rich text. Save it as plain text.")
    try:
        values = tomllib.loads("\n".join(map(_with_slashes, lines)))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = lines[int(found[1]) - 1] if found else next(filter(None, reversed(lines)))
        mend = next((mend for pattern, mend in _MENDS if re.search(pattern, line)), "")
        if "overwrite" in str(error) and not mend:
            mend = "This key is set twice. Remove one."
        message = f"{path} is not valid TOML: {error}.\n    {line.strip()[:200]}\n{mend}"
        raise InputError(message.rstrip()) from None
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply to be an experiment.") from None
    if not values:
        log.warning(
            "%s is empty, so every setting has its default: the synthetic city, with truthful "
            "carriers.",
            path,
        )
    return values


def _with_slashes(line: str) -> str:
    r"""The line with / in its Windows paths. TOML would read "data\new" with a line break."""
    names_source = bool(re.match(r"""\s*["']?(\w+\.)*source["']?\s*=""", line))

    def mend(found: re.Match[str]) -> str:
        text = found[0]
        if text.startswith("#") or '\\"' in text[:-1] or not (names_source or ".py:" in text):
            return text
        path, colon, rest = text.partition(".py:")
        # A network path keeps its two leading separators, and \u00e9 stays a letter.
        path = re.sub(r"""^(["'])\\{2,4}""", r"\1//", path)
        return re.sub(r"\\+(?!u[0-9a-fA-F]{4})", "/", path) + colon + rest

    return _STRING_OR_COMMENT.sub(mend, line) if "\\" in line else line
