"""Numba functions whose cache is quick to load, never stale, and never needed.

Numba's own cache misses an edit to a function, constant or named tuple of another file, and fails where no
folder can be written. Before it reads, it also imports all that it would need to compile, which takes a third
of a short command. Cached code that only computes on arrays needs no more than Numba's allocator. Code that
hashes, as sets and dictionaries do, or runs in parallel must use `njit` itself.

`kernel_cache.py` does this with Numba's internals. Where they have moved, Numba's own cache takes over.
"""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

compiled: list[str] = []  # the modules whose code this process has not found in the cache


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`njit`, cached and without the GIL. Use it as `@kernel` or `@kernel(error_model="numpy")`."""
    if function is None:
        return partial(kernel, **options)
    njit = partial(numba.njit, function, **{"nogil": True, **options})
    try:
        from .kernel_cache import cached

        return cached(njit(), partial(note_compiling, function.__module__), _note_moved)
    except (ImportError, AttributeError) as error:
        _note_moved(error)
    try:
        return njit(cache=True)
    except RuntimeError:  # no folder can be written
        return njit()


def note_compiling(module: str) -> None:
    """Say so, once. That explains the wait on a first run."""
    if module not in compiled:
        compiled.append(module)
        logging.getLogger("rampmesh").info("compiling %s for this machine", module)


def _note_moved(error: Exception) -> None:
    _warn(f"{type(error).__name__}: {error}")


@cache
def _warn(cause: str) -> None:
    logging.getLogger("rampmesh").warning(
        "rampmesh's cache of compiled code does not fit Numba %s (%s). Numba's own is used: it starts more "
        "slowly, and must be deleted after an edit to rampmesh's source",
        numba.__version__,
        cause,
    )
