"""What a study varies: controllers, with their labels and parameters, and settings that are lists."""

import ast
import inspect
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

from ..controllers import find_controller
from ..errors import InputError
from ..settings import Own, Settings, flag, look_up

_CODE = re.compile(r".+:[A-Za-z_]\w*")  # FILE.py:CLASS or MODULE:CLASS
_CODE_SETTINGS = ("controller", "plant", "forecaster", "objective")
_OF_THE_STUDY = ("address", "in_one_process", "units", "seed", "controller")  # the same for all its runs


class Entrant(NamedTuple):
    label: str
    settings: Mapping[str, Any]  # `controller`, and those that it has for itself


class _Configured(partial[Any]):
    """A class with parameters, which still has its `tune`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.func, name)


def entrants(controllers: Any) -> list[Entrant]:
    """From "LABEL=NAME(KEY=VALUE,…),…"; or a list of such texts, classes and partials; or these by label."""
    if isinstance(controllers, str):
        controllers = _split(controllers)
    elif not isinstance(controllers, Iterable):
        controllers = [controllers]
    given = controllers.items() if isinstance(controllers, Mapping) else [("", c) for c in controllers]
    found: dict[str, Entrant] = {}
    for label, controller in dict.fromkeys(given):
        controller = os.fspath(controller) if isinstance(controller, os.PathLike) else controller
        if isinstance(controller, str):
            entrant = _parsed(controller)
            if (label := str(label) or entrant.label) in found:
                raise InputError(f"two are called {label}", place="--controllers")
        else:
            name = _name_of(controller)
            # Objects may differ in what no name shows.
            same = sum(other.settings["controller"].partition(" #")[0] == name for other in found.values())
            name += f" #{same + 1}" * bool(same)
            entrant, label = Entrant(name, {"controller": _own(name, controller)}), str(label) or name
        if label == "none" and entrant.settings != {"controller": "none"}:
            raise InputError("the label none is kept for no control", place="--controllers")
        found[label] = entrant._replace(label=label)
    if not found:
        raise InputError("needs at least one", place="--controllers")
    return list(found.values())


def combinations(settings: Mapping[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The settings that have one value, and each combination of those that have several."""
    fixed, swept = {}, {}
    for name, given in settings.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = list(dict.fromkeys(given)) if is_list else [given]
        if not values or (len(values) > 1 and name in _OF_THE_STUDY):
            raise InputError("takes one value" if values else "needs at least one", place=flag(name))
        if len(values) > 1:
            swept[name] = [_own(_name_of(value), value) if callable(value) else value for value in values]
            if len(set(swept[name])) < len(values):
                raise InputError("two of these have the same name", place=flag(name))
        else:
            fixed[name] = values[0]
    return fixed, [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]


def is_built_in(settings: Settings) -> bool:
    """Whether no code of the user's takes part."""
    return not any(_is_code(getattr(settings, name, None)) for name in _CODE_SETTINGS)


def portable(settings: Settings, loaded: dict[str, Own]) -> Settings:
    """With the user's code loaded, once for all who share `loaded`: it can then go to another node."""
    own: dict[str, Any] = {}
    for name in _CODE_SETTINGS:
        value: Any = getattr(settings, name, None)
        if _is_code(value) and not isinstance(value, Own):
            if value not in loaded:
                loaded[value] = _own(value, look_up(value, {}, None, flag(name)))
            own[name] = loaded[value]
    settings = replace(settings, **own)
    find_controller(settings)
    return settings


def own_code(settings: Settings) -> list[Any]:
    """The user's classes and functions in settings that are `portable`."""
    values = (getattr(settings, name, None) for name in _CODE_SETTINGS)
    return [getattr(v.factory, "func", v.factory) for v in values if isinstance(v, Own)]


def _is_code(value: Any) -> bool:
    return isinstance(value, Own) or (isinstance(value, str) and bool(_CODE.fullmatch(value)))


def _own(name: str, factory: Any) -> Own:
    own = Own(name)
    is_partial = type(factory) is partial
    own.factory = _Configured(factory.func, *factory.args, **factory.keywords) if is_partial else factory
    return own


def _name_of(factory: Any) -> str:
    if not callable(factory):
        raise InputError(f"{factory!r:.60} is not a name, a class or a function", place="--controllers")
    if not isinstance(factory, partial):
        return str(Own.of(factory))

    def shown(value: Any) -> str:
        return str(value) if value is None or isinstance(value, str | Real | os.PathLike) else "…"

    given = [*map(shown, factory.args), *(f"{key}={shown(v)}" for key, v in factory.keywords.items())]
    return f"{Own.of(factory.func)}({','.join(given)})"


def _parsed(text: str) -> Entrant:
    label, text = "", text.strip()
    if (named := re.fullmatch(r"([^=(/\\]+)=(.+)", text)) and not os.path.exists(text.rpartition(":")[0]):
        label, text = named[1].strip(), named[2].strip()
    if not (call := re.fullmatch(r"([\w-]+|.+?:\w+|.+?\.csv)\s*\((.*)\)", text)):
        return Entrant(label or text, {"controller": text})
    name, given = call[1], dict(_parameter(each, text) for each in _split(call[2]) if each)
    kind = find_controller(Settings(controller=name))
    takes = inspect.signature(kind).parameters if _CODE.fullmatch(name) else {}
    is_setting = {key: key not in takes and key in Settings.__dataclass_fields__ for key in given}
    settings = {key: value for key, value in given.items() if is_setting[key]}
    parameters = {key: value for key, value in given.items() if not is_setting[key]}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    for key in given:
        if key in (*_OF_THE_STUDY, "noise") and is_setting[key]:
            raise InputError(f"{text}: {flag(key)} is the same for all controllers", place="--controllers")
        if key in parameters and key not in takes and not takes_any:
            raise InputError(f"{name} has no parameter or setting called {key}", place="--controllers")
    controller = _own(text, partial(kind, **parameters)) if parameters else name
    return Entrant(label or text, {**settings, "controller": controller})


def _parameter(text: str, whole: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{whole}: write each parameter as KEY=VALUE", place="--controllers")
    key = key.replace("-", "_")
    with suppress(ValueError, SyntaxError):
        return key, ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    return key, value


def _split(text: str) -> list[str]:
    """At the commas that stand in no brackets or quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""(?<==)"[^"]*"|(?<==)'[^']*'|.""", text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
