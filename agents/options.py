"""What an agent is told about how to plan."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class AgentOptions:
    dt_s: float
    horizon_steps: int
    closed_loop: bool = True  # charge vehicles left at the horizon's end their time to the exit
    # The rest are the run's settings of the same names.
    solver: str = "auto"
    actuators: str = "ideal"
    rho: float | None = None  # None: scaled from the problem, and adapted
    noise: float = 0.0
    seed: int = 0

    @classmethod
    def from_settings(cls) -> list[str]:
        return [spec.name for spec in fields(cls)[3:]]
