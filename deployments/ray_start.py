"""`ray start`, held to one IP address. Run as: python -m rampmesh.deployments.ray_start IP ARGUMENTS…

Even when given an address, `ray start` looks up the route to a public one, and prefers that to loopback.
"""

import os
import signal
import sys
import threading

from .embedded import replaced


def main(ip: str, *arguments: str) -> None:
    from ray.scripts.scripts import start

    def own_ip(address: str | None = None) -> str:
        return ip

    threading.Thread(target=_end_with_parent, daemon=True).start()
    with (
        replaced("services.get_node_ip_address", own_ip),
        replaced("ray_constants.ENABLE_RAY_CLUSTER", True),  # here alone: the others are told their address
    ):
        start.main([f"--node-ip-address={ip}", *arguments], prog_name="ray start")


def _end_with_parent() -> None:
    """The parent holds our standard input open for as long as it lives, however it dies."""
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main(*sys.argv[1:])
