"""Check the notebooks' saved outputs, and the website that Quarto built from them in _docs/."""

import json
import re
import sys
from collections.abc import Iterator
from html.parser import HTMLParser
from os.path import normpath
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from nbdev.config import nbpath2html

ROOT = Path(__file__).resolve().parents[1]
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


class Links(HTMLParser):
    "The anchors of a page, the links it offers and the files it loads."

    def __init__(self, html: str) -> None:
        super().__init__()
        self.anchors: set[str | None] = {""}
        self.addresses: list[tuple[str, str]] = []
        self.sidebar: set[str] = set()
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = dict(attrs)
        self.anchors.add(values.get("id"))
        if address := values.get("href") or values.get("src"):
            self.addresses.append((tag, address))
            if "sidebar-link" in (values.get("class") or ""):
                self.sidebar.add(address)


def target_of(page: Path, address: str) -> Path:
    "The file that an address on this page names."
    path = unquote(urlsplit(address).path)
    return Path(normpath(page.parent / path)) if path else page


def reachable(home: Path, pages: dict[Path, Links]) -> set[Path]:
    "The pages that a reader can get to by following links."
    found, waiting = set(), [home]
    while waiting:
        path = waiting.pop()
        if path in pages and path not in found:
            found.add(path)
            waiting += (target_of(path, address) for _, address in pages[path].addresses)
    return found


def link_problems(site: Path, pages: dict[Path, Links]) -> Iterator[str]:
    "Links to a missing file or heading, and anything loaded from a network."
    for path, page in sorted(pages.items()):
        for tag, address in page.addresses:
            url, name = urlsplit(address), path.relative_to(site)
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    yield f"{name}: loads {address} from a network"
                continue
            target = target_of(path, address)
            is_published = target.exists() and target.is_relative_to(site)
            if not is_published or target.suffix == ".ipynb":
                yield f"{name}: broken link {address}"
            elif target in pages and unquote(url.fragment) not in pages[target].anchors:
                yield f"{name}: no such heading: {address}"


def problems(root: Path) -> Iterator[str]:
    "What is wrong with the notebooks and the built site of the project at `root`."
    site = root.resolve() / "_docs"
    pages = {path: Links(path.read_text(encoding="utf-8")) for path in site.rglob("*.html")}
    linked = reachable(site / "index.html", pages)
    for path in notebooks(root / "nbs"):
        name = path.relative_to(root / "nbs")
        page = site / nbpath2html(name)
        if page not in linked:
            yield f"{name}: no chain of links leads here from the home page"
        elif page not in (target_of(page, address) for address in pages[page].sidebar):
            yield f"{name}: not in a sidebar of _quarto.yml"
        saved = json.loads(path.read_text(encoding="utf-8"))
        yield from (f"{name}: {problem}" for problem in output_problems(saved))
    yield from link_problems(site, pages)


if __name__ == "__main__":
    if found := list(problems(ROOT)):
        sys.exit("\n".join(found))
    print("The site is sound. To read it, run `python3 -m http.server --directory _docs`.")
