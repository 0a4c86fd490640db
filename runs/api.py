"""The commands as functions. Keywords are the command line's flags, in the same units."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from os.path import abspath
from pathlib import Path
from typing import Any, overload

from ..controllers import find_controller
from ..deployments.interrupts import interruptible
from ..dynamics.scenario import Scenario
from ..dynamics.trained_law import TrainedLaw
from ..errors import InputError
from ..formats.files.clock import Clock, seconds_of
from ..formats.files.config import Config
from ..formats.files.folders import claimed, claims_out, staged_folder
from ..formats.scenarios import read_scenario
from ..formats.scenarios.drawn import expanded
from ..plants import plant_kind
from ..results.law import write_law
from ..results.result import Result
from ..settings import Settings
from .checkpoint import Checkpoints
from .job import Job
from .regions import DeployedResult, deployment_order
from .run import Progress, Running, execute
from .setup import prepare
from .training import TRAINING_SOLVES

File = str | PathLike[str]
Days = Iterable[Scenario | File] | Scenario | File


class Run(Running):
    """A run to be stepped: `field`, `controller`, `step()` and `result()`. Keywords are as for `run`.

    Use it in `with`, or call `close()`.
    """

    def __init__(self, scenario: Scenario | File, **keywords: Any) -> None:
        super().__init__(job_of(scenario, **keywords))


@overload
def run(scenario: Scenario | File, *, deployment: None = None, **keywords: Any) -> Result: ...
@overload
def run(scenario: File | None = None, *, deployment: File, **keywords: Any) -> DeployedResult: ...
@interruptible()
def run(
    scenario: Scenario | File | None = None,
    *,
    deployment: File | None = None,
    from_: Clock | None = None,
    to: Clock | None = None,
    history: Days = (),
    out: File | None = None,
    resume: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    baseline: File | type | None = None,
    **settings: Any,
) -> Result | DeployedResult:
    """Control a freeway in closed loop, by default over the whole scenario.

    `scenario` is a file, a folder or the name of an example. `settings` are the flags of `rampmesh run`,
    such as agents=5 or time_limit=2. Controllers know the days in `history` and what has been measured; with
    none, they have a perfect forecast. With `out`, the result folder is written, and in it report.html
    unless `report` is false. `progress` is called with each plan, its number, and the number of plans.
    `resume` goes on from the checkpoints that an interrupted run has left in `out`. `baseline` is another
    controller, such as today's time-of-day table, that is run too and that the report compares with.

    With a `deployment` file, agents and plant read their own files, and the traffic is not returned.
    """
    window = seconds_of(from_, "--from"), seconds_of(to, "--to")
    if resume and out is None:
        raise InputError("needs --out, the folder of the interrupted run", place="--resume")
    if deployment is not None:
        chosen = settings_from(settings)
        for flag, value in (("--divert", chosen.divert), ("--history", history), ("--baseline", baseline)):
            if value:
                raise InputError("cannot be used with --deployment", place=flag)
        order = deployment_order(deployment, scenario, chosen, window, out, resume=resume, report=report)
        from ..deployments.cluster import ray_at

        with ray_at(chosen.address, len(order.deployment.regions) + 1):
            from .deployment import carry_out  # Ray must be imported with our settings in place

            return carry_out(order, progress)
    if scenario is None:
        raise InputError("give a scenario, or --deployment")
    history = list(history) if isinstance(history, Iterator) else history  # it may be read twice
    given = {"scenario": scenario, "from_": from_, "to": to, "history": history, **settings}
    job = job_of(**given)
    rival = None if baseline is None else _baseline_job(given, baseline, job.settings.actuators)
    return _carry_out(
        job, Config("run", given | {"baseline": baseline}), out, report, progress, resume, rival
    )


@interruptible()
def plan(
    scenario: Scenario | File,
    *,
    at: Clock,
    history: Days = (),
    out: File | None = None,
    report: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Optimise one horizon from `at`, and replay the controls in the plant. Otherwise like `run`."""
    days, at_s = read_days(history), seconds_of(at, "--at")
    job = prepare(
        _scenario(scenario), settings_from(settings, days), at_s, None, closed_loop=False, history=days
    )
    given = {"scenario": scenario, "at": at, "history": history, **settings}
    return _carry_out(job, Config("plan", given), out, report, progress)


def convert(
    scenario: Scenario | File,
    *,
    out: File,
    to: str | None = None,
    freeway: str | Sequence[str] | None = None,
    direction: str | None = None,
    names: File | None = None,
    counts: File | Sequence[File] = (),
    load: float | None = None,
    profile: File | None = None,
    trips: File | None = None,
) -> Scenario:
    """Write a scenario in the native format, and return it. `to="xlsx"` gives one workbook.

    From a map, `freeway` and `direction` choose a corridor; a list of routes, or "all", gives a network.
    Its demand is left to fill in, unless it is assumed from sparse `counts`, from a `load` as a share of
    capacity, or from the `trips` of a TNTP or GMNS network. `profile` spreads that demand over the day.
    `names` is a table of street names and postmiles, by link or by station.
    """
    from ..formats.convert import convert_scenario  # maps need SciPy and NetworkX, which a run need not load

    return convert_scenario(
        scenario, out, to, freeway, direction, names, counts=counts, load=load, profile=profile, trips=trips
    )


