"""Users' code in files: a plug-in file with those beside it, and modules that were edited."""

from __future__ import annotations

import ast
import builtins
import linecache
import logging
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from hashlib import sha256
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

_PREFIX = "crowdbid_plugin_"


@dataclass(frozen=True)
class Files:
    """The text of a plug-in file, and of the files in its folder that it imports.

    They load as a package of their own, so that two folders may each have a `helpers.py`. `texts`
    goes by path within the folder. `shared` names the modules that the caller has imported too,
    which are used as they are.
    """

    path: Path
    folder: Path
    texts: Mapping[str, str] = field(repr=False)
    shared: frozenset[str] = frozenset()

    @classmethod
    def read(cls, path: Path) -> Files:
        """Read a file, and follow its `import` statements."""
        folder, waiting = path.absolute().parent, [path.name]
        texts: dict[str, str] = {}
        while waiting:
            if (file := waiting.pop()) not in texts:
                texts[file] = decode_source((path.parent / file).read_bytes())
                waiting += _imported(folder, file, texts[file])
        live = [
            module
            for file in texts
            if (module := sys.modules.get(_dotted(file))) and _file(module) == _real(folder / file)
        ]
        shared = () if any(map(_edited, live)) else (each.__name__.split(".")[0] for each in live)
        return cls(path, folder, texts, frozenset(shared))

    def __reduce__(self) -> tuple[Any, ...]:
        return Files, (self.path, self.folder, self.texts)

    @property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each text."""
        return {file: sha256(text.encode()).hexdigest() for file, text in self.texts.items()}

    def load(self) -> ModuleType:
        """The plug-in file's module, which runs once for each folder and text."""
        _FINDER.packages.setdefault(self._package, _Package(self._package, self))
        return import_module(f"{self._package}.{_dotted(self.path.name)}")

    @cached_property
    def _package(self) -> str:
        identity = str(self.folder), sorted(self.hashes.items()), sorted(self.shared)
        return _PREFIX + sha256(repr(identity).encode()).hexdigest()[:16]


def _dotted(file: str) -> str:
    return file[:-3].replace(".", "_").replace("/", ".").removesuffix(".__init__")


