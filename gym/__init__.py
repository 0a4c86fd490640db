"""Environments for reinforcement learning. Importing this registers `Metering-v0` with Gymnasium."""

from typing import Any

from ..errors import InputError

try:
    import gymnasium
except ImportError:
    raise InputError("Gymnasium is not installed; install it with: pip install 'rampmesh[gym]'") from None

from .batched import make_batched as make_batched
from .single import MeteringEnv as MeteringEnv
from .spaces import PolicyController as PolicyController

if "Metering-v0" not in gymnasium.registry:
    gymnasium.register(
        "Metering-v0", f"{__name__}:MeteringEnv", vector_entry_point=f"{__name__}:make_batched"
    )


def parallel_env(scenario: Any, **keywords: Any) -> Any:
    """A PettingZoo environment with an agent for each region: see `regions.RegionsEnv`."""
    from .regions import RegionsEnv

    return RegionsEnv(scenario, **keywords)
