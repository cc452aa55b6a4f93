"""One-at-a-time models agree with statsmodels, and their tests hold where Wald tests fail."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.candidates import plain_candidates
from benchmarks.discovery_designs import NULL_TABLES
from pemultinom_nb import Result, analyze, plot_forest, plot_volcano
from pemultinom_nb.discovery import alone as models
from pemultinom_nb.discovery.univariable import univariable
from pemultinom_nb.solvers.firth import SmallModel, firth


def synthetic(n=400, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "marker", "noise"])
    table["marker"] += 0.5 * table["age"]
    table["twin"] = table["marker"] + 0.05 * rng.normal(size=n)
    table["site"] = rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2])
    log_odds = np.c_[table["marker"] + 0.5 * table["age"], table["site"] == "c", np.zeros(n)]
    return table.assign(
        dx=np.array(["A", "B", "C"])[np.argmax(log_odds + rng.gumbel(size=(n, 3)), 1)]
    )


def alone(table, **options):
    with warnings.catch_warnings(action="ignore"):
        return analyze(table, "dx", reference="C", progress=False, **options).univariable()


def multinomial(table, columns):
    codes = table["dx"].map({"C": 0, "A": 1, "B": 2})
    X = pd.get_dummies(table[columns], drop_first=True, dtype=float)
    return sm.MNLogit(codes, sm.add_constant(X)).fit(disp=False)


@pytest.mark.parametrize(("name", "column"), [("twin", "twin"), ("site[c]", "site_c")])
def test_estimates_and_joint_tests_are_those_of_maximum_likelihood(name, column):
    table, predictor = synthetic(), name.removesuffix("[c]")
    result, theirs = alone(table, unpenalized="age"), multinomial(table, ["age", predictor])
    rows = result.summary().xs(name, level="feature")
    assert isinstance(result, Result)
    np.testing.assert_allclose(rows["estimate"], theirs.params.loc[column], atol=1e-3)
    np.testing.assert_allclose(rows["std_error"], theirs.bse.loc[column], atol=1e-3)
    ratio = 2 * (theirs.llf - multinomial(table, ["age"]).llf)
    joint = result.joint_test().loc[predictor]
    assert 0.8 * ratio < joint["statistic"] <= ratio and joint["df"] == 2 * (len(theirs.params) - 2)


def test_a_normal_predictor_gets_at_most_the_significance_of_the_f_test():
    rng, y = np.random.default_rng(0), np.arange(60) % 3
    X = rng.normal(size=(60, 200))
    ours = univariable([plain_candidates(X, y)]).joint_test()["p_value"]
    exact = stats.f_oneway(*(X[y == k] for k in range(3))).pvalue
    assert (ours >= exact * (1 - 1e-4)).all() and np.median(ours / exact) < 1.02


def test_counts_give_the_expanded_table():
    rng = np.random.default_rng(1)
    X, y, counts = rng.normal(size=(60, 4)), np.arange(60) % 3, rng.integers(1, 6, 60)
    counted = univariable([plain_candidates(X, y, counts=1.0 * counts)])
    expanded = univariable([plain_candidates(X.repeat(counts, axis=0), y.repeat(counts))])
    pd.testing.assert_frame_equal(counted.summary(), expanded.summary(), atol=1e-6)
    pd.testing.assert_frame_equal(counted.joint_test(), expanded.joint_test(), atol=1e-6)


def test_weights_and_clusters_give_the_sandwich():
    table = synthetic(600).query("dx != 'B'").reset_index(drop=True)
    table["w"], table["family"] = np.exp(table["noise"] / 2), table.index // 2
    result = alone(table, weights="w", clusters="family")
    row, place = result.summary().loc["A", "marker"], result.features.index("marker")
    X, y, w = sm.add_constant(table[["marker"]]), table["dx"] == "A", table["w"]
    theirs = sm.GLM(1.0 * y, X, sm.families.Binomial(), var_weights=w).fit()
    totals = X.mul(w * (y - theirs.mu), axis=0).groupby(table["family"]).sum()
    bread = theirs.cov_params()
    sandwich = bread @ totals.T @ totals @ bread
    assert row["estimate"] == pytest.approx(theirs.params["marker"], abs=1e-3)
    model, robust = (np.sqrt(each.diagonal()[place]) for each in result.covariances)
    assert robust == pytest.approx(np.sqrt(sandwich.loc["marker", "marker"]), rel=0.02)
    assert row["std_error"] == max(model, robust)


def test_copying_rows_within_clusters_adds_no_evidence():
    table = synthetic(150).assign(person=range(150))
    once = alone(table, clusters="person").joint_test()["statistic"]
    thrice = alone(pd.concat([table] * 3), clusters="person").joint_test()["statistic"]
    np.testing.assert_allclose(thrice, once, rtol=0.15)


def test_a_separating_marker_is_found_with_thirty_rows_and_its_interval_is_finite():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 300))).add_prefix("g").assign(dx=["A", "C"] * 15)
    table["g7"] += 6 * (table["dx"] == "A")
    result = alone(table)
    top = result.top(1).iloc[0]
    assert top.name == ("A", "g7") and top["p_adjusted"] < 1e-4
    assert 1 < top["odds_ratio_lower"] < top["odds_ratio"] < top["odds_ratio_upper"] < np.inf
    assert result.joint_test(adjust="bh").query("p_adjusted < 0.05").index.tolist() == ["g7"]


def test_intervals_agree_with_tests_and_nothing_depends_on_the_reference():
    rng, y = np.random.default_rng(2), np.arange(45) % 3
    X = rng.lognormal(size=(45, 300)) + 0.7 * (y == 0)[:, None]
    result, turned = (univariable([plain_candidates(X, codes)]) for codes in (y, 2 - y))
    table = result.summary()
    assert ((table["p_value"] < 0.05) == (table["ci_lower"] * table["ci_upper"] > 0)).all()
    shown = ["estimate", "p_value"]
    np.testing.assert_allclose(
        result.compare(1, 0)[shown], turned.summary().loc[1, shown], atol=1e-3
    )
    np.testing.assert_allclose(result.joint_test()["p_value"], turned.joint_test()["p_value"], 1e-3)


def test_formulas_gaps_and_plots():
    table = synthetic()
    table.loc[::12, "marker"] = np.nan
    result = alone(table, formula="bs(age, df=3) + marker * site + noise")
    joint = result.joint_test()
    assert joint["df"].to_dict() == {
        "bs(age, df=3)": 6,
        "marker": 2,
        "site": 4,
        "noise": 2,
        "marker:site": 4,
    }
    assert joint.loc["marker", "p_value"] < 1e-8 < 0.01 < joint.loc["marker:site", "p_value"]
    lost = result.summary()["missing_information"]
    assert lost.loc["A", "marker"] > 0.01 and lost.loc["A", "noise"] < 1e-9
    assert result.joint_test({"g": ["marker", "noise"]}).loc["g", "p_value"] < 1e-7
    assert (
        plot_forest(result).collections and plot_volcano(result).texts and "marker" in repr(result)
    )


@pytest.mark.parametrize(("imputed", "is_all_new"), [(0, True), (70, False)])
def test_an_imputation_refits_only_the_models_whose_columns_differ(
    imputed, is_all_new, monkeypatch
):
    rng = np.random.default_rng(0)
    first = plain_candidates(rng.normal(size=(2000, 100)), rng.integers(3, size=2000))
    first, thin = replace(first, covariates=[0]), np.zeros((3, 100), dtype=bool)
    second = replace(first, X=first.X.copy())
    second.X[imputed, :50] = 3
    fitted, test_batch = [], models._test_batch
    monkeypatch.setattr(models, "_test_batch", lambda *task: fitted.append(1) or test_batch(*task))
    (fresh,) = models.each_alone([second], [thin])
    batches = len(fitted)
    _, reused = models.each_alone([first, second], [thin, thin])
    assert batches > 2 and len(fitted) - 2 * batches == (batches if is_all_new else 1)
    for name in vars(fresh).keys() - {"profiles"}:
        np.testing.assert_array_equal(getattr(reused, name), getattr(fresh, name))


def test_a_copy_of_a_covariate_has_no_estimate():
    table = synthetic().assign(months=lambda table: 12 * table["age"])
    row = alone(table, unpenalized="age").summary().loc["A", "months"]
    assert (
        np.isnan(row["estimate"]) and np.isnan(row["p_value"]) and "not identified" in row["note"]
    )


def test_what_needs_one_model_is_refused():
    result = alone(synthetic())
    with pytest.raises(ValueError, match="its own model"):
        result.summary(adjust="max-z")
    with pytest.raises(ValueError, match="contrasts between features"):
        result.contrast({("A", "age"): 1, ("A", "noise"): -1})


@pytest.mark.slow
@pytest.mark.parametrize("design", ["normal, 30 rows", "three confounders", "weights", "clusters"])
def test_noise_is_rejected_at_most_at_the_level(design):
    p_values = univariable([NULL_TABLES[design](np.random.default_rng(0))]).joint_test()["p_value"]
    for level in 0.05, 1e-3:
        assert (p_values < level).sum() < stats.binom.isf(0.001, len(p_values), level)
    assert (p_values < 0.05).mean() > 0.025


@pytest.mark.slow
def test_imputed_noise_holds_the_level():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(4):
        table = pd.DataFrame(rng.normal(size=(150, 150))).mask(rng.random((150, 150)) < 0.25)
        result = alone(table.add_prefix("x").assign(dx=["A", "B", "C"] * 50), max_missing=1)
        p_values += [*result.joint_test()["p_value"]]
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.075


def test_a_predictor_that_separates_only_beside_a_covariate_gets_firths_estimate():
    rng = np.random.default_rng(0)
    age, marker = rng.normal(size=(2, 40))
    table = pd.DataFrame({"age": age, "marker": marker, "ill": marker + age > 0})
    crude = analyze(table, "ill", reference=False, unpenalized="age").univariable()
    row = crude.summary().loc[True, "marker"]
    model = SmallModel(
        np.array([age, np.ones(40), marker]),
        1.0 * table["ill"].to_numpy()[None],
        np.ones(40),
        np.zeros((1, 40)),
        np.full(3, 1e-8),
    )
    expected = firth(model, np.zeros((1, 3)), 1e-10).coef[0, -1]
    assert row["estimate"] == pytest.approx(expected, rel=0.25)
    assert 0 < row["ci_lower"] < expected < row["ci_upper"] < 50
