"""A node of a cluster: its Ray processes, from their start until they are all gone."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from ..dynamics.footprint import cores
from ..errors import InputError
from .cluster import security, token_file
from .embedded import OBJECT_STORE_BYTES, QUIET_SETTINGS, end_processes, private_home, scratch_folder
from .layout import FOLDER_VARIABLE, node_resource

_START_S = 120.0
_READY = "Ray runtime started"


@dataclass(frozen=True)
class NodeSettings:
    name: str
    ip: str
    port: int  # the head's
    head_ip: str | None = None  # None: this is the head
    folder: Path | None = None  # where the files that a deployment names are on this machine


class Node:
    def __init__(self, process: subprocess.Popen[bytes], output: Path) -> None:
        self._process, self._output = process, output
        self.processes: set[psutil.Process] = set()

    def is_up(self) -> bool:
        """Also notes Ray's processes: once their parent has died, nothing shows that they are ours."""
        if self._process.poll() is not None:
            return False
        with suppress(psutil.Error):
            parent = psutil.Process(self._process.pid)
            self.processes = {parent, *parent.children(recursive=True), *filter(_runs, self.processes)}
        return True

    def end(self) -> None:
        self.is_up()
        end_processes(self.processes)
        self._process.communicate()

    def said(self) -> str:
        return self._output.read_text(encoding="utf-8", errors="replace")


def create_token() -> Path | None:
    """Write a new token that only this user can read, unless there is one. Returns its file."""
    if os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return None
    path = token_file()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(secrets.token_hex(32))
    except OSError as error:
        raise InputError(f"cannot write the token: {error.strerror or error}", path) from None
    return path


@contextmanager
def running_node(settings: NodeSettings) -> Iterator[Node]:
    """Start a node, and end its processes afterwards, and no others."""
    secret = security()
    if settings.head_ip is None:
        _check_free(settings.ip, settings.port)
    with ExitStack() as stack:
        scratch = scratch_folder()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        variables = {**os.environ, **QUIET_SETTINGS, **secret, **private_home(scratch)}
        variables["RAY_prestart_worker_first_driver"] = "0"  # or an idle process starts for each core
        if settings.folder is not None:
            variables[FOLDER_VARIABLE] = str(settings.folder.absolute())
        node = _launch(settings, scratch, variables)
        stack.callback(node.end)
        end = time.monotonic() + _START_S
        while _READY not in node.said():
            if not node.is_up() or time.monotonic() > end:
                raise InputError(_failure(node.said()), place=f"node {settings.name}")
            time.sleep(0.1)
        yield node


def _launch(settings: NodeSettings, scratch: Path, variables: Mapping[str, str]) -> Node:
    role = [f"--address={settings.head_ip}:{settings.port}"]
    if settings.head_ip is None:
        role = ["--head", f"--port={settings.port}", "--include-dashboard=false", "--no-monitor"]
    command = [
        *(sys.executable, "-u", "-m", f"{__package__}.ray_start", settings.ip, *role),
        *("--block", "--disable-usage-stats", "--include-log-monitor=false", "--num-gpus=0"),
        f"--num-cpus={cores()}",  # agents ask for none, and each run of a study for one
        *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
        f"--object-store-memory={OBJECT_STORE_BYTES}",
        f"--temp-dir={scratch}",
        f"--resources={json.dumps({node_resource(settings.name): 1})}",
    ]
    output = scratch / "start.log"
    with output.open("wb") as file:
        process = subprocess.Popen(
            command, env=variables, stdin=subprocess.PIPE, stdout=file, stderr=subprocess.STDOUT
        )
    return Node(process, output)


def _check_free(ip: str, port: int) -> None:
    try:
        socket.create_server((ip, port)).close()
    except OSError as error:
        cause = f"cannot listen at {ip}:{port}: {os.strerror(error.errno) if error.errno else error}"
        raise InputError(cause, place="--address") from None


def _failure(output: str) -> str:
    if "AuthenticationError" in output or "Unauthenticated" in output:
        return "the head refused the token"
    return f"Ray did not start: {(output.strip().splitlines() or ['it said nothing'])[-1]}"


def _runs(process: psutil.Process) -> bool:
    return process.is_running()
