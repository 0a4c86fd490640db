"""Copies of a road, each with a day of its own, side by side on the cell transmission model.

The field rules work link by link, so one Cabinet serves all copies, as if their devices stood on one long
road. Its stores are numbered link · copies + copy.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..dynamics.actuators import Equipment, free_speeds, obeyed
from ..dynamics.ctm import State
from ..dynamics.ctm.simd import BATCH
from ..dynamics.ctm.stepper import Stepper
from ..dynamics.estimation.noise import noise_factors
from ..dynamics.network import Indices, Network
from ..dynamics.scenario import Array
from ..plants.detectors import HISTORY_S, INTERVAL_S, Detectors
from ..plants.plant import Stretch
from ..plants.roadside.cabinet import Cabinet
from ..protocols import ByLink, Observation
from .traffic import Traffic


class Copies:
    """One episode of each, from the start of the window."""

    def __init__(self, traffic: Traffic, seeds: Sequence[int]) -> None:
        episodes = traffic.episodes
        job, spaces = episodes.job, episodes.spaces
        self._episodes, self._count, self._seed, self.step = episodes, len(seeds), seeds[0], 0
        known, settings, equipment = job.known, job.settings, spaces.equipment
        self._stores = np.sort(spaces.devices)
        self._places = np.searchsorted(self._stores, spaces.devices)
        self._free = np.repeat(free_speeds(known)[self._stores[: len(spaces.signs)]], len(seeds))
        self._ids = tuple(
            f"{link} {n}" for link in spaces.links for n in range(len(seeds) * bool(settings.noise))
        )
        road = _repeated_road(known, self._stores, len(seeds))
        self._cabinet = Cabinet(road, _repeated(equipment, self._stores, len(seeds)), settings.noise)

        # Only the rule on waits reads detectors. They were at work before control began.
        lead = round((job.start_s - known.scenario.start_s) / known.dt_s)
        each = max(1, round(INTERVAL_S / known.dt_s))
        has_waits = bool(np.isfinite(equipment.wait[self._stores]).any())
        early = has_waits * (min(lead, round(HISTORY_S / known.dt_s)) // each * each)
        futures, vehicles = traffic.of(seeds)
        self._road = Stepper(futures, State(vehicles), traffic.model, max(each, equipment.hold), lead - early)
        self._detectors = None
        if has_waits:
            exact = replace(settings, detector_noise=0.0, detector_gaps=0.0)
            self._detectors = Detectors(road, self, job.start_s - early * known.dt_s, exact)  # type: ignore[arg-type]
        for _ in range(early // each):
            self._run(np.full(len(road.stores), np.inf), each)
        self._look(1)

    @property
    def time_s(self) -> float:
        return self._episodes.job.start_s + self.step * self._episodes.job.network.dt_s

    def advance(self, wishes: Array) -> Array:
        """One hold time, given [copy, device]. Returns each copy's vehicle-hours."""
        job, wished = self._episodes.job, np.empty((len(self._stores), self._count))
        wished[self._places] = wishes.T
        self._cabinet.show(wished.ravel())
        steps = min(self._episodes.spaces.equipment.hold, job.steps - self.step)
        self._run(self._cabinet.shown, steps)
        self.step += steps
        self._look(steps)
        counts = self._road.vehicles[:, :steps].reshape(len(self._road.vehicles), -1, BATCH)
        spent = (np.ones(counts.shape[1], np.float32) @ counts).ravel()[: self._count]
        return spent.astype(float) * job.network.dt_s / 3600

    def _run(self, shown: Array, steps: int) -> None:
        road, compliance = self._road, self._episodes.job.settings.sign_compliance
        padded = np.full((len(self._stores), len(road.controls) * BATCH), np.inf, np.float32)
        padded[:, : self._count] = obeyed(shown, self._free, compliance).reshape(-1, self._count)
        road.controls[:, 0, self._stores] = padded.reshape(len(padded), -1, BATCH).swapaxes(0, 1)
        road.advance(steps)
        if self._detectors is not None:
            counts = self._at_devices(road.vehicles[:, : steps + 1]).reshape(steps + 1, -1)
            self.vehicles = counts[-1]  # where Detectors look for a plant's
            flow = self._at_devices(road.flow[:, :steps]).reshape(steps, -1)
            stretch = Stretch(counts[:-1], flow, counts[:0])
            self._detectors.record(stretch, np.tile(shown, (steps, 1)))

    def _look(self, steps: int) -> None:
        """The cabinet sees the counts after each of the last steps, and the policy the last of all."""
        job, rows = self._episodes.job, self._road.vehicles[:, : self._road.steps + 1]
        seen, counts = self._joined(rows[:, -1:], np.float32)[0], self._at_devices(rows[:, -steps:])
        if noise := job.settings.noise:
            factors = noise_factors(noise, self._seed, "state", self._ids, self.time_s, steps)
            factors = factors.reshape(steps, *seen.shape)
            seen, counts = seen * factors[-1], counts * factors[:, self._stores]
        readings = self._detectors.readings() if self._detectors else None
        for back, row in zip(range(steps - 1, -1, -1), counts.reshape(steps, -1), strict=True):
            self._cabinet.look(Observation(self.time_s - back * job.network.dt_s, ByLink({}, row), readings))
        self.seen = seen.T  # [copy, store]

    def _at_devices(self, batches: Array) -> Array:
        return self._joined(batches.take(self._stores, axis=2), float)

    def _joined(self, batches: Array, kind: Any) -> Array:
        """[row, item, copy] from a Stepper's array."""
        joined = np.ascontiguousarray(batches.transpose(1, 2, 0, 3), kind)
        return joined.reshape(*joined.shape[:2], -1)[..., : self._count]


def _repeated_road(network: Network, stores: Indices, count: int) -> Network:
    """Those links and no turns, which is all that a cabinet and its detectors ask of a road."""
    links = [link for store in stores.tolist() for link in [network.stores[store]] * count]
    cells = count * int((stores < len(network.cells)).sum())
    return replace(network, cells=tuple(links[:cells]), sources=tuple(links[cells:]))


def _repeated(equipment: Equipment, stores: Indices, count: int) -> Equipment:
    signs = stores[stores < equipment.cells]
    pairs = equipment.successive[np.isin(equipment.successive[:, 1], signs)][:, None]
    pairs = np.where(pairs < 0, -1, np.searchsorted(signs, pairs) * count + np.arange(count)[:, None])
    by_store = ("fitted", "lowest", "highest", "storage", "wait")
    own: dict[str, Any] = {name: np.repeat(getattr(equipment, name)[stores], count) for name in by_store}
    return equipment._replace(
        **own,
        cells=len(signs) * count,
        km_h=np.repeat(equipment.km_h[signs], count),
        successive=pairs.reshape(-1, 2),
    )
