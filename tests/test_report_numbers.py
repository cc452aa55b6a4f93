"""Every odds ratio, interval and p-value in every output is that of the public methods.

One run of the command makes the page, the console's text, the plots, the CSV files and the
manuscript. A second analysis of the same synthetic table gives what they should say.
"""

import base64
import contextlib
import gzip
import io
import json
import re
from html import unescape
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from docx import Document
from matplotlib.figure import Figure

from pemultinom_nb import analyze
from pemultinom_nb.__main__ import main
from pemultinom_nb.report import pictures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ORDER, LEVEL = ["none", "mild", "severe"], 0.9
RATIOS = ["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]
NUMBER = r"[<>]?[\d,.]+|infinity|∞"
ESTIMATE = re.compile(rf"({NUMBER}) \(({NUMBER}) to ({NUMBER})\)")


def cohort():
    "Two of 17 predictors matter, so the adjusted odds ratios lead."
    rng, n = np.random.default_rng(0), 300
    table = pd.DataFrame(3 * rng.normal(size=(n, 14))).add_prefix("x")
    table["age"], table["male"] = rng.normal(60, 13, n), rng.integers(2, size=n)
    table["site"] = rng.choice(["a", "b", "c"], n)
    risk = table["x0"] / 4 + table["male"] + (table["age"] - 60) / 40
    scores = np.outer(risk, [0, 1, 2]) + rng.gumbel(size=(n, 3)) - [0, 0, 1]
    return table.assign(dx=np.array(ORDER)[scores.argmax(axis=1)])


def genes():
    "Ten genes mark each class equally well, so none can be credited and the markers lead."
    rng, classes = np.random.default_rng(0), np.resize([0, 1, 2], 45)
    values = rng.normal(size=(45, 90))
    values[:, :30] += 2.5 * (classes[:, None] == np.arange(30) % 3)
    table = pd.DataFrame(values).add_prefix("x").assign(age=rng.normal(60, 13, 45))
    return table.assign(dx=np.array(ORDER)[classes])


@pytest.fixture(scope="module", params=[cohort, genes])
def run(request, tmp_path_factory):
    folder, axes = tmp_path_factory.mktemp("numbers"), {}
    request.param().to_csv(file := folder / "table.csv", index=False)

    def keep_axes(draw, *_):
        axes[draw.func.__name__] = Figure().subplots()
        draw(ax=axes[draw.func.__name__])
        return b""

    flags = "--outcome dx --reference mild --unpenalized age --units age=10 --no-validate --quiet"
    flags += f" --draws 200 --level {LEVEL} --order {' '.join(ORDER)} --out {folder / 'out'}"
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(io.StringIO()) as console,
    ):
        patch.setattr(pictures, "_image", keep_axes)
        assert main([str(file), *flags.split()]) == 0
    analysis = analyze(file, "dx", reference="mild", unpenalized="age", progress=False)
    sizes = pd.Series(analysis.feature_sd, analysis.features)
    sizes[sizes.index.str.match("male|site")], sizes["age"] = 1, 10

    def per_step(table):
        powers = sizes[table.index.get_level_values("feature")].to_numpy()
        return table.assign(**table[RATIOS].pow(powers, axis=0))

    analysis.credible_sets(draws=200)
    picked = pd.read_csv(folder / "out/posterior_effects.csv")["feature"].unique()
    truth = {
        "adjusted": per_step(analysis.summary(LEVEL)),
        "crude": per_step(analysis.univariable().summary(LEVEL, adjust="bh")),
        "trend": per_step(analysis.trend(ORDER, level=LEVEL)),
        "bayesian": per_step(analysis._unscreened.posterior_effects(picked, "unit", LEVEL)),
        "markers": analysis.markers(),
    }
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    outputs = {"folder": folder / "out", "page": page, "console": console.getvalue(), "axes": axes}
    return SimpleNamespace(has_markers_first=request.param is genes, **outputs, **truth)


