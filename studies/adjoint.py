"""The experiments of Reilly et al. (2015, section 5) on ramp metering by the discrete adjoint."""

import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

from ..dynamics import ctm
from ..dynamics.examples import twelve_mile
from ..dynamics.examples.generator import generate
from ..dynamics.network import Network, build_network
from ..reports.figures import new_figure, save_figure
from ..results.result import Result
from .corridors import delay_saved_pct, i15_south, in_one_process
from .findings import Exhibit, Finding

# As in the paper: a priority merge, meters on the on-ramps alone, any rate, and no limit on queues.
_METERS: dict[str, Any] = {
    "plant": "priority",
    "actuators": "field",
    "devices": "meters",
    "min_rate": 0,
    "storage": 1e6,
    "solver": "adjoint",
}
_LITTLE_LEFT = "On our roads ALINEA comes close to the best plan. On the paper's I-15 it saves half as much."


class Cost(NamedTuple):
    simulation_s: float
    gradient_s: float  # the forward pass included
    rates: int  # one for each source and step


def reproduce(folder: Path, data: Path | None, quick: bool) -> list[Exhibit]:
    return [_cost_against_size(folder, quick), *_on_i15(folder, data, quick), _noise_sweep(folder, quick)]


def _on_i15(folder: Path, data: Path | None, quick: bool) -> list[Exhibit]:
    scenario, from_s, missing = i15_south(data)
    minutes = 60 if quick else 120
    window = (scenario, from_s, from_s + 60 * minutes)
    central = {"controller": "central", **_METERS}
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    plan = in_one_process(scenario, from_s, horizon=minutes, **central)
    busy = (time.process_time() - cpu_s) / (time.perf_counter() - wall_s)
    runs = {
        ("adjoint, one plan, no noise", "3 %, 60 veh·h"): plan,
        ("adjoint, in closed loop, 2 % noise", "2 %, 40 veh·h"): in_one_process(
            *window, horizon=80, update=26, noise=0.02, **central
        ),
        ("ALINEA, no noise", "1.5 %, 30 veh·h"): in_one_process(*window, controller="alinea", **_METERS),
        ("ALINEA, 2 % noise", "1.5 %, 30 veh·h"): in_one_process(
            *window, controller="alinea", noise=0.02, **_METERS
        ),
    }

    def saved(run: Result) -> str:
        return f"{delay_saved_pct(run):z.1f} %, {run.no_control.delay_veh_h - run.delay_veh_h:z.0f} veh·h"

    once, in_loop, _, alinea = savings = [delay_saved_pct(run) for run in runs.values()]
    is_best = once == max(savings)
    findings = [Finding(quantity, published, saved(run)) for (quantity, published), run in runs.items()]
    ratio = f"{in_loop / alinea:.2f}" if alinea > 0 else "ALINEA saves nothing"
    findings += [
        Finding("the best of the four", "one plan", "one plan" if is_best else "another", is_best),
        Finding("with noise: adjoint / ALINEA", "1.33", ratio, in_loop > alinea),
    ]
    return [
        *_profiles(plan, missing, folder),
        _progress(plan, busy, runs["ALINEA, no noise", "1.5 %, 30 veh·h"], missing, folder),
        Exhibit(
            "Figure 14a",
            "delay saved on I-15 South",
            findings,
            "The order of the controllers.",
            _LITTLE_LEFT,
            missing,
            "Meters hold each rate for a minute. The paper scaled its demand up to make congestion.",
        ),
    ]


