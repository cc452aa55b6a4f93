"""How often joint tests reject, for large groups and for factors with clusters or gaps.

`python -m benchmarks.joint_tests` stores the p-values of each synthetic data set, and goes on where
an earlier run stopped. nbs/evidence/joint_tests.ipynb describes the designs and the results.
"""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from benchmarks.commands import run_parts
from benchmarks.error_rates import Condition, draw_table
from pemultinom_nb import Result, analyze, load_alzheimer, load_khan
from pemultinom_nb.replications import Task, run_replications
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import correlated_normal
from pemultinom_nb.workflow.groups import group_tests

Generator = np.random.Generator


class Case(NamedTuple):
    "A data set, how to analyze it, and its groups. Only a group called `real` has an effect."

    table: pd.DataFrame
    groups: Mapping[str, Sequence[str]]
    options: Mapping[str, Any] = {}


def _names(columns: Any) -> list[str]:
    return [f"x{j}" for j in columns]


def _classes(log_odds: Array, noise: Array) -> Indices:
    "The last class is the reference. Normal `noise`, (n, K), is made Gumbel: the model is exact."
    scores = np.column_stack([log_odds, np.zeros(len(noise))]) - np.log(-np.log(ndtr(noise)))
    return np.asarray(scores.argmax(axis=1))


def _table(X: Array, log_odds: Array, rng: Generator) -> pd.DataFrame:
    noise = rng.normal(size=(len(X), log_odds.shape[1] + 1))
    return pd.DataFrame(X).add_prefix("x").assign(y=_classes(log_odds, noise))


def _modules(n: int, count: int, size: int, rng: Generator) -> Array:
    "Blocks of columns that correlate 0.64 within and not between."
    shared = np.repeat(rng.normal(size=(n, count)), size, axis=1)
    return np.asarray(0.8 * shared + 0.6 * rng.normal(size=shared.shape))


# Groups in wide tables


def noise(rng: Generator) -> Case:
    table = _table(rng.normal(size=(80, 500)), np.zeros((80, 2)), rng)
    return Case(table, {"null": _names(range(100))})


@cache
def _standardized(load: Callable[[], Any]) -> Array:
    X = load()[0].to_numpy(float)
    return np.asarray((X - X.mean(axis=0)) / X.std(axis=0))


def proteins(rng: Generator) -> Case:
    X = _standardized(load_alzheimer)
    real, null = np.split(rng.permutation(X.shape[1]), [5])
    log_odds = X[:, real] @ rng.choice([-0.5, 0.5], (5, 2))
    return Case(_table(X, log_odds, rng), {"null": _names(null)})


def module(effect: float, rng: Generator) -> Case:
    X = _modules(300, 10, 30, rng)
    log_odds = np.column_stack([effect * X[:, :30].sum(axis=1), X[:, 100] + X[:, 200]])
    return Case(_table(X, log_odds, rng), {"real" if effect else "null": _names(range(30))})


def half_module(rng: Generator) -> Case:
    X = _modules(300, 3, 60, rng)
    log_odds = np.column_stack([0.03 * X[:, 30:60].sum(axis=1), X[:, 60]])
    groups = {"beside many": _names(range(30)), "beside one": _names(range(61, 120))}
    return Case(_table(X, log_odds, rng), groups)


def interleaved(rng: Generator) -> Case:
    X, truth = correlated_normal(200, 200, 0.75, rng), np.zeros((200, 2))
    for column in truth.T:
        column[2 * rng.choice(100, 8, replace=False)] = rng.choice([-0.5, 0.5], 8)
    return Case(_table(X, X @ truth, rng), {"beside many": _names(range(1, 200, 2))})


def genes(rng: Generator) -> Case:
    X = _standardized(load_khan)
    X = X[:, rng.choice(X.shape[1], 400, replace=False)]
    log_odds = np.column_stack([X[:, :2].sum(axis=1), X[:, 2:4].sum(axis=1)])
    nearest = 4 + np.argsort(-np.abs(X[:, 0] @ X[:, 4:]))[:30]
    groups = {"beside one": _names(nearest), "null": _names(range(300, 400))}
    return Case(_table(X, log_odds, rng), groups)


# Groups with each option. Of three modules, one is real, one holds a real column, and one is null.

_THREE = {"real": _names(range(12)), "beside one": _names(range(13, 24))}
_THREE["null"] = _names(range(24, 36))


def _three_log_odds(X: Array) -> Array:
    return np.column_stack([0.08 * X[:, :12].sum(axis=1), 0.8 * X[:, 12]])


def weights(rng: Generator) -> Case:
    X = _modules(1000, 3, 12, rng)
    table = _table(X, _three_log_odds(X), rng)
    chance = 0.1 + 0.9 * expit(1.5 * (table["y"] == 0) * X[:, 24:].mean(axis=1) + X[:, 13] - 1)
    sample = table.assign(w=1 / chance)[rng.random(1000) < chance]
    return Case(sample.head(300), _THREE, {"weights": "w"})


