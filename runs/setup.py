"""Making a run ready: the step, the window, what controllers know, and the subnetworks, all checked first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..agents.method import Knowledge, Preset, idle_settings
from ..agents.options import AgentOptions
from ..controllers import find_controller
from ..controllers.brief import ANOTHER_DAY
from ..dynamics.actuators import Rules, with_devices
from ..dynamics.added_meters import with_added_meters
from ..dynamics.cells import subdivide
from ..dynamics.ctm import simulate
from ..dynamics.history import matched, usual, with_diagrams
from ..dynamics.models.metanet import with_stable_step
from ..dynamics.network import Network, build_network, slowed_to
from ..dynamics.regions import split
from ..dynamics.relaxation.diversion import with_steering
from ..dynamics.scenario import LinkKind, Scenario
from ..errors import InputError
from ..forecasters import find_forecaster
from ..plants import plant_factory, plant_kind
from ..settings import Settings, is_table
from .fitting import controllers_model
from .job import Job
from .objective import objective_for, tuning_cost
from .run import played
from .sizes import check_cells, check_size
from .time_of_day import with_schedule
from .training import with_law

_USUAL_TRIAL_RUNS = 12


def prepare(
    scenario: Scenario,
    settings: Settings,
    from_s: float | None,
    to_s: float | None,
    *,
    closed_loop: bool,
    history: Sequence[Scenario] = (),
    like: Sequence[Job] = (),
    as_part: bool = False,
    regions: int | None = None,
) -> Job:
    """Open loop, the run is one horizon from `from_s`.

    Jobs `like` it differ only in controller, noise and seed, so their trial runs of the plant serve it too.
    `as_part`, the scenario is one operator's region, which has one agent and no plant.
    `regions` is their number where the caller will divide the road itself.
    """
    job = _prepared(scenario, settings, (from_s, to_s), closed_loop, history, like, as_part)
    method, scenario = job.options.method if job.parts else None, job.network.scenario
    if as_part or job.is_blind or not (idle := idle_settings(settings, method, regions or len(job.parts))):
        return job
    network = replace(job.network, scenario=replace(scenario, notes=(*scenario.notes, *idle)))
    return replace(job, network=network)


def _prepared(
    scenario: Scenario,
    settings: Settings,
    window: tuple[float | None, float | None],
    closed_loop: bool,
    history: Sequence[Scenario],
    like: Sequence[Job],
    as_part: bool,
) -> Job:
    kind, forecaster = find_controller(settings), find_forecaster(settings, bool(history))
    knowledge = Knowledge(getattr(forecaster, "is_exact", False), bool(history))
    if not as_part:
        _check(scenario, settings)
    if settings.add_meters:
        scenario, *history = map(with_added_meters, (scenario, *history))
    if history:
        scenario, history = matched(scenario, history)
    network = _network(scenario, settings, kind)
    start_s, steps, update, horizon = _window(network, settings, *window, closed_loop)
    preset = kind if isinstance(kind, Preset) else Preset()
    options = AgentOptions(settings, network.dt_s, horizon, closed_loop, preset, knowledge=knowledge)
    if settings.divert is not None and network.scenario.steered:
        _check_steering(options, kind)
    days = [day if settings.cell_km is None else subdivide(day, settings.cell_km) for day in history]
    earlier = tuple(build_network(slowed_to(day, network.dt_s), network.dt_s) for day in days)
    known = build_network(usual([day.scenario for day in earlier]), network.dt_s) if earlier else network
    options = replace(options, objective=objective_for(known, settings, is_part=as_part))
    job = Job(network, known, earlier, settings, start_s, steps, update, options)
    check_size(job)
    if job.is_blind:
        return job
    if is_table(settings.controller):
        return with_schedule(job)
    job = job if as_part else _fitted(job, like)
    if isinstance(kind, Preset):
        if update > horizon:
            cause = f"plans of {settings.horizon:g} min would run out before the next"
            raise InputError(f"{cause}, after {settings.update:g} min", place="--update")
        check_size(job := _undivided(job, scenario.name) if as_part else _divided(job))
        return with_law(job, like, as_part=as_part)
    return (
        replace(job, tuned=_tuned(job, kind, like, earlier or (network,))) if hasattr(kind, "tune") else job
    )


def _check(scenario: Scenario, settings: Settings) -> None:
    plant_factory(settings)
    if any(link.kind in (LinkKind.INLET, LinkKind.OUTLET) for link in scenario.links):
        cause = "this is one region's part of a network, and cannot run without its neighbours"
        raise InputError(cause, scenario.file or scenario.name)
    if settings.sensors == "exact" and settings.dead_loops:
        raise InputError("exact sensors have no loops; use --sensors detectors", place="--dead-loops")


def _network(scenario: Scenario, settings: Settings, kind: Any) -> Network:
    if settings.cell_km is not None:
        check_cells(scenario, settings.cell_km)
        scenario = subdivide(scenario, settings.cell_km)
    if settings.divert is not None and not getattr(kind, "blind", False):
        scenario = with_steering(scenario, [link.strip() for link in settings.divert.split(",")])
    network = build_network(scenario, settings.dt)
    return with_stable_step(network, settings.dt) if settings.model == "metanet" else network


def _check_steering(options: AgentOptions, kind: Any) -> None:
    is_relaxed = isinstance(kind, Preset) and options.method.problem == "relaxed"
    if not (is_relaxed and plant_kind(options.settings).steerable):
        cause = "needs admm or central on the relaxed programme, with ideal actuators and the linknode plant"
        raise InputError(cause, place="--divert")
    if options.settings.solver == "cvxpy":
        raise InputError("the programme that cvxpy states has no advice to drivers", place="--divert")


def _window(
    network: Network, settings: Settings, from_s: float | None, to_s: float | None, closed_loop: bool
) -> tuple[float, int, int, int]:
    """The start; and the steps of the run, between updates, and of a horizon."""
    scenario, dt_s = network.scenario, network.dt_s
    file, from_s = scenario.file or scenario.name, scenario.start_s if from_s is None else from_s
    if not scenario.start_s <= from_s < scenario.end_s:
        raise InputError(_outside(from_s, scenario), file, "--from" if closed_loop else "--at")
    start_s = scenario.start_s + round((from_s - scenario.start_s) / dt_s) * dt_s

    def steps_of(seconds: float, flag: str) -> int:
        if seconds < dt_s / 2:
            raise InputError(f"{seconds:g} s is less than one step of {dt_s:g} s", file, flag)
        return max(1, round(min(seconds / dt_s, 1e15)))  # which is refused for its size, but is finite

    horizon = steps = update = steps_of(60 * settings.horizon, "--horizon")
    if closed_loop:
        to_s = scenario.end_s if to_s is None else to_s
        if to_s <= from_s:
            raise InputError(f"{_clock(to_s)} is not after the start, {_clock(from_s)}", file, "--to")
        if to_s > scenario.end_s + dt_s:
            raise InputError(_outside(to_s, scenario), file, "--to")
        steps, update = steps_of(to_s - start_s, "--to"), steps_of(60 * settings.update, "--update")
        if settings.actuators == "field":  # a new plan starts when the meters and signs may change
            hold = Rules.of(settings).hold_steps(dt_s)
            update, horizon = hold * max(1, update // hold), hold * -(-horizon // hold)
    return start_s, steps, update, horizon


def _fitted(job: Job, like: Sequence[Job]) -> Job:
    """With diagrams from trial runs of the plant, where it is not the controllers' model."""
    if other := next((other for other in like if other.is_fitted), None):
        return replace(job, known=other.known, history=other.history, is_fitted=True)
    network, runs = job.history[0] if job.history else job.network, partial(_trial_runs, job)
    model = controllers_model(network, job.start_s, job.steps, job.settings, runs)
    if model is None or not job.history:
        return replace(job, known=model or job.known, is_fitted=model is not None)
    known, *days = (
        build_network(with_diagrams(day.scenario, model.scenario), model.dt_s)
        for day in (job.known, *job.history)
    )
    return replace(job, known=known, history=tuple(days), is_fitted=True)


