"""The manuscript's tables say the same in Word, LaTeX and xlsx, and names stay text."""

import io
import re
import sys
from dataclasses import replace
from zipfile import ZipFile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from pemultinom_nb import analyze
from pemultinom_nb.findings.equation import equation
from pemultinom_nb.findings.findings import Findings
from pemultinom_nb.report.manuscript import WRITERS, available_formats, tex
from pemultinom_nb.report.wide_table import wide_table
from pemultinom_nb.results.notes import Kind, add_note
from pemultinom_nb.workflow.reporting import find

NAMES = ["=1+1", r"\textbf{a} 5% & $x^2$ #_~", "[x]--<b>", "a, b", "Aβ42 é 年齢", "_x0041_"]
CLASSES = "well", "ill & 50%", "#N/A!"  # In their order, which is not the alphabet's
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def awkward_table(classes=CLASSES, gaps=0, n=300):
    "Synthetic, with awkward names, a factor, an indicator and an empty cell."
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, len(NAMES))), columns=NAMES)
    utilities = rng.gumbel(size=(n, len(classes)))
    utilities[:, 1] += table["=1+1"]
    y = np.array(classes)[utilities.argmax(axis=1)]
    table["site"] = rng.choice(["north", "@south", "SEPT2"], n, p=[0.5, 0.3, 0.2])
    table["rare"] = (rng.random(n) < 0.1) * (y != classes[0]) * 1
    table["a, b"] = (60 + 17 * table["a, b"]).mask(np.arange(n) < gaps)
    return table.assign(dx=pd.Categorical(y, classes, ordered=True))


def awkward_analysis(classes=CLASSES, gaps=0, **options):
    table = awkward_table(classes, gaps)
    return analyze(table, "dx", reference=classes[0], progress=False, **options)


@pytest.fixture(scope="module")
def analysis():
    return awkward_analysis()


@pytest.fixture(scope="module")
def findings(analysis):
    return find(analysis, n=2)


@pytest.fixture(scope="module")
def table(findings):
    return wide_table(findings)


def word_tables(findings, n=None):
    document = docx.Document(io.BytesIO(WRITERS["docx"](wide_table(findings, n))))
    return [
        [[cell.text.replace("\n", " ") for cell in row.cells] for row in grid.rows]
        for grid in document.tables
    ]


def cell(table, label, group, heading):
    (row,) = (row for row in table.rows if row.label.startswith(label))
    (at,) = (j for j, (g, h) in enumerate(table.columns) if g.startswith(group) and heading in h)
    return row.cells[at]


def ratios(row, step=1):
    return "{:.2f} ({:.2f} to {:.2f})".format(*row.filter(like="odds_ratio").astype(float) ** step)


@pytest.mark.parametrize("n", [None, 2], ids=["whole", "picked"])
def test_figures_are_those_of_the_summary(analysis, findings, n):
    ill, figures = CLASSES[1], {"odds_ratio": 2, "odds_ratio_lower": 1.5, "odds_ratio_upper": 3}
    posterior = pd.DataFrame(figures, pd.MultiIndex.from_tuples([(ill, "=1+1")]))
    findings = replace(findings, discoveries=replace(findings.discoveries, posterior=posterior))
    table = wide_table(findings, n)
    for heading, result in {"Adjusted": analysis, "Crude": findings.discoveries.alone}.items():
        expected = ratios(result.summary(per="sd").loc[ill, "=1+1"])
        assert cell(table, "=1+1", ill, heading).text == expected
    assert table.rows[0].cells[2][:2] == ("<0.001", "*")
    is_picked, notes = n is not None, " ".join(note.text for note in table.notes)
    assert notes.count("overstated") == is_picked == ("Bayesian" in str(table.headings))
    if is_picked:
        expected = ratios(posterior.iloc[0])
        assert cell(table, "=1+1", ill, "Bayesian").text == expected


def test_classes_keep_their_order_and_a_factor_its_baseline(analysis, table):
    groups = [*dict.fromkeys(group for group, _ in table.columns)]
    assert groups == ["ill & 50% vs well", "#N/A! vs well", "One step up", ""]
    assert tuple(group for group, _ in table.before[0].columns) == CLASSES
    assert cell(table, "north", "ill", "Adjusted").text == "1 (baseline)"
    assert cell(table, "site", "", "Joint").number == analysis.joint_test().loc["site", "p_value"]
    expected = ratios(analysis.summary().loc[CLASSES[2], "site[SEPT2]"])
    assert cell(table, "SEPT2", CLASSES[2], "Adjusted").text == expected
    expected = ratios(analysis.trend().loc["site[SEPT2]"])
    assert cell(table, "SEPT2", "One step", "Adjusted").text == expected


@pytest.mark.parametrize(
    ("options", "size", "words"),
    [({"per": "round"}, 10, "per 10 units"), ({"units": {"a, b": "5 years"}}, 5, "per 5 years")],
)
def test_a_measurement_can_have_a_round_step(analysis, options, size, words):
    table = wide_table(Findings(analysis, **options))
    expected = ratios(analysis.summary().loc[CLASSES[1], "a, b"], size)
    assert cell(table, f"a, b, {words}", "ill", "Adjusted").text == expected


def test_counts_are_of_people_and_covariates_always_stay():
    rows = awkward_table(gaps=9).assign(people=np.resize([1, 2], 300))
    options = {"counts": "people", "unpenalized": ["site", "a, b"], "n_imputations": 2}
    table = wide_table(Findings(analyze(rows, "dx", progress=False, **options)), 1)
    assert [row.label[:4] for row in table.rows if not row.is_level] == ["=1+1", "a, b", "site"]
    (counts,), well = (
        table.before,
        rows.loc[rows.index.repeat(rows["people"])].query("dx == 'well'"),
    )
    north, age = well["site"] == "north", well["a, b"]
    assert cell(counts, "north", "well", "n").text == f"{north.sum()} ({100 * north.mean():.1f})"
    assert cell(counts, "a, b", "well", "n").text == f"{age.mean():.0f} ({age.std():.0f})"
    assert cell(counts, "Missing", "well", "n").text == str(age.isna().sum()) != "0"


