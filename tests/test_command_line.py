"""The command and the files it writes, on a synthetic table with markup in its names."""

import base64
import inspect
import os
import re
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.__main__ import main
from pemultinom_nb.command import run as command
from pemultinom_nb.report.html import FILES
from pemultinom_nb.workflow.analyze import analyze

N = 300
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(10 * rng.normal(size=(N, 4)), columns=["<b>", "=1+1", "$x_$", "Größe"])
TABLE["smoker"] = rng.choice(["yes", "no"], N)
scores = np.column_stack([np.ones(N), TABLE["<b>"] / 7, 2.0 * (TABLE["smoker"] == "yes")])
TABLE["dx"] = np.array(["CN", "<i>AD", "@VBI"])[(scores + rng.gumbel(size=(N, 3))).argmax(axis=1)]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "synthetic.csv"
    TABLE.to_csv(path, index=False)
    return str(path)


@pytest.fixture(scope="module")
def report(file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "new" / "report"
    assert main([file, "--outcome", "dx", "--reference", "CN", "--out", str(folder)]) == 0
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_csv_holds_the_result_and_no_formula(report):
    result, written = analyze(TABLE, "dx", reference="CN"), pd.read_csv(report / "results.csv")
    np.testing.assert_allclose(written["p_value"], result.summary()["p_value"], rtol=1e-6)
    np.testing.assert_allclose(written["odds_ratio_per_sd"], result.summary(per="sd")["odds_ratio"])
    assert "'=1+1" in set(written["feature"]) and set(written["class"]) == {"<i>AD", "'@VBI"}
    assert contents(report).keys() == FILES.keys() - {
        "effects.csv",
        "probability_curves.csv",
        "group_tests.csv",
        "subgroup_odds_ratios.csv",
        "simulation.csv",
        "simulation_by_effect.csv",
    }
    for path in report.glob("*.csv"):
        text = pd.read_csv(path).select_dtypes(exclude=["number", "bool"]).stack().dropna()
        assert not text.astype(str).str.match("[=+@-]").any()


def test_the_page_gives_measurements_per_sd_and_indicators_against_the_baseline(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    rows = pd.read_csv(report / "results.csv", index_col=["class", "feature"])
    name = r'class="found">\s*<td>(.*) <span class="quiet">(.*)</span>\s*</td>'
    found = re.findall(name + r'[^<]*<td[^<]*</td>\s*<td[^>]*"Adjusted odds[^>]*>(\S*)', page)
    shown = {unescape(name): (step, float(ratio)) for name, step, ratio in found}
    per_sd = rows.loc[("<i>AD", "<b>"), "odds_ratio_per_sd"]
    per_unit = rows.loc[("'@VBI", "smoker[yes]"), "odds_ratio"]
    assert shown["<b>"][1] == pytest.approx(per_sd, rel=5e-3) and "1 SD" in shown["<b>"][0]
    assert shown["smoker[yes]"] == ("vs no", pytest.approx(per_unit, rel=5e-3))
    assert "random seed 0" in page and "Statistics in Medicine" in page


def test_names_stay_text_in_the_page_and_its_plots(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page and "&lt;b&gt;" in page
    forest = base64.b64decode(re.search(r'base64,([^"]+)"', page)[1])
    labels = {element.text for element in ElementTree.fromstring(forest).findall(".//{*}text")}
    assert {"<b>", "=1+1", "$x_$", "<i>AD vs CN"} <= labels


def test_the_same_run_writes_the_same_bytes(report, file, tmp_path):
    analyze(file, "dx", reference="CN").save(tmp_path)
    assert contents(tmp_path) == contents(report)


def test_a_report_with_nothing_to_rank(tmp_path):
    table = pd.DataFrame({"dx": [0, 1] * 20, "rare": [1, 1] + [0] * 38})
    page = analyze(table, "dx").save(tmp_path, adjust="max-z").read_text(encoding="utf-8")
    assert "No association was found" in page and 'class="found"' not in page


def test_a_simulation_reaches_the_terminal_the_page_and_the_files(file, tmp_path, capsys):
    flags = ["--outcome", "dx", "--simulate", "2", "--no-validate", "--out", str(tmp_path)]
    assert main([file, *flags]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all("repeated on 2 synthetic" in text for text in (page, capsys.readouterr().out))
    expected = analyze(file, "dx").simulate(replications=2).summary()["estimate"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "simulation.csv")["estimate"], expected)


def test_flags_become_options(file, monkeypatch, capsys):
    seen = {}
    monkeypatch.setattr(command, "analyze", lambda *a, **k: seen.update(k) or analyze(*a, **k))
    flags = "--missing-codes -9 <=0.5 smoker=? --baselines smoker=yes --seed 3 --exclude Größe"
    assert main([file, "--outcome", "dx", "--per", "unit", *flags.split()]) == 0
    assert seen["missing_codes"] == {None: ["-9", "<=0.5"], "smoker": ["?"]}
    assert seen["random_state"] == 3
    output = capsys.readouterr().out
    assert re.search(r"smoker\[no\] +vs yes", output) and "Left out: 'Größe'" in output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome smokers", "named in --outcome. Did you mean 'smoker'?"),
        ("--outcome Größe", "looks continuous"),
        ("--outcome dx --reference MCI", "not a class"),
        ("--outcome dx --baselines smoker", "--baselines takes COLUMN=LEVEL"),
        ("--outcome dx --encoding klingon", "no known encoding"),
        ("--outcome dx --n-jobs 0", "n_jobs"),
    ],
)
def test_an_error_is_one_line_and_leaves_the_report_alone(file, report, capsys, flags, message):
    before = contents(report)
    assert main([file, "--out", str(report), *flags.split()]) == 1
    output = capsys.readouterr()
    assert output.out == "" and len(output.err.splitlines()) == 1 and message in output.err
    assert contents(report) == before


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "a.csv",
        "a.csv --outcome dx --level 95",
        "a.csv --nope",
        "a.csv --outcome dx --simulate --weights w",
    ],
)
def test_a_mistake_in_the_flags_is_one_line(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(flags.split())
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_the_output_may_not_be_a_file_or_replace_the_input(file, report, capsys):
    assert main([file, "--outcome", "dx", "--out", file]) == 1
    assert main([str(report / "results.csv"), "--outcome", "class", "--out", str(report)]) == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "needs a folder" in first and "would overwrite" in second


def test_the_module_runs_in_an_ascii_terminal(file):
    run = subprocess.run(
        [sys.executable, "-m", "pemultinom_nb", file, "--outcome", "dx"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "smoker[yes]" in run.stdout and r"Gr\xf6\xdfe" in run.stdout


def test_the_terminal_shows_the_cautions_of_the_result(tmp_path, capsys):
    u, v = np.random.default_rng(0).choice(["p", "q"], (2, 200))
    pd.DataFrame({"u": u, "v": v, "dx": u + v}).to_csv(tmp_path / "t.csv", index=False)
    assert main([str(tmp_path / "t.csv"), "--outcome", "dx"]) == 0
    assert re.search(r"warning: .*\bu\b.*\bv\b|warning: .*\bv\b.*\bu\b", capsys.readouterr().err)


def test_every_option_of_analyze_has_a_flag():
    flags = {action.dest for action in command.parser()._actions} | {"data", "debias_options"}
    assert {*inspect.signature(analyze).parameters} - flags == {"estimator"} and "alpha" in flags


def test_somebody_elses_file_is_not_replaced(file, tmp_path, capsys):
    (tmp_path / "results.csv").write_text("my own results")
    assert main([file, "--outcome", "dx", "--out", str(tmp_path)]) == 1
    assert "did not write" in capsys.readouterr().err
    assert contents(tmp_path) == {"results.csv": b"my own results"}
