"""The settings of a run. Each field is a flag of the command line and a keyword of the Python API."""

import importlib.util
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib import import_module
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from .errors import InputError


def setting(default: Any, kind: Any, help_: str, metavar: str | None = None, *, zero: bool = False) -> Any:
    """`kind` is a type or a tuple of choices. A number must be positive; or, with `zero`, not negative."""
    return field(default=default, metadata={"kind": kind, "help": help_, "metavar": metavar, "zero": zero})


class Own(str):
    """A class or function of the user's. Wherever settings are shown or stored, it is its name."""

    factory: Any

    @classmethod
    def of(cls, factory: Any) -> "Own":
        named = factory if hasattr(factory, "__qualname__") else type(factory)
        own = cls(f"{named.__module__}:{named.__qualname__}")
        own.factory = factory
        return own


@dataclass(frozen=True)
class Settings:
    controller: str = setting(
        "admm",
        str,
        "admm, central, none, rule, isolated, exchange, alinea, hero, pi-alinea, density-adaptive, mtfc, "
        "specialist, "
        "FILE.py:CLASS, or FILE.csv of time-of-day rates",
        "NAME",
    )
    forecaster: str = setting(
        "auto", str, "history with --history, scattered on SUMO, otherwise perfect; or FILE.py:CLASS", "NAME"
    )
    agents: int | None = setting(None, int, "subnetworks (default: from the network's size)", "K")
    partition: str = setting("balanced", ("balanced", "even", "random"), "how to choose the subnetworks")
    cuts: str | None = setting(None, str, "start a new subnetwork at each of these links", "LINK,LINK")
    schedule: str = setting("async", ("async", "edge", "sync"), "when agents solve")
    solver: str = setting(
        "auto", ("auto", "riccati", "osqp", "piqp", "cvxpy", "adjoint"), "how each agent solves"
    )
    model: str = setting(
        "auto",
        ("auto", "linknode", "priority", "capacity-drop", "priority-drop", "breakdown", "metanet"),
        "what agents plan with",
    )
    rho: float | None = setting(
        None, float, "one ADMM penalty for all (default: each side has its own)", "RHO"
    )
    actuators: str = setting(
        "auto",
        ("auto", "ideal", "field"),
        "which meters and signs there are; auto: field with --history or on SUMO",
    )
    devices: str = setting("both", ("both", "meters", "limits"), "which of them to use; on SUMO, meters")
    add_meters: bool = setting(False, bool, "put a meter on every on-ramp that has none")
    hold: float = setting(60.0, float, "field: how long a rate or a limit stands", "S")
    min_rate: float = setting(240.0, float, "field: lowest meter rate, for each lane", "VEH_H", zero=True)
    storage: float = setting(50.0, float, "field: queue that a metered ramp holds, for each lane", "VEH")
    max_rate: float | None = setting(None, float, "field: highest meter rate, for each lane", "VEH_H")
    max_wait: float | None = setting(None, float, "field: longest wait at a meter; 240 in Minnesota", "S")
    sign_hold: float | None = setting(None, float, "field: least time between two changes of a sign", "S")
    min_limit: float = setting(50.0, float, "field: lowest speed limit", "KM_H")
    limit_step: float = setting(10.0, float, "field: limits are multiples of this; 8.04672 is 5 mph", "KM_H")
    limit_drop: float = setting(20.0, float, "field: largest drop from one sign to the next", "KM_H")
    divert: str | None = setting(None, str, "advise drivers at the diverge after each link", "LINK,LINK")
    compliance: float = setting(0.3, float, "share of drivers who follow that advice", "SHARE")
    horizon: float = setting(25.0, float, "how far each plan looks ahead", "MIN")
    update: float = setting(10.0, float, "time between plans; on SUMO, 5", "MIN")
    dt: float | None = setting(None, float, "step of the model (default: stable, and at most 7.5)", "S")
    cell_km: float | None = setting(None, float, "divide links into cells of at least this length", "KM")
    time_limit: float | None = setting(None, float, "wall time for each plan (default: the update time)", "S")
    plant: str = setting(
        "linknode",
        str,
        "linknode, priority, capacity-drop, breakdown, metanet, sumo, or FILE.py:CLASS",
        "PLANT",
    )
    warm_up: float | None = setting(
        None,
        float,
        "start SUMO, empty, this long before --from (default: at the scenario's start)",
        "MIN",
        zero=True,
    )
    diagrams: str = setting("auto", ("auto", "given", "fitted"), "the scenario's, or fitted to the plant")
    tuning_runs: int | None = setting(
        None, int, "runs of the plant that tune ALINEA (default: 12 if they are quick)", "N", zero=True
    )
    sensors: str = setting("auto", ("auto", "exact", "detectors"), "what controllers see of the plant")
    detector_noise: float = setting(0.05, float, "relative error of a minute's reading", "SIGMA", zero=True)
    detector_gaps: float = setting(0.02, float, "share of readings that are lost", "SHARE", zero=True)
    dead_loops: float = setting(0.0, float, "share of detector stations that never work", "SHARE", zero=True)
    noise: float = setting(
        0.0, float, "error in the state and demand that controllers see", "SIGMA", zero=True
    )
    seed: int = setting(0, int, "fixes every random draw", "N", zero=True)
    units: str = setting("auto", ("auto", "km", "miles"), "of the report; auto: those of the scenario's file")
    processes: int | None = setting(
        None, int, "Ray actors that share the agents (default: one a core; on a cluster, one each)", "N"
    )
    in_one_process: bool = setting(False, bool, "run agents and plant in this process, with no Ray")
    address: str | None = setting(None, str, "use this Ray cluster (default: a private one)", "HOST:PORT")
    drop: float = setting(0.0, float, "lose this share of the messages between agents", "SHARE", zero=True)
    delay: float = setting(0.0, float, "delay each message between agents by up to this", "MS", zero=True)
    kill: str | None = setting(None, str, "end a region's agent; until a time with -HH:MM", "REGION@HH:MM")
    realtime: float | None = setting(
        None, float, "the plant keeps to the wall clock, this much faster", "FACTOR"
    )
    message_log: str | None = setting(None, str, "each agent writes all it sends to DIR/REGION.jsonl", "DIR")
    sign_compliance: float = setting(
        1.0, float, "share of drivers who obey a speed limit", "SHARE", zero=True
    )
    objective: str | None = setting(None, str, "what to minimise (default: travel time)", "FILE.py:NAME")
    ramp_weight: float = setting(1.0, float, "an hour on an on-ramp counts so many hours", "W", zero=True)
    accelerate: bool = setting(False, bool, "give ADMM on the relaxed programme Nesterov's momentum")
    training: int | None = setting(
        None, int, "solves that train the law on --history (default: 30 on breakdown, else 0)", "N", zero=True
    )
    law: str | None = setting(
        None, str, "start from this folder of `rampmesh train`, and train no more", "DIR"
    )
    uncoordinated: str | None = setting(None, str, "neighbours that send no ADMM messages", "REGION:REGION,…")

    @property
    def agents_model(self) -> str:
        """`auto` is the plant's own model if that is a cell transmission model, and otherwise link-node."""
        if self.model != "auto":
            return self.model
        return self.plant if self.plant in ("priority", "capacity-drop", "breakdown") else "linknode"

    def plain(self) -> dict[str, Any]:
        """As they are shown and stored."""
        return {name: str(value) if isinstance(value, Own) else value for name, value in vars(self).items()}

    def __post_init__(self) -> None:
        for name in ("plant", "controller", "forecaster", "objective"):
            if callable(getattr(self, name)):
                object.__setattr__(self, name, Own.of(getattr(self, name)))
        if isinstance(self.controller, PathLike):
            object.__setattr__(self, "controller", fspath(self.controller))
        if self.actuators == "auto":  # ideal controls need drivers who never brake hard
            object.__setattr__(self, "actuators", "field" if self.plant == "sumo" else "ideal")
        for spec in fields(self):
            value, kind = getattr(self, spec.name), spec.metadata["kind"]
            if value is None and spec.default is None:
                continue
            if cause := _fault(value, kind, spec.metadata["zero"]):
                raise InputError(f"{value!r} {cause}", place=flag(spec.name))
            if kind in (int, float):
                object.__setattr__(self, spec.name, kind(value))
        if self.max_rate is not None and self.max_rate < self.min_rate:
            raise InputError(f"{self.max_rate:g} is below --min-rate, {self.min_rate:g}", place="--max-rate")
        for name in ("max_rate", "max_wait", "sign_hold") if self.actuators == "ideal" else ():
            if getattr(self, name) is not None:
                raise InputError("is a field rule; add --actuators field", place=flag(name))
        for name in (
            "compliance",
            "sign_compliance",
            "drop",
            "detector_noise",
            "detector_gaps",
            "dead_loops",
        ):
            if (share := getattr(self, name)) > 1:
                raise InputError(f"{share:g} is not a share from 0 to 1; 30 % is 0.3", place=flag(name))


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def is_table(controller: str) -> bool:
    """Whether it names a file of time-of-day rates."""
    return controller.lower().endswith((".csv", ".xlsx", ".tsv", ".txt"))


