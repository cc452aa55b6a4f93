"""Imputations are real values, use the outcome, and vary enough for Rubin's rules."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from pemultinom_nb.tables.imputation import fit_filler, make_imputer


@pytest.mark.parametrize(
    "clusters", [None, np.arange(300) // 6, np.arange(300), np.arange(300) % 2]
)
def test_only_gaps_change_and_they_get_values_that_occur(clusters):
    rng = np.random.default_rng(0)
    y, level = rng.integers(3, size=300), rng.integers(4, size=300)
    X = np.column_stack([1e8 + rng.lognormal(size=300), y > rng.random(300), np.eye(4)[level, 1:]])
    sources = np.array([0, 1, 2, 2, 2])
    X[(rng.random((300, 3)) < 0.3)[:, sources]] = np.nan
    before, seen = X.copy(), ~np.isnan(X)
    completed = make_imputer(X, y, sources, clusters=clusters).draw(rng)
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
        imputer = make_imputer(X, y, np.arange(1))
        draws = np.array([imputer.draw(rng, sweeps=1)[y == 1, 0] for _ in range(5)])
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
    drawn, hidden = make_imputer(X, y, np.arange(4)).draw(rng)[gaps], complete[gaps]
    np.testing.assert_allclose(np.cov(drawn.T, y[gaps]), np.cov(hidden.T, y[gaps]), rtol=0.2)


def test_a_wide_table_keeps_a_real_neighbour_and_few_by_chance():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(200, 1000))
    X[:, 7] += X[:, 900]
    X[:20, 7] = np.nan
    (equation,) = make_imputer(X, np.arange(200) % 3, np.arange(1000)).equations
    features = equation.predictors[equation.predictors < 1000]
    assert 900 in features and 7 not in features and len(features) < 10  # There is room for 18
    assert {1000, 1001} <= set(equation.predictors)  # The outcome


def test_memory_is_linear_in_the_columns():
    """The correlations of 4,000 columns alone would take 128 MB."""
    rng = np.random.default_rng(3)
    X = np.where(rng.random((40, 4000)) < 0.1, np.nan, rng.normal(size=(40, 4000)))
    tracemalloc.start()
    make_imputer(X, np.arange(40) % 2, np.arange(4000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_column_without_values_is_refused():
    with pytest.raises(ValueError, match="Feature 1 has no recorded value"):
        make_imputer(np.array([[1, np.nan], [2, np.nan]]), np.arange(2), np.arange(2))


def test_rows_of_a_cluster_stay_alike():
    rng = np.random.default_rng(4)
    clusters, y = np.arange(2000) // 10, rng.integers(2, size=2000)
    level = rng.normal(size=200)[clusters]
    X = np.column_stack([level + 0.5 * rng.normal(size=2000), rng.normal(size=200)[clusters]])
    complete, lost = X.copy(), clusters < 20
    X[(rng.random((2000, 2)) < 0.3) | lost[:, None]] = np.nan
    completed = make_imputer(X, y, np.arange(2), clusters=clusters).draw(rng)
    within = completed.reshape(200, 10, 2).var(axis=1, ddof=1)
    assert within[20:, 0].mean() == pytest.approx(0.25, rel=0.15)
    assert within[:20, 0].mean() == pytest.approx(0.25, rel=0.3)
    assert within[:, 1].max() < 1e-20 and completed[lost, 1].std() > 0.5
    np.testing.assert_array_equal(completed[~lost, 1], complete[~lost, 1])


def test_rubins_variance_holds_for_a_mean_over_clusters():
    estimates, variances = [], []
    clusters, y = np.arange(400) // 10, np.arange(400) % 2
    for seed in range(200):
        rng = np.random.default_rng(seed)
        X = (rng.normal(size=40)[clusters] + 0.5 * rng.normal(size=400))[:, None]
        X[(rng.random(400) < 0.4) | (clusters < 8)] = np.nan
        imputer = make_imputer(X, y, np.arange(1), clusters=clusters)
        means = np.array([imputer.draw(rng, 1).reshape(40, 10).mean(axis=1) for _ in range(5)])
        estimates.append(means.mean())
        variances.append(means.var(axis=1, ddof=1).mean() / 40 + 1.2 * means.mean(1).var(ddof=1))
    exact = (1 + 0.25 / 6) / 32  # Of the mean of the 32 clusters that have values
    assert abs(np.mean(estimates)) < 3 * stats.sem(estimates)
    assert 0.85 < np.mean(variances) / exact < 1.2


@pytest.mark.parametrize(("p", "factors"), [(8, 2), (600, 3), (600, 0)])
def test_the_filler_gains_most_of_what_the_true_model_does(p, factors):
    rng = np.random.default_rng(5)
    W = rng.normal(size=(p, factors))
    complete = rng.normal(size=(260, factors)) @ W.T + rng.normal(size=(260, p))
    gaps = rng.random(complete.shape) < 0.2
    X = np.where(gaps, np.nan, complete)
    filler = fit_filler(X[:200])
    filled, best = filler.fill(X[200:]), complete[200:].copy()
    for row, lost in zip(best, gaps[200:], strict=True):
        known = W[~lost]
        row[lost] = W[lost] @ np.linalg.solve(known.T @ known + np.eye(factors), row[~lost] @ known)
    by_mean = np.where(gaps[200:], np.nanmean(X[:200], axis=0), complete[200:])
    ours, least, plain = (np.mean((each - complete[200:]) ** 2) for each in (filled, best, by_mean))
    assert ours <= least + 0.25 * (plain - least) if factors else ours == pytest.approx(plain)
    np.testing.assert_array_equal(filler.fill(X[203:204])[0], filled[3])


def test_the_filler_holds_nobodys_values_and_takes_empty_columns():
    rng = np.random.default_rng(6)
    X = rng.normal(size=(100, 1)) + rng.normal(size=(100, 5))
    X[:, 2], X[:, 3], X[:, 4] = X[:, 2] > 0, 0.1, np.nan
    X[:30, :4][rng.random((30, 4)) < 0.5] = np.nan
    filler = fit_filler(X)
    stored = np.concatenate([np.ravel(value) for value in vars(filler).values()])
    assert np.isfinite(stored).all() and not np.isin(X[:, :2], stored).any()
    filled = filler.fill(np.vstack([X, [50, 50, np.nan, np.nan, np.nan]]))
    assert filled[-1, 2] == 1 and np.allclose(filled[:, 3:], [0.1, 0])
