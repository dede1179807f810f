"""The one way in which kernels are compiled. numba is imported only once one is needed."""

from crowdbid.jit.kernels import (
    awaits_cache,
    bare,
    inlined,
    inner,
    interpreted,
    kernel,
    running_seconds,
)

__all__ = ["awaits_cache", "bare", "inlined", "inner", "interpreted", "kernel", "running_seconds"]
