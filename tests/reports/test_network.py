"""The report of a network with several corridors."""

import numpy as np
import pytest

import rampmesh
from rampmesh.reports.charts import Table
from rampmesh.reports.publish import document_of
from rampmesh.reports.wording import rough


@pytest.fixture(scope="module")
def document(networked):
    return document_of(networked)


def test_the_delay_is_given_by_corridor_and_by_region(networked, document):
    tables = {b.title: b for section in document.sections for b in section.blocks if isinstance(b, Table)}
    parts = {"By corridor": lambda link: link.corridor, "By region": lambda link: networked.regions[link.id]}
    for title, part_of in parts.items():
        assert {row[0] for row in tables[title].rows} == set(map(part_of, networked.links))
        for name, _, before, after, *_ in tables[title].rows:
            own = [part_of(link) == name for link in networked.links]
            traces = networked.no_control_trace, networked.trace
            assert [before, after] == [rough(trace.delay_veh_h[own].sum()) for trace in traces]


def test_the_map_has_each_five_minutes_and_each_corridor_its_diagram(networked, document):
    charts = {chart.name: chart for chart in document.charts}
    assert (charts["map"].frames[0], len(charts["map"].frames)) == ("07:40–07:45", 8)
    cells = np.array([not link.is_source for link in networked.links])
    lengths = np.array([link.length_km for link in networked.links])
    trace, steps = networked.no_control_trace, round(300 / networked.dt_s)
    speeds = trace.flow[:steps].sum(axis=0) * lengths * 3600 / networked.dt_s
    speeds = speeds[cells] / trace.vehicles[:steps, cells].sum(axis=0)
    np.testing.assert_allclose(charts["map"].panels[0].marks[0].speeds[0], speeds)
    rows = {panel.title: len(panel.marks[0].rows) for panel in charts["speed"].panels}
    assert len(rows) == 4 and 0 < rows["South: no control"] < cells.sum()
    assert rampmesh.plots(networked)["map"].axes[0].lines
