"""Finding out from outside why a Ray worker does not answer."""

import socket
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import psutil
import ray

_LEAST_CONNECT_S = 1.5  # allows for one lost packet
_STOPPED = "its process is stopped"


def examine(node: Mapping[str, Any], pid: int, timeout_s: float) -> Future[str | None]:
    """The cause, or None if there is no sign of a fault. `node` is an entry of ray.nodes()."""
    finding: Future[str | None] = Future()
    if node["NodeID"] == ray.get_runtime_context().get_node_id():
        finding.set_result(_STOPPED if _is_stopped(pid) else None)
        return finding
    there = ray.remote(num_cpus=0, max_retries=0, label_selector={"ray.io/node-id": node["NodeID"]})
    is_stopped = there(_is_stopped).remote(pid).future()

    def cause() -> str | None:
        try:  # the kernel accepts a connection however busy the machine is
            port = node["NodeManagerAddress"], node["NodeManagerPort"]
            socket.create_connection(port, max(timeout_s, _LEAST_CONNECT_S)).close()
        except OSError:
            return "its node cannot be reached"
        with suppress(ray.exceptions.RayError, TimeoutError):
            return _STOPPED if is_stopped.result(4 * timeout_s) else None
        return None

    threading.Thread(target=lambda: finding.set_result(cause()), daemon=True).start()
    return finding


def _is_stopped(pid: int) -> bool:
    with suppress(psutil.Error):
        return psutil.Process(pid).status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
    return False