def job_of(
    scenario: Scenario | File,
    *,
    from_: Clock | None = None,
    to: Clock | None = None,
    history: Days = (),
    **settings: Any,
) -> Job:
    window, days = (seconds_of(from_, "--from"), seconds_of(to, "--to")), read_days(history)
    return prepare(
        _scenario(scenario), settings_from(settings, days), *window, closed_loop=True, history=days
    )


def read_days(days: Days) -> list[Scenario]:
    listed = [days] if isinstance(days, Scenario | str | PathLike) else days
    return [_scenario(day) for day in expanded(listed)]


def _baseline_job(given: dict[str, Any], controller: Any, actuators: str) -> Job:
    """It has the same knowledge and rules, and none of the faults that are set for the run itself."""
    given = given | dict.fromkeys(("kill", "realtime", "message_log"))
    given |= {"controller": controller, "actuators": actuators}
    try:
        return job_of(**given)
    except InputError as error:
        place = "--baseline" if error.place == "--controller" else error.place
        raise InputError(error.cause, error.file, place) from None


def _carry_out(
    job: Job,
    config: Config,
    out: File | None,
    report: bool,
    progress: Progress | None,
    resume: bool = False,
    baseline: Job | None = None,
) -> Result:
    def result_of(checkpoints: Checkpoints | None) -> Result:
        result = execute(job, progress, checkpoints)
        return result if baseline is None else result.beside(execute(baseline))

    if out is None:
        return result_of(None)
    given = {**config.arguments, "report": report}
    if isinstance(given["scenario"], Scenario):  # it may have no file but the result's copy
        given["scenario"] = Path(out, "scenario")
    with ExitStack() as stack:
        inputs = (
            config.arguments["scenario"],
            given["history"],
            given.get("controller"),
            given.get("baseline"),
        )
        stack.enter_context(claimed(out, "run", *inputs, report=report, config=Config(config.command, given)))
        checkpoints = None
        if job.options.closed_loop and job.parts:
            checkpoints = Checkpoints(Path(out).absolute(), job, resume=resume)
            stack.enter_context(checkpoints.kept())
        result = result_of(checkpoints)
        from ..reports.publish import save

        save(result, out, with_report=report)
    return result


@claims_out("train", "days")
def train(
    days: Days,
    *,
    from_: Clock | None = None,
    to: Clock | None = None,
    out: File | None = None,
    **settings: Any,
) -> TrainedLaw:
    """Tune the agents' feedback laws over the peak, on days drawn from these. `law=out` then reuses them.

    Keywords are as for `run`, but the plant is `breakdown` unless they name another.
    """
    if not (history := read_days(days)):
        raise InputError("training needs at least one day")
    settings = {"plant": "breakdown", "training": TRAINING_SOLVES, **settings}
    job = job_of(history[0], from_=from_, to=to, history=history, **settings)
    if (law := job.options.law) is None:
        cause = "nothing to train: that takes agents that optimise, field meters, and some --training"
        raise InputError(cause, place="--controller")
    if out is not None:
        with staged_folder(out) as stage:
            write_law(law, job.known.scenario, stage)
    return law


def _scenario(source: Scenario | File) -> Scenario:
    return source if isinstance(source, Scenario) else read_scenario(source)


def settings_from(keywords: dict[str, Any], history: Sized = ()) -> Settings:
    if unknown := keywords.keys() - Settings.__dataclass_fields__.keys():
        raise TypeError(
            f"unknown setting {min(unknown)!r}; there are {', '.join(Settings.__dataclass_fields__)}"
        )
    if isinstance(keywords.get("realtime"), bool):
        keywords["realtime"] = 1.0 if keywords["realtime"] else None
    if isinstance(keywords.get("message_log"), str | PathLike):  # agents have working folders of their own
        keywords["message_log"] = abspath(keywords["message_log"])
    if history and keywords.get("forecaster", "auto") == "auto":
        keywords["forecaster"] = "history"
    if keywords.get("actuators", "auto") == "auto":
        kind = find_controller(Settings(controller=keywords.get("controller", Settings.controller)))
        if history or getattr(kind, "needs_field_rules", False):  # ideal controls need a perfect forecast
            keywords["actuators"] = "field"
    settings = Settings(**keywords)
    defaults = plant_kind(settings).defaults if settings.actuators == "field" else ()
    return replace(
        settings, **{name: value for name, value in defaults if keywords.get(name, "auto") == "auto"}
    )
