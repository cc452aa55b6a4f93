"""Synthetic outcomes on correlated predictors, for judging credible sets and picked rows."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, zscore

from pemultinom_nb.datasets import load_alzheimer, load_khan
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
