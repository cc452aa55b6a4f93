"""Marginal effects and probability curves, against statsmodels and on synthetic data."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime

from benchmarks.atlas import ATLAS, logistic_sample
from benchmarks.effects import marginal_effects
from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, analyze
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.prediction.effects import Change, effects_of, pool_effects, probability_curve
from pemultinom_nb.prediction.margins import fit_margins

NUMBERS = ["estimate", "std_error", "ci_lower", "ci_upper"]


def cohort(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    site, age = rng.integers(3, size=n), rng.normal(size=n)
    columns = {"age": 70 + 8 * age, "squared": age**2, "smokes": rng.random(n) < 0.3}
    X = pd.DataFrame(columns | {"site b": site == 1, "site c": site == 2}).astype(float)
    truth = np.array([[0.1, 0.2, 1.0, 0.5, -0.5], [-0.05, 0.0, 0.0, 1.0, 0.3]])
    return X, logistic_sample(rng, X.to_numpy(), truth, np.array([-7.5, 3.0])).y


@pytest.fixture(scope="module")
def ample():
    X, y = cohort()
    return MultinomialLassoCV().fit(X, y), X, y


def delta_method(X, y, function, **fitting):
    "A function of the probabilities at maximum likelihood, with numerical standard errors."
    model = sm.MNLogit(y, sm.add_constant(X).to_numpy()).fit(disp=False, **fitting)

    def value(params):
        def margin(scenario):
            log_odds = np.c_[np.ones(len(X)), X.assign(**scenario)] @ params.reshape(2, -1).T
            return softmax(np.c_[np.zeros(len(X)), log_odds], axis=1).mean(axis=0)

        return function(margin)

    params = model.params.ravel("F")
    jacobian = approx_fprime(params, value, centered=True)
    return value(params), np.sqrt(np.diag(jacobian @ model.cov_params() @ jacobian.T))


def assert_matches(rows, expected, rtol=0.01):
    estimate, std_error = expected
    assert np.abs((rows["estimate"] - estimate) / std_error).max() < 0.02
    np.testing.assert_allclose(rows["std_error"], std_error, rtol=rtol)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_slopes_match_statsmodels(ample, n_classes):
    X, y = ample[1], np.minimum(ample[2], n_classes)
    effects = marginal_effects(MultinomialLassoCV().fit(X, y), X, y, covariance="model")
    expected = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False).get_margeff()
    for j, name in enumerate(["age", "squared"]):
        rows = effects.xs(name, level="feature")
        assert_matches(rows, (expected.margeff[j], expected.margeff_se[j]))


def test_levels_are_compared_with_their_baseline(ample):
    columns = [["smokes"], ["site b", "site c"]]
    effects = marginal_effects(*ample, columns=columns, covariance="model", per="sd")
    baseline = {"site b": 0, "site c": 0}
    for name, before in ("site c", baseline), ("smokes", {"smokes": 0}):
        expected = delta_method(*ample[1:], lambda m, b=before, n=name: m(b | {n: 1}) - m(b))
        assert_matches(effects.xs(name, level="feature"), expected)


def test_per_sd_scales_only_measurements(ample):
    unit, sd = (marginal_effects(*ample, per=per)[NUMBERS] for per in ("unit", "sd"))
    X = ample[1]
    scale = np.tile([X["age"].std(ddof=0), X["squared"].std(ddof=0), 1, 1, 1], 3)
    np.testing.assert_allclose(sd, unit.mul(scale, axis=0))


def test_a_variable_may_feed_several_features(ample):
    age = ample[1]["age"]
    before, after = ({"age": x, "squared": ((x - 70) / 8) ** 2} for x in (age - 0.01, age + 0.01))
    changes = (pair for pair in [("years", Change(before, after, 0.02))])
    effects = effects_of(fit_margins(make_question(*ample), "model"), changes)
    assert effects.index.tolist() == [(1, "years"), (2, "years"), (3, "years")]
    assert_matches(effects, delta_method(*ample[1:], lambda m: (m(after) - m(before)) / 0.02))


def test_curve_matches_the_delta_method(ample):
    curve = probability_curve(*ample, "age", covariance="model")
    value = curve.index[3][1]
    expected = delta_method(*ample[1:], lambda margin: margin({"age": value}))
    assert_matches(curve.xs(value, level="age"), expected)
    assert ((curve["ci_lower"] > 0) & (curve["ci_upper"] < 1)).all()


def test_weights_clusters_and_counts_agree_with_the_expanded_table(ample):
    _, X, y = ample
    counts = np.random.default_rng(1).integers(4, size=len(X))
    rows = np.repeat(np.arange(len(X)), counts)
    lasso = MultinomialLasso(0.001, parameterization="overparameterized")
    copies = X.iloc[rows], y[rows]
    expected = delta_method(*copies, lambda m: m({"smokes": 1}) - m({"smokes": 0}))
    people = {"sample_weight": counts, "counts": counts}
    counted = marginal_effects(lasso.fit(X, y, counts), X, y, **people, covariance="model")
    assert_matches(counted.xs("smokes", level="feature"), expected)

    weighted = marginal_effects(lasso, X, y, sample_weight=counts, covariance="sandwich")
    clustered = marginal_effects(lasso.fit(*copies), *copies, clusters=rows, covariance="sandwich")
    assert_matches(weighted, (clustered["estimate"], clustered["std_error"]))
    assert (weighted["std_error"] > 1.3 * counted["std_error"]).all()
    assert np.isfinite(clustered["df"]).all()


def test_a_counted_table_gives_the_plain_risk_difference():
    X, y = pd.DataFrame({"exposed": [0.0, 0, 1, 1]}), ["ill", "well"] * 2
    counts = np.array([1e6, 9e6, 3e6, 7e6])
    fit = MultinomialLasso(0.01).fit(X, y, counts)
    effects = marginal_effects(fit, X, y, sample_weight=counts, counts=counts)
    assert_matches(effects.loc["ill"], (0.2, np.sqrt((0.09 + 0.21) / 1e7)))
    assert (effects["note"] == "").all()


def test_the_reference_does_not_matter_with_many_predictors():
    sample = ATLAS["model1"](np.random.default_rng(0))
    X, y, columns = sample.X, sample.y, [[f"x{j}"] for j in range(8)]
    first, last = (
        marginal_effects(MultinomialLassoCV(reference=label).fit(X, y), X, y, columns=columns)
        for label in (1, 3)
    )
    pd.testing.assert_frame_equal(first, last, atol=1e-6)
    np.testing.assert_allclose(first["estimate"].groupby("feature").sum(), 0, atol=1e-9)


def test_constant_collinear_and_thin_columns_are_named():
    X, y = cohort(400)
    X = X.assign(flat=2.0, twin=X["age"], rare=(np.arange(400) < 3).astype(float))
    effects = marginal_effects(MultinomialLassoCV().fit(X, y), X, y).loc[1]
    assert effects.index[effects["estimate"].isna()].tolist() == ["age", "flat", "twin"]
    assert "collinear" in effects.loc["twin", "note"] and "constant" in effects.loc["flat", "note"]
    assert effects.loc["rare", "note"].startswith("weak evidence")
    assert effects.loc["smokes", "note"] == ""


def test_pooling_follows_rubins_rules(ample):
    one = marginal_effects(*ample, columns=[["age"]])
    pooled = pool_effects([one.assign(estimate=e, std_error=0.1) for e in (0.1, 0.2, 0.3)], 0.9)
    between = (1 + 1 / 3) * 0.01
    df = 2 * (1 + 0.01 / between) ** 2
    np.testing.assert_allclose(
        pooled["ci_upper"], stats.t(df, 0.2, (0.01 + between) ** 0.5).ppf(0.95)
    )
    with pytest.raises(ValueError, match="same rows"):
        pool_effects([one, one.iloc[:2]])


def test_memory_is_linear_in_the_rows():
    X, y = cohort(20_000)
    fit = MultinomialLasso(0.01, parameterization="overparameterized").fit(X, y)
    tracemalloc.start()
    marginal_effects(fit, X, y, clusters=np.arange(len(X)) // 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * len(X)


def test_bad_options_are_named(ample):
    analysis = analyze(ample[1].assign(dx=ample[2]), "dx", progress=False)
    for options, message in ({"per": "year"}, "`per` must be"), ({"level": 95}, "level must"):
        with pytest.raises(ValueError, match=message):
            analysis.effects(**options)
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        probability_curve(*ample, "agee")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "nothing to compute"),
        ({"a": Change({"age": np.nan}, {"age": 1})}, "'age' needs one finite value"),
    ],
)
def test_bad_changes_are_named(ample, changes, message):
    with pytest.raises(ValueError, match=message):
        effects_of(fit_margins(make_question(*ample)), changes.items())
