"""Programs written against a release keep working, and what it stored still opens.

`record.py`, `record_second.py` and `record_third.py` wrote the expected values by running the three
releases. Additions pass; changes fail.
"""

import gzip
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
from scipy.stats import norm
from sklearn.base import clone

import pemultinom_nb as api
from pemultinom_nb.prediction import model_file
from pemultinom_nb.studies import simulation

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def read(name):
    return json.loads((cases.FOLDER / f"{name}.json").read_text(encoding="utf-8"))


INTERFACE, NUMBERS, ANSWERS = map(read, ["interface", "numbers", "answers"])
SECOND, SECOND_ANSWERS = read("second/interface"), read("second/answers")
THIRD, THIRD_ANSWERS = read("third/interface"), read("third/answers")
INTERFACES = {"first": INTERFACE, "second": SECOND, "third": THIRD}
# `debias` chooses its method unless one of these is given. The pinned numbers hold their meaning.
FREE_DEFAULTS = {("first", "pemultinom_nb.debias"): {"method", "nodewise_penalty", "solver"}}
# The wording of these columns is not promised.
WORDED = {"note"}
INTERVAL = {"ci_lower", "ci_upper"}
# The solvers stop when their optimality conditions hold to about 1e-6.
SOLVER_TOLERANCE = {"rtol": 1e-4, "atol": 1e-5}


def load(name):
    return pickle.loads((cases.FOLDER / "pickles" / f"{name}.pickle").read_bytes())


def load_from(release, name):
    content = (cases.FOLDER / release / "pickles" / f"{name}.pickle.gz").read_bytes()
    return pickle.loads(gzip.decompress(content))


def assert_columns_kept(found, expected):
    assert [name for name in found if name in expected] == list(expected)


def assert_table_kept(table, expected, free=frozenset()):
    table = table.reset_index()
    assert_columns_kept(table, expected)
    for name in expected.keys() - WORDED - free:
        if isinstance(expected[name][0], float):
            np.testing.assert_allclose(
                table[name], expected[name], **SOLVER_TOLERANCE, err_msg=name
            )
        else:
            assert table[name].tolist() == expected[name], name


def assert_joint_test_kept(table, expected, stored):
    """The releases' pooled and clustered tests were wrong, so those may move, within limits."""
    if stored.pooling is None and np.isinf(stored.df).all():
        return assert_table_kept(table, expected)
    assert_table_kept(table, expected, free={"statistic", "df", "p_value", "p_adjusted"})
    found, released = table["p_value"].to_numpy(), np.array(expected["p_value"])
    if stored.pooling is not None:  # Little is missing here, so any sound pooling nearly agrees
        np.testing.assert_allclose(norm.isf(found / 2), norm.isf(released / 2), rtol=0.1, atol=0.05)
    else:  # What was far from the 5% level stays on its side of it
        assert (found[released < 0.005] < 0.05).all() and (found[released > 0.5] > 0.05).all()


def splined(study):
    """A column whose spline the release shrank. The widths of its intervals were wrong."""
    return "x1" if study == "formula" else None


def assert_intervals_near(table, expected, any_width=None):
    """Each estimate stays within a standard error, and each interval within twice its width."""
    assert_table_kept(table, expected, free={*table.select_dtypes("number")})
    released = np.subtract(expected["ci_upper"], expected["ci_lower"])
    standard_error = released / (2 * norm.isf(0.025))
    np.testing.assert_array_less((table["estimate"] - expected["estimate"]).abs(), standard_error)
    labels = [f"{table.index.names} {row}" for row in table.index]
    exempt = np.array([any_width is not None and any_width in label for label in labels])
    assert (((table["ci_upper"] - table["ci_lower"]) / released).between(0.5, 2) | exempt).all()
    assert table["estimate"].between(table["ci_lower"], table["ci_upper"]).all()


def assert_report_kept(folder, interface=INTERFACE):
    for name, columns in interface["report"].items():
        assert (folder / name).stat().st_size > 0
        if columns:
            assert_columns_kept(pd.read_csv(folder / name), columns)


