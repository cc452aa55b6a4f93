"""The built website in a real browser, with no network. `make test-browser` builds it first."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from nbdev.config import nbpath2html
from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted(
    nbpath2html(path.relative_to(ROOT / "nbs")).as_posix()
    for path in (ROOT / "nbs").rglob("*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)
# A page takes about two seconds. The source pages share one layout, so every tenth stands for them.
SOURCE = [page for page in PAGES if page.startswith("source/")]
VISITED = [page for page in PAGES if page not in SOURCE] + SOURCE[::10]
DESKTOP, PHONE = {"width": 1366, "height": 900}, {"width": 375, "height": 740}

PROSE = """() => {
    const main = document.querySelector("main").cloneNode(true);
    main.querySelectorAll("pre, code, style, .math, .cell-output").forEach(node => node.remove());
    return main.textContent;
}"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def served():
    """The site below a prefix, as GitHub Pages serves a project."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=ROOT)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/_docs"
        server.shutdown()


@pytest.fixture
def tab(browser, served):
    """A tab that fails its test on a console error or on a request that leaves the site."""
    page, faults = browser.new_page(viewport=DESKTOP), []

    def refuse(route):
        faults.append(f"requested {route.request.url}")
        route.abort()

    page.route(lambda url: not url.startswith(served), refuse)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page
    page.close()
    assert not faults


def visit(tab, address):
    assert tab.goto(address).ok
    tab.evaluate("async () => { await window.MathJax?.startup?.promise; }")


@pytest.mark.parametrize("name", VISITED)
def test_page(tab, served, name):
    visit(tab, f"{served}/{name}")
    expect(tab.locator("main h1")).to_have_count(1)

    typeset = tab.locator("main .math:has(mjx-container svg)")
    assert typeset.count() == tab.locator("main .math").count()
    assert not tab.locator("[data-mjx-error]").evaluate_all(
        "all => all.map(e => e.dataset.mjxError)"
    )
    assert not re.findall(r".{0,30}(?:\$\$|:::|\\[a-zA-Z]{2,}).{0,30}", tab.evaluate(PROSE))

    for figure in tab.locator("main img").all():
        expect(figure).to_be_visible()
        assert figure.evaluate("image => image.naturalWidth") > 0
        assert figure.get_attribute("alt")

    for size in (DESKTOP, PHONE):
        tab.set_viewport_size(size)
        assert tab.evaluate("document.documentElement.scrollWidth") <= size["width"]
        for figure in tab.locator("main img").all():
            assert figure.bounding_box()["width"] <= size["width"]


def test_a_formula_and_a_figure_are_shown(tab, served):
    visit(tab, f"{served}/evidence/performance.html")
    expect(tab.locator("main mjx-container svg").first).to_be_visible()
    expect(tab.locator("main img").first).to_be_visible()


def search(tab, served, query):
    """The links that a search offers, best first."""
    visit(tab, f"{served}/index.html")
    tab.locator("#quarto-search input").fill(query)
    return tab.locator("a.search-result-link")


@pytest.mark.parametrize(
    ("query", "first"),
    [
        ("odds ratio", "learn/guides/"),
        ("missing values", "learn/guides/"),
        ("plot_forest", "reference/plots.html"),
        ("nodewise regression", "method/nodewise.html"),
        ("API reference", "reference.html"),
    ],
)
def test_search_puts_the_manual_first(tab, served, query, first):
    best = search(tab, served, query).first
    expect(best).to_be_visible()
    assert best.evaluate("link => link.href").startswith(f"{served}/{first}")


def test_search_still_finds_the_source(tab, served):
    expect(search(tab, served, "check_memory").first).to_have_attribute(
        "href", re.compile("source/")
    )


def test_the_reference_leads_from_a_class_to_its_method(tab, served):
    visit(tab, f"{served}/reference.html")
    tab.locator("main").get_by_role("link", name="Analysis", exact=True).click()
    expect(tab.locator("main h1")).to_have_text("Analysis")
    tab.locator("main table").get_by_role("link", name="validate", exact=True).click()
    expect(tab.locator("main").get_by_role("heading", name="Analysis.validate")).to_be_in_viewport()


def test_the_source_comes_after_the_manual(tab, served):
    visit(tab, f"{served}/index.html")
    links = tab.locator("#quarto-sidebar a.sidebar-link[href]").evaluate_all(
        "all => all.map(link => link.pathname)"
    )
    parts = [link.removeprefix("/_docs/").split("/")[0].removesuffix(".html") for link in links]
    order = [part for part in dict.fromkeys(parts) if part not in ("", "index")]
    assert order == ["learn", "method", "evidence", "reference", "source", "contributing"]


def test_the_menu_opens_on_a_phone(tab, served):
    tab.set_viewport_size(PHONE)
    visit(tab, f"{served}/index.html")
    link = tab.locator("#quarto-sidebar").get_by_role("link", name="Get started")
    expect(link).not_to_be_in_viewport()
    tab.get_by_role("button", name=re.compile("sidebar", re.I)).first.click()
    link.click()
    expect(tab).to_have_url(re.compile("get_started"))