def test_true_and_false_can_be_the_classes_and_one_level_can_be_tested():
    rows = awkward_table()[["site", "=1+1", "dx"]].assign(dx=lambda rows: rows["dx"] != "well")
    tested = ["site[SEPT2]", "=1+1"]
    analysis = analyze(rows, "dx", reference=False, features=tested, progress=False)
    table, expected = (
        wide_table(Findings(analysis)),
        analysis.summary(per="sd").xs("=1+1", level=1).iloc[0],
    )
    assert cell(table, "=1+1", "True vs False", "Adjusted").text == ratios(expected)
    north = (rows["dx"] & (rows["site"] == "north")).sum()
    assert cell(table.before[0], "north", "True", "n").text.startswith(f"{north} (")
    assert equation(analysis).columns.tolist() == [True]


def test_an_empty_cell_gets_a_finite_interval_and_one_note(table):
    own = cell(table, "rare", "ill", "Adjusted")
    notes = {note.marks: note.text for note in table.notes}
    assert re.fullmatch(r"[\d.]+ \([\d.]+ to [\d,.]+\)", own.text)
    assert notes[own.marks].startswith("Fewer than five")


def test_every_dash_has_a_footnote(analysis):
    weak = analysis.weak | (np.array(analysis.features) == "a, b")
    notes = add_note(analysis.notes, weak, "rests on too few clusters", Kind.FEW_CLUSTERS)
    table = wide_table(Findings(replace(analysis, weak=weak, notes=notes)))
    notes = {note.marks: note.text for note in table.notes}
    dashes = [own for row in table.rows for own in row.cells if own.text.startswith("–")]
    assert dashes and all(re.search("clusters|joint test", notes[own.marks]) for own in dashes)


def test_a_selection_is_not_filled_up_with_noise(findings):
    findings = replace(findings, n=6)
    shown = [row for row in wide_table(findings, 6).rows if not row.is_level]
    assert len(shown) == len(findings.named) < 6


def test_markers_and_sets_lead_when_the_adjusted_tests_say_nothing():
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 200))).add_prefix("g")
    genes.iloc[20:, :3] += 3.5
    findings = find(analyze(genes.assign(dx=np.repeat(["A", "B"], 20)), "dx", progress=False))
    markers, sets, *_ = word_tables(findings, 50)
    assert markers[0][:3] == ["Predictor", "Class", "Difference of means"]
    assert {row[1] for row in markers[1:]} == {"A", "B"}
    assert sets[0][1] == "Set" and {row[0] for row in sets[1:]} <= {"g0", "g1", "g2"}
    name, _, difference, *_ = markers[1]
    assert difference == f"{genes[name][:20].mean() - genes[name][20:].mean():+#.2g}"


def test_word_has_every_cell(analysis):
    findings = Findings(analysis)
    table = wide_table(findings)
    for own, rows in zip([*table.before, table], word_tables(findings), strict=True):
        expected = [[row.label, *(c.text + c.marks for c in row.cells)] for row in own.rows]
        assert rows[1:] == [own.headings, *expected]


@pytest.mark.parametrize("kind", ["docx", "tex", "xlsx"])
def test_control_characters_are_spelled_out(analysis, findings, kind):
    renamed = replace(analysis, outcome="a\x07\ud800\uffff")
    content = WRITERS[kind](wide_table(replace(findings, analysis=renamed)))
    if kind != "tex":
        archive = ZipFile(io.BytesIO(content))
        content = b"".join(map(archive.read, archive.namelist()))
    spelled = r"a\x07\ud800\uffff"
    assert (tex(spelled) if kind == "tex" else spelled).encode() in content


def test_a_table_too_wide_for_the_page_continues_in_a_second_part(findings, table):
    _, first, second = word_tables(findings)
    assert first[1][:-1] + second[1][1:] == table.headings and first[1][-1] == "Joint p"
    assert WRITERS["tex"](table).count(rb"\begin{longtable}") == 3


def test_a_workbook_has_text_and_numbers_but_no_formula(findings, table):
    content = WRITERS["xlsx"](wide_table(findings))
    sheet = openpyxl.load_workbook(io.BytesIO(content)).active
    assert {cell.data_type for row in sheet.iter_rows() for cell in row} == {"s", "n"}
    assert sheet["A4"].value == table.rows[0].label and sheet["A4"].quotePrefix
    assert sheet["D4"].value == pytest.approx(table.rows[0].cells[2].number, rel=1e-12, abs=0)
    assert {part.date_time[0] for part in ZipFile(io.BytesIO(content)).infolist()} == {1980}


def test_latex_has_no_command_from_a_name(table):
    source = WRITERS["tex"](table).decode()
    body = source[source.index(r"\endfoot") : source.index(r"\end{longtable}")].splitlines()[1:]
    assert [len(re.findall(r"(?<!\\)&", line)) for line in body] == [3] * len(table.before[0].rows)
    assert r"\textbf" not in source and r"\orcode{年}{5E74}" in source
    assert tex("[a]--^^5c") == r"{[}a{]}-{}-\textasciicircum{}\textasciicircum{}5c"


@pytest.mark.parametrize(("kind", "module"), [("docx", "docx"), ("xlsx", "openpyxl")])
def test_a_format_without_its_library_is_left_out(monkeypatch, kind, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert kind not in available_formats() and "tex" in available_formats()
