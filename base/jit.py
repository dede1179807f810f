"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and keep the function's type for mypy.

    Numba's cache notices a change only in a kernel's own file, so kernels that call each other
    share a file. Read-only and writable arrays are different types, each compiled apart.
    """
    return cast(F, numba.njit(cache=True)(function))
