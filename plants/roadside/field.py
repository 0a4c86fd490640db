"""The roadside, a Field around a Field: rules, tracking and fallback go on when an agent has stopped."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...dynamics.actuators import Rules, equip
from ...dynamics.network import Network
from ...dynamics.scenario import Array
from ...errors import InputError
from ...protocols import Command, Controller, Field, Observation, Translator
from ...settings import Settings
from .cabinet import Cabinet
from .fallback import Fallback
from .plans import InForce, Law, replayed
from .signposts import Signposts


class Roadside:
    def __init__(
        self,
        field: Field,
        network: Network,
        window: tuple[float, int],
        settings: Settings,
        law: Law | None,
        regions: Mapping[str, Sequence[str]],
        spare: Callable[[str], Controller],
    ) -> None:
        """With no `law`, plans are replayed as they stand, and no cabinet looks until there is a command.

        `window` is (start_s, steps). `regions` has each one's links, in its agent's order.
        `spare` makes a controller for one with no plan.
        """
        self._field, self._law, self._dt_s = field, law, network.dt_s
        self._start_s, self._steps = window
        self._links = links = Translator(network)
        self._columns = {name: np.array([links.column[id_] for id_ in ids]) for name, ids in regions.items()}
        self._new_cabinet = lambda: Cabinet(network, equip(network, Rules.of(settings)), settings.noise)
        self._cabinet = self._new_cabinet() if law else None
        self.fallback = Fallback(network, self._columns, self._start_s, settings, spare)
        self.signposts = Signposts(network) if network.scenario.steered else None
        self._plans: dict[str, InForce] = {}
        self._commanded, self._commanded_step = links.controls(Command(), 1), 0
        self._step = 0
        self._seen: Observation | None = None

    def read(self) -> Observation | None:
        seen = self._look()
        return self._cabinet.with_queues(seen) if seen and self._cabinet else seen

    def apply(self, command: Command) -> None:
        links, first = self._links, self._step
        if not command.hold_s > 0:
            raise InputError(f"{command.hold_s!r} is not above zero", place="Command.hold_s")
        steps = max(1, links.steps(min(command.hold_s, (self._steps - first) * self._dt_s)))
        is_given = bool(command.rates_veh_h or command.limits_km_h)
        controls = links.controls(command, steps if is_given else 1)
        if is_given and not self._cabinet:
            self._cabinet, self._seen = self._new_cabinet(), None
        self._run(first + min(links.steps(command.late_s), steps))
        self._commanded, self._commanded_step = controls, first
        if command.handover is not None:
            for name, plan in command.handover.plans.items():
                self._plans[name] = InForce(
                    plan, self._columns[name], links.steps(plan.time_s - self._start_s)
                )
            self.fallback.review(self._step, command.handover.plans, self._plans)
        self._run(first + steps)

    def _look(self) -> Observation | None:
        if self._seen is None:
            self._seen = self._field.read()
            if self._seen is not None and self._cabinet:
                self._cabinet.look(self._seen)
        return self._seen

    def _run(self, end: int) -> None:
        while self._step < end and (seen := self._look()) is not None:
            step = self._step
            wanted = min(self._cabinet.steps_unseen(step), end - step) if self._cabinet else end - step
            steps = self.fallback.steps_ahead(step, wanted)
            plans = {name: plan for name, plan in self._plans.items() if step < plan.end_step}
            controls = self.fallback.override(step, self._controls(steps, [*plans.values()]), seen)
            splits = self.signposts.show(step, steps, plans) if self.signposts else None
            self._field.apply(self._links.command(controls, steps, splits))
            self._step, self._seen = step + steps, None

    def _controls(self, steps: int, plans: Sequence[InForce]) -> Array:
        step, cabinet = self._step, self._cabinet
        if not cabinet:
            return replayed(plans, step, steps, len(self._links.column))
        if cabinet.is_due(step):
            commanded = self._commanded[min(step - self._commanded_step, len(self._commanded) - 1)]
            planned = (
                self._law(step, plans, cabinet.queues, cabinet.estimate or cabinet.readings)
                if self._law
                else replayed(plans, step, 1, len(commanded))[0]
            )
            cabinet.show(np.minimum(commanded, planned))
        return cabinet.shown[None]
