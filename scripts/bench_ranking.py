"""How far the report's ranking of meters and its time-of-day table hold. Needs the real data."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import rampmesh
from rampmesh.results.meters import rate_table

AURORA = Path(__file__).resolve().parents[2] / "shared" / "data" / "aurora"
RULES = {"actuators": "field", "devices": "meters", "schedule": "sync"}
ROADS = {
    "I80E_080922": {"from_": "14:00", "to": "20:00"},
    "I210W_20090526": {"from_": "05:00", "to": "11:00"},
}
OTHER_DAY = {"I210W_20090526": "I210W_20090527"}
FEW = 3


def saved(result):
    return result.no_control.delay_veh_h - result.delay_veh_h


def with_meters(scenario, ids):
    links = (replace(link, meter=link.id in ids) if link.is_source else link for link in scenario.links)
    return replace(scenario, links=tuple(links))


for name, window in ROADS.items():
    road = rampmesh.read_scenario(AURORA / f"{name}.xml")
    for controller in ("alinea", "central"):
        whole = rampmesh.run(road, controller=controller, **window, **RULES)
        meters = whole.frame("meters")
        few = rampmesh.run(
            with_meters(road, set(meters.link[:FEW])), controller=controller, **window, **RULES
        )
        told = meters.saved_with_those_above_veh_h[FEW - 1]
        print(f"{name}, {controller}: {len(meters)} meters save {saved(whole):.0f} veh·h")
        print(f"  the best {FEW}: {told:.0f} in the report, {saved(few):.0f} in a run of their own")
        print(f"  the table: {rate_table(whole).saved_veh_h:.0f} in the report")
        for day in filter(None, (name, OTHER_DAY.get(name))):
            other, table = rampmesh.read_scenario(AURORA / f"{day}.xml"), whole.frame("timetable")
            with TemporaryDirectory() as folder:
                table[table.link.isin(other.link)].to_csv(fixed := Path(folder, "plan.csv"), index=False)
                run = rampmesh.run(other, controller=fixed, **window, **RULES)
            print(f"    {saved(run):.0f} at the roadside on {day}", flush=True)
