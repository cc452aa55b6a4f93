"""Synthetic outcomes, for judging credible sets, one-at-a-time tests and picked rows."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm, zscore

from benchmarks.candidates import plain_candidates
from pemultinom_nb.datasets import load_alzheimer, load_khan
from pemultinom_nb.discovery.candidates import Candidates
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import correlated_normal

Rng = np.random.Generator


class Drawn(NamedTuple):
    "One data set. The classes are numbered from 0, and the last is the reference."

    X: Array
    y: Indices
    truth: Array  # (K - 1, p)


def with_outcome(rng: Rng, X: Array, truth: Array, intercepts: Array | float = 0.0) -> Drawn:
    "Draw the classes from the multinomial model."
    log_odds = np.column_stack([X @ truth.T + intercepts, np.zeros(len(X))])
    return Drawn(X, np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=1), truth)


def effects(rng: Rng, p: int, count: int, size: float | Array, rows: int = 2) -> Array:
    "Each of `rows` classes has `count` effects, with random signs and places."
    truth = np.zeros((rows, p))
    for row in truth:
        row[rng.choice(p, count, replace=False)] = size * rng.choice([-1, 1], count)
    return truth


def scattered(rng: Rng, X: Array, count: int, size: float | Array, classes: int = 3) -> Drawn:
    "Every class but the reference has effects of its own."
    return with_outcome(rng, X, effects(rng, X.shape[1], count, size, classes - 1))


def blocks(rng: Rng, n: int, count: int, size: int, correlation: float) -> Array:
    "Independent blocks of predictors that correlate equally within a block."
    shared = np.repeat(rng.normal(size=(n, count)), size, axis=1)
    own = rng.normal(size=shared.shape)
    return np.asarray(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def adjacent(rng: Rng, n: int, signs: list[int]) -> Drawn:
    "The paper's Model 1, with these signs on each class's three neighbouring effects."
    truth = np.zeros((2, 200))
    truth[0, :3] = truth[1, 3:6] = signs
    return with_outcome(rng, correlated_normal(n, 200, 0.75, rng), truth)


@cache
def genes() -> Array:
    "The 400 most variable genes of the 83 childhood tumours."
    X = load_khan()[0].to_numpy(dtype=float)
    return np.asarray(zscore(X[:, np.sort(np.argsort(-X.var(axis=0))[:400])]))


@cache
def spinal_fluid() -> Array:
    "The 129 predictors of the 333 people in the Alzheimer's study."
    return np.asarray(zscore(load_alzheimer()[0].to_numpy(dtype=float)))


def genotypes(rng: Rng) -> Drawn:
    "Counts of 200 linked alleles, with frequencies from 10% to 50%."
    cuts = norm.isf(rng.uniform(0.1, 0.5, 20)).repeat(10)
    X = np.sum([correlated_normal(600, 200, 0.97, rng) > cuts for _ in range(2)], axis=0)
    return scattered(rng, X - X.mean(axis=0), 2, 0.9)


def shared(rng: Rng, classes: list[int]) -> Drawn:
    "Four effects, each shared by those of three classes that are marked with 1."
    truth = np.outer(classes, effects(rng, 160, 4, 0.7, rows=1))
    return with_outcome(rng, blocks(rng, 300, 20, 8, 0.7), truth)


def rare_class(rng: Rng) -> Drawn:
    "The first class has about one row in twelve."
    X = blocks(rng, 500, 30, 5, 0.7)
    return with_outcome(rng, X, effects(rng, 150, 2, 0.9), np.array([-2.3, 0]))


Design = Callable[[Rng], Drawn]
# The constants of the prior and of the sets were chosen on other draws from these designs.
DEVELOPMENT: dict[str, Design] = {
    "blocks": lambda rng: scattered(rng, blocks(rng, 400, 20, 8, 0.9), 3, 1.0),
    "model1": lambda rng: adjacent(rng, 200, [1, 1, 1]),
    "alternating": lambda rng: adjacent(rng, 300, [1, -1, 1]),
    "dense16": lambda rng: scattered(rng, correlated_normal(400, 200, 0.5, rng), 16, 0.7),
    "real genes": lambda rng: scattered(rng, genes(), 3, 1.2),
    "noise": lambda rng: scattered(rng, blocks(rng, 200, 20, 8, 0.9), 0, 0.0),
}
# These chose nothing.
HELD_OUT: dict[str, Design] = {
    "genotypes": genotypes,
    "one class of four": lambda rng: shared(rng, [1, 0, 0]),
    "shared by all": lambda rng: shared(rng, [1, 1, 1]),
    "shared by two": lambda rng: shared(rng, [1, 1, 0]),
    "four classes": lambda rng: scattered(rng, correlated_normal(300, 150, 0.8, rng), 2, 1.0, 4),
    "rare class": rare_class,
    "unequal effects": lambda rng: scattered(
        rng, correlated_normal(300, 150, 0.7, rng), 6, 2 / np.arange(1, 7), classes=2
    ),
    "real proteins": lambda rng: scattered(rng, spinal_fluid(), 3, 0.8),
    "real genes, two classes": lambda rng: scattered(rng, genes(), 2, 2.0, classes=2),
    "noise on real genes": lambda rng: scattered(rng, genes(), 0, 0.0),
}
DESIGNS = DEVELOPMENT | HELD_OUT


def draw(design: str, replication: int) -> Drawn:
    "The data of one replication."
    return DESIGNS[design](np.random.default_rng([replication, *design.encode()]))


def shifted(rng: Rng) -> Drawn:
    "Fifty of 500 normal predictors are shifted in one class, by their crude log odds ratios."
    truth, y = effects(rng, 500, 50, 0.5, rows=1), np.arange(100) % 2
    return Drawn(rng.normal(size=(100, 500)) + np.outer(y == 0, truth), y, truth)


def _of_study(X: pd.DataFrame, y: pd.Series) -> Candidates:
    return plain_candidates(X.to_numpy(dtype=float), np.unique(y, return_inverse=True)[1])


def _marker_modules() -> Candidates:
    "Modules of twenty genes. Each of three classes raises two modules, and some genes far more."
    rng, y = np.random.default_rng(0), np.arange(90) % 3
    X = blocks(rng, 90, 600, 20, 0.5)
    X[:, :120] += (y[:, None] == np.arange(120) // 40) * rng.uniform(0.5, 2.2, 120)
    return plain_candidates(X, y)


def _effects_in_modules() -> Candidates:
    "Modules of twenty genes. Two genes have an effect on each of two classes."
    rng = np.random.default_rng(0)
    return plain_candidates(*scattered(rng, blocks(rng, 90, 600, 20, 0.6), 2, 2.0)[:2])


# Tables on which only the sampler's seed varies. The first two have their real outcomes.
FIXED_TABLES: dict[str, Callable[[], Candidates]] = {
    "spinal fluid": lambda: _of_study(*load_alzheimer()),
    "tumours": lambda: _of_study(*load_khan()),
    "marker modules": _marker_modules,
    "effects in modules": _effects_in_modules,
}
NULLS = 20_000


def _of_sizes(X: Array, *sizes: int) -> Candidates:
    return plain_candidates(X, np.repeat(np.arange(len(sizes)), sizes))


def _shuffled_genes(rng: Rng) -> Candidates:
    X, y = load_khan()
    copies = np.tile(X.to_numpy(), -(-NULLS // X.shape[1]))[:, :NULLS]
    return plain_candidates(rng.permuted(copies, axis=0), y.to_numpy(dtype=np.intp) - 1)


def _confounded(rng: Rng) -> Candidates:
    "Three covariates move the outcome and every other column."
    covariates = rng.normal(size=(60, 3))
    y = with_outcome(rng, covariates, np.full((1, 3), 0.7)).y
    X = rng.normal(size=(60, NULLS)) + 0.5 * covariates.sum(axis=1, keepdims=True)
    return plain_candidates(np.hstack([covariates, X]), y, covariates=[0, 1, 2])


def _weighted(rng: Rng) -> Candidates:
    "One class is oversampled, and the weights vary within each class as well."
    y = np.arange(150) % 2
    weights = np.where(y == 0, 1, 3) * rng.lognormal(sigma=0.5, size=150)
    return plain_candidates(rng.normal(size=(150, NULLS)), y, weights=weights)


def _clustered(rng: Rng) -> Candidates:
    "Forty people with three visits each, and a class that never changes."
    clusters = np.arange(120) // 3
    X = rng.normal(size=(40, NULLS))[clusters] + 0.5 * rng.normal(size=(120, NULLS))
    return plain_candidates(X, (clusters % 3 == 0).astype(np.intp), clusters=clusters)


NULL_TABLES: dict[str, Callable[[Rng], Candidates]] = {
    "normal, 30 rows": lambda rng: _of_sizes(rng.normal(size=(30, NULLS)), 10, 10, 10),
    "skewed, a small class": lambda rng: _of_sizes(rng.lognormal(size=(80, NULLS)), 8, 72),
    "yes or no": lambda rng: _of_sizes(np.where(rng.random((100, NULLS)) < 0.3, 1.0, 0.0), 40, 60),
    "shuffled real genes": _shuffled_genes,
    "three confounders": _confounded,
    "weights": _weighted,
    "clusters": _clustered,
}
