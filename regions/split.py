"""What each operator needs beside its road: its region.toml, detectors and history, and then keys."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from ..controllers.alinea import Alinea
from ..dynamics.network import choose_step
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.detectors.loops import LOOP_FILE, Loop
from ..formats.files.clock import Clock, format_clock
from ..formats.files.folders import staged_folder
from ..formats.files.ownership import checksum, written_files
from ..formats.files.text import File
from ..formats.scenarios import read_scenario
from ..formats.scenarios.native import write_files
from ..results.law import write_law
from ..runs.api import job_of
from ..runs.job import Job
from ..runs.regions import divide, parts_of, write_division
from ..settings import Settings
from .config import (
    NOT_FOR_A_REGION,
    ON_THE_ROAD,
    REGION_FILE,
    Config,
    LocalTable,
    NeighbourTable,
    read_config,
)
from .detectors import loops_of, write_loops
from .history import FOLDER
from .outlook import usual_traffic, write_usual

FEED_PERIOD_S = 30.0
_FIRST_PORT, _FIRST_STATUS_PORT = 7401, 8401
_WAIT_S = 240.0  # IRIS's default, which a lock would override
_LAW = "law"
_OF_HISTORY = re.compile(rf"[^/]+/({FOLDER}/[^/]+/[^/]+|{_LAW}/[^/]+|usual\.csv)")
_OF_THE_SPLIT = (
    "history",
    "usual",
    "neighbours",
    "local",
    "settings",
)  # keys of region.toml that follow from it
_HEADING = """# One operator's region, for `rampmesh region serve`. Paths are relative to this file.
# All regions need the same `from`, days of history, dt, update and horizon.
"""
_FOOTING = """
[field]
# feed = "https://iris.example.org/iris_xml/det_sample.xml.gz"  # or a file; or else:
# replay = ["readings.txt.gz"]

# Without this table the region only advises.
# [iris]
# url = "https://iris.example.org/iris"
# user = "rampmesh"
# password_file = "iris.password"
# write_rates = true
"""


def split_for_operators(
    scenario: File,
    out: Path,
    deployment: File | None,
    agents: int | None,
    cuts: str | None,
    history: Sequence[File],
    window: tuple[Clock | None, Clock | None],
    timezone: str,
    law: File | None = None,
) -> tuple[Path, list[str]]:
    """All that `split_regions` writes and each operator's files, or nothing. An earlier split's others go.

    Returns the deployment file, and warnings.
    """
    if law and not history:
        raise InputError("needs --history: only a day that is not known follows the law", place="--law")
    whole = read_scenario(scenario)
    division = divide(whole, out, deployment, agents, cuts, window)
    settings: dict[str, Any] = ON_THE_ROAD | {"plant": "linknode", "dt": feed_step(whole), "agents": 1}
    settings["law"] = law and str(law)
    job = job_of(whole, from_=window[0], to=window[1], history=history, **settings)
    parts, *earlier = (parts_of(day.scenario, division) for day in (job.known, *job.history))
    job = replace(job, parts=parts, earlier_parts=tuple(earlier))
    loops, warnings = loops_of(scenario, whole), []
    addresses = {name: f"127.0.0.1:{port}" for port, name in enumerate(parts, start=_FIRST_PORT)}
    shared = {"dt": job.network.dt_s, "update": job.settings.update, "horizon": job.settings.horizon}
    shared["max_wait"] = _WAIT_S
    ours = written_files(out)
    outdated = [name for name in ours if _OF_HISTORY.fullmatch(name)]
    with staged_folder(out, outdated, inputs=[scenario, history, law]) as stage:
        path = write_division(whole, division, stage, out, is_given=deployment is not None)
        configs = write_parts(job, stage, loops, addresses, tuned=bool(history))
        for port, (name, config) in enumerate(configs.items(), start=_FIRST_STATUS_PORT):
            changes = {
                "timezone": timezone,
                "status": f"127.0.0.1:{port}",
                "settings": shared | config.settings,
            }
            config, file = msgspec.structs.replace(config, **changes), out / name / REGION_FILE
            if file.exists():
                if not (stale := _stale_keys(file, config)):
                    continue
                if ours.get(f"{name}/{REGION_FILE}") != checksum(file):
                    warnings.append(f"{file} was edited, and stays; its {', '.join(stale)} no longer fit")
                    continue
                config = msgspec.structs.replace(
                    read_config(file),
                    field=config.field,
                    **{key: getattr(config, key) for key in _OF_THE_SPLIT},
                )
            (stage / name / REGION_FILE).write_text(config_text(config) + _FOOTING, encoding="utf-8")
        _check_removable(out, {name: ours[name] for name in outdated if not (stage / name).exists()}, history)
    for name in outdated:
        with suppress(OSError):  # only if it is empty
            (out / name).parent.rmdir()
    gone = sorted(
        {name.partition("/")[0] for name in ours if name.endswith(f"/{REGION_FILE}")} - parts.keys()
    )
    return path, warnings + [
        f"{out / name} is no region of this split" for name in gone if (out / name).exists()
    ]


def _stale_keys(file: Path, new: Config) -> list[str]:
    try:
        old = read_config(file)
    except InputError:  # `serve` will say so
        return []
    differs = {
        "history": (FOLDER in old.history) != bool(new.history),
        "usual": (old.usual == "usual.csv") != bool(new.usual),
        "neighbours": old.neighbours.keys() != new.neighbours.keys(),
        "settings": (old.settings.get("law") == _LAW) != ("law" in new.settings),
        "local": not old.local.keys() <= new.local.keys(),
    }
    return [key for key in _OF_THE_SPLIT if differs[key]]


def _check_removable(out: Path, files: Mapping[str, str], history: Sequence[File]) -> None:
    """A file that must not be removed would leave its day behind, or half of it."""
    inputs = {Path(day).resolve() for day in history}
    for name, mark in files.items():
        if (path := out / name).is_file() and (
            checksum(path) != mark or inputs & {path.resolve(), path.resolve().parent}
        ):
            raise InputError(
                "this is no longer history, but it was edited or is an input; move it away", path
            )


def feed_step(scenario: Scenario) -> float:
    """The usual step, or the next shorter one that goes into the feed's period."""
    return FEED_PERIOD_S / float(np.ceil(FEED_PERIOD_S / choose_step(scenario) - 1e-9))