def is_written(text, value):
    "Whether `text` is `value`, rounded to the digits that it has, or a true bound on it."
    if text in ("–", "infinity", "∞"):
        return np.isnan(value) if text == "–" else np.isinf(value)
    number = float(text.lstrip("<>").replace(",", ""))
    if text[0] in "<>":
        return value < number if text[0] == "<" else value > number
    return abs(number - value) <= 0.5001 * 10.0 ** -len(text.partition(".")[2])


def assert_estimate(text, row):
    figures = ESTIMATE.match(text).groups()
    assert all(map(is_written, figures, row[RATIOS])), (text, row)


def check_row(run, cells):
    "Compare one row of any table, given as {heading: text}. Return how many estimates it had."
    feature, count = cells["Predictor"].removesuffix(" †"), 0
    label = cells.get("Class") or cells.get("Class (vs mild)")
    for heading, text in cells.items():
        key, own = ((label, feature), run.adjusted) if label else (feature, run.trend)
        if re.search("dds ratio|Bayesian", heading) and text != "–":
            if "Bayesian" in heading:
                own = run.bayesian
            assert_estimate(text, (run.crude if "Crude" in heading else own).loc[key])
            count += 1
        tests = {"p": "p_value", "Corrected p": "p_adjusted", "p for unequal steps": "p_departure"}
        if heading in tests and text != "–" and "Compared" in cells:
            assert is_written(text, own.loc[key, tests[heading]]), cells
        marks = {
            "Difference of means": "difference",
            "AUC": "auc",
            "False discovery rate": "p_adjusted",
        }
        if heading in marks:
            assert is_written(text, run.markers.loc[key, marks[heading]]), cells
    return count


def page_tables(page):
    "The rows of the plain tables, and those of the packed ones."
    plain, packed = [], []
    for table in re.findall(r"(?s)<table.*?</table>", re.sub(r" <small>.*?</small>", "", page)):
        headings, *rows = (
            re.findall(r"<t[hd]\b[^>]*>([^<]*)", row) for row in table.split("<tr")[1:]
        )
        plain += [dict(zip(headings, map(unescape, row), strict=True)) for row in rows]
    for text in re.findall(r'data-table="([^"]*)"', page):
        packed += pd.DataFrame(dict(json.loads(gzip.decompress(base64.b64decode(text))))).to_dict(
            "records"
        )
    return [[row for row in rows if "Predictor" in row] for rows in (plain, packed)]


def test_the_page(run):
    plain, packed = page_tables(run.page)
    assert (
        sum(check_row(run, row) for row in plain) == len(ESTIMATE.findall(unescape(run.page))) > 20
    )
    assert sum(check_row(run, row) for row in packed) == len(run.adjusted) + len(run.crude)
    assert run.page.count("overstated") == 1 and not re.search(
        "widened for|false coverage", run.page
    )


def test_the_console(run):
    count, headings = 0, []
    for line in run.console.splitlines():
        cells = re.split(" {2,}", line.strip())
        if cells[0] == "Predictor":
            headings = cells
        elif len(cells) > 2:
            count += check_row(run, dict(zip(headings, cells, strict=True)))
    assert count == len(ESTIMATE.findall(run.console)) > 0
    assert len(run.console.splitlines()) <= 40


def test_the_markers_in_the_summary(run):
    for text in run.console, re.sub("<[^>]*>", "", run.page):
        lines = re.findall(r"(\w+): \d+ markers?, led by (.*?\)\.)", " ".join(text.split()))
        for label, named in lines:
            assert (parts := re.findall(r"(high|low) (\S+) \(AUC (.*?)\)", named))
            for side, feature, auc in parts:
                row = run.markers.loc[label, feature]
                assert is_written(auc, row["auc"]) and (side == "high") == (row["difference"] > 0)
        assert len(lines) >= 2
        assert (
            text.index("set a class apart") < text.index("associated with")
        ) == run.has_markers_first


