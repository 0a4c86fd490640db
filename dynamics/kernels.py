"""Numba functions that start quickly from their cache.

Before Numba reads its cache, it imports all that it would need to compile, SciPy's linear algebra included.
That would take a third of a short command. Cached code that only computes on arrays needs no more than
Numba's allocator. Code that hashes, as sets and dictionaries do, or runs in parallel must use `njit` itself.
"""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`njit`, cached and without the GIL."""
    dispatcher = njit(cache=True, nogil=True, **options)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba holds its compiler's lock here. After a miss, the compiler refreshes the context itself."""
        rtsys.initialize(target_context)
        target_context.refresh = lambda: None
        try:
            return super().load_overload(sig, target_context)
        finally:
            del target_context.refresh
