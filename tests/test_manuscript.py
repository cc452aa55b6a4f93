"""The wide table says the same in Word, LaTeX and xlsx, and names stay text."""

import io
import re
import sys
import warnings
from dataclasses import replace
from zipfile import ZipFile

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from pemultinom_nb import analyze
from pemultinom_nb.report.manuscript import WRITERS, available_formats, tex
from pemultinom_nb.report.numbers import p_text, ratio_text
from pemultinom_nb.report.wide_table import wide_table
from pemultinom_nb.workflow.reporting import find

NAMES = ["=1+1", r"\textbf{a} 5% & $x^2$ #_~", "[x]--<b>", "a, b", "Aβ42 é 年齢", "_x0041_"]


def awkward_analysis(classes=("well", "#N/A!", "ill & 50%"), n=300):
    "Synthetic, with awkward names, a factor, an indicator and an empty cell."
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, len(NAMES))), columns=NAMES)
    utilities = rng.gumbel(size=(n, len(classes)))
    utilities[:, 1] += table["=1+1"]
    y = np.array(classes)[utilities.argmax(axis=1)]
    table["site"] = rng.choice(["north", "@south", "SEPT2"], n, p=[0.5, 0.3, 0.2])
    table["rare"] = (rng.random(n) < 0.1) * (y != classes[0]) * 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return analyze(table.assign(dx=y), "dx", reference=classes[0], progress=False)


@pytest.fixture(scope="module")
def analysis():
    return awkward_analysis()


@pytest.fixture(scope="module")
def findings(analysis):
    return find(analysis)


@pytest.fixture(scope="module")
def table(findings):
    return wide_table(findings)


def word_tables(findings):
    document = docx.Document(io.BytesIO(WRITERS["docx"](wide_table(findings))))
    return [[[cell.text for cell in row.cells] for row in grid.rows] for grid in document.tables]


def test_figures_are_those_of_the_summary(analysis, table):
    first = analysis.classes[0]
    row = analysis.summary(per="sd").loc[first, "=1+1"]
    ratios = [ratio_text(row[f"odds_ratio{end}"]) for end in ("", "_lower", "_upper")]
    crude, ratio, p_value = table.rows[0].by_class[0]
    alone = analysis.univariable().summary(per="sd").loc[first, "=1+1"]
    assert crude.text.startswith(ratio_text(alone["odds_ratio"])) and crude.text != ratio.text
    assert ratio.text == "{} ({} to {})".format(*ratios)
    assert (p_value.text, p_value.marks) == (p_text(row["p_value"]), "*")

    heading, baseline, *levels = table.rows[6:10]
    assert (heading.label, baseline.label, baseline.cells[0].text) == (
        "site",
        "north",
        "1 (baseline)",
    )
    assert heading.joint.number == analysis.joint_test().loc["site", "p_value"]
    per_unit = analysis.summary().loc[(first, f"site[{levels[0].label}]"), "odds_ratio"]
    assert levels[0].cells[1].text.startswith(ratio_text(per_unit))


def test_an_empty_cell_gets_a_finite_interval_and_one_note(table):
    cell = table.rows[-1].cells[1]
    notes = {note.marks: note.text for note in table.notes}
    assert re.fullmatch(r"[\d.]+ \([\d.]+ to [\d,]+\)", cell.text)
    assert notes[cell.marks].startswith("Fewer than five")


def test_a_selection_says_so(analysis):
    table = wide_table(find(analysis, per="unit", level=0.9, adjust="bh"), 1)
    assert [row.label for row in table.rows] == ["=1+1, per unit"]
    assert "90%" in table.ratio_headings[1] and "1 of 8 predictors" in table.notes[1].text


def test_a_selection_is_not_filled_up_with_noise(findings):
    assert [row.label for row in wide_table(findings, 6).rows if not row.is_level] == [
        row.label for row in wide_table(findings, len(findings.named)).rows if not row.is_level
    ]
    assert len(findings.named) < 6


def test_word_has_every_cell(findings, table):
    (rows,) = word_tables(findings)
    expected = [[row.label, *(cell.text + cell.marks for cell in row.cells)] for row in table.rows]
    assert rows[1:] == [table.headings, *expected]


@pytest.mark.parametrize("kind", ["docx", "tex", "xlsx"])
def test_control_characters_are_spelled_out(analysis, findings, kind):
    renamed = replace(
        analysis, provenance=replace(analysis.provenance, outcome="a\x07\ud800\uffff")
    )
    content = WRITERS[kind](wide_table(replace(findings, analysis=renamed)))
    if kind != "tex":
        archive = ZipFile(io.BytesIO(content))
        content = b"".join(map(archive.read, archive.namelist()))
    spelled = r"a\x07\ud800\uffff"
    assert (tex(spelled) if kind == "tex" else spelled).encode() in content


def test_many_classes_continue_in_a_second_part():
    findings = find(awkward_analysis(tuple("abcde")))
    first, second = word_tables(findings)
    assert [*first[0][1:-1:3], *second[0][1:-1:3]] == [f"{label} vs a" for label in "bcde"]
    assert WRITERS["tex"](wide_table(findings)).count(rb"\begin{longtable}") == 2


def test_a_workbook_has_text_and_numbers_but_no_formula(findings, table):
    content = WRITERS["xlsx"](wide_table(findings))
    sheet = openpyxl.load_workbook(io.BytesIO(content)).active
    assert {cell.data_type for row in sheet.iter_rows() for cell in row} == {"s", "n"}
    assert sheet["A4"].value == table.rows[0].label and sheet["A4"].quotePrefix
    assert sheet["D4"].value == pytest.approx(table.rows[0].cells[2].number, rel=1e-12, abs=0)
    assert {part.date_time[0] for part in ZipFile(io.BytesIO(content)).infolist()} == {1980}


def test_latex_has_no_command_from_a_name(findings, table):
    source = WRITERS["tex"](wide_table(findings)).decode()
    body = source[source.index(r"\endfoot") : source.index(r"\end{longtable}")].splitlines()[1:]
    assert [len(re.findall(r"(?<!\\)&", line)) for line in body] == [7] * len(table.rows)
    assert r"\textbf" not in source and r"\orcode{年}{5E74}" in source
    assert tex("[a]--^^5c") == r"{[}a{]}-{}-\textasciicircum{}\textasciicircum{}5c"


@pytest.mark.parametrize(("kind", "module"), [("docx", "docx"), ("xlsx", "openpyxl")])
def test_a_format_without_its_library_is_left_out(monkeypatch, kind, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert kind not in available_formats() and "tex" in available_formats()
