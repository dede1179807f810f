"""Finding mechanisms and strategies: by built-in name, file, module, entry point or object."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar

from crowdbid.errors import CrowdbidError, InputError, PluginError, suggest
from crowdbid.plugins.files import PluginFiles
from crowdbid.plugins.modules import current
from crowdbid.seeds import GLOBAL_GENERATORS

T = TypeVar("T")

OBJECT = "object"
"""Stored settings write `object:NAME` for a plug-in that was given as an object."""

_CALLERS = ("contextlib", "crowdbid", "functools", "importlib")
"""The packages whose frames lie between a command and a plug-in's own code."""


class Named(str):
    """The name of a plug-in that was given as an object. It carries that object as `target`."""

    target: Any

    @classmethod
    def of(cls, target: Any) -> Self:
        """An object under its own name, or else that of its class."""
        name = cls(getattr(target, "__name__", type(target).__name__))
        name.target = target
        return name


@dataclass(frozen=True)
class Plugin:
    """A reference to a mechanism or strategy that can be sent to any worker.

    `origin` is a module's name, or the path of a file whose text travels in `files`. What no
    worker could import travels as the object `target`. `digest` hashes the file that defines the
    plug-in, or else the object. It is empty for a built-in.
    """

    spec: str
    origin: str
    attribute: str
    digest: str = ""
    files: PluginFiles | None = None
    target: Any = field(default=None, repr=False, compare=False)

    def load(self) -> Any:
        """The object that the reference names."""
        if self.target is not None:
            return self.target
        with _loading(self.origin):
            found: Any = self.files.load() if self.files else _import(self.origin)
        for part in self.attribute.split("."):
            if not hasattr(found, part):
                hint = suggest(part, [name for name in dir(found) if not name.startswith("_")])
                raise InputError(f"{self.origin} defines no {self.attribute!r}. {hint}")
            found = getattr(found, part)
        return found

    @property
    def beside(self) -> dict[str, str]:
        """The hash of each file beside its own that it imports."""
        if self.files is None:
            return {}
        own = self.files.path.name
        return {file: digest for file, digest in self.files.hashes.items() if file != own}

    @property
    def self_contained(self) -> bool:
        """Whether it is built in, or is files of which this process has no modules of its own."""
        return not self.digest or (self.files is not None and not self.files.shared)


def locate(spec: str, group: str, builtins: Mapping[str, str], base: Path = Path()) -> Plugin:
    """Resolve a built-in name, `file.py:name`, `module:name`, an entry point's name or a `Named`.

    `group` is "mechanisms" or "strategies", `builtins` maps names to `module:name`, and a file is
    relative to `base`.
    """
    if isinstance(spec, Named):
        return _as_object(Plugin(str(spec), OBJECT, str(spec), target=spec.target))
    if spec in builtins:
        origin, attribute = builtins[spec].split(":")
        return Plugin(spec, origin, attribute)
    origin, _, attribute = spec.rpartition(":")
    if origin == OBJECT:
        raise InputError(
            f"{attribute!r} was given as a Python object, which stored results do not hold. "
            "Use the `Experiment` that has it, or move it to a file and write file.py:name."
        )
    if spec.endswith(".py"):
        raise InputError(f"{spec!r} names only a file. Add the name in it: {spec}:NAME.")
    if origin.endswith(".py"):
        path = base / Path(origin.replace("\\", "/")).expanduser()
        try:
            files = PluginFiles.read(path)
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"Cannot read the file of {spec!r}: {error}") from None
        return Plugin(spec, str(path), attribute, files.hashes[path.name], files)
    if not origin:
        known = installed(group)
        if spec not in known:
            hint = suggest(spec, [*builtins, *known])
            raise InputError(f"{spec!r} is not one of the {group}. {hint} Or write file.py:name.")
        origin, _, attribute = known[spec].partition(":")
    return _in_module(Plugin(spec, origin, attribute))


def _in_module(plugin: Plugin) -> Plugin:
    """The plug-in with the hash of its module's file, or of the object if there is no file."""
    with _loading(plugin.origin):
        just_imported = plugin.origin not in sys.modules
        module = _import(plugin.origin)
        if Path(vars(module).get("__file__") or "").is_file():
            plugin = replace(plugin, digest=current(module, just_imported))
    if not plugin.digest:
        return _as_object(plugin)
    if plugin.origin == "__main__":  # No worker can import the script.
        return replace(plugin, target=plugin.load())
    return plugin


def _as_object(plugin: Plugin) -> Plugin:
    from crowdbid.plugins.hashing import digest

    target = plugin.load()
    return replace(plugin, target=target, digest=digest(target, plugin.origin))


def own_copy(value: T) -> T:
    """A copy for one carrier or one model to change. What cannot be copied is shared."""
    try:
        # Copies of a global generator, as in a scipy distribution, would all draw the same numbers.
        return deepcopy(value, {id(each): each for each in GLOBAL_GENERATORS})
    except Exception:  # Such as an open file, or a solver's model.
        if isinstance(value, Mapping):
            return {key: own_copy(each) for key, each in value.items()}  # type: ignore[return-value]
        return value


def installed(group: str) -> dict[str, str]:
    """The entry points of `crowdbid.<group>`, as name to `module:name`."""
    from importlib.metadata import entry_points

    points = entry_points(group=f"crowdbid.{group}")
    return {point.name: "".join(point.value.partition("[")[0].split()) for point in points}


def construct(name: str, factory: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    """Call a plug-in's class or function with keyword parameters from the user."""
    try:
        accepted = inspect.signature(factory).parameters
    except ValueError:  # A compiled class may hide its signature. Calling it will tell.
        accepted = None
    if accepted is not None and all(p.kind is not p.VAR_KEYWORD for p in accepted.values()):
        for key in parameters:
            if key not in accepted:
                raise InputError(f"{name!r} has no parameter {key!r}. {suggest(key, accepted)}")
    try:
        return factory(**parameters)
    except CrowdbidError as error:
        raise InputError(f"{name!r}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name!r} cannot be set up with {dict(parameters)}:\n{own_trace(error)}"
        ) from None


def own_trace(error: BaseException) -> str:
    """The traceback of a plug-in's exception, from its own first frame on."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").split(".")[0] in _CALLERS:
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def blame(name: str, error: BaseException) -> PluginError:
    """An error that reports `error` against the plug-in called `name`."""
    cause = str(error) if isinstance(error, PluginError) else own_trace(error)
    return PluginError(f"{name} failed:\n{cause}")


@contextmanager
def _loading(origin: str) -> Iterator[None]:
    try:
        yield
    except _NotInstalled:
        raise InputError(
            f"The module {origin!r} is not installed. For a file, write {origin}.py:NAME."
        ) from None
    except (Exception, SystemExit) as error:
        name = origin if origin.endswith(".py") else f"The module {origin!r}"
        raise InputError(f"{name} cannot be loaded:\n{own_trace(error)}") from None


class _NotInstalled(Exception):
    """The module itself is missing, and not one that it imports."""


def _import(module: str) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if f"{module}.".startswith(f"{error.name}."):
            raise _NotInstalled from None
        raise
