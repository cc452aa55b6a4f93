"""What the study of error rates found, and that its programs still run. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks import error_rates, missing_values
from pemultinom_nb import PAPER, MultinomialLasso, MultinomialLassoCV, debias, multisplit, pool
from pemultinom_nb import replications as store
from pemultinom_nb.results.notes import Kind, has_kind


def undersampled(rng):
    """A fifth of the people are ill, and one in eight of those is sampled. No column matters."""
    ill = rng.random(1500) < 0.2
    chance = np.where(ill, 1 / 8, 1.0)
    seen = rng.random(1500) < chance
    X, y, weights = rng.normal(size=(seen.sum(), 5)), ill[seen], 1 / chance[seen]
    return MultinomialLasso(1e-4).fit(X, y, weights), X, y, weights


def too_many(p_values):
    return (np.array(p_values) < 0.05).sum() > stats.binom.ppf(0.99, np.size(p_values), 0.05)


def test_the_model_variance_fails_with_class_weights_and_says_so():
    p = {"model": [], "auto": []}
    for rng in np.random.default_rng(0).spawn(30):
        fit, X, y, weights = undersampled(rng)
        for kind, found in p.items():
            result = debias(fit, X, y, sample_weight=weights, covariance=kind)
            found.append(result.summary()["p_value"])
            assert ("Weights with the model variance" in repr(result)) == (kind == "model")
    assert too_many(p["model"]) and not too_many(p["auto"])


def test_the_paper_cautions_only_about_unequal_weights():
    fit, X, y, weights = undersampled(np.random.default_rng(0))
    assert "too small" in debias(fit, X, y, sample_weight=weights, **PAPER).cautions[0]
    equal = np.full(len(y), 3.0)
    assert not debias(fit.fit(X, y, equal), X, y, sample_weight=equal, **PAPER).cautions


def test_the_splits_of_multisplit_hold_their_level_with_class_weights():
    p = []
    for rng in np.random.default_rng(0).spawn(30):
        fit, X, y, weights = undersampled(rng)
        p.append(multisplit(fit, X, y, sample_weight=weights, n_splits=1).split_p_values)
    assert not too_many(p)


@pytest.mark.parametrize("leak", [False, True])
def test_a_wide_fit_that_separates_only_the_rows_it_saw_is_not_called_a_leak(leak):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 600))
    y = X[:, 0] + X[:, 1] + (0 if leak else rng.logistic(size=100)) > 0
    fit = MultinomialLassoCV().fit(X, y) if leak else MultinomialLasso(0.02).fit(X, y)
    caution = debias(fit, X, y, features=[0]).cautions[0]
    assert has_kind(caution, Kind.SEPARATION)
    assert ("leave them out" in caution) == leak and ("by chance" in caution) != leak


def test_imputations_do_not_inflate_the_shrinkage_factor_of_a_wide_table():
    """Given the class, the columns are independent normals, so the gaps are drawn exactly."""
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    X = rng.normal(size=(200, 600)) + np.outer(y == 0, np.arange(600) < 4)  # Four slopes of 1
    seen = rng.random(X.shape) > 0.25
    means = np.array([X[y == k].mean(axis=0, where=seen[y == k]) for k in (0, 1)])
    counts = np.array([seen[y == k].sum(axis=0) for k in (0, 1)])
    results = []
    for _ in range(3):
        drawn = rng.normal(rng.normal(means, counts**-0.5)[y])
        table = np.where(seen, X, drawn)
        results.append(debias(MultinomialLasso(0.06).fit(table, y), table, y, features=range(30)))
    pooled = pool(results)
    complete = debias(MultinomialLasso(0.06).fit(X, y), X, y, features=range(30))
    factors = np.array([result.diagnostics["shrinkage"] for result in results])
    wanted, kept = complete.diagnostics["shrinkage"], pooled.diagnostics["shrinkage"]
    print(f"factor {wanted:.2f} without gaps, {factors.mean():.2f} imputed, {kept:.2f} pooled")
    assert abs(kept - wanted) < (factors.min() - wanted) / 2
    steps = np.mean([r.estimate / c for r, c in zip(results, factors, strict=True)], axis=0)
    np.testing.assert_allclose(pooled.estimate, kept * steps, atol=0.05)
    assert "Missing values, with many predictors" in repr(pooled)
    same = pool([results[0]] * 2)
    np.testing.assert_allclose(same.estimate, results[0].estimate)


def test_the_study_knows_its_truth(monkeypatch):
    """With weights and many clusters, a weighted fit finds TRUTH and an unweighted one does not."""
    monkeypatch.setattr(error_rates, "ROWS", 20_000)
    monkeypatch.setattr(error_rates, "POPULATION", 100_000)
    condition = error_rates.Condition(weights=1, clusters=20_000, gaps=False)
    X, y, weights, _ = error_rates.draw_table(condition, np.random.default_rng(0))
    weighted = MultinomialLasso(0, reference=2).fit(X, y, weights).coef_[:2]
    np.testing.assert_allclose(weighted, error_rates.TRUTH, atol=0.15)
    assert sm.MNLogit(2 - y, sm.add_constant(X)).fit(disp=0).params.loc["x2", 1] > 0.3


def test_the_study_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(error_rates, "CONDITIONS", error_rates.CONDITIONS[:1])
    arguments = ["--out", str(tmp_path), "--methods", "auto", "--share"]
    error_rates.main([*arguments, "0.004"])
    first = store.read_scores(tmp_path, "auto")
    error_rates.main([*arguments, "0.008"])
    both = store.read_scores(tmp_path, "auto")
    assert 0 < len(first) < len(both) and (both["error"] == "").all()
    pd.testing.assert_frame_equal(both[: len(first)], first, check_dtype=False)


@pytest.mark.slow
def test_the_study_of_missing_values_runs():
    scores = missing_values.narrow(0)
    assert scores["20% imputed"]["length"] > scores["nothing missing"]["length"]
