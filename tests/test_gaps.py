"""On a table with gaps, the outcome reaches the imputations and nothing that is held out."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, analyze, debias, pool
from pemultinom_nb.inference.debiasing import infer
from pemultinom_nb.prediction.model import model_features
from pemultinom_nb.sampling.scheme import Scheme
from pemultinom_nb.workflow import imputations as gaps
from pemultinom_nb.workflow.imputations import Job, fit_filled, fit_table


def table(n, p, seed, missing=0.2):
    """Synthetic: x0 marks class 0 and x1 marks class 1."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    y = np.argmax(np.c_[1.5 * X[["x0", "x1"]], np.zeros(n)] + rng.gumbel(size=(n, 3)), axis=1)
    return X.mask(rng.random((n, p)) < missing), y


def job(X, y, n_imputations=5, **rows):
    return Job(X, y, Scheme(len(y), **rows), n_imputations=n_imputations)


def test_held_out_deviance_tracks_new_rows():
    X_new, y_new = table(2000, 500, 99)
    optimism = []
    for seed in range(6):
        fit, filler = fit_filled(job(*table(200, 500, seed)), MultinomialLassoCV())
        new = 2 * log_loss(y_new, fit.predict_proba(model_features(X_new, filler, None)))
        assert new < 2 * np.log(3) - 0.2
        optimism.append(new - fit.deviance_mean_.min())
    assert abs(np.mean(optimism)) < 0.1  # Three standard errors


def test_the_predicting_fit_is_cross_validated_on_rows_filled_without_the_outcome():
    X, y = table(120, 8, 0)
    clusters, weights = np.arange(120) // 4, np.linspace(1, 2, 120)
    fitted = fit_table(job(X, y, weights=weights, clusters=clusters), MultinomialLassoCV())
    filled = fit_filled(job(X, y[::-1]), MultinomialLasso()).filler.fill(X.to_numpy())
    expected = MultinomialLassoCV().fit(filled, y, weights, clusters)
    np.testing.assert_allclose(fitted.lasso.fit.deviance_path_, expected.deviance_path_)
    assert len({result.estimate[0, 0] for result in fitted.results}) == 5
    assert pool(fitted.results).summary().loc[(0, "x0"), "p_value"] < 0.05


def test_analyze_finds_nothing_to_predict_in_noise_with_gaps():
    X, _ = table(150, 500, 0, missing=0.3)
    options = {"max_missing": 0.5, "n_imputations": 2, "features": "x0"}
    analysis = analyze(X.assign(dx=np.arange(150) % 3), "dx", **options)
    # Version 0.1.0 claimed 1.62 here. Guessing gives 2.20.
    assert min(fit.deviance_mean_.min() for fit in analysis.fits) > 2 * np.log(3) - 0.1


def test_the_held_out_gain_is_that_of_the_predicting_fit():
    X, y = table(120, 30, 4, missing=0.3)
    fitted = fit_table(job(X, y, 2), MultinomialLassoCV())
    shares = np.bincount(y) / len(y)
    gain = 1 - fitted.lasso.fit.deviance_mean_.min() / (-2 * shares @ np.log(shares))
    assert [r.diagnostics["held_out_gain"] for r in fitted.results] == pytest.approx([gain] * 2)


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_debias_gets_fits_that_cannot_choose_another_penalty(is_symmetric, monkeypatch):
    given = []
    monkeypatch.setattr(gaps, "infer", lambda *a: given.append(a[1].fit) or infer(*a))
    X, y = table(120, 8, 1)
    symmetric = MultinomialLassoCV(parameterization="overparameterized")
    honest = fit_filled(job(X, y), symmetric).fit.alpha_
    estimator = symmetric if is_symmetric else MultinomialLasso()
    fitted = fit_table(job(X, y, 2), estimator)
    assert type(fitted.lasso.fit) is type(estimator)
    assert [(fit.parameterization, fit.alpha) for fit in given] == [
        ("overparameterized", pytest.approx(honest))
    ] * 2


def test_without_gaps_the_predicting_fit_is_debiased():
    X, y = table(120, 8, 2, missing=0)
    (result,) = fit_table(job(X, y), MultinomialLassoCV(), features="x1").results
    direct = debias(MultinomialLassoCV().fit(X, y), X, y, features="x1")
    pd.testing.assert_frame_equal(result.summary(), direct.summary())


def test_workers_change_no_result_and_lose_no_warning():
    X, y = table(120, 8, 3)
    unfinished = MultinomialLasso(max_iter=1, parameterization="overparameterized")
    one, two = (fit_table(job(X, y, 2), unfinished, n_jobs) for n_jobs in (None, 2))
    pd.testing.assert_frame_equal(pool(one.results).summary(), pool(two.results).summary())
    assert list(map(str, one.warnings)) == list(map(str, two.warnings))
    assert sum("The fit did not converge" in str(warning) for warning in two.warnings) > 1
