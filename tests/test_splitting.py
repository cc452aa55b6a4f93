"""The sample-splitting procedure against a direct computation with SciPy's linear programming."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from pemultinom_nb.fit.estimator import MultinomialLasso, fitted_design
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.inference.nodewise.splitting import halve
from pemultinom_nb.solvers.linear_program import solve_row

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose


def synthetic(n=200, p=5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    scores = np.column_stack([X[:, 0], -X[:, 1], np.zeros(n)])
    return X, (scores + rng.gumbel(size=(n, 3))).argmax(axis=1)


def split(X, y, alpha=0.03, **options):
    return debias(
        MultinomialLasso(alpha).fit(X, y), X, y, method="split", progress=False, **options
    )


def least_norm(S, j, eta):
    target, both = np.eye(len(S))[j], np.hstack([S, -S])
    solved = linprog(
        np.ones(2 * len(S)), np.vstack([both, -both]), np.r_[eta + target, eta - target]
    )
    return None if solved.x is None else solved.x[: len(S)] - solved.x[len(S) :]


def test_the_estimate_and_variance_are_those_of_appendix_a():
    X, y = synthetic()
    fit = MultinomialLasso(0.03, fit_intercept=False).fit(X, y)
    parts = []
    for weights in halve(fitted_design(fit, X, y)[0], None, 0):
        x, labels = X[weights > 0], y[weights > 0]
        half = MultinomialLasso(0.03 * np.sqrt(2), fit_intercept=False).fit(x, labels)
        prob = half.predict_proba(x)[:, :2]
        terms = [
            np.kron(np.diag(p) - np.outer(p, p), np.outer(r, r))
            for p, r in zip(prob, x, strict=True)
        ]
        score = ((np.eye(3)[labels, :2] - prob).T @ x).ravel() / len(x)
        parts.append((half.coef_[:2].ravel(), score, np.mean(terms, axis=0), len(x)))
    (coef, score, first, n), second = parts[0], parts[1][2]
    scale = np.sqrt(np.outer(second.diagonal(), second.diagonal()))
    M = np.array([least_norm(second / scale, j, 0.1) for j in range(10)]) / scale
    table = debias(fit, X, y, method="split", eta=0.1, covariance="model").summary()
    close(table["estimate"], coef + M @ score, atol=1e-6)
    close(table["std_error"], np.sqrt(np.diag(M @ first @ M.T) / n), rtol=1e-5)


def test_working_sets_reach_the_optimum_of_a_large_program():
    S = np.corrcoef(synthetic(150, 600)[0].T)
    row, bound = solve_row(lambda indices: S[:, indices], 7, 0.15)
    assert bound == 0.15 and abs(S @ row - np.eye(600)[7]).max() < 0.15 + 1e-6
    close(abs(row).sum(), abs(least_norm(S, 7, 0.15)).sum(), rtol=1e-6)


def test_the_bound_reported_is_the_least_feasible():
    S = np.corrcoef(synthetic(10, 20)[0].T)
    _, bound = solve_row(lambda indices: S[:, indices], 0, 0.01)
    assert least_norm(S, 0, bound - 1e-3) is None and least_norm(S, 0, bound + 1e-3) is not None


def test_an_infeasible_row_says_what_it_needs():
    X, y = synthetic(40, 40)
    row = split(X, y, 0.1, eta=0.01, features=[0]).summary().iloc[0]
    assert row[["estimate", "p_value", "ci_lower"]].isna().all() and "eta=0.01" in row["note"]
    needed = float(row["note"].split("needs ")[1].split(";")[0])
    assert np.isfinite(split(X, y, 0.1, eta=needed, features=[0]).summary()["p_value"].iloc[0])


def test_the_default_bound_gives_way_with_a_note():
    table = split(*synthetic(30, 40), 0.1, features=range(6)).summary()
    raised = table["note"].str.contains("eta raised")
    assert raised.any() and table["p_value"][raised].notna().all()


def test_units_and_workers_do_not_matter():
    X, y = synthetic(p=10)
    first = split(X, y).summary(per="sd")
    second = split(X * np.geomspace(1e-3, 1e3, 10) + 5, y, n_jobs=2).summary(per="sd")
    pd.testing.assert_frame_equal(first, second, atol=1e-6)
    assert not np.allclose(split(X, y, random_state=1).summary()["z"], first["z"])


def test_columns_constant_overall_or_in_a_half():
    X, y = synthetic()
    table = split(np.column_stack([X, np.ones(200), np.arange(200) == 3]), y).summary()
    lost = table.index.get_level_values("feature").isin(["x5", "x6"])
    assert table["p_value"][~lost].notna().all() and (table["note"][lost] != "").all()
    assert table["p_value"].xs("x5", level="feature").isna().all()
    assert (table["p_value"].xs("x6", level="feature") == 1).all()  # A lone carrier


def test_only_the_first_half_of_the_clusters_count():
    df = split(*synthetic(), clusters=np.arange(200) // 10, features=[0]).df
    assert ((df > 4) & (df <= 9)).all()


def test_asking_only_for_a_constant_column_gives_its_note():
    X, y = synthetic(p=10)
    table = split(np.column_stack([X, np.ones(len(X))]), y, features=[10]).summary()
    assert table["estimate"].isna().all() and table["note"].str.contains("constant column").all()


def test_refusals():
    X, y = synthetic()
    for eta in -0.1, 1, "auto", np.nan:
        with pytest.raises(ValueError, match="`eta` must be"):
            split(X, y, eta=eta)
    with pytest.raises(ValueError, match="Class -1 has too few rows"):
        split(X, np.append(y[:-1], -1))
