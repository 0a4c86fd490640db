"""The cache of `kernels.py`, and all that it needs of Numba's internals."""

import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from enum import Enum, EnumMeta
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment, _rebuild_env, lookup_environment
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}  # their versions stand for their code
_CONSTANTS = int | float | complex | str | bytes | slice | Enum | np.generic | np.dtype | numba.types.Type
_LONGEST_WAIT_S = 120.0  # for another process that compiles the same: it may have been suspended


def cached(dispatcher: Any, on_miss: Callable[[], None], on_misfit: Callable[[Exception], None]) -> Any:
    """`on_misfit` hears of it if Numba's internals turn out to differ while the cache is in use."""
    if not isinstance(dispatcher._cache, NullCache):
        raise AttributeError("a dispatcher's _cache is something else")
    dispatcher._cache = cache = _Cache(dispatcher, on_miss, on_misfit)
    dispatcher.compile = partial(cache.in_turn, dispatcher.compile)
    return dispatcher


class _Loader(pickle.Unpickler):
    """Numba would import the home of each of its own functions in the code, and with them SciPy."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._environment if found is _rebuild_env else found

    @staticmethod
    def _environment(module: str, constants: list[Any], name: str) -> Any:
        if module in sys.modules or not module.startswith("numba.") or lookup_environment(name):
            return _rebuild_env(module, constants, name)
        environment = Environment._memo[name] = Environment({"__name__": module})
        environment.consts[:], environment.env_name = constants, name
        return environment


class _Cache(NullCache):
    """A file for each signature. It starts with a hash of the code in it and of what that was made from."""

    def __init__(
        self, dispatcher: Any, on_miss: Callable[[], None], on_misfit: Callable[[Exception], None]
    ) -> None:
        self._function, self._dispatcher = dispatcher.py_func, dispatcher
        self._on_miss, self._on_misfit = on_miss, on_misfit
        self._locks = ExitStack()

    def in_turn(self, compile_: Callable[[Any], Any], sig: Any) -> Any:
        with global_compiler_lock, self._locks:
            return compile_(sig)

    def load_overload(self, *arguments: Any) -> Any:
        return self._or_numbas(self._load, "load_overload", arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._or_numbas(self._save, "save_overload", arguments)

    def _or_numbas(self, ours: Callable[..., Any], theirs: str, arguments: tuple[Any, ...]) -> Any:
        try:
            return ours(*arguments)
        except (AttributeError, ImportError, LookupError, TypeError, ValueError) as error:
            self._on_misfit(error)
        with suppress(RuntimeError):  # no folder can be written
            self._dispatcher.enable_caching()
            return getattr(self._dispatcher._cache, theirs)(*arguments)

    def _load(self, sig: Any, target_context: Any) -> Any:
        """Of several processes that miss at once, one compiles, and the others wait and read."""
        code = None
        if self._store is not None:
            file = self._file(sig, target_context.codegen())
            if (code := self._read(sig, file)) is None:
                from filelock import FileLock

                with suppress(OSError, NotImplementedError):  # too long a wait, or a drive with no locks
                    self._locks.enter_context(FileLock(file.with_suffix(".lock"), _LONGEST_WAIT_S))
                code = self._read(sig, file)
        if code is None:  # the compiler refreshes the context itself
            self._on_miss()
            return None
        rtsys.initialize(target_context)
        target_context.refresh = lambda: None
        try:
            return self._store.rebuild(target_context, _Loader(io.BytesIO(code)).load())
        finally:
            del target_context.refresh

    def _save(self, sig: Any, cres: Any) -> None:
        if self._store is None or not self._store.check_cachable(cres):
            return
        code, file = dumps(self._store.reduce(cres)), self._file(sig, cres.codegen)
        partial_file = file.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # a full disk costs only time
            try:
                partial_file.write_bytes(self._seal(sig, code) + code)
                partial_file.replace(file)
            finally:
                partial_file.unlink(missing_ok=True)

    @cached_property
    def _store(self) -> Any:
        """Numba tries NUMBA_CACHE_DIR, __pycache__ and the user's cache. None if it can write to none."""
        with suppress(RuntimeError, OSError):
            return CompileResultCacheImpl(self._function)
        return None

    def _file(self, sig: Any, codegen: Any) -> Path:
        variant = sig, codegen.magic_tuple(), vars(numba.config)["BOUNDSCHECK"], sys.version_info[:2]
        name = f"{self._function.__module__}.{self._function.__name__}".replace("<", "").replace(">", "")
        mark = hashlib.sha256(repr(variant).encode()).hexdigest()[:16]
        return Path(self._store.locator.get_cache_path(), f"{name}-{mark}.kernel")

    def _read(self, sig: Any, file: Path) -> bytes | None:
        with suppress(OSError):
            content = file.read_bytes()
            return content[32:] if content[:32] == self._seal(sig, content[32:]) else None
        return None

    def _seal(self, sig: Any, code: bytes) -> bytes:
        sources = [numba.__version__, np.__version__, *_sources((self._dispatcher, sig), set(), ())]
        return hashlib.sha256(repr(sources).encode() + code).digest()


def _sources(value: Any, seen: set[int], names: tuple[str, ...]) -> Iterator[object]:
    """All that compiled code takes from `value`. Of a module, that is the `names` which the code uses."""
    parts: Any = ()
    if isinstance(value, FunctionType | ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        yield home, value.__name__
        if home.partition(".")[0] in _LIBRARIES or id(value) in seen:
            return
        if isinstance(value, FunctionType):
            seen.add(id(value))
            names = _names(value.__code__)
            used = [value.__globals__[name] for name in names if name in value.__globals__]
            parts = (
                value.__code__,
                value.__defaults__,
                [c.cell_contents for c in value.__closure__ or ()],
                used,
            )
        elif isinstance(value, ModuleType):
            for name in names:  # each name once, since modules may import each other
                if name in vars(value):
                    yield from _sources(vars(value)[name], seen, tuple(n for n in names if n != name))
        elif isinstance(value, EnumMeta):
            parts = list(value)
        else:
            parts = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = value.co_consts
    elif isinstance(value, numba.types.BaseTuple):
        parts = getattr(value, "instance_class", None), getattr(value, "types", ())
    elif hasattr(value, "py_func"):  # compiled too
        parts = value.py_func, value.targetoptions, value.locals
    elif isinstance(value, _Intrinsic):  # its file may also teach Numba types and operators
        yield Path(value._defn.__code__.co_filename).read_bytes()
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple | list | dict | set | frozenset):
        items = list(value.items()) if isinstance(value, dict) else value
        parts = (
            type(value),
            len(value),
            *(sorted(items, key=repr) if isinstance(value, set | frozenset) else items),
        )
    else:
        yield (
            repr(value)
            if isinstance(value, _CONSTANTS)
            else (type(value).__name__, getattr(value, "__name__", None))
        )
    for part in parts:
        yield from _sources(part, seen, names)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = [name for item in code.co_consts if isinstance(item, CodeType) for name in _names(item)]
    return (*code.co_names, *inner)
