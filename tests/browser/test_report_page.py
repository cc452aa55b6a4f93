"""The report in a real browser, for a synthetic table with markup in every kind of name."""

import base64
import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.__main__ import main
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


def open_all(page, report):
    "Load a report, wait for its script, and open every closed section."
    page.goto(report.as_uri())
    page.wait_for_selector("#lookup tbody tr")
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")


@pytest.fixture
def page(browser, report):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    open_all(page, report)
    yield page
    page.close()
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert errors == []


def test_markup_in_names_shows_as_text(page):
    page.locator("#lookup .more").click()
    text = page.inner_text("body")
    assert all(name in text for name in [*NAMES, CLASS, "<em>A", "B&amp;"])
    assert "<s>constant" in page.inner_text("#cautions")
    assert page.locator("b, i, u, s, em").count() == 0 and page.locator("script").count() == 1
    assert page.title() == "Predictors of <u>dx"


def test_the_summary_and_the_figures(page):
    summary = page.inner_text("#findings")
    assert re.search(r"<b>tau</b>\s+per 1 SD .*\d \([\d.]+ to [\d.]+\)\s+<0.001", summary)
    assert re.search(r"AUC 0\.\d\d \(95% CI", summary)
    widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
    assert len(widths) >= 6 and min(widths) > 400


RIGHT_EDGE = "cells => Math.max(...cells.map(cell => cell.getBoundingClientRect().right))"


@pytest.mark.parametrize("width", [375, 1000, 1190])
def test_no_cell_lies_beyond_the_screen(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("td").evaluate_all(RIGHT_EDGE) <= width


def test_a_phone_keeps_each_name_with_its_labelled_numbers(page):
    page.set_viewport_size({"width": 375, "height": 800})
    for table in "#findings", "#lookup":
        row = page.locator(f"{table} tbody tr").first
        assert row.bounding_box()["height"] < 300 and row.bounding_box()["width"] <= 375
        label = "cell => getComputedStyle(cell, '::before').content"
        assert "Compared" in row.locator("td").nth(1).evaluate(label)
    assert page.locator("#lookup").get_by_role("button", name="AUC").is_visible()


def test_every_column_fits_on_a4(page):
    width = int((210 - 2 * 15) / 25.4 * 96)  # Less the margins, in pixels
    page.emulate_media(media="print")
    page.set_viewport_size({"width": width, "height": 1000})
    assert page.locator("td, th, img").evaluate_all(RIGHT_EDGE) <= width
    assert (
        page.locator("#lookup thead").evaluate("head => getComputedStyle(head).display") != "block"
    )


def test_every_file_beside_the_page_has_a_link(page, report):
    links = {unquote(link.get_attribute("href")) for link in page.locator("#files a").all()}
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
        page.wait_for_selector("input[type=search]")
        assert page.title() != "ran"


GENES, CLASSES = 400, ["ALL", "AML", "BCR", "E2A"]


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    "Synthetic genes. The screen drops `twin`, and `flat` is constant."
    rng, classes = np.random.default_rng(0), np.resize(range(4), 48)
    values = rng.normal(size=(48, GENES))
    values[:, :40] += 3 * (classes[:, None] == np.arange(40) % 4)
    table = pd.DataFrame(values).add_prefix("gene").assign(flat=1, dx=np.array(CLASSES)[classes])
    table["twin"] = table["gene0"] + 0.01 * rng.normal(size=48)
    with pytest.warns(UserWarning):
        analysis = analyze(table, "dx")
        analysis.credible_sets(draws=100)  # The report then takes no more
    return analysis.save(tmp_path_factory.mktemp("wide"), validate=False)


@pytest.fixture
def lookup(browser, wide):
    with browser.new_context(offline=True) as context:
        open_all(page := context.new_page(), wide)
        yield page.locator("#lookup")


def column(part, heading):
    return part.locator(f'tbody td[data-label^="{heading}"]').all_inner_texts()


def found(part, words):
    part.get_by_role("searchbox").fill(words)
    return part.locator("tbody td:first-child").all_inner_texts()


def test_any_predictor_is_found_offline(lookup):
    assert found(lookup, "GENE399") == ["gene399"] * 4 and column(lookup, "Class") == CLASSES
    assert found(lookup, "gene3")[:4] == ["gene3"] * 4  # Before gene30 and gene300
    assert found(lookup, "bcr gene399") == ["gene399"]
    assert "left out: constant" in found(lookup, "flat")[0]
    assert "left out: correlation" in found(lookup, "twin")[-1] and column(lookup, "AUC")[0] != "–"
    assert not found(lookup, "gnee") and "spelling" in lookup.get_by_role("status").inner_text()
    assert len(found(lookup, "")) == 50
    lookup.get_by_role("button", name="Show more").click()
    assert len(column(lookup, "AUC")) == 100


@pytest.mark.parametrize(
    ("heading", "file", "name"),
    [
        ("Crude odds ratio", "univariable.csv", "odds_ratio_per_step"),
        ("Difference of means", "markers.csv", "difference"),
        ("False discovery rate", "markers.csv", "p_adjusted"),
    ],
)
def test_a_column_sorts_by_its_numbers_with_dashes_last(lookup, wide, heading, file, name):
    values = pd.read_csv(wide.parent / file)[name].dropna().sort_values()
    for expected in values, values[::-1]:
        lookup.get_by_role("button", name=heading).click()
        shown = [float(re.sub("[<>,]", "", text.split()[0])) for text in column(lookup, heading)]
        np.testing.assert_allclose(shown, expected[:50].clip(upper=1e6), rtol=0.05, atol=0.01)


def test_a_bound_sorts_beyond_its_number(page):
    cells = ["64%", ">99%", "–", "<1%", "99%", "1%"]
    order = page.evaluate("cells => sorted(cells, false, -1).map(row => cells[row])", cells)
    assert order == [">99%", "99%", "64%", "1%", "<1%", "–"]


def test_without_scripts_the_answers_stay_and_the_long_tables_point_to_the_files(browser, wide):
    with browser.new_context(java_script_enabled=False) as context:
        (page := context.new_page()).goto(wide.as_uri())
        assert "led by high gene" in page.inner_text("#findings") and "CSV" in page.inner_text(
            "#lookup"
        )


def test_12625_probes_would_take_under_3_mb(wide):
    text = wide.read_text(encoding="utf-8")
    tables = sum(map(len, re.findall(r'data-table="[^"]*"', text)))
    assert len(text.encode()) - tables + tables * 12_625 / GENES < 3e6


@pytest.mark.slow
def test_the_demo_is_short(browser, tmp_path, capsys):
    assert main(["--example", "alzheimer", "--quiet", "--out", str(tmp_path)]) == 0
    assert len("".join(capsys.readouterr()).splitlines()) <= 40
    with browser.new_page(viewport={"width": 1280, "height": 1000}) as page:
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("#lookup tbody tr")
        assert len(page.inner_text("body").split()) <= 1500
        assert "VEGF" in page.inner_text("#findings") and "Ab_42" in page.text_content("#shifts")
