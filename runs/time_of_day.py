"""`--controller FILE.csv`: reading the table for a run."""

from dataclasses import replace

import numpy as np

from ..controllers.time_of_day import Schedule, not_shown
from ..formats.scenarios.rates import read_rates
from .job import Job


def with_schedule(job: Job) -> Job:
    """Like a profile, the table is read at the middle of each step."""
    network, scenario = job.network, job.network.scenario
    table = read_rates(job.settings.controller, scenario)
    times_s = job.start_s + (np.arange(job.steps) + 0.5) * network.dt_s
    schedule = Schedule(job.start_s, table.at(times_s, [link.id for link in network.stores]))
    notes = (*scenario.notes, *table.notes, *not_shown(schedule, network, job.settings))
    return replace(job, network=replace(network, scenario=replace(scenario, notes=notes)), tuned=schedule)
