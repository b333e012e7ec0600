"""The packages' boundaries, and the one way that imports point inside them."""

import ast
import functools
import subprocess
import sys

import networkx as nx
import pytest

from agent.losses import LOSSES
from agent.methods import METHODS, RIVAL_NAMES
from launch.rivals.methods import RIVALS
from tests.support import ENVIRONMENT, ROOT

# Each part may import only those before it.
ORDER = {
    "agent": "errors files arrays losses penalties objectives decisions walks problem world data streams privacy "
    "solvers token methods protocol formats transport runtime",
    "launch": "names errands settings world data problem plan living folder deploy engines run rivals trials studies "
    "storm views api sklearn cli",
}
SOURCE = [file for name in ("agent", "coordinator", "launch", "topologies") for file in (ROOT / name).rglob("*.py")]
PACKAGES = sorted({file.parent for file in SOURCE})
MOST_FILES = 15


@functools.cache
def imported(path):
    """Every dotted name that a file, or the files in a folder, may import: also inside functions."""
    if path.is_dir():
        return [name for file in path.rglob("*.py") for name in imported(file)]
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return names


def parts_of(package):
    return {p.stem: p for p in package.iterdir() if p.suffix == ".py" or (p / "__init__.py").exists()}


def roots(path):
    return {name.partition(".")[0] for name in imported(ROOT / path)}


@pytest.mark.parametrize(
    ("package", "allowed"),
    [
        ("agent", {"numpy", "scipy", "zmq", "msgpack", "cvxpy", "cryptography"}),  # the last two only on demand
        ("coordinator", {"numpy", "agent"}),
        ("topologies", {"numpy", "scipy", "networkx"}),
    ],
)
def test_a_package_imports_only_what_it_may(package, allowed):
    assert roots(package) - sys.stdlib_module_names - {package} == allowed


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_one_way_and_few_modules_are_loose(package):
    order = [*ORDER[package].split(), "__main__"]
    parts = parts_of(ROOT / package)
    assert set(parts) == {*order, "__init__"} and len(list((ROOT / package).glob("*.py"))) <= 8
    for rank, part in enumerate(order):
        used = {name.split(".")[1] for name in imported(parts[part]) if name.startswith(f"{package}.")}
        assert used <= set(order[: rank + 1]), part


def test_no_package_has_a_circle_of_imports_or_too_many_files():
    for package in PACKAGES:
        prefix = ".".join(package.relative_to(ROOT).parts) + "."
        parts = parts_of(package)
        graph = nx.DiGraph()
        for part, path in parts.items():
            used = {name.removeprefix(prefix).split(".")[0] for name in imported(path) if name.startswith(prefix)}
            graph.add_edges_from((part, other if other in parts else "__init__") for other in used - {part})
        assert not list(nx.simple_cycles(graph)), package
        assert len(list(package.glob("*.py"))) <= MOST_FILES, package


def test_nothing_compares_with_the_name_of_a_loss_or_a_method():
    """The steps from old formats are frozen, and may."""
    names = {*LOSSES, *METHODS, *RIVAL_NAMES}
    for file in (file for file in SOURCE if file.parent.name != "old"):
        comparisons = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.Compare)]
        for comparison in comparisons:
            sides = [comparison.left, *comparison.comparators]
            sides += [item for side in sides for item in getattr(side, "elts", ())]
            assert not names & {side.value for side in sides if isinstance(side, ast.Constant)}, (
                file,
                comparison.lineno,
            )
    assert set(RIVAL_NAMES) == set(RIVALS)


def test_no_test_file_imports_another():
    for file in (ROOT / "tests").rglob("*.py"):
        assert not [name for name in imported(file) if name.startswith("tests.") and ".test_" in name], file


def test_the_protocol_and_the_mathematics_have_no_socket_clock_or_disk():
    pure = {"agent", "numpy", "scipy", "abc", "array", "collections", "dataclasses", "functools", "json", "math"}
    for part in ("protocol", "methods", "solvers", "token"):
        assert roots(f"agent/{part}") <= pure | {"contextlib", "enum", "fractions", "operator", "typing", "zlib"}


def test_a_running_agent_has_loaded_no_other_library():
    """This sees what the source cannot show: imports by name, and what the four libraries bring with them."""
    code = """
import sys
before = set(sys.modules)
from importlib import metadata
import agent.runtime.process, agent.runtime.rehearsal
agent.runtime.rehearsal.rehearse_all(agent.runtime.process.Process.understudy)
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*{owner for name, owners in metadata.packages_distributions().items() if name in loaded for owner in owners})
"""
    found = subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, capture_output=True, text=True, check=True)
    optional = {"stochalm", "charset-normalizer", "charset_normalizer", "cython"}  # numpy takes these if they are there
    assert set(found.stdout.lower().split()) - optional == {"numpy", "scipy", "pyzmq", "msgpack"}
