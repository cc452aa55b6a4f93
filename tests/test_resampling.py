"""The bootstrap and multi-split: reference values, awkward data and refusals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold

from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.inference.resampling.bootstrap import bootstrap
from pemultinom_nb.inference.resampling.multisplit import aggregate, draw_halves, multisplit
from pemultinom_nb.inference.resampling.refits import make_sample
from pemultinom_nb.inference.resampling.unpenalized import wald_tests
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.sampling.scheme import Sampling

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose
both = pytest.mark.parametrize("method", [bootstrap, multisplit])


def run(method, fit, X, y, times=12, **options):
    count = "n_resamples" if method is bootstrap else "n_splits"
    return method(fit, X, y, progress=False, **{count: times}, **options)


def synthetic(n=150, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    scores = np.column_stack([1.5 * X["a"], 0 * X["a"], -X["b"]]) + rng.gumbel(size=(n, 3))
    return X, np.array(["AD", "CN", "VBI"])[scores.argmax(axis=1)]


@pytest.mark.parametrize("duplicates", ["together", "scattered"])
def test_bootstrap_draws_are_refits_on_repeated_rows(duplicates):
    X, y = synthetic()
    weights = np.random.default_rng(1).uniform(1, 3, len(y))
    model = MultinomialLasso(0.03, reference="CN", penalty_factor={"d": 0})
    result = run(
        bootstrap, model.fit(X, y, weights), X, y, duplicates=duplicates, sample_weight=weights
    )
    close(result.estimate, model.coef_[[0, 2]])
    for draw, rng in zip(result.draws, np.random.default_rng(0).spawn(12), strict=True):
        rows = rng.integers(len(y), size=len(y))
        close(draw, model.fit(X.iloc[rows], y[rows], weights[rows]).coef_[[0, 2]], atol=1e-7)
    pair = result.compare("VBI", "AD", level=0.8)
    close(pair["ci_lower"], np.quantile(result.draws[:, 1] - result.draws[:, 0], 0.1, axis=0))


@pytest.mark.parametrize("duplicates", ["together", "scattered"])
def test_copies_of_a_person_add_no_precision_as_a_cluster(duplicates):
    X, y = synthetic()
    rows = np.repeat(np.arange(len(y)), 3)
    once = run(bootstrap, MultinomialLasso().fit(X, y), X, y)
    X, y = X.iloc[rows], y[rows]
    thrice = run(
        bootstrap, MultinomialLasso().fit(X, y), X, y, clusters=rows, duplicates=duplicates
    )
    close(thrice.draws, once.draws, atol=1e-7)


def test_halves_are_disjoint_and_keep_clusters_whole():
    X, y = synthetic()
    clusters = np.arange(len(y)) // 5
    sample = make_sample(make_question(MultinomialLassoCV().fit(X, y), X, y, clusters=clusters))
    first, folds, second = draw_halves(sample, np.random.default_rng(0))
    assert sorted([*first, *second]) == list(range(len(y)))
    assert not set(clusters[first]) & set(clusters[second])
    assert pd.Series(folds).groupby(clusters[first]).nunique().max() == 1


def test_a_split_is_mnlogit_on_the_other_half():
    X, y = synthetic(300)
    X = X * [1, 100, 0.01, 1] + 7
    fit = MultinomialLasso(1e-6, reference="AD").fit(X, y)  # Selects every coefficient
    result = run(multisplit, fit, X, y, times=1)
    sample = make_sample(make_question(fit, X, y))
    rows = draw_halves(sample, np.random.default_rng(0).spawn(1)[0])[2]
    theirs = sm.MNLogit(y[rows], sm.add_constant(X.iloc[rows])).fit(disp=0)
    p = theirs.pvalues.to_numpy()[1:].T
    close(result.estimate, theirs.params.to_numpy()[1:].T, rtol=1e-5)
    close(result.split_p_values[0], p, rtol=1e-4)
    expected = np.minimum((1 - np.log(0.05)) * 8 * p.ravel(), 1)
    close(result.summary(adjust="bonferroni")["p_adjusted"], expected, rtol=1e-4)


def test_clustered_wald_tests_take_the_larger_variance():
    rng, units = np.random.default_rng(0), np.arange(300) // 10
    X = np.column_stack([rng.normal(size=30)[units], np.ones(300)])
    y = (2 * rng.normal(size=30)[units] + rng.logistic(size=300) > 0).astype(float)
    sampling = Sampling(np.full(300, 1 / 300), np.ones(300), units)
    _, p = wald_tests(X.T, y[None], sampling, np.full((1, 2), True))
    theirs = sm.Logit(y, X).fit(disp=0, cov_type="cluster", cov_kwds={"groups": units}, use_t=True)
    close(p, theirs.pvalues, rtol=0.01)  # statsmodels has a further factor (n - 1) / (n - 2)


def test_aggregation_is_the_best_scaled_quantile():
    p = np.random.default_rng(0).random((40, 30)) ** np.linspace(1, 30, 30)
    grid = np.arange(2, 41) / 40 - 1e-12
    best = np.min([np.quantile(p / g, g, axis=0, method="inverted_cdf") for g in grid], axis=0)
    close(aggregate(p), np.minimum((1 - np.log(0.05)) * best, 1))


@both
def test_units_and_workers_do_not_matter(method):
    X, y = synthetic()
    first = run(method, MultinomialLassoCV().fit(X, y), X, y).summary(per="sd")
    X = X * [1000, 1, 0.001, 1] + 5
    fit = MultinomialLassoCV().fit(X, y)
    second = run(method, fit, X[list("dcba")], y, n_jobs=2).summary(per="sd")
    pd.testing.assert_frame_equal(first, second, atol=1e-6)
    assert not run(method, fit, X, y, random_state=1).summary(per="sd").equals(second)


@both
def test_awkward_columns_get_notes(method):
    X, y = synthetic()
    X = X.assign(flat=1.0, rare=np.arange(len(y)) == 0, twin=X["a"])
    fit = MultinomialLassoCV(cv=list(KFold(3).split(X))).fit(X, y)
    result = run(method, fit, X, y)
    table = result.summary()
    assert (table["note"][table.isna().any(axis=1)] != "").all()
    for feature, note in {"flat": "constant", "rare": "weak", "twin": "collinear"}.items():
        assert table.xs(feature, level="feature")["note"].str.contains(note).all()
    assert set(result.top(99).index.get_level_values("feature")) <= set("bcd")
    assert "coefficients shown" in repr(result) and "<table" in result._repr_html_()


def test_bootstrap_redraws_resamples_that_lose_a_class():
    X, y = synthetic()
    y[:2] = "ALS"
    with pytest.warns(UserWarning, match="fewer rows"):
        fit = MultinomialLassoCV().fit(X, y)
    result = run(bootstrap, fit, X, y)
    assert result.settings["redrawn"] > 0 and np.isfinite(result.draws).all()
    with pytest.raises(ValueError, match="rarest is 'ALS'"):
        run(multisplit, fit, X, y)


def test_separation_gives_no_discoveries():
    X, y = load_iris(return_X_y=True)
    X, y = X[y < 2], y[y < 2]
    table = run(multisplit, MultinomialLassoCV().fit(X, y), X, y).summary()
    assert (table["p_value"] == 1).all() and table["note"].str.contains("separation").any()


@both
def test_an_empty_model(method):
    X, y = synthetic()
    table = run(method, MultinomialLasso(5.0).fit(X, y), X, y).summary()
    assert (table["p_value"] == 1).all() and (table["note"] != "").all()


@both
def test_one_warning_counts_the_refits_that_did_not_converge(method):
    X, y = synthetic()
    fit = MultinomialLasso(0.001).fit(X, y).set_params(max_iter=1)
    with pytest.warns(ConvergenceWarning, match="of 12 refits") as caught:
        run(method, fit, X, y)
    assert len(caught) == 1


@both
def test_refusals(method):
    X, y = synthetic()
    fit = MultinomialLasso().fit(X, y)
    result = run(method, fit, X, y)
    for ask, message in [
        (result.joint_test, "debias"),
        (lambda: result.summary(simultaneous=True), "debias"),
        (lambda: result.summary(adjust="max-z"), "debias"),
        (lambda: run(method, fit, X[:100], y[:100]), "not the data"),
        (lambda: run(method, fit, X, y, times=0), "whole number"),
        (lambda: run(method, fit, X, y, clusters=[1, 2]), "150 labels"),
        (lambda: run(method, fit, X, y, clusters=np.arange(150) % 2), "4 clusters"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.parametrize("seed", range(3))
def test_multisplit_warns_when_a_summary_takes_the_credit_of_its_items(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 30))
    items = X[:, 1:9].sum(axis=1)
    X[:, 0] = 0.3 * items + 0.45 * X[:, 0]
    y = 0.35 * items + rng.logistic(size=400) > 0
    with pytest.warns(UserWarning, match="credited 'x0'"):
        result = run(multisplit, MultinomialLasso(0.06).fit(X, y), X, y)
    assert result.summary()["p_adjusted"].iloc[0] < 0.05 and result.cautions
    assert (False, "x0") not in result.top().index


@pytest.mark.filterwarnings("error")
def test_multisplit_confirms_a_real_effect_among_correlated_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 10)) + rng.normal(size=(400, 1))
    y = X[:, 0] + rng.logistic(size=400) > 0
    result = run(multisplit, MultinomialLasso(0.06).fit(X, y), X, y)
    assert result.top(1)["p_adjusted"].item() < 0.05 and not result.cautions
