"""On long tables, nearly constant columns take a short cut. It must change no result."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, debias
from pemultinom_nb.fit.estimator import fitted_design
from pemultinom_nb.solvers import departures

rng = np.random.default_rng(0)
N = 1500
traits = rng.random((N, 10)) < np.geomspace(0.004, 0.97, 10)
doses = traits[:, 4] * rng.lognormal(size=N) + 7  # Its usual value is not 0, and its others vary
X = np.column_stack([traits[:, [0, 1, 2, 3, 5, 6, 7, 8, 9]], doses, np.ones(N)])
X = np.column_stack([X, rng.normal(size=(N, 2))])
y = np.argmax(X[:, [4, 9, 11]] - [0, 7, 0] + rng.gumbel(size=(N, 3)), axis=1)
weights = rng.uniform(0.5, 2, N)


@pytest.mark.parametrize("parameterization", ["contrast", "overparameterized", "grouped"])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"l1_ratio": 0.5}])
def test_the_fit_is_that_of_the_plain_columns(parameterization, options, monkeypatch):
    lasso = MultinomialLasso(0.004, parameterization=parameterization, **options)
    quick = lasso.fit(X, y, weights).coef_
    assert fitted_design(lasso, X, y, weights)[1].departures.is_rare.sum() >= 9
    monkeypatch.setattr(departures, "LONG", N + 1)
    assert not fitted_design(lasso, X, y, weights)[1].departures.is_rare.any()
    np.testing.assert_allclose(quick, lasso.fit(X, y, weights).coef_, atol=1e-6)


@pytest.mark.parametrize("columns", [slice(None), slice(4)], ids=["mixed", "all rare"])
def test_the_inference_is_that_of_the_plain_columns(columns, monkeypatch):
    def table(n_jobs=None):
        fit = MultinomialLasso(0.004, parameterization="overparameterized")
        fit.fit(X[:, columns], y, weights)
        return debias(fit, X[:, columns], y, sample_weight=weights, n_jobs=n_jobs).summary()

    quick = table()
    pd.testing.assert_frame_equal(quick, table(n_jobs=2), check_exact=True)
    monkeypatch.setattr(departures, "LONG", N + 1)
    pd.testing.assert_frame_equal(quick, table(), rtol=1e-5, atol=1e-6)
