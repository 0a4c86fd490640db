"""rampmesh validate DIR DETECTORS… --from HH:MM --to HH:MM --out OUT"""

import argparse

from .readings import add_detectors, add_page, show_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder that `calibrate --each-day` wrote")
    add_detectors(parser)
    help_ = "drawn days that stand for the model; 0 takes its fitted days (default: %(default)s)"
    parser.add_argument("--drawn", type=int, default=30, metavar="N", help=help_)
    add_page(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..reports.validation import validation_document
    from ..studies.validate import validate

    names = ("from_", "to", "ignore", "drawn", "units", "out")
    found = validate(arguments.folder, arguments.detectors, **{n: getattr(arguments, n) for n in names})
    show_page(validation_document(found, arguments.units), found.unseen.notes, arguments.out)
