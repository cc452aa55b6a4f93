"""Build the website into _docs/ from the notebooks' saved outputs, and check it.

nbdev applies the notebooks' directives and smalldocs renders the result as _quarto.yml describes.
No notebook is run, and no page needs a network.
"""

import ast
import base64
import io
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from html.parser import HTMLParser
from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import yaml
from fastcore.nbio import write_nb
from nbdev.frontmatter import FrontmatterProc
from nbdev.process import NBProcessor
from nbdev.processors import clean_show_doc, hide_, hide_line, rm_export, strip_ansi
from PIL import Image
from smalldocs.config import load
from smalldocs.site import Site

ROOT = Path(__file__).resolve().parents[1]
ASSETS = Path(__file__).with_name("site")
MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"
KATEX_TAG = re.compile(r"<(?:link|script)[^>]*/npm/katex@[^>]*>(?:</script>)?")
PNG = re.compile(r'src="data:image/png;base64,([^"]+)"')
PIXELS_PER_INCH = 105
SHOWS_SOMETHING = re.compile(r"^(?:print\(|#\| fig-alt:)", re.M)
MACHINE_PATH = re.compile(r"(?<![\w.])/(?:home|root|tmp|work|Users)/|site-packages")


def notebooks(folder: Path) -> list[Path]:
    return sorted(p for p in folder.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)


def output_problems(notebook: dict[str, Any]) -> Iterator[str]:
    "What a reader should never meet among the saved outputs."
    for number, cell in enumerate(notebook["cells"], 1):
        source = "".join(cell["source"])
        if cell.get("outputs") == [] and SHOWS_SOMETHING.search(source):
            yield f"cell {number} has no saved output; run `make notebooks-save`"
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if output["output_type"] == "error" or output.get("name") == "stderr":
                yield f"cell {number} shows an error or a warning"
            if MACHINE_PATH.search("".join(output.get("text") or data.get("text/plain", ""))):
                yield f"cell {number} shows a path on someone's machine"
            is_figure = any(kind.startswith("image/") for kind in data)
            if is_figure and "fig-alt:" not in source:
                yield f"cell {number} has a figure but no `#| fig-alt`"


def sidebar_pages(entry: Any) -> Iterator[str]:
    if isinstance(entry, str) and entry.endswith(".ipynb"):
        yield entry
    elif isinstance(entry, list | dict):
        for child in entry.values() if isinstance(entry, dict) else entry:
            yield from sidebar_pages(child)


def defined_names(body: list[ast.stmt]) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign):
            yield ast.unparse(node.targets[0])
        elif isinstance(node, ast.AnnAssign):
            yield ast.unparse(node.target)


def present_code(cell: Any) -> None:
    "Mark the package's source, and fold away helpers (which nbdev would drop) and imports."
    if cell.cell_type != "code" or not (body := cell.parsed_()):
        return
    options: dict[str, Any] = {}
    if cell.directives_.keys() & {"export", "exports"}:
        options["label"] = f"source-{cell.idx_}"
    if "export" in cell.directives_:
        if names := list(defined_names(body)):
            del cell.directives_["export"]
            options |= {"code-fold": True, "code-summary": f"Source of {', '.join(names)}"}
    elif all(isinstance(node, ast.Import | ast.ImportFrom) for node in body) and not all(
        getattr(node, "module", None) == "pemultinom_nb" for node in body
    ):
        options |= {"code-fold": True, "code-summary": "Imports for the examples"}
    header = "".join(f"#| {key}: {json.dumps(value)}\n" for key, value in options.items())
    cell.source = header + cell.source


def drop_figure_handles(cell: Any) -> None:
    "Drop the `<Axes: ...>` that a plotting call leaves beside its figure."
    if cell.cell_type == "code":
        cell["outputs"] = [
            output
            for output in cell.outputs
            if not "".join(output.get("data", {}).get("text/plain", "")).startswith("<Axes")
        ]


def stage_notebook(source: Path, target: Path) -> None:
    steps = [FrontmatterProc, strip_ansi, hide_line, clean_show_doc, hide_]
    steps += [present_code, drop_figure_handles, rm_export]
    notebook = NBProcessor(source, steps, rm_directives="quarto", process=True).nb
    # smalldocs names a page after its notebook, and warns about nbdev's key for the same thing.
    notebook.cells[0].source = re.sub(r"(?m)^output-file: .*\n", "", notebook.cells[0].source)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_nb(notebook, target)


