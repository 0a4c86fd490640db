"""A calibrated scenario with its fit to the measurements, and the files that it is saved as."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..display import Shown
from ..dynamics.ctm import cell_model, road_of_day, simulate
from ..dynamics.network import build_network
from ..dynamics.scenario import Array, Event, Link, LinkKind, Profile, Scenario
from ..formats.detectors.loops import LOOP_FILE, Loop, loop_table
from ..formats.detectors.stations import STATION_FILE
from ..formats.files.clock import format_clock
from ..formats.files.folders import staged_folder
from ..formats.files.tables import write_table
from ..formats.files.text import File
from ..formats.scenarios.native import write_files
from ..formats.scenarios.turning import to_profile
from ..formats.scenarios.validation import links_at_nodes, reachable
from ..results.summary import write_summary
from .health import Detector
from .misfit import SLOW

FORMAT_VERSION = 1
DAYTIME_S = (5 * 3600.0, 21 * 3600.0)  # errors are taken over these hours, where the readings reach them


class Errors(NamedTuple):
    """Σ |model − measured| / Σ measured, over stations and periods; None without a measurement."""

    flow: float | None
    speed: float | None


class StationFit(NamedTuple):
    """Series have one value a period, and NaN for a gap."""

    station: str
    link: Link
    position_km: float  # of the link's middle, or a ramp's node, from the start of its freeway
    status: str  # healthy, dead, implausible or ignored
    reason: str
    flow_veh_h: Array
    speed_km_h: Array
    model_flow_veh_h: Array
    model_speed_km_h: Array


@dataclass(frozen=True)
class Calibration(Shown):
    scenario: Scenario
    times_s: Array  # the start of each period
    stations: tuple[StationFit, ...]
    unrefined: Errors  # at the healthy mainline stations, before the adjoint
    loops: tuple[Loop, ...] = ()  # the single detectors of the stations, if the network lists them

    @property
    def mainline(self) -> list[StationFit]:
        """The healthy mainline stations, from upstream down."""
        return [s for s in self.stations if s.status == "healthy" and s.link.kind is LinkKind.MAINLINE]

    @property
    def scored(self) -> np.ndarray:
        """Which periods the errors are taken over."""
        daytime = (self.times_s >= DAYTIME_S[0]) & (self.times_s < DAYTIME_S[1])
        return daytime if daytime.sum() >= min(6, len(daytime) / 2) else np.ones_like(daytime)

    @property
    def window_s(self) -> tuple[float, float]:
        times = self.times_s[self.scored]
        return float(times[0]), float(times[-1] + self.times_s[1] - self.times_s[0])

    def errors(self, stations: Sequence[StationFit] | None = None) -> Errors:
        """The errors of the scenario's uncontrolled run, by default at the healthy mainline stations."""
        chosen = self.mainline if stations is None else stations

        def error(quantity: str) -> float | None:
            measured, model = (
                np.array([getattr(s, name)[self.scored] for s in chosen])
                for name in (quantity, f"model_{quantity}")
            )
            both = np.isfinite(measured + model)
            return (
                float(np.abs(model - measured)[both].sum() / measured[both].sum())
                if measured[both].any()
                else None
            )

        return Errors(error("flow_veh_h"), error("speed_km_h"))

    def summary(self) -> dict[str, object]:
        """What calibration.json holds."""
        cells = [s for s in self.stations if s.link.kind is LinkKind.MAINLINE and s.status != "dead"]
        ramps = [s for s in self.stations if s.link.kind is not LinkKind.MAINLINE and s.status == "healthy"]
        statuses = [station.status for station in self.stations]
        return {
            "format_version": FORMAT_VERSION,
            "from": format_clock(self.window_s[0]),
            "to": format_clock(self.window_s[1]),
            "stations": {
                name: statuses.count(name) for name in ("healthy", "dead", "implausible", "ignored")
            },
            "flow_error": self.errors().flow,
            "speed_error": self.errors().speed,
            "before_refinement": {f"{name}_error": value for name, value in self.unrefined._asdict().items()},
            "all_reporting_mainline": {
                f"{name}_error": value for name, value in self.errors(cells)._asdict().items()
            },
            "ramp_flow_error": self.errors(ramps).flow,
            **self._queue_agreement(),
        }

    def scores(self) -> dict[str, float | None]:
        """The errors and the agreement of queues, at the healthy mainline stations."""
        flow, speed = self.errors()
        return {"flow_error": flow, "speed_error": speed, **self._queue_agreement()}

    def _queue_agreement(self) -> dict[str, float | None]:
        measured, model = (
            np.array([getattr(s, name)[self.scored] / s.link.free_speed_km_h for s in self.mainline])
            for name in ("speed_km_h", "model_speed_km_h")
        )
        seen, simulated = measured < SLOW, (model < SLOW) & np.isfinite(measured)
        return {
            "measured_queue_reproduced": float(simulated[seen].mean()) if seen.any() else None,
            "model_queue_confirmed": float(seen[simulated].mean()) if simulated.any() else None,
        }

    def save(self, folder: File) -> None:
        """Write the scenario, station.csv, fit.csv and calibration.json."""
        with staged_folder(folder, outdated=("fit.png",)) as stage:
            self.write_files(stage)

    def write_files(self, stage: Path) -> None:
        write_files(self.scenario, stage)
        header = ("station_id", "link_id", "position_km", "status", "reason", "flow_error", "speed_error")
        rows = (
            (
                s.station,
                s.link.id,
                round(s.position_km, 3),
                s.status,
                s.reason,
                *(e and round(e, 4) for e in self.errors([s])),
            )
            for s in self.stations
        )
        write_table(stage / STATION_FILE, header, rows)
        if self.loops:
            write_table(stage / LOOP_FILE, *loop_table(self.loops))
        write_table(stage / "fit.csv", ("time", "station_id", *StationFit._fields[5:]), self._rows())
        write_summary(stage, self.summary(), "calibration.json")

    def _rows(self) -> Iterator[tuple[object, ...]]:
        clocks = [format_clock(time) for time in self.times_s]
        for station in self.stations:
            for clock, values in zip(clocks, np.round(station[5:], 1).T.tolist(), strict=True):
                yield clock, station.station, *values


