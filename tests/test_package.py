"""What an installed copy holds, and which folder may import which."""

import ast
import tomllib
from pathlib import Path

import networkx as nx
import pytest

import rampmesh

ROOT = Path(__file__).resolve().parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
FOLDERS = [path.parent for path in ROOT.glob("*/__init__.py")]
ROOT_MODULES = {
    "display": set(),
    "errors": set(),
    "settings": {"errors"},
    "protocols": {"errors", "dynamics"},
}
ALSO_IMPORTS = {  # beside the root's modules and dynamics
    "forecasters": set(),
    "plants": set(),
    "agents": set(),
    "controllers": {"agents"},
    "deployments": set(),
    "coordinator": {"agents", "deployments"},
    "planning": set(),
    "formats": {"planning"},
    "results": {"formats", "planning"},
    "calibration": {"deployments", "formats", "results"},
    "reports": {"planning", "formats", "results", "calibration"},
}
for top in ("runs", "gym", "regions", "studies", "cli"):
    ALSO_IMPORTS[top] = set(ALSO_IMPORTS)
MAY_IMPORT = ROOT_MODULES | {"dynamics": {"errors"}}
MAY_IMPORT |= {name: also | {*ROOT_MODULES, "dynamics"} for name, also in ALSO_IMPORTS.items()}


def imports():
    """Module by module, with lazy and type-only imports."""
    paths = [*ROOT.glob("[!_]*.py"), *(path for folder in FOLDERS for path in folder.rglob("*.py"))]
    names = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in paths
    }
    graph = nx.DiGraph()
    for name, path in names.items():
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                home = ".".join([*package[: len(package) + 1 - node.level], *filter(None, [node.module])])
                for inner in (f"{home}.{alias.name}".lstrip(".") for alias in node.names):
                    graph.add_edge(name, inner if inner in names else home)
    return graph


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


def test_every_folder_and_root_module_has_its_place():
    assert {path.stem for path in [*FOLDERS, *ROOT.glob("[!_]*.py")]} == set(MAY_IMPORT)


def test_imports_go_downwards_only():
    tops = {(one, other, one.split(".")[0], other.split(".")[0]) for one, other in imports().edges}
    assert [(one, other) for one, other, here, there in tops if there not in MAY_IMPORT[here] | {here}] == []


def test_no_modules_import_each_other_in_a_circle():
    assert list(nx.simple_cycles(imports())) == []


@pytest.mark.parametrize("name", rampmesh.__all__)
def test_every_public_name_is_documented(name):
    assert getattr(rampmesh, name).__doc__
