"""`rampmesh run`: closed-loop control."""

import argparse
from pathlib import Path

from .options import add_history, add_settings, add_window, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", metavar="SCENARIO", help="a file, a folder, or the name of an example"
    )
    add_run_flags(parser)
    help_ = "run this controller too, and compare with it: a name, or today's time-of-day table"
    parser.add_argument("--baseline", metavar="NAME|FILE.csv", help=help_)
    parser.add_argument("--resume", action="store_true", help="go on with the interrupted run in --out")
    parser.add_argument(
        "--deployment",
        metavar="FILE",
        help="each region's agent reads its own file; SCENARIO may be left out",
    )


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    add_window(parser)
    add_history(parser)
    kill = "end a region's agent, which then restarts; with @HH:MM-HH:MM, not before the second time"
    realtime = "the plant keeps to the wall clock, or runs this much faster, and does not wait for plans"
    add_settings(
        parser,
        kill={"action": "append", "dest": "kills", "default": None, "help": kill},
        realtime={"nargs": "?", "const": 1.0, "help": realtime},
    )


def execute(arguments: argparse.Namespace) -> None:
    from ..runs.api import run
    from .console import show_faults, show_progress, show_result, show_totals

    keywords = {
        name: getattr(arguments, name) for name in ("from_", "to", "history", "out", "resume", "report")
    }
    keywords |= settings_of(arguments) | {"progress": show_progress, "baseline": arguments.baseline}
    keywords["kill"] = ",".join(arguments.kills or ()) or None
    if arguments.deployment is None:
        result = run(arguments.scenario, deployment=None, **keywords)
        show_result(result, arguments.out)
        return
    answer = run(arguments.scenario, deployment=Path(arguments.deployment), **keywords)
    show_faults(answer.faults)
    show_totals(answer.totals, answer.no_control, keywords.get("controller", "admm"))
    if answer.out is not None:
        print(f"Written to {answer.out}, on the plant's node")
