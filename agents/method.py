"""The method by which a team plans. It is chosen once, and every update of a result names it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..dynamics.models import MODELS
from ..errors import InputError
from ..settings import Settings

_FAR_MIN = 60.0  # a horizon from which the relaxed plan pays as a start under field rules


@dataclass(frozen=True)
class Preset:
    """A kind of team."""

    divided: bool = True  # False: one agent holds the whole road, in the launcher's process
    uses_prices: bool = True  # False: each agent minds its own cost, and nobody adds them up
    uses_flows: bool = True  # False: it does not even hear its neighbours' flows
    optimises: bool = True  # False: the feedback law keeps its starting values

    @property
    def needs_field_rules(self) -> bool:
        return not self.optimises


class Knowledge(NamedTuple):
    """What agents know of the day."""

    is_exact: bool = True  # the forecast is the day itself
    has_history: bool = False


@dataclass(frozen=True)
class Method:
    coordination: Literal["admm", "exchange", "isolated", "central", "rule"]
    # The local problem: flows in the relaxed programme; or, by adjoint steps on the model itself, either
    # the controls for one future or the feedback law for many.
    problem: Literal["relaxed", "adjoint", "feedback"]
    # Besides the last plan: with `relaxed` that programme's too; with `warm` nothing, and a few steps do.
    start: Literal["cold", "relaxed", "warm"] = "cold"

    @property
    def name(self) -> str:
        return "rule" if self.coordination == "rule" else f"{self.coordination}-{self.problem}"

    @property
    def solves_programme(self) -> bool:
        return "relaxed" in (self.problem, self.start)


def choose_method(settings: Settings, preset: Preset, knowledge: Knowledge, *, closed_loop: bool) -> Method:
    is_field, has_both = settings.actuators == "field", settings.devices == "both"
    model = MODELS[settings.agents_model]
    is_first_order = model.is_first_order
    if not preset.optimises:
        if not is_field or not is_first_order or settings.devices == "limits":
            cause = "the rule sets real meters: it needs field actuators, meters, and a first-order --model"
            raise InputError(cause, place="--controller")
        return Method("rule", "feedback")
    is_stochastic = is_field and is_first_order and not knowledge.is_exact
    if not preset.uses_prices:
        return Method(
            "exchange" if preset.uses_flows else "isolated", "feedback" if is_stochastic else "adjoint"
        )
    team: Literal["admm", "central"] = "admm" if preset.divided else "central"
    if is_stochastic:
        return Method(team, "feedback")
    is_ideal = not is_field and has_both and settings.sign_compliance == 1
    if is_ideal and model.is_relaxable and settings.solver != "adjoint":
        return Method(team, "relaxed")
    if settings.solver != "auto":
        return Method(team, "adjoint", "cold" if settings.solver == "adjoint" else "relaxed")
    is_far = is_field and settings.devices != "limits" and settings.horizon >= _FAR_MIN
    if (is_ideal or is_far) and is_first_order:
        return Method(team, "adjoint", "relaxed")
    is_usual = closed_loop and is_field and has_both and not model.breaks_down
    return Method(team, "adjoint", "warm" if is_usual else "cold")


def idle_settings(settings: Settings, method: Method | None, agents: int) -> list[str]:
    """A warning for each setting that was given and cannot apply. No method: the controller has no agents."""
    has_admm = agents > 1 and method is not None and method.coordination == "admm"
    solves_as_told = method is not None and (
        method.solves_programme or (settings.solver == "adjoint" and method.coordination != "rule")
    )
    idle = {
        "--rho": settings.rho is not None and not has_admm,
        "--accelerate": settings.accelerate and not (has_admm and method and method.solves_programme),
        "--uncoordinated": settings.uncoordinated is not None and not has_admm,
        "--schedule edge": settings.schedule == "edge" and not has_admm,
        f"--solver {settings.solver}": settings.solver != "auto" and not solves_as_told,
    }
    ran = settings.controller if method is None else method.name + " with one agent" * (agents == 1)
    return [f"{given} has no effect on {ran}" for given, is_idle in idle.items() if is_idle]
