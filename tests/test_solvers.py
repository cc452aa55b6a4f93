"""The solvers against cvxpy and against their own optimality conditions, on synthetic problems."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, debias
from pemultinom_nb.fit.estimator import fitted_design
from pemultinom_nb.fit.path import deal_folds
from pemultinom_nb.inference.information import information, root_rows
from pemultinom_nb.inference.nodewise import method, penalties
from pemultinom_nb.inference.nodewise.regressions import (
    Regressions,
    solve_by_cvxpy,
    solve_by_descent,
)
from pemultinom_nb.studies.designs import block_design


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(16))
def test_random_problems_agree_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    intercept, standardize, contrast, wide = (bool(seed >> bit & 1) for bit in range(4))
    (n, p), classes = (30, 45) if wide else (70, 8), rng.integers(2, 5)
    X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 0.5) * rng.uniform(0.3, 3, p)
    y = np.argsort(np.argsort(X[:, 0] + rng.normal(size=n))) * classes // n
    w, factors, alpha = rng.dirichlet(np.full(n, 4)), rng.uniform(0.5, 2, p), rng.uniform(0.01, 0.1)
    factors[1] = 0
    fit = MultinomialLasso(
        alpha,
        fit_intercept=intercept,
        standardize=standardize,
        penalty_factor=factors,
        parameterization="contrast" if contrast else "overparameterized",
    ).fit(X, y, w)

    slopes, offsets = cp.Variable((p, classes)), cp.Variable((1, classes))
    eta = X @ slopes + np.full((n, 1), float(intercept)) @ offsets
    loss = w @ (cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(np.eye(classes)[y], eta), axis=1))
    sd = np.sqrt(w @ (X - w @ X) ** 2) if standardize else 1
    pinned = [offsets[0, -1] == 0, slopes[:, -1] == 0 if contrast else slopes[1, -1] == 0]
    problem = cp.Problem(cp.Minimize(loss + alpha * cp.sum(factors * sd @ cp.abs(slopes))), pinned)
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    np.testing.assert_allclose(fit.coef_, (slopes.value - slopes.value[:, -1:]).T, atol=1e-4)
    np.testing.assert_allclose(fit.intercept_, intercept * offsets.value[0], atol=1e-4)


def test_held_out_deviance_is_that_of_separate_fits():
    X, y = block_design(p=15).sample(90, 0)
    w, splits = np.linspace(1, 3, 90), list(StratifiedKFold(3).split(X, y))
    fit = MultinomialLassoCV(alphas=12, cv=splits, early_stop=False, rule="1se").fit(X, y, w)
    for step in (0, 5, 11):
        for fold, (train, test) in enumerate(splits):
            alone = MultinomialLasso(fit.alphas_[step]).fit(X[train], y[train], w[train])
            deviance = 2 * log_loss(y[test], alone.predict_proba(X[test]), sample_weight=w[test])
            assert fit.deviance_path_[step, fold] == pytest.approx(deviance, rel=5e-3)
        whole = MultinomialLasso(fit.alphas_[step]).fit(X, y, w)
        np.testing.assert_allclose(fit.coef_path_[step], whole.coef_, atol=0.02)
    best = fit.deviance_mean_.argmin()
    close = fit.deviance_mean_ <= fit.deviance_mean_[best] + fit.deviance_se_[best]
    assert fit.alpha_ == fit.alphas_[close].max() > fit.alpha_min_ == fit.alphas_[best]


@pytest.mark.parametrize("seed", range(5))
def test_the_early_stop_keeps_the_minimum(seed):
    X, y = block_design(p=60).sample(150, seed)
    short, whole = (MultinomialLassoCV(early_stop=stop).fit(X, y) for stop in (True, False))
    assert short.alpha_ == whole.alpha_ and len(short.alphas_) < len(whole.alphas_) == 100


def test_nearly_collinear_columns_converge():
    X, y = block_design(p=20, correlation=0.99999).sample(500, 0)
    for alpha in (0, 1e-3):
        assert MultinomialLasso(alpha).fit(X, y).kkt_residual_ <= 1e-10


@pytest.mark.parametrize("penalty", [0.2, 0.03, 0.004])
@pytest.mark.parametrize("n", [25, 120])
def test_nodewise_solvers_agree(n, penalty):
    X, y = block_design(p=40).sample(n, 1)
    info = information(*fitted_design(MultinomialLasso(0.1).fit(X, y), X, y)[1:], dense=True)
    factors = np.random.default_rng(0).uniform(0.5, 2, 80)
    task = Regressions(np.array([0, 17, 79]), np.full(3, penalty), factors, np.full(3, 1e-9))
    convex = solve_by_cvxpy(info, task)
    for source in (info, replace(info, matrix=None)):
        ours = solve_by_descent(source, task)
        assert ours.solved.all()
        np.testing.assert_allclose(ours.rows - convex.rows, 0, atol=1e-5)
        np.testing.assert_allclose(ours.tau2, convex.tau2, atol=1e-6)


@pytest.mark.parametrize("width", [0, 0.5])
def test_nodewise_cross_validation_matches_the_whole_grid_solved_exactly(width):
    X, y = block_design(p=50).sample(150, 2)
    _, design, coef = fitted_design(MultinomialLasso(0.05).fit(X, y), X, y)
    info, own = information(design, coef, dense=True), np.arange(0, 100, 9)
    folds = penalties.make_nodewise_folds(design, coef, True, 0)
    factors = penalties.fitted_factors(design, info)
    quick = penalties.cross_validated_rule(info, own, factors, folds, width, solve_by_descent)

    unscaled = info.matrix / np.outer(factors, factors)
    grids = (
        np.abs(unscaled - np.diag(unscaled.diagonal()))[own].max(axis=1)[:, None] * penalties.GRID
    )
    losses, numbers = np.empty((5, len(own), 100)), deal_folds(y - 1, 5, 0)
    for number, fold in enumerate(folds):
        root = root_rows(replace(fold.train, weights=(numbers == number) / 30), np.arange(100))
        for step in range(100):
            lambdas = grids[:, step] * fold.factors[own]
            task = Regressions(own, lambdas, fold.factors, lambdas / 100)
            error = solve_by_descent(fold.train, task).rows @ root
            losses[number, :, step] = (error**2 + root[own] ** 2).sum(1) / fold.factors[own] ** 2
    exact = []
    for row, table in enumerate(losses.transpose(1, 0, 2)):
        mean = table.mean(axis=0)
        band = mean.min() + width * table[:, mean.argmin()].std(ddof=1)
        exact.append(grids[row][mean <= band].min())
    lengths = []
    for task in (quick, Regressions(own, exact * factors[own], factors, np.full(len(own), 1e-8))):
        rows, tau2, *_ = solve_by_descent(info, task)
        lengths.append(np.sqrt((rows @ info.matrix * rows).sum(axis=1)) / tau2)
    np.testing.assert_allclose(*lengths, rtol=0.03)


@pytest.mark.parametrize("penalty", ["auto", "cv", 0.02])
def test_the_same_answer_without_the_matrix(penalty, monkeypatch):
    X, y = block_design(p=12).sample(300, 3)
    fit = MultinomialLassoCV().fit(X, y)
    options = {"nodewise_penalty": penalty, "clusters": np.arange(300) // 3}
    dense = debias(fit, X, y, **options).summary()
    monkeypatch.setattr(method, "plan_memory", lambda *arguments: False)
    implicit = debias(fit, X, y, **options).summary()
    columns, close = ["estimate", "std_error"], 0.02 if penalty == "cv" else 1e-4
    np.testing.assert_allclose(implicit[columns], dense[columns], atol=close)


def test_wide_data_never_form_a_square_matrix():
    X, y = block_design(p=1600, strength=2).sample(50, 0)
    fit = MultinomialLassoCV().fit(X, y)
    result, few = debias(fit, X, y), debias(fit, X, y, features=[1, 900]).summary()
    assert [covariance.values.shape for covariance in result.covariances] == [
        (3200, 100),
        (3200, 50),
    ]
    table = result.summary()
    assert table["p_value"].notna().all() and not table["note"].any()
    np.testing.assert_allclose(table.loc[few.index, "z"], few["z"], atol=1e-6)