def test_the_csv_files(run):
    files = {"results": run.adjusted, "univariable": run.crude, "trend": run.trend}
    for name, truth in (files | {"posterior_effects": run.bayesian}).items():
        written = pd.read_csv(run.folder / f"{name}.csv", index_col=list(truth.index.names))
        shown = written.loc[truth.index, [f"{column}_per_step" for column in RATIOS]]
        np.testing.assert_allclose(shown, truth[RATIOS], rtol=1e-9)
        tests = truth.columns.intersection(["p_value", "p_adjusted", "p_departure"])
        np.testing.assert_allclose(written.loc[truth.index, tests], truth[tests], rtol=1e-9)
    written = pd.read_csv(run.folder / "markers.csv", index_col=["class", "feature"])
    np.testing.assert_allclose(written.drop(columns="note"), run.markers.drop(columns="note"))
    picked = {path.name for path in run.folder.iterdir() if b"_picked" in path.read_bytes()}
    assert picked == {"results.csv", "univariable.csv"}


def test_the_plots(run):
    ax, truth = run.axes["forest"], run.crude if run.has_markers_first else run.adjusted
    keys = []
    for text in (label.get_text() for label in ax.get_yticklabels()):
        if text.endswith(" vs mild"):
            label = text.split()[0]
        else:
            keys.append((label, re.match(r"[^, ]*", text)[0]))
    limits = [line[:, 0] for lines in ax.collections[::2] for line in lines.get_segments()]
    points = np.concatenate([dots.get_offsets()[:, 0] for dots in ax.collections[1::2]])
    ratios = truth.loc[keys, RATIOS]
    expected = ratios.mask(ratios > 1e6, ax.get_xlim()[1])  # Drawn to the edge, with an arrow
    np.testing.assert_allclose(np.column_stack([points, limits]), expected)
    assert ax.get_xlabel().startswith("Crude") == run.has_markers_first and len(keys) >= 6

    ax = run.axes["heatmap"]
    features, classes = (
        [t.get_text() for t in own] for own in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    assert classes == ORDER
    aucs = [run.markers.loc[(label, feature), "auc"] for feature in features for label in classes]
    assert [text.get_text() for text in ax.texts] == [f"{auc:.2f}" for auc in aucs]


def test_the_manuscript(run):
    "Each estimate in the Word file belongs to its row and column, and LaTeX has the same ones."
    seen = []
    for table in Document(run.folder / "manuscript_table.docx").tables:
        groups, headings, *rows = ([cell.text for cell in row.cells] for row in table.rows)
        for name, *cells in rows:
            feature = f"site[{name}]" if name in "abc" else name.partition(",")[0]
            for group, heading, text in zip(groups[1:], headings[1:], cells, strict=True):
                if found := ESTIMATE.match(text):
                    kinds = {"Crude": run.crude, "Adjusted": run.adjusted, "Bayesian": run.bayesian}
                    key, own = (group.split()[0], feature), kinds[heading.split()[0]]
                    assert_estimate(
                        text, run.trend.loc[feature] if "step" in group else own.loc[key]
                    )
                    seen.append(found[0])
    latex = (run.folder / "manuscript_table.tex").read_text(encoding="utf-8")
    latex = latex.replace(r"\textless{}", "<").replace(r"\textgreater{}", ">")
    assert sorted(found[0] for found in ESTIMATE.finditer(latex)) == sorted(seen) != []


def test_each_class_has_its_own_rows(run):
    plain, _ = page_tables(run.page)
    markers = [(row["Class"], row["Predictor"]) for row in plain if "AUC" in row]
    assert {label for label, _ in markers} >= {"none", "severe"}
    if run.has_markers_first:  # The reference too
        assert [label for label, _ in markers] == np.repeat(ORDER, 10).tolist()
        assert all(ORDER[int(gene[1:]) % 3] == label for label, gene in markers)
        rows = [
            row for row in plain if "Crude odds ratio (90% CI)" in row and row["Predictor"] != "age"
        ]
        own = [ORDER[int(row["Predictor"][1:]) % 3] == row["Class (vs mild)"] for row in rows]
        assert np.mean(own) > 0.7
