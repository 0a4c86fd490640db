"""The ramp queue estimator against queues that were counted on two metered ramps in Utah.

    python scripts/bench_ramp_queues.py ../shared/data/utah-ramps

The data are Brigham Young University's (byu-transpolab/ramp_meters). The estimator's constants were chosen on
each ramp's first, third, fifth… day. The others are reported.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rampmesh.dynamics.estimation.ramp_queues import RampQueues
from rampmesh.settings import Settings

QUEUED_FEET = 25.0  # of a lane, for each car


def days_of(folder: Path, ramp: str) -> Iterator[pd.DataFrame]:
    """The two clocks differ by up to 3 minutes. They are matched by the flows, and not by the queue."""
    loops, counted = (
        pd.read_excel(folder / f"{ramp}_{part}.xlsx").dropna(subset="start_time")
        for part in ("detector", "manual")
    )
    table = counted.assign(
        arrived=loops.filter(like="det_eq").sum(axis=1),
        left=loops.filter(like="det_pq").sum(axis=1),
        occupancy=loops.filter(regex="[ei]q_occ").sum(axis=1) / counted.n_lanes / 200,
        rate=loops.meter_rate_vph / 60,
    )
    for _, day in table.groupby(table.start_time.dt.date):
        likeness = {
            lag: day.arrived.corr(day.man_v_in.shift(lag)) + day.left.corr(day.man_v_out.shift(lag))
            for lag in range(-3, 4)
        }
        yield day.assign(queue=day.man_tot_on_ramp.shift(max(likeness, key=likeness.__getitem__)))


def errors(day: pd.DataFrame) -> pd.DataFrame:
    """Of each method in each minute, in vehicles."""
    lanes = float(day.n_lanes.iloc[0])
    storage = lanes * day.ramp_length.iloc[0] / QUEUED_FEET
    occupied, change = 2 * storage * day.occupancy, day.arrived - day.left
    queues, bounded = RampQueues(np.array([lanes]), Settings().detector_noise), [0.0]
    for more in change:
        bounded.append(min(max(bounded[-1] + more, 0.0), storage))
    minutes = np.column_stack([day.arrived, day.left, occupied, day.rate])[:, :, None]
    methods = {
        "cars in and out": change.cumsum(),
        "the same, within the ramp's storage": bounded[1:],
        "occupancy": occupied,
        "estimator": [queues.hear(*minute)[0][0] for minute in minutes],
    }
    return pd.DataFrame(methods).sub(day.queue, axis=0)


def scores(folder: Path) -> pd.DataFrame:
    """Root mean square errors on the reported days."""
    table = {}
    for ramp in ("bangerter", "layton"):
        days = list(days_of(folder, ramp))[1::2]
        size = {"days": len(days), "mean queue": pd.concat(days).queue.mean()}
        table[ramp] = size | dict(pd.concat(map(errors, days)).pow(2).mean() ** 0.5)
    return pd.DataFrame(table)


if __name__ == "__main__":
    print(scores(Path(sys.argv[1])).round(1).to_string())
