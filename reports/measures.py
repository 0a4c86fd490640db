"""The measures that an agency decides by, over many days."""

from collections.abc import Mapping, Sequence

from ..results.outcome import DayOutcome, level
from .charts import Table
from .units import Units
from .wording import give_or_take

_TITLES = {
    "delay_veh_h": "Delay, veh·h",
    "total_travel_time_veh_h": "Travel time, veh·h",
    "distance_veh_km": "Distance travelled, veh·{length}",
    "mean_trip_min": "Mean trip, min",
    "max_wait_min": "Longest wait to enter, min",
    "spill_back_h": "Spill-back, h",
    "p95_trip_min": "95th-percentile trip, min",
    "planning_time_index": "Planning-time index",
}


def shown_measures(units: Units) -> dict[str, tuple[str, float, int]]:
    """Each one's title, the factor to its unit there, and the most decimals that it gets."""
    return {
        name: (
            title.format(length=units.length),
            1 / units.km if "km" in name else 1.0,
            1 + ("index" in name),
        )
        for name, title in _TITLES.items()
    }


def measures_table(runs: Mapping[str, Sequence[DayOutcome]], units: Units) -> Table:
    rows = [
        [title, *(give_or_take(factor * level(days, measure), None, finest=finest) for days in runs.values())]
        for measure, (title, factor, finest) in shown_measures(units).items()
    ]
    caption = (
        "Means of a day. Trips run from end to end of the main route. The 95th percentile is of all days' "
        "departures together, and the planning-time index is that trip over the one at free speed."
    )
    return Table("Every measure", ["Measure", *runs], rows, caption)
