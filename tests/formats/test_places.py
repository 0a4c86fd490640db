"""Street names, postmiles and positions."""

from dataclasses import replace

import pytest

import rampmesh
from rampmesh.cli.main import main


def test_auroras_nodes_give_names_postmiles_and_a_map(data, tmp_path):
    road = rampmesh.read_scenario(data / "aurora" / "I80E_080922.xml")
    ramps = {(link.kind.value, link.name): link.postmile for link in road.links}
    assert ramps["on_ramp", "Ashby Ave"] == ramps["off_ramp", "University Ave"] == 11.95
    assert road.link["10001"].geometry[0] == (-122.3054, 37.8257)  # the Bay Bridge's east end
    rampmesh.convert(road, out=tmp_path)
    assert rampmesh.read_scenario(tmp_path).links == road.links


def test_several_ramps_at_a_node_keep_their_own_streets(data):
    road = rampmesh.read_scenario(data / "aurora" / "I210W_20090526.xml")
    names = [link.name for link in road.links if link.to_node == "18" and link.is_source]
    assert names == ["Sunflower Ave SB", "Grand Ave NB", "Grand Ave SB"]


def test_names_come_from_a_table_of_links_or_from_station_metadata(tmp_path):
    road = rampmesh.read_scenario("commute")
    ramp = next(link for link in road.links if link.kind.value == "on_ramp")
    (tmp_path / "links.csv").write_text(f"Link;Street;Postmile\n{ramp.id};Oak St;R24,5\ngone;Elm St;25,5\n")
    named = rampmesh.convert("commute", out=tmp_path / "a", names=tmp_path / "links.csv")
    assert named.link[ramp.id] == replace(ramp, name="Oak St", postmile=24.5)
    assert "lacks: gone" in named.notes[-1]

    (tmp_path / "a" / "station.csv").write_text(f"station_id,link_id\n716563,{ramp.id}\n")
    (tmp_path / "meta.txt").write_text(
        "ID\tFwy\tAbs_PM\tName\n716563\t210\t26.4\tLAKE 1\n1\t5\t3\tFAR AWAY\n"
    )
    assert (
        main(
            [
                "convert",
                str(tmp_path / "a"),
                "--names",
                str(tmp_path / "meta.txt"),
                "--out",
                str(tmp_path / "b"),
            ]
        )
        == 0
    )
    assert rampmesh.read_scenario(tmp_path / "b").link[ramp.id] == replace(ramp, name="LAKE 1", postmile=26.4)
    with pytest.raises(rampmesh.InputError, match="none of these stations"):
        rampmesh.convert("commute", out=tmp_path / "c", names=tmp_path / "meta.txt")
