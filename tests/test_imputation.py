"""Imputations are real values, use the outcome, and vary enough for Rubin's rules."""

import numpy as np
import pytest
from scipy import stats

from pemultinom_nb.tables.imputation import DonorDraw, impute


def test_only_gaps_change_and_they_get_values_that_occur():
    rng = np.random.default_rng(0)
    y, level = rng.integers(3, size=300), rng.integers(4, size=300)
    X = np.column_stack([1e8 + rng.lognormal(size=300), y > rng.random(300), np.eye(4)[level, 1:]])
    sources = np.array([0, 1, 2, 2, 2])
    X[(rng.random((300, 3)) < 0.3)[:, sources]] = np.nan
    before, seen = X.copy(), ~np.isnan(X)
    completed = impute(X, y, sources, rng)
    np.testing.assert_array_equal(X, before)
    np.testing.assert_array_equal(completed[seen], X[seen])
    assert all(np.isin(completed[:, j], X[seen[:, j], j]).all() for j in range(5))
    assert set(completed[~seen[:, 2], 2:].sum(axis=1)) == {0, 1}


@pytest.mark.parametrize("binary", [False, True])
def test_rubins_variance_is_the_true_one(binary):
    """With 60% missing in one class, improper draws would give about 0.64 of the variance."""
    estimates, variances = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        y = np.arange(400) % 2
        X = (y + rng.normal(size=400))[:, None]
        X = (X > 0.5).astype(float) if binary else X
        X[(y == 1) & (rng.random(400) < 0.6)] = np.nan
        draws = np.array([impute(X, y, np.arange(1), rng, sweeps=1)[y == 1, 0] for _ in range(5)])
        means = draws.mean(axis=1)
        estimates.append(means.mean())
        variances.append(draws.var(axis=1, ddof=1).mean() / 200 + 1.2 * means.var(ddof=1))
    truth = stats.norm.cdf(0.5) if binary else 1
    assert abs(np.mean(estimates) - truth) < 3 * stats.sem(estimates)
    exact = (truth * (1 - truth) if binary else 1) / 80  # Of the mean of the recorded values
    assert 0.85 < np.mean(variances) / exact < 1.3


def test_a_battery_missing_as_a_block_keeps_its_spread_and_correlation():
    rng = np.random.default_rng(1)
    y = rng.integers(2, size=4000)
    X = (y + rng.normal(size=4000))[:, None] + 0.25 * rng.normal(size=(4000, 4))
    gaps, complete = rng.random(4000) < 0.3, X.copy()
    X[gaps] = np.nan
    drawn, hidden = impute(X, y, np.arange(4), rng)[gaps], complete[gaps]
    np.testing.assert_allclose(np.cov(drawn.T, y[gaps]), np.cov(hidden.T, y[gaps]), rtol=0.2)


def test_the_chain_uses_the_chosen_predictors(monkeypatch):
    """Fails if scikit-learn stops calling the method through which they are handed over."""
    widths, fit = [], DonorDraw.fit
    monkeypatch.setattr(DonorDraw, "fit", lambda s, X, y: widths.append(X.shape[1]) or fit(s, X, y))
    rng = np.random.default_rng(2)
    X = rng.normal(size=(60, 500))
    X[:5, 7] = np.nan
    assert np.isfinite(impute(X, np.arange(60) % 3, np.arange(500), rng)).all()
    assert widths == [55 // 10 + 2] * 3
