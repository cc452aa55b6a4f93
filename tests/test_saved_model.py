"""The saved model and the other parts of a finished study, on a synthetic table."""

import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, analyze, load_alzheimer, load_model
from pemultinom_nb.command.run import main
from pemultinom_nb.tables.imputation import fit_filler
from pemultinom_nb.workflow import reporting

pytestmark = pytest.mark.filterwarnings("ignore:Curves and inter", "ignore:A leading estimate")

N, FORMULA = 300, "bs(age, df=4) + log(tau) * smoker + ."
rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"id": [f"{i:04}" for i in range(N)], "age": rng.normal(70, 8, N)})
TABLE["tau"] = rng.lognormal(size=N)
TABLE["p_tau"], TABLE["smoker"] = TABLE["tau"] + rng.normal(size=N), rng.choice(["no", "yes"], N)
scores = np.column_stack([np.ones(N), 1.5 * np.log(TABLE["tau"]), 2 * (TABLE["smoker"] == "yes")])
TABLE["dx"] = np.array(["CN", "AD", "=VBI"])[(scores + rng.gumbel(size=(N, 3))).argmax(axis=1)]
TABLE.loc[::25, "tau"] = np.nan


@pytest.fixture(scope="module")
def analysis():
    return analyze(TABLE, "dx", formula=FORMULA, n_imputations=2)


@pytest.fixture(scope="module")
def folder(analysis, tmp_path_factory):
    return analysis.save(tmp_path_factory.mktemp("report"), effects=True, curves="smoker").parent


@pytest.fixture
def new(tmp_path):
    TABLE.iloc[:30, ::-1].drop(columns="dx").to_csv(tmp_path / "new.csv", sep=";", index=False)
    return str(tmp_path / "new.csv")


def test_a_fresh_process_scores_new_rows_as_the_analysis_does(analysis, folder, new, tmp_path):
    model = shutil.copy(folder / "model.json", tmp_path)
    flags = [new, "--model", model, "--keep", "id", "--out", tmp_path / "scored"]
    subprocess.run([sys.executable, "-m", "pemultinom_nb", *flags], check=True)
    found = pd.read_csv(tmp_path / "scored/predictions.csv", dtype={"id": str})
    np.testing.assert_allclose(
        found.filter(like="probability_"), analysis.predict_proba(TABLE[:30])
    )
    assert found["id"].tolist() == TABLE["id"][:30].tolist() and found["row"][0] == 1
    assert set(found["predicted"]) == {"CN", "AD", "'=VBI"}


@pytest.mark.parametrize(
    ("change", "message"),
    [({"smoker": "pipe"}, "'smoker' has 'pipe'"), ({"tau": 0}, "'log(tau)' is not defined")],
)
def test_what_cannot_be_scored_is_named(folder, tmp_path, capsys, change, message):
    TABLE.assign(**change).to_csv(tmp_path / "new.csv", index=False)
    assert main([str(tmp_path / "new.csv"), "--model", str(folder)]) == 1
    assert message in capsys.readouterr().err


def test_a_filled_value_outside_a_logarithm_still_gives_probabilities(folder):
    rows = TABLE[:2].assign(tau=np.nan, p_tau=-1000.0)
    assert np.isfinite(load_model(folder).predict_proba(rows)).all(axis=None)


def test_the_file_holds_nobodys_value(folder):
    stored = []
    json.loads(text := (folder / "model.json").read_text(), parse_float=stored.append)
    values = TABLE[["age", "tau", "p_tau"]].to_numpy().ravel()
    assert not np.isclose(np.array(stored, float)[:, None], values, rtol=1e-9, atol=0).any()
    assert '"0007"' not in text and len(stored) < N


def test_a_rare_indicator_does_not_describe_its_carrier():
    X = rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))
    loadings = fit_filler(np.column_stack([X, np.arange(200) == 0])).loadings
    assert loadings[:6].all() and not loadings[6].any()


def test_a_level_of_one_person_is_pointed_out(tmp_path):
    table = TABLE[["age", "dx"]].assign(town=["Lone"] + ["Big", "Other"] * 149 + ["Big"])
    with pytest.warns(UserWarning, match=r"town\[Lone\]', which only one person has"):
        analyze(table, "dx").save(tmp_path, validate=False)


