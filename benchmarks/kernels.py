"""The main kernels beside this machine's limits: a large matrix product, or a pass over memory."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.jobs import Row, cohort_data, wide_data
from benchmarks.peers import seconds_of
from pemultinom_nb.fit.estimator import MultinomialLasso, fitted_design
from pemultinom_nb.inference.default.method import make_start
from pemultinom_nb.inference.default.step import expand, take_steps
from pemultinom_nb.inference.default.variances import step_variances
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.solvers.lasso import _solve_each, start_at
from pemultinom_nb.solvers.likelihood import cross_products
from pemultinom_nb.solvers.neighbours import find_neighbours

SINGLE, DOUBLE, READ, WRITE = "float32 product", "float64 product", "reading", "writing"
SIDE = 2000  # Of the matrices whose product sets the limit
NUMBERS = 2**26  # In the arrays that set the memory's limits: 512 MiB, far beyond any cache


class Kernel(NamedTuple):
    "Some work, and the operations or bytes that it cannot do without."

    limit: str
    amount: float
    work: Callable[[], Any]


def _limits() -> dict[str, Kernel]:
    square = np.random.default_rng(0).normal(size=(SIDE, SIDE))
    single, long = square.astype(np.float32), np.ones(NUMBERS)
    return {
        SINGLE: Kernel(SINGLE, 2 * SIDE**3, lambda: single @ single),
        DOUBLE: Kernel(DOUBLE, 2 * SIDE**3, lambda: square @ square),
        READ: Kernel(READ, long.nbytes, lambda: long @ long),
        WRITE: Kernel(WRITE, long.nbytes, lambda: np.ones(NUMBERS)),
    }


def _optimality_check(X: Array, y: Indices) -> Kernel:
    "A solve that starts at its solution does nothing but check every column."
    fit = MultinomialLasso(1.0, parameterization="overparameterized").fit(X, y)
    _, design, coef = fitted_design(fit, X, y)
    problem = design.problem(baseline=0.0)
    solve = partial(_solve_each, problem, start_at(problem, coef, 1.0), np.ones(10), 1e-6, 1)
    return Kernel(READ, 10 * design.X.nbytes, solve)


def _wide_kernels() -> dict[str, Kernel]:
    X, y = wide_data()
    (n, p), m = X.shape, 3
    fit = MultinomialLasso(0.08, parameterization="overparameterized").fit(X, y)
    question = make_question(fit, X, y)
    design = question.design
    start = make_start(fit, design, question.lasso)
    find = partial(find_neighbours, design.X[:-1], start.weights)
    neighbours, terms = find(), len(start.terms.X)
    at = expand(design, start)
    step = partial(take_steps, at, neighbours)
    sizes = np.array([1 + len(own) for own in neighbours])
    # For each predictor: its set's information, what the terms take of that, and its overlap
    flops = np.sum(m * (m + 1) * sizes**2 * n + 2 * (m * sizes) ** 2 * terms + 2 * n**2)
    return {
        "wide: optimality check": _optimality_check(X, y),
        "wide: neighbours": Kernel(SINGLE, n * p**2, find),
        "wide: steps": Kernel(DOUBLE, flops, step),
        "wide: variances": Kernel(
            WRITE,
            8 * m * p * (m + 1) * n,
            partial(step_variances, question, start, step(), np.ones((m, p))),
        ),
    }


def _long_kernels() -> dict[str, Kernel]:
    X, y = cohort_data()
    (n, p), m = X.shape, 4
    dense = np.random.default_rng(0).normal(size=(p, n))  # Rare indicators would take a short cut
    information = partial(cross_products, dense, np.ones((m, m, n)))
    return {
        "long: optimality check": _optimality_check(dense.T, y),
        "long: information": Kernel(DOUBLE, m * (m + 1) / 2 * n * p**2, information),
    }


def kernels() -> Iterator[Row]:
    "The rate of each kernel and of each limit, five times in turn."
    every = _limits() | _wide_kernels() | _long_kernels()
    for run in range(5):
        for name, (limit, amount, work) in every.items():
            yield {"work": name, "run": run, "limit": limit, "rate": amount / seconds_of(work)}
