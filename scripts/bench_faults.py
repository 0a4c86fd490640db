"""What faults cost. Needs the real data; `slow` also needs a quiet machine.

python scripts/bench_faults.py [--data ../shared/data] [lossy] [slow] [killed] [down] [resume] [memory]
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import psutil

import rampmesh
from rampmesh.deployments.embedded import embedded_ray
from rampmesh.runs.run import Running
from rampmesh.runs.setup import prepare
from rampmesh.settings import Settings

HOUR = 3600
CORRIDORS = {"I80E_080922": (16.5, (14, 20)), "I210W_20090526": (7.5, (5, 11))}  # a horizon, and a peak
SLOWDOWN = 10


def corridors(data):
    for name, (at, peak) in CORRIDORS.items():
        print(name)
        yield rampmesh.read_scenario(data / "aurora" / f"{name}.xml"), at * HOUR, [h * HOUR for h in peak]


def saving(result):
    return result.no_control.total_travel_time_veh_h - result.total_travel_time_veh_h


def delay_saved(result):
    return 100 * (1 - result.delay_veh_h / result.no_control.delay_veh_h)


def finish(running, progress=None):
    with running:
        running.finish(progress)
        return running.result()


def describe(label, results, achievable):
    updates = [result.updates[0] for result in results]
    print(
        f"  {label:28}least share {100 * min(map(saving, results)) / achievable:6.2f} %"
        f"{median(update.solve_seconds for update in updates):7.2f} s"
        f"{median(update.iterations for update in updates):5.0f} solves"
        f"{sum(len(result.faults) for result in results):3} faults",
        flush=True,
    )


def lossy(data, repeats):
    """One plan by five actors, with 30 % of their messages lost and the rest up to 200 ms late."""
    with embedded_ray():
        for scenario, at, _ in corridors(data):
            achievable = saving(rampmesh.plan(scenario, at=at, controller="central"))
            faults = {"agents": 5, "drop": 0.3, "delay": 200}
            results = [rampmesh.plan(scenario, at=at, seed=seed, **faults) for seed in range(repeats)]
            describe("async", results, achievable)


def slow(data, repeats):
    """One plan by five actors, of which the middle one takes ten times as long over every step."""
    with embedded_ray():
        from rampmesh.agents.actor import AgentActor
        from rampmesh.coordinator.ray_team import AgentSpec, RayTeam

        class OneIsSlow(AgentActor):
            def start(self, makers):
                address = super().start(makers)
                if "r3" in makers:
                    peer = self._agents["r3"]._peer
                    open_stage = peer._open_stage
                    peer._open_stage = lambda order: slowed(open_stage(order))
                return address

        for scenario, at, _ in corridors(data):
            achievable = saving(rampmesh.plan(scenario, at=at, controller="central"))
            for label, agent_class in (("all alike", AgentActor), ("one slow", OneIsSlow)):
                for schedule in ("async", "sync"):
                    job = prepare(
                        scenario, Settings(agents=5, schedule=schedule), at, None, closed_loop=False
                    )
                    results = []
                    for _ in range(repeats):
                        specs = {name: AgentSpec(make) for name, make in job.agents.items()}
                        with closing(RayTeam(specs, 600, actor_class=agent_class)) as team:
                            team.assemble()
                            results.append(finish(Running(job, team=team)))
                    describe(f"{label}, {schedule}", results, achievable)


def slowed(stage):
    """Each step waits before its messages leave, as on a slower machine of its own."""

    def step(partners):
        started = time.thread_time()
        payloads = type(stage).step(stage, partners)
        time.sleep((SLOWDOWN - 1) * (time.thread_time() - started))
        return payloads

    if stage is not None:
        stage.step = step
    return stage


def killed(data, repeats):
    """The peak with three actors. Each in turn gets SIGKILL halfway through."""
    with embedded_ray():

        def run(job, victim):
            def kill(update, number, count):
                if victim and number == count // 2:
                    os.kill(running.team.contacts[victim].address.pid, signal.SIGKILL)

            running = Running(job)
            return finish(running, kill)

        for scenario, _, peak in corridors(data):
            job = prepare(scenario, Settings(agents=3, processes=3), *peak, closed_loop=True)
            healthy = run(job, None)
            print(f"  healthy: {delay_saved(healthy):.1f} % of the delay saved", flush=True)
            for region in job.parts:
                result = run(job, region)
                kinds = ", ".join(fault.kind for fault in result.faults)
                print(
                    f"  {region}: {100 * saving(result) / saving(healthy):.1f} % of that; {kinds}", flush=True
                )


def down(data, repeats):
    """The peak with three agents in this process. Each in turn is down throughout."""
    for scenario, _, peak in corridors(data):
        for region in ("r1", "r2", "r3"):
            options = {"agents": 3, "kill": f"{region}@00:00-24:00", "in_one_process": True}
            result = rampmesh.run(scenario, from_=peak[0], to=peak[1], **options)
            print(f"  {region}: {delay_saved(result):.1f} % of the delay saved", flush=True)


def resume(data, repeats):
    """The command gets SIGKILL after a third of the updates, and is given again with --resume."""
    file = data / "aurora" / "I80E_080922.xml"
    words = ["run", file, "--from", "14:00", "--to", "20:00", "--agents", "3", "--schedule", "sync"]
    with tempfile.TemporaryDirectory() as folder:
        whole, broken = Path(folder, "whole"), Path(folder, "broken")
        command = [sys.executable, "-m", "rampmesh", *words, "--no-report", "--out"]
        subprocess.run([*command, whole], check=True, capture_output=True)
        with subprocess.Popen([*command, broken], stderr=subprocess.PIPE, text=True) as launcher:
            next(line for line in launcher.stderr if line.startswith("[12/"))
            started = psutil.Process(launcher.pid).children(recursive=True)
            launcher.kill()
        left = [p for p in psutil.wait_procs(started, timeout=120)[1] if p.status() != psutil.STATUS_ZOMBIE]
        subprocess.run([*command, broken, "--resume"], check=True, capture_output=True)
        same = (whole / "controls.csv").read_bytes() == (broken / "controls.csv").read_bytes()
        summaries = [json.loads((out / "summary.json").read_bytes()) for out in (whole, broken)]
    times = [[update["time_s"] for update in summary["updates"]] for summary in summaries]
    print(f"  the same {len(times[0])} updates: {times[0] == times[1]}; the same controls: {same}")
    print(f"  {summaries[1]['faults'][0]['detail']}; {len(left)} of its processes were left after 2 min")


def memory(data, repeats):
    """Each actor's resident memory over 24 hours of I-80E."""
    updates = rampmesh.run(data / "aurora" / "I80E_080922.xml", agents=3).updates
    for region in updates[0].agents:
        sizes = [update.agents[region]["memory_mb"] for update in updates]
        hours = ", ".join(f"{sizes[6 * hour - 1]:.1f}" for hour in (1, 6, 12, 18, 24))
        print(f"  {region}: {hours} MB after 1, 6, 12, 18, 24 h; × {max(sizes) / sizes[5]:.3f} at most")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lossy, slow, killed, down, resume, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name](arguments.data, arguments.repeats)
