"""Finding mechanisms and strategies by built-in name, file, module or entry point."""

from __future__ import annotations

import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from crowdbid.errors import CrowdbidError, InputError, PluginError, suggest

_CALLERS = ("crowdbid", "functools", "importlib")
"""The packages whose frames lie between a command and a plug-in's own code."""


@dataclass(frozen=True)
class Plugin:
    """A reference to a mechanism or strategy that pickles to any worker.

    `origin` is a module's name, or the path of a file whose text travels in `code`. `digest`
    hashes the file that defines the plug-in, and is empty for a built-in.
    """

    spec: str
    origin: str
    attribute: str
    code: str | None = field(default=None, repr=False)
    digest: str = ""

    def load(self) -> Any:
        """The object that the reference names."""
        found: Any = _import(self.origin) if self.code is None else self._execute(self.code)
        for part in self.attribute.split("."):
            if not hasattr(found, part):
                hint = suggest(part, [name for name in dir(found) if not name.startswith("_")])
                raise InputError(f"{self.origin} defines no {self.attribute!r}. {hint}")
            found = getattr(found, part)
        return found

    def _execute(self, code: str) -> ModuleType:
        name = f"crowdbid_plugin_{self.digest[:16]}"
        if name not in sys.modules:
            # Tracebacks show the lines even on a worker that lacks the file.
            linecache.cache[self.origin] = (len(code), None, code.splitlines(True), self.origin)
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.origin
            try:
                exec(compile(code, self.origin, "exec"), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise InputError(f"{self.origin} cannot be loaded:\n{own_trace(error)}") from None
        return sys.modules[name]


def locate(spec: str, group: str, builtins: Mapping[str, str], base: Path = Path()) -> Plugin:
    """Resolve a built-in name, `file.py:name`, `module:name` or an entry point's name.

    `group` is "mechanisms" or "strategies", `builtins` maps names to `module:name`, and a file is
    relative to `base`.
    """
    if spec in builtins:
        return Plugin(spec, *builtins[spec].split(":"))
    origin, _, attribute = spec.rpartition(":")
    if spec.endswith(".py"):
        raise InputError(f"{spec!r} names only a file. Add the name in it: {spec}:NAME.")
    if origin.endswith(".py"):
        path = base / Path(origin.replace("\\", "/")).expanduser()
        try:
            code = decode_source(path.read_bytes())
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"Cannot read the file of {spec!r}: {error}") from None
        return Plugin(spec, str(path), attribute, code, sha256(code.encode()).hexdigest())
    if not origin:
        known = installed(group)
        if spec not in known:
            hint = suggest(spec, [*builtins, *known])
            raise InputError(f"{spec!r} is not one of the {group}. {hint} Or write file.py:name.")
        origin, _, attribute = known[spec].partition(":")
    file = getattr(_import(origin), "__file__", None)
    digest = sha256(Path(file).read_bytes()).hexdigest() if file else ""
    return Plugin(spec, origin, attribute, digest=digest)


def installed(group: str) -> dict[str, str]:
    """The entry points of `crowdbid.<group>`, as name to `module:name`."""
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


def _import(module: str) -> ModuleType:
    try:
        return import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f"The module {module!r} is not installed. For a file, write {module}.py:NAME."
            ) from None
        raise InputError(f"The module {module!r} cannot be loaded:\n{own_trace(error)}") from None
