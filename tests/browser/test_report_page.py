"""The report in a real browser, for a synthetic table with markup in every kind of name."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.workflow.analyze import analyze

NAMES = ["<b>tau</b>", "=1+1", "$x_$", "<script>document.title='ran'</script>", "{{ 7 * 7 }}"]
LONG = "a_very_long_name_" * 8
CLASS = '"><i>AD</i>'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rng, n = np.random.default_rng(0), 300
    table = pd.DataFrame(rng.normal(size=(n, 14)), columns=[*NAMES, LONG, *"abcdefgh"])
    ill = 1.5 * table[NAMES[0]] + table[LONG] + rng.logistic(size=n) > 0
    table["<u>dx"] = np.where(ill, CLASS, "CN")
    table["site"], table["<s>constant"] = rng.choice(["<em>A", "B&amp;"], n), 1
    table.loc[:10, "=1+1"] = np.nan
    with pytest.warns(UserWarning, match="<s>constant"):
        result = analyze(table, "<u>dx", reference="CN", unpenalized="<s>constant")
    return result.save(tmp_path_factory.mktemp("report"), effects=True, curves="site")


@pytest.fixture
def page(browser, report):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert errors == []


def test_markup_in_names_shows_as_text(page):
    for summary in page.locator("details:not([open]) > summary").element_handles():
        summary.click()
    text = page.inner_text("body")
    assert all(name in text for name in [*NAMES, CLASS, "<em>A", "B&amp;"])
    assert "<s>constant" in page.inner_text("#warnings")
    assert page.locator("b, i, u, s, em, script").count() == 0
    assert page.title() == "Predictors of <u>dx"


def test_findings_figures_and_links(page):
    assert "<b>tau</b> (higher odds: odds ratio" in page.inner_text("#findings")
    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) >= 6 and min(widths) > 500
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).count() == 1


@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_does_not_scroll_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_phone_shows_odds_ratios_and_p_values_without_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 800})
    cells = page.locator("#effects ~ .scroll td.number")
    edges = cells.evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert len(edges) >= 40 and min(edges) > 0 and max(edges) <= 375
