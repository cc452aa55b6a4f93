"""The report in a real browser, for a synthetic table with markup in every kind of name."""

import base64
import re
from urllib.parse import unquote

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
    assert page.locator("b, i, u, s, em").count() == 0 and page.locator("script").count() == 1
    assert page.title() == "Predictors of <u>dx"


def test_findings_figures_and_links(page):
    summary = page.inner_text("#findings")
    assert re.search(r"<b>tau</b> \(higher odds: odds ratio \S+ 95% interval \S+ to", summary)
    assert re.search(r"AUC 0\.\d\d \(95% interval", summary)
    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) >= 6 and min(widths) > 400
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).count() == 1


@pytest.mark.parametrize("width", [375, 390, 1280])
def test_the_page_does_not_scroll_sideways(page, width):
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_phone_shows_odds_ratios_and_p_values_without_scrolling(page):
    page.set_viewport_size({"width": 375, "height": 800})
    cells = page.locator("#effects ~ .scroll td.number")
    edges = cells.evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert len(edges) >= 10 and min(edges) > 0 and max(edges) <= 375


def test_every_file_beside_the_page_has_a_link(page, report):
    links = {unquote(link.get_attribute("href")) for link in page.locator("#files ~ ul a").all()}
    assert links == {path.name for path in report.parent.iterdir()} - {"report.html"}


def test_plots_can_be_read_on_a_phone_and_keep_long_names_whole(page):
    page.set_viewport_size({"width": 390, "height": 800})
    images = page.eval_on_selector_all("img", "all => all.map(i => [i.src, i.clientWidth])")
    plots = [(base64.b64decode(src.partition(",")[2]).decode(), width) for src, width in images]
    for svg, width in plots:
        scale = width / float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
        assert min(map(float, re.findall(r"([\d.]+)px", svg))) * scale >= 10
    assert LONG in "".join(re.findall(r">([^<]*)</text>", plots[0][0]))


def test_no_other_script_may_run(browser, report, tmp_path):
    extra = "<script>document.title = 'ran'</script></body>"
    (copy := tmp_path / "copy.html").write_text(
        report.read_text(encoding="utf-8").replace("</body>", extra), encoding="utf-8"
    )
    with browser.new_page() as page:
        page.goto(copy.as_uri())
        assert page.title() != "ran" and page.locator("input[type=search]").count() > 0


GENES = 1200


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    "A report on many synthetic genes. The screen drops the last, which is a twin of the first."
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, GENES))).add_prefix("gene")
    table["twin"] = table["gene0"] + 0.01 * rng.normal(size=80)
    table["dx"] = np.where(2 * table["gene0"] + rng.logistic(size=80) > 0, "ill", "well")
    return analyze(table, "dx").save(tmp_path_factory.mktemp("wide"), validate=False)


def all_odds_ratios(page, report):
    page.goto(report.as_uri())
    part = page.locator("details", has_text="All odds ratios")
    part.locator("summary").click()
    return part


def column(part, number):
    return part.locator(f"tbody td:nth-child({number})").all_inner_texts()


def test_a_long_table_is_searched_and_sorted_offline(browser, wide):
    with browser.new_context(offline=True) as context:
        part = all_odds_ratios(context.new_page(), wide)
        assert len(column(part, 1)) == 100
        part.get_by_role("button", name="Show more").click()
        assert len(column(part, 1)) == 500
        for name in "GENE1199", "twin":
            part.get_by_role("searchbox").fill(name)
            assert [text.split()[0] for text in column(part, 1)] == [name.lower()]
        part.get_by_role("searchbox").fill("")
        expected = pd.read_csv(wide.parent / "results.csv")["odds_ratio_per_sd"].sort_values()
        for order in expected, expected[::-1]:
            part.get_by_role("button", name="Adjusted odds ratio").click()
            shown = [float(text.split()[0]) for text in column(part, 3)]
            np.testing.assert_allclose(shown, order[:100], rtol=5e-3)


def test_without_scripts_the_plain_table_has_every_gene(browser, wide):
    with browser.new_context(java_script_enabled=False) as context:
        part = all_odds_ratios(context.new_page(), wide)
        assert part.locator("tbody tr").count() == GENES + 1 and part.locator("input").count() == 0
        assert part.locator("tbody tr").last.is_visible()


def test_the_page_grows_by_little_for_each_gene(wide):
    text = re.sub(r"base64,[^\"]+", "", wide.read_text(encoding="utf-8"))
    assert len(text.encode()) / GENES < 350
