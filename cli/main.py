"""The `rampmesh` command. Only the chosen command's module is imported, which keeps `--help` instant."""

import argparse
import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Collection, Sequence
from importlib import import_module

from ..deployments.interrupts import Terminated, interruptible
from ..errors import InputError
from .config import parse, subcommands
from .examples import EXAMPLES

# Each has a module of the same name here, with add_arguments(parser) and execute(arguments).
COMMANDS = {
    "run": "control a freeway in closed loop, and compare with no control",
    "plan": "optimise one horizon, open loop",
    "train": "tune the agents' feedback laws over whole peaks, and store them",
    "borders": "rank the borders of a plan by their duals, and by what coordinating each is worth",
    "scale": "time plans over numbers of agents, partitions, schedules, sizes and delays",
    "report": "make a page, plots or tables from result folders",
    "region": "divide a road among operators, and run their regions",
    "compare": "run several controllers, noise levels and seeds on one day or many",
    "alternatives": "compare meters, storage, lanes, work zones and growth, with benefit against cost",
    "convert": "write a scenario in the native format",
    "check": "describe a scenario and list all its problems",
    "measure": "find a road's bottlenecks, delay and trip times in its detector readings",
    "calibrate": "fit a scenario to detector readings",
    "validate": "score a calibrated road on days that it has not seen",
    "route": "find the split ratios that minimise travel time",
    "assign": "find the static user equilibrium or system optimum of a road network",
    "signals": "choose signal timings and capacity expansions under user equilibrium",
    "due": "find the dynamic user equilibrium in route and departure time",
    "reproduce": "repeat a paper's experiments, beside the published figures",
}


def build_parser(loaded: Collection[str] = COMMANDS) -> argparse.ArgumentParser:
    """Only the `loaded` commands get their arguments."""
    parser = argparse.ArgumentParser(
        prog="rampmesh",
        description="Predictive freeway control, shared among agents.",
        epilog="Start with `rampmesh run --help`. Every command also takes --config FILE.toml.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        examples = "".join(
            f"\n  rampmesh {line}\n      {why}" for line, why in EXAMPLES.get(name, {}).items()
        )
        command = commands.add_parser(
            name,
            help=summary,
            description=summary + (f"\n\nexamples:{examples}" if examples else ""),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name in loaded:
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
            for leaf in subcommands(command).values() or [command]:
                _finish(leaf)
    return parser


def _finish(command: argparse.ArgumentParser) -> None:
    """Add --config, and a usage line that names only what must be given."""
    help_ = "take settings from this file, such as a result's settings.toml; flags win over it"
    command.add_argument("--config", metavar="FILE.toml", help=help_)
    needed = [action for action in command._actions if action.required or not action.option_strings]
    formatter = argparse.HelpFormatter(command.prog, width=200)
    formatter.add_usage(None, needed, [], prefix="")
    command.usage = f"{formatter.format_help().strip()} [options]"


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours, and collecting garbage would take a third of a short run
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        logging.basicConfig(format="%(message)s")
        logging.getLogger("rampmesh").setLevel(logging.INFO)
    argv = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show must not stop a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _execute(argv)
    except InputError as error:
        print(f"rampmesh: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("rampmesh: error: there is not enough memory for a job of this size", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print("rampmesh: interrupted", file=sys.stderr)
        return 143 if isinstance(interrupt, Terminated) else 130
    except BrokenPipeError:  # whoever read the output has had enough, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


@interruptible()
def _execute(argv: list[str]) -> int:
    parser = build_parser(argv[:1])
    arguments = parse(parser, argv)
    if arguments.version:
        print(import_module("importlib.metadata").version("rampmesh"))
        return 0
    if arguments.command is None:
        parser.print_help()
        return 2
    return arguments.execute(arguments) or 0
