"""The command and the files it writes, on a synthetic table with markup in its names."""

import base64
import inspect
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pemultinom_nb import load_model
from pemultinom_nb.__main__ import main
from pemultinom_nb.command import run as command
from pemultinom_nb.report.html import FILES, always_saved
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
    assert (
        {*always_saved(), "univariable.csv", "equation.csv"}
        <= contents(report).keys()
        <= FILES.keys()
    )
    for path in report.glob("*.csv"):
        text = pd.read_csv(path).select_dtypes(exclude=["number", "bool"]).stack().dropna()
        assert not text.astype(str).str.match("[=+@-]").any()


def test_a_saved_model_is_validated_on_a_new_table(report, tmp_path, capsys):
    new = TABLE[:120].assign(w=np.resize([1, 3], 120)).rename(columns={"dx": "later"})
    new.assign(**{"<b>": 50 * new["<b>"]}).to_csv(far := tmp_path / "far.csv", index=False)
    new.to_csv(file := tmp_path / "new.csv", index=False)
    flags = ["--model", str(report), "--validate", "--outcome", "later", "--weights", "w"]
    assert main([str(file), *flags, "--threshold", "0.3", "--out", str(tmp_path)]) == 0
    predicted = load_model(report).predict_proba(new)
    aucs = [
        roc_auc_score(new["later"] == c, predicted[c], sample_weight=new["w"]) for c in predicted
    ]
    printed, scores = (
        capsys.readouterr().out,
        pd.read_csv(tmp_path / "external_validation_scores.csv"),
    )
    assert scores["estimate"][0] == pytest.approx(np.mean(aucs)) and "Sensitivity" in printed
    assert f"AUC {np.mean(aucs):.2f}" in printed and len(printed.splitlines()) <= 40
    assert main([str(far), *flags]) == 0 and "outside its training range" in capsys.readouterr().out
    assert main([str(file), *flags[:3]]) == 1 and "needs the outcome" in capsys.readouterr().err
    assert main([str(file), *flags[:-1], "ww"]) == 1 and "--weights" in capsys.readouterr().err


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
    assert "Yes (p" not in page and 'class="found"' not in page


def test_a_simulation_reaches_the_terminal_the_page_and_the_files(file, tmp_path, capsys):
    flags = ["--outcome", "dx", "--simulate", "2", "--no-validate", "--out", str(tmp_path)]
    assert main([file, *flags]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all("Do the error rates hold?" in text for text in (page, capsys.readouterr().out))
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
    assert re.search(r"smoker\[no\] +vs yes", output) and "Größe" not in output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome smokers", "named in --outcome. Did you mean 'smoker'?"),
        ("--outcome Größe", "looks continuous"),
        ("--outcome dx --reference MCI", "not a class"),
        ("--outcome dx --baselines smoker", "--baselines takes COLUMN=LEVEL"),
        ("--outcome dx --units 10", "--units takes COLUMN=STEP"),
        ("--outcome dx --units smoker=2", "--units names 'smoker'"),
        ("--outcome dx --order CN @VBI", "--order must list each of the classes"),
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
        "a.csv --model m --validate --keep id",
        "a.csv --model m --weights w",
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
