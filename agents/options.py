"""What an agent is told about how to plan."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class AgentOptions:
    dt_s: float
    horizon_steps: int
    closed_loop: bool = True  # charge vehicles left at the horizon's end their time to the exit
    # The rest are the run's settings of the same names.
    controller: str = "admm"
    solver: str = "auto"
    agents_model: str = "linknode"
    is_relaxable: bool = True
    starts_relaxed: bool = True
    actuators: str = "ideal"
    devices: str = "both"
    hold: float = 60.0
    min_rate: float = 240.0
    storage: float = 50.0
    min_limit: float = 50.0
    limit_step: float = 10.0
    limit_drop: float = 20.0
    compliance: float = 0.3
    rho: float | None = None  # None: scaled from the problem, and adapted
    noise: float = 0.0
    seed: int = 0
    drop: float = 0.0
    delay: float = 0.0
    message_log: str | None = None

    @classmethod
    def from_settings(cls) -> list[str]:
        return [spec.name for spec in fields(cls)[3:]]
