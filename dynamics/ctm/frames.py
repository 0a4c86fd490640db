"""What one step works on, as rows (simd.py). A derivative has the same form as its value."""

from typing import Any, NamedTuple

from .simd import Row, compiled, row


class Graph(NamedTuple):
    """Numbered as in a Road. What is not a number points to an array."""

    cells: int
    stores: int
    elements: int
    targets: int
    turns: int
    feeders: int  # the most turns into one target; 0 where room is shared in proportion
    settling: float  # the share of the way that a breakdown goes in a step; 0 where a drop does not last
    first_turn: Any  # [element + 1]
    source: Any  # [turn]
    target: Any
    slot: Any  # [turn] where its share is: at the turn with priorities, otherwise at its target
    priority: Any  # [turn]
    drop: Any  # [cell]


class Now(NamedTuple):
    """The series of a Road in one step."""

    split: Row
    speed: Row
    capacity: Row
    wave: Row
    jam: Row
    arrivals: Row
    threshold: Row


class Step(NamedTuple):
    counts: Row  # [store] at its start
    down: Row  # [cell] likewise, how far each has broken down
    send: Row  # [element]
    held: Row  # [element] the share of that which leaves
    flow: Row  # [element]
    wanted: Row  # [target]
    room: Row  # [target]
    share: Row  # [slot] of the demand that gets in
    level: Row  # [target] these three are the priority merge's
    left: Row
    weight: Row


ROWS = len(Step._fields)


@compiled(inline="always")
def now_of(series: Any, block: int) -> Now:
    return Now(
        row(series[0], block),
        row(series[1], block),
        row(series[2], block),
        row(series[3], block),
        row(series[4], block),
        row(series[5], block),
        row(series[6], block),
    )


@compiled
def step_of(tape: Any, slot: int) -> Step:
    at = slot * ROWS
    return Step(
        row(tape, at),
        row(tape, at + 1),
        row(tape, at + 2),
        row(tape, at + 3),
        row(tape, at + 4),
        row(tape, at + 5),
        row(tape, at + 6),
        row(tape, at + 7),
        row(tape, at + 8),
        row(tape, at + 9),
        row(tape, at + 10),
    )


@compiled
def copy(given: Row, into: Row, count: int) -> None:
    for item in range(count):
        into[item] = given[item]
