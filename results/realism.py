"""How a run on a calibrated road compares with what its detectors measured."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import mean, median

from ..dynamics.scenario import Scenario
from ..formats.files.clock import format_clock

FITTED_TOLERANCE = 0.15  # how far a fitted day may be from its readings
DRAWN_TOLERANCE = 0.2  # and the median of drawn days from that of the real ones
_ENOUGH_DRAWN = 10  # with fewer, their median only has to lie among the real days
_SLACK = {"delay_veh_h": 25.0, "longest_trip_min": 1.0}  # smaller differences are no disagreement
_MARKS = ("calibration.json", "days.json")  # of a fitted day, and of the folder that days are drawn from
_MOST_UNSEEN = 0.25  # of the delay

DOUBLE_DROP = (
    "The capacity drop counts twice. This road's capacities were fitted without `capacity-drop`, so they "
    "allow for the real drop already, and delay and savings come out too high. To try another drop, use "
    "`rampmesh calibrate --each-day --drop SHARE` and `--plant breakdown`."
)


@dataclass(frozen=True)
class AtStations:
    """One day's hours, as the healthy mainline stations see them."""

    delay_veh_h: float
    mean_trip_min: float
    longest_trip_min: float


@dataclass(frozen=True)
class Validated:
    """The last `rampmesh validate` of the road. Errors are of speed 30 minutes ahead."""

    days: int
    from_s: float
    to_s: float
    model_km_h: float | None
    history_km_h: float | None
    persistence_km_h: float | None
    criteria_met: int  # of FHWA's
    criteria: int

    def __str__(self) -> str:
        hours = f"{format_clock(self.from_s)}–{format_clock(self.to_s)}"
        text = f"On {self.days} unseen day{'s' * (self.days != 1)}, {hours}, the model "
        text += f"met {self.criteria_met} of {self.criteria} FHWA checks" if self.criteria else "was tried"
        if None in (self.model_km_h, self.history_km_h, self.persistence_km_h):
            return f"{text}."
        return (
            f"{text}, and missed the speed 30 minutes ahead by {self.model_km_h:.1f} km/h (history "
            f"{self.history_km_h:.1f}, persistence {self.persistence_km_h:.1f})."
        )


@dataclass(frozen=True)
class Realism:
    day: str  # the scenario's folder, or DIR:N
    drawn: bool
    plant: str
    end_s: float
    delay_veh_h: float  # with no control, of the whole model
    queued_veh: float  # at the end, with control or without; 0 if the queues have cleared
    measured: tuple[AtStations, ...] = ()  # the day itself, or for a drawn day the real weekdays
    simulated: AtStations | None = None  # with no control; None if there is nothing to compare with
    missing: str = ""  # why not
    fitted_plant: str = ""
    validated: Validated | None = None


def is_calibrated(scenario: Scenario) -> bool:
    """Its folder says so, or else its notes: a copy has only these."""
    folder = re.sub(r"(:\d+|scenario\.toml)$", "", scenario.file)
    is_there = scenario.file and any(os.path.isfile(os.path.join(folder, name)) for name in _MARKS)
    return bool(is_there) or any(note.startswith("calibrated on ") for note in scenario.notes)


def distinct(realisms: Iterable[Realism | None]) -> list[Realism]:
    """One for each run with no control: the one whose controller left the longest queues."""
    ranked = sorted(filter(None, realisms), key=lambda realism: realism.queued_veh)
    return list({(r.day, r.plant, r.delay_veh_h): r for r in ranked}.values())


def side_by_side(realisms: Sequence[Realism], figure: str) -> tuple[list[float], list[float]]:
    """The measured values of a figure, and the simulated ones. Those of fitted days are in pairs."""
    compared = [realism for realism in realisms if realism.simulated]
    is_drawn = any(realism.drawn for realism in compared)
    real = next(r.measured for r in compared if r.drawn) if is_drawn else [r.measured[0] for r in compared]
    return [getattr(day, figure) for day in real], [getattr(r.simulated, figure) for r in compared]


def typical(realisms: Sequence[Realism], values: Sequence[float]) -> float:
    return median(values) if any(realism.drawn for realism in realisms) else mean(values)


def agree(realisms: Sequence[Realism], figure: str) -> bool:
    measured, simulated = side_by_side(realisms, figure)
    is_drawn, model = any(realism.drawn for realism in realisms), typical(realisms, simulated)
    low = high = typical(realisms, measured)
    if is_drawn and len(simulated) < _ENOUGH_DRAWN:
        low, high = min(measured), max(measured)
    tolerance, slack = DRAWN_TOLERANCE if is_drawn else FITTED_TOLERANCE, _SLACK.get(figure, 1.0)
    return low - max(tolerance * low, slack) <= model <= high + max(tolerance * high, slack)


def comparison_of(realisms: Sequence[Realism]) -> str:
    """In one sentence."""
    if not any(realism.simulated for realism in realisms):
        return f"This road was calibrated, but {realisms[0].missing}."
    (real, model), (real_trip, trip) = (
        [typical(realisms, values) for values in side_by_side(realisms, figure)] for figure in _SLACK
    )
    source = "on the median real day" if any(realism.drawn for realism in realisms) else "measured"
    each = " a day" * (len({realism.day for realism in realisms}) > 1)
    return (
        f"With no control the model loses {model:,.0f} vehicle-hours{each} at the stations, against "
        f"{real:,.0f} {source}; its longest trip takes {trip:.0f} minutes, against {real_trip:.0f}."
    )


def validation_of(realisms: Sequence[Realism]) -> str:
    validated = next((realism.validated for realism in realisms if realism.validated), None)
    return str(validated or "The road has not been validated on unseen days; `rampmesh validate` does that.")


def warnings_of(realisms: Sequence[Realism]) -> Iterator[str]:
    if any(realism.plant == "capacity-drop" for realism in realisms):
        yield DOUBLE_DROP
    if compared := [realism for realism in realisms if realism.simulated]:
        names = dict(zip(_SLACK, ("delay", "the longest trip"), strict=True))
        if wrong := [name for figure, name in names.items() if not agree(compared, figure)]:
            fitted, plant = compared[0].fitted_plant, compared[0].plant
            hint = f" The road was fitted with `--plant {fitted}`, not `{plant}`." * (fitted != plant)
            yield (
                f"The model disagrees with the detectors on {' and '.join(wrong)}, so its savings may not "
                f"hold on the road.{hint}"
            )
        whole, seen = sum(r.delay_veh_h for r in compared), sum(side_by_side(compared, "delay_veh_h")[1])
        if whole - seen > max(_MOST_UNSEEN * whole, _SLACK["delay_veh_h"] * len(compared)):
            yield (
                f"{100 * (1 - seen / whole):.0f} % of the model's delay with no control is out of the "
                "stations' sight, such as at entrances and on ramps. No reading confirms it."
            )
    if late := [realism for realism in realisms if realism.queued_veh]:
        share = f" in {len(late)} of {len(realisms)} runs" * (len(realisms) > 1)
        yield (
            f"Queues remain at {format_clock(late[0].end_s)}{share}, with up to "
            f"{max(r.queued_veh for r in late):,.0f} vehicles. Their later delay is not counted; a later end "
            "takes it in."
        )


def in_words(realisms: Iterable[Realism | None]) -> list[str]:
    """What belongs beside a saving. Nothing unless the road was calibrated."""
    if not (runs := distinct(realisms)):
        return []
    return [
        f"{comparison_of(runs)} {validation_of(runs)}",
        *(f"Warning: {text}" for text in warnings_of(runs)),
    ]
