"""Dataclasses to JSON and back, checked against their annotations.

msgspec would not read the named tuples that are stored as objects, nor refuse numbers too large to work with.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from ..errors import InputError

_WORDS = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}
hints = cache(get_type_hints)


def plain(value: Any) -> Any:
    """Lists, dictionaries, text and finite numbers. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if is_dataclass(value):
        return {spec.name: plain(getattr(value, spec.name)) for spec in fields(value)}
    return value


def load(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None
    except json.JSONDecodeError as error:
        raise InputError(f"damaged, not valid JSON: {error.msg}", path, f"line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise InputError("damaged, not valid JSON", path) from None
    if not isinstance(content, dict):
        raise InputError("damaged: it holds no JSON object", path)
    return content


def revive(hint: Any, value: Any, place: str) -> Any:
    """`value` as the type `hint`. Keys that a dataclass lacks are passed over: a later version added them."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is UnionType:
        if value is None and NoneType in arguments:
            return None
        options = [option for option in arguments if option is not NoneType]
        return revive(options[0], value, place) if len(options) == 1 else value
    if origin in (tuple, list):
        items = enumerate(_expect(value, list, "a list", place))
        return origin(revive(arguments[0], item, f"{place}[{index}]") for index, item in items)
    if origin in (Mapping, dict):
        entries = _expect(value, dict, "an object", place).items()
        return {key: revive(arguments[1], item, f"{place}.{key}") for key, item in entries}
    if is_dataclass(hint) or hasattr(hint, "_fields"):
        return _record(hint, _expect(value, dict, "an object", place), place)
    if hint is float and type(value) in (int, float) and abs(value) < 1e15:
        return float(value)
    if hint in _WORDS and (hint is float or type(value) is not hint or (hint is int and abs(value) > 1e15)):
        raise InputError(f"damaged: should be {_WORDS[hint]}, not {str(value)[:40]!r}", place=place)
    return value


def _record(kind: Any, entries: dict[str, Any], place: str) -> Any:
    if is_dataclass(kind):
        required = [s.name for s in fields(kind) if s.default is MISSING and s.default_factory is MISSING]
    else:
        required = [name for name in kind._fields if name not in kind._field_defaults]
    if missing := [name for name in required if name not in entries]:
        raise InputError(f"damaged: {missing[0]} is missing", place=place)
    known = {name: hint for name, hint in hints(kind).items() if name in entries}
    maker: Any = kind
    return maker(**{name: revive(hint, entries[name], f"{place}.{name}") for name, hint in known.items()})


def _expect(value: Any, kind: type, description: str, place: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"damaged: should be {description}, not {str(value)[:40]!r}", place=place)
    return value
