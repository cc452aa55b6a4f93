"""How often each test rejects a true null, under each method, with weights, clusters and gaps.

`python -m benchmarks.error_rates` stores a row for each synthetic table and method, and goes on
where an earlier run stopped. nbs/evidence/error_rates.ipynb describes the design and the results.
"""

import sys
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from benchmarks.commands import run_parts
from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.inference.debiasing import PAPER
from pemultinom_nb.inference.resampling.bootstrap import bootstrap
from pemultinom_nb.inference.resampling.multisplit import multisplit
from pemultinom_nb.replications import Task, run_replications
from pemultinom_nb.results.notes import Kind, has_kind
from pemultinom_nb.results.pooling import pool
from pemultinom_nb.results.result import Result
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.sampling.scheme import Scheme
from pemultinom_nb.studies.designs import correlated_normal
from pemultinom_nb.workflow.imputations import Job, fit_table

LEVEL = 0.05
ROWS = 300
TRUTH = np.zeros((2, 10))  # Classes 0 and 1 against class 2
TRUTH[:, [0, 3]] = [[0.8, -0.6], [0.5, 0.0]]
NAMES = [f"x{j}" for j in range(TRUTH.shape[1])]
NULL_FEATURES = [name for j, name in enumerate(NAMES) if not TRUTH[:, j].any()]


WEIGHTS = ["", "weights", "class weights"]


class Condition(NamedTuple):
    "What a table has besides its predictors."

    weights: int  # A position in WEIGHTS
    clusters: int  # 0 for independent rows
    gaps: bool

    @property
    def name(self) -> str:
        "The label under which its results are stored."
        parts = [WEIGHTS[self.weights], f"{self.clusters} clusters" * (self.clusters > 0)]
        return ", ".join(filter(None, [*parts, "gaps" * self.gaps])) or "plain"


CONDITIONS = [
    Condition(weights, clusters, gaps)
    for gaps, clusters, weights in product([False, True], [0, 30, 8], [0, 1])
] + [Condition(2, 0, False)]


class Table(NamedTuple):
    "One synthetic data set."

    X: pd.DataFrame
    y: Indices
    weights: Array | None
    clusters: Indices | None


# The share of each column's variance that lies between clusters. The last is a cluster's trait.
BETWEEN = np.array([0, 0.5, 0.5, 0, 0.5, 0, 0.5, 0, 0, 1])
SHARED_NOISE = 0.2  # The correlation of the outcome's noise within a cluster
INCOMPLETE = ["x0", "x1", "x2", "x5", "x7"]
POPULATION = 10 * ROWS  # Enough that every chance of being sampled leaves ROWS people


def _population(n_clusters: int, rng: np.random.Generator) -> tuple[Array, Indices, Indices]:
    "Predictors, classes and clusters. The noise is Gumbel in every row, so TRUTH holds exactly."
    X = correlated_normal(POPULATION, len(NAMES), 0.5, rng)
    noise, clusters = rng.normal(size=(POPULATION, 3)), np.arange(POPULATION)
    if n_clusters:
        sizes = np.linspace(1, 3, n_clusters)
        clusters = rng.choice(n_clusters, POPULATION, p=sizes / sizes.sum())
        of_cluster = rng.normal(size=(n_clusters, len(NAMES) + 3))[clusters]
        X = np.sqrt(1 - BETWEEN) * X + np.sqrt(BETWEEN) * of_cluster[:, :-3]
        noise = np.sqrt(1 - SHARED_NOISE) * noise + np.sqrt(SHARED_NOISE) * of_cluster[:, -3:]
    X[:, 7] = X[:, 7] > 0.5
    scores = np.column_stack([X @ TRUTH.T, np.zeros(POPULATION)]) - np.log(-np.log(ndtr(noise)))
    return X, scores.argmax(axis=1), clusters


def draw_table(condition: Condition, rng: np.random.Generator) -> Table:
    "A sample in which the chance of being sampled, and that of a gap, depend on the class."
    X, y, clusters = _population(condition.clusters, rng)
    chance = np.ones(POPULATION)
    if WEIGHTS[condition.weights] == "weights":
        chance = 0.1 + 0.9 * expit(1.5 * (y == 0) * X[:, 2] + X[:, 5] - 1)
    elif WEIGHTS[condition.weights] == "class weights":
        chance = np.where(y == 0, 0.2, 1.0)
    rows = np.flatnonzero(rng.random(POPULATION) < chance)[:ROWS]
    table = pd.DataFrame(X[rows], columns=NAMES)
    if condition.gaps:
        risk = expit((y[rows] == 0) + 0.7 * X[rows, 8] - 1.6)
        gaps = rng.random((ROWS, len(INCOMPLETE))) < risk[:, None]
        table[INCOMPLETE] = table[INCOMPLETE].mask(gaps)
    weights = 1 / chance[rows] if condition.weights else None
    return Table(table, y[rows], weights, clusters[rows] if condition.clusters else None)


