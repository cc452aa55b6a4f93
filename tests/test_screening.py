"""On wide tables the solver sets most columns aside. Its solutions must hold for all of them."""

import numpy as np
import pytest

from benchmarks.peers import judge
from pemultinom_nb import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.fit.estimator import fitted_design
from pemultinom_nb.fit.path import top_of_path
from pemultinom_nb.solvers import lasso
from pemultinom_nb.studies.designs import block_design

X, y = block_design(p=2100).sample(80, 0)
weights = np.random.default_rng(0).uniform(0.2, 2, len(y))
DESIGN = fitted_design(MultinomialLasso(1.0).fit(X, y, weights), X, y, weights)[1]


@pytest.fixture
def widths(monkeypatch):
    "The number of columns in each problem that the kernel is given."
    seen, solve = [], lasso._solve_each

    def recorded(problem, *others):
        seen.append(len(problem.X))
        return solve(problem, *others)

    monkeypatch.setattr(lasso, "_solve_each", recorded)
    monkeypatch.setattr(lasso, "WIDE", X.shape[1])  # So that a small table counts as wide
    return seen


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("far_below", [lasso.FAR_BELOW, 3.0], ids=["as it is", "far too bold"])
def test_every_solution_is_optimal_over_all_columns(grouped, far_below, widths, monkeypatch):
    monkeypatch.setattr(lasso, "FAR_BELOW", far_below)
    problem = DESIGN.problem(baseline=0.0, grouped=grouped)
    segment = top_of_path(problem, 1e-9, 1000)
    segments = np.split(segment.alpha * np.geomspace(0.99, 0.1, 48), 8)
    for alphas in segments:
        segment = lasso.solve_path(problem, segment, alphas, 1e-8, 10_000)
        assert judge(DESIGN, alphas, segment.coefs, grouped).kkt_residuals.max() < 2e-8
    assert min(widths) < 0.3 * X.shape[1]
    assert far_below < 1 or len(widths) > len(segments)  # Columns had to be put back


@pytest.mark.parametrize(
    "options",
    [{}, {"l1_ratio": 0.5}, {"fit_intercept": False}, {"penalty_factor": {"x9": 0, "x0": 3}}],
)
def test_cross_validation_is_that_of_all_columns(options, widths, monkeypatch):
    quick = MultinomialLassoCV(**options).fit(X + 1, y, weights)
    assert min(widths) < 0.3 * X.shape[1]
    monkeypatch.setattr(lasso, "WIDE", np.inf)
    plain = MultinomialLassoCV(**options).fit(X + 1, y, weights)
    assert quick.alpha_ == plain.alpha_
    np.testing.assert_allclose(quick.coef_, plain.coef_, atol=1e-7)
    np.testing.assert_allclose(quick.deviance_path_, plain.deviance_path_, rtol=1e-3)
