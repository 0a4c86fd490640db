import subprocess
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pytest

from rampmesh.dynamics import kernels

PROGRAM = """
import sys

import numpy as np

from rampmesh.dynamics.kernels import kernel


@kernel
def doubled(values):
    return 2 * values.copy()


print(doubled(np.arange(3, dtype=sys.argv[1])).sum(), "numba.np.arraymath" in sys.modules)
print(doubled(np.arange(4, dtype=sys.argv[2])).sum())
"""


def test_a_cached_kernel_runs_without_the_compiler_and_can_still_be_compiled_for_other_types(tmp_path):
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)

    def printed(*types):
        done = subprocess.run([sys.executable, program, *types], capture_output=True, text=True, check=True)
        return done.stdout.split()

    assert printed("float64", "float64") == ["6.0", "True", "12.0"]
    assert printed("float64", "int64") == ["6.0", "False", "12"]


def test_of_processes_that_start_together_one_compiles_and_says_so(tmp_path):
    logged = "import logging\nlogging.basicConfig(level='INFO')\n" + PROGRAM.replace(
        "2 *", "np.sum(values) *"
    )
    (tmp_path / "program.py").write_text(logged)
    command, pipes = [sys.executable, "program.py", "float64"], {"stdout": -1, "stderr": -1, "text": True}
    programs = [subprocess.Popen(command, cwd=tmp_path, **pipes) for _ in range(2)]
    said = sorted(
        (err.count("compiling"), *out.split()[:2]) for out, err in (p.communicate() for p in programs)
    )
    assert said == [(0, "9.0", "False"), (1, "9.0", "True")]


LIBRARY = """
from typing import NamedTuple

from rampmesh.dynamics.kernels import kernel

GAIN = 2


class Pair(NamedTuple):
    first: int
    second: int


@kernel
def inner(x):
    return x + 1


def unrelated():
    return "a"
"""
CALLER = """
import library
from library import inner
from rampmesh.dynamics.kernels import kernel


@kernel(error_model="numpy")
def outer(pair):
    return library.GAIN * inner(pair.first)
"""


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """answer(library) imports both files anew, and gives the result and whether it came from the cache."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER)

    def load(name):
        module = module_from_spec(spec := spec_from_file_location(name, tmp_path / f"{name}.py"))
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module

    def call(library=LIBRARY):
        (tmp_path / "library.py").write_text(library)
        pair, outer = load("library").Pair(1, 10), load("caller").outer
        return outer(pair), bool(outer.stats.cache_hits)

    return call


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1", "x + 2", (6, False)),
        ("GAIN = 2", "GAIN = 3", (6, False)),
        ("first: int\n    second", "second: int\n    first", (22, False)),
        ('"a"', '"b"', (4, True)),
        ("@kernel", "# a new line\n@kernel", (4, True)),
    ],
)
def test_an_edit_in_another_file_compiles_what_depends_on_it_and_no_more(answer, old, new, expected):
    assert answer() == (4, False)
    assert answer(LIBRARY.replace(old, new)) == expected


def test_a_damaged_cache_is_made_again(answer, tmp_path):
    answer()
    for file in tmp_path.rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:-50])
    assert [answer(), answer()] == [(4, False), (4, True)]


def test_no_folder_for_a_cache_is_needed(answer, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # permissions would not stop root
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert [answer(), answer()] == [(4, False), (4, False)]


@pytest.mark.parametrize(
    "moved",
    [
        lambda patch: patch.setitem(sys.modules, "rampmesh.dynamics.kernel_cache", None),
        lambda patch: patch.setattr("rampmesh.dynamics.kernel_cache.CompileResultCacheImpl", lambda: None),
        lambda patch: patch.setattr("rampmesh.dynamics.kernel_cache.dumps", lambda: None),
    ],
    ids=["importing", "loading", "saving"],
)
def test_numbas_own_cache_takes_over_if_its_internals_have_moved(
    moved, answer, tmp_path, monkeypatch, caplog
):
    moved(monkeypatch)
    kernels._warn.cache_clear()
    assert answer() == (4, False)
    assert caplog.text.count("Numba's own is used") == 1
    assert list(tmp_path.rglob("*.nbi")) and not list(tmp_path.rglob("*.kernel"))


def test_nothing_else_uses_numbas_own_cache():
    folders = [path.parent for path in Path(__file__).parents[2].glob("*/__init__.py")]
    users = [p for f in folders for p in f.rglob("*.py") if "cache=True" in p.read_text(encoding="utf-8")]
    assert [path.name for path in users] == ["kernels.py"]