def look_up(name: str, table: Mapping[str, str], package: str | None, place: str) -> Any:
    """What a setting names: a built-in of the table, as "MODULE.NAME" in that package; or the user's own."""
    if name in table:
        module, _, attribute = table[name].rpartition(".")
        return getattr(import_module(f".{module}", package), attribute)
    if isinstance(name, Own):
        return name.factory
    home, _, attribute = name.rpartition(":")
    if not home:
        cause = f"{name!r} is not one of {', '.join(table)}, nor FILE.py:CLASS or MODULE:CLASS"
        raise InputError(cause, place=place)
    try:
        found = _run_file(Path(home)) if home.endswith(".py") else import_module(home)
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"cannot be loaded: {type(error).__name__}: {error}", home, place) from error
    if not callable(factory := getattr(found, attribute, None)):
        raise InputError(f"has no class or function called {attribute!r}", home, place)
    return factory


def _run_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"rampmesh_own_{path.stem}", path)
    assert spec is not None and spec.loader is not None  # the name ends in .py
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)  # dataclasses look it up there
    spec.loader.exec_module(module)
    return module


def _fault(value: Any, kind: Any, zero: bool) -> str | None:
    if isinstance(kind, tuple):
        return None if value in kind else f"is not one of {', '.join(kind)}"
    if kind not in (int, float):
        return None if isinstance(value, kind) else f"is not a {kind.__name__}"
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        return "is not a whole number" if kind is int else "is not a number"
    if not math.isfinite(value):
        return "is not finite"
    if float(value) < 0 or (value == 0 and not zero):
        return "must not be negative" if zero else "must be above zero"
    return None
