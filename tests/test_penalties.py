"""The symmetric, grouped and elastic-net penalties, on synthetic problems."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.studies.designs import block_design

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
PENALTIES = [("grouped", 1), ("grouped", 0.4), ("overparameterized", 0.4), ("contrast", 0.4)]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("kind", "l1_ratio"), [*PENALTIES, ("contrast", 0)])
def test_probabilities_agree_with_cvxpy(kind, l1_ratio, seed):
    rng = np.random.default_rng(seed)
    intercept, standardize, wide = (bool(seed >> bit & 1) for bit in range(3))
    n, p = (30, 45) if wide else (70, 8)
    classes = rng.integers(2, 6)
    X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + 0.5) * rng.uniform(0.3, 3, p)
    y = np.argsort(np.argsort(X[:, 0] + rng.normal(size=n))) * classes // n
    w, factors, alpha = rng.dirichlet(np.full(n, 4)), rng.uniform(0.5, 2, p), rng.uniform(0.01, 0.1)
    factors[1] = 0
    fit = MultinomialLasso(
        alpha,
        fit_intercept=intercept,
        standardize=standardize,
        penalty_factor=factors,
        parameterization=kind,
        l1_ratio=l1_ratio,
    ).fit(X, y, w)

    scaled = X / np.sqrt(w @ (X - w @ X) ** 2) if standardize else X
    slopes, offsets = cp.Variable((p, classes)), cp.Variable((1, classes))
    eta = scaled @ slopes + np.full((n, 1), float(intercept)) @ offsets
    loss = w @ (cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(np.eye(classes)[y], eta), axis=1))
    norms = cp.norm(slopes, 2 if kind == "grouped" else 1, axis=1)
    penalty = factors @ (l1_ratio * norms + (1 - l1_ratio) * cp.sum(slopes**2, axis=1) / 2)
    pinned = [offsets[0, -1] == 0, slopes[:, -1] == 0 if kind == "contrast" else slopes[1, -1] == 0]
    problem = cp.Problem(cp.Minimize(loss + alpha * penalty), pinned)
    problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    if problem.status != "optimal":
        problem.solve("SCS", eps=1e-9)
    np.testing.assert_allclose(fit.predict_proba(X), softmax(eta.value, axis=1), rtol=0, atol=1e-5)


@pytest.mark.parametrize(("kind", "l1_ratio"), PENALTIES)
def test_the_path_starts_empty_and_its_deviance_is_that_of_separate_fits(kind, l1_ratio):
    X, y = block_design(p=15).sample(90, 0)
    w, splits = np.linspace(1, 3, 90), list(StratifiedKFold(3).split(X, y))
    options = {"parameterization": kind, "l1_ratio": l1_ratio}
    fit = MultinomialLassoCV(alphas=12, cv=splits, early_stop=False, **options).fit(X, y, w)
    above, below = (
        MultinomialLasso(share * fit.alphas_[0], **options).fit(X, y, w) for share in (1.001, 0.999)
    )
    assert not above.coef_.any() and below.coef_.any()
    for step in (0, 5, 11):
        for fold, (train, test) in enumerate(splits):
            alone = MultinomialLasso(fit.alphas_[step], **options).fit(X[train], y[train], w[train])
            deviance = 2 * log_loss(y[test], alone.predict_proba(X[test]), sample_weight=w[test])
            assert fit.deviance_path_[step, fold] == pytest.approx(deviance, rel=5e-3)


def test_a_grouped_feature_enters_for_all_classes_or_none():
    X, y = block_design(p=40).sample(150, 1)
    entered = (MultinomialLasso(0.06, parameterization="grouped").fit(X, y).coef_ != 0).sum(axis=0)
    assert set(entered) == {0, 2}  # The third class is the reference


def test_the_grid_for_ridge_holds_its_best_penalty():
    X, y = block_design(p=15).sample(400, 0)
    fit = MultinomialLassoCV(l1_ratio=0, early_stop=False).fit(X, y)
    assert fit.alphas_[0] > fit.alpha_ > fit.alphas_[-1] and fit.coef_[:2].all()


@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize(("kind", "l1_ratio"), [*PENALTIES, ("overparameterized", 1)])
def test_collinear_columns_and_a_rare_class_converge(kind, l1_ratio, alpha):
    X, y = block_design(p=20, correlation=0.99999).sample(500, 0)
    y = np.where(np.arange(500) < 40, 9, y)
    fit = MultinomialLasso(alpha, parameterization=kind, l1_ratio=l1_ratio).fit(X, y)
    assert fit.kkt_residual_ <= 1e-10


@pytest.mark.parametrize("l1_ratio", [-0.1, 1.1, np.nan, "half", None, True, [0.5, 1]])
def test_a_bad_l1_ratio_is_refused(l1_ratio):
    with pytest.raises(ValueError, match="`l1_ratio` must be a number from 0 to 1"):
        MultinomialLasso(l1_ratio=l1_ratio).fit([[0], [1]], [0, 1])


@pytest.mark.parametrize("groups", [None, np.arange(120) // 3], ids=["rows", "groups"])
@pytest.mark.parametrize("classes", [2, 3, 4])
@pytest.mark.parametrize("kind", ["overparameterized", "grouped"])
def test_a_symmetric_fit_ignores_the_reference_the_names_and_the_order(kind, classes, groups):
    """Rare indicators and balanced classes give ties, which position must not break."""
    rng = np.random.default_rng(classes)
    y = rng.permutation(120) % classes
    X = np.hstack([rng.normal(size=(120, 20)), rng.random((120, 80)) < 0.03])
    X[:, :classes] += np.eye(classes)[y]
    first = MultinomialLassoCV(parameterization=kind).fit(X, y, groups=groups)
    names, columns = np.roll(np.arange(classes), 1), rng.permutation(100)
    second = MultinomialLassoCV(parameterization=kind, reference=names[0])
    second.fit(X[:, columns], names[y], groups=groups)
    assert second.alpha_ == pytest.approx(first.alpha_, rel=1e-12)
    np.testing.assert_allclose(second.deviance_mean_, first.deviance_mean_, rtol=0, atol=1e-6)
    probabilities = second.predict_proba(X[:, columns])[:, names]
    np.testing.assert_allclose(probabilities, first.predict_proba(X), rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["contrast", "overparameterized", "grouped"])
@pytest.mark.parametrize("most", [1, 4, 500])
def test_max_features_takes_the_best_penalty_that_keeps_so_few(kind, most):
    X, y = block_design(p=30).sample(150, 0)
    free = MultinomialLassoCV(parameterization=kind, alphas=30).fit(X, y)
    capped = MultinomialLassoCV(parameterization=kind, alphas=30, max_features=most).fit(X, y)
    exact = [MultinomialLasso(a, parameterization=kind).fit(X, y).coef_ for a in free.alphas_]
    small = np.array([coef.any(axis=0).sum() <= most for coef in exact])
    assert capped.alpha_ == free.alphas_[small][free.deviance_mean_[small].argmin()]
    assert capped.coef_.any(axis=0).sum() <= most


@pytest.mark.parametrize(
    "options",
    [
        {"l1_ratio": 0},
        {"penalty_factor": {0: 0, 1: 0, 2: 0}},
        {"max_features": 0},
        {"max_features": 2.5},
    ],
)
def test_a_max_features_that_cannot_be_met_is_named(options):
    with pytest.raises(ValueError, match="max_features"):
        MultinomialLassoCV(**{"max_features": 2} | options).fit(*block_design(p=30).sample(90, 0))