@pytest.mark.parametrize("release", INTERFACES)
def test_every_name_is_there(release):
    names = INTERFACES[release]["names"]
    for name in names:
        resolve_name(name)
    assert {name.split(".")[1] for name in names if name.count(".") == 1} <= set(api.__all__)
    assert dict(api.PAPER) == INTERFACES[release]["paper"]


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r in INTERFACES for name in INTERFACES[r]["parameters"]]
)
def test_parameters_keep_their_places_and_defaults(release, name):
    released, present = INTERFACES[release]["parameters"][name], cases.parameters(name)
    positional = [key for key, old in released.items() if old["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(present)[: len(positional)] == positional
    for key, old in released.items():
        assert present[key]["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), key
        if old["default"] is not None and key not in FREE_DEFAULTS.get((release, name), ()):
            assert present[key]["default"] == old["default"], key
    for key in present.keys() - released.keys():
        assert present[key]["default"] is not None or present[key]["kind"].startswith("VAR"), key


@pytest.mark.parametrize("module", cases.COMMANDS)
def test_flags_and_their_choices_are_there(module):
    present = cases.flags(module)
    for interface in INTERFACES.values():
        for flag, choices in interface["flags"][module].items():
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
            if title == "joint_test":
                assert_joint_test_kept(table, ANSWERS[name][title], copy)
            else:
                assert_table_kept(table, ANSWERS[name][title])


@pytest.mark.parametrize("name", SECOND_ANSWERS)
def test_an_object_of_the_second_release_gives_the_same_answers(name):
    stored = load_from("second", name)
    assert [a for a in SECOND["attributes"].get(name, []) if not hasattr(stored, a)] == []
    assert repr(stored)
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        for title, table in cases.answers_of(name, copy).items():
            expected = SECOND_ANSWERS[name][title]
            if title == "joint_test":
                assert_joint_test_kept(table, expected, copy)
            elif title == "summary" and name.endswith("validation"):
                assert_table_kept(table, expected, free=INTERVAL)  # Those were too short
                assert_intervals_near(table, expected)
            else:
                assert_table_kept(table, expected)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "gaps" else pytest.mark.slow) for n in cases.STUDIES]
)
def test_an_analysis_of_the_second_release_refits_its_table_and_saves(name, tmp_path):
    analysis, expected = load_from("second", name), read("second/refits")[name]
    for title, table in cases.refits_of(analysis).items():
        assert_intervals_near(table, expected[title], splined(name))
    analysis.save(tmp_path, validate=False)
    written = pd.read_csv(tmp_path / "results.csv")["estimate"]
    np.testing.assert_allclose(written, SECOND_ANSWERS[name]["summary"]["estimate"], rtol=1e-5)
    saved = api.load_model(tmp_path).predict_proba(cases.study_table().head(6))
    assert_table_kept(saved, SECOND_ANSWERS[name]["predict_proba"])


@pytest.mark.parametrize("name", cases.STUDIES)
def test_a_new_analysis_has_what_the_second_release_promised(name):
    analysis = cases.study(name)
    assert [a for a in SECOND["attributes"][name] if not hasattr(analysis, a)] == []
    assert set(load_from("second", name).diagnostics) <= set(analysis.diagnostics)
    for title, table in cases.answers_of(name, analysis).items():
        assert_columns_kept(table.reset_index(), SECOND_ANSWERS[name][title])
    assert_intervals_near(analysis.summary(), SECOND_ANSWERS[name]["summary"], splined(name))


def test_the_report_of_the_second_release_predicts_and_is_replaced(tmp_path):
    shutil.unpack_archive(cases.FOLDER / "second" / "report.zip", tmp_path)
    found = api.load_model(tmp_path).predict_proba(cases.study_table().head(6))
    assert_table_kept(found, SECOND_ANSWERS["gaps"]["predict_proba"])
    cases.study("gaps").save(tmp_path, effects=True, curves=["x1"])
    assert_report_kept(tmp_path, SECOND)
    assert f"pemultinom_nb {api.__version__}" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", THIRD_ANSWERS)