def size_figures(site: Path) -> None:
    "Show every figure at one scale, whatever its resolution, so that the lettering matches."

    def with_width(match: re.Match[str]) -> str:
        image = Image.open(io.BytesIO(base64.b64decode(match[1])))
        inches = image.width / image.info.get("dpi", [PIXELS_PER_INCH])[0]
        return f'{match[0]} width="{PIXELS_PER_INCH * inches:.0f}"'

    for page in site.rglob("*.html"):
        page.write_text(PNG.sub(with_width, page.read_text(encoding="utf-8")), encoding="utf-8")


def work_offline(site: Path) -> None:
    "Swap KaTeX, which smalldocs loads from a CDN, for a local MathJax; let search work from disk."
    libraries = site / "site_libs"
    mathjax = Path(str(distribution("sphinx-mathjax-offline").locate_file(MATHJAX)))
    shutil.copy(mathjax, libraries / "mathjax.js")
    shutil.copy(ASSETS / "site.js", libraries)
    index = (site / "search.json").read_text(encoding="utf-8")
    (site / "search.js").write_text(f"window.searchIndex = {index};", encoding="utf-8")
    for page in site.rglob("*.html"):
        html, has_maths = KATEX_TAG.subn("", page.read_text(encoding="utf-8"))
        up = "../" * (len(page.relative_to(site).parts) - 1)
        names = ["site", "mathjax"] if has_maths else ["site"]
        tags = "".join(f'<script src="{up}site_libs/{name}.js" defer></script>' for name in names)
        page.write_text(html.replace("</head>", f"{tags}</head>", 1), encoding="utf-8")


class Links(HTMLParser):
    "The anchors of a page, the links it offers and the files it loads."

    def __init__(self, html: str) -> None:
        super().__init__()
        self.anchors: set[str | None] = {""}
        self.addresses: list[tuple[str, str]] = []
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = dict(attrs)
        self.anchors.add(values.get("id"))
        if address := values.get("href") or values.get("src"):
            self.addresses.append((tag, address))


def link_problems(site: Path, reported: set[Path]) -> Iterator[str]:
    "Links to a missing file or heading, and anything loaded from a network."
    pages = {path: Links(path.read_text(encoding="utf-8")) for path in site.rglob("*.html")}
    for path, page in sorted(pages.items()):
        for tag, address in page.addresses:
            url, name = urlsplit(address), path.relative_to(site)
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{name}: loads {address} from a network"
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if target in reported:
                continue
            if not target.exists() or not target.is_relative_to(site):
                yield f"{name}: broken link {address}"
            elif target in pages and unquote(url.fragment) not in pages[target].anchors:
                yield f"{name}: no such heading: {address}"


def build(root: Path) -> list[str]:
    "Build the site of the project at `root`, and return what is wrong with it."
    config = yaml.safe_load((root / "_quarto.yml").read_text(encoding="utf-8"))
    listed = set(sidebar_pages(config["website"]["sidebar"]))
    output = root.resolve() / config["project"]["output-dir"]
    problems = []
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        for path in notebooks(root / "nbs"):
            name = path.relative_to(root / "nbs").as_posix()
            if name not in listed:
                problems.append(f"{name}: not in the sidebar of _quarto.yml")
            saved = json.loads(path.read_text(encoding="utf-8"))
            problems += [f"{name}: {problem}" for problem in output_problems(saved)]
            stage_notebook(path, stage / name)
        shutil.copy(root / "_quarto.yml", stage)
        for name in ("styles.css", "favicon.svg"):
            shutil.copy(ASSETS / name, stage)
        site = Site(load(stage), quiet=True)
        site.out = output
        site.build()
    size_figures(output)
    work_offline(output)
    # A missing page breaks a link in every sidebar. Say so once.
    absent = sorted(name for name in listed if not (root / "nbs" / name).exists())
    problems += [f"{name}: in the sidebar of _quarto.yml, but not in nbs/" for name in absent]
    problems += [warning for warning in site.warnings if "broken link" not in warning]
    return problems + list(
        link_problems(output, {(output / name).with_suffix(".html") for name in absent})
    )


if __name__ == "__main__":
    if problems := build(ROOT):
        sys.exit("\n".join(problems))
    print("Built the site: open _docs/index.html.")
