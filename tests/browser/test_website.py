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
# The source pages share one layout, so every tenth stands for them.
SOURCE = [page for page in PAGES if page.startswith("source/")]
VISITED = [page for page in PAGES if page not in SOURCE] + SOURCE[::10]
DESKTOP, PHONE = {"width": 1366, "height": 900}, {"width": 390, "height": 740}

PROSE = """() => {
    const main = document.querySelector("main").cloneNode(true);
    main.querySelectorAll("pre, code, style, .math, .cell-output").forEach(node => node.remove());
    return main.textContent;
}"""


# How each figure is shown, and how wide the page is.
LAYOUT = """() => ({
    width: document.documentElement.scrollWidth,
    figures: [...document.querySelectorAll("main img")].map(image => ({
        alt: image.alt, loaded: image.naturalWidth > 0, width: image.getBoundingClientRect().width,
    })),
})"""


class Handler(SimpleHTTPRequestHandler):
    def end_headers(self):
        # The browser refuses a request that leaves the site, and reports it as a console error.
        policy = "default-src 'self' data: 'unsafe-inline' 'unsafe-eval'"
        self.send_header("Content-Security-Policy", policy)
        self.send_header("Cache-Control", "max-age=3600")
        super().end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="session")
def served():
    """The site below a prefix, as GitHub Pages serves a project."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=ROOT)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/_docs"
        server.shutdown()


@pytest.fixture(scope="session")
def shared_tab(browser, served):
    """One tab for all tests, so that the site's scripts are loaded and compiled once."""
    page, faults = browser.new_page(), []

    def stays_below_the_prefix(request):
        if not request.url.startswith((served, "data:")):
            faults.append(f"requested {request.url}")

    page.on("request", stays_below_the_prefix)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    yield page, faults
    page.close()


@pytest.fixture
def tab(shared_tab):
    """The tab fails its test on a console error or on a request that leaves the site."""
    page, faults = shared_tab
    faults.clear()
    page.set_viewport_size(DESKTOP)
    yield page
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

    for size in (DESKTOP, PHONE):
        tab.set_viewport_size(size)
        layout = tab.evaluate(LAYOUT)
        assert layout["width"] <= size["width"]
        for figure in layout["figures"]:
            assert figure["alt"] and figure["loaded"] and 0 < figure["width"] <= size["width"]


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
        ("odds ratio", "learn/"),
        ("ordinal", "learn/questions.html"),
        ("missing data", "learn/questions.html"),
        ("reference category", "learn/questions.html"),
        ("p-value CDF", "learn/questions.html"),
        ("risks competing", "learn/questions.html"),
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


@pytest.mark.parametrize("method", ["Analysis.validate", "Analysis.predict"])
def test_search_leads_to_a_method(tab, served, method):
    search(tab, served, method).first.click()
    heading = tab.locator(f"main [id='{method.lower()}'] > h2")
    expect(heading).to_be_in_viewport()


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


def test_the_menus_open_on_a_phone(tab, served):
    tab.set_viewport_size(PHONE)
    visit(tab, f"{served}/index.html")
    link = tab.locator("#quarto-sidebar").get_by_role("link", name="Get started")
    expect(link).not_to_be_in_viewport()
    tab.get_by_role("button", name=re.compile("sidebar", re.I)).first.click()
    link.click()
    expect(tab).to_have_url(re.compile("get_started"))
    tab.locator(".navbar-toggler").click()
    tab.locator(".navbar").get_by_role("link", name="Source").click()
    expect(tab).to_have_url(re.compile("source.html"))


def test_a_phone_can_enlarge_a_figure(tab, served):
    tab.set_viewport_size(PHONE)
    visit(tab, f"{served}/evidence/simulations/inference.html")
    figure = tab.locator("main img").first
    tab.get_by_role("button", name="Enlarge").first.click()
    assert figure.bounding_box()["width"] > 2 * PHONE["width"]
    assert tab.evaluate(LAYOUT)["width"] <= PHONE["width"]
    tab.get_by_role("button", name="Fit to the screen").click()
    assert figure.bounding_box()["width"] < PHONE["width"]


def test_a_wide_table_keeps_its_row_labels_on_a_phone(tab, served):
    tab.set_viewport_size(PHONE)
    visit(tab, f"{served}/evidence/small_studies.html")
    row = tab.locator("main tr", has_text="birthwt *").first
    label, last = row.locator("th"), row.locator("td").last
    assert last.bounding_box()["x"] > PHONE["width"]
    last.scroll_into_view_if_needed()
    expect(last).to_be_in_viewport(ratio=0.9)
    expect(label).to_be_in_viewport(ratio=0.9)
