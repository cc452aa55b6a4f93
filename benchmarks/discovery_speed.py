"""The time of credible sets and one-at-a-time tests, beside that of the fit and its debiasing."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.candidates import plain_candidates
from benchmarks.discovery_designs import blocks, scattered
from benchmarks.jobs import Row, cohort_data, job
from benchmarks.peers import seconds_of
from pemultinom_nb.discovery.sets import credible_sets
from pemultinom_nb.discovery.univariable import univariable
from pemultinom_nb.runtime import Array, Indices


def _expression(seed: int, p: int) -> tuple[Array, Indices]:
    "100 rows in three classes, and modules of twenty correlated columns."
    rng = np.random.default_rng(seed)
    return scattered(rng, blocks(rng, 100, p // 20, 20, 0.6), 2, 2.0)[:2]


def discovery() -> Iterator[Row]:
    "Three data sets each of 100 by 12,000, of 12,797 by 466, and of 100 by 20,000."
    shapes: dict[str, Callable[[int], tuple[Array, Indices]]] = {
        "100 x 12,000": partial(_expression, p=12_000),
        "12,797 x 466": cohort_data,
        "100 x 20,000": partial(_expression, p=20_000),
    }
    for name, make in shapes.items():
        for seed in range(3):
            X, y = make(seed)
            tables = [plain_candidates(X, y - y.min())]
            yield {
                "data": name,
                "run": seed,
                "fit and debias": seconds_of(partial(job, X, y)),
                "credible sets": seconds_of(partial(credible_sets, tables)),
                "one at a time": seconds_of(partial(univariable, tables)),
            }
