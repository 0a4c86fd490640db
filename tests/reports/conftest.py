from dataclasses import replace

import pytest

import rampmesh
from rampmesh.protocols import Fault
from rampmesh.runs.setup import Job

# Ids as users might really choose them, each of which means something to HTML, Plotly, TeX or a spreadsheet.
AWKWARD = {
    "north-4": "<b>x</b>",
    "on-north": "=1+1",
    "on-south": "</script><img src=a onerror=alert(1)>",
    "off-north": "%{y} &amp; $x^$",
}


def renamed(scenario, names):
    def new(id_):
        return names.get(id_, id_)

    return replace(
        scenario,
        name="Pré <i>Sud</i>",
        links=tuple(replace(link, id=new(link.id)) for link in scenario.links),
        demands={new(id_): demand for id_, demand in scenario.demands.items()},
        splits={(new(a), new(b)): share for (a, b), share in scenario.splits.items()},
    )


@pytest.fixture(scope="session")
def controlled():
    """Three agents on a branching network with awkward names. They share this process, which spares Ray."""
    scenario = renamed(rampmesh.read_scenario("interchange"), AWKWARD)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "is_distributed", False)
        result = rampmesh.run(scenario, from_="07:40", to="08:20", agents=3, schedule="sync")
    return replace(result, faults=(Fault(8 * 3600.0, "r2", "agent_lost", "it said <b>no</b>"),))


@pytest.fixture(scope="session")
def metered(controlled):
    return rampmesh.run(
        controlled.scenario, from_="07:40", to="08:20", controller="alinea", actuators="field"
    )


@pytest.fixture(scope="session")
def networked(controlled):
    """The same run, with a place and a corridor for each link."""
    links = {
        link.id: replace(
            link,
            corridor="<i>North</i>" if "north" in link.id or link.id in AWKWARD.values() else "South",
            geometry=((8 + index / 100, 50.0), (8.01 + index / 100, 50.01)),
        )
        for index, link in enumerate(controlled.scenario.links)
    }
    scenario = replace(controlled.scenario, links=tuple(links.values()))
    return replace(controlled, scenario=scenario, links=tuple(links[link.id] for link in controlled.links))
