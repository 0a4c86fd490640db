"""The README's headline, from the raw readings: what control saves on days that it has not seen.

python scripts/bench_headline.py [--roads I-405N …] [--drops measured 0.07] [--drawn 30] [TABLE…]

Each road's weekdays are calibrated together. Controllers are tuned or trained on the known days, and run on
the unseen ones and on days drawn from those: plant breakdown, detectors, waits of at most four minutes.
Finished work is kept in --out, so that an interrupted benchmark goes on; remove it after a change.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from real_roads import CORRIDORS, DATA

import rampmesh
from rampmesh.dynamics.drawn_days import draw_day
from rampmesh.results.intervals import ratio_interval
from rampmesh.runs.api import settings_from
from rampmesh.studies.sweep import Sweep, Trial

RULES = {"plant": "breakdown", "sensors": "detectors", "max_wait": 240, "devices": "meters", "agents": 3}
RULES |= {"schedule": "sync", "seed": 11}
BASELINES = ("alinea", "pi-alinea", "hero", "density-adaptive")
TRAINED = {"law": True}
COLUMNS = {name: {"controller": name} for name in (*BASELINES, "rule")} | {
    "admm": TRAINED,
    "trained law": {"controller": "rule"} | TRAINED,
    "isolated": {"controller": "isolated"},
    "signs too": {"devices": "both", "sign_compliance": 0.8} | TRAINED,
    "true counts": {"sensors": "exact"} | TRAINED,
}
TABLES = {
    "headline": (*BASELINES, "rule", "admm"),
    "parts": ("rule", "trained law", "isolated", "admm", "signs too", "true counts"),
    "belief": ("admm",),  # history has a drop of 5 %, whatever the road has
}


def calibrated(given, road, drop):
    corridor, folder = CORRIDORS[road], given.out / f"{road}-{drop}"
    if not folder.exists():
        files = corridor.files(given.data, corridor.known + corridor.unseen)
        share = None if drop == "measured" else float(drop)
        rampmesh.calibrate(*files, each_day=True, folds=0, drop=share).save(folder)
    return ([rampmesh.read_scenario(folder / date) for date in dates] for dates in corridor[2:])


def figures(result):
    measured = [day.delay_veh_h for day in result.realism.measured]
    plans = [update.chosen == "plan" for update in result.updates]
    return {
        "none": result.no_control.delay_veh_h,
        "delay": result.delay_veh_h,
        "measured": measured,
        "plans": plans,
    }


def runs(given, road, drop, believed, columns, drawn):
    """By column, the figures of each day: first the real ones."""
    corridor, (history, _), (_, days) = (
        CORRIDORS[road],
        calibrated(given, road, believed),
        calibrated(given, road, drop),
    )
    days += [replace(draw_day(days, number), file="") for number in range(1, drawn + 1)]
    law, file = given.out / f"{road}-{believed}-law", given.out / f"{road}-{drop}-{believed}.json"
    if not law.exists():
        rampmesh.train(history, from_=corridor.window[0], to=corridor.window[1], out=law, **RULES)
    done = json.loads(file.read_text()) if file.exists() else {}
    missing = [(name, day) for name in columns for day in range(len(days)) if f"{name} {day}" not in done]

    def trial(name, day):
        chosen = RULES | COLUMNS[name] | ({"law": str(law)} if "law" in COLUMNS[name] else {})
        return Trial(days[day], history, settings_from(chosen, history), corridor.window_s)

    study = Sweep([trial(*each) for each in missing], in_one_process=given.in_one_process)
    for number, found in study.run(dict.fromkeys(range(len(missing)), figures)):
        done["{} {}".format(*missing[number])] = found
        file.write_text(json.dumps(done))
    return {name: [done[f"{name} {day}"] for day in range(len(days))] for name in columns}


def share(saved, none):
    if len(none) < 2:
        return f"{100 * saved[0] / none[0]:.1f}"
    mean, _, high = ratio_interval(saved.tolist(), none.tolist())
    return f"{100 * mean:.1f} ± {100 * (high - mean):.1f}"


def row(label, by_column, real):
    none = np.array([day["none"] for day in by_column["admm"]])
    saved = {name: none - [day["delay"] for day in days] for name, days in by_column.items()}
    measured = np.mean([day["measured"][0] for day in by_column["admm"][:real]])
    cells = [label, f"{real} + {len(none) - real}", f"{measured:,.0f}", f"{none[:real].mean():,.0f}"]
    cells += [share(each, none) for each in saved.values()]
    if BASELINES[0] in saved:
        best = max(BASELINES, key=lambda name: saved[name].sum())
        cells += [share(saved["admm"] - saved[other], none) for other in (best, "rule")]
    plans = np.concatenate([day["plans"] for day in by_column["admm"]])
    cells += [f"{100 * (saved['admm'] / none)[:real].min():.1f}", f"{100 * plans.mean():.0f}"]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--out", type=Path, default=Path("out-headline"))
    parser.add_argument("--roads", nargs="+", default=[*CORRIDORS], choices=[*CORRIDORS])
    parser.add_argument("--drops", nargs="+", default=["measured", "0.07"])
    parser.add_argument("--drawn", type=int, default=30)
    parser.add_argument("--in-one-process", action="store_true")
    parser.add_argument("tables", nargs="*", metavar="TABLE", default=[*TABLES], help=", ".join(TABLES))
    given = parser.parse_args()
    for table in given.tables:
        titles = ["Road, drop", "Real + drawn days", "Measured, veh·h", "No control", *TABLES[table]]
        titles += ["admm − best baseline", "admm − rule"] * (table == "headline")
        titles += ["admm's worst real day", "Plans applied, %"]
        print(f"\n| {' | '.join(titles)} |\n|---|{'--:|' * (len(titles) - 1)}")
        for road in given.roads:
            for drop in ("0", "0.1") if table == "belief" else given.drops:
                believed, drawn = ("0.05", 0) if table == "belief" else (drop, given.drawn)
                found = runs(given, road, drop, believed, TABLES[table], drawn)
                row(f"{road}, {drop}", found, len(CORRIDORS[road].unseen))
