"""The default method: invariance, agreement with maximum likelihood, options and calibration."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax

from benchmarks.calibration import debias_sample, draw_sample, score_sample
from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, debias, load_alzheimer, load_khan
from pemultinom_nb.studies.designs import block_design, draw_classes

SYMMETRIC = {"parameterization": "overparameterized"}


def infer(X, y, reference=None, **options):
    fit = MultinomialLassoCV(reference=reference, **SYMMETRIC).fit(X, y)
    return debias(fit, X, y, **options)


@pytest.fixture(scope="module")
def synthetic():
    X, y = block_design(n_classes=4, p=40).sample(200, 0)
    return pd.DataFrame(X).add_prefix("x"), y


def mean_scores(design, method, replications):
    samples = (draw_sample(design, number, seed=1) for number in range(replications))
    return pd.DataFrame([score_sample(sample, method) for sample in samples]).mean()


def test_shared_effects_are_covered_where_the_nodewise_method_fails():
    default, nodewise = (mean_scores("shared6", method, 10) for method in ("auto", "nodewise"))
    assert default["coverage_signal"] > 0.85 and default["slope"] > 0.8
    assert nodewise["coverage_signal"] < 0.6 and nodewise["slope"] < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("design", ["dense16", "dense32", "strong3", "wide"])
def test_many_or_strong_effects_are_covered(design):
    scores = mean_scores(design, "auto", 20)
    assert scores["coverage_signal"] > 0.88
    assert 0.8 < scores["slope"] < 1.2
    assert scores["type1"] < 0.06


def test_the_reference_the_names_and_the_order_of_columns_do_not_matter():
    X, y = load_alzheimer()
    a, b, c = sorted(set(y))
    first = debias(MultinomialLassoCV(reference=a).fit(X, y), X, y)
    names, X = {a: "z", b: "m", c: "a"}, X.sample(frac=1, axis=1, random_state=0)
    y = y.astype(str).map(names)
    second = debias(MultinomialLassoCV(reference="m").fit(X, y), X, y)
    for one, other in [(a, b), (a, c), (b, c)]:
        before, after = first.compare(one, other), second.compare(names[one], names[other])
        np.testing.assert_allclose(after.loc[before.index, "z"], before["z"], atol=1e-3)


def test_four_classes_with_weights_and_clusters_do_not_depend_on_the_reference(synthetic):
    X, y = synthetic
    weights, clusters = np.random.default_rng(0).uniform(0.5, 2, 200), np.arange(200) // 2
    z = []
    for reference in (1, 4):
        fit = MultinomialLassoCV(reference=reference).fit(X, y, weights, groups=clusters)
        z.append(debias(fit, X, y, sample_weight=weights, clusters=clusters).compare(2, 3)["z"])
    np.testing.assert_allclose(*z, atol=1e-3)


@pytest.mark.parametrize(
    "estimator",
    [
        MultinomialLassoCV(),
        MultinomialLasso(0.1),
        MultinomialLassoCV(parameterization="grouped"),
        MultinomialLassoCV(l1_ratio=0.5, **SYMMETRIC),
    ],
    ids=["contrast", "fixed penalty", "grouped", "elastic net"],
)
def test_any_fit_gives_the_answer_of_the_symmetric_one(synthetic, estimator):
    X, y = synthetic
    result = debias(estimator.fit(X, y), X, y)
    np.testing.assert_allclose(result.estimate, infer(X, y).estimate, atol=1e-6)
    np.testing.assert_allclose(result.lasso, estimator.coef_[:-1], atol=1e-12)


def test_a_symmetric_fit_is_not_fitted_again(synthetic, monkeypatch):
    X, y = synthetic
    fit = MultinomialLassoCV(**SYMMETRIC).fit(X, y)
    monkeypatch.setattr(MultinomialLassoCV, "fit", lambda *_, **__: pytest.fail("Fitted again"))
    assert debias(fit, X, y).settings["alpha"] == fit.alpha_


@pytest.mark.parametrize("option", [{"nodewise_penalty": "auto"}, {"relax": 0.7}, {"solver": "cd"}])
def test_an_option_of_the_nodewise_method_selects_it(synthetic, option):
    X, y = synthetic
    fit = MultinomialLasso(0.05).fit(X, y)
    named, implied = debias(fit, X, y, method="nodewise"), debias(fit, X, y, **option)
    pd.testing.assert_frame_equal(implied.summary(), named.summary())
    with pytest.raises(ValueError, match="nodewise"):
        debias(fit, X, y, method="auto", **option)


def test_features_units_and_workers_change_nothing(synthetic):
    X, y = synthetic
    whole = infer(X, y).summary()
    some = infer(1000 * X + 7, y, features=["x5", "x0"], n_jobs=2).summary()
    np.testing.assert_allclose(some["z"], whole.loc[some.index, "z"], atol=1e-5)
    np.testing.assert_allclose(1000 * some["std_error"], whole.loc[some.index, "std_error"], 1e-5)
    pd.testing.assert_frame_equal(infer(X, y, n_jobs=2).summary(), whole, check_exact=True)


def test_an_interval_excludes_zero_exactly_when_its_test_rejects():
    result = debias_sample(draw_sample("dense32", 0), "auto")
    table = result.summary()
    for level in (0.8, 0.95, 0.9999):
        limits = result.summary(level)
        excludes = (limits["ci_lower"] > 0) | (limits["ci_upper"] < 0)
        assert excludes.any() and (excludes == (table["p_value"] < 1 - level)).all()
    largest = table.loc[table["z"].abs().idxmax()]
    assert largest["std_error"] > 1.1 * abs(largest["estimate"] / largest["z"])


def marriages():
    "Fair's (1978) survey, with two factors and closely correlated columns."
    table = sm.datasets.fair.load_pandas().data
    X = table[["age", "yrs_married", "children", "educ"]].assign(age_squared=table["age"] ** 2)
    jobs = table[["occupation", "occupation_husb"]].clip(2, 5).astype(int).astype(str)
    X = X.join(pd.get_dummies(jobs, drop_first=True, dtype=float))
    return X, table["rate_marriage"].clip(lower=3).astype(int)


def voters():
    "The American National Election Study of 1996: party on a nearly collinear pair and more."
    table = sm.datasets.anes96.load_pandas().data
    X = table[["selfLR", "ClinLR", "DoleLR", "age", "educ", "income"]]
    return X.assign(log_age=np.log(table["age"])), table["PID"].floordiv(2.5).astype(int)


def distance_from_maximum_likelihood(X, y):
    "The largest gap in standard errors, and the range of the ratio of standard errors."
    likeliest = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False, maxiter=100)
    estimate, error = likeliest.params.iloc[1:].T.to_numpy(), likeliest.bse.iloc[1:].T.to_numpy()
    result = infer(X, y, reference=y.min())
    ratio = result.summary()["std_error"] / error.ravel()
    return np.max(np.abs(result.estimate - estimate) / error), ratio.min(), ratio.max()


@pytest.mark.parametrize(("load", "rows"), [(marriages, 6366), (marriages, 720), (voters, 944)])
def test_ample_rows_give_maximum_likelihood(load, rows):
    X, y = (part.sample(rows, random_state=0) for part in load())
    gap, smallest, largest = distance_from_maximum_likelihood(X, y)
    assert gap < 0.1 and smallest > 0.97 and largest < 1.3


def test_a_small_model_stays_near_maximum_likelihood_until_the_rows_are_ample():
    X, y = (part.sample(frac=1, random_state=0) for part in voters())
    gaps = [distance_from_maximum_likelihood(X[:rows], y[:rows])[0] for rows in (240, 360, 470)]
    assert 0.5 > gaps[0] > gaps[1] > gaps[2]


def test_the_lasso_approaches_maximum_likelihood_smoothly(monkeypatch):
    monkeypatch.setattr("pemultinom_nb.inference.default.start.MOST_FOR_FULL", 0)
    X, y = (part.sample(frac=1, random_state=0) for part in voters())
    gaps = [distance_from_maximum_likelihood(X[:rows], y[:rows])[0] for rows in (240, 360, 470)]
    assert gaps[0] > gaps[1] > gaps[2] and gaps[2] < 0.1


@pytest.mark.parametrize("p", [1, 2, 300])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_pure_noise_gives_finite_answers_and_no_finding(p, fit_intercept):
    rng = np.random.default_rng(p)
    X, y = rng.normal(size=(40, p)), np.arange(40) % 3
    fit = MultinomialLassoCV(fit_intercept=fit_intercept).fit(X, y)
    table = debias(fit, X, y).summary()
    assert np.isfinite(table[["estimate", "std_error"]]).all(axis=None)
    assert table["p_adjusted"].min() > 0.01


def test_constant_and_copied_columns_get_a_note_and_spare_the_rest(synthetic):
    X, y = synthetic
    table = infer(X.assign(constant=1.0, copy=X["x0"]), y).summary()
    lost = table.index.get_level_values("feature").isin(["constant", "copy", "x0"])
    assert table["estimate"][lost].isna().all() and (table["note"][lost] != "").all()
    clean = infer(X, y).summary()
    assert (table["z"] - clean["z"]).abs().median() < 0.1


def test_a_near_copy_of_a_real_predictor_does_not_become_a_finding():
    rng, z = np.random.default_rng(0), []
    for _ in range(15):
        real = rng.normal(size=(400, 15))
        X = np.hstack([real, 0.99 * real + np.sqrt(1 - 0.99**2) * rng.normal(size=real.shape)])
        log_odds = np.column_stack([real[:, :3].sum(1), real[:, 3:6].sum(1), np.zeros(400)])
        z.append(infer(X, draw_classes(softmax(log_odds, axis=1), rng)).summary()["z"].to_numpy())
    assert abs(np.mean(np.array(z)[:, [15, 16, 17, 48, 49, 50]])) < 0.35


def test_a_confounder_that_is_left_unpenalized_creates_no_finding():
    rng, z = np.random.default_rng(0), []
    for _ in range(20):
        confounder = rng.normal(size=(300, 1))
        X = np.hstack([confounder, confounder + rng.normal(size=(300, 30))])
        y = draw_classes(softmax(confounder * [2, 1, 0], axis=1), rng)
        fit = MultinomialLassoCV(penalty_factor=[0] + [1] * 30, **SYMMETRIC).fit(X, y)
        z.append(debias(fit, X, y).summary()["z"].to_numpy().reshape(2, -1)[:, 1:])
    assert abs(np.mean(z)) < 0.1 and 0.85 < np.std(z) < 1.05


def test_separated_tumour_classes_give_no_finding():
    X, y = load_khan()
    result = infer(X, y)
    assert result.summary()["p_adjusted"].min() > 0.05 and "Too few rows to be sure" in str(result)


def test_many_effects_need_a_larger_inflation_factor():
    dense, easy = (debias_sample(draw_sample(d, 0), "auto") for d in ("dense64", "two_classes"))
    assert dense.diagnostics["shrinkage"] > easy.diagnostics["shrinkage"] > 1


@pytest.mark.parametrize("design", ["many_and_strong", "sixty_rows", "dense_and_wide"])
def test_the_result_says_when_the_rows_are_too_few(design):
    scores = mean_scores(design, "auto", 10)
    assert scores["coverage_signal"] < 0.85 and scores["few_rows"] > 0.5


@pytest.mark.parametrize("design", ["expression", "wide", "two_classes"])
def test_sound_intervals_seldom_get_that_caution(design):
    scores = mean_scores(design, "auto", 10)
    assert scores["coverage_signal"] > 0.85 and scores["few_rows"] < 0.5
