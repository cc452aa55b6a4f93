"""A reader who copies a page's visible code can run it.

Every notebook is run whole elsewhere. That cannot show whether a visible cell leans on a hidden
one, or whether the prose calls a function that the page never imports. So this reads the names.
"""

import ast
import builtins
import json
import re
import symtable
from pathlib import Path

import pytest

import pemultinom_nb

NBS = Path(__file__).resolve().parents[1] / "nbs"
PAGES = [NBS / "index.ipynb"] + sorted(
    path
    for folder in ("learn", "method")
    for path in (NBS / folder).rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
HIDDEN = re.compile(r"^#\| *(hide|echo: *false|include: *false) *$", re.M)


def names(code):
    "The global names that a cell reads, and those that it binds."
    top = symtable.symtable(code, "cell", "exec")
    bound = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    read, scopes = set(), [top]
    while scopes:
        scope = scopes.pop()
        scopes += scope.get_children()
        read |= {s.get_name() for s in scope.get_symbols() if s.is_referenced() and s.is_global()}
    return read, bound


def unseen_names(cells):
    "The names that visible code reads, and whose latest value no visible code gave them."
    seen, unseen = set(dir(builtins)) | {"display"}, set()  # A notebook has `display` built in.
    for cell in cells:
        for statement in ast.parse(cell).body:
            read, bound = names(ast.unparse(statement))
            if HIDDEN.search(cell):
                seen -= bound
                continue
            # A loop or a block may read what it has just bound. An assignment cannot.
            unseen |= read - seen - (set() if isinstance(statement, ast.Assign) else bound)
            seen |= bound
    return unseen


def sources(path, kind):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == kind]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.relative_to(NBS).as_posix())
def test_visible_code_needs_no_hidden_cell(path):
    assert not unseen_names(sources(path, "code"))


def test_get_started_imports_every_function_that_its_prose_calls():
    path = NBS / "learn/get_started.ipynb"
    called = set(re.findall(r"(\w+)\(", "".join(sources(path, "markdown"))))
    _, bound = names("\n".join(sources(path, "code")))
    assert called & set(pemultinom_nb.__all__) <= bound


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["#| hide\nimport numpy as np", "np.ones(1)"], {"np"}),
        (["#| echo: false\nsize = 1", "def f(): return [size for _ in 'a']"], {"size"}),
        (["#| hide\ntable = 1", "table = table + 1"], {"table"}),
        (["rows = 1", "#| hide\nrows = 2", "print(rows)"], {"rows"}),
        (["rows = 1", "#| hide\nassert rows", "for row in [rows]: print(row)"], set()),
    ],
)
def test_the_check_finds_a_hidden_name(cells, expected):
    assert unseen_names(cells) == expected
