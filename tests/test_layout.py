"""Imports, cimports and includes run down the layers, and no module needs itself."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

# The C and Cython files are not installed, so these are the repository's.
SOURCES = Path(__file__).parent.parent / "sklearn_srot"
# From the top. Each may import itself and those after it.
LAYERS = [
    *("torch", "plot", "color", "metrics", "datasets", "weighting", "adaptation"),
    *("estimators", "solvers", "algorithms", "problem", "geometry", "runtime", "utils"),
]


def name_of(path):
    parts = path.relative_to(SOURCES.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = [path for kind in ("py", "pyx", "pxd") for path in sorted(SOURCES.rglob(f"*.{kind}"))]
MODULES = set(map(name_of, FILES))


def parsed(path):
    """A Python file, or the imports and cimports of a Cython file, all as Python's imports."""
    text = path.read_text("utf-8")
    if path.suffix != ".py":
        statements = re.findall(r"(?m)^ *((?:from \S+ )?c?import (?:\([^)]*\)|.*))", text)
        text = re.sub(r"\bcimport\b", "import", "\n".join(statements))
    return ast.parse(text)


def imports_of(path):
    """The package's modules that a file imports, also inside its functions."""
    package = name_of(path.with_name("__init__.py"))
    names = set()
    for node in ast.walk(parsed(path)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), package)
            members = (f"{parent}.{alias.name}" for alias in node.names)
            names.update(member if member in MODULES else parent for member in members)
    return {name for name in names if name.split(".")[0] == "sklearn_srot"}


IMPORTS = {name: set() for name in MODULES}
for file in FILES:
    IMPORTS[name_of(file)] |= imports_of(file)


def depth(module):
    """The package itself is above all its layers."""
    return LAYERS.index(module.split(".")[1]) if "." in module else -1


def test_imports_run_down_the_layers():
    assert "sklearn_srot.solvers.semi_relaxed" in IMPORTS["sklearn_srot.estimators.semi_relaxed"]
    assert "sklearn_srot.geometry._oracle" in IMPORTS["sklearn_srot.problem._problem"]
    edges = [(module, other) for module, others in IMPORTS.items() for other in sorted(others)]
    assert [(module, other) for module, other in edges if depth(other) < depth(module)] == []


def test_no_imports_form_a_circle():
    TopologicalSorter(IMPORTS).prepare()  # its CycleError lists the circle


def layer_of(path):
    return LAYERS.index(path.relative_to(SOURCES).parts[0])


def test_includes_run_down_the_layers_without_a_circle():
    files = {path.name: path for path in SOURCES.rglob("*.[ch]")}
    includes = {
        name: re.findall(r'#include "(.+)"', path.read_text("utf-8"))
        for name, path in files.items()
    }
    layer = {name: layer_of(path) for name, path in files.items()}
    assert "scan.h" in includes["costs.h"]
    assert [(a, b) for a, others in includes.items() for b in others if layer[b] < layer[a]] == []
    TopologicalSorter(includes).prepare()


def test_cython_declares_only_headers_of_its_own_layer_or_below():
    headers = {path.name: path for path in SOURCES.rglob("*.h")}
    uses = [
        (path, headers[name])
        for path in FILES
        for name in re.findall(r'cdef extern from "(.+)"', path.read_text("utf-8"))
        if name in headers
    ]
    assert uses
    assert [(path, header) for path, header in uses if layer_of(header) < layer_of(path)] == []
