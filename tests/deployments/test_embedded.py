"""The embedded Ray, seen from outside: where it listens, and what it leaves behind."""

import ipaddress
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest

from rampmesh import InputError
from rampmesh.deployments.embedded import embedded_ray, prepare_driver

PROGRAM = """
import os, sys
import rampmesh

def progress(update, number, count):
    if number == 1:
        print("running", flush=True)
        if sys.stdin.readline().strip() == "error":
            raise RuntimeError("the caller's own error")

before = dict(os.environ)
try:
    rampmesh.run("twelve-mile", to="07:20", agents=2, progress=progress)
finally:
    changed = {name for name in {*before, *os.environ} if before.get(name) != os.environ.get(name)}
    print("ended", *sorted(changed), flush=True)
    sys.stdin.read()
"""


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name == "nt", reason="sends Ctrl-C to a process group")
@pytest.mark.parametrize("ending", ["success", "error", "interrupt"])
def test_it_stays_on_loopback_and_leaves_nothing_behind(ending, tmp_path):
    home = {"HOME": str(tmp_path)}
    clean = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | home
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=clean,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as program:
        assert program.stdout.readline() == "running\n"
        started = psutil.Process(program.pid).children(recursive=True)
        sockets = []
        for process in [psutil.Process(program.pid), *started]:
            with suppress(psutil.NoSuchProcess):
                sockets += process.net_connections()
        if ending == "interrupt":
            os.killpg(program.pid, signal.SIGINT)
        else:
            print(ending, file=program.stdin, flush=True)
        ended = program.stdout.readline()
        left = [process for process in started if alive(process)]  # while the caller's process lives on
        program.stdin.close()

    assert len(started) >= 5
    assert sockets
    assert all(is_loopback(end.ip) for socket in sockets for end in (socket.laddr, socket.raddr) if end)
    assert left == []
    assert ended == "ended\n"
    assert (program.returncode == 0) == (ending == "success")
    assert not (tmp_path / ".ray").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="sends signals to a process group")
@pytest.mark.parametrize(
    ("number", "awaited"),
    [(signal.SIGINT, "gcs_server"), (signal.SIGTERM, "raylet"), (signal.SIGTERM, "checkpoint")],
)
def test_a_signal_ends_the_command_cleanly_at_any_time(number, awaited, tmp_path):
    words = "run twelve-mile --agents 2 --realtime 60 --out out"
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "rampmesh", *words.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as program:
        started, seen, scratch = set(), set(), set()
        while awaited not in seen and program.poll() is None:
            time.sleep(0.02)
            with suppress(psutil.Error):
                started |= (now := set(psutil.Process(program.pid).children(recursive=True)))
                seen = {process.name() for process in now}
                scratch |= set(
                    re.findall(r"=(/[^= ]*ray-\w+)", " ".join(w for p in now for w in p.cmdline()))
                )
            seen |= {path.parent.name for path in tmp_path.glob("out/*/update-*")}
        os.killpg(program.pid, number)
        said = program.communicate()[1]

    assert program.returncode == 128 + number
    assert [line for line in said.splitlines() if not line.startswith(("[", "compiling"))] == [
        "rampmesh: interrupted"
    ]
    assert list(filter(alive, started)) == []
    assert scratch and not any(map(os.path.exists, scratch))
    assert [path.name for path in tmp_path.glob("out/*")] == [awaited] * (awaited == "checkpoint")


@pytest.mark.parametrize(
    "name", ["ray_constants.ENABLE_RAY_CLUSTER", "node.Node.start_api_server", "utils.set_sigterm_handler"]
)
def test_a_ray_that_lacks_what_keeps_it_private_is_not_started(name, no_ray, monkeypatch):
    with ExitStack() as stack:
        prepare_driver(stack, {})  # so that Ray is imported with our settings
    monkeypatch.delattr(f"ray._private.{name}")
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was started"))
    before = dict(os.environ)
    with pytest.raises(InputError, match=f"has no {name}"), embedded_ray():
        pass
    assert dict(os.environ) == before
