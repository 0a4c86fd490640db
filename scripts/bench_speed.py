"""The speed of plans on the relaxed programme. Needs the `bench` extra, the real data, and a quiet machine.

python scripts/bench_speed.py [--data ../shared/data] [PART…]
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import mean, median

import numpy as np
import psutil
from peak_memory import peaks_of_children

import rampmesh
from rampmesh.deployments.embedded import embedded_ray
from rampmesh.dynamics.scenario import Link, LinkKind, Profile

APART = {"processes": 1000}  # one for each agent, as on a cluster
HORIZONS = [("I210W_20090526", 7.5), ("I80E_080922", 16.5)]
CENTRAL = ["piqp:sparse_ldlt_cond", "clarabel:qdldl", "highs:ipm", "highs:simplex", "osqp"]


def share(result, optimum_veh_h):
    worst = result.no_control.total_travel_time_veh_h
    return 100 * (worst - result.total_travel_time_veh_h) / (worst - optimum_veh_h)


@contextmanager
def undisturbed():
    """Say so if a virtual machine's host took the processors away, which makes any time meaningless."""
    before = psutil.cpu_times()
    yield
    after = psutil.cpu_times()
    stolen = (getattr(after, "steal", 0) - getattr(before, "steal", 0)) / (sum(after) - sum(before))
    if stolen > 0.02:
        print(f"  (the host took {100 * stolen:.0f} % of the processor time)")


def memory_mb(update):
    return sum(agent["memory_mb"] for agent in update.agents.values())


def horizons(data):
    for name, hour in HORIZONS:
        file = data / "aurora" / f"{name}.xml"
        scenario = rampmesh.read_scenario(file)
        yield file, scenario, hour, rampmesh.plan(scenario, at=3600 * hour, controller="central")


def central_figures(solver, file, hour, optimum):
    command = [sys.executable, Path(__file__).with_name("central_solvers.py"), solver, file, hour, optimum]
    return json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)


def spread(values, decimals):
    return f"{median(values):.{decimals}f} ({min(values):.{decimals}f}–{max(values):.{decimals}f})"


def solvers(data, repeats):
    """Time to 99 % of the achievable saving: every central solver once, then the fastest against `admm`."""
    for file, scenario, hour, central in horizons(data):
        optimum = central.total_travel_time_veh_h
        print(f"\n{file.stem} at {hour:g} h: optimum {optimum:.2f} veh·h")
        times = {}
        for solver in CENTRAL:
            figures = central_figures(solver, file, hour, optimum)
            times[solver] = figures["seconds"] or math.inf
            seconds = f"{figures['seconds']:.2f} s" if figures["seconds"] else "not within 20 s"
            print(f"  central {solver:24}{seconds:>16}   peak {figures['memory_mb']:.0f} MB", flush=True)
        print(f"  central riccati, to the optimum {central.updates[0].solve_seconds:14.2f} s")
        with undisturbed():
            race(min(times, key=times.get), file, scenario, hour, optimum, repeats)
        with peaks_of_children() as peaks:  # untimed, since watching takes processor time
            rampmesh.plan(scenario, at=3600 * hour)
        agents = sum(peak for name, peak in peaks.values() if name.startswith("ray::Agent"))
        others = sum(peak for _, peak in peaks.values()) - agents
        print(f"  peak memory: default agents {agents:.0f} MB; Ray and the plant {others:.0f} MB")


def race(solver, file, scenario, hour, optimum, rounds):
    """In turns, so that a change in the machine's speed reaches all alike. Cold plans are by new actors."""
    at, central, ray, cold, warm = 3600 * hour, [], [], {None: [], 5: []}, []
    for _ in range(rounds):
        central.append(central_figures(solver, file, hour, optimum)["seconds"])
        started = time.perf_counter()
        with embedded_ray():
            ray.append(time.perf_counter() - started)
            for agents, results in cold.items():
                results.append(rampmesh.plan(scenario, at=at, agents=agents, **APART))
            updates = rampmesh.run(scenario, from_=at - 1200, to=at + 1800, **APART).updates[1:]
            warm.append(median(update.solve_seconds for update in updates))

    def timing(seconds):
        return f"{spread(seconds, 3)} s, {spread(np.divide(central, seconds), 1)} × faster"

    print(f"  median (range) of {rounds} rounds\n  {solver}: {spread(central, 2)} s")
    for results in cold.values():
        print(
            f"  admm, {results[0].settings['agents']} agents, cold: "
            f"{timing([result.updates[0].solve_seconds for result in results])}; "
            f"least share {min(share(result, optimum) for result in results):.2f} %; "
            f"starting the actors {median(result.startup_seconds for result in results):.1f} s"
        )
    print(
        f"  admm, warm, the 4 updates around: {timing(warm)}\n  starting Ray: {spread(ray, 1)} s", flush=True
    )