def _profiles(plan: Result, missing: str, folder: Path) -> list[Exhibit]:
    before = plan.no_control_trace.vehicles
    change, is_source = plan.trace.vehicles - before, np.array([link.is_source for link in plan.links])
    figure, axes = new_figure(2, 2, sharex=True)
    minutes = (0, (len(before) - 1) * plan.dt_s / 60)
    for panel, (counts, sources) in zip(axes, product((before, change), (False, True)), strict=True):
        shown = counts[:, is_source == sources].T
        most, title = np.abs(shown).max(), "queues" if sources else "mainline"
        colours = {"cmap": "magma_r"} if counts is before else {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
        image = panel.imshow(
            shown,
            aspect="auto",
            interpolation="nearest",
            origin="lower",
            extent=(*minutes, 0, len(shown)),
            **colours,
        )
        panel.set(
            title=f"{title}: {'no control' if counts is before else 'change'}", xlabel="minute", ylabel="link"
        )
        figure.colorbar(image, label="vehicles")
    save_figure(figure, folder / "profiles.png")
    mainline, queues = (
        change[:-1, is_source == sources].sum() * plan.dt_s / 3600 for sources in (False, True)
    )
    delay = Finding("delay, veh·h", "2,000, as 3 % is 60", f"{plan.no_control.delay_veh_h:,.0f}")
    findings = [
        Finding("change on the mainline, veh·h", "mainly negative", f"{mainline:.0f}", mainline < 0),
        Finding("change in the queues, veh·h", "mainly positive", f"{queues:.0f}", queues > 0),
    ]
    return [
        Exhibit("Figure 11", "I-15 South without control", [delay], missing=missing, plot="profiles.png"),
        Exhibit(
            "Figure 12", "what metering changes", findings, "The signs.", "", missing, plot="profiles.png"
        ),
    ]


def _progress(plan: Result, busy: float, alinea: Result, missing: str, folder: Path) -> Exhibit:
    """`busy` is the share of a core that the plan had, so that other work does not change the verdict."""
    before, update = plan.no_control.total_travel_time_veh_h, plan.updates[0]
    checks = [(c["seconds"], c["cost_veh_h"]) for c in update.history if c["cost_veh_h"] is not None]
    seconds, hours = np.array([*checks, (update.solve_seconds, plan.total_travel_time_veh_h)]).T
    seconds *= busy
    figure, (panel,) = new_figure()
    panel.plot([0, *seconds], [0, *(before - hours)], "o-", label="adjoint")
    panel.axhline(before - alinea.total_travel_time_veh_h, color="C1", linestyle="--", label="ALINEA")
    panel.set(xlabel="computing time (s)", ylabel="travel time saved (veh·h)")
    panel.legend(frameon=False)
    save_figure(figure, folder / "progress.png")
    ahead = min(seconds[hours < alinea.total_travel_time_veh_h], default=None)
    ours = "never" if ahead is None else f"{ahead:.1f} s"
    finding = Finding("ahead of ALINEA within", "a minute", ours, ahead is not None and ahead < 60)
    subject = "the saving against computing time"
    return Exhibit(
        "Figure 13",
        subject,
        [finding],
        "60 s of processor time, by travel time.",
        _LITTLE_LEFT,
        missing,
        plot="progress.png",
    )


def _noise_sweep(folder: Path, quick: bool) -> Exhibit:
    scenario = twelve_mile()
    levels, seeds = ((0.01, 0.8), 1) if quick else ((0.01, 0.1, 0.4, 0.8, 2.0, 8.0, 80.0), 3)
    window = (scenario, scenario.start_s, scenario.start_s + 75 * 60)

    def saved(controller: str, noise: float) -> float:
        return mean(
            delay_saved_pct(in_one_process(*window, controller=controller, noise=noise, seed=seed, **_METERS))
            for seed in range(seeds)
        )

    adjoint, alinea = ([saved(name, noise) for noise in levels] for name in ("central", "alinea"))
    figure, (panel,) = new_figure()
    panel.semilogx(levels, adjoint, "o-", label="adjoint")
    panel.semilogx(levels, alinea, "s-", label="ALINEA")
    panel.axhline(0, color="0.3", linewidth=0.8)
    panel.set_yscale("symlog", linthresh=20, linscale=2)
    panel.set_yticks([-500, -100, -20, -10, 0, 10, 20], ["−500", "−100", "−20", "−10", "0", "10", "20"])
    panel.set(xlabel="noise σ", ylabel="delay saved (%)")
    panel.legend(frameon=False)
    save_figure(figure, folder / "noise.png")
    findings = []
    for noise, ours, theirs in zip(levels, adjoint, alinea, strict=True):
        published = "adjoint ahead" if noise < 0.8 else "they cross" if noise == 0.8 else "ALINEA ahead"
        agrees = None if noise == 0.8 else (ours > theirs) == (noise < 0.8)
        findings.append(
            Finding(f"σ = {noise:g}", published, f"adjoint {ours:z.1f} %, ALINEA {theirs:z.1f} %", agrees)
        )
    return Exhibit(
        "Figure 14b",
        "delay saved under noise, over 12 miles and 75 minutes",
        findings,
        "The same controller is ahead, by any margin.",
        _LITTLE_LEFT,
        "The paper's synthetic road. Ours is the twelve-mile example.",
        "Unlike the paper's, both controllers filter their counts. Negative noise factors count as 0.",
        "noise.png",
    )


def gradient_cost(network: Network, start_s: float, steps: int, model_name: str, repeats: int = 20) -> Cost:
    """The least processor time for the travel time, and for its gradient by every control."""
    road, model = network.road(start_s, steps), ctm.cell_model(network, model_name)
    state, policy = ctm.state_at(network, model, start_s), ctm.Policy.fixed(0.9 * road.speed)
    policy.base[:, road.cells :] = 0.9 * road.arrivals[:, road.cells :]

    def simulate() -> ctm.Trajectory:
        return ctm.simulate(road, state, policy, model=model)

    def seconds(work: Callable[[], object]) -> float:
        times = []
        for _ in range(repeats):
            started = time.process_time()
            work()
            times.append(max(time.process_time() - started, 1e-9))
        return min(times)

    return Cost(
        seconds(simulate),
        seconds(lambda: ctm.gradient(simulate(), ctm.Cost(spent=1.0))),
        steps * len(network.sources),
    )


def _cost_against_size(folder: Path, quick: bool) -> Exhibit:
    sizes, costs, findings = [], [], []
    for km, steps in ((10, 100), (40, 400)) if quick else ((10, 100), (40, 100), (40, 400), (80, 1800)):
        network = build_network(generate(f"corridor:{km}"))
        cost = gradient_cost(network, 7 * 3600, steps, "priority")
        sizes.append(len(network.stores) * steps)
        costs.append(cost)
        ours = (
            f"{1000 * cost.gradient_s:.2f} ms, {cost.gradient_s / cost.simulation_s:.1f} simulations; "
            f"finite differences {cost.simulation_s * cost.rates:.3g} s"
        )
        findings.append(Finding(f"{len(network.stores)} links, {steps} steps", "", ours))
    series = {
        "adjoint": [cost.gradient_s for cost in costs],
        "finite differences, projected": [cost.simulation_s * cost.rates for cost in costs],
    }
    figure, (panel,) = new_figure()
    for (name, seconds), published in zip(series.items(), (1, 2), strict=True):
        panel.loglog(sizes, seconds, "o-", label=name)
        power = np.polyfit(np.log(sizes), np.log(seconds), 1)[0]
        close = abs(power - published) <= 0.3
        findings.append(Finding(f"{name}: power of links × steps", f"{published}", f"{power:.2f}", close))
    panel.set(xlabel="links × steps", ylabel="time for one gradient (s)")
    panel.legend(frameon=False)
    save_figure(figure, folder / "cost.png")
    return Exhibit(
        "Figure 9",
        "the time of a gradient, by the adjoint and by finite differences",
        findings,
        "0.3 in the power that note 2 and section 6 give.",
        missing="The paper's 4 links and its code, where 5 steps by finite differences took over 4 minutes.",
        note="Generated corridors. Finite differences are projected, at one simulation for each rate.",
        plot="cost.png",
    )
