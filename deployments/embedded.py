"""A private Ray on this machine: it listens on loopback alone, contacts nobody, and leaves nothing behind."""

import logging
import os
import secrets
import shutil
import signal
import site
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import psutil

from ..dynamics.footprint import require_memory
from ..errors import InputError
from .interrupts import handled, interrupts_held, terminate

OBJECT_STORE_BYTES = 100 * 2**20
_ACTOR_BYTES = 100 * 2**20  # of its own, beside the libraries that all share
_RAY_BYTES = 290 * 2**20
_LONGEST_SCRATCH_PATH = 35  # Ray puts Unix sockets below it, and their paths end at about 104 bytes
_ENDING_S, _POLL_S = 2.0, 0.01
_TOKEN = secrets.token_hex(32)

# What every Ray process of ours runs with, here and on an operator's node.
QUIET_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_CLIENT_MODE": "0",  # Ray sets it anyway; listed here, it is taken back afterwards
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback, unless a process is given another address
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Agents exchange thousands of small calls; keeping a record of each costs time and memory.
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_worker_niceness": "0",
    "RAY_memory_monitor_refresh_ms": "0",  # or Ray ends agents when other programs fill the memory
    "RAY_IGNORE_UNHANDLED_ERRORS": "1",  # calls to a dead agent fail, and the summary lists its death
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}


def private_home(folder: Path) -> dict[str, str]:
    """The variables that give Ray's processes `folder` as their home.

    Ray asks cloud metadata addresses which provider it runs on, unless its home holds a cluster file.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n", encoding="utf-8")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute()
    existing = next(path for path in (cache, *cache.parents) if os.path.exists(path))
    return {
        "HOME": str(folder),
        # These two are found through HOME, and must stay where they were: packages, and compiled code.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": str(cache if existing.is_dir() and os.access(existing, os.W_OK) else folder),
    }


@contextmanager
def environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while. Changes that others make to other variables meanwhile are kept."""
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def embedded_ray(actors: int = 2) -> Iterator[None]:
    """Use the caller's Ray if one is running. Otherwise start one, with workers ready for `actors`."""
    with ExitStack() as stack:
        if not is_running():
            advice, needed = "use fewer agents, or a cluster with --address", actors * _ACTOR_BYTES
            require_memory(0, f"{actors} processes", advice, place="--agents", elsewhere=needed + _RAY_BYTES)
            _start(stack, actors)
        yield


def is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def private(name: str) -> Any:
    """What has this name under `ray._private`. Without it, Ray is not started."""
    try:
        return resolve_name(f"ray._private.{name}")
    except (ImportError, AttributeError):
        cause = (
            f"Ray {import_module('ray').__version__} has no {name}, which rampmesh needs to keep it private; "
            "install the Ray that rampmesh requires, or use --in-one-process"
        )
        raise InputError(cause) from None


def replaced(name: str, value: object) -> AbstractContextManager[Any]:
    """For a while, `value` stands for what has this name under `ray._private`."""
    private(name)
    return patch(f"ray._private.{name}", value)


def _nothing(*_: object, **__: object) -> None:
    pass


def prepare_driver(stack: ExitStack, variables: Mapping[str, str]) -> None:
    """Import Ray with our settings. Closing the stack puts back all that `ray.init` would leave changed."""
    debugger = {"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT", "")}  # Ray puts its own there
    stack.enter_context(environment({**QUIET_SETTINGS, **debugger, **variables}))
    # The caller may have imported Ray already, or used another cluster, and Ray keeps what it has read.
    stack.enter_context(replaced("ray_constants.ENABLE_RAY_CLUSTER", False))
    private("authentication.authentication_token_setup.AuthenticationTokenLoader").instance().reset_cache()
    # Ray prints paragraphs on standard output when a worker or a node dies. The faults say it in a line.
    stack.enter_context(replaced("worker.print_to_stdstream", _nothing))
    # Ray's own handlers of SIGTERM would print a stack, and end its processes before we have done with them.
    stack.enter_context(replaced("utils.set_sigterm_handler", _nothing))
    stack.enter_context(replaced("ray_constants.RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True))
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        stack.enter_context(handled(terminate, signal.SIGTERM))


def scratch_folder() -> Path:
    short = len(tempfile.gettempdir()) + len("/ray-12345678") <= _LONGEST_SCRATCH_PATH
    return Path(tempfile.mkdtemp(prefix="ray-", dir=None if short or os.name == "nt" else "/tmp"))


def end_processes(processes: Collection[psutil.Process]) -> None:
    """psutil makes sure that a process id has not passed to another process meanwhile."""
    with interrupts_held():
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        end = time.monotonic() + _ENDING_S
        while any(map(_alive, processes)) and time.monotonic() < end:  # an orphan may be reaped much later
            time.sleep(_POLL_S)


def _start(stack: ExitStack, actors: int) -> None:
    prepare_driver(stack, {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": _TOKEN, "RAY_USE_TLS": "0"})
    import ray

    with interrupts_held():
        scratch = scratch_folder()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.callback(_stop, scratch)
    popen = private("services.ConsolePopen")

    def apart(*arguments: Any, **options: Any) -> Any:
        """A signal to our whole process group, as from `timeout`, must not take Ray from under us."""
        with interrupts_held():
            return popen(*arguments, **options, start_new_session=sys.platform == "linux")

    with (
        environment(private_home(scratch)),
        replaced("node.Node.start_api_server", _nothing),  # the process that would ask the metadata addresses
        replaced("node.Node.start_monitor", _nothing),  # the autoscaler, whose port asks for no token
        replaced("services.ConsolePopen", apart),
    ):
        ray.init(
            address="local",
            num_cpus=actors,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=OBJECT_STORE_BYTES,
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=str(scratch),
        )


def _stop(scratch: Path) -> None:
    """Shut Ray down, then end whichever of its processes outlive that, as those of a broken start do."""
    import ray

    ours = set[psutil.Process]()

    def started_here(process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return any(str(scratch) in word for word in process.cmdline())
        return False

    with interrupts_held():
        for child in filter(started_here, psutil.Process().children()):
            with suppress(psutil.Error):
                ours |= {child, *child.children(recursive=True)}
        try:
            ray.shutdown()
        finally:
            end_processes(ours)


def _alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
