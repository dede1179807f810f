"""A hash of a user's live object, such as a notebook's rule, that is the same in a new process.

It follows the user's own functions, classes and modules, and the data that they refer to: Python's
own values, arrays and tables. It stops at libraries, whose functions count by their names and whose
objects by their types. So it cannot see every change, and resuming also checks behaviour.

Stored jobs are named by these hashes, so the parts of each kind of value keep their order.
"""

from __future__ import annotations

import copyreg
import dis
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from hashlib import sha256
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from crowdbid.plugins.modules import users_own
from crowdbid.seeds import GLOBAL_GENERATORS

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_DATA_PACKAGES = {*sys.stdlib_module_names, "crowdbid", "pandas"}
_MEMOISED = type(lru_cache(len))
_NUMPY_VALUES = (np.ndarray, np.generic, np.dtype, np.ufunc)


def digest(value: Any, also: str = "") -> str:
    """A hash of what an object does. The module `also` counts as the user's own.

    It ignores comments, and where the code stands.
    """
    return _Hasher(also, {}, []).of(value)


def is_whole(value: Any) -> bool:
    """Whether the hash sees all that an object holds, and stops at no library's object."""
    unread: list[Any] = []
    _Hasher("", {}, unread).of(value)
    # Each job seeds the global generators, so their states decide nothing.
    return all(any(each is known for known in GLOBAL_GENERATORS) for each in unread)


class _Hasher:
    """Walks depth first through a value and its parts.

    `seen` numbers the objects met so far, by id, so that a cycle ends. It holds them too, since
    the id of a freed object may come again. `unread` gathers those that count by type alone.
    """

    def __init__(self, also: str, seen: dict[int, tuple[int, Any]], unread: list[Any]) -> None:
        self._also = also
        self._seen = seen
        self._unread = unread
        self._hash = sha256()

    def of(self, value: Any) -> str:
        waiting = [value]
        while waiting:
            each = waiting.pop()
            if type(each) in _ATOMS:
                text = repr(each)
            elif id(each) in self._seen:
                text = f"#{self._seen[id(each)][0]}"
            else:
                # Whether equal constants are one object is up to the compiler.
                if not isinstance(each, tuple | frozenset | CodeType):
                    self._seen[id(each)] = len(self._seen), each
                parts = self._parts(each)
                text = f"{type(each).__name__}[{len(parts)}]"
                waiting += reversed(parts)
            self._hash.update(f"{text};".encode(errors="backslashreplace"))
        return self._hash.hexdigest()

    def _own(self, module: str | None) -> bool:
        return module == self._also or users_own(sys.modules.get(module or ""))

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            # A set's order differs between processes, so each member is hashed apart.
            apart = (_Hasher(self._also, dict(self._seen), self._unread).of(each) for each in value)
            return sorted(apart)
        if isinstance(value, CodeType):
            counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_exceptiontable, *counts, *names]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            if not (value.__name__ == self._also or users_own(value)):
                return [value.__name__]
            return sorted(item for item in vars(value).items() if not item[0].startswith("__"))
        return self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code, names = function.__code__, function.__globals__
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                cells.append(cell.cell_contents)
        held = [cells, function.__defaults__, function.__kwdefaults__]
        if not self._own(names.get("__name__")):
            # A library's decorator keeps the user's function in its wrapper.
            made = "<locals>" in code.co_qualname
            return [names["__name__"], code.co_qualname, *(held if made else ())]
        steps = list(_instructions(code))
        used = dict.fromkeys(s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        used.pop("__name__", None)
        imports = [_module_text(s.argval) for s in steps if s.opname == "IMPORT_NAME"]
        found = [(name, names[name]) for name in used if name in names]
        return [code, *held, found, imports, sorted(vars(function).items())]

    def _class(self, cls: type) -> list[Any]:
        if not self._own(cls.__module__):
            return [cls.__module__, cls.__qualname__]
        members = [item for item in sorted(vars(cls).items()) if self._written(*item)]
        return [cls.__name__, type(cls), cls.__bases__, members]

    def _written(self, name: str, member: Any) -> bool:
        """False for what Python adds to a class, some of it only once the class is used."""
        if name in ("__init__", "__subclasshook__"):
            inner = getattr(member, "__wrapped__", member)
            return isinstance(inner, FunctionType) and self._own(inner.__globals__.get("__name__"))
        if name.startswith("__") and name.endswith("__"):
            return callable(member) or isinstance(member, classmethod | property)
        return name != "_abc_impl"

    def _instance(self, value: Any) -> list[Any]:
        if isinstance(value, staticmethod | classmethod | _MEMOISED):
            return [value.__wrapped__]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, sha256(value.tobytes()).hexdigest()]
        package = type(value).__module__.partition(".")[0]
        if package == "pandas" and hasattr(value, "axes"):
            # How a table lays out its columns changes as it is used.
            return [[axis.tolist() for axis in value.axes], value.to_numpy()]
        is_data = package in _DATA_PACKAGES or isinstance(value, _NUMPY_VALUES)
        if (is_data and not isinstance(value, random.Random)) or self._own(type(value).__module__):
            return self._pickled(value)
        return self._library_object(value)

    def _library_object(self, value: Any) -> list[Any]:
        """Its content is left out: caches, addresses and generators differ from run to run."""
        if callable(value):
            # A decorator, such as `njit`, keeps the user's function as an attribute.
            attributes = getattr(value, "__dict__", {}).values()
            functions = dict.fromkeys(each for each in attributes if type(each) is FunctionType)
            if own := [each for each in functions if self._own(each.__globals__.get("__name__"))]:
                return own
            if isinstance(name := getattr(value, "__qualname__", None), str):
                return [name]
        return self._by_type(value)

    def _pickled(self, value: Any) -> list[Any]:
        """What pickle would save of an object."""
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # What has no content, such as a lock, may raise anything.
            return self._by_type(value)
        if isinstance(reduced, str):
            return [reduced]
        return [list(each) if isinstance(each, Iterator) else each for each in reduced]

    def _by_type(self, value: Any) -> list[Any]:
        self._unread.append(value)
        return [type(value)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _module_text(module: str) -> bytes | None:
    """The file of a user's module that a function imports only when it is called."""
    spec = PathFinder.find_spec(top := module.partition(".")[0])
    if not (spec and spec.origin):
        return None
    blank = ModuleType(top)
    blank.__file__ = spec.origin
    return Path(spec.origin).read_bytes() if users_own(blank) else None
