"""The estimators keep scikit-learn's contract."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, debias
from pemultinom_nb.studies.designs import block_design

X, y = block_design(p=10).sample(120, 0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        MultinomialLasso(),
        MultinomialLassoCV(),
        MultinomialLasso(l1_ratio=0.5),
        MultinomialLasso(parameterization="grouped"),
        MultinomialLassoCV(parameterization="grouped", l1_ratio=0.5),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_fail=None)
    failed = {r["check_name"]: repr(r["exception"]) for r in results if r["status"] == "failed"}
    assert len(results) > 50 and not failed


def test_pipeline_search_and_pickle():
    pipeline = make_pipeline(StandardScaler(), MultinomialLasso())
    search = GridSearchCV(pipeline, {"multinomiallasso__alpha": [0.02, 5]}).fit(X, y)
    assert search.best_params_ == {"multinomiallasso__alpha": 0.02}
    best = pickle.loads(pickle.dumps(search.best_estimator_))
    through = debias(best[-1], best[0].transform(X), y).summary()
    direct = debias(MultinomialLasso(0.02).fit(X, y), X, y).summary()
    np.testing.assert_allclose(through["z"], direct["z"], atol=1e-5)
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        debias(best, X, y)


def test_splitters_and_groups():
    groups = np.arange(120) % 4
    listed = [(groups != g, groups == g) for g in range(4)]
    fits = [
        MultinomialLassoCV(cv=cv).fit(X, y, groups=groups)
        for cv in (listed, GroupKFold(4), PredefinedSplit(groups), 4)
    ]
    for fit in fits[1:]:
        np.testing.assert_allclose(fit.deviance_mean_, fits[0].deviance_mean_)


def test_a_generator_seeds_grouped_folds():
    groups = np.arange(120) // 3
    first, again, other = (
        MultinomialLassoCV(random_state=np.random.default_rng(seed)).fit(X, y, groups=groups)
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first.deviance_path_, again.deviance_path_)
    assert not np.allclose(first.deviance_path_[10], other.deviance_path_[10])


@pytest.mark.parametrize("kind", [MultinomialLasso, MultinomialLassoCV])
def test_a_pickle_without_l1_ratio_is_a_lasso(kind):
    fit = kind().fit(X, y)
    del fit.l1_ratio
    old = pickle.loads(pickle.dumps(fit))
    assert "l1_ratio" not in vars(old) and old.get_params()["l1_ratio"] == 1
    assert repr(old) == f"{kind.__name__}()"
    np.testing.assert_array_equal(clone(old).fit(X, y).coef_, old.coef_)
