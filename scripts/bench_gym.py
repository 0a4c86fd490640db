"""Steps a second of the batched environment, against the single one. Resets are included.

    python scripts/bench_gym.py [SCENARIO] [--days DIR] [--release CHECKOUT] [--envs N]

Times are processor times of one core. `--release` is a folder named rampmesh that holds release 2, whose
MeteringEnv is then the one to beat. `--days` is a folder of calibrated days of the same road.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

I210 = Path(__file__).resolve().parents[2] / "shared" / "data" / "aurora" / "I210W_20090526.xml"
PEAK = {"from_": "05:00", "to": "11:00"}


def speed(env, copies=1):
    """Over one whole episode with its reset, after one that loads the compiled code."""
    actions = np.random.default_rng(0).uniform(-1, 1, (7, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)
    env.step(actions[0])
    started, steps, has_ended = time.process_time(), 0, False
    env.reset(seed=copies)
    while not np.all(has_ended):
        has_ended, steps = env.step(actions[steps % 7])[3], steps + 1
    return copies * steps / (time.process_time() - started)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", default=str(I210))
    parser.add_argument("--days")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--envs", type=int, default=256)
    parser.add_argument("--single", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.single is not None:
        sys.path.insert(0, arguments.single)
        import rampmesh

        assert rampmesh.__file__.startswith(arguments.single)
        print(speed(rampmesh.MeteringEnv(arguments.scenario, **PEAK)))
        return
    home = str(arguments.release.resolve().parent) if arguments.release else ""
    single = float(subprocess.check_output([sys.executable, __file__, arguments.scenario, "--single", home]))
    print(f"{'one MeteringEnv' + ' of release 2' * bool(home):46}{single:9,.0f} steps/s")
    cases = {
        "whole day": {},
        "05:00–11:00": PEAK,
        "  with signs": PEAK | {"signs": True},
        "  with 4-minute waits": PEAK | {"max_wait": 240},
        "  with random breakdowns": PEAK | {"plant": "breakdown"},
        "  a new drawn day at each reset": PEAK | {"draw": True},
        "whole day, a new drawn day at each reset": {"draw": True},
    }
    if arguments.days:
        cases["05:00–11:00, drawn from calibrated days"] = PEAK | {
            "scenario": arguments.days,
            "plant": "breakdown",
        }
    import gymnasium

    for name, keywords in cases.items():
        keywords = {"scenario": arguments.scenario, "num_envs": arguments.envs} | keywords
        found = speed(gymnasium.make_vec("rampmesh.gym:Metering-v0", **keywords), arguments.envs)
        print(f"{name:46}{found:9,.0f} steps/s  {found / single:5.0f} times", flush=True)


if __name__ == "__main__":
    main()
