"""Joining a Ray cluster that is already running, as a launcher."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError
from .embedded import embedded_ray, is_running, prepare_driver, replaced

DEFAULT_PORT = 6379
_CONNECT_S = 10.0
_TLS_FILES = {
    "RAY_TLS_CA_CERT": "the authority's certificate",
    "RAY_TLS_SERVER_CERT": "this machine's certificate",
    "RAY_TLS_SERVER_KEY": "this machine's key",
}


@contextmanager
def ray_at(address: str | None, actors: int = 2) -> Iterator[None]:
    """The cluster whose head is at HOST:PORT or, with no address, a private Ray on this machine.

    Runs inside the block share it. Where this process is connected already, that connection is used.
    """
    with ExitStack() as stack:
        if address is None:
            stack.enter_context(embedded_ray(actors))
        elif is_running():
            _check_same(address)
        else:
            _connect(stack, address)
        yield


def has_other_nodes() -> bool:
    """Whether this process is connected to a Ray of several nodes."""
    return is_running() and len(sys.modules["ray"].nodes()) > 1


def token_file() -> Path:
    """Where Ray looks for the token when RAY_AUTH_TOKEN is not set."""
    return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")


def security() -> dict[str, str]:
    """Ray's variables for the token and for TLS, checked: Ray itself would wait and then time out."""
    return _authentication() | _encryption()


def _encryption() -> dict[str, str]:
    if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
        return {}
    files = {name: os.environ.get(name, "") for name in _TLS_FILES}
    for name, file in files.items():
        if not (os.path.isfile(file) and os.access(file, os.R_OK)):
            raise InputError(f"RAY_USE_TLS is set, so this must name {_TLS_FILES[name]}", file, name)
    return {name: os.path.abspath(file) for name, file in files.items()}


def _authentication() -> dict[str, str]:
    """Ray's variables for token authentication, which only RAY_AUTH_MODE=disabled turns off."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return {}
    token = os.environ.get("RAY_AUTH_TOKEN", "").strip()
    if not token:
        try:
            token = token_file().read_text(encoding="utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            cause = (
                f"no token for the cluster ({getattr(error, 'strerror', 'not text')}); copy the head's token "
                "to this file, or set RAY_AUTH_TOKEN_PATH or RAY_AUTH_TOKEN"
            )
            raise InputError(cause, token_file()) from None
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("the token must be one line of plain characters", token_file())
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}


def resolve(address: str) -> tuple[str, int]:
    """The IP address and port of HOST:PORT."""
    host, colon, port = address.strip().partition(":")
    if not host or (colon and not (port.isascii() and port.isdigit() and 0 < int(port) < 2**16)):
        raise InputError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:{DEFAULT_PORT}", place="--address")
    try:
        return socket.gethostbyname(host), int(port or DEFAULT_PORT)
    except (OSError, UnicodeError):
        raise InputError(f"no host is called {host!r}", place="--address") from None


def own_ip_towards(host: str, port: int) -> str:
    """This machine's address as the head sees it. Left to itself, Ray would use the route to the internet."""
    try:
        with socket.create_connection((host, port), _CONNECT_S) as connection:
            return connection.getsockname()[0]
    except OSError as error:
        cause = f"no cluster answers at {host}:{port} ({error.strerror or error})"
        raise InputError(cause, place="--address") from None


def _connect(stack: ExitStack, address: str) -> None:
    host, port = resolve(address)
    secret = security()
    own_ip = own_ip_towards(host, port)
    prepare_driver(stack, secret)
    import ray

    stack.enter_context(replaced("ray_constants.NUM_REDIS_GET_RETRIES", 2))
    stack.callback(ray.shutdown)
    try:
        ray.init(f"{host}:{port}", log_to_driver=False, logging_level=logging.ERROR, _node_ip_address=own_ip)
    except (ray.exceptions.RayError, ConnectionError, RuntimeError) as error:
        raise InputError(_refusal(error, f"{host}:{port}"), place="--address") from None


def _refusal(error: BaseException, head: str) -> str:
    if "auth" in f"{error!r} {error.__context__!r}".lower():
        return f"the cluster at {head} refused the token"
    if "No node info" in str(error):
        return f"this machine is not a node of the cluster at {head}; run `rampmesh region join` here first"
    return f"cannot join the cluster at {head}: {str(error).strip().splitlines()[0]}"


def _check_same(address: str) -> None:
    import ray

    connected = ray.get_runtime_context().gcs_address
    if resolve(connected) != resolve(address):
        raise InputError(f"this process is already connected to the Ray at {connected}", place="--address")
