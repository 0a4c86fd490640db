from dataclasses import replace

import numpy as np
import pytest

from rampmesh.dynamics.actuators import Rules, equip, lawful
from rampmesh.dynamics.examples import commute
from rampmesh.dynamics.network import build_network

FIELD = Rules(actuators="field")


def commute_with(**changes):
    scenario = commute()
    links = tuple(replace(link, **changes.get(link.id.replace("-", "_"), {})) for link in scenario.links)
    return build_network(replace(scenario, links=links))


def fitted(network, rules=FIELD):
    return {link.id for link, has in zip(network.stores, equip(network, rules).fitted, strict=True) if has}


def test_a_file_that_lists_no_equipment_has_it_everywhere_but_at_the_entrance():
    network = commute_with()
    cells, ramps = {link.id for link in network.cells}, {f"on-{number}" for number in range(1, 6)}
    assert fitted(network) == cells | ramps
    assert fitted(network, replace(FIELD, devices="meters")) == ramps
    assert fitted(network, replace(FIELD, devices="limits")) == cells
    assert fitted(network, Rules()) == cells | ramps | {"entrance"}


def test_a_file_that_lists_some_lists_all():
    assert fitted(commute_with(on_2={"meter": True}, km_3={"sign": True})) == {"on-2", "km-3"}


def test_a_files_rates_and_storage_are_kept():
    network = commute_with(
        on_1={"min_rate_veh_h": 600, "max_rate_veh_h": 900, "storage_veh": 17}, on_2={"max_rate_veh_h": 400}
    )
    equipment, ids = equip(network, FIELD), [link.id for link in network.stores]
    one, three = ids.index("on-1"), ids.index("on-3")
    assert equipment.storage[[one, three]].tolist() == [17, 100]
    shown = lawful(equipment, np.outer([0, 700, 1000], np.ones(len(ids))) / 240) * 240
    assert shown[:, one] == pytest.approx([600, 700, np.inf])
    assert shown[:, three] == pytest.approx([480, 700, 1000])
    assert np.isinf(shown[:, ids.index("on-2")]).all()  # it cannot reach 240 veh/h a lane


@pytest.mark.parametrize("step", [10, 8.04672])
def test_any_wishes_become_limits_that_signs_may_show(step):
    network = commute_with()
    equipment = equip(network, replace(FIELD, limit_step=step))
    wishes = np.random.default_rng(0).uniform(0, 1, (200, len(network.stores)))
    limits = lawful(equipment, wishes)[:, :20] * 120  # km/h, for 0.5 km in 15 s
    shown = limits[np.isfinite(limits)]
    assert shown.size > 1000
    assert shown / step == pytest.approx(np.round(shown / step))
    assert 50 - 1e-9 <= shown.min() < 50 + step
    assert np.diff(np.minimum(limits, 100), prepend=100).min() >= -20 - 1e-9
    assert lawful(equipment, lawful(equipment, wishes)) == pytest.approx(lawful(equipment, wishes))
