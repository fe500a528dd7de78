"""Which folder may import which."""

import ast
import sys
import tomllib
from importlib import import_module
from importlib.util import resolve_name

import pytest
from helpers import ROOT

BELOW_TESTBED = {"topologies", "vnfs", "orchestrator", "controller", "scenarios"}
MAY_IMPORT = {
    "topologies": set(),
    "vnfs": set(),
    "orchestrator": {"topologies"},
    "controller": {"orchestrator"},
    "scenarios": {"topologies", "orchestrator"},
    "testbed": BELOW_TESTBED,
    "report": {f"testbed.{name}" for name in ("records", "rows", "frames", "intervals", "errors", "folder")},
    "experiments": {*BELOW_TESTBED, "testbed"},
    "cli": {*BELOW_TESTBED, "testbed", "experiments", "report"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(["rqsafe", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_follow_the_layers(folder):
    allowed = tuple(f"rqsafe.{name}." for name in (folder, *MAY_IMPORT[folder]))
    assert not [
        name for name in imports(folder) if name.startswith("rqsafe.") and not f"{name}.".startswith(allowed)
    ]


def test_vnfs_use_the_standard_library_only():
    assert {name.partition(".")[0] for name in imports("vnfs")} - {"rqsafe"} <= sys.stdlib_module_names


def test_the_orchestrator_has_no_clock_no_randomness_and_no_files():
    used = {name.partition(".")[0] for name in imports("orchestrator")}
    assert not used & {"time", "datetime", "random", "os", "pathlib", "io", "socket"}


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [
        path.parent.relative_to(ROOT) for name in MAY_IMPORT for path in (ROOT / name).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(".".join(["rqsafe", *folder.parts]) for folder in folders)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_public_names_exist(folder):
    package = import_module(f"rqsafe.{folder}")
    assert all(hasattr(package, name) for name in package.__all__)
