"""The data and the work that the benchmark times."""

from typing import Any

import numpy as np
from scipy.special import softmax
from scipy.stats import norm

from benchmarks.candidates import plain_candidates
from pemultinom_nb.discovery.sets import credible_sets
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import block_design, correlated_normal, draw_classes

Row = dict[str, Any]  # One measurement
MEASUREMENTS = 66  # The cohort's first columns, which are not indicators


def cohort_data(seed: int = 0, n: int = 12_797, indicators: int = 400) -> tuple[Array, Indices]:
    "Measurements and indicators; four of each matter for each of four classes."
    rng = np.random.default_rng(seed)
    X = correlated_normal(n, MEASUREMENTS + indicators, 0.5, rng)
    prevalences = rng.permutation(np.geomspace(0.002, 0.5, indicators))
    X[:, MEASUREMENTS:] = X[:, MEASUREMENTS:] > norm.isf(prevalences)
    coef = np.zeros((5, X.shape[1]))
    for row in coef[:-1]:
        row[rng.choice(MEASUREMENTS, 4, replace=False)] = 0.5
        row[MEASUREMENTS + rng.choice(indicators, 4, replace=False)] = 1
    intercepts = [-2.25, -4.2, -4.9, -6.1, 0]  # The rarest class then has about 0.3% of the rows
    log_odds = (X - X.mean(axis=0)) @ coef.T + intercepts
    return X, draw_classes(softmax(log_odds, axis=1), rng)


def wide_data(seed: int = 0, p: int = 20_000) -> tuple[Array, Indices]:
    "200 rows and four classes, with three effects in each."
    return block_design(4, p=p).sample(200, seed)


def fit(X: Array, y: Indices, parameterization: str = "overparameterized", **options: Any) -> Any:
    "A cross-validated lasso; by default the symmetric one."
    return MultinomialLassoCV(parameterization=parameterization, progress=False, **options).fit(
        X, y
    )


def job(
    X: Array,
    y: Indices,
    start: str = "overparameterized",
    n_jobs: int | None = None,
    **options: Any,
) -> Any:
    "Cross-validate the lasso that `start` names, debias it, and make the table of p-values."
    lasso = fit(X, y, start, n_jobs=n_jobs)
    return debias(lasso, X, y, n_jobs=n_jobs, progress=False, **options).summary()


def load_kernels() -> None:
    "Compile or load every kernel, so that no measurement includes that."
    X, y = block_design(p=10).sample(100, 0)
    X[:, -1] = np.arange(100) < 3  # A small cell
    fit(X, y, "grouped")
    job(X, y)
    job(*block_design(p=100).sample(100, 0))  # Too wide for Firth's start, so it recalibrates
    credible_sets([plain_candidates(X, y - 1)])
    for rule in "auto", "cv":
        job(X, y, "contrast", nodewise_penalty=rule)
