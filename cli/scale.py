"""`rampmesh scale`: a scaling study."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .options import add_history, add_settings, as_lists, list_of, settings_of

_SWEPT = {
    "agents": (int, "K,K", "numbers of agents (default: from each network's size)"),
    "partition": (str, "NAME,NAME", "of balanced, even, random"),
    "schedule": (str, "NAME,NAME", "of async, edge, sync"),
    "delay": (float, "MS,MS", "longest delays of messages between agents"),
}
_IDLE = ("controller", "update", "in_one_process", "kill", "realtime", "message_log", "units")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios", nargs="+", metavar="SCENARIO", help="for sizes: corridor:40 corridor:160 …"
    )
    parser.add_argument(
        "--at", default="07:30", metavar="HH:MM", help="when the horizon starts (default: 07:30)"
    )
    for name, (kind, metavar, help_) in _SWEPT.items():
        parser.add_argument(
            f"--{name}", type=list_of(kind), default=argparse.SUPPRESS, metavar=metavar, help=help_
        )
    parser.add_argument(
        "--repeats", type=int, default=1, metavar="N", help="trials of each, with rising seeds"
    )
    add_history(parser)
    help_ = "those with agents, each NAME or LABEL=NAME(SETTING=VALUE,…) (default: admm)"
    parser.add_argument("--controllers", "--controller", default="admm", metavar="NAME,NAME", help=help_)
    add_settings(parser, without=(*_SWEPT, *_IDLE), **as_lists())
    parser.epilog = "A setting may be a list, such as --horizon 10,25: every combination is run."
    parser.set_defaults(out=Path("out-scale"))


def execute(arguments: argparse.Namespace) -> None:
    from ..studies.scale import scale

    options = {"at": arguments.at, "out": arguments.out, "repeats": arguments.repeats, "progress": _show}
    options |= {"history": arguments.history, "controllers": arguments.controllers}
    trials = scale(arguments.scenarios, **options, report=arguments.report, **settings_of(arguments))
    print(f"{len(trials)} trials are in {arguments.out / 'scale.csv'}, with plots beside it")


def _show(row: Mapping[str, Any], number: int, count: int) -> None:
    reached = "nothing to save" if row["share_of_saving"] is None else "99 % not reached"
    if row["seconds_to_99"] is not None:
        reached = f"99 % in {row['seconds_to_99']:.2f} s and {row['iterations_to_99']} solves"
    name = ", ".join(filter(None, (row["scenario"], row.get("variant"))))
    print(
        f"[{number}/{count}] {name}, {row['agents']} agents, {row['partition']}, "
        f"{row['schedule']}, {row['delay']:g} ms: {reached}; whole plan {row['solve_seconds']:.2f} s, "
        f"projected {row['projected_seconds']:.2f} s with a core an agent",
        flush=True,
    )
