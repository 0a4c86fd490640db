"""Training the feedback law over whole peaks, and what is stored of it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rampmesh
from rampmesh.agents.policy import LawVariables, Shape
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.scenario import Profile
from rampmesh.results.law import read_law
from rampmesh.runs.api import job_of

HISTORY = ["commute-monday", "commute-tuesday"]
RULES = {"plant": "linknode", "agents": 2, "devices": "meters", "schedule": "sync", "in_one_process": True}


def delay(**settings):
    return rampmesh.run(
        "commute-wednesday", history=HISTORY, **RULES | {"controller": "rule"} | settings
    ).delay_veh_h


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """From a rule whose buffers are so low that it starves the bottleneck."""
    folder = tmp_path_factory.mktemp("trained") / "law"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LawVariables, "shape", Shape(buffer=-0.3))
        rampmesh.train(HISTORY, out=folder.with_name("untrained"), training=1, **RULES)  # it only listens
        return rampmesh.train(HISTORY, out=folder, **RULES), folder


def test_training_mends_a_poor_rule_for_a_day_that_it_has_not_seen(stored):
    law, folder = stored
    assert (law.about["method"], law.about["chosen"]) == ("admm-feedback", "plan")
    assert delay(law=str(folder)) < 0.95 * delay(law=str(folder.with_name("untrained")))


def test_the_peak_prices_a_vehicle_by_how_long_its_queue_will_last(stored):
    law, _ = stored
    early, late = law.price_s(7.25 * 3600), law.price_s(8.5 * 3600)
    assert early - late > 1800 and late > 0
    assert law.price_s(3600.0) == 0


def test_a_law_is_read_as_it_was_written_and_each_agent_gets_its_own_ramps(stored):
    law, folder = stored
    assert read_law(folder) == law
    job = job_of("commute-wednesday", history=HISTORY, law=str(folder), **RULES)
    given = {name: set(make.args[2].law.ramps) for name, make in job.agents.items()}
    assert given == {name: set(law.ramps) & set(links) for name, links in job.stores.items()}


def test_training_sees_nothing_of_today(stored):
    laws = (
        job_of(day, history=HISTORY, **RULES | {"plant": "breakdown"}).options.law
        for day in ("commute-wednesday", "commute")
    )
    assert next(laws) == (law := next(laws)) and law.ramps  # on this plant it needs no asking for


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("on-1,", "elsewhere,", "another road"),
        ("on-2,", "on-1,", "line 3.*twice"),
        (r"[\d.]+\n", "-4\n", "line 2.*spare"),
    ],
)
def test_a_law_that_does_not_fit_is_refused(stored, tmp_path, old, new, message):
    for file in stored[1].iterdir():
        text = file.read_text()
        Path(tmp_path, file.name).write_text(
            re.sub(old, new, text, count=1) if file.name == "law.csv" else text
        )
    with pytest.raises(rampmesh.InputError, match=message):
        job_of("commute-wednesday", history=HISTORY, law=str(tmp_path), **RULES)


def narrowing():
    """A quarter of an hour breaks a bottleneck far below two ramps, and the next hour keeps it down."""
    road = Builder()
    for cell in range(8):
        road.mainline(f"c{cell}", f"n{cell}", f"n{cell + 1}", 0.5, 3 if cell == 6 else 4)
    road.entrance("entrance", "n0", 4, Profile((0, 25800, 26700, 30600), (3900, 4550, 3950, 3000)))
    for ramp, node in ("far", "n1"), ("near", "n2"):
        road.on_ramp(ramp, node, Profile.constant(700))
    day = road.scenario("narrowing", 6, 9, dt_s=15)
    links = [replace(k, capacity_drop=0.1, capacity_spread=0.0) if k.id[0] == "c" else k for k in day.links]
    return replace(day, links=tuple(links))


def test_a_bottleneck_is_given_a_reserve_which_the_region_before_it_keeps(tmp_path):
    day, rules = narrowing(), RULES | {"plant": "breakdown", "agents": None, "cuts": "c4", "from_": "07:00"}
    law = rampmesh.train([day], out=tmp_path / "law", **rules)
    assert "c6" in law.bottlenecks and read_law(tmp_path / "law") == law

    def total(**settings):
        runs = (rampmesh.run(day, history=[day], seed=seed, **rules | settings) for seed in range(2))
        return sum(result.delay_veh_h for result in runs)

    trained = total(law=str(tmp_path / "law"), controller="rule")
    assert trained < 0.8 * total(controller="rule")
    assert trained < 0.8 * total(law=str(tmp_path / "law"), controller="exchange")  # which heeds no neighbour


def test_training_that_cannot_apply_is_warned_of():
    notes = job_of("commute", training=5, **RULES).network.scenario.notes
    assert any(note.startswith("--training has no effect") for note in notes)


def test_the_manuals_program_lowers_its_cost(capsys):
    page = (Path(__file__).parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    costs = np.array([float(line.split()[0]) for line in capsys.readouterr().out.splitlines()])
    assert costs[-1] < 0.99 * costs[0]