def regions_of(job: Job, *, whole_junctions: bool, divided: bool = True) -> dict[str, str]:
    """The region of each mainline link."""
    from ..coordinator.partition import default_agents, partition, partition_at  # NetworkX is slow to import

    known, settings = job.known, job.settings
    if settings.cuts is not None and divided:
        regions = partition_at(known, [link.strip() for link in settings.cuts.split(",")])
        if settings.agents not in (None, count := len(set(regions.values()))):
            cause = f"these cuts make {count} subnetworks, and --agents asks for {settings.agents}"
            raise InputError(cause, place="--cuts")
        return regions
    agents = (settings.agents or default_agents(known)) if divided else 1
    return partition(known, agents, job.start_s, job.steps, settings, whole_junctions=whole_junctions)


def _divided(job: Job) -> Job:
    known, is_feedback = job.known, job.options.method.problem == "feedback"
    regions = regions_of(job, whole_junctions=is_feedback, divided=job.options.preset.divided)
    parts, *earlier = (split(with_devices(day.scenario), regions) for day in (known, *job.history))
    borders = {
        (name, link.neighbour) for name, part in parts.items() for link in part.links if link.neighbour
    }
    if borders and (wrong := [pair for pair in job.options.uncoordinated if tuple(pair) not in borders]):
        cause = f"{':'.join(wrong[0])!r} is not two neighbours, such as {':'.join(min(borders))}"
        raise InputError(cause, place="--uncoordinated")
    return replace(job, parts=parts, earlier_parts=tuple(earlier))


