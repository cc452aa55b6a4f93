"""How often the intervals of cross-validation hold the finished model's score on new rows.

`python -m benchmarks.validation` stores a row for each synthetic data set, and goes on where an
earlier run stopped. nbs/evidence/validation.ipynb describes the designs and the results.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm, zscore

from benchmarks.atlas import scattered_effects
from pemultinom_nb import MultinomialLassoCV, load_alzheimer
from pemultinom_nb.prediction.folds import outer_folds
from pemultinom_nb.prediction.model import encoded_probabilities
from pemultinom_nb.prediction.validation import Validation, score_probabilities
from pemultinom_nb.replications import Task, run_command, run_replications
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import correlated_normal
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.typing.typed import type_table
from pemultinom_nb.workflow.runs import Recipe
from pemultinom_nb.workflow.validating import cross_validated, fitted_model

SEED, FOLDS, NEW_ROWS, THRESHOLD = 2025, 5, 10_000, {0: 0.35}
LASSO = MultinomialLassoCV(parameterization="overparameterized", progress=False)
COVARIATES = ["x0", "x1"]  # They play age and sex in a comparison
MEASURES = ["auc", "log_loss", "brier", "accuracy", "calibration_slope: 0", "sensitivity: 0"]


class Design(NamedTuple):
    "Each class but the last has `effects` real effects of one `size`."

    n: int
    p: int
    effects: int
    size: float
    intercepts: tuple[float, ...]
    correlation: float | None = 0.5  # Of neighbours; None takes the real spinal-fluid predictors
    visits: int = 1  # Rows of each person
    compared: bool = False  # With a model of the covariates alone, which then have effects too


DESIGNS = {
    "two classes": Design(120, 40, 4, 0.9, (-0.4,)),
    "spinal fluid": Design(150, 129, 4, 0.8, (-0.5, -0.8), None),
    "wide": Design(80, 300, 3, 1.8, (0.0, 0.0)),
    "visits": Design(180, 20, 3, 0.8, (-0.5,), visits=3),
    "ample": Design(1000, 10, 3, 0.6, (-1.0, -2.0)),
    "no effects": Design(100, 50, 0, 0.0, (-0.3,)),
    "useless markers": Design(200, 30, 0, 0.0, (-0.4,), compared=True),
    "useful markers": Design(200, 30, 3, 0.6, (-0.4,), compared=True),
}


@cache
def _spinal_fluid() -> Array:
    return np.asarray(zscore(load_alzheimer()[0].to_numpy(float)))


def _rows(design: Design, truth: Array, n: int, rng: np.random.Generator) -> pd.DataFrame:
    person = np.arange(n) // design.visits
    if design.correlation is None:
        X = rng.choice(_spinal_fluid(), n)
    else:
        X = correlated_normal(n, design.p, design.correlation, rng)
    if design.visits > 1:
        X = 0.9 * X[person * design.visits] + np.sqrt(1 - 0.9**2) * rng.normal(size=X.shape)
    utilities = rng.gumbel(size=(n, len(truth) + 1))[person]
    utilities[:, :-1] += X @ truth.T + design.intercepts
    return pd.DataFrame(X).add_prefix("x").assign(y=utilities.argmax(axis=1), person=person)


def tables(name: str, replication: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    "A study's rows, and many more from the same source."
    design, rng = DESIGNS[name], np.random.default_rng([SEED, *name.encode(), replication])
    sizes = np.full(design.effects, design.size)
    truth = scattered_effects(rng, design.p, sizes, len(design.intercepts) + 1)
    if design.compared:
        truth[:, : len(COVARIATES)] = 0.7
    return _rows(design, truth, design.n, rng), _rows(design, truth, NEW_ROWS, rng)


def _validated(old: pd.DataFrame, new: pd.DataFrame, **options: Any) -> tuple[Validation, Any]:
    "The cross-validation, and the finished model's scores on the new rows."
    typed = type_table(load(old), Options(outcome="y", **options))
    free = tuple(typed.options.unpenalized)
    recipe = Recipe(estimator=LASSO, seed=0, unpenalized=free, debias_options={})
    prepared = prepare(typed)
    predicted = encoded_probabilities(fitted_model(prepared, recipe), new[prepared.X.columns])
    truth = score_probabilities(predicted, new["y"]).summary(threshold=THRESHOLD)["estimate"]
    return cross_validated(typed, recipe, FOLDS), truth


def _uncorrected(validation: Validation) -> Validation:
    return replace(validation, _rows=replace(validation._rows, refits=()))


def _record(kind: str, table: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    table = table.assign(truth=truth).loc[MEASURES, ["estimate", "ci_lower", "ci_upper", "truth"]]
    return {f"{kind}/{measure}/{column}": v for (measure, column), v in table.stack().items()}


def replicate(name: str, replication: int) -> dict[str, float]:
    "The estimates and limits of one data set, with and without the correction, and the truth."
    design, (old, new) = DESIGNS[name], tables(name, replication)
    options: dict[str, Any] = {"clusters": "person"} if design.visits > 1 else {"exclude": "person"}
    options["unpenalized"] = COVARIATES * design.compared
    with warnings.catch_warnings(action="ignore"):
        full, truth = _validated(old, new, **options)
        if not design.compared:
            found = [each.summary(threshold=THRESHOLD) for each in (full, _uncorrected(full))]
        else:
            basic, less = _validated(old, new, predictors=COVARIATES, **options)
            found = [
                each.compare(basic, threshold=THRESHOLD) for each in (full, _uncorrected(full))
            ]
            truth = truth - less
    return _record("corrected", found[0], truth) | _record("uncorrected", found[1], truth)


NESTED_DESIGN, NESTED_REPEATS = "two classes", 10


def _losses(X: Array, y: Indices, folds: Indices, *left_out: int) -> Array:
    "Every row's log loss under the lasso that is fitted without some folds."
    train = ~np.isin(folds, left_out)
    predicted = LASSO.fit(X[train], y[train]).predict_proba(X)
    return np.asarray(-np.log(predicted[np.arange(len(y)), y]))


def nested(name: str, replication: int) -> dict[str, float]:
    "The log loss by nested cross-validation (Bates, Hastie and Tibshirani 2024)."
    old = tables(name, replication)[0]
    X, y = old.filter(like="x").to_numpy(), old["y"].to_numpy()
    inner, outer, squares = [], [], []
    for repeat in range(NESTED_REPEATS):
        folds = outer_folds(y, FOLDS, random_state=repeat)
        pairs = {pair: _losses(X, y, folds, *pair) for pair in combinations(range(FOLDS), 2)}
        for k in range(FOLDS):
            inside = [pairs[min(j, k), max(j, k)][folds == j] for j in range(FOLDS) if j != k]
            inner.append(np.concatenate(inside).mean())
            outer.append(held := _losses(X, y, folds, k)[folds == k])
            squares.append((inner[-1] - held.mean()) ** 2 - held.var(ddof=1) / len(held))
    losses = np.concatenate(outer)
    naive = losses.var() / len(y)
    error = np.sqrt(np.clip(np.mean(squares) * (FOLDS - 1) / FOLDS, naive, FOLDS * naive))
    centre = np.mean(inner) - (1 + (FOLDS - 2) / FOLDS) * (np.mean(inner) - losses.mean())
    lower, upper = norm.interval(0.95, centre, error)
    return {"estimate": centre, "ci_lower": lower, "ci_upper": upper}


def run(out: Path, replications: int, anchors: int, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    for function, names, count in (
        (replicate, DESIGNS, replications),
        (nested, [NESTED_DESIGN], anchors),
    ):
        method = "nested" if function is nested else "validate"
        tasks = [Task(method, d, DESIGNS[d].n, r, (d, r)) for r in range(count) for d in names]
        command = "python -m benchmarks.validation"
        run_replications(function, tasks, out, settings={"seed": SEED}, command=command, **how)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("data/validation"))
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--anchors", type=int, default=40, help="data sets for nested validation")
    sys.exit(run_command(run, parser))
