"""As a script, leaves the checkpoints of runs after two of their four updates, and how each would end."""

from contextlib import suppress

import numpy as np

import rampmesh

RUN = {"agents": 2, "schedule": "sync", "horizon": 10, "update": 5, "in_one_process": True, "report": False}
RUNS = {
    "ideal": RUN | {"noise": 0.1},
    "field": RUN | {"actuators": "field", "max_wait": 240},
    "history": RUN | {"history": ["given/road", "stored/scenario"], "plant": "capacity-drop"},
}


def stop(update, number, count):
    if number == 2:
        raise KeyboardInterrupt


if __name__ == "__main__":
    for name, options in RUNS.items():
        with suppress(KeyboardInterrupt):
            rampmesh.run("given/road", out=f"stored/interrupted/{name}", progress=stop, **options)
        whole = rampmesh.run("given/road", **options)
        np.savez_compressed(f"stored/interrupted/{name}.npz", controls=whole.controls, flow=whole.trace.flow)
