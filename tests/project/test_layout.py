"""Which folder may import which, and how large a folder may grow."""

import ast
import sys
import tomllib
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import pytest
from helpers import ROOT

BELOW_TESTBED = "common topologies vnfs orchestrator controller scenarios"
# What each folder may import besides itself. An inner folder is also held to the rows of those around it,
# so its own row names only its siblings. `orchestrator.orchestrator` and the like are single files.
MAY_IMPORT = {
    "common": "",
    "common.jit": "",
    "vnfs": "",
    "topologies": "common",
    "topologies.meaning": "topologies.network",
    "topologies.formats": "topologies.meaning",
    "orchestrator": "common topologies",
    "orchestrator.model": "",
    "orchestrator.links": "orchestrator.model",
    "orchestrator.state": "orchestrator.model orchestrator.links",
    "orchestrator.policies": "orchestrator.model orchestrator.links orchestrator.state.snapshot "
    "orchestrator.state.tables orchestrator.admission",
    "orchestrator.policies.baselines": "orchestrator.policies.partial orchestrator.policies.mlp "
    "orchestrator.policies.shortlist",
    "orchestrator.policies.guard": "orchestrator.policies.partial orchestrator.policies.shortlist",
    "orchestrator.policies.guard.compiled": "orchestrator.policies.guard.constants",
    "orchestrator.policies.rq_safe": "orchestrator.policies.partial orchestrator.policies.mlp "
    "orchestrator.policies.interface",
    "controller": "orchestrator.model topologies",
    "scenarios": "common topologies orchestrator vnfs",
    "scenarios.spec": "",
    "scenarios.plugins": "scenarios.spec",
    "scenarios.generate": "scenarios.spec",
    "scenarios.sections": "scenarios.spec scenarios.plugins",
    "testbed": BELOW_TESTBED,
    "testbed.records": "testbed.errors testbed.interrupts",
    "testbed.records.metrics": "testbed.records.rows testbed.records.trace_events",
    "testbed.simulation": "testbed.backend testbed.records",
    "testbed.validation": "testbed.errors testbed.profile testbed.records "
    "testbed.simulation testbed.snapshots",
    "testbed.emulation": "testbed.backend testbed.errors testbed.interrupts testbed.profile testbed.records",
    "testbed.emulation.host": "",
    "testbed.emulation.protocol": "",
    "testbed.emulation.timing": "testbed.emulation.protocol",
    "testbed.emulation.docker": "testbed.emulation.host testbed.emulation.protocol",
    "testbed.emulation.sandbox": "testbed.emulation.host testbed.emulation.protocol testbed.emulation.docker",
    "testbed.emulation.agents": "testbed.emulation.host testbed.emulation.protocol testbed.emulation.sandbox",
    "testbed.emulation.control": "testbed.emulation.host testbed.emulation.protocol testbed.emulation.timing",
    "testbed.live": "testbed.errors testbed.records testbed.emulation testbed.flow testbed.runner",
    "report": "common testbed.records testbed.errors",
    "report.figures": "report.link_data report.metrics report.run_data",
    "report.pages": "report.account report.explain report.figures report.metrics report.rendering "
    "report.link_data report.run_data report.words",
    "experiments": f"{BELOW_TESTBED} testbed",
    "experiments.execution": "experiments.errors",
    "experiments.design": "experiments.execution",
    "experiments.shipped": "experiments.design experiments.errors experiments.execution",
    "experiments.shipped.paper": "",
    "experiments.shipped.promises": "",
    "experiments.fitting": "experiments.design experiments.errors experiments.execution experiments.shipped",
    "experiments.training": "",
    "cli": f"{BELOW_TESTBED} testbed experiments report",
}
TOP_FOLDERS = [name for name in MAY_IMPORT if "." not in name]
MOST_MODULES = 13  # In one folder, without `__init__.py` and `__main__.py`.


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {name_of(path): path for top in TOP_FOLDERS for path in sorted((ROOT / top).rglob("*.py"))}
FOLDERS = [name for name, path in FILES.items() if path.name == "__init__.py"]


def is_in(module, folder):
    return f"{module}.".startswith(f"{folder}.")


@cache
def imports(module):
    """What a module imports, even inside a function: the source, the name there, and the name here."""
    path, found = FILES[module], []
    package = ".".join(["rqsafe", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            found += [(alias.name, None, alias.asname) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            found += [(source, alias.name, alias.asname or alias.name) for alias in node.names]
    return found


def chain_of(source, name):
    """The modules through which a name comes, to the one that defines it. Empty if it is not ours."""
    if (whole := f"{source}.{name}".removeprefix("rqsafe.")) in FILES and source.startswith("rqsafe"):
        return [whole]
    if not source.startswith("rqsafe."):
        return []
    module = source.removeprefix("rqsafe.")
    further = [chain_of(*each[:2]) for each in imports(module) if name and each[2] == name]
    return [module, *(further[0] if further else ())]


def used_by(module):
    return {chain[-1] for source, name, _ in imports(module) if (chain := chain_of(source, name))}


def libraries_of(folder):
    sources = (source for module in FILES if is_in(module, folder) for source, *_ in imports(module))
    return {source.partition(".")[0] for source in sources} - {"rqsafe"}


def test_every_folder_has_a_rule():
    assert sorted(FOLDERS) == sorted(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_follow_the_layers(folder):
    around, allowed = folder.rpartition(".")[0], [folder, *MAY_IMPORT[folder].split()]
    assert [
        f"{module} imports {used}"
        for module in FILES
        if is_in(module, folder)
        for used in used_by(module)
        if (not around or is_in(used, around)) and not any(is_in(used, each) for each in allowed)
    ] == []


def test_imports_form_no_circle():
    graph = {module: used_by(module) for module in FILES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(FILES)


def test_only_a_package_passes_names_on():
    assert [
        f"{module} takes {name} from {chain[0]}, but it belongs to {chain[-1]}"
        for module in FILES
        for source, name, _ in imports(module)
        if len(chain := chain_of(source, name)) > 1 and chain[0] not in FOLDERS
    ] == []


def test_no_folder_is_crowded():
    modules = defaultdict(list)
    for path in [*FILES.values(), *(ROOT / "tests").rglob("*.py")]:
        if not path.name.startswith("__"):
            modules[path.parent].append(path.name)
    assert {folder: names for folder, names in modules.items() if len(names) > MOST_MODULES} == {}


def test_only_the_orchestrator_reaches_the_ledger():
    ledger = "orchestrator.state.ledger"
    assert [module for module in FILES if ledger in used_by(module)] == ["orchestrator.orchestrator"]
    assert [module for module, path in FILES.items() if "._ledger" in path.read_text()] == [
        "orchestrator.orchestrator"
    ]


def test_a_name_is_that_of_one_class():
    modules = defaultdict(list)
    for module, path in FILES.items():
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules[node.name].append(module)
    assert {name: places for name, places in modules.items() if len(places) > 1} == {}


def test_vnfs_use_the_standard_library_only():
    assert libraries_of("vnfs") <= sys.stdlib_module_names


def test_the_orchestrator_has_no_clock_no_randomness_and_no_files():
    assert not libraries_of("orchestrator") & {"time", "datetime", "random", "os", "pathlib", "io", "socket"}


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(f"rqsafe.{folder}" for folder in FOLDERS)


@pytest.mark.parametrize("folder", TOP_FOLDERS)
def test_public_names_exist(folder):
    package = import_module(f"rqsafe.{folder}")
    assert all(hasattr(package, name) for name in package.__all__)
