"""Reading a scenario in any format, which is told from its content."""

import os
from dataclasses import replace
from pathlib import Path

from ...dynamics.scenario import Scenario
from ...errors import InputError
from ..files.text import File, read_decoded
from ..files.workbook import is_workbook
from ..files.xmltree import parse_xml, root_tag
from .aurora import read_aurora
from .beats import read_beats
from .drawn import fitted_days, is_drawn, read_drawn
from .gmns import read_gmns
from .native import read_native, read_workbook
from .sources import find_file, only_workbook
from .sumo import CONFIGURATIONS, find_configuration, read_sumo
from .validation import Findings, did_you_mean

_XML_READERS = {"aurorarnm": read_aurora, "aurorahwc": read_aurora, "scenario": read_beats}
_XML_READERS |= dict.fromkeys(CONFIGURATIONS, read_sumo)
_FORMATS = (
    "Aurora or BeATS XML, a scenario.toml with its tables, a workbook, a GMNS folder or a SUMO configuration"
)


def read_scenario(source: File) -> Scenario:
    """Read and validate a file, a folder or the example of that name; or draw the day DIR:N."""
    if is_drawn(source):
        return read_drawn(os.fspath(source), read_scenario)
    if not os.path.lexists(source):
        return _example(os.fspath(source))
    findings = Findings(os.fspath(source))
    with findings.at():
        try:
            scenario = (
                _read_folder(Path(source), findings)
                if os.path.isdir(source)
                else _read_file(Path(source), findings)
            )
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None
        findings.check(scenario)
    findings.stop_if_any()
    return replace(scenario, notes=tuple(dict.fromkeys(findings.notes)), file=os.fspath(source))


def _example(name: str) -> Scenario:
    from ...dynamics.examples import EXAMPLES
    from ...dynamics.examples.generator import generate, is_generated

    if is_generated(name):
        return generate(name)
    if name not in EXAMPLES:
        hint = did_you_mean(name, EXAMPLES) or f" ({', '.join(EXAMPLES)})"
        raise InputError(f"no such file or folder, and no built-in example has this name{hint}", name)
    return EXAMPLES[name]()


def _read_folder(folder: Path, findings: Findings) -> Scenario:
    if settings := find_file(folder, "scenario.toml"):
        findings.file = str(settings)
        return read_native(settings, findings)
    if links := find_file(folder, "link.csv"):
        return read_gmns(folder, links, findings)
    if configuration := find_configuration(folder):
        findings.file = str(configuration)
        return _read_file(configuration, findings)
    if workbook := only_workbook(folder):
        findings.file = str(workbook)
        return _read_file(workbook, findings)
    if days := fitted_days(folder):
        raise InputError(
            f"this folder holds calibrated days; name one, as {days[0]}, or draw one, as {folder}:1"
        )
    raise InputError(f"this folder has neither scenario.toml nor link.csv; a scenario is {_FORMATS}")


def _read_file(path: Path, findings: Findings) -> Scenario:
    if path.is_file() and root_tag(path) in ("osm", "net", "tms_config"):
        raise InputError(
            "this map has roads but no traffic; `rampmesh convert FILE --freeway NAME --direction north "
            "--out DIR` makes a corridor of it, with demand tables to fill in"
        )
    if path.is_file() and root_tag(path) == "number":
        raise InputError("this is a planning network; `rampmesh convert FILE --out DIR` takes its freeways")
    if path == find_file(path.parent, "link.csv"):
        return _read_folder(path.parent, findings)
    if is_workbook(path):
        return read_workbook(path, findings)
    text, notes = read_decoded(path)
    if not text.strip():
        raise InputError("the file is empty")
    if text.lstrip().startswith("<"):
        findings.notes += notes
        root = parse_xml(text, path)
        if root.tag not in _XML_READERS:
            raise InputError(f"XML that starts with <{root.tag}> is not a scenario, which is {_FORMATS}")
        return _XML_READERS[root.tag](root, findings)
    if path.suffix.lower() == ".toml" or "format_version" in text[:2000]:
        return read_native(path, findings)
    raise InputError(f"this is not a scenario, which is {_FORMATS}")
