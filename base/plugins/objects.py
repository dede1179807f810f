"""Sending live objects, such as a notebook's rule, to workers.

The user's own functions, classes and modules go by their content, and installed ones by name.
"""

from __future__ import annotations

import io
import linecache
import logging
import marshal
import pickle
import random
import sys
from functools import cache, lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from crowdbid.plugins.modules import users_own
from crowdbid.seeds import GLOBAL_GENERATORS

_MEMOISED = type(lru_cache(len))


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
        if isinstance(value, random.Random | np.random.RandomState | np.random.Generator):
            if value in GLOBAL_GENERATORS:  # The worker's own takes its place, seeded by the job.
                return _global_generator, (GLOBAL_GENERATORS.index(value),)
            _warn_of_generator()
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


def _global_generator(index: int) -> Any:
    return GLOBAL_GENERATORS[index]


@cache
def _warn_of_generator() -> None:
    logging.getLogger("crowdbid").warning(
        "A plug-in holds a random generator of its own. Each job on a worker gets a copy, so "
        "replications would repeat its numbers. Draw from the `rng` that a strategy is given."
    )
