"""glmnet, scikit-learn and this package on one problem, judged by one yardstick.

The peers penalize one vector per class, so that is the problem on which exactness is compared:
5 folds, standardized columns, and 100 penalties down to 0.01 of the largest. Each solver runs with
its own default tolerance and hands back its path on all rows. The same NumPy code then judges
every path by its KKT residual and its objective.
"""

import os
import shutil
import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import LogisticRegressionCV

from pemultinom_nb.fit.design import Design
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.fit.path import path_tolerance, top_of_path
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.solvers.lasso import solve_path
from pemultinom_nb.solvers.likelihood import gradient, loss

# R times its own call, so starting R and passing the data are not counted.
GLMNET_SCRIPT = """
suppressMessages(library(glmnet))
size <- as.integer(commandArgs(TRUE))
data <- matrix(readBin("data", "double", size[1] * size[2]), size[1])
x <- data[, -1]; y <- factor(data[, 1]); seconds <- c()
for (i in seq_len(size[3])) {
  set.seed(0)
  seconds[i] <- system.time(cv <- cv.glmnet(
    x, y, family = "multinomial", nfolds = 5, nlambda = 100, lambda.min.ratio = 0.01
  ))[["elapsed"]]
}
fit <- cv$glmnet.fit
coefs <- sapply(seq_along(fit$beta), function(k) rbind(as.matrix(fit$beta[[k]]), fit$a0[k, ]))
writeBin(c(median(seconds), length(fit$lambda), fit$lambda, coefs), "result")
"""


class Run(NamedTuple):
    "One solver's time, and its solutions on all rows."

    seconds: float
    alphas: Array
    coefs: Array  # (penalties, classes, p + 1), on standardized columns


class Exactness(NamedTuple):
    "How well a path was solved, at each of its penalties."

    kkt_residuals: Array
    objectives: Array


def judge(design: Design, alphas: Array, coefs: Array, baseline: float = 0.0) -> Exactness:
    "Measure a path. `baseline` is 1 with a reference class, and 0 with a vector for every class."
    problem = design.problem(baseline)
    data = problem.X, problem.Y, problem.weights, baseline
    residuals, objectives = [], []
    for alpha, coef in zip(alphas, coefs, strict=True):
        slope = gradient(coef, *data)
        limits = alpha * problem.factors
        errors = np.where(coef != 0, abs(slope + limits * np.sign(coef)), abs(slope) - limits)
        residuals.append(errors.max())
        objectives.append(loss(coef, *data) + (limits * abs(coef)).sum())
    return Exactness(np.array(residuals), np.array(objectives))


def median_time(work: Callable[[], Any], repeats: int) -> float:
    "The median wall-clock seconds of `repeats` calls."
    times = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        times.append(perf_counter() - began)
    return float(np.median(times))


def our_path(design: Design, alphas: Array, baseline: float = 0.0) -> Array:
    """The solutions along `alphas`, to the tolerance that cross-validation uses.

    A fit keeps its path only as contrasts in the user's units, so we solve it once more.
    """
    problem = design.problem(baseline)
    defaults = MultinomialLassoCV()
    top = top_of_path(problem, defaults.tol, defaults.max_iter)
    tolerances = path_tolerance(top, alphas, defaults.tol)
    return solve_path(problem, top, alphas, tolerances, defaults.max_iter).coefs


def glmnet_version() -> str | None:
    "The version of R's glmnet, or `None` if it is not installed."
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", "cat(format(packageVersion('glmnet')))"]
    return subprocess.run(command, capture_output=True, text=True).stdout or None


def run_glmnet(design: Design, y: Indices, repeats: int) -> Run:
    "`cv.glmnet` on one thread."
    table = np.vstack([y, design.X[:-1]])
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with TemporaryDirectory() as folder:
        table.tofile(Path(folder, "data"))
        Path(folder, "run.R").write_text(GLMNET_SCRIPT)
        command = ["Rscript", "run.R", *map(str, (len(y), len(table), repeats))]
        subprocess.run(command, cwd=folder, env=one_thread, check=True)
        seconds, count, *values = np.fromfile(Path(folder, "result"))
    alphas, coefs = np.split(np.array(values), [int(count)])
    return Run(float(seconds), alphas, coefs.reshape(len(design.Y), len(alphas), -1).swapaxes(0, 1))


def run_scikit_learn(design: Design, y: Indices, alphas: Array) -> Run:
    """`LogisticRegressionCV` on the same penalties.

    Its only solver for this problem is SAGA. It refits on all rows at the chosen penalty alone,
    so its path has one point.
    """
    X = design.X[:-1].T.copy()
    grid = {"Cs": 1 / (len(y) * alphas), "l1_ratios": [1]}
    model = LogisticRegressionCV(
        **grid, cv=5, solver="saga", scoring="neg_log_loss", random_state=0
    )
    with warnings.catch_warnings(action="ignore"):  # It stops at its iteration limit, and says so
        seconds = median_time(lambda: model.fit(X, y), 1)
    coef = np.column_stack([model.coef_, model.intercept_])
    return Run(seconds, 1 / (len(y) * np.ravel(model.C_)[:1]), coef[None])
