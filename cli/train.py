"""`rampmesh train`: the agents' feedback laws, over whole peaks."""

import argparse

from .options import add_settings, add_window, settings_of

_SETTINGS = (
    "controller agents plant partition cuts model actuators add_meters hold min_rate storage max_rate "
)
_SETTINGS += "max_wait dt cell_km sensors detector_noise noise objective ramp_weight training"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("days", nargs="+", metavar="DAY", help="earlier days of one road")
    add_window(parser)
    add_settings(parser, only=_SETTINGS.split(), plant={"help": "the simulated road (default: breakdown)"})


def execute(arguments: argparse.Namespace) -> None:
    from ..runs.api import train
    from ..runs.training import described

    window = {"from_": arguments.from_, "to": arguments.to}
    law = train(arguments.days, **window, out=arguments.out, **settings_of(arguments))
    print(
        f"{described(law).capitalize()}.\n\n{'In vehicles':<20}"
        + "".join(f"{title:>14}" for title in _TITLES)
    )
    for ramp, settings in law.ramps.items():
        print(f"{ramp:<20}" + "".join(f"{value:>14.1f}" for value in settings))
    for link, (share, veh) in law.bottlenecks.items():
        print(f"Ramps keep {share:.1%} of {link}'s capacity free, and clear queues of up to {veh:.0f} there.")
    if arguments.out:
        print(f"\nWrote {arguments.out}. A run or a region takes it as --law {arguments.out}.")


_TITLES = ("set point", "margin", "least queue", "spare")
