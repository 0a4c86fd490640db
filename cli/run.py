"""`rampmesh run`: closed-loop control."""

import argparse

from .options import add_scenario, add_settings, add_window, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_window(parser)
    add_settings(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..api import run
    from .console import show_progress, show_result

    options = {"from_": arguments.from_, "to": arguments.to, "out": arguments.out, "progress": show_progress}
    show_result(run(arguments.scenario, **options, **settings_of(arguments)), arguments.out)