def assess(
    scenario: Scenario, guess: Scenario | None, detectors: Sequence[Detector], period_s: float, plant: str
) -> Calibration:
    """Run both scenarios as `rampmesh run` would, and set them beside the detectors."""
    times = np.arange(scenario.start_s, scenario.end_s - 1, period_s)
    position = _positions(scenario)

    def compare(candidate: Scenario, unrefined: Errors) -> Calibration:
        flow, speed = detector_series(candidate, period_s, plant)
        fits = [
            StationFit(
                d.station,
                candidate.link[d.link],
                position.get(d.link, 0.0),
                d.status,
                d.reason,
                d.flow_veh_h,
                d.speed_km_h,
                flow[d.link],
                speed.get(d.link, np.full(len(times), np.nan)),
            )
            for d in detectors
        ]
        return Calibration(candidate, times, tuple(sorted(fits, key=lambda fit: fit.position_km)), unrefined)

    unknown = Errors(None, None)
    return compare(scenario, compare(guess, unknown).errors() if guess else unknown)


def detector_series(
    scenario: Scenario, period_s: float, plant: str = "linknode", seed: int = 0
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The flow of each link and the speed of each cell in each period of an uncontrolled run."""
    network = build_network(scenario)
    periods, steps = round((scenario.end_s - scenario.start_s) / period_s), round(period_s / network.dt_s)
    model = cell_model(network, plant)
    road = road_of_day(network, model, scenario.start_s, periods * steps, seed)
    run = simulate(road, network.initial_vehicles, model=model, every=steps)
    middles = scenario.start_s + (np.arange(periods) + 0.5) * period_s
    flow: dict[str, Array] = defaultdict(lambda: np.zeros(periods))
    speed = {}
    for index, link in enumerate(network.stores):
        flow[link.id] = run.flow[:, index] * 3600 / period_s
        for way, share in scenario.turns[link.id].items():
            if scenario.link[way].kind is LinkKind.OFF_RAMP:
                flow[way] += flow[link.id] * share.at(middles)
        if link.kind is LinkKind.MAINLINE:
            density = run.spent[:, index] / steps / link.length_km
            speed[link.id] = (flow[link.id] + 1e-9 * link.free_speed_km_h) / (density + 1e-9)
    return flow, speed


def _positions(scenario: Scenario) -> dict[str, float]:
    _, leaving = links_at_nodes(scenario.links)
    starts = [link for link in scenario.links if link.kind is LinkKind.ENTRANCE]
    node_km: dict[str | None, float] = {}
    position = {}
    for link in reachable(starts, lambda link: leaving[link.to_node]):
        start = node_km.get(link.from_node, 0.0) if link.from_node else 0.0
        length = link.length_km if link.kind is LinkKind.MAINLINE else 0.0
        position[link.id] = start + length / 2
        node_km.setdefault(link.to_node, start + length)
    return {link.id: position.get(link.id, node_km.get(link.to_node, 0.0)) for link in scenario.links}


def rounded(scenario: Scenario) -> Scenario:
    """The scenario with no more digits than detectors justify, so that its tables can be read."""

    def tidy(link: Link) -> Link:
        if link.kind is LinkKind.OFF_RAMP:
            return link
        return replace(
            link,
            capacity_veh_h=max(round(link.capacity_veh_h / link.lanes), 1) * link.lanes,
            wave_speed_km_h=round(link.wave_speed_km_h, 2),
            initial_veh=min(link.initial_veh, round(0.9 * link.jam_density_veh_km * link.length_km, 2)),
            jam_density_veh_km=round(link.jam_density_veh_km / link.lanes * 8) / 8 * link.lanes,
        )

    splits: dict[tuple[str, str], Profile] = {}
    for id_, ways in scenario.turns.items():
        if len(ways) > 1 or any((id_, way) in scenario.splits for way in ways):
            times = np.array(next(iter(ways.values())).times_s)
            # Rounding the running sum keeps the total at one.
            sums = np.cumsum([share.at(times) for share in ways.values()], axis=0).round(4)
            for way, share in zip(ways, np.diff(sums, axis=0, prepend=0).round(4), strict=True):
                splits[id_, way] = to_profile(times, share)
    demands = {
        id_: to_profile(np.array(d.times_s), np.round(d.values)) for id_, d in scenario.demands.items()
    }
    links = {link.id: tidy(link) for link in scenario.links}

    def in_step(event: Event) -> Event:
        """With the same factors on the rounded link."""
        changed = {name: getattr(event, name) for name in ("capacity_veh_h", "free_speed_km_h")}
        old, new = scenario.link[event.link], links[event.link]
        values = {
            k: round(v / getattr(old, k) * getattr(new, k), 1) for k, v in changed.items() if v is not None
        }
        return replace(event, **values)

    events = tuple(map(in_step, scenario.events))
    return replace(scenario, links=tuple(links.values()), demands=demands, splits=splits, events=events)
