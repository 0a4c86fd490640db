"""Operators' regions: dividing a scenario among them, reading one's part, and ordering a run of all."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..agents.options import Preset
from ..controllers import find_controller
from ..deployments import layout
from ..deployments.layout import Crossing, Deployment, Region
from ..dynamics.actuators import with_devices
from ..dynamics.network import build_network
from ..dynamics.regions import split, with_ramps
from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..formats.files.clock import Clock, seconds_of
from ..formats.files.folders import staged_folder
from ..formats.files.text import MEGABYTE, File, read_text
from ..formats.scenarios import read_scenario
from ..formats.scenarios.native import write_files
from ..formats.scenarios.validation import did_you_mean
from ..protocols import Fault, Update
from ..results.result import Totals
from ..settings import Settings, flag
from .setup import prepare

_DECIDED_BY_THE_FILES = ("agents", "cuts", "cell_km", "processes")


@dataclass(frozen=True)
class DeployedResult:
    """All that the launcher of a deployment learns. The traffic is in `out`, on the plant's node."""

    totals: Totals
    no_control: Totals
    updates: tuple[Update, ...]
    faults: tuple[Fault, ...]
    out: Path | None


@dataclass(frozen=True)
class Order:
    """A run of a deployment, as the plant's node is told of it."""

    deployment: Deployment
    crossings: set[Crossing]
    settings: Settings
    window: tuple[float | None, float | None]
    scenario: str | None  # in place of the plant's file
    out: str | None
    resume: bool
    report: bool
    folder: Path  # of the deployment file
    working_folder: Path


def deployment_order(
    path: File,
    scenario: Scenario | File | None,
    settings: Settings,
    window: tuple[float | None, float | None],
    out: File | None,
    *,
    resume: bool,
    report: bool,
) -> Order:
    deployment = read_deployment(path)
    for name in _DECIDED_BY_THE_FILES:
        if getattr(settings, name) is not None:
            raise InputError("does not apply: the deployment's files set the regions", place=flag(name))
    if not (isinstance(kind := find_controller(settings), Preset) and kind.divided):
        raise InputError(f"{settings.controller} has no agents to deploy", place="--controller")
    if settings.diagrams == "fitted":
        raise InputError("each region's agent takes the diagrams in its own file", place="--diagrams")
    if isinstance(scenario, Scenario):
        raise InputError("the plant reads its own file: give a path, or none", place="scenario")
    if scenario is not None:
        scenario = os.path.abspath(scenario) if os.path.exists(scenario) else os.fspath(scenario)
    return Order(
        deployment,
        read_boundary(deployment),
        replace(settings, diagrams="given"),
        window,
        scenario,
        None if out is None else os.fspath(out),
        resume,
        report,
        deployment.path.absolute().parent,
        Path.cwd(),
    )


def split_regions(
    scenario: Scenario | File,
    *,
    out: File,
    deployment: File | None = None,
    agents: int | None = None,
    cuts: str | None = None,
    from_: Clock | None = None,
    to: Clock | None = None,
) -> Path:
    """Write a scenario for each region, the whole one for the plant, and the boundary and deployment files.

    The regions are those of `deployment`; or else `run` would choose the same, given the same `agents` or
    `cuts`, `from_` and `to`. Returns the deployment file in `out`.
    """
    whole = scenario if isinstance(scenario, Scenario) else read_scenario(scenario)
    division = divide(whole, out, deployment, agents, cuts, (from_, to))
    with staged_folder(out) as stage:
        return write_division(whole, division, stage, out, is_given=deployment is not None)


def divide(
    whole: Scenario,
    out: File,
    deployment: File | None,
    agents: int | None,
    cuts: str | None,
    hours: tuple[Clock | None, Clock | None],
) -> Deployment:
    if deployment is None:
        window = seconds_of(hours[0], "--from"), seconds_of(hours[1], "--to")
        parts = prepare(whole, Settings(agents=agents, cuts=cuts), *window, closed_loop=True).parts
        regions = {name: Region(_mainline(part), name, name) for name, part in parts.items()}
        return Deployment(Path(out, layout.DEPLOYMENT_FILE), regions)
    if agents is not None or cuts is not None:
        raise InputError("it names the regions, so --agents and --cuts do not apply", place="--deployment")
    return read_deployment(deployment)


