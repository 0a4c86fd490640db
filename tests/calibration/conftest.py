import shutil

import pytest

import rampmesh

from .simulated_days import FITTED, ROAD, write


@pytest.fixture(scope="session")
def _calibrated_once(tmp_path_factory):
    home = tmp_path_factory.mktemp("calibrated")
    daily = rampmesh.calibrate(ROAD, write(home / "d.csv", FITTED), each_day=True, folds=0, iterations=20)
    daily.save(home / "road")
    return home / "road"


@pytest.fixture
def calibrated(_calibrated_once, tmp_path):
    """The lane drop of simulated_days.py, calibrated on its days FITTED."""
    return shutil.copytree(_calibrated_once, tmp_path / "road")
