"""rampmesh calibrate NETWORK DETECTORS… --out DIR"""

import argparse
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from ..formats.files.folders import claims_out, staged_folder
from .readings import add_network_and_detectors

if TYPE_CHECKING:
    from ..calibration.days import DailyCalibration
    from ..calibration.result import Calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_network_and_detectors(parser)
    add("--out", required=True, metavar="DIR", help="the folder for the scenario and its fit")
    add("--date", metavar="YYYY-MM-DD", help="the day to reproduce (default: the mean of all days)")
    add("--each-day", action="store_true", help="one road, and a scenario for each date in DIR/YYYY-MM-DD")
    add(
        "--folds",
        type=int,
        default=3,
        metavar="K",
        help="with --each-day: groups of days to hold out in turn; 0 holds none out (default: %(default)s)",
    )
    add("--drop", type=float, metavar="SHARE", help="the capacity drop everywhere (default: as measured)")
    add("--address", metavar="HOST:PORT", help="fit days on this Ray cluster (default: a private one)")
    add("--in-one-process", action="store_true", help="fit them one after another, with no Ray")
    add(
        "--iterations", type=int, default=150, metavar="N", help="steps of the adjoint (default: %(default)s)"
    )


@claims_out("calibrate", "network", "detectors", "stations")
def execute(arguments: argparse.Namespace) -> None:
    from ..calibration.fit import calibrate
    from ..reports.calibration import plot_calibration
    from ..reports.figures import save_figure

    def progress(step: int, cost: float) -> None:
        fit, done = divmod(step - 1, arguments.iterations)
        if fit:
            print(f"Further groups of days, fitted or held out: {fit} done", file=sys.stderr)
        elif done == 0 or step % max(arguments.iterations // 6, 1) == 0:
            print(f"Refining: step {step} of {arguments.iterations}, cost {cost:.4f}", file=sys.stderr)

    options: tuple[str, ...] = (
        "stations",
        "date",
        "freeway",
        "postmiles",
        "ignore",
        "iterations",
        "folds",
        "drop",
    )
    options += ("address", "in_one_process")
    settings = {name: getattr(arguments, name) for name in options}
    if arguments.each_day:
        daily = calibrate(
            arguments.network, arguments.detectors, each_day=True, progress=progress, **settings
        )
        with staged_folder(arguments.out) as stage:
            daily.write_files(stage)
            for date, day in daily.days.items():
                save_figure(plot_calibration(day), stage / date / "fit.png")
        _print_days(daily)
        print(f"Wrote a scenario for each date to {arguments.out}; each has its fit.png and station.csv.")
        print(f"Run one, or the drawn day {arguments.out}:1, with --plant breakdown.")
        return
    calibration = calibrate(arguments.network, arguments.detectors, progress=progress, **settings)
    with staged_folder(arguments.out) as stage:
        calibration.write_files(stage)
        save_figure(plot_calibration(calibration), stage / "fit.png")
    _print_fit(calibration)
    print(f"Wrote the scenario to {arguments.out}; fit.png, station.csv and fit.csv show the fit.")


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.1f} %"


def _print_days(daily: "DailyCalibration") -> None:
    from ..calibration.days import HELD_OUT

    for note in daily.notes[1:]:
        print(f"note: {note}")
    for date, day in daily.days.items():
        for note in day.scenario.notes[len(daily.notes) :]:
            print(f"note: {date}: {note}")
    titles = ("stations", "flow error", "speed error", "queues held", "false queues")
    print(f"{'':<24}" + "".join(f"{title:>14}" for title in titles))
    for date, day in daily.days.items():
        rows = {"fitted": day}
        if held := daily.held_out.get(date):
            rows |= {"held out": held.predicted, "baseline": held.baseline}
        for label, result in rows.items():
            flow, speed, found, confirmed = result.scores().values()
            shares = (flow, speed, found, None if confirmed is None else 1 - confirmed)
            cells = (str(len(result.mainline)), *map(_percent, shares))
            print(
                f"{date if result is day else '':<12}{label:<12}" + "".join(f"{cell:>14}" for cell in cells)
            )
    if daily.held_out:
        print(textwrap.fill(f"Held out: {HELD_OUT}", 100))
    else:
        print("No day was held out. That needs two days, two mainline stations and --folds 2 or more.")


def _print_fit(calibration: "Calibration") -> None:
    summary: dict[str, Any] = calibration.summary()

    for note in calibration.scenario.notes[1:]:
        print(f"note: {note}")
    print(
        "Stations: "
        + ", ".join(f"{count} {status}" for status, count in summary["stations"].items() if count)
    )
    if dead := [station.station for station in calibration.stations if station.status == "dead"]:
        print(textwrap.fill("dead: " + ", ".join(dead), 100, initial_indent="  ", subsequent_indent="    "))
    for station in calibration.stations:
        if station.status in ("implausible", "ignored"):
            print(f"  {station.status}: {station.station} on link {station.link.id} {station.reason}")
    print(
        f"\n{'Mean absolute error, ' + summary['from'] + ' to ' + summary['to']:<44}{'flow':>8}{'speed':>9}"
    )
    for label, errors in (
        (f"{len(calibration.mainline)} healthy mainline stations", summary),
        ("the same, before refinement", summary["before_refinement"]),
        ("all mainline stations that report", summary["all_reporting_mainline"]),
        ("healthy ramp stations", {"flow_error": summary["ramp_flow_error"], "speed_error": None}),
    ):
        print(f"  {label:<42}{_percent(errors['flow_error']):>8}{_percent(errors['speed_error']):>9}")
    if (reproduced := summary["measured_queue_reproduced"]) is not None:
        confirmed = _percent(summary["model_queue_confirmed"])
        print(
            f"Queues: {_percent(reproduced)} of those measured are in the model; {confirmed} the other way."
        )
