"""Imports go one way, and the heavy or development-only ones stay out."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "pemultinom_nb"
MODULES = sorted(p for p in PACKAGE.rglob("*.py") if p.stem not in ("__init__", "_modidx"))
LAYERS = [
    {"runtime", "datasets", "compatibility"},
    {"replications"},
    {"solvers"},
    {"results"},
    {"sampling"},
    {"fit"},
    {"inference", "tables"},
    {"prediction", "discovery"},
    {"findings"},
    {"report"},
    {"workflow"},
    {"studies", "command"},
    {"__main__"},
]


def imports(path):
    """The dotted names that a module imports, also for typing, as lists of their parts."""
    package = ["pemultinom_nb", *path.relative_to(PACKAGE).parts[:-1]]
    nodes = [ast.parse(path.read_text(encoding="utf-8"))]
    while nodes:
        node = nodes.pop()
        nodes += ast.iter_child_nodes(node)
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base = base + (node.module.split(".") if node.module else [])
            yield from ([*base, alias.name] for alias in node.names)


def layer(part):
    (number,) = (number for number, parts in enumerate(LAYERS) if part in parts)
    return number


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_from_below(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        assert top not in ("nbdev", "fastcore", "execnb", "IPython")
        if top == "pemultinom_nb" and rest and rest[0] not in (own, "__version__"):
            name = ".".join(rest)
            assert layer(rest[0]) < layer(own), f"{own} imports {name}"


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in MODULES}
    graph = TopologicalSorter()
    for own, path in paths.items():
        for top, *rest in imports(path):
            other = ".".join(rest) if ".".join(rest) in paths else ".".join(rest[:-1])
            if top == "pemultinom_nb":
                graph.add(own, other)
    graph.prepare()  # Raises CycleError, which names the modules


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, pemultinom_nb, pemultinom_nb.report.plots; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pemultinom_nb.report.plots" in loaded
    assert not {"cvxpy", "matplotlib", "seaborn", "nbdev", "fastcore", "IPython"} & set(loaded)