def write_parts(
    job: Job, folder: Path, loops: Sequence[Loop], addresses: Mapping[str, str], *, tuned: bool
) -> dict[str, Config]:
    """Each region's detectors, history and trained law. Returns what its region.toml is to say of them."""
    usual = usual_traffic(job.history, job.settings.agents_model) if job.history else []
    configs = {}
    for name, part in job.parts.items():
        (folder / name).mkdir(exist_ok=True)
        write_loops(folder / name / LOOP_FILE, loops, job.stores[name])
        for number, (day, parts) in enumerate(zip(job.history, job.earlier_parts, strict=True), start=1):
            label = re.sub(r"[^\w-]+", "-", Path(day.scenario.file or day.scenario.name).stem)[:60]
            if label == "scenario":
                label = re.sub(r"[^\w-]+", "-", Path(day.scenario.file).absolute().parent.name)[:60]
            (home := folder / name / FOLDER / f"{number}-{label}").mkdir(parents=True)
            write_files(replace(parts[name], name=label), home)
        if usual:
            write_usual(folder / name / "usual.csv", usual, set(job.stores[name]))
        if law := job.options.law:
            (folder / name / _LAW).mkdir()
            write_law(law.part(part.link), part, folder / name / _LAW)
        borders = sorted({link.neighbour for link in part.links if link.neighbour is not None})
        configs[name] = Config(
            name=name,
            history=(FOLDER,) if job.history else (),
            usual="usual.csv" if usual else None,
            from_=format_clock(job.start_s),
            to=format_clock(job.timetable.time_s(job.steps)),
            listen=addresses[name],
            neighbours={other: NeighbourTable(addresses[other], f"{other}.pub") for other in borders},
            settings={"law": _LAW} if law else {},
            local=_local(job, name) if tuned else {},
        )
    return configs


def region_settings(settings: Settings) -> dict[str, Any]:
    """Those of a run that a region needs to plan as that run's agents would."""
    usual = Settings(**ON_THE_ROAD).plain()
    return {
        name: value
        for name, value in settings.plain().items()
        if name not in (*NOT_FOR_A_REGION, "law") and value is not None and value != usual[name]
    }


def config_text(config: Config) -> str:
    return _HEADING + tomli_w.dumps({"format_version": 1, **msgspec.to_builtins(config)})


def _local(job: Job, name: str) -> dict[str, LocalTable]:
    """Tuned on the whole road, as a run's fallback is. No ramp may watch a neighbour's link."""
    ids, own = [link.id for link in job.known.stores], job.stores[name]
    tuned = Alinea.tune(job.brief, [ids.index(link) for link in own])
    return {
        ids[ramp]: LocalTable(ids[watched], float(target), float(gain))
        for ramp, watched, target, gain in zip(
            tuned.ramps, tuned.watched, tuned.target, tuned.gain, strict=True
        )
        if np.isfinite(target) and ids[watched] in own
    }
