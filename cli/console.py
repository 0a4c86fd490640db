"""What the control commands print: notes and progress on standard error, the answer on standard output."""

import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from ..dynamics.scenario import Scenario
from ..formats.files.clock import format_clock
from ..protocols import Fault, Update
from ..results.meters import rank_meters
from ..results.realism import Realism, in_words
from ..results.result import Result, Totals
from ..settings import is_table

_MOST_FAULTS = 20
_MOST_METERS = 5


def show_progress(update: Update, number: int, count: int) -> None:
    status = update.status.replace("_", " ")
    line = (
        f"[{number:{len(str(count))}}/{count}] {format_clock(update.time_s)}  {update.method}, {status} "
        f"after {update.iterations} solves in {update.solve_seconds:.2f} s"
    )
    if not update.applied:
        line += "; no better than no control, so not applied"
    elif update.predicted_veh_h is not None and update.predicted_no_control_veh_h is not None:
        saving = update.predicted_no_control_veh_h - update.predicted_veh_h
        line += f"; applies the {update.chosen}, and expects to save {saving:z.1f} veh·h"
    if update.solver_failures:
        line += f"; {update.solver_failures} solves failed"
    print(line, file=sys.stderr, flush=True)


def show_notes(scenario: Scenario) -> None:
    for note in scenario.notes:
        print(f"note: {note}", file=sys.stderr)


def show_faults(faults: Sequence[Fault]) -> None:
    for fault in faults[:_MOST_FAULTS]:
        kind = fault.kind.replace("_", " ")
        print(f"fault: {format_clock(fault.time_s)}  {fault.region}  {kind}: {fault.detail}", file=sys.stderr)
    if len(faults) > _MOST_FAULTS:
        print(f"fault: and {len(faults) - _MOST_FAULTS} more, which summary.json lists", file=sys.stderr)


def show_result(result: Result, out: Path | None) -> None:
    show_notes(result.scenario)
    show_faults(result.faults)
    controller, agents = result.settings["controller"], result.settings["agents"]
    window = f"{format_clock(result.start_s)}–{format_clock(result.times_s[-1])}"
    team = f", {agents} agents" if agents > 1 else ""
    knew = f", history of {', '.join(result.history)}" if result.history else ", perfect forecast"
    knew = "" if controller == "none" or is_table(controller) else knew
    print(f"\n{result.scenario.name}, {window}, step {result.dt_s:g} s{team}{knew}")
    if methods := [update.method for update in result.updates if update.method not in ("", "none")]:
        chosen = [update.chosen for update in result.updates]
        counts = ", ".join(f"{name} {chosen.count(name)}" for name in ("plan", "rule", "none"))
        print(f"Method: {', '.join(dict.fromkeys(methods))}. Applied, by update: {counts}")
    show_totals(result.totals, result.no_control, controller)
    if result.has_own_objective:
        before, after = result.no_control_objective_veh_h or 0.0, result.objective_veh_h or 0.0
        change = f"{100 * (after / before - 1):+.1f} %" if before else ""
        print(
            f"{'objective, veh·h':22}{before:12.1f}" + f"{after:12.1f}{change:>10}" * (controller != "none")
        )
    if (baseline := result.baseline) is not None:
        print(f"\nAgainst the baseline, {result.settings['baseline']}:")
        show_totals(result.totals, baseline, controller, "baseline")
    for name, after in result.plant_figures.items():
        label, before = name.replace("_", " "), result.no_control_plant_figures.get(name, 0.0)
        print(f"{label:22}{before:12g}" + ("" if controller == "none" else f"{after:12g}"))
    show_realism([result.realism])
    if out is not None:
        page = out / "report.html"
        if page.exists():  # for which they were ranked
            _show_meters(result)
        print(f"Written to {out}" + (f"; the report is {page}" if page.exists() else ""))


def show_realism(realisms: Sequence[Realism | None]) -> None:
    for text in in_words(realisms):
        print(textwrap.fill(text, 100), file=sys.stderr if text.startswith("Warning") else sys.stdout)


def _show_meters(result: Result) -> None:
    best = [meter for meter in rank_meters(result) if meter.together_veh_h > 0][:_MOST_METERS]
    if best:
        print("\nThe best meters, and the delay that each saves with those above it, all others off:")
    for rank, meter in enumerate(best, start=1):
        link = result.links[meter.column]
        name = f"{link.name} ({link.id})" if link.name not in ("", link.id) else link.id
        print(f"{rank}. {name:31}{meter.together_veh_h:12.1f} veh·h")


def show_totals(ours: Totals, baseline: Totals, controller: str, against: str = "no control") -> None:
    is_alone = controller == "none" and against == "no control"
    name = "table" if is_table(controller) else controller
    print(f"{'':22}{against:>12}" + ("" if is_alone else f"{name:>12}{'change':>10}"))
    for label, before, after in [
        ("travel time, veh·h", baseline.total_travel_time_veh_h, ours.total_travel_time_veh_h),
        ("delay, veh·h", baseline.delay_veh_h, ours.delay_veh_h),
        ("longest queue, veh", baseline.max_queue_veh, ours.max_queue_veh),
    ]:
        change = f"{100 * (after / before - 1):+.1f} %" if before >= 0.05 and "queue" not in label else ""
        figures = "" if is_alone else f"{after:z12.1f}{change:>10}"
        print(f"{label:22}{before:z12.1f}{figures}".rstrip())