def quality(data, repeats):
    """The share of the achievable saving, by number of agents, schedule and solver."""
    cases = [{"agents": agents} for agents in (2, 5, 12)]
    cases += [{"agents": 5, "schedule": schedule} for schedule in ("edge", "sync")]
    cases += [{"agents": 5, "solver": solver} for solver in ("piqp", "osqp")]
    with embedded_ray():
        for file, scenario, hour, central in horizons(data):
            print(f"\n{file.stem} at {hour:g} h")
            for settings in cases:
                result = rampmesh.plan(scenario, at=3600 * hour, **settings)
                (update,) = result.updates
                print(
                    f"  {settings!s:40}{share(result, central.total_travel_time_veh_h):7.2f} %"
                    f"{update.solve_seconds:8.2f} s{update.iterations:5} solves  {update.status}",
                    flush=True,
                )
        for file in sorted((data / "beats").glob("*.xml")):
            (update,) = rampmesh.plan(file, at="07:30", agents=5).updates
            print(f"{file.name}, 5 agents: {update.solve_seconds:.2f} s, {update.status}")


def end_to_end(scenario, copies, *, like_for_like):
    """The corridor several times over: each copy's last link feeds the next copy in place of its entrance.

    `like_for_like` adds ramps at each seam, which leave every copy the inflow that the original has.
    """
    (entrance,) = (link for link in scenario.links if link.kind is LinkKind.ENTRANCE)
    (last,) = (
        link for link in scenario.links if link.kind is LinkKind.MAINLINE and not scenario.turns[link.id]
    )
    day = rampmesh.run(scenario, controller="none")
    times = np.arange(scenario.start_s, scenario.end_s, 300.0)
    outflow = 12 * day.trace.flow[:, day.links.index(last)].reshape(len(times), -1).sum(axis=1)
    wanted = scenario.demands[entrance.id].at(times + 150)
    staying = np.minimum(wanted / np.maximum(outflow, 1.0), 1.0)

    def profile(values):
        return Profile(tuple(times.tolist()), tuple(values.tolist()))

    links, demands, splits = [], {}, {}
    for copy in range(copies):
        for link in scenario.links:
            ends = {
                end: getattr(link, end) and f"{copy}/{getattr(link, end)}" for end in ("from_node", "to_node")
            }
            if link is last and copy < copies - 1:
                ends["to_node"] = f"{copy + 1}/{entrance.to_node}"
            if not (copy and link is entrance):
                links.append(replace(link, id=f"{copy}/{link.id}", **ends))
                if link.id in scenario.demands:
                    demands[links[-1].id] = scenario.demands[link.id]
        splits |= {(f"{copy}/{a}", f"{copy}/{b}"): shares for (a, b), shares in scenario.splits.items()}
        if copy and like_for_like:
            node, before, (first,) = (
                f"{copy}/{entrance.to_node}",
                f"{copy - 1}/{last.id}",
                scenario.turns[entrance.id],
            )
            joining = replace(entrance, id=f"{copy}/on", kind=LinkKind.ON_RAMP, to_node=node)
            links += [joining, Link(f"{copy}/off", LinkKind.OFF_RAMP, node)]
            demands[joining.id] = profile(np.maximum(wanted - outflow, 0.0))
            splits[before, f"{copy}/{first}"], splits[before, f"{copy}/off"] = (
                profile(staying),
                profile(1 - staying),
            )
            splits[joining.id, f"{copy}/{first}"] = Profile.constant(1.0)
    return replace(scenario, links=tuple(links), demands=demands, splits=splits)


def growth(data, repeats):
    """I-210W against ten of it, with the default number of agents."""
    single = rampmesh.read_scenario(data / "aurora" / "I210W_20090526.xml")
    corridors = {
        "I-210W": single,
        "ten, like for like": end_to_end(single, 10, like_for_like=True),
        "ten, with no ramps at the seams": end_to_end(single, 10, like_for_like=False),
    }
    plans = {name: [] for name in corridors}
    with undisturbed():
        for _ in range(repeats):  # In turns, so that a change in the machine's speed reaches all alike.
            for name, scenario in corridors.items():
                with embedded_ray():
                    plans[name].append(rampmesh.plan(scenario, at="07:30", **APART))
    first = None
    for name, results in plans.items():
        optimum = rampmesh.plan(corridors[name], at="07:30", controller="central").total_travel_time_veh_h
        updates = [result.updates[0] for result in results]
        figures = {
            "seconds": median(update.solve_seconds for update in updates),
            "MB": median(memory_mb(update) for update in updates),
            "most solves": median(update.iterations for update in updates),
            "mean solves": median(mean(a["solves"] for a in update.agents.values()) for update in updates),
        }
        first, uncontrolled = first or figures, results[0].no_control
        print(
            f"{name}: {results[0].settings['agents']} agents; "
            f"{100 * uncontrolled.delay_veh_h / uncontrolled.total_travel_time_veh_h:.0f} % is delay; "
            f"least share {min(share(result, optimum) for result in results):.2f} %\n ",
            ", ".join(f"{key} {value:.4g} (× {value / first[key]:.1f})" for key, value in figures.items()),
            f"\n  seconds {spread([update.solve_seconds for update in updates], 3)}",
            flush=True,
        )