def _undivided(job: Job, name: str) -> Job:
    parts, *earlier = ({name: replace(day.scenario, name=name)} for day in (job.known, *job.history))
    return replace(job, parts=parts, earlier_parts=tuple(earlier))


def _tuned(job: Job, kind: Any, like: Sequence[Job], days: Sequence[Network]) -> Any:
    """`days` drive the plant in trial runs. They have their own diagrams, and not the fitted ones."""
    runs = _trial_runs(job)
    for other in like if runs or not job.settings.noise else ():
        is_alike = other.options.objective == job.options.objective
        if is_alike and replace(other.settings, seed=job.settings.seed) == job.settings:
            return other.tuned

    def trial(tuned: Any, day: int) -> float:
        """On another day than the one that will be controlled, seen through the same detectors."""
        network = days[day % len(days)]
        settings = replace(job.settings, seed=ANOTHER_DAY + day, realtime=None)
        return tuning_cost(job, played(replace(job, network=network, settings=settings, tuned=tuned)))

    return kind.tune(replace(job.brief, trial_runs=runs, trial=trial))


def _trial_runs(job: Job) -> int:
    network, settings, plant = (
        job.history[0] if job.history else job.network,
        job.settings,
        plant_kind(job.settings),
    )
    if settings.tuning_runs is not None or not plant.trial_veh_h:
        return settings.tuning_runs or 0
    origin_s = network.scenario.start_s
    if settings.warm_up is not None and plant.starts_empty:
        origin_s = max(origin_s, job.start_s - 60 * settings.warm_up)
    road = network.road(origin_s, job.steps + round((job.start_s - origin_s) / network.dt_s))
    veh_h = simulate(road, network.initial_vehicles).vehicles.sum() * network.dt_s / 3600
    return _USUAL_TRIAL_RUNS if veh_h < plant.trial_veh_h else 0


def _outside(time_s: float, scenario: Scenario) -> str:
    span = f"from {_clock(scenario.start_s)} to {_clock(scenario.end_s)}"
    return f"{_clock(time_s)} is outside the scenario, which runs {span}"


def _clock(time_s: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(time_s / 60), 60))
