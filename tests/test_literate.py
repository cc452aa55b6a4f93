"""A source notebook defines its module in short cells, and tries it out."""

import ast
import json
import re
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[1] / "nbs" / "source"
MOST_LINES = 50  # About one screen, so that a definition is read beside its explanation
ONLY_IMPORT = {"api", "main"}  # These notebooks pass on what others define
EXPORTED = re.compile(r"^#\| *exports? *$", re.M)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


NOTEBOOKS = {
    path.relative_to(SOURCE).as_posix(): code_cells(path)
    for path in sorted(SOURCE.rglob("*.ipynb"))
    if ".ipynb_checkpoints" not in path.parts
}


def lines_of_logic(code):
    "The lines that are not blank, a comment, a docstring or an import."
    skipped = set()
    for node in ast.walk(ast.parse(code)):
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if is_docstring or isinstance(node, ast.Import | ast.ImportFrom):
            skipped.update(range(node.lineno, node.end_lineno + 1))
    kept = (line for number, line in enumerate(code.split("\n"), 1) if number not in skipped)
    return sum(bool(re.match(r"\s*[^#\s]", line)) for line in kept)


def is_checked_example(cell):
    "Whether this is no part of the module, and asserts, itself or through fastcore or numpy."
    checks = r"^\s*(assert |(with )?(test_\w+|expect_fail|[\w.]*assert_\w+)\()"
    return not EXPORTED.search(cell) and bool(re.search(checks, cell, re.M))


def test_no_exported_cell_is_long():
    """A single definition may be longer, since it cannot be split over cells."""
    too_long = [
        f"{name}: {lines_of_logic(cell)} lines"
        for name, cells in NOTEBOOKS.items()
        for cell in filter(EXPORTED.search, cells)
        if lines_of_logic(cell) > MOST_LINES and len(ast.parse(cell).body) > 1
    ]
    assert not too_long, "Split these cells:\n" + "\n".join(too_long)


def test_every_source_notebook_asserts_something():
    silent = [
        name
        for name, cells in NOTEBOOKS.items()
        if Path(name).stem not in ONLY_IMPORT and not any(map(is_checked_example, cells))
    ]
    assert NOTEBOOKS and not silent, "Give these an example:\n" + "\n".join(silent)


def test_only_logic_is_counted():
    assert (
        lines_of_logic('import os\n\n\ndef f():\n    """One.\n    Two."""\n    # Why\n    f()') == 2
    )


@pytest.mark.parametrize(
    ("cell", "counts"),
    [("assert f()", True), ("# assert f()", False), ("#| export\nassert f()", False)],
)
def test_only_an_example_counts_as_an_assertion(cell, counts):
    assert is_checked_example(cell) == counts
