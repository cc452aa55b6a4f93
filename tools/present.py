"""How a notebook is shown on the website. nbdev applies this before Quarto renders the page."""

import ast
import base64
import io
import json
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import yaml
from nbdev.config import get_config
from nbdev.process import Processor
from PIL import Image

MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"
# At this scale the lettering of a figure is about as large as the text around it.
PIXELS_PER_INCH = 105


def defined_names(body: list[ast.stmt]) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign):
            yield ast.unparse(node.targets[0])
        elif isinstance(node, ast.AnnAssign):
            yield ast.unparse(node.target)


def is_plumbing(body: list[ast.stmt]) -> bool:
    "Whether a cell only imports, and imports more than the public names that a user would type."
    only_imports = all(isinstance(node, ast.Import | ast.ImportFrom) for node in body)
    only_public = all(getattr(node, "module", None) == "pemultinom_nb" for node in body)
    return only_imports and not only_public


def present_code(cell: Any) -> None:
    "Mark the package's source, and fold away helpers (which nbdev would drop) and imports."
    body = cell.parsed_()
    if not body:
        return
    options: dict[str, Any] = {}
    if cell.directives_.keys() & {"export", "exports"}:
        options["classes"] = "package-source"
    if "export" in cell.directives_:
        if names := [f"`{name}`" for name in defined_names(body)]:
            del cell.directives_["export"]
            options |= {"code-fold": True, "code-summary": f"Source of {', '.join(names)}"}
    elif is_plumbing(body):
        options |= {"code-fold": True, "code-summary": "Imports for the examples"}
    new = {key: value for key, value in options.items() if key not in cell.directives_}
    header = "".join(f"#| {key}: {json.dumps(value)}\n" for key, value in new.items())
    cell.source = header + cell.source


def is_axes_handle(output: Any) -> bool:
    "Whether this is the `<Axes: ...>` that a plotting call leaves beside its figure."
    return "".join(output.get("data", {}).get("text/plain", "")).startswith("<Axes")


def size_figure(output: Any) -> None:
    "Show every figure at one scale, whatever its resolution, so that the lettering matches."
    image = Image.open(io.BytesIO(base64.b64decode("".join(output["data"]["image/png"]))))
    inches = image.width / image.info.get("dpi", [PIXELS_PER_INCH])[0]
    width = round(PIXELS_PER_INCH * inches)
    height = round(width * image.height / image.width)
    output["metadata"] = {"image/png": {"width": width, "height": height}}


def embed_html(output: Any) -> None:
    "Pass HTML on as a raw block. For an HTML output, Quarto would load jQuery from a network."
    html = "".join(output["data"]["text/html"])
    output["data"] = {"text/markdown": ["``````{=html}\n", f"{html}\n", "``````\n"]}


class Present(Processor):
    "The step that `doc_procs` in pyproject.toml adds to nbdev's own."

    def cell(self, cell: Any) -> None:
        if cell.cell_type != "code":
            return
        present_code(cell)
        cell["outputs"] = [output for output in cell.outputs if not is_axes_handle(output)]
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                size_figure(output)
            elif "text/html" in output.get("data", {}):
                embed_html(output)

    def end(self) -> None:
        "Add the page's place in the sidebar, and the path of MathJax, to its front matter."
        config, path = get_config(), Path(self.nb.path_).resolve()
        if not self.nb.frontmatter_:
            raise ValueError(f"{path} must start with a cell that holds only its title.")
        mathjax = distribution("sphinx-mathjax-offline").locate_file(MATHJAX)
        # The backticks keep Quarto from reading the path as Markdown.
        added: dict[str, Any] = {"mathjax-file": f"`{mathjax}`"}
        name = path.relative_to(config.nbs_path).with_suffix("").as_posix()
        if name in config.reading_order:
            added["order"] = config.reading_order.index(name) + 1
        self.nb.cells[0].source = f"---\n{yaml.dump(added | self.nb.frontmatter_)}---\n"
