"""Refusing a run that would not fit in memory, before it starts. Most bytes were measured on I-210W."""

from ..dynamics.footprint import require_memory
from ..dynamics.scenario import LinkKind, Scenario
from .job import Job

_LINK_BYTES = 2000  # as objects, however short the run
_RECORD_BYTES = {True: 115, False: 140}  # a link and step: with no control, and with that beside a controller
_PLAN_BYTES = 700  # a link and step of the horizon
_FUTURES_BYTES = 400  # more for sixteen futures: their counts, flows, series and gradients
_RELAXED_BYTES = 500  # more for the relaxed programme, and for its factors:
_FACTOR_BYTES, _WIDEST = 16, 250  # for each other link of the subnetwork, until a sparse solver takes over


def check_cells(scenario: Scenario, cell_km: float) -> None:
    cells = sum(link.length_km / cell_km for link in scenario.links if link.kind is LinkKind.MAINLINE)
    file = scenario.file or scenario.name
    require_memory(cells * _LINK_BYTES, f"{cells:,.0f} cells", "use longer cells", file, "--cell-km")


def record_bytes(job: Job) -> int:
    return len(job.network.stores) * job.steps * _RECORD_BYTES[job.is_blind]


def check_size(job: Job) -> None:
    """Until the road is divided, this counts the least that its agents could need."""
    scenario, links, horizon = job.network.scenario, len(job.network.stores), job.options.horizon_steps
    record = record_bytes(job)
    has_futures = job.options.method.problem == "feedback"
    plans = 0 if job.is_blind else links * horizon * (_PLAN_BYTES + _FUTURES_BYTES * has_futures)
    if job.options.method.solves_programme:
        sizes = map(len, job.stores.values())
        plans += horizon * sum(n * (_RELAXED_BYTES + _FACTOR_BYTES * min(n, _WIDEST)) for n in sizes)
    is_window = job.options.closed_loop and record > plans
    steps, flag = (job.steps, "--to") if is_window else (horizon, "--horizon")
    here = plans if job.settings.in_one_process or not job.options.preset.divided else 0
    require_memory(
        record + here,
        f"{steps:,.12g} steps of {job.network.dt_s:g} s on {links:,} links",
        f"use a shorter {'window' if is_window else 'horizon'}, or longer cells and steps",
        scenario.file or scenario.name,
        flag,
        elsewhere=0 if job.settings.address else plans - here,
    )
