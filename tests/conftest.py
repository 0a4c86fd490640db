from pathlib import Path

import pytest
from hypothesis import settings

from rampmesh.deployments.embedded import embedded_ray

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real networks, which are other people's and not part of this repository."""
    if not DATA.is_dir():
        pytest.skip("the real data is not in ../shared/data")
    return DATA


@pytest.fixture(scope="module")
def ray_running():
    """One embedded Ray for a module's tests; runs use it instead of starting their own."""
    with embedded_ray():
        yield
