"""`rampmesh alternatives STUDY.toml`: meters, storage, lanes, work zones and growth, on the same days."""

import argparse
import sys
from dataclasses import replace

from .options import add_settings, settings_of
from .readings import show_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the days, the alternatives and your unit values")
    add_settings(parser, only=("seed", "units", "in_one_process", "address"))


def execute(arguments: argparse.Namespace) -> None:
    from ..reports.appraisal import appraisal_document
    from ..studies.alternatives import alternatives

    options = {"out": arguments.out, "report": arguments.report, "progress": _show_progress}
    appraisal = alternatives(arguments.study, **options, **settings_of(arguments))
    document = appraisal_document(appraisal)
    show_page(replace(document, sections=document.sections[:1]), appraisal.notes, None)
    if arguments.out is not None:
        page = arguments.out / "report.html"
        print(f"\nWritten to {arguments.out}" + f"; the report is {page}" * page.exists())


def _show_progress(name: str, number: int, count: int) -> None:
    print(f"[{number:{len(str(count))}}/{count}] {name}", file=sys.stderr, flush=True)
