"""The default method on synthetic tables with gaps, against the same tables without them.

`python -m benchmarks.missing_values` stores the scores of each table, and goes on where an earlier
run stopped. nbs/evidence/simulations/missing_values.ipynb describes the designs and the results.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.metrics import log_loss

from benchmarks.commands import run_parts
from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.replications import Task, run_replications
from pemultinom_nb.results.pooling import pool
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.sampling.scheme import Scheme
from pemultinom_nb.studies.designs import correlated_normal
from pemultinom_nb.tables.imputation import make_imputer
from pemultinom_nb.workflow.imputations import Job, TableFit, fit_table

Scores = dict[str, dict[str, float]]  # By the way in which the gaps were treated

NARROW_ROWS, NARROW_TRUTH = 500, np.zeros((2, 40))
NARROW_TRUTH[0, [0, 3, 6]] = [0.8, 1.0, -0.6]
NARROW_TRUTH[1, [1, 7, 10]] = [-0.8, 1.0, 0.6]
INCOMPLETE = 12  # The narrow table has gaps in so many of its first columns

WIDE_ROWS, WIDE_TRUTH = 300, np.zeros((2, 1000))
WIDE_TRUTH[[0, 0, 1, 1], [0, 5, 10, 15]] = [1, -1, -1, 1]
WIDE_GAPS = 0.2
DEBIASED = 50  # So many of the wide table's first columns are scored
NEW_ROWS = 1000


def _classes(log_odds: Array, rng: np.random.Generator) -> Indices:
    scores = np.column_stack([log_odds, np.zeros(len(log_odds))])
    return np.asarray((scores + rng.gumbel(size=scores.shape)).argmax(axis=1))


def _estimator() -> MultinomialLassoCV:
    "The lasso that the default method starts from."
    return MultinomialLassoCV(reference=2, parameterization="overparameterized", progress=False)


def _fit(X: Array, y: Indices, random_state: int = 0, **options: Any) -> TableFit:
    job = Job(pd.DataFrame(X).add_prefix("x"), y, Scheme(len(y)), seed=random_state)
    return fit_table(job, _estimator(), progress=False, **options)


def score(fitted: TableFit, truth: Array, incomplete: int, p_values: str = "rubin") -> Any:
    "How well the effects are estimated, and the nulls among the first `incomplete` columns."
    results = fitted.results
    rows = (pool(results, p_values=p_values) if len(results) > 1 else results[0]).summary()
    null = ((truth == 0) & (np.arange(truth.shape[1]) < incomplete)).ravel()
    true = truth.ravel()
    signal, rejected = true != 0, rows["p_value"] < 0.05
    covered = (rows["ci_lower"] <= true) & (true <= rows["ci_upper"])
    return {
        "coverage": covered[signal].mean(),
        "slope": (rows["estimate"][signal] / true[signal]).mean(),
        "length": (rows["ci_upper"] - rows["ci_lower"])[signal].mean(),
        "type1": rejected[null].mean(),
        "power": rejected[signal].mean(),
        "missing_information": rows.get("missing_information", np.nan * true)[signal].mean(),
    }


def _with_gaps(X: Array, y: Indices, rate: float, rng: np.random.Generator) -> Array:
    "Gaps that are likelier in class 0, and where the first complete column is high."
    risk = 1.5 * (y == 0) + 0.7 * X[:, INCOMPLETE]
    chance = expit(risk + brentq(lambda shift: expit(risk + shift).mean() - rate, -9, 9))
    gappy = X.copy()
    gappy[:, :INCOMPLETE][rng.random((len(X), INCOMPLETE)) < chance[:, None]] = np.nan
    return gappy


def narrow(replication: int) -> Scores:
    "A table of 40 columns: complete, and with 10% and 20% of some columns missing at random."
    rng = np.random.default_rng([0, replication])
    X = correlated_normal(NARROW_ROWS, NARROW_TRUTH.shape[1], 0.5, rng)
    X[:, 3::4] = X[:, 3::4] > 0.3
    y = _classes(X @ NARROW_TRUTH.T - 0.5, rng)
    scores = {"nothing missing": score(_fit(X, y), NARROW_TRUTH, INCOMPLETE)}
    for rate in (0.1, 0.2):
        gappy = _with_gaps(X, y, rate, rng)
        fitted = _fit(gappy, y, random_state=replication)
        by_mean = _fit(np.where(np.isnan(gappy), np.nanmean(gappy, axis=0), gappy), y)
        scores[f"{rate:.0%} imputed"] = score(fitted, NARROW_TRUTH, INCOMPLETE)
        scores[f"{rate:.0%} mean filled in"] = score(by_mean, NARROW_TRUTH, INCOMPLETE)
    scores["20% imputed, Licht-Rubin"] = score(fitted, NARROW_TRUTH, INCOMPLETE, "licht-rubin")
    return scores


class _Wide(NamedTuple):
    complete: Array
    gappy: Array
    y: Indices


def _draw_wide(rows: int, rng: np.random.Generator) -> _Wide:
    X = correlated_normal(rows, WIDE_TRUTH.shape[1], 0.5, rng)
    gappy = np.where(rng.random(X.shape) < WIDE_GAPS, np.nan, X)
    return _Wide(X, gappy, _classes(X @ WIDE_TRUTH.T, rng))


def _known_model(X: Array, y: Indices) -> dict[str, float]:
    "Estimate / truth for maximum likelihood on just the columns with an effect."
    real = WIDE_TRUTH.any(axis=0)
    coef = MultinomialLasso(0, reference=2).fit(X[:, real], y).coef_[:2]
    return {"known_model": (coef * WIDE_TRUTH[:, real]).sum() / (WIDE_TRUTH**2).sum()}


def _prediction(fit: Any, X_new: Any, y_new: Indices) -> dict[str, float]:
    return {
        "held_out_deviance": fit.deviance_mean_.min(),
        "new_deviance": 2 * log_loss(y_new, fit.predict_proba(X_new)),
        "columns_kept": int(np.count_nonzero(np.ptp(fit.coef_, axis=0))),
    }


def wide(replication: int) -> Scores:
    "A table of 1,000 columns: complete, and with a fifth of all values missing."
    rng = np.random.default_rng([1, replication])
    (X, gappy, y), new = _draw_wide(WIDE_ROWS, rng), _draw_wide(NEW_ROWS, rng)
    options: dict[str, Any] = {"features": range(DEBIASED), "random_state": replication}
    truth, fitted = WIDE_TRUTH[:, :DEBIASED], _fit(gappy, y, **options)
    completed = make_imputer(gappy, y, np.arange(X.shape[1])).draw(rng)
    filled = pd.DataFrame(fitted.lasso.filler.fill(new.gappy)).add_prefix("x")
    leaky = _estimator().fit(completed, y)
    return {
        "nothing missing": score(_fit(X, y, **options), truth, DEBIASED) | _known_model(X, y),
        "imputed": score(fitted, truth, DEBIASED) | _known_model(completed, y),
        "filled without the outcome": _prediction(fitted.lasso.fit, filled, new.y),
        "imputed with the outcome": _prediction(leaky, filled.to_numpy(), new.y),
    }


class Study(NamedTuple):
    "One design, and how often it is run."

    replicate: Callable[[int], Scores]
    rows: int
    replications: int


STUDIES: Mapping[str, Study] = {
    "narrow": Study(narrow, NARROW_ROWS, 60),
    "wide": Study(wide, WIDE_ROWS, 25),
}


def replicate(name: str, replication: int) -> list[dict[str, Any]]:
    "A row for each way in which one table's gaps were treated."
    scores = STUDIES[name].replicate(replication)
    return [{"model": treatment} | row for treatment, row in scores.items()]


def run(out: Path, tables: Sequence[str], share: float, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(name, "nothing missing", STUDIES[name].rows, r, (name, r))
        for name in tables
        for r in range(round(share * STUDIES[name].replications))
    ]
    run_replications(replicate, tasks, out, command="python -m benchmarks.missing_values", **how)


def main(arguments: Sequence[str] | None = None) -> int:
    "Run the command line, and return its exit status."
    return run_parts(run, __doc__, "data/missing_values", "--tables", STUDIES, arguments)


if __name__ == "__main__":
    sys.exit(main())
