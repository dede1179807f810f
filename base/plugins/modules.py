"""Modules that Python has imported: whose they are, and whether they have been edited since."""

from __future__ import annotations

import logging
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_BEGAN = time.time_ns()
_SEEN: dict[str, tuple[ModuleSpec | None, str]] = {}
"""For each module that `current` has seen: the import that made it, and the hash of its text."""


def is_installed(name: str) -> bool:
    """Whether Python or an installed package has this name, which no file beside may take."""
    if name == "crowdbid" or name in sys.stdlib_module_names:
        return True
    spec = PathFinder.find_spec(name, [each for each in sys.path if _in_library(each)])
    return bool(spec and spec.origin)


@cache
def _in_library(path: str) -> bool:
    real = Path(path).resolve()
    in_site = not {"site-packages", "dist-packages"}.isdisjoint(real.parts)
    return in_site or real.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())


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


def current(module: ModuleType, just_imported: bool = False) -> str:
    """The hash of a module's file. If that was edited since the import, the module runs again."""
    file = file_of(module)
    assert file
    digest = sha256(file.read_bytes()).hexdigest()
    if not just_imported and module.__name__ != "__main__" and edited(module):
        logging.getLogger("crowdbid").warning("%s has changed, so it is imported again.", file)
        _run_again(module)
    _SEEN[module.__name__] = module.__spec__, digest
    return digest


def _run_again(module: ModuleType) -> None:
    """Like `importlib.reload`, but names that the new text lacks are gone."""
    spec = module.__spec__
    if not (spec and spec.loader):
        return
    with suppress(OSError):
        # Python would trust the old bytecode after an edit of equal size in the same second.
        Path(spec.cached or "").unlink()
    names = vars(module)
    before = names.copy()
    for name in before:
        if not name.startswith("__"):
            del names[name]
    try:
        spec.loader.exec_module(module)
    except BaseException:
        names.update(before)
        raise


def edited(module: ModuleType) -> bool:
    """Whether a module's file has changed since Python ran it."""
    spec, file = module.__spec__, file_of(module)
    if not (file and file.suffix == ".py"):
        return False
    seen = _SEEN.get(module.__name__)
    if seen and seen[0] is spec:
        return seen[1] != sha256(file.read_bytes()).hexdigest()
    # Python keeps no time of an import, but leaves bytecode that is newer than the text it ran.
    # Without that, any file written since crowdbid was imported counts as edited.
    imported = _BEGAN
    if spec and spec.cached and not _in_library(str(file)):
        with suppress(OSError):
            imported = Path(spec.cached).stat().st_mtime_ns
    return imported < file.stat().st_mtime_ns <= time.time_ns()


def file_of(module: ModuleType) -> Path | None:
    """The real path of a module's file, if it has one."""
    file = getattr(module, "__file__", None)
    return Path(file).resolve() if isinstance(file, str) else None
