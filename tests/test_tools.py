"""The tools behind `make docs` and `make check-sync` do their jobs. No test here needs Quarto."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tools import check_site, check_sync

ROOT = Path(__file__).resolve().parents[1]
SIDEBAR = '<a href="./index.html" class="sidebar-link">Home</a>'


def write_notebook(path, *cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=[new_markdown_cell("# Title\n\n> Summary"), *cells]), path)


def showing(kind, **content):
    return new_code_cell("1", outputs=[new_output(kind, **content)])


def site_problems(root, html="", cells=()):
    write_notebook(root / "nbs/index.ipynb", *cells)
    (root / "_docs").mkdir(exist_ok=True)
    (root / "_docs/index.html").write_text(SIDEBAR + html)
    return list(check_site.problems(root))


def test_a_sound_site_passes(tmp_path):
    html = '<h2 id="here"></h2><a href="index.html#here"></a><a href="https://example.org"></a>'
    assert site_problems(tmp_path, html, [showing("stream", text="fine")]) == []


@pytest.mark.parametrize(
    ("html", "complaint"),
    [
        ('<a href="gone.ipynb"></a>', "broken link"),
        ('<a href="../nbs/index.ipynb"></a>', "broken link"),
        ('<a href="index.html#gone"></a>', "no such heading"),
        ('<script src="https://example.org/a.js"></script>', "from a network"),
    ],
)
def test_a_faulty_address_is_reported(tmp_path, html, complaint):
    (problem,) = site_problems(tmp_path, html)
    assert complaint in problem


@pytest.mark.parametrize(
    ("cell", "complaint"),
    [
        (showing("error", ename="E", evalue="", traceback=[]), "an error or a warning"),
        (showing("stream", name="stderr", text="careful"), "an error or a warning"),
        (showing("stream", text="saved to /home/me/out.csv"), "a path"),
        (showing("display_data", data={"image/svg+xml": "<svg></svg>"}), "fig-alt"),
        (new_code_cell("print(1)"), "no saved output"),
    ],
)
def test_a_faulty_output_is_reported(tmp_path, cell, complaint):
    (problem,) = site_problems(tmp_path, cells=[cell])
    assert complaint in problem


@pytest.mark.parametrize(
    ("on_home", "on_page", "complaint"),
    [
        ("", '<a href="../part/page.html" class="sidebar-link"></a>', "no chain of links"),
        (
            '<a href="part/page.html"></a>',
            '<a href="../index.html" class="sidebar-link">',
            "sidebar",
        ),
    ],
)
def test_a_page_that_readers_cannot_find_is_reported(tmp_path, on_home, on_page, complaint):
    write_notebook(tmp_path / "nbs/part/page.ipynb")
    (tmp_path / "_docs/part").mkdir(parents=True)
    (tmp_path / "_docs/part/page.html").write_text(on_page)
    (problem,) = site_problems(tmp_path, on_home)
    assert complaint in problem


def test_pages_follow_the_directives_and_the_readme_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "README.md").write_text("Written directly")
    write_notebook(tmp_path / "nbs/contributing.ipynb")
    write_notebook(
        tmp_path / "nbs/index.ipynb",
        new_code_cell("#| export\nimport dropped"),
        new_code_cell("#| hide\ndef secret(): pass"),
        new_code_cell("#| exports\ndef shown(): pass"),
        new_code_cell("#| export\ndef folded(): pass"),
        showing("display_data", data={"text/html": "<table></table>"}),
    )
    script = (
        "from nbdev import quarto, serve; serve.proc_nbs(n_workers=0); "
        "quarto.nbdev_readme.__wrapped__(); quarto.nbdev_contributing.__wrapped__()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    cells = json.loads((tmp_path / "_proc/index.ipynb").read_text())["cells"]
    shown, folded, table = (cell for cell in cells if cell["cell_type"] == "code")
    assert "shown" in str(shown["source"]) and "code-fold" not in str(shown["source"])
    assert "folded" in str(folded["source"]) and "code-fold" in str(folded["source"])
    assert list(table["outputs"][0]["data"]) == ["text/markdown"]
    assert [path.read_text() for path in tmp_path.glob("*.md")] == ["Written directly"]


def install_quarto(folder, programs):
    """Run the installer where the only programs are these shell scripts, `cat` and `chmod`."""
    for name in ("path", "env/bin"):
        (folder / name).mkdir(parents=True)
    for name in ("cat", "chmod"):
        (folder / "path" / name).symlink_to(shutil.which(name))
    for name in programs:
        (folder / "path" / name).write_text('#!/bin/sh\necho "$@"')
        (folder / "path" / name).chmod(0o755)
    command = [ROOT / "tools/install_quarto.sh", folder / "env"]
    return subprocess.run(command, env={"PATH": folder / "path"}, capture_output=True, text=True)


def test_a_quarto_on_the_path_is_used(tmp_path):
    done = install_quarto(tmp_path, ["quarto", "micromamba"])
    assert (done.returncode, done.stdout) == (0, "")
    assert not (tmp_path / "env/bin/quarto").exists()


@pytest.mark.parametrize("manager", ["micromamba", "conda"])
def test_quarto_comes_from_conda_forge(tmp_path, manager):
    assert "--channel conda-forge quarto" in install_quarto(tmp_path, [manager]).stdout
    launched = subprocess.check_output([tmp_path / "env/bin/quarto", "render"], text=True)
    assert launched.startswith("run ") and launched.endswith("bin/quarto render\n")


def test_without_a_way_to_get_quarto_the_user_is_told_how(tmp_path):
    done = install_quarto(tmp_path, [])
    assert done.returncode == 1 and "quarto.org" in done.stderr


def test_edited_missing_and_orphaned_modules_are_reported(tmp_path, monkeypatch):
    monkeypatch.delenv("IN_TEST", raising=False)
    for name in ("pyproject.toml", "settings.ini"):
        shutil.copy(ROOT / name, tmp_path)
    cells = new_code_cell("#| default_exp one"), new_code_cell("#| export\nx = 1")
    write_notebook(tmp_path / "nbs/one.ipynb", *cells)
    expected = check_sync.exported_modules(tmp_path)
    assert "x = 1" in expected["pemultinom_nb/one.py"]
    assert check_sync.differences(expected, expected) == []
    assert len(check_sync.differences({}, expected)) == len(expected)
    found = expected | {"pemultinom_nb/one.py": "x = 2", "pemultinom_nb/two.py": ""}
    edited, orphaned = check_sync.differences(found, expected)
    assert "one.py: not what" in edited and "two.py: no notebook" in orphaned
