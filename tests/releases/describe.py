"""What programs rely on in the `rampmesh` that is imported. As a script, it prints that as JSON."""

import argparse
import dataclasses
import inspect
import json
import sys
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from unittest.mock import patch

import rampmesh
from rampmesh.cli.main import COMMANDS, main

# Beside `rampmesh.__all__`: what the manual tells users to import.
NAMED = {
    1: """errors.InputError formats.scenarios.read_scenario dynamics.kernels.kernel
    dynamics.metanet.Parameters planning.assignment.Assignment planning.assignment.RoadNetwork
    planning.assignment.Trips planning.assignment.assign planning.due.DueProblem planning.due.DueResult
    planning.due.DueSettings planning.due.Loading planning.due.generate_paths planning.due.load_network
    planning.due.solve_due planning.routing.RouteSettings planning.routing.Routing planning.routing.Split
    planning.routing.route planning.routing.route_static planning.signals.Design planning.signals.Expansion
    planning.signals.Signal planning.signals.SignalProblem planning.signals.SignalResult
    planning.signals.SignalSettings planning.signals.design_signals
    dynamics.scenario.Link dynamics.scenario.Event dynamics.scenario.Profile""",
    2: "MeteringEnv",
}
# Records that users' code is handed, and does not make. Only their fields are promised.
HANDED = {
    1: "coordinator.settings.Settings",
    2: """dynamics.network.Road dynamics.estimation.readings.Readings protocols.Update protocols.Fault
    protocols.Handover""",
}
NETWORK = "scenario dt_s initial_vehicles cells sources stores turn_from turn_to road"  # as in plants.md
# What the manual of release 1 named in telling how the package is built.
MENTIONED = "coordinator.team.LocalTeam coordinator.plants.make_plant"


def find(path):
    module, _, name = f"rampmesh.{path}".rpartition(".")
    return getattr(import_module(module), name)


def signature(function):
    """Its parameters in words: `a`, `b=1`, `*c` if it is a keyword only, and `**` for any other keyword."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            words.append("**" if each.kind is each.VAR_KEYWORD else "...")
            continue
        default = each.default
        shown = type(default).__name__ if dataclasses.is_dataclass(default) else repr(default)
        star = "*" if each.kind is each.KEYWORD_ONLY else ""
        words.append(star + each.name + ("" if default is each.empty else f"={shown}"))
    return words


def fields(kind):
    return dict.fromkeys(getattr(kind, "__dataclass_fields__", None) or getattr(kind, "_fields", ()))


def attributes(kind):
    """A class's fields and properties, and its methods with their signatures."""
    found = fields(kind)
    for base in kind.__mro__:
        for name, value in vars(base).items() if base.__module__.startswith("rampmesh") else ():
            if isinstance(value, property | cached_property):
                found.setdefault(name, None)
            elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                found.setdefault(name, signature(getattr(kind, name)))
    return {name: value for name, value in found.items() if not name.startswith("_")}


def flags(command):
    """By command and subcommand: what each argument takes."""
    parsers = []

    def caught(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with patch.object(argparse.ArgumentParser, "parse_args", caught), suppress(SystemExit):
        main([command])

    def below(parser):
        groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
        return groups[0].choices if groups else {}

    parser, found = below(parsers[0])[command], {}
    for name, leaf in (below(parser) or {"": parser}).items():
        arguments = found[f"{command} {name}".strip()] = {}
        unnamed = [action for action in leaf._actions if not action.option_strings]
        for action in leaf._actions:
            facts = {"nargs": action.nargs, "required": action.required, "default": action.default}
            facts |= {"choices": action.choices and list(action.choices)}
            for word in action.option_strings or [f"word {unnamed.index(action) + 1}"]:
                arguments[word] = json.loads(json.dumps(facts, default=str))
        del arguments["-h"], arguments["--help"]
    return found


def interface(release):
    named, handed = (" ".join(t[n] for n in range(1, release + 1)).split() for t in (NAMED, HANDED))
    made = {path: find(path) for path in [*rampmesh.__all__, *named]}
    classes = {path: attributes(value) for path, value in made.items() if isinstance(value, type)}
    if release >= 2:
        network = attributes(find(path := "dynamics.network.Network"))
        classes[path] = {name: network[name] for name in NETWORK.split()}
    return {
        "signatures": {path: signature(value) for path, value in made.items()},
        "attributes": classes | {path: fields(find(path)) for path in handed},
        "flags": {name: words for command in COMMANDS for name, words in flags(command).items()},
        "mentioned": dict.fromkeys(MENTIONED.split()),
    }


def scenario(folder):
    read = dataclasses.asdict(rampmesh.read_scenario(folder))
    splits = {">".join(turn): shares for turn, shares in read["splits"].items()}
    return json.loads(json.dumps({**read, "splits": splits, "file": None}, default=list))


def printed(entries, depth):
    """JSON with a line for each entry at that depth."""
    if not depth:
        return json.dumps(entries)
    return "{" + ",\n".join(f'"{key}": {printed(value, depth - 1)}' for key, value in entries.items()) + "}"


if __name__ == "__main__":
    if sys.argv[1] == "interface":
        print(printed(interface(int(sys.argv[2])), 2))
    else:
        print(printed({folder: scenario(f"stored/{folder}") for folder in sys.argv[2:]}, 1))
