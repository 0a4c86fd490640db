"""rampmesh convert SCENARIO --out DIR"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, a folder, a built-in example or a map")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the native scenario, or NAME.xlsx"
    )
    parser.add_argument("--to", choices=("csv", "xlsx"), help="CSV tables (default), or one Excel workbook")
    parser.add_argument("--freeway", metavar="NAME", help='of a map: its number or name, such as "A 391"')
    parser.add_argument(
        "--direction", metavar="WAY", help="of a map: north, south, east, west, clockwise or anticlockwise"
    )
    help_ = "street names and postmiles: a table of link_id, name, postmile; or PeMS's station metadata"
    parser.add_argument("--names", metavar="FILE", help=help_)


def execute(arguments: argparse.Namespace) -> None:
    from ..formats.convert import convert_scenario, workbook_path

    scenario = convert_scenario(
        arguments.scenario,
        arguments.out,
        arguments.to,
        arguments.freeway,
        arguments.direction,
        arguments.names,
    )
    for note in scenario.notes:
        print(f"note: {note}")
    written = workbook_path(arguments.out, arguments.to) or arguments.out
    print(f"Wrote {scenario.name} ({len(scenario.links)} links) to {written}")
