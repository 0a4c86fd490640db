"""What an installed copy holds, and which folder may import which."""

import ast
import tomllib
from pathlib import Path

import pytest

import rampmesh

ROOT = Path(__file__).resolve().parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
FOLDERS = [path.parent for path in ROOT.glob("*/__init__.py")]
MAY_IMPORT = {
    "dynamics": set(),
    "agents": {"dynamics"},
    "deployments": set(),
    "coordinator": {"dynamics", "agents", "deployments"},
    "planning": {"dynamics"},
}


def test_every_package_is_listed():
    found = {
        ".".join(("rampmesh", *path.parent.relative_to(ROOT).parts))
        for f in FOLDERS
        for path in f.rglob("__init__.py")
    }
    assert set(SETUP["packages"]) == found | {"rampmesh"}


def test_every_data_file_is_listed():
    listed = {
        path
        for package, patterns in SETUP["package-data"].items()
        for pattern in patterns
        for path in ROOT.joinpath(*package.split(".")[1:]).glob(pattern)
    }
    files = {path for folder in FOLDERS for path in folder.rglob("*") if path.is_file()}
    data = {path for path in files if path.suffix != ".py" and "__pycache__" not in path.parts}
    assert {path for path in data - listed if "cluster_files" not in path.parts} == set()


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_the_core_imports_downwards_only(folder):
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                imported.add((node.module or "").split(".")[0])
    assert imported <= MAY_IMPORT[folder] | {folder, "errors"}


@pytest.mark.parametrize("name", rampmesh.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(rampmesh, name).__doc__
