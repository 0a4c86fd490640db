"""One start, for bench_speed.py. It prints a line when five actors are ready, and ends when its input does.

python scripts/start_up.py bare | ideal FILE [PROCESSES] | field FILE [PROCESSES]
"""

import sys
from contextlib import ExitStack


class Empty:
    def answer(self):
        return None


def start(stack, kind, file=None, processes=None):
    if file is not None:
        import rampmesh

        team = {"agents": 5, "processes": processes and int(processes)}
        run = rampmesh.Run(file, from_="14:00", to="20:00", actuators=kind, **team)
        return stack.enter_context(run).field.read()
    from rampmesh.deployments import embedded

    stack.enter_context(embedded.embedded_ray(5))
    import ray

    actors = [ray.remote(num_cpus=0)(Empty).remote() for _ in range(5)]
    ray.get([actor.answer.remote() for actor in actors])
    return actors


if __name__ == "__main__":
    with ExitStack() as stack:
        kept = start(stack, *sys.argv[1:])
        print("ready", flush=True)
        sys.stdin.read()
