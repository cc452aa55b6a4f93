"""The nodewise method on predictors that the paper did not try, with synthetic outcomes.

`python -m benchmarks.robustness` stores a row for each rule, scenario and replication, and goes on
where an earlier run stopped.

The paper's predictors are all Gaussian, with correlations that fade along a line. Real ones share
common factors, have outliers, or are indicators. The outcome is always synthetic, so that the truth
is known. Each class gets three signals, whose places and signs are new in every replication.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import norm, zscore

from pemultinom_nb.datasets import load_alzheimer, load_khan
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.replications import Task, run_command, run_replications
from pemultinom_nb.runtime import Array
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
RULES: dict[str, dict[str, Any]] = {
    "recipe": {"method": "nodewise"},
    "no_safeguards": {"method": "nodewise", "relax": 1, "covariance": "model"},
}


def replicate(rule: str, name: str, replication: int, seed: int) -> dict[str, float]:
    "Scores on one data set, for the nodewise method with or without its safeguards."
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
    table = debias(fit, X, y, features=columns, progress=False, **RULES[rule]).summary()
    rejected = table["p_adjusted"].to_numpy() <= 0.05
    return {"n": len(y), **score_intervals(table, truth), **score_discoveries(rejected, truth)}


def run(out: Path, replications: int, seed: int, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(rule, name, None, r, (rule, name, r, seed))
        for r, name, rule in product(range(replications), SCENARIOS, RULES)
    ]
    command = "python -m benchmarks.robustness"
    run_replications(replicate, tasks, out, settings={"seed": seed}, command=command, **how)


def main(arguments: Sequence[str] | None = None) -> int:
    "Run the command line, and return its exit status."
    parser = argparse.ArgumentParser(description="The nodewise method on harder designs.")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--out", type=Path, default=Path("data/robustness"))
    return run_command(run, parser, arguments)


if __name__ == "__main__":
    from benchmarks import robustness  # Workers must be able to import what they run

    sys.exit(robustness.main())
