"""Tests of named groups and gene sets. All data are synthetic."""

import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks import joint_tests as study
from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, Result, analyze, debias
from pemultinom_nb.discovery.groups import score_tests, whole_fit
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.replications import read_scores
from pemultinom_nb.workflow.groups import group_tests

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose
MODULE, NOISE = [f"g{j}" for j in range(12)], [f"g{j}" for j in range(12, 24)]
SETS = {"module": MODULE, "noise": [*NOISE, "flat", "nowhere", "g12"], "other": ["nowhere"]}
COUNTS = ["members_used", "members_absent", "members_screened_out"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 24))
    X[:, :12] += 1.5 * rng.normal(size=(250, 1))
    scores = np.outer(X[:, :12].sum(axis=1), [0.06, 0, 0]) + rng.gumbel(size=(250, 3))
    others = {"flat": 1.0, "site": rng.choice(list("uvw"), 250), "y": scores.argmax(axis=1)}
    return pd.DataFrame(X).add_prefix("g").assign(**others)


@pytest.fixture(scope="module")
def analysis(table):
    return analyze(table, "y")


def pairs(sets):
    return pd.DataFrame([(name, m) for name, own in sets.items() for m in own], columns=["s", "m"])


def test_a_hundred_noise_columns_are_no_finding():
    """The Wald test gave p = 2e-308 for such a group."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(80, 500)), rng.integers(3, size=80)
    result = debias(MultinomialLassoCV(parameterization="overparameterized").fit(X, y), X, y)
    row = result.joint_test({"g": result.features[:100]}).iloc[0]
    members = result.joint_test(result.features[:100])["p_value"]
    close(row["p_value"], stats.false_discovery_control(members).min())
    assert row["p_value"] > 0.05 and row["df"] == 200 and "Simes" in row["note"]


def test_a_module_is_found_and_members_are_counted(analysis):
    found = group_tests(analysis, pairs(SETS), "bonferroni")
    assert list(found) == ["statistic", "df", "p_value", "p_adjusted", "note", *COUNTS]
    assert found[COUNTS].to_numpy().tolist() == [[12, 0, 0], [12, 1, 1], [0, 1, 0]]
    assert found.loc["module", "p_value"] < 1e-4 and found.loc["noise", "p_value"] > 0.05
    close(found["p_adjusted"], np.minimum(2 * found["p_value"], 1))
    assert np.isnan(found.loc["other", "p_value"]) and "no member" in found.loc["other", "note"]


def test_the_data_find_a_module_that_the_estimates_miss():
    p = study.replicate("groups", "real module", 10_000)
    assert p["analysis: real"] < 0.01 and p["result: real"] > 0.05


def test_every_source_gives_the_same_table(analysis, tmp_path):
    lines = "".join("\t".join([name, "", *own]) + "\r\n" for name, own in SETS.items())
    (tmp_path / "a.GMT").write_bytes(lines.encode("utf-8-sig"))
    (tmp_path / "b.gmt.gz").write_bytes(gzip.compress(lines.encode()))
    pairs(SETS).to_csv(tmp_path / "c.csv", index=False)
    pairs(SETS)[["m", "s"]].to_csv(tmp_path / "d.tsv", sep="\t", index=False, header=False)
    with pytest.warns(UserWarning, match="left out of the groups: 'nowhere'"):
        expected = group_tests(analysis, SETS)
    for source in *tmp_path.iterdir(), str(tmp_path / "c.csv"):
        pd.testing.assert_frame_equal(group_tests(analysis, source), expected)


def test_numeric_identifiers_match_their_text(table, tmp_path):
    renamed = analyze(table.rename(columns={"g0": "7157", "g1": "672"}), "y")
    (tmp_path / "entrez.txt").write_text("04110\t7157\n04110\t672\n04115\t672\n04115\t999\n")
    found = group_tests(renamed, tmp_path / "entrez.txt")
    assert found["members_used"].to_dict() == {"04110": 2, "04115": 1}
    assert group_tests(renamed, {"a": [7157, 672.0]})["members_used"].item() == 2


def test_members_may_be_gene_symbols(analysis):
    labels = dict.fromkeys(MODULE[:11], "TP53") | {"g11": "ATM /// ATR", "flat": "MYC"}
    labelled = replace(analysis, _table=replace(analysis._table, labels=labels))
    found = group_tests(labelled, {"symbols": ["TP53", "ATR", "MYC"], "probes": MODULE})
    assert found.loc["symbols", COUNTS].tolist() == [2, 0, 1] and found["p_value"].nunique() == 1


def test_one_predictor_or_factor_keeps_its_numbers(analysis):
    released = Result.joint_test(analysis)
    pd.testing.assert_frame_equal(group_tests(analysis), released)
    named = group_tests(analysis, {"site": ["site"], "g3": "g3"})
    close(named["p_value"], released.loc[["site", "g3"], "p_value"])
    assert group_tests(analysis, "site").index.tolist() == ["site"]


def test_without_its_table_an_analysis_gives_the_results_test(analysis):
    found = group_tests(replace(analysis, _table=None, _recipe=None), pairs(SETS))
    expected = Result.joint_test(analysis, {"module": MODULE, "noise": NOISE})
    pd.testing.assert_frame_equal(found.iloc[:2, :5], expected)


def test_a_column_stands_for_its_terms(table):
    curved = analyze(table, "y", formula="bs(g0, df=4) + .")
    assert group_tests(curved, {"g": MODULE})["df"].item() == 2 * (4 + 11)


def test_the_score_tests_ignore_the_reference_and_the_number_of_jobs(table, analysis):
    other = analyze(table, "y", reference=1, n_jobs=2)
    sets = {"module": MODULE, "noise": [*NOISE, "site"]}
    assert other.reference != analysis.reference
    close(group_tests(other, sets)["p_value"], group_tests(analysis, sets)["p_value"], rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "nodewise"},
        {"features": MODULE},
        {"unpenalized": ["g0", "site"]},
        {"estimator": MultinomialLasso(0.03, fit_intercept=False)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_options(table, options):
    assert group_tests(analyze(table, "y", **options), {"g": MODULE})["p_value"].item() < 0.05


def test_without_a_penalty_one_column_gets_raos_score_test():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3)) + rng.normal(size=(3000, 1))
    y = X[:, 0] + 0.1 * X[:, 2] + rng.logistic(size=3000) > 0
    whole = whole_fit(make_question(MultinomialLasso(0).fit(X, y), X, y), 0)
    null = sm.GLM(y, sm.add_constant(X[:, :2]), sm.families.Binomial()).fit()
    expected = null.score_test(exog_extra=X[:, 2:])[0].item()
    assert expected > 4
    close(stats.chi2.isf(score_tests([whole], [np.array([2])]), 1), expected, rtol=0.05)


def test_counts_are_the_expanded_rows():
    rng = np.random.default_rng(0)
    X, y, counts = rng.normal(size=(90, 8)), np.arange(90) % 3, rng.integers(20, 30, 90)
    fit = MultinomialLasso(0.01, parameterization="overparameterized")
    counted = make_question(fit.fit(X, y, counts), X, y, sample_weight=counts, counts=counts)
    members = list(np.arange(6)[:, None])
    p = score_tests([whole_fit(counted, 0)], members)
    X, y = X.repeat(counts, axis=0), y.repeat(counts)
    close(p, score_tests([whole_fit(make_question(fit.fit(X, y), X, y), 0)], members), rtol=1e-3)


@pytest.mark.parametrize(
    ("groups", "error", "message"),
    [
        ({}, ValueError, "no group"),
        ({"a": []}, ValueError, "empty"),
        ({"a": ["TP53"]}, ValueError, "no feature 'TP53'.*such as 'g0'"),
        ("g1x", ValueError, "Did you mean"),
        ("nowhere.gmt", FileNotFoundError, "no file of groups"),
        (pd.DataFrame({"a": "s", "b": ["g0", "g1"], "c": 1}), ValueError, "two columns"),
    ],
)
def test_bad_groups(analysis, groups, error, message):
    with pytest.raises(error, match=message):
        group_tests(analysis, groups)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["weights", "30 clusters", "formula"])
def test_groups_hold_their_level_and_find_the_module(design):
    p = pd.DataFrame([study.replicate("options", design, 10_000 + r) for r in range(40)]) < 0.05
    assert p["analysis: real"].mean() > 0.7
    assert p[["analysis: beside one", "analysis: null"]].to_numpy().sum() <= stats.binom.ppf(
        0.99, 80, 0.05
    )


def test_the_study_runs_with_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "STUDIES", {"options": {"gaps": (study.gaps, 1)}})
    assert study.main(["--out", str(tmp_path), "--quiet"]) == 0
    scores = read_scores(tmp_path, "options").iloc[0]
    assert scores["analysis: real"] < 0.05 and scores["n"] == 300
