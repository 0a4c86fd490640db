"""`rampmesh borders`: which borders are strongly coupled, and what coordinating each is worth."""

import argparse
import sys

from .options import add_history, add_scenario, add_settings, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument("--at", required=True, metavar="HH:MM", help="when the horizon starts")
    parser.add_argument(
        "--no-check", dest="check", action="store_false", help="read the duals of one plan only"
    )
    add_history(parser)
    add_settings(
        parser, without=["update", "realtime", "uncoordinated", "schedule", "in_one_process", "kill"]
    )


def execute(arguments: argparse.Namespace) -> None:
    from ..studies.borders import rank_borders

    def progress(done: int, count: int) -> None:
        print(f"[{done}/{count}] planned without a border's messages", file=sys.stderr, flush=True)

    given = {name: getattr(arguments, name) for name in ("at", "check", "history", "out", "report")}
    borders = rank_borders(arguments.scenario, **given, progress=progress, **settings_of(arguments))
    print(f"{'border':14}{'congestion price':>18}{'shifted':>12}{'rent':>14}{'worth':>14}  into")
    for border in borders:
        worth = "" if border.worth_veh_h is None else f"{border.worth_veh_h:z.1f} veh·h"
        print(
            f"{':'.join(border.regions):14}{border.congestion_price_min:z14.1f} min"
            f"{border.shifted_veh:8.0f} veh"
            f"{border.rent_veh_h:8.1f} veh·h{worth:>14}  {', '.join(border.links)}"
        )
    print(
        "The rent comes from the duals. The worth is the saving that is lost without that border's messages."
    )
