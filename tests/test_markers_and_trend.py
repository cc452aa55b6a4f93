"""Markers agree with least squares and ROC curves, and a trend with the adjacent-category model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special
from sklearn.metrics import roc_auc_score
from statsmodels.tools.numdiff import approx_hess

import pemultinom_nb

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STAGES = ["none", "mild", "moderate", "severe"]


def synthetic(n=240):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["age", "marker", "noise"])
    table["proxy"] = table["age"] + rng.normal(size=n)
    table["site"] = rng.choice(["a", "b", "c"], n)
    log_odds = np.outer(0.5 * table["age"] + 0.4 * table["marker"] - 0.2, range(4))
    return table.assign(dx=np.take(STAGES, np.argmax(log_odds + rng.gumbel(size=(n, 4)), axis=1)))


def analyze(table, **options):
    return pemultinom_nb.analyze(table, "dx", progress=False, **options)


@pytest.fixture(scope="module")
def plain():
    return analyze(synthetic())


@pytest.fixture(scope="module")
def surveyed():
    rng, table = np.random.default_rng(1), synthetic()
    table = table.assign(w=rng.uniform(1, 4, 240), psu=np.arange(240) // 6)
    options = {"weights": "w", "clusters": "psu", "strata": "stratum", "unpenalized": "age"}
    return table.assign(stratum=table["psu"] // 4), options


def test_every_class_has_its_crude_differences_and_aucs(plain):
    table, found = synthetic(), plain.markers()
    table["site[b]"] = table["site"] == "b"
    assert set(found.index.unique("class")) == set(STAGES)
    for label in STAGES:
        inside = table["dx"] == label
        assert found.loc[label, "p_value"].is_monotonic_increasing
        for feature in {"marker", "site[b]"} & {*plain.features}:
            row, values = found.loc[label, feature], table[feature]
            assert row["difference"] == pytest.approx(
                values[inside].mean() - values[~inside].mean()
            )
            assert row["auc"] == pytest.approx(roc_auc_score(inside, values))


def test_markers_honour_the_covariates_and_the_design(surveyed):
    table, options = surveyed
    found = analyze(table, **options).markers().loc["severe"]
    merged = table.assign(dx=(table["dx"] == "severe").astype(int))
    tests = analyze(merged, reference=0, **options).univariable().summary().loc[1]
    for feature in "marker", "proxy":
        theirs = smf.wls(f"{feature} ~ dx + age", merged, weights=table["w"]).fit().params["dx"]
        assert found.loc[feature, "difference"] == pytest.approx(theirs)
        assert found.loc[feature, "p_value"] == pytest.approx(tests.loc[feature, "p_value"])
    assert roc_auc_score(merged["dx"], table["proxy"]) > 0.6  # All of it through age
    assert abs(found.loc["proxy", "auc"] - 0.5) < 0.08


def test_counts_are_repeated_rows():
    table = synthetic(120)[["age", "site", "dx"]].assign(n=np.arange(120) % 3 + 1)
    counted = analyze(table, counts="n").markers()
    repeated = analyze(table.loc[table.index.repeat(table["n"])].drop(columns="n")).markers()
    pd.testing.assert_frame_equal(counted, repeated, rtol=1e-4)


def test_a_class_that_a_covariate_gives_away_has_no_markers_and_says_why():
    table = synthetic(120)[["marker", "noise", "dx"]]
    table = table.assign(batch=(table["dx"] == "mild").astype(int))
    row = analyze(table, unpenalized="batch").markers().loc["mild", "marker"]
    assert row.drop("note").isna().all() and "not identified" in row["note"]


def test_gaps_are_pooled_and_noted():
    table = synthetic(150)[["age", "marker", "dx"]]
    table.loc[table.index[table["dx"] == "mild"][8:], "marker"] = np.nan
    analysis = analyze(table, max_missing=1, n_imputations=3)
    found, steps = analysis.markers(), analysis.trend(STAGES)
    assert found.loc[("mild", "marker"), "note"] == "imputed for most rows of mild"
    assert found.notna().all(axis=None) and steps["p_departure"].between(0, 1).all()
    assert steps.loc["marker", "missing_information"] > steps.loc["age", "missing_information"]


def test_a_trend_is_near_the_adjacent_category_model_and_its_departure_near_the_ratio_test():
    table = synthetic(3000)[["marker", "dx"]]
    x, y = table["marker"].to_numpy(), pd.Categorical(table["dx"], STAGES).codes

    def loss(coef):
        log_odds = np.r_[0, coef[:3]] + np.outer(x, coef[3] * np.arange(4))
        return -special.log_softmax(log_odds, axis=1)[np.arange(len(y)), y].sum()

    best = optimize.minimize(loss, np.zeros(4))
    error = np.sqrt(np.linalg.inv(approx_hess(best.x, loss))[3, 3])
    free = smf.mnlogit("y ~ x", pd.DataFrame({"x": x, "y": y})).fit(disp=False)
    row = analyze(table).trend(STAGES).loc["marker"]
    assert row["estimate"] == pytest.approx(best.x[3], abs=error / 4)
    assert row["std_error"] == pytest.approx(error, rel=0.05)
    assert row["p_departure"] == pytest.approx(
        special.chdtrc(2, 2 * (free.llf + best.fun)), rel=0.1
    )


def test_the_order_is_given_declared_or_numeric_and_the_reference_does_not_matter(plain):
    table, expected = synthetic(), plain.trend(STAGES, per="sd")
    assert [*expected.columns.drop("p_departure")] == [*plain.summary().columns]
    declared = table.assign(dx=pd.Categorical(table["dx"], STAGES, ordered=True))
    numbered = table.assign(dx=table["dx"].map(dict(zip(STAGES, [0, 0.5, 2, 10], strict=True))))
    columns = ["estimate", "ci_lower", "p_value", "p_departure"]
    for other in analyze(declared, reference="mild"), analyze(numbered):
        np.testing.assert_allclose(other.trend(per="sd")[columns], expected[columns], atol=0.01)
    np.testing.assert_allclose(
        plain.trend(STAGES[::-1], per="sd")["estimate"], -expected["estimate"]
    )


@pytest.mark.parametrize("order", [None, STAGES[1:], [*STAGES, "mild"], set(STAGES), "mild"])
def test_a_bad_order_is_refused(plain, order):
    with pytest.raises(ValueError, match="classes.*'moderate'.*from the lowest to the highest"):
        plain.trend(order)


def test_a_trend_has_the_designs_degrees_of_freedom(surveyed):
    table, options = surveyed
    row = analyze(table, **options).trend(STAGES).loc["marker"]
    assert row["p_value"] > 2 * special.ndtr(-abs(row["z"])) and 0 < row["p_departure"] < 1


def test_a_small_cell_gives_the_profile_of_one_pair():
    table = synthetic(120)[["marker", "dx"]]
    analysis = analyze(table.assign(rare=(table["dx"] == "severe") & (table.index % 3 == 0)))
    (feature,) = set(analysis.features) - {"marker"}
    row, pair = analysis.trend(STAGES).loc[feature], analysis.compare("severe", "none").loc[feature]
    limits = ["estimate", "ci_lower", "ci_upper"]
    np.testing.assert_allclose([*3 * row[limits], row["p_value"]], [*pair[limits], pair["p_value"]])


def test_with_two_classes_the_trend_is_the_summary():
    analysis = analyze(synthetic(120).query("dx in ['none', 'severe']"), reference="none")
    found = analysis.trend(["none", "severe"])
    pd.testing.assert_frame_equal(
        found.drop(columns="p_departure"), analysis.summary().loc["severe"]
    )
    assert found["p_departure"].isna().all()