def commands(data, repeats):
    """Whole commands, after one run that warms the caches."""
    with undisturbed(), tempfile.TemporaryDirectory() as out:
        day = ["run", str(data / "aurora" / "I210W_20090526.xml"), "--controller", "none", "--out", out]
        for words in (["--help"], day):
            seconds = []
            for _ in range(repeats + 1):
                started = time.perf_counter()
                subprocess.run([sys.executable, "-m", "rampmesh", *words], capture_output=True, check=True)
                seconds.append(time.perf_counter() - started)
            print(f"rampmesh {words[0]}: {median(seconds[1:]):.2f} s")


def one_start(*words):
    """From launching Python until five actors are ready: wall and processor seconds, and MB an actor."""
    command = [sys.executable, Path(__file__).with_name("start_up.py"), *words]
    started = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        assert program.stdout.readline() == b"ready\n"
        seconds, top = time.perf_counter() - started, psutil.Process(program.pid)
        processes = [top, *top.children(recursive=True)]
        actors = [each for each in processes if each.name().startswith(("ray::Agent", "ray::Empty"))]
        own_mb = mean(actor.memory_full_info().uss for actor in actors) / 2**20
        return seconds, sum(sum(process.cpu_times()[:4]) for process in processes), own_mb


def start(data, repeats):
    """Five agents and the plant on I-80E, file and imports included, against Ray with five empty actors."""
    file = data / "aurora" / "I80E_080922.xml"
    kinds = {"bare": ["bare"]}
    for actuators in ("ideal", "field"):
        kinds |= {actuators: [actuators, file], f"{actuators}, one each": [actuators, file, "5"]}
    for actuators in ("ideal", "field"):  # fills the cache
        rampmesh.Run(file, agents=5, actuators=actuators, in_one_process=True).close()
    with undisturbed():
        rounds = np.array([[one_start(*words) for words in kinds.values()] for _ in range(repeats)])
    for kind, figures in zip(kinds, rounds.swapaxes(0, 1), strict=True):
        (wall, processor, own_mb), ratios = figures.T, (figures / rounds[:, 0]).T
        print(
            f"{kind:17}{spread(wall, 1)} s, × {spread(ratios[0], 2)} of bare; "
            f"processor {spread(processor, 1)} s, × {spread(ratios[1], 2)}; {median(own_mb):.0f} MB an actor"
        )


def first(data, repeats):
    """The first command after installing, with nothing compiled, and then the same again."""
    command = [sys.executable, "-m", "rampmesh", "plan", data / "aurora" / "I80E_080922.xml", "--at", "16:30"]
    for actuators in ("ideal", "field"):
        with undisturbed(), tempfile.TemporaryDirectory() as cache:
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "stdout": -1, "stderr": -2}
            for turn in ("first", "second"):
                times = [time.perf_counter()]
                with subprocess.Popen(
                    [*command, "--agents", "5", "--actuators", actuators], **options
                ) as run:
                    times += [time.perf_counter() for _ in run.stdout]
                assert run.returncode == 0
                silence = np.diff(times).max()
                print(f"{actuators}, {turn}: {times[-1] - times[0]:.1f} s; longest silence {silence:.1f} s")


def osqp(data, repeats):
    """Five agents' time to the first check that has 99 % of the saving, with PIQP and with OSQP."""
    with undisturbed(), embedded_ray():
        for file, scenario, hour, central in horizons(data):
            worst, best = central.no_control.total_travel_time_veh_h, central.total_travel_time_veh_h
            goal, times = worst - 0.99 * (worst - best), []
            for solver in ("piqp", "osqp"):
                result = rampmesh.plan(scenario, at=3600 * hour, agents=5, solver=solver, time_limit=600)
                (update,) = result.updates
                good = [each["seconds"] for each in update.history if (each["cost_veh_h"] or worst) <= goal]
                times.append(min(good, default=math.inf))
                print(
                    f"{file.stem} {solver}: 99 % after {times[-1]:.1f} s, × {times[-1] / times[0]:.1f}; "
                    f"{update.status} at {share(result, best):.2f} % after {update.solve_seconds:.1f} s",
                    flush=True,
                )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solvers, quality, growth, commands, start, first, osqp)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--central", nargs="+", default=CENTRAL, choices=CENTRAL, help="default: all")
    arguments = parser.parse_args()
    CENTRAL = arguments.central
    for name in arguments.parts or parts:
        parts[name](arguments.data, arguments.repeats)