def clusters(count: int, rng: Generator) -> Case:
    cluster = rng.integers(count, size=300)
    X = (_modules(300, 3, 12, rng) + _modules(count, 3, 12, rng)[cluster]) / np.sqrt(2)
    shared = np.sqrt(0.7) * rng.normal(size=(300, 3))
    shared += np.sqrt(0.3) * rng.normal(size=(count, 3))[cluster]
    table = pd.DataFrame(X).add_prefix("x").assign(y=_classes(_three_log_odds(X), shared))
    return Case(table.assign(cluster=cluster), _THREE, {"clusters": "cluster"})


def counts(rng: Generator) -> Case:
    "A million people in 100 patterns. The effects are scaled down to match."
    X = _modules(100, 3, 12, rng)
    odds = np.exp(np.column_stack([_three_log_odds(X) * [0.02, 1], np.zeros(100)]))
    people = rng.multinomial(10_000, odds / odds.sum(axis=1, keepdims=True))
    table = pd.DataFrame(X.repeat(3, axis=0)).add_prefix("x")
    table = table.assign(y=np.tile(np.arange(3), 100), people=people.ravel())
    return Case(table, _THREE, {"counts": "people"})


def gaps(rng: Generator) -> Case:
    X = _modules(300, 3, 12, rng)
    table, incomplete = _table(X, _three_log_odds(X), rng), _names(range(0, 36, 2))
    risk = expit((table["y"].to_numpy() == 0) + 0.7 * X[:, 25] - 1.6)
    table[incomplete] = table[incomplete].mask(rng.random((300, 18)) < risk[:, None])
    return Case(table, _THREE, {"max_missing": 0.5})


def formula(rng: Generator) -> Case:
    "The null module follows an unpenalized covariate's curve, and has a spline and a product."
    X, age = _modules(300, 3, 12, rng), rng.uniform(-1.7, 1.7, 300)
    X[:, 24:] += age[:, None] ** 2
    table = _table(X, _three_log_odds(X) + age[:, None] ** 2 - 1, rng).assign(age=age)
    options = {"formula": "bs(age, df=4) + bs(x24, df=4) + x25 * x26 + .", "unpenalized": "age"}
    return Case(table, _THREE, options)


def rare_class(rng: Generator) -> Case:
    "About 12 rows are in the second class, and a third of the columns are rare indicators."
    X = _modules(300, 3, 12, rng)
    X[:, 2::3] = X[:, 2::3] > 1.5
    return Case(_table(X, _three_log_odds(X) - [0, 2.8], rng), _THREE)


# Null factors


def _with_factor(table: pd.DataFrame, level: Indices) -> pd.DataFrame:
    return table.assign(f=[f"level {each}" for each in level])


def largest_wald(rng: Generator) -> Case:
    "With 333 rows and three classes, 15 columns are the most that get one Wald test."
    table, groups, _ = proteins(rng)
    null = pd.Index(groups["null"])
    nearest = table[null].corrwith(table[null[-1]]).nlargest(15).index
    return Case(table, {"random": list(null[:15]), "correlated": list(nearest)})


def large_factor(levels: int, n_classes: int, rng: Generator) -> Case:
    "One factor always gets one Wald test, also when the rows are scarce."
    X = rng.normal(size=(500, 60))
    table = _table(X, X[:, : 3 * (n_classes - 1)].reshape(500, -1, 3).sum(axis=2) / 2, rng)
    return Case(_with_factor(table, rng.permutation(500) % levels), {"null": ["f"]})


def survey(count: int, levels: int, between: float, n_classes: int, rng: Generator) -> Case:
    "A null factor with unequal levels. A share `between` of the rows has its cluster's level."
    sizes, shares = np.linspace(1, 3, count), np.linspace(3, 1, levels)
    cluster = rng.choice(count, 1500, p=sizes / sizes.sum())
    of_cluster = rng.permutation(count) % levels
    level = rng.choice(levels, 1500, p=shares / shares.sum())
    level = np.where(rng.random(1500) < between, of_cluster[cluster], level)
    x, shared = rng.normal(size=1500), np.sqrt(0.9) * rng.normal(size=(1500, n_classes))
    shared += np.sqrt(0.1) * rng.normal(size=(count, n_classes))[cluster]
    y = _classes(np.outer(x, np.linspace(0.5, 0, n_classes - 1)), shared)
    table = pd.DataFrame({"x": x, "y": y, "cluster": cluster, "w": rng.lognormal(0, 0.5, 1500)})
    return Case(
        _with_factor(table, level), {"null": ["f"]}, {"clusters": "cluster", "weights": "w"}
    )


