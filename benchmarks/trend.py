"""The level and coverage of `trend`, and the level of its test of departure, on synthetic outcomes.

`python -m benchmarks.trend` stores a row for each data set, and goes on where an earlier run
stopped. nbs/evidence/markers_and_trend.ipynb describes the designs and the results.
"""

import sys
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.by_design import run_designs
from pemultinom_nb import Analysis, analyze, load_alzheimer, load_khan
from pemultinom_nb.runtime import Array
from pemultinom_nb.studies.designs import correlated_normal

SEED = 2026
FEWEST_IN_CLASS = 3  # An outcome with a smaller class is drawn again
CLUSTER_SIZE = 10
REAL, BENT, NULL = slice(0, 2), 2, slice(3, None)  # The roles of the predictors, once shuffled


class Design(NamedTuple):
    "Two predictors act alike on every step, one on the last step alone, and the rest are null."

    n: int
    p: int
    classes: int
    effect: float  # The log odds ratio of one step, per SD, or for yes against no
    predictors: str = "normal"
    decline: float = 0.0  # By how much the log odds of each class lie below the one before
    sampling: str = "simple"


DESIGNS = {
    "ample rows": Design(1000, 10, 4, 0.3),
    "wide": Design(200, 200, 3, 0.6),
    "few rows": Design(40, 5, 3, 0.6),
    "few rows, strong": Design(60, 5, 4, 1.5),
    "wide, strong": Design(100, 100, 4, 1.5),
    "rare top class": Design(200, 6, 4, 0.5, decline=1.0),
    "five classes, strong": Design(100, 5, 5, 1.0, decline=0.5),
    "rare exposures": Design(150, 10, 4, 0.8, "binary"),
    "proteins": Design(150, 40, 4, 0.6, "proteins"),
    "genes": Design(60, 100, 3, 1.0, "genes"),
    "clusters": Design(300, 10, 4, 0.4, sampling="clusters"),
    "weights": Design(300, 10, 4, 0.4, sampling="weights"),
    "gaps": Design(200, 6, 4, 0.5, sampling="gaps"),
}


@cache
def _measured(predictors: str) -> Array:
    X = load_khan()[0] if predictors == "genes" else load_alzheimer()[0]
    return np.asarray(X.loc[:, X.nunique() > 2].to_numpy(float))


def _predictors(design: Design, rng: np.random.Generator) -> Array:
    n, p = design.n, design.p
    if design.predictors in ("proteins", "genes"):
        X = _measured(design.predictors)
        return np.asarray(zscore(rng.permutation(rng.permutation(X)[:n], axis=1)[:, :p]))
    X = rng.permutation(correlated_normal(n, p, 0.5, rng), axis=1)
    return (X > 1.2).astype(float) if design.predictors == "binary" else X


def draw(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    "A table whose outcome is `stage`, and the options that describe how it was sampled."
    X, steps = _predictors(design, rng), np.arange(design.classes)
    extra: dict[str, Any] = {}
    if design.sampling == "clusters":  # A cluster shares half of its predictors' variance
        extra["clusters"] = cluster = np.arange(design.n) // CLUSTER_SIZE
        X = (X + rng.normal(size=X.shape)[cluster]) / np.sqrt(2)
    log_odds = np.outer(design.effect * (X[:, 0] - X[:, 1]) - design.decline, steps)
    log_odds[:, -1] += design.effect * X[:, BENT]
    while True:
        errors = rng.gumbel(size=log_odds.shape)
        if design.sampling == "clusters":  # Half of its people also share their errors
            errors[::2] = errors[cluster[::2] * CLUSTER_SIZE]
        y = np.argmax(log_odds + errors, axis=1)
        if np.bincount(y, minlength=design.classes).min() >= FEWEST_IN_CLASS:
            break
    if design.sampling == "weights":
        extra["weights"] = rng.lognormal(0, 0.7, design.n)
    if design.sampling == "gaps":  # More often in the higher classes
        X = np.where(rng.random(X.shape) < 0.1 + 0.05 * y[:, None], np.nan, X)
    table = pd.DataFrame(X).add_prefix("x").assign(stage=y, **extra)
    return table, {name: name for name in extra}


def analysis_of(design: Design, rng: np.random.Generator) -> Analysis:
    "The default analysis of one data set, with every predictor kept."
    table, options = draw(design, rng)
    with warnings.catch_warnings(action="ignore"):
        return analyze(table, "stage", max_missing=1, max_correlation=1, progress=False, **options)


def _coverage(table: pd.DataFrame, truth: Array) -> float:
    return float(((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])).mean())


def replicate(name: str, replication: int) -> dict[str, float]:
    "The shares of one data set's intervals that cover, and of its tests that reject at 5%."
    design = DESIGNS[name]
    analysis = analysis_of(design, np.random.default_rng([SEED, replication]))
    table = analysis.trend()
    real, null, truth = table.iloc[REAL], table.iloc[NULL], design.effect * np.array([1, -1])
    ends = analysis.compare(design.classes - 1, 0).iloc[REAL]
    ends = ends[["ci_lower", "ci_upper"]] / (design.classes - 1)
    return {
        "level": (null["p_value"] < 0.05).mean(),
        "family-wise error": float((null["p_adjusted"] < 0.05).any()),
        "coverage": _coverage(real, truth),
        "coverage of compare": _coverage(ends, truth),
        "power": (real["p_value"] < 0.05).mean(),
        "power of the joint test": (analysis.joint_test(["x0", "x1"])["p_value"] < 0.05).mean(),
        "departure, no effect": (null["p_departure"] < 0.05).mean(),
        "departure, even steps": (real["p_departure"] < 0.05).mean(),
        "departure, last step only": float(table["p_departure"].iloc[BENT] < 0.05),
    }


if __name__ == "__main__":
    sys.exit(run_designs("trend", __doc__, replicate, DESIGNS, SEED))
