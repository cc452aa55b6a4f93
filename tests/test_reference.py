"""Agreement with values computed by R's pemultinom and glmnet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, debias

FOLDER = Path(__file__).parent / "reference"
DATA, EXPECTED = pd.read_csv(FOLDER / "input.csv"), pd.read_csv(FOLDER / "expected.csv")
X, y, weight = DATA.drop(columns=["y", "weight"]), DATA["y"], DATA["weight"]
CASES = {
    "lasso": (y, None, {"standardize": False}),
    "lasso_weighted": (y, weight, {"standardize": False}),
    "binary_standardized_weighted": ((y == 1).astype(int), weight, {"reference": 0}),
    "overparameterized": (y, None, {"standardize": False, "parameterization": "overparameterized"}),
}


def test_every_case_is_covered():
    assert set(EXPECTED["case"]) == {*CASES, "debiased"}
    assert set(EXPECTED["alpha"]) == {0.08, 0.03, 0.01}


@pytest.mark.parametrize("alpha", [0.08, 0.03, 0.01])
@pytest.mark.parametrize("case", CASES)
def test_coefficients(case, alpha):
    outcome, weights, options = CASES[case]
    fit = MultinomialLasso(alpha, **options).fit(X, outcome, weights)
    ours = pd.DataFrame(fit.coef_, fit.classes_, X.columns).assign(intercept=fit.intercept_).stack()
    theirs = EXPECTED[(EXPECTED["case"] == case) & (EXPECTED["alpha"] == alpha)]
    theirs = theirs.set_index(["class", "term"])["value"]
    assert len(theirs) == 31 * (len(fit.classes_) - 1)
    np.testing.assert_allclose(ours[theirs.index], theirs, rtol=0, atol=1e-5)


@pytest.mark.parametrize("solver", ["cd", "cvxpy"])
def test_debiased(solver):
    fit = MultinomialLasso(0.03, fit_intercept=False, standardize=False).fit(X, y)
    result = debias(fit, X, y, nodewise_penalty=0.01, relax=1, covariance="model", solver=solver)
    ours = result.summary().rename(columns={"lasso": "coef"})
    theirs = EXPECTED[EXPECTED["case"] == "debiased"]
    theirs = theirs.pivot(index=["class", "term"], columns="quantity", values="value")
    assert theirs.shape == (60, 3) and not ours["note"].any()
    np.testing.assert_allclose(ours.loc[theirs.index, theirs.columns], theirs, rtol=0, atol=1e-5)


PENALTIES = pd.read_csv(FOLDER / "penalties.csv").groupby(["type", "l1_ratio", "weighted"])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("kind", ["ungrouped", "grouped"])
def test_glmnets_penalties(kind, l1_ratio, weighted):
    fit = MultinomialLasso(
        0.03,
        parameterization="grouped" if kind == "grouped" else "overparameterized",
        l1_ratio=l1_ratio,
        standardize=weighted,
        penalty_factor=[0, 2, *[0.5, 1.5] * 14] if weighted else None,
    ).fit(X, y, weight if weighted else None)
    theirs = PENALTIES.get_group((kind, l1_ratio, weighted))[["p.1", "p.2", "p.3"]]
    np.testing.assert_allclose(fit.predict_proba(X[:20]), theirs, rtol=0, atol=1e-5)
