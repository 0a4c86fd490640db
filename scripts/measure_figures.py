"""What `rampmesh measure` finds on a calibrated road's drawn days, whose true capacity drop is known.

python scripts/measure_figures.py DIR [DIR…]        folders of `calibrate --each-day`, with or without --drop
"""

import sys

import numpy as np

import rampmesh
from rampmesh.calibration.bottlenecks import bottlenecks_in
from rampmesh.calibration.fitted import source_of
from rampmesh.calibration.result import detector_series

DAYS = 20

for folder in sys.argv[1:]:
    days = [rampmesh.read_scenario(f"{folder}:{number}") for number in range(1, DAYS + 1)]
    road, real = days[0], source_of(days[0]).seen(days[0])
    drawn = real.seen_in([detector_series(day, real.period_s, "breakdown", 0) for day in days])
    true = sorted({link.capacity_drop for link in road.links if link.capacity_drop})
    print(f"{folder}: the model's drops are {true}")
    for name, seen in (("readings", real), ("drawn days", drawn)):
        found = bottlenecks_in(seen, road)
        worst, quarter = max(found.recurrent, key=lambda b: b.delay_veh_h), round(900 / seen.period_s)
        flow = seen.flow_veh_h[..., seen.places.index(worst.below)]
        starts = [(s.day, round((s.start_s - seen.start_s) / seen.period_s)) for s in worst.breakdowns]
        around = [flow[day, at - 4 * quarter : at + 2 * quarter] for day, at in starts if at >= 4 * quarter]
        quarters = np.nanmean(
            [each.reshape(6, -1) for each in around if len(each) == 6 * quarter], axis=(0, 2)
        )
        print(
            f"  {name}: {found.drop}\n    flow below the worst, by quarter hour from −60 min: "
            f"{quarters.round()}"
        )