def edited(change):
    """Damage that comes with a matching checksum."""

    def edit(text):
        stored = json.loads(text)
        change(stored["model"])
        canonical = json.dumps(stored["model"], sort_keys=True, separators=(",", ":"))
        return json.dumps(stored | {"sha256": hashlib.sha256(canonical.encode()).hexdigest()})

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged, or is not a saved model"),
        (lambda text: "[]", "not a saved model"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*newer"),
        (lambda text: text.replace('"degree":3', '"degree":2'), "changed after it was written"),
        (edited(lambda model: model.pop("filler")), "an entry is missing"),
        (edited(lambda model: model["coef"][0].pop()), "wrong shape"),
        (edited(lambda m: m["terms"][0][0].update(inputs=[["eval", "age"]])), "damaged"),
        (edited(lambda m: m["terms"][0][0].update(inputs=["open('ran', 'w')"])), "damaged"),
    ],
)
def test_a_damaged_or_newer_file(folder, tmp_path, monkeypatch, edit, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.json").write_text(edit((folder / "model.json").read_text()))
    with pytest.raises(ValueError, match=message):
        load_model(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_the_report_has_the_scores_and_effects_of_the_analysis(analysis, folder):
    scores = pd.read_csv(folder / "validation_scores.csv")
    np.testing.assert_allclose(scores["estimate"], analysis.validate().summary()["estimate"])
    effects = pd.read_csv(folder / "effects.csv")
    np.testing.assert_allclose(effects["estimate"], analysis.effects("sd")["estimate"])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(f'alt="{name}' in page for name in ("ROC", "Calibration", "Confusion", "The prob"))


def test_a_later_report_leaves_no_earlier_file_and_says_why_it_has_no_scores(
    analysis, folder, tmp_path, monkeypatch
):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "confusion.csv").write_text("edited")
    monkeypatch.setattr(reporting, "is_quick", lambda *_: False)
    assert "could take over a minute" in analysis.save(copy).read_text(encoding="utf-8")
    gone = {path.name for path in folder.iterdir()} - {path.name for path in copy.iterdir()}
    assert gone == {"validation_scores.csv", "effects.csv", "probability_curves.csv"}


def test_the_terminal_shows_outside_scores_and_effects(tmp_path, capsys):
    TABLE[:200].dropna().to_csv(first := tmp_path / "first.csv", index=False)
    TABLE[200:].to_csv(second := tmp_path / "second.csv", index=False)
    assert main([str(first), "--outcome", "dx", "--validate-on", str(second), "--effects"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    auc = analyze(first, "dx").validate(second).summary().loc["auc", "estimate"]
    assert "separate table of 100 rows" in printed and "percentage points" in printed
    assert f"AUC {auc:.2f}" in printed


@pytest.mark.parametrize(
    "flags",
    [
        "--model m --outcome dx",
        "--outcome dx --keep id",
        "--outcome dx --curves age",
        "--outcome dx --n-folds 3 --no-validate",
    ],
)
def test_flags_that_do_not_go_together(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["a.csv", *flags.split()])
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_the_headline_gives_a_spline_no_direction(tmp_path):
    analysis = analyze(TABLE.dropna(), "dx", reference="CN", formula="cr(log(tau), df=2)")
    page = analysis.save(tmp_path, validate=False).read_text(encoding="utf-8")
    summary = page.partition('id="findings"')[2].partition("</section>")[0]
    assert (
        "cr(log(tau), df=2):</strong> its effect is a curve" in summary and "<table" not in summary
    )


def test_a_nested_term_makes_a_file_of_the_second_format(folder, tmp_path):
    analysis = analyze(
        TABLE.dropna(), "dx", formula="smoker + smoker:age", unpenalized=["age", "smoker"]
    )
    analysis.save(tmp_path, validate=False)
    first, second = (json.loads((each / "model.json").read_text()) for each in (folder, tmp_path))
    assert (first["version"], second["version"]) == (1, 2) and "baseline" not in str(first)
    pd.testing.assert_frame_equal(
        load_model(tmp_path).predict_proba(TABLE), analysis.predict_proba(TABLE)
    )


@pytest.mark.parametrize("formula", [None, "cr(g0, df=2) + g1 * site + ."])
def test_a_model_needs_only_the_columns_that_it_uses(formula, tmp_path):
    rng = np.random.default_rng(1)
    genes = pd.DataFrame(rng.normal(size=(120, 60)) + rng.normal(size=(120, 1))).add_prefix("g")
    genes["site"] = rng.choice(["a", "b", "c"], 120)
    table = genes.assign(dx=2 * genes["g0"] - 2 * genes["g1"] + rng.logistic(size=120) > 0)
    analysis = analyze(table, "dx", formula=formula, estimator=MultinomialLassoCV(max_features=4))
    model = load_model(analysis.save(tmp_path, validate=False).parent)
    assert {"g0", "g1"} <= {*model.columns} and len(model.columns) <= 5
    whole = analysis.predict_proba(genes)
    pd.testing.assert_frame_equal(model.predict_proba(genes[model.columns]), whole)
    with pytest.raises(ValueError, match="lack 'g0'\\."):
        model.predict(genes[model.columns].drop(columns="g0"))
    # The other columns are still read if they are there, since they help to fill a gap.
    gappy = genes.assign(g0=np.nan)
    errors = [
        (model.predict_proba(t) - whole).abs().mean(axis=None)
        for t in (gappy, gappy[model.columns])
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(age=t["age"] / 18),
        lambda t: t.assign(age=t["age"] * 12).head(1),
        lambda t: t.assign(age=t["age"].mask(t.index % 10 == 0, t["age"] / 18)),
        lambda t: t.assign(age=t["age"].mask(t.index == 7, 999)),
    ],
)
def test_values_far_from_the_training_rows_are_named(change):
    table = TABLE[["age", "p_tau", "dx"]]
    analysis = analyze(table, "dx", estimator=MultinomialLasso(0))
    with pytest.warns(
        UserWarning, match=r"'age' lies outside its training range \(within"
    ) as caught:
        analysis.predict_proba(change(table))
    assert len(caught) == 1


@pytest.mark.filterwarnings("error:Column")
def test_ordinary_new_rows_are_scored_in_silence():
    X, y = load_alzheimer()
    for start in range(3):
        new = np.arange(len(X)) % 3 == start
        analysis = analyze(X.assign(dx=y)[~new], "dx", features="tau")
        assert len(analysis.predict(X[new])) == 111