def _imported(folder: Path, file: str, text: str) -> Iterator[str]:
    """The files in the folder that one file's `import` statements name."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # Loading it will show the line.
        return
    package = ".".join([_PREFIX, *file.split("/")[:-1]])
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + 1:
            holder = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{holder}.{each.name}" for each in node.names]
        for top, *rest in (name.split(".") for name in names):
            parts = rest if top == _PREFIX else [top, *rest]
            stems = ("/".join(parts[: depth + 1]) for depth in range(len(parts)))
            paths = (path for stem in stems for path in (f"{stem}.py", f"{stem}/__init__.py"))
            found = [path for path in paths if (folder / path).is_file()]
            if found and not _installed(top):
                yield from found


def _installed(name: str) -> bool:
    """Whether Python or an installed package has this name, which no file beside may take."""
    if name == "crowdbid" or name in sys.stdlib_module_names:
        return True
    spec = PathFinder.find_spec(name, [each for each in sys.path if _in_library(each)])
    return bool(spec and spec.origin)


@cache
def _in_library(path: str) -> bool:
    real = _real(path)
    in_site = not {"site-packages", "dist-packages"}.isdisjoint(real.parts)
    return in_site or real.is_relative_to(_real(sysconfig.get_path("stdlib")))


def users_own(module: ModuleType | None) -> bool:
    """Whether a module is a notebook, a script or a loose file, and not an installed one."""
    if module is None or module.__name__ == "__main__":
        return True
    if (top := module.__name__.split(".")[0]) == "crowdbid" or top in sys.builtin_module_names:
        return False
    if file := vars(module).get("__file__"):
        return str(file).endswith(".py") and not _in_library(str(file))
    # Compiled packages make modules with no file, and a folder with no `__init__.py` has none.
    if places := list(vars(module).get("__path__", ())):
        return not any(map(_in_library, places))
    return top == module.__name__ or users_own(sys.modules.get(top))


class _Package:
    """Loads the modules of some `Files` from their texts."""

    def __init__(self, name: str, files: Files) -> None:
        self._name, self._files = name, files
        self._paths = {f"{name}.{_dotted(file)}": file for file in files.texts}
        self._tops = {each.split(".")[1] for each in self._paths}
        self._tops -= {top for top in self._tops if _installed(top)} | files.shared

    def spec(self, name: str) -> ModuleSpec | None:
        holds = any(each.startswith(f"{name}.") for each in self._paths)
        if not (holds or name in self._paths):
            return None
        spec = ModuleSpec(name, self)  # type: ignore[arg-type]
        if holds or self._paths[name].endswith("/__init__.py"):
            inner = name.split(".")[1:]
            spec.submodule_search_locations = [str(self._files.folder.joinpath(*inner))]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if file := self._paths.get(module.__name__):
            text, shown = self._files.texts[file], str(self._files.path.parent / file)
            # Tracebacks show the lines even on a worker that lacks the file.
            linecache.cache[shown] = (len(text), None, text.splitlines(True), shown)
            module.__file__ = str(self._files.folder / file)
            if len(self._paths) > 1:
                vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(text, shown, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        if level or (top := name.split(".")[0]) not in self._tops:
            return __import__(name, globals, locals, fromlist, level)
        found = __import__(f"{self._name}.{name}", fromlist=fromlist)
        return found if fromlist else sys.modules[f"{self._name}.{top}"]


class _Finder:
    """Finds the plug-ins' packages, and notes when any other module is imported."""

    def __init__(self) -> None:
        self.packages: dict[str, _Package] = {}
        self.began = time.time_ns()
        self.imported: dict[str, int] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        self.imported[name] = time.time_ns()
        package = self.packages.get(name.partition(".")[0])
        return package.spec(name) if package else None


_FINDER = _Finder()
sys.meta_path.insert(0, _FINDER)
_LOADED: dict[str, tuple[ModuleSpec | None, str]] = {}
"""For each module that `current` has seen: the import that made it, and the hash of its text."""


def current(module: ModuleType) -> str:
    """The hash of a module's file. If that was edited since the import, the module runs again."""
    spec, file = module.__spec__, _file(module)
    assert file
    digest = sha256(file.read_bytes()).hexdigest()
    if spec and spec.loader and module.__name__ != "__main__" and _edited(module):
        logging.getLogger("crowdbid").warning("%s has changed, so it is imported again.", file)
        with suppress(OSError):
            # Python would trust the old bytecode after an edit of equal size in the same second.
            Path(spec.cached or "").unlink()
        names = vars(module)
        before = names.copy()
        for name in [name for name in names if not name.startswith("__")]:
            del names[name]
        try:
            spec.loader.exec_module(module)
        except BaseException:
            names.update(before)
            raise
    _LOADED[module.__name__] = spec, digest
    return digest


def _edited(module: ModuleType) -> bool:
    spec, file = module.__spec__, _file(module)
    if not (file and file.suffix == ".py"):
        return False
    if (known := _LOADED.get(module.__name__)) and known[0] is spec:
        return known[1] != sha256(file.read_bytes()).hexdigest()
    loaded = _FINDER.imported.get(module.__name__, _FINDER.began)
    if spec and spec.cached and not _in_library(str(file)):
        with suppress(OSError):
            loaded = min(loaded, Path(spec.cached).stat().st_mtime_ns)
    return loaded < file.stat().st_mtime_ns <= time.time_ns()


def _file(module: ModuleType) -> Path | None:
    file = getattr(module, "__file__", None)
    return _real(file) if isinstance(file, str) else None


def _real(path: str | Path) -> Path:
    return Path(path).resolve()