DEBIASING: Mapping[str, Mapping[str, Any]] = {
    "auto": {},
    "nodewise": {"method": "nodewise"},
    "inverse": {"method": "inverse"},
    "split": {"method": "split"},
    "paper": PAPER,
}
RESAMPLES, SPLITS = 99, 20  # Fewer than the defaults, for time


def allowed(method: str, condition: Condition) -> bool:
    "The model variance of `PAPER` refuses clusters, and `pool` refuses resampled results."
    if method == "paper":
        return not condition.clusters
    return method in DEBIASING or not condition.gaps


def analyze_table(method: str, table: Table) -> Result:
    "Cross-validate the lasso, and apply the method."
    X, y, weights, clusters = table
    kind = "overparameterized" if method == "auto" else "contrast"
    estimator = MultinomialLassoCV(reference=2, parameterization=kind, progress=False)
    if method in DEBIASING:
        job = Job(X, y, Scheme(len(y), weights, clusters=clusters))
        results = fit_table(job, estimator, progress=False, **DEBIASING[method]).results
        return pool(results) if len(results) > 1 else results[0]
    # To save time, the refits keep the penalty that was chosen on the whole table.
    alpha = estimator.fit(X, y, weights, groups=clusters).alpha_
    fit = MultinomialLasso(alpha, reference=2).fit(X, y, weights)
    options: dict[str, Any] = {"sample_weight": weights, "clusters": clusters, "progress": False}
    if method == "bootstrap":
        return bootstrap(fit, X, y, n_resamples=RESAMPLES, **options)
    return multisplit(fit, X, y, n_splits=SPLITS, **options)


# Sums that are 0: the difference between the classes in each null feature, and three with effects.
CONTRASTS = {name: {(0, name): 1.0, (1, name): -1.0} for name in NULL_FEATURES} | {
    "one feature": {(0, "x0"): 5.0, (1, "x0"): -8.0},
    "one class": {(0, "x0"): 3.0, (0, "x3"): 4.0},
    "across": {(1, "x0"): 6.0, (0, "x3"): 5.0},
}
GROUPS = {"first": ["x1", "x2", "x4"], "second": ["x5", "x7", "x8"]}
CAUTIONS = Kind.WEIGHTS, Kind.FEW_CLUSTERS  # Those that say that p-values can be too small


def _rejected(p_values: "pd.Series[float]") -> float:
    "The share that is significant, among the tests that could be made."
    return float((p_values.dropna() < LEVEL).mean())


def score(method: str, result: Result) -> dict[str, float]:
    "The false rejections of each test that the method offers, its power, and whether it cautions."
    null, rows = TRUTH.ravel() == 0, result.summary()
    scores = {
        "single": _rejected(rows["p_value"][null]),
        "holm": float((rows["p_adjusted"][null] < LEVEL).any()),
        "power": _rejected(rows["p_value"][~null]),
        "cautioned": float(any(has_kind(c, kind) for c in result.cautions for kind in CAUTIONS)),
    }
    if method != "multisplit":
        scores["contrast"] = _rejected(result.contrast(CONTRASTS)["p_value"])
    if method in DEBIASING:
        scores["max_z"] = float((result.summary(adjust="max-z")["p_adjusted"][null] < LEVEL).any())
    if method in DEBIASING and result.cluster_design is None:  # joint_tests.py has the clusters
        joint = result.joint_test({name: [name] for name in NULL_FEATURES} | GROUPS)["p_value"]
        scores["joint"] = _rejected(joint[NULL_FEATURES])
        scores["joint_group"] = _rejected(joint[list(GROUPS)])
    return scores


def replicate(method: str, condition: Condition, replication: int) -> dict[str, Any]:
    "The scores of one table. Every method sees the same tables."
    table = draw_table(condition, np.random.default_rng([*map(int, condition), replication]))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return score(method, analyze_table(method, table))
    except ValueError as refusal:
        return {"error": str(refusal)}


# Tables without gaps and with them. The costly methods get fewer.
REPLICATIONS = {
    "auto": (300, 100),
    "nodewise": (150, 40),
    "inverse": (150, 40),
    "paper": (150, 30),
    "bootstrap": (48, 0),
    "multisplit": (48, 0),
    "split": (60, 20),
}


def run(out: Path, methods: Sequence[str], share: float, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(method, condition.name, ROWS, r, (method, condition, r))
        for method, condition in product(methods, CONDITIONS)
        if allowed(method, condition)
        for r in range(round(share * REPLICATIONS[method][condition.gaps]))
    ]
    settings = {"resamples": RESAMPLES, "splits": SPLITS}
    command = "python -m benchmarks.error_rates"
    run_replications(replicate, tasks, out, settings=settings, command=command, **how)


def main(arguments: Sequence[str] | None = None) -> int:
    "Run the command line, and return its exit status."
    return run_parts(run, __doc__, "data/error_rates", "--methods", REPLICATIONS, arguments)


if __name__ == "__main__":
    sys.exit(main())
