import os
from functools import partial

import numpy as np
import pytest

from rampmesh import InputError
from rampmesh.deployments import tasks
from rampmesh.deployments.tasks import Tasks, side_by_side


@pytest.fixture
def two_cores(ray_running, monkeypatch):
    monkeypatch.setattr(tasks, "cores", lambda: 2)


def doubled(array):
    array *= 2
    return array.sum(), os.getpid(), side_by_side(lambda _: os.getpid(), range(2))


def test_values_come_in_order_from_other_processes_which_start_no_tasks_of_their_own(two_cores):
    counts = []
    found = side_by_side(doubled, [np.ones(n) for n in range(5)], progress=lambda _, *n: counts.append(n))
    assert [total for total, *_ in found] == [0, 2, 4, 6, 8]
    assert all(pid != os.getpid() and inner == [pid, pid] for _, pid, inner in found)
    assert counts == [(n, 5) for n in range(1, 6)]
    assert side_by_side(lambda _: os.getpid(), range(2), in_one_process=True) == [os.getpid()] * 2


def test_a_call_whose_process_is_lost_is_made_again(two_cores, tmp_path):
    def dies_once(name):
        if name == "b" and not (tmp_path / name).exists():
            (tmp_path / name).touch()
            os._exit(1)
        return name

    assert side_by_side(dies_once, "abc") == ["a", "b", "c"]


@pytest.mark.parametrize("error", [InputError("no such ramp", "road.toml"), KeyError("ramp")])
def test_an_error_is_raised_as_it_is_in_one_process(two_cores, error):
    def fail(_):
        raise error

    with pytest.raises(type(error)) as caught:
        side_by_side(fail, range(2))
    assert str(caught.value) == str(error)


def test_calls_added_meanwhile_start_by_their_rank():
    with Tasks(1) as work:
        work.add("last", int, rank=2)
        work.add("first", int)
        order = []
        for key, _ in work:
            order.append(key)
            if key == "first":
                work.add("second", partial(int, 1), rank=1)
    assert order == ["first", "second", "last"]
