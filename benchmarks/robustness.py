"""The nodewise method on predictors that the paper did not try, with synthetic outcomes.

`python -m benchmarks.robustness` runs every scenario, and writes one row for each replication.

The paper's predictors are all Gaussian, with correlations that fade along a line. Real ones share
common factors, have outliers, or are indicators. The outcome is always synthetic, so that the truth
is known. Each class gets three signals, whose places and signs are new in every replication.
"""

import argparse
import gzip
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import norm, zscore

from pemultinom_nb.datasets import load_alzheimer, load_khan
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.replications import write_atomically
from pemultinom_nb.runtime import Array, iterate_jobs
from pemultinom_nb.studies.designs import correlated_normal, draw_classes
from pemultinom_nb.studies.methods import score_discoveries, score_intervals


def _equicorrelated(rng: np.random.Generator) -> Array:
    return np.asarray((rng.normal(size=(200, 200)) + rng.normal(size=(200, 1))) / np.sqrt(2))


def _heavy_tailed(rng: np.random.Generator) -> Array:
    "Multivariate t with 3 degrees of freedom, scaled to unit variance."
    return correlated_normal(200, 200, 0.5, rng) / np.sqrt(rng.chisquare(3, (200, 1)))


def _indicators(rng: np.random.Generator) -> Array:
    cuts = norm.isf(rng.uniform(0.1, 0.5, 200))
    return np.asarray(correlated_normal(300, 200, 0.5, rng) > cuts, dtype=float)


def _rare_indicators(rng: np.random.Generator) -> Array:
    "Twenty measurements, then eighty indicators that mark 0.2% to 10% of the rows."
    marks = rng.random((4000, 80)) < np.geomspace(0.002, 0.1, 80)
    return np.hstack([correlated_normal(4000, 20, 0.3, rng), marks])


@cache
def _real(name: str) -> Array:
    X = (load_khan() if name == "khan" else load_alzheimer())[0]
    return np.asarray(zscore(X.to_numpy(dtype=float)))


class Scenario(NamedTuple):
    "Predictors, and how an outcome is made from them."

    predictors: Callable[[np.random.Generator], Array]
    strength: float = 1.0
    intercepts: tuple[float, ...] = (0, 0, 0)  # One for each class, at the predictors' means
    among: int | None = None  # Signals are drawn from this many leading columns
    tested: int | None = None  # Debias only this many columns, the signals among them


SCENARIOS = {
    "equicorrelated": Scenario(_equicorrelated),
    "heavy-tailed": Scenario(_heavy_tailed),
    "indicators": Scenario(_indicators, strength=1.5),
    "two classes": Scenario(partial(correlated_normal, 200, 200, 0.5), intercepts=(0, 0)),
    "rare": Scenario(_rare_indicators, 0.7, (-2.3, -4.2, -6, 0), among=20),
    "wide": Scenario(partial(correlated_normal, 200, 5000, 0.5), tested=50),
    "Alzheimer's predictors": Scenario(lambda _: _real("alzheimer")),
    "Khan predictors": Scenario(lambda _: _real("khan"), tested=50),
}


SIGNALS_PER_CLASS = 3
# The keys label the rows of data/robustness.csv.gz.
RULES: dict[str, dict[str, Any]] = {
    "default": {"method": "nodewise"},
    "no safeguards": {"method": "nodewise", "relax": 1, "covariance": "model"},
}


def replicate(name: str, replication: int, seed: int) -> list[dict[str, object]]:
    "Scores on one data set, for the nodewise method with and without its safeguards."
    scenario = SCENARIOS[name]
    rng = np.random.default_rng([seed, replication, *name.encode()])
    X = scenario.predictors(rng)
    coef = np.zeros((len(scenario.intercepts), X.shape[1]))
    for row in coef[:-1]:
        signals = rng.choice(scenario.among or len(row), SIGNALS_PER_CLASS, replace=False)
        row[signals] = scenario.strength * rng.choice([-1, 1], SIGNALS_PER_CLASS)
    y = draw_classes(softmax((X - X.mean(axis=0)) @ coef.T + scenario.intercepts, axis=1), rng)
    signals_first = np.argsort(rng.random(X.shape[1]) - coef.any(axis=0))
    columns = signals_first[: scenario.tested]
    truth = coef[:-1, columns].ravel()
    fit = MultinomialLassoCV(progress=False).fit(X, y)
    rows = []
    for rule, options in RULES.items():
        table = debias(fit, X, y, features=columns, progress=False, **options).summary()
        labels = {"scenario": name, "rule": rule, "replication": replication}
        rejected = table["p_adjusted"].to_numpy() <= 0.05
        rows.append(labels | score_intervals(table, truth) | score_discoveries(rejected, truth))
    return rows


def main(arguments: Sequence[str] | None = None) -> None:
    "Run the scenarios from the command line."
    parser = argparse.ArgumentParser(description="The nodewise method on harder designs.")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("data/robustness.csv.gz"))
    options = parser.parse_args(arguments)
    tasks = [(name, r, options.seed) for r in range(options.replications) for name in SCENARIOS]
    batches = iterate_jobs(replicate, tasks, options.jobs, progress=True, prefer="processes")
    table = pd.DataFrame([row for batch in batches for row in batch])
    text = table.to_csv(index=False, float_format="%.4g")
    write_atomically(options.out, gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    from benchmarks import robustness  # Workers must be able to import what they run

    robustness.main()
