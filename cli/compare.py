"""`rampmesh compare`: days × settings × controllers × seeds."""

import argparse
import sys
from typing import TYPE_CHECKING

from .options import add_history, add_settings, add_window, as_lists, list_of, settings_of

if TYPE_CHECKING:
    from ..results.comparison import Comparison, Contender, Spread

_COLUMNS = {  # heading, unit and decimals
    "delay_veh_h": ("delay", "veh·h", 1),
    "delay_saved_pct": ("saved", "%", 1),
    "total_travel_time_veh_h": ("travel time", "veh·h", 0),
    "max_queue_veh": ("longest queue", "veh", 0),
    "max_ramp_wait_min": ("longest ramp wait", "min", 1),
    "solve_seconds": ("solve time", "s a plan", 2),
    "teleports": ("teleports", "", 1),
    "collisions": ("collisions", "", 1),
    "objective_veh_h": ("objective", "veh·h", 1),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", metavar="SCENARIO", help="a file, a folder, or the name of an example")
    add_window(parser)
    add_history(parser)
    help_ = "in place of SCENARIO: control each of these days, with --history or else the others"
    add("--days", nargs="+", action="extend", default=[], metavar="DAY", help=help_)
    names = "none,alinea,hero,admm"
    help_ = f"each may be LABEL=NAME(KEY=VALUE,…), with settings or parameters of its own (default: {names})"
    add("--controllers", "--controller", default=names, metavar="NAME,NAME", help=help_)
    add("--baseline", metavar="NAME", help="set the others against this controller, or time-of-day FILE.csv")
    add("--resume", action="store_true", help="take over from --out the runs with code of your own too")
    add("--noise", type=list_of(float), default=[0.0], metavar="SIGMA,SIGMA", help="default: 0")
    add("--seeds", type=list_of(int), default=[1], metavar="N", help="how many, from --seed on; or a list")
    add_settings(parser, without=("controller", "noise", "realtime", "message_log"), **as_lists())
    parser.epilog = "A setting may be a list, such as --storage 30,50: every combination is run."


def execute(arguments: argparse.Namespace) -> None:
    from ..studies.compare import compare

    seeds = arguments.seeds[0] if len(arguments.seeds) == 1 else arguments.seeds
    names = ("controllers", "from_", "to", "history", "days", "out", "report", "baseline", "resume")
    options = {name: getattr(arguments, name) for name in names}
    _show(compare(arguments.scenario, seeds=seeds, progress=_show_run, **options, **settings_of(arguments)))
    if arguments.out is not None:
        print(f"Written to {arguments.out}")


def _show_run(run: "Contender", number: int, count: int) -> None:
    label = ", ".join(filter(None, [run.day, run.label, f"noise {run.noise:g}", f"seed {run.seed}"]))
    text = f"[{number:{len(str(count))}}/{count}] {label}: delay {run.delay_veh_h:z.1f} veh·h"
    print(text + " (finished earlier)" * run.reused, file=sys.stderr, flush=True)


def _show(comparison: "Comparison") -> None:
    from ..formats.files.clock import format_clock
    from .console import show_realism

    standings = comparison.standings
    window = f"{format_clock(comparison.from_s)}–{format_clock(comparison.to_s)}"
    seeds = f", mean ± standard deviation of {standings[0].seeds} seeds" if standings[0].seeds > 1 else ""
    actuators = f", {kind} actuators" if (kind := comparison.settings.get("actuators")) else ""
    print(f"\n{comparison.scenario}, {window}{actuators}{seeds}")
    known = ", ".join(comparison.history) or "the other days" * bool(comparison.days)
    print(f"Controllers had {known} as history." if known else "Controllers had a perfect forecast.")
    if comparison.days:
        _show_days(comparison)
    columns = {
        name: column
        for name, column in _COLUMNS.items()
        if name not in ("teleports", "collisions", "objective_veh_h")
        or any(row.measures[name] for row in standings)
    }
    rows = [
        ["controller", "noise", *(c[0] for c in columns.values())],
        ["", "", *(c[1] for c in columns.values())],
    ]
    for standing in standings:
        figures = (_figure(standing.measures[name], column[2]) for name, column in columns.items())
        rows.append([standing.label, f"{standing.noise:g}", *figures])
    _print_table(rows)
    _show_differences(comparison)
    show_realism([run.realism for run in comparison.runs])


def _show_differences(comparison: "Comparison") -> None:
    differences = comparison.differences
    if all(d.against == "none" for d in differences):  # with no baseline, against each other
        differences += comparison.pairs
    if not differences:
        return
    how = "day by day, summed" if differences[0].over == "days" else "seed by seed"
    print(f"\nDifferences {how}, with 95 % confidence intervals over the {differences[0].over}.")
    rows = [["controller", "noise", "against", "in", "veh·h", "interval", "%", "interval", "verdict"]]
    for d in differences:
        share = (
            ("–", "–") if d.pct is None else (f"{d.pct:+z.1f}", f"{d.pct_low:+z.1f} to {d.pct_high:+z.1f}")
        )
        verdict = "better" if d.high < 0 else "worse" if d.low > 0 else "unclear"
        gap = f"{d.mean:+z.1f}", f"{d.low:+z.1f} to {d.high:+z.1f}", *share
        rows.append([d.label, f"{d.noise:g}", d.against, _COLUMNS[d.measure][0], *gap, verdict])
    _print_table(rows)


def _show_days(comparison: "Comparison") -> None:
    from ..reports.comparison import days_table

    table = days_table(comparison)
    print(f"\n{table.caption}")
    _print_table([list(table.header), *([str(cell) for cell in row] for row in table.rows)])
    print("\nAll days together")


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def _figure(spread: "Spread | None", decimals: int) -> str:
    if spread is None:
        return "–"
    return f"{spread.mean:z.{decimals}f}" + ("" if spread.sd is None else f" ± {spread.sd:.{decimals}f}")
