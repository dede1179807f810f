"""Kernels: functions that numba compiles when they are first called."""

from __future__ import annotations

import inspect
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, update_wrapper
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

from crowdbid.jit.cache import cache_folder, caching_in, empty, taking_turns

F = TypeVar("F", bound=Callable[..., Any])

_ALWAYS = {"nogil": True, "no_cfunc_wrapper": True}
"""numba's options for every kernel. None is called from C, so that wrapper is not compiled."""

_BARE = {"_nrt": False, "error_model": "numpy"}
"""No reference counts on arrays, and no test for a division by 0."""

_INNER = _BARE | {"no_cpython_wrapper": True}
"""Python never calls the machine code of such a kernel, so that wrapper is not compiled either."""

_INLINED = _INNER | {"forceinline": True}

_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError
"""What numba raises on a full disk or a file cut short, and no kernel raises itself."""

_plain_until = 0.0
"""The CPU time until which kernels run as plain Python."""

_compiling_seconds = 0.0
_choosing_folder = threading.Lock()


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, release the GIL, and keep the function's type for mypy.

    The cache notices a change in any file of a kernel's own folder, so kernels that call each
    other share a folder. After changing a constant that they import from another, delete their
    `__pycache__`. Read-only and writable arrays are different types, each compiled apart. A kernel
    must give the same results as plain Python: see `interpreted`.
    """
    return cast(F, _Kernel(function, {}))


def bare(function: F) -> F:
    """A kernel that makes no array and never divides by 0, and so compiles and runs sooner."""
    return cast(F, _Kernel(function, _BARE))


def inner(function: F) -> F:
    """A `bare` kernel that only other kernels call, and that is cached within them."""
    return cast(F, _Kernel(function, _INNER))


def inlined(function: F) -> F:
    """An `inner` kernel for a hot loop. It costs no call, but its callers compile more slowly."""
    return cast(F, _Kernel(function, _INLINED))


@contextmanager
def interpreted(seconds: float = 0.5) -> Iterator[None]:
    """Run kernels as plain Python for some CPU seconds. On a tiny market, that beats loading numba.

    A call that has begun runs to its end, so the caller must know that each is short.
    """
    global _plain_until
    _plain_until = time.process_time() + seconds
    try:
        yield
    finally:
        _plain_until = 0.0


def running_seconds() -> float:
    """A clock that stands still while a kernel is loaded or compiled for its first call."""
    return time.perf_counter() - _compiling_seconds


def awaits_cache(function: object) -> bool:
    """Whether a kernel has never been compiled, and there is a cache that would keep it."""
    assert isinstance(function, _Kernel)
    folder = function.source.folder
    return folder is not None and not any(folder.rglob(f"*.{function.py_func.__name__}-*.nbi"))


class _Source:
    """One version of a source folder. Its kernels call each other, so they share a cache."""

    def __init__(self, path: Path, digest: str | None) -> None:
        self._path, self._digest = path, digest
        self.kernels: list[_Kernel] = []

    @cached_property
    def folder(self) -> Path | None:
        """Its cache, if it has one."""
        from numba import config

        if self._digest is None or vars(config)["DISABLE_JIT"]:
            return None
        return cache_folder(self._path, f"{self._digest} {_ALWAYS} {_INLINED}")

    def give_up_cache(self) -> None:
        """Go on without a cache that has failed, and leave it empty for the next process."""
        if self.folder:
            empty(self.folder)
        self.folder = None
        for each in self.kernels:
            vars(each).pop("_dispatcher", None)


_SOURCES: dict[tuple[Path, str | None], _Source] = {}


def _source_of(function: Callable[..., Any]) -> _Source:
    """The folder is read during the import, since it may be edited before the first call."""
    file, digest = Path(function.__code__.co_filename), None
    if file.is_file():  # A notebook's cell has no file.
        with suppress(OSError):
            # A link that leads nowhere, such as an editor's lock, is no source.
            files = sorted(filter(Path.is_file, file.parent.glob("*.py")))
            digest = sha256(b"\0".join(each.read_bytes() for each in files)).hexdigest()
    return _SOURCES.setdefault((file.parent, digest), _Source(file.parent, digest))


class _Kernel:
    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.source = _source_of(function)
        self.source.kernels.append(self)
        self._options = {**_ALWAYS, **options}
        self._inner = "no_cpython_wrapper" in options
        self._compiled = False

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self._inner or (_plain_until and time.process_time() < _plain_until):
            return self.py_func(*arguments, **keywords)
        if not self._compiled:
            self._compile(arguments, keywords)
        try:
            return self._dispatcher(*arguments, **keywords)
        except _CACHE_FAULTS:
            # Arguments of new types are compiled for within the call, before the kernel begins.
            self.source.give_up_cache()
            return self._dispatcher(*arguments, **keywords)

    def _compile(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        """Load or compile the code for a first call. If the cache fails, the call compiles it."""
        global _compiling_seconds
        began = time.perf_counter()
        from numba import config, typeof, types

        if not vars(config)["DISABLE_JIT"]:
            signature = inspect.signature(self.py_func)
            given = signature.bind(*arguments, **keywords).arguments
            kinds = tuple(
                typeof(given[name]) if name in given else types.Omitted(parameter.default)
                for name, parameter in signature.parameters.items()
            )
            with taking_turns(self.source.folder):
                try:
                    self._dispatcher.compile(kinds)
                except Exception:  # A damaged file may raise anything. A true error comes again.
                    self.source.give_up_cache()
        self._compiled = True
        _compiling_seconds += time.perf_counter() - began

    @cached_property
    def _dispatcher(self) -> Any:
        """numba's own function, which holds the machine code for each list of argument types."""
        from numba import njit

        dispatcher = cast(Any, njit)(**self._options)(self.py_func)
        if not self._inner and (folder := self.source.folder):
            # numba raises RuntimeError if the source or the folder has gone since.
            with _choosing_folder, caching_in(folder), suppress(RuntimeError, OSError):
                dispatcher.enable_caching()
        return dispatcher

    @property
    def signatures(self) -> list[Any]:
        """The argument types for which it has been compiled."""
        return list(self._dispatcher.signatures)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global, when one kernel calls another."""
        return self._dispatcher._numba_type_