def few_clusters(method: str, count: int, has_gaps: bool, rng: Generator) -> Case:
    "A weighted table of the study of error rates."
    X, y, w, cluster = draw_table(Condition(1, count, has_gaps), rng)
    groups = {"one": ["x1"], "trait of clusters": ["x9"], "three": ["x1", "x2", "x4"]}
    options = {"weights": "w", "clusters": "cluster", "method": method, "max_missing": 0.5}
    return Case(X.assign(y=y, w=w, cluster=cluster), groups, options)


def factor_with_gaps(levels: int, n: int, rng: Generator) -> Case:
    "Five classes, a null factor with 30% gaps, and two measurements of which one is real."
    X = rng.normal(size=(n, 2))
    table = _table(X, np.outer(X[:, 0], [0.7, 0, 0, 0]), rng)
    table = _with_factor(table, rng.integers(levels, size=n))
    table["f"] = table["f"].mask(rng.random(n) < 0.3)
    return Case(table, {"null": ["f"]}, {"max_missing": 0.5})


# For each study, its designs with their numbers of data sets
STUDIES: Mapping[str, Mapping[str, tuple[Callable[[Generator], Case], int]]] = {
    "groups": {
        "noise": (noise, 500),
        "proteins": (proteins, 500),
        "null module": (partial(module, 0.0), 500),
        "real module": (partial(module, 0.03), 500),
        "half a module": (half_module, 60),
        "interleaved": (interleaved, 60),
        "genes": (genes, 60),
    },
    "limits": {
        "15 proteins": (largest_wald, 100),
        "30 levels, 2 classes": (partial(large_factor, 30, 2), 200),
        "15 levels, 3 classes": (partial(large_factor, 15, 3), 200),
    },
    "options": {
        "weights": (weights, 60),
        "30 clusters": (partial(clusters, 30), 60),
        "counts": (counts, 60),
        "gaps": (gaps, 60),
        "formula": (formula, 60),
        "rare class": (rare_class, 60),
    },
    "clusters": {
        "150 clusters, 4 levels, 3 classes": (partial(survey, 150, 4, 0.5, 3), 100),
        "30 clusters, 6 levels, 4 classes": (partial(survey, 30, 6, 0.5, 4), 100),
        "30 clusters, 3 levels of clusters, 2 classes": (partial(survey, 30, 3, 1.0, 2), 100),
        "24 clusters, 4 levels of clusters, 3 classes": (partial(survey, 24, 4, 1.0, 3), 100),
        "10 clusters, 4 levels, 3 classes": (partial(survey, 10, 4, 0.5, 3), 100),
    },
    "methods": {
        "auto, 30 clusters, gaps": (partial(few_clusters, "auto", 30, True), 50),
        "auto, 8 clusters": (partial(few_clusters, "auto", 8, False), 100),
        "nodewise, 8 clusters": (partial(few_clusters, "nodewise", 8, False), 100),
        "inverse, 30 clusters": (partial(few_clusters, "inverse", 30, False), 100),
    },
    "gaps": {
        "4 levels": (partial(factor_with_gaps, 4, 400), 200),
        "8 levels": (partial(factor_with_gaps, 8, 700), 200),
        "12 levels": (partial(factor_with_gaps, 12, 1000), 200),
    },
}


def replicate(study: str, design: str, replication: int) -> dict[str, float]:
    "Each group's p-value from the analysis and from its result alone."
    rng = np.random.default_rng([crc32(design.encode()), replication])
    table, groups, options = STUDIES[study][design][0](rng)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        analysis = analyze(table, "y", max_correlation=1, progress=False, **options)
        tests = group_tests(analysis, groups)
    behind = {
        name: [f for f in analysis.features if _column(analysis.sources[f]) in members]
        for name, members in groups.items()
    }
    scores = {"n": float(len(table))}
    for kind, p in ("analysis", tests), ("result", Result.joint_test(analysis, behind)):
        scores |= {f"{kind}: {name}": value for name, value in p["p_value"].items()}
    return scores


def _column(term: str) -> str:
    "The first column of a term of these designs."
    return term.removeprefix("bs(").replace(":", ",").split(",")[0]


def run(out: Path, studies: Sequence[str], share: float, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(study, design, None, r, (study, design, r))
        for study in studies
        for design, (_, count) in STUDIES[study].items()
        for r in range(round(share * count))
    ]
    run_replications(replicate, tasks, out, command="python -m benchmarks.joint_tests", **how)


def main(arguments: Sequence[str] | None = None) -> int:
    "Run the command line, and return its exit status."
    return run_parts(run, __doc__, "data/joint_tests", "--studies", STUDIES, arguments)


if __name__ == "__main__":
    sys.exit(main())
