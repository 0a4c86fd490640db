"""`rampmesh run`: closed-loop control."""

import argparse

from .options import add_scenario, add_settings, add_window, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_window(parser)
    add_settings(parser, without=["kill", "realtime"])
    parser.add_argument(
        "--kill",
        action="append",
        dest="kills",
        metavar="REGION@HH:MM",
        help="end a region's agent, which then restarts; with @HH:MM-HH:MM, not before the second time",
    )
    parser.add_argument(
        "--realtime",
        nargs="?",
        const=1.0,
        type=float,
        default=argparse.SUPPRESS,
        metavar="FACTOR",
        help="the plant keeps to the wall clock, or runs this much faster, and does not wait for plans",
    )
    parser.add_argument("--resume", action="store_true", help="go on with the interrupted run in --out")


def execute(arguments: argparse.Namespace) -> None:
    from ..api import run
    from .console import show_progress, show_result

    options = {"from_": arguments.from_, "to": arguments.to, "out": arguments.out, "progress": show_progress}
    options["report"] = arguments.report
    options |= {"resume": arguments.resume, "kill": ",".join(arguments.kills or ()) or None}
    show_result(run(arguments.scenario, **options, **settings_of(arguments)), arguments.out)
