"""The one way in which kernels are compiled. numba is imported only once one is needed."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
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


def bare(function: F) -> F:
    """A kernel that makes no array and never divides by 0, and so compiles and runs sooner."""
    return cast(F, _Kernel(function, bare=True))


def inner(function: F) -> F:
    """A `bare` kernel that only other kernels call, and that is cached within them."""
    return cast(F, _Kernel(function, inner=True, bare=True))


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


def compiling_seconds() -> float:
    """The time that this process has spent in kernels' first calls, which load or compile them."""
    return _first_calls


def awaits_cache(function: object) -> bool:
    """Whether a kernel has never been compiled, and there is a cache that would keep it."""
    assert isinstance(function, _Kernel)
    stem = function.stem
    return stem is not None and not any(stem.parent.glob(f"{stem.name}-*.nbi"))


class _Kernel:
    def __init__(
        self, function: Callable[..., Any], inner: bool = False, bare: bool = False
    ) -> None:
        update_wrapper(self, function)
        self._options = {"_nrt": False, "error_model": "numpy"} if bare else {}
        self.py_func, self._inner, self._called = function, inner, False

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        global _first_calls
        if self._inner or (_plain_until and time.process_time() < _plain_until):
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
        from numba import config, njit
        from numba.core.compiler_lock import global_compiler_lock

        options = {"nogil": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": self._inner}
        dispatcher = cast(Any, njit)(**options, **self._options)(self.py_func)
        if self._inner or vars(config)["DISABLE_JIT"]:
            return dispatcher
        with suppress(RuntimeError, OSError):  # No folder is writable.
            dispatcher._cache = _forgiving_cache()(self.py_func)
        compile_now = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            # A process that finds another at this kernel waits, and then reads the cache.
            with global_compiler_lock, _turn(self.stem):
                return compile_now(signature)

        dispatcher.compile = compile_in_turn
        return dispatcher

    @property
    def stem(self) -> Path | None:
        """How the paths of its cache files begin, if it has a cache."""
        folder = hasattr(self._compiled, "stats") and self._compiled.stats.cache_path
        module = self.py_func.__module__.rpartition(".")[2]
        return Path(folder, f"{module}.{self.py_func.__name__}") if folder else None

    @property
    def signatures(self) -> list[Any]:
        """The argument types for which it has been compiled."""
        return list(self._compiled.signatures)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global, when one kernel calls another."""
        return self._compiled._numba_type_


@contextmanager
def _turn(stem: Path | None) -> Iterator[None]:
    """Hold a lock on a kernel, if one can be had in a minute. It only saves work."""
    with ExitStack() as stack:
        if stem and sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                file = stack.enter_context(Path(f"{stem}.lock").open("a"))
                for _ in range(1200):
                    with suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.05)
        yield


@cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class Forgiving(cast(Any, FunctionCache)):  # type: ignore[misc]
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