def write_division(whole: Scenario, division: Deployment, stage: Path, out: File, *, is_given: bool) -> Path:
    """Into the `stage` of `out`. A deployment file that `is_given` there, with its comments, stays."""
    parts = parts_of(whole, division)
    for name, part in {**parts, layout.PLANT_FOLDER: whole}.items():
        (stage / name).mkdir()
        write_files(part, stage / name)
    crossings = crossings_of(parts.values())
    (stage / layout.BOUNDARY_FILE).write_text(layout.boundary_text(crossings), encoding="utf-8")
    if is_given and division.path.parent.samefile(out):
        return division.path
    (stage / layout.DEPLOYMENT_FILE).write_text(layout.deployment_text(division), encoding="utf-8")
    return Path(out, layout.DEPLOYMENT_FILE)


def read_deployment(path: File) -> Deployment:
    file = Path(path, layout.DEPLOYMENT_FILE) if os.path.isdir(path) else Path(path)
    return layout.parse_deployment(read_text(file, 16 * MEGABYTE), file)


def read_boundary(deployment: Deployment) -> set[Crossing]:
    path = deployment.path.parent / deployment.boundary
    if not path.exists():
        raise InputError("no such file; `rampmesh region split` writes it, beside a deployment file", path)
    return layout.parse_boundary(read_text(path, 16 * MEGABYTE), path)


def parts_of(whole: Scenario, deployment: Deployment) -> dict[str, Scenario]:
    owner = {link: name for name, region in deployment.regions.items() for link in region.links}
    for link, name in owner.items():
        if link not in whole.link:
            cause = f"{whole.name} has no link {link!r}{did_you_mean(link, whole.link)}"
            raise InputError(cause, deployment.path, f"regions.{name}.links")
    if stray := [link for link in _mainline(whole) if link not in owner]:
        listed = ", ".join(stray[:10]) + (f" and {len(stray) - 10} more" if len(stray) > 10 else "")
        raise InputError(
            f"every mainline link needs a region, and these have none: {listed}", deployment.path
        )
    cells = {link: owner[link] for link in _mainline(whole)}
    for link, name in with_ramps(whole, cells).items():
        if owner.get(link, name) != name:
            cause = f"ramp {link} goes with the mainline link that it joins, which is in region {name}"
            raise InputError(cause, deployment.path, f"regions.{owner[link]}.links")
    parts = split(with_devices(whole), cells)
    return {name: parts[name] for name in deployment.regions}


def crossings_of(parts: Collection[Scenario]) -> set[Crossing]:
    crossings = set()
    for part in parts:
        for link in part.links:
            if link.neighbour is not None:
                ends = (part.name, link.neighbour)[:: 1 if link.kind is LinkKind.OUTLET else -1]
                crossings.add(Crossing(link.id.removeprefix(f"{ends[0]}>"), *ends))
    return crossings


def read_part(
    name: str, file: str, folder: Path, stores: Sequence[str], crossings: Collection[Crossing], dt_s: float
) -> Scenario:
    """Runs on the region's node. Its errors go to the launcher, so they quote nothing from the file."""
    path, place = layout.locate(file, folder), f"region {name}"
    if not path.exists():
        raise InputError(
            "no such file or folder on the region's node; see `region join --folder`", path, place
        )
    try:
        part = replace(read_scenario(path), name=name)
    except InputError:
        raise InputError("it has mistakes, which `rampmesh check` on that node lists", path, place) from None
    try:
        network = build_network(part, dt_s)
    except InputError:
        raise InputError(f"a link is too short for a step of {dt_s:g} s", path, place) from None
    if crossings_of([part]) != set(crossings):
        raise InputError("its inlets and outlets are not those of the boundary file", path, place)
    if {link.id for link in network.stores} != set(stores):
        raise InputError("its links are not those that the plant has for this region", path, place)
    position: Mapping[str, int] = {link: index for index, link in enumerate(stores)}
    if [link.id for link in network.stores] == list(stores):
        return part
    return replace(part, links=tuple(sorted(part.links, key=lambda link: position.get(link.id, len(stores)))))


def _mainline(scenario: Scenario) -> tuple[str, ...]:
    return tuple(link.id for link in scenario.links if link.kind is LinkKind.MAINLINE)
