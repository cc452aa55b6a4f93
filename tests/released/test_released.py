"""Programs written against version 0.1.0 keep working, and what it stored still opens.

`record.py` wrote the expected values by running that version. Additions pass; changes fail.
"""

import json
import pickle
import shutil
import subprocess
import sys
from pkgutil import resolve_name

import cases
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pemultinom_nb as api
from pemultinom_nb.prediction import model_file
from pemultinom_nb.studies import simulation

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

INTERFACE, NUMBERS, ANSWERS = (
    json.loads((cases.FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    for name in ("interface", "numbers", "answers")
)
# `debias` chooses its method unless one of these is given. The pinned numbers hold their meaning.
FREE_DEFAULTS = {"pemultinom_nb.debias": {"method", "nodewise_penalty", "solver"}}
# The wording of these columns is not promised.
WORDED = {"note"}
# The solvers stop when their optimality conditions hold to about 1e-6.
SOLVER_TOLERANCE = {"rtol": 1e-4, "atol": 1e-5}


def load(name):
    return pickle.loads((cases.FOLDER / "pickles" / f"{name}.pickle").read_bytes())


def assert_columns_kept(found, expected):
    assert [name for name in found if name in expected] == list(expected)


def assert_table_kept(table, expected):
    table = table.reset_index()
    assert_columns_kept(table, expected)
    for name in expected.keys() - WORDED:
        if isinstance(expected[name][0], float):
            np.testing.assert_allclose(
                table[name], expected[name], **SOLVER_TOLERANCE, err_msg=name
            )
        else:
            assert table[name].tolist() == expected[name], name


def assert_report_kept(folder):
    for name, columns in INTERFACE["report"].items():
        assert (folder / name).stat().st_size > 0
        if columns:
            assert_columns_kept(pd.read_csv(folder / name), columns)


def test_every_name_is_there():
    for name in INTERFACE["names"]:
        resolve_name(name)
    top_level = {name.split(".")[1] for name in INTERFACE["names"] if name.count(".") == 1}
    assert top_level <= set(api.__all__)
    assert dict(api.PAPER) == INTERFACE["paper"]


@pytest.mark.parametrize("name", INTERFACE["parameters"])
def test_parameters_keep_their_places_and_defaults(name):
    released, present = INTERFACE["parameters"][name], cases.parameters(name)
    positional = [key for key, old in released.items() if old["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(present)[: len(positional)] == positional
    for key, old in released.items():
        assert present[key]["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), key
        if old["default"] is not None and key not in FREE_DEFAULTS.get(name, ()):
            assert present[key]["default"] == old["default"], key
    for key in present.keys() - released.keys():
        assert present[key]["default"] is not None or present[key]["kind"].startswith("VAR"), key


@pytest.mark.parametrize("module", cases.COMMANDS)
def test_flags_and_their_choices_are_there(module):
    present = cases.flags(module)
    for flag, choices in INTERFACE["flags"][module].items():
        assert set(choices) <= set(present[flag]), flag


@pytest.mark.parametrize(("kind", "name"), cases.NUMBERS)
def test_named_methods_keep_their_numbers(kind, name):
    assert_table_kept(cases.debiased(kind, name).summary(), NUMBERS[f"{kind} {name}"])


def test_new_objects_have_the_promised_attributes_and_columns(tmp_path):
    fit, X, y, _ = cases.fitted("plain")
    new = {
        "lasso": api.MultinomialLasso(alpha=0.02).fit(X, y),
        "lasso_cv": fit,
        "result": api.debias(fit, X, y),
        "analysis": api.analyze(cases.table_with_gaps(), "dx", reference="C", n_imputations=2),
    }
    for name, made in new.items():
        assert [a for a in INTERFACE["attributes"][name] if not hasattr(made, a)] == []
        for title, table in cases.tables_of(name, made).items():
            assert_columns_kept(table.reset_index(), ANSWERS[name][title])
    new["analysis"].save(tmp_path)
    assert_report_kept(tmp_path)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_stored_object_gives_the_same_answers(name):
    stored = load(name)
    assert [a for a in INTERFACE["attributes"].get(name, []) if not hasattr(stored, a)] == []
    assert repr(stored) and stored._repr_html_()
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        for title, table in cases.tables_of(name, copy).items():
            if title == "joint_test" and copy.pooling is not None:
                # The released pooled joint test rejected true nulls. D1 has replaced it.
                assert table["p_value"].notna().all()
                continue
            assert_table_kept(table, ANSWERS[name][title])


@pytest.mark.parametrize("name", ["lasso", "lasso_cv"])
def test_a_stored_estimator_refits_to_the_same_coefficients(name):
    stored = load(name)
    _, X, y, _ = cases.fitted("plain")
    np.testing.assert_allclose(clone(stored).fit(X, y).coef_, stored.coef_, **SOLVER_TOLERANCE)


def test_a_stored_analysis_saves_its_report(tmp_path):
    analysis = load("analysis")
    assert analysis.save(tmp_path) == tmp_path / "report.html"
    assert_report_kept(tmp_path)
    written = pd.read_csv(tmp_path / "results.csv")["estimate"]
    np.testing.assert_allclose(written, ANSWERS["analysis"]["summary"]["estimate"], rtol=1e-5)
    assert "imput" in analysis.methods()
    saved = api.load_model(tmp_path).predict_proba(cases.table())
    np.testing.assert_allclose(saved, analysis.predict_proba(cases.table()))


def test_a_stored_analysis_has_no_table_but_scores_another():
    analysis = load("analysis")
    for method in (analysis.validate, analysis.effects):
        with pytest.raises(ValueError, match="did not keep its table. Run `analyze` again"):
            method()
    assert analysis.validate(cases.table()).summary().loc["auc", "ci_lower"] > 0.5


@pytest.mark.parametrize("version", range(1, model_file.VERSION + 1))
def test_a_saved_model_of_every_format_predicts_the_same(version):
    folder = cases.FOLDER / "models" / f"version_{version}"
    found = api.load_model(folder).predict_proba(cases.new_rows())
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / "expected.csv"), rtol=1e-9)


def test_pickles_open_in_a_process_that_has_not_imported_the_package():
    # The bootstrap comes first, so that the first module asked for is one that has moved.
    names = sorted(ANSWERS, key=lambda name: name != "bootstrap")
    paths = [cases.FOLDER / "pickles" / f"{name}.pickle" for name in names]
    script = (
        "import pickle, sys; *_, analysis = [pickle.load(open(p, 'rb')) for p in sys.argv[1:]]; "
        "import pandas; print(*analysis.predict(pandas.read_csv(sys.stdin)))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, *paths], input=cases.new_rows().to_csv(), text=True
    )
    assert printed.split() == ANSWERS["analysis"]["predict"]["dx"]


def test_a_half_finished_simulation_resumes(tmp_path):
    folder = shutil.copytree(cases.FOLDER / "simulation", tmp_path / "simulation")
    assert simulation.main([str(folder), *cases.SIMULATION, "--replications", "2", "--quiet"]) == 0
    for path in (cases.FOLDER / "simulation/replications").glob("*.json"):
        (first_run,) = json.loads(path.read_text())["runs"]
        assert json.loads((folder / "replications" / path.name).read_text())["runs"][0] == first_run
    key = ["model", "n", "method", "metric"]
    expected = pd.read_csv(cases.FOLDER / "finished_summary.csv", index_col=key)
    found = pd.read_csv(folder / "summary.csv", index_col=key).loc[expected.index, expected.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3, atol=1e-4)
