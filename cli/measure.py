"""rampmesh measure NETWORK DETECTORS… --out DIR"""

import argparse

from .readings import add_network_and_detectors, add_page, show_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_and_detectors(parser)
    add_page(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..reports.measurement import measurement_document
    from ..studies.measure import measure

    names = ("from_", "to", "stations", "freeway", "postmiles", "ignore", "units", "out")
    found = measure(arguments.network, arguments.detectors, **{n: getattr(arguments, n) for n in names})
    show_page(measurement_document(found, arguments.units), found.notes, arguments.out)
