"""The plant with its sensors and roadside equipment: everything that would be out on the road."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..agents.messages import PLANT, Message
from ..agents.peer import Post
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from .plants import Stretch, make_plant
from .result import Prices, Record, Trace
from .roadside import Plan, make_roadside
from .sensors import Sensors
from .settings import Settings


class Site:
    def __init__(
        self,
        network: Network,
        stores: Mapping[str, Sequence[str]],
        window: tuple[float, int],
        settings: Settings,
        post: Post,
    ) -> None:
        """`stores` is by region, in its agent's order. `window` is (start_s, steps)."""
        self._network, self._post = network, post
        self._start_s, steps = window
        column = {link.id: index for index, link in enumerate(network.stores)}
        self._columns = {name: np.array([column[id_] for id_ in ids]) for name, ids in stores.items()}
        self._plant = make_plant(network, self._start_s, settings)
        self._sensors = Sensors(network, self._plant, settings)
        self._roadside = make_roadside(network, self._start_s, steps, settings)
        self._step, self._update = 0, -1
        self._plans: dict[str, Plan] = {}
        self._fresh: set[str] = set()
        self._stretches: list[Stretch] = []
        self._controls: list[Array] = []
        self._prices: list[Prices] = []

    @property
    def _time_s(self) -> float:
        return self._start_s + self._step * self._network.dt_s

    def publish(self, update: int) -> None:
        """Send each agent what its own sensors show, which starts the update."""
        self._update, self._fresh = update, set()
        for name, columns in self._columns.items():
            observation = self._sensors.observation(self._time_s, columns)
            self._post(name, Message("observation", PLANT, update, 0, 1, observation))

    def take(self, message: Message) -> None:
        if message.kind != "plan" or message.update != self._update or message.sender not in self._columns:
            return
        body, name = message.body, message.sender
        first = round((body["time_s"] - self._start_s) / self._network.dt_s)
        self._plans[name] = Plan(self._columns[name], first, body["controls"], body["vehicles"], body["flow"])
        minutes = body["prices"] * self._network.dt_s / 60
        self._prices += [
            Prices(id_, body["time_s"], row) for id_, row in zip(body["inlets"], minutes, strict=True)
        ]
        self._fresh.add(name)

    def lacks_plans(self) -> bool:
        return len(self._fresh) < len(self._columns)

    def advance(self, steps: int) -> None:
        end, interval = self._step + steps, self._roadside.interval
        while self._step < end:
            count = min(end - self._step, interval - self._step % interval if interval else steps)
            measured = self._sensors.vehicles(self._time_s)
            controls = self._roadside.controls(self._step, count, self._plans, measured)
            stretch = self._plant.advance(controls)
            self._sensors.record(self._time_s, stretch)
            self._stretches.append(stretch)
            self._controls.append(controls)
            self._step += count

    def finish(self) -> Record:
        vehicles, flow, delay = (np.vstack(series) for series in zip(*self._stretches, strict=True))
        trace = Trace(
            np.vstack([vehicles, self._plant.vehicles]), flow, delay.sum(axis=0) * self._network.dt_s / 3600
        )
        self._plant.close()
        return Record(trace, np.vstack(self._controls), tuple(self._prices))
