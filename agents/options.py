"""What an agent is told about how to plan."""

from dataclasses import dataclass

from ..dynamics.models import MODELS
from ..settings import Settings


@dataclass(frozen=True)
class Preset:
    """A kind of team."""

    divided: bool = True  # False: one agent holds the whole road, in the launcher's process
    selfish: bool = False  # its agents hear no prices, and nobody adds up their costs
    deaf: bool = False  # they do not even hear their neighbours' flows


@dataclass(frozen=True)
class AgentOptions:
    settings: Settings
    dt_s: float
    horizon_steps: int
    closed_loop: bool = True  # charge vehicles left at the horizon's end their time to the exit
    preset: Preset = Preset()
    own_solver: str | None = None  # of the relaxed programme, where an operator has chosen its own

    @property
    def is_robust(self) -> bool:
        """Whether agents plan a feedback law over many futures, and not controls for one."""
        settings = self.settings
        is_unsure = settings.forecaster not in ("auto", "perfect")
        return is_unsure and settings.actuators == "field" and settings.agents_model != "metanet"

    @property
    def starts_relaxed(self) -> bool:
        """Whether agents solve the relaxed programme. With `auto` they do where that pays as a start."""
        settings = self.settings
        if settings.solver == "adjoint" or self.preset.selfish or self.is_robust:
            return False
        far = settings.actuators == "field" and settings.devices != "limits" and settings.horizon >= 60
        return settings.solver != "auto" or ((self._is_ideal or far) and settings.agents_model != "metanet")

    @property
    def is_brisk(self) -> bool:
        """Whether a short descent from the last plan will do. A selfish agent cannot start from that."""
        settings = self.settings
        is_field_run = self.closed_loop and (settings.actuators, settings.devices) == ("field", "both")
        is_harder = self.starts_relaxed or self.preset.selfish or MODELS[settings.agents_model].breaks_down
        return is_field_run and settings.solver == "auto" and not is_harder

    @property
    def is_relaxable(self) -> bool:
        """Whether the relaxed programme is exact, so that its plan needs no adjoint descent."""
        return self._is_ideal and self.settings.agents_model == "linknode" and self.starts_relaxed

    @property
    def _is_ideal(self) -> bool:
        return (self.settings.actuators, self.settings.devices) == ("ideal", "both")
