"""The package's layers, as docs/architecture.md shows them."""

import ast
import graphlib
from pathlib import Path

import pytest

import epsf_net

PACKAGE = Path(epsf_net.__file__).parent
# A module imports only from its own layer, and from those before it.
LAYERS = """
    _base _native _models _stars _fitting _building _files _diagnostics plots synthetic
    frames._io frames._prepare frames._link frames._run frames._crowd frames._epsf
    frames._refine frames._curves frames._artificial frames._report frames
    _experiments _cli _bridge _moved __main__
""".split()


def name_of(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    return ".".join(part for part in parts if part != "__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_names(path):
    """Every import counts: those in functions, and those under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_of(module):
    """The package's modules that one imports. The package itself is ""."""
    found = set()
    for name in imported_names(MODULES[module]):
        if name.partition(".")[0] == "epsf_net":
            inner = name.partition(".")[2]
            found.add(inner if inner in MODULES else inner.rpartition(".")[0])
    return found


def rank(module):
    if module == "":
        return len(LAYERS)
    layers = [layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")]
    assert layers, f"{module} is in no layer."
    return LAYERS.index(max(layers, key=len))


def test_no_module_imports_from_a_later_layer():
    pairs = [(module, used) for module in MODULES for used in imports_of(module)]
    assert [(module, used) for module, used in pairs if rank(used) > rank(module)] == []


def test_there_are_no_cycles():
    graphlib.TopologicalSorter({module: imports_of(module) for module in MODULES}).prepare()


@pytest.mark.parametrize("private", ["ctypes", "epsf_net._native.library"])
def test_only_the_native_layer_calls_the_library(private):
    users = [
        module
        for module, path in MODULES.items()
        if any(f"{name}.".startswith(f"{private}.") for name in imported_names(path))
    ]
    assert {module.partition(".")[0] for module in users} == {"_native"}
