"""rampmesh convert SCENARIO --out DIR"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario, a map, or a planning network")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the native scenario, or NAME.xlsx"
    )
    parser.add_argument("--to", choices=("csv", "xlsx"), help="CSV tables (default), or one Excel workbook")
    parser.add_argument(
        "--freeway",
        metavar="NAME",
        help='of a map: its number or name, such as "A 391"; for a network, "A 2,A 39" or all',
    )
    parser.add_argument(
        "--direction", metavar="WAY", help="of a map: north, south, east, west, clockwise or anticlockwise"
    )
    help_ = "street names and postmiles: a table of link_id, name, postmile; or PeMS's station metadata"
    parser.add_argument("--names", metavar="FILE", help=help_)
    parser.add_argument(
        "--counts",
        nargs="+",
        default=(),
        metavar="FILE",
        help="make the demand from tables of peak, hourly or daily volumes, or from single IRIS readings",
    )
    parser.add_argument(
        "--load",
        type=float,
        metavar="SHARE",
        help="the share of capacity that freeways carry at the peak, where no count says otherwise",
    )
    parser.add_argument(
        "--trips", metavar="FILE", help="of a TNTP or GMNS network (default: the trips that stand beside it)"
    )
    parser.add_argument(
        "--profile",
        metavar="FILE",
        help="a table of time and share that spreads this demand (default: a weekday)",
    )


def execute(arguments: argparse.Namespace) -> None:
    from ..formats.convert import convert_scenario, workbook_path

    names = ("out", "to", "freeway", "direction", "names", "counts", "load", "profile", "trips")
    scenario = convert_scenario(arguments.scenario, **{name: getattr(arguments, name) for name in names})
    for note in scenario.notes:
        print(f"note: {note}")
    written = workbook_path(arguments.out, arguments.to) or arguments.out
    print(f"Wrote {scenario.name} ({len(scenario.links)} links) to {written}")