def test_an_object_of_the_third_release_gives_the_same_answers(name):
    stored = load_from("third", name)
    assert [a for a in THIRD["attributes"][name] if not hasattr(stored, a)] == []
    assert repr(stored)
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        for title, table in cases.answers_of(name, copy).items():
            assert_table_kept(table, THIRD_ANSWERS[name][title])


def test_a_new_analysis_has_the_attributes_and_columns_of_the_third_release():
    analysis = cases.study("nested")
    for name, made in {"nested": analysis, "univariable": analysis.univariable()}.items():
        assert [a for a in THIRD["attributes"][name] if not hasattr(made, a)] == []
        for title, table in cases.answers_of(name, made).items():
            assert_columns_kept(table.reset_index(), THIRD_ANSWERS[name][title])
    for title, table in cases.discoveries_of(analysis).items():
        assert_columns_kept(table.reset_index(), THIRD["columns"][title])


def test_the_report_of_the_third_release_predicts_and_is_replaced(tmp_path):
    shutil.unpack_archive(cases.FOLDER / "third" / "report.zip", tmp_path)
    assert json.loads((tmp_path / "model.json").read_bytes())["version"] == 2
    found = api.load_model(tmp_path).predict_proba(cases.third_table().head(6))
    assert_table_kept(found, THIRD_ANSWERS["nested"]["predict_proba"])
    analysis, scores, simulated = (
        load_from("third", name) for name in ("nested", "validation", "simulation")
    )
    analysis.save(tmp_path, n=2, validate=scores, simulation=simulated)
    assert_report_kept(tmp_path, THIRD)
    written = pd.read_csv(tmp_path / "results.csv")["estimate"]
    np.testing.assert_allclose(written, THIRD_ANSWERS["nested"]["summary"]["estimate"], rtol=1e-5)


def test_a_simulation_of_the_third_release_opens_and_resumes(tmp_path):
    folder = shutil.copytree(cases.FOLDER / "third" / "simulation", tmp_path / "simulation")
    analysis, scores = load_from("third", "nested"), folder / "replications" / "simulate.csv.gz"
    begun = pd.read_csv(scores)
    opened = analysis.simulate(**cases.SIMULATE, replications=2, folder=folder)
    for title, table in cases.answers_of("simulation", opened).items():
        assert_table_kept(table, THIRD_ANSWERS["simulation"][title])
    assert opened.summary()["lowest"].isna().all()
    assert "leaves out 2 of the data sets" in opened.cautions[-1]
    longer = analysis.simulate(**cases.SIMULATE, replications=3, folder=folder)
    assert longer.summary().loc["coverage", "lowest"] in (0, 1)  # From the one new data set
    assert "leaves out 2 of the data sets" in longer.cautions[-1]
    resumed = pd.read_csv(scores)
    assert resumed["replication"].tolist() == [0, 1, 2] and resumed["error"].isna().all()
    pd.testing.assert_frame_equal(resumed.loc[:1, begun.columns], begun, check_dtype=False)


@pytest.mark.parametrize("name", ["lasso", "lasso_cv"])
def test_a_stored_estimator_refits_to_the_same_coefficients(name):
    stored = load(name)
    _, X, y, _ = cases.fitted("plain")
    np.testing.assert_allclose(clone(stored).fit(X, y).coef_, stored.coef_, **SOLVER_TOLERANCE)


def test_a_stored_analysis_replaces_the_report_that_its_release_wrote(tmp_path):
    shutil.unpack_archive(cases.FOLDER / "report.zip", tmp_path)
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


@pytest.mark.filterwarnings("ignore:.*IL6")
@pytest.mark.parametrize("version", range(1, model_file.VERSION + 1))
def test_a_saved_model_of_every_format_predicts_the_same(version):
    folder = cases.FOLDER / "models" / f"version_{version}"
    own_rows = folder / "new.csv"
    found = api.load_model(folder).predict_proba(
        own_rows if own_rows.exists() else cases.new_rows()
    )
    expected = pd.read_csv(folder / "expected.csv")
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, rtol=1e-9)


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
