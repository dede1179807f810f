"""A plug-in file and the files beside it, read once and then run from their texts."""

from __future__ import annotations

import ast
import builtins
import linecache
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from hashlib import sha256
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, module_from_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from crowdbid.jit.cache import cache_folder, caching_in
from crowdbid.plugins.modules import edited, file_of, is_installed

_PREFIX = "crowdbid_plugin_"


@dataclass(frozen=True)
class PluginFiles:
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
    def read(cls, path: Path) -> PluginFiles:
        """Read a file, and follow its `import` statements."""
        folder, waiting = path.absolute().parent, [path.name]
        texts: dict[str, str] = {}
        while waiting:
            file = waiting.pop()
            if file not in texts:
                texts[file] = decode_source((path.parent / file).read_bytes())
                waiting += _imported(folder, file, texts[file])
        return cls(path, folder, texts, _shared(folder, list(texts)))

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has none of the caller's modules, so nothing is shared there.
        return PluginFiles, (self.path, self.folder, self.texts)

    @property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each text."""
        return {file: sha256(text.encode()).hexdigest() for file, text in self.texts.items()}

    def load(self) -> ModuleType:
        """The plug-in file's module. It runs again only when one of the texts has changed."""
        # The name outlasts edits, since pickles and caches find a module by its name.
        name = _PREFIX + sha256(bytes(self.folder.resolve() / self.path.name)).hexdigest()[:16]
        known = _PACKAGES.get(name)
        if known is None or (known.files.texts, known.files.shared) != (self.texts, self.shared):
            for old in [each for each in sys.modules if each.partition(".")[0] == name]:
                del sys.modules[old]
            _PACKAGES[name] = _Package(name, self)
        return _PACKAGES[name].module(f"{name}.{_dotted(self.path.name)}")


def _dotted(file: str) -> str:
    """A module's name from its path within the folder: `a/b.py` is `a.b`."""
    name = file.removesuffix(".py").replace(".", "_").replace("/", ".")
    return name.removesuffix(".__init__")


def _shared(folder: Path, files: list[str]) -> frozenset[str]:
    """The top-level names of the files that the caller has imported, unless one is out of date."""
    names = set()
    for file in files:
        module = sys.modules.get(_dotted(file))
        if module is None or file_of(module) != (folder / file).resolve():
            continue
        if edited(module):
            logging.getLogger("crowdbid").warning(
                "%s may have changed since you imported it, so the plug-in reads it afresh.", file
            )
            return frozenset()
        names.add(module.__name__.partition(".")[0])
    return frozenset(names)


def _imported(folder: Path, file: str, text: str) -> Iterator[str]:
    """The files in the folder that one file's `import` statements name."""
    for name in _import_names(file, text):
        top, *rest = name.split(".")
        parts = rest if top == _PREFIX else [top, *rest]
        # Importing a.b runs both a and a.b, and each may be a file or a package.
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        paths = [path for stem in stems for path in (f"{stem}.py", f"{stem}/__init__.py")]
        found = [path for path in paths if (folder / path).is_file()]
        if found and not is_installed(top):
            yield from found


def _import_names(file: str, text: str) -> Iterator[str]:
    """The dotted names that a file imports. A relative one begins with `_PREFIX`."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # Loading it will show the line.
        return
    package = ".".join([_PREFIX, *file.split("/")[:-1]])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + 1:
            holder = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{holder}.{each.name}" for each in node.names)


class _Package:
    """The modules of some `PluginFiles`, under the package `name`.

    They get an `__import__` of their own, which looks among the texts first. So neither `sys.path`
    nor the way in which anything else is imported need change.
    """

    def __init__(self, name: str, files: PluginFiles) -> None:
        self.files = files
        self._name = name
        self._paths = {f"{name}.{_dotted(file)}": file for file in files.texts}
        tops = {each.split(".")[1] for each in self._paths}
        self._tops = {top for top in tops if not is_installed(top)} - files.shared
        self._modules: dict[str, ModuleType] = {}

    def module(self, name: str) -> ModuleType:
        """The module of this full name, which runs when it is first asked for."""
        parent_name, _, last = name.rpartition(".")
        parent = self.module(parent_name) if parent_name else None
        if name in self._modules:
            return self._modules[name]
        if name not in self._paths and not self._holds_modules(name):
            return import_module(name)
        spec = ModuleSpec(name, None)
        if self._holds_modules(name) or self._paths[name].endswith("/__init__.py"):
            folder = self.files.folder.joinpath(*name.split(".")[1:])
            spec.submodule_search_locations = [str(folder)]
        module = self._modules[name] = sys.modules[name] = module_from_spec(spec)
        try:
            if name in self._paths:
                self._run(module, self._paths[name])
        except BaseException:
            del self._modules[name], sys.modules[name]
            raise
        if parent:
            setattr(parent, last, module)
        return module

    def _holds_modules(self, name: str) -> bool:
        return any(each.startswith(f"{name}.") for each in self._paths)

    def _run(self, module: ModuleType, file: str) -> None:
        text, shown = self.files.texts[file], str(self.files.path.parent / file)
        # Tracebacks show the lines even on a worker that lacks the file.
        linecache.cache[shown] = (len(text), None, text.splitlines(True), shown)
        module.__file__ = str(self.files.folder / file)
        if len(self._paths) > 1:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        with self._own_numba_cache():
            exec(compile(text, shown, "exec", dont_inherit=True), vars(module))

    def _own_numba_cache(self) -> AbstractContextManager[None]:
        """Keep what `njit(cache=True)` compiles apart from the code of a plain import of the file.

        Cached code names its module, and holds the values of constants from the other files.
        """
        if not any("numba" in text for text in self.files.texts.values()):
            return nullcontext()
        content = f"{self._name} {sorted(self.files.hashes.items())}"
        folder = cache_folder(self.files.folder / self.files.path.name, content)
        return caching_in(folder) if folder else nullcontext()

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """What an `import` statement calls. See Python's own `__import__`."""
        top = name.partition(".")[0]
        if level:
            full = resolve_name("." * level + name, globals["__package__"])
        elif top in self._tops:
            full = f"{self._name}.{name}"
        else:
            return __import__(name, globals, locals, fromlist or (), level)
        module = self.module(full)
        if not fromlist:  # `import a.b` binds a.
            return self.module(f"{self._name}.{top}")
        for each in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            inner = f"{full}.{each}"
            is_module = inner in self._paths or self._holds_modules(inner)
            if is_module and not hasattr(module, each):
                self.module(inner)
        # Python looks on the disk for any name that is still missing.
        return __import__(full, fromlist=fromlist) if sys.modules.get(full) is module else module


_PACKAGES: dict[str, _Package] = {}
"""The latest version of each plug-in file that was loaded, by the name of its package."""
