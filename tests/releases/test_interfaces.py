"""A program or a script that was written against a release keeps working. `write.sh` recorded each."""

import json
import runpy
from functools import cache
from pathlib import Path

import pytest

import rampmesh
from rampmesh.dynamics.sumo_corridor import SumoCorridor

HERE = Path(__file__).parent
TODAY = runpy.run_path(str(HERE / "describe.py"))
RELEASES = {path.parent.name: json.loads(path.read_bytes()) for path in sorted(HERE.glob("*/interface.json"))}
flags_of = cache(TODAY["flags"])
BY_TYPE = {  # release 2 put other fields there
    ("1", "Scenario"): ["sumo has moved", "steered has moved"],
    ("1", "Result"): ["extras has moved"],
}


def recorded(part):
    cases = [(release, name, then) for release, all_ in RELEASES.items() for name, then in all_[part].items()]
    return pytest.mark.parametrize(("release", "name", "then"), cases, ids=[f"{r}-{n}" for r, n, _ in cases])


def broken_calls(then, now):
    """Why a call that fitted the signature `then` may fail, or mean something else, `now`."""

    def defaults(words):
        parts = (word.lstrip("*").partition("=") for word in words if word not in ("**", "..."))
        return {name: default for name, _, default in parts}

    def positions(words):
        return [word.partition("=")[0] for word in words if not word.startswith("*")]

    old, new = defaults(then), defaults(now)
    faults = [f"{name} is gone" for name in old if name not in new]
    faults += [f"{name} is new and required" for name in new if name not in old and not new[name]]
    faults += [f"{n} was {old[n]}" for n in old if n in new and old[n] and old[n] != new[n]]
    faults += [f"{n} has moved" for i, n in enumerate(positions(then)) if positions(now)[i : i + 1] != [n]]
    return faults + ["** is gone"] * ("**" in then and "**" not in now)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("a b=1 d=0 *c=2 **", []),
        ("a=0 b=1 c=2 **", []),
        ("a d=0 b=1 *c=2 **", ["b has moved"]),
        ("a *b=1 *c=2 **", ["b has moved"]),
        ("a b=2 *c **", ["b was 1", "c was 2"]),
        ("a b=1 *d", ["c is gone", "d is new and required", "** is gone"]),
    ],
)
def test_the_comparison_of_signatures_tells_safe_changes_from_others(now, expected):
    assert broken_calls(["a", "b=1", "*c=2", "**"], now.split()) == expected


@recorded("signatures")
def test_a_call_means_what_it_did(release, name, then):
    assert broken_calls(then, TODAY["signature"](TODAY["find"](name))) == BY_TYPE.get((release, name), [])


def test_the_positions_that_the_two_releases_gave_to_different_fields_serve_both():
    first = "road", (), {}, {}, (), 0.0, 60.0, None, (), ""
    corridor, steered = object.__new__(SumoCorridor), frozenset("a")
    for rest in [(corridor, steered), (None, steered), (corridor,), (None,), (False, corridor, steered)]:
        scenario = rampmesh.Scenario(*first, *rest)
        assert not scenario.miles
        assert scenario.sumo is (corridor if any(each is corridor for each in rest) else None)
        assert scenario.steered == (steered if rest[-1] is steered else frozenset())
    assert rampmesh.Scenario(*first, True).miles
    old, new = (rampmesh.Result(*[None] * 17, *rest) for rest in ([{"a": 1}], ["history", (), {"a": 1}]))
    assert (old.forecast, new.forecast, old.extras, new.extras) == ("perfect", "history", {"a": 1}, {"a": 1})


@recorded("attributes")
def test_a_class_keeps_its_attributes_and_methods(release, name, then):
    now = TODAY["attributes"](TODAY["find"](name))
    assert [key for key in then if key not in now] == []
    methods = {key: words for key, words in then.items() if words is not None}
    assert {key: why for key, words in methods.items() if (why := broken_calls(words, now[key]))} == {}


@recorded("mentioned")
def test_what_the_manual_mentioned_can_be_imported(release, name, then):
    assert callable(TODAY["find"](name))


@recorded("flags")
def test_a_command_takes_what_it_took(release, name, then):
    now, faults = flags_of(name.split()[0])[name], []
    faults += [f"{word} is new and required" for word in now if word not in then and now[word]["required"]]
    for word, old in then.items():
        if (new := now.get(word)) is None:
            faults.append(f"{word} is gone")
            continue
        lost = set(old["choices"] or ["any"]) - set(new["choices"]) if new["choices"] else ()
        faults += [f"{word} no longer takes {choice}" for choice in lost]
        faults += [f"{word} is required"] * (new["required"] and not old["required"])
        faults += [f"{word} took {old['nargs']} values"] * (new["nargs"] not in _takes_all_of(old["nargs"]))
        faults += [f"{word} was {old['default']}"] * (
            new["default"] != old["default"] and not old["required"]
        )
    assert faults == []


def _takes_all_of(nargs):
    return {None: (None, "?", "+", "*"), 0: (0, "?"), "+": ("+", "*"), "?": ("?", "*")}.get(nargs, (nargs,))
