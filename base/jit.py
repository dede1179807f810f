"""The one way in which kernels are compiled. numba is imported only once one is needed."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_plain_until = 0.0
_first_calls = 0.0


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, release the GIL, and keep the function's type for mypy.

    Numba's cache notices a change only in a kernel's own file, so kernels that call each other
    share a file. Read-only and writable arrays are different types, each compiled apart. A kernel
    must give the same results as plain Python: see `interpreted`.
    """
    return cast(F, _Kernel(function))


def inner(function: F) -> F:
    """A kernel that only other kernels call. It compiles sooner, and is cached within them."""
    return cast(F, _Kernel(function, inner=True))


@contextmanager
def interpreted(seconds: float = 0.5) -> Iterator[None]:
    """Run kernels as plain Python for so long, which on a tiny market beats loading numba.

    A call that has begun runs to its end, so the caller must know that each is short.
    """
    global _plain_until
    _plain_until = time.monotonic() + seconds
    try:
        yield
    finally:
        _plain_until = 0.0


def compiling_seconds() -> float:
    """The time that this process has spent in kernels' first calls, which load or compile them."""
    return _first_calls


class _Kernel:
    def __init__(self, function: Callable[..., Any], inner: bool = False) -> None:
        update_wrapper(self, function)
        self.py_func, self._inner, self._called = function, inner, False

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        global _first_calls
        if self._inner or (_plain_until and time.monotonic() < _plain_until):
            return self.py_func(*arguments, **keywords)
        if self._called:
            return self._compiled(*arguments, **keywords)
        began, self._called = time.perf_counter(), True
        try:
            return self._compiled(*arguments, **keywords)
        finally:
            _first_calls += time.perf_counter() - began

    @cached_property
    def _compiled(self) -> Any:
        import numba

        options = {"nogil": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": self._inner}
        dispatcher = numba.njit(**options)(self.py_func)
        if self._inner:
            return dispatcher
        with suppress(RuntimeError, OSError):  # No folder is writable.
            dispatcher._cache = _forgiving_cache()(self.py_func)
        return dispatcher

    @property
    def signatures(self) -> list[Any]:
        """The argument types for which it has been compiled."""
        return list(self._compiled.signatures)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global, when one kernel calls another."""
        return self._compiled._numba_type_


@cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class Forgiving(FunctionCache):  # type: ignore[misc]
        """A cache that is damaged, full or read-only costs a compilation, and nothing else."""

        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    return Forgiving
