"""The checks behind `make docs` and `make check-sync` catch what they are meant to catch."""

import runpy
import shutil
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

ROOT = Path(__file__).resolve().parents[1]
CONFIG = """
project: {type: website, output-dir: _docs}
format: {html: {theme: default}}
website: {sidebar: {contents: [index.ipynb]}}
"""


def tool(name):
    return runpy.run_path(str(ROOT / "tools" / f"{name}.py"))


def write_notebook(path, *cells):
    path.parent.mkdir(exist_ok=True)
    nbformat.write(new_notebook(cells=[new_markdown_cell("# Title\n\n> Summary"), *cells]), path)


def showing(kind, **content):
    return new_code_cell("1", outputs=[new_output(kind, **content)])


@pytest.fixture
def project(tmp_path):
    (tmp_path / "_quarto.yml").write_text(CONFIG)
    return tmp_path


def test_a_sound_site_builds_and_follows_the_directives(project):
    write_notebook(
        project / "nbs/index.ipynb",
        new_markdown_cell("## Here\n\n$x^2$, [a link](index.ipynb#here)"),
        new_code_cell("#| exports\ndef shown(): pass"),
        new_code_cell("#| export\ndef folded(): pass"),
        new_code_cell("#| hide\ndef secret(): pass"),
    )
    assert tool("build_site")["build"](project) == []
    page = (project / "_docs/index.html").read_text(encoding="utf-8")
    assert page.index("shown") < page.index("<details") < page.index("folded")
    assert "secret" not in page and "mathjax.js" in page


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [
        (new_markdown_cell("[gone](gone.ipynb)"), "broken link"),
        (new_markdown_cell("[gone](index.ipynb#gone)"), "no such heading"),
        (new_markdown_cell("![far](https://example.org/a.png)"), "from a network"),
        (showing("error", ename="E", evalue="", traceback=[]), "an error or a warning"),
        (showing("stream", name="stderr", text="careful"), "an error or a warning"),
        (showing("stream", text="saved to /home/me/out.csv"), "a path"),
        (showing("display_data", data={"image/svg+xml": "<svg></svg>"}), "fig-alt"),
        (new_code_cell("print(1)"), "no saved output"),
    ],
)
def test_a_faulty_page_is_reported(project, cell, complaint):
    write_notebook(project / "nbs/index.ipynb", cell)
    assert complaint in "\n".join(tool("build_site")["build"](project))


def test_a_page_outside_the_sidebar_is_reported(project):
    write_notebook(project / "nbs/index.ipynb")
    write_notebook(project / "nbs/lost.ipynb")
    assert tool("build_site")["build"](project) == ["lost.ipynb: not in the sidebar of _quarto.yml"]


def test_a_sidebar_entry_without_a_page_is_reported_once(project):
    write_notebook(project / "nbs/index.ipynb")
    (project / "_quarto.yml").write_text(CONFIG.replace("index.ipynb", "index.ipynb, gone.ipynb"))
    (problem,) = tool("build_site")["build"](project)
    assert problem.startswith("gone.ipynb: in the sidebar")


def test_edited_missing_and_orphaned_modules_are_reported(tmp_path, monkeypatch):
    monkeypatch.delenv("IN_TEST", raising=False)
    for name in ("pyproject.toml", "settings.ini"):
        shutil.copy(ROOT / name, tmp_path)
    cells = new_code_cell("#| default_exp one"), new_code_cell("#| export\nx = 1")
    write_notebook(tmp_path / "nbs/one.ipynb", *cells)
    sync = tool("check_sync")
    expected = sync["exported_modules"](tmp_path)
    assert "x = 1" in expected["pemultinom_nb/one.py"]
    assert sync["differences"](expected, expected) == []
    assert len(sync["differences"]({}, expected)) == len(expected)
    found = expected | {"pemultinom_nb/one.py": "x = 2", "pemultinom_nb/two.py": ""}
    edited, orphaned = sync["differences"](found, expected)
    assert "one.py: not what" in edited and "two.py: no notebook" in orphaned
