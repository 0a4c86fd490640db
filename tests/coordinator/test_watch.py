"""Telling busy from broken, on a simulated clock."""

from concurrent.futures import Future

import pytest

from rampmesh.coordinator.watch import Limits, Watch

LIMITS = Limits.of(4.0)


def answered(value):
    future = Future()
    future.set_result(value)
    return future


def first_trouble(pulse, finding=None, *, seconds, looks_every=0.05):
    """`pulse` gives the answer at each time, or None for none. Returns the time and the kind, or None."""
    elapsed = 0.0

    def ask():
        return Future() if pulse(elapsed) is None else answered(pulse(elapsed))

    watch = Watch(ask, lambda: answered(finding), LIMITS)
    started = watch.heard
    while (elapsed := elapsed + looks_every) < seconds:
        if trouble := watch.trouble(started + elapsed):
            return elapsed, trouble[0]
    return None


@pytest.mark.parametrize(
    ("pulse", "seconds"),
    [
        pytest.param(lambda t: (None, 1.0), 600, id="idle"),
        pytest.param(lambda t: (0.0, t), 50, id="compiling"),
        pytest.param(lambda t: (0.0, t / 50), 600, id="starved of the processor"),
        pytest.param(lambda t: (t // 1, 1.0), 600, id="short steps that wait"),
        pytest.param(lambda t: None, 50, id="running, but holding the interpreter's lock"),
    ],
)
def test_a_busy_agent_is_kept(pulse, seconds):
    assert first_trouble(pulse, seconds=seconds) is None


def test_time_in_which_the_launcher_was_away_does_not_count():
    assert first_trouble(lambda t: None, seconds=1000, looks_every=100) is None


@pytest.mark.parametrize(
    ("pulse", "finding", "kind", "within_s"),
    [
        (lambda t: (0.0, 1.0), None, "hung", 3.5),
        (lambda t: (0.0, t), None, "hung", 62),
        (lambda t: None, "its process is stopped", "silent", 1),
        (lambda t: None, None, "silent", 62),
    ],
)
def test_a_broken_agent_is_given_up(pulse, finding, kind, within_s):
    at, found = first_trouble(pulse, finding, seconds=100)
    assert (found, at <= within_s) == (kind, True)
