"""Users' code as live objects, such as a notebook's: hashing it, and sending it to workers.

Both take the user's own functions, classes and modules by their content, along with all that they
refer to, and take installed ones by name.
"""

from __future__ import annotations

import copyreg
import dis
import io
import linecache
import marshal
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from hashlib import sha256
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from crowdbid.modules import users_own

_MEMOISED = type(lru_cache(len))
_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))


def digest(value: Any, also: str = "") -> str | None:
    """A hash of what an object does, which is the same in a new process.

    It ignores comments, and where the code stands. The module `also` counts as the user's own.
    None means that the object holds something without a content to compare, such as a lock.
    """
    try:
        return _Hasher(also, {}).of(value)
    except Exception:  # An object that refuses to be pickled may raise anything.
        return None


class _Hasher:
    def __init__(self, also: str, seen: dict[int, tuple[int, Any]]) -> None:
        self._also, self._seen, self._hash = also, seen, sha256()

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
            return sorted(_Hasher(self._also, dict(self._seen)).of(each) for each in value)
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
        imports = [_text(s.argval) for s in steps if s.opname == "IMPORT_NAME"]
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
        library = type(value).__module__.partition(".")[0]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, _MEMOISED):
            return [value.__wrapped__]
        if library == "numba" and hasattr(value, "py_func"):
            return [value.py_func]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, sha256(value.tobytes()).hexdigest()]
        if library == "pandas" and hasattr(value, "axes"):
            # How a table lays out its columns changes as it is used.
            return [[axis.tolist() for axis in value.axes], value.to_numpy()]
        reducer = copyreg.dispatch_table.get(type(value))
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _text(module: str) -> bytes | None:
    """The file of a user's module that a function imports only when it is called."""
    spec = PathFinder.find_spec(top := module.partition(".")[0])
    if not (spec and spec.origin):
        return None
    blank = ModuleType(top)
    blank.__file__ = spec.origin
    return Path(spec.origin).read_bytes() if users_own(blank) else None


def pack(value: Any) -> bytes:
    """An object as bytes that `unpack` reads in a process that lacks the user's code."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        pickler.dump(value)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    pickle.dump(pickler.lines, buffer)
    return buffer.getvalue()


def unpack(packed: bytes) -> Any:
    """The object that `pack` was given. Tracebacks through it show their lines."""
    buffer = io.BytesIO(packed)
    value = pickle.load(buffer)
    for file, lines in pickle.load(buffer).items():
        linecache.cache[file] = (sum(map(len, lines)), None, lines, file)
    return value


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self.lines: dict[str, list[str]] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.lines[value.co_filename] = linecache.getlines(value.co_filename)
            # Some versions of cloudpickle drop the file's name, and with it a traceback's lines.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, FunctionType | type | ModuleType | _MEMOISED):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if users_own(module := sys.modules.get(name)):
                if isinstance(value, _MEMOISED):
                    return _memoised, (value.__wrapped__, value.cache_parameters())
                if module and name not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    self.registered.append(module)
        return super().reducer_override(value)


def _memoised(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
