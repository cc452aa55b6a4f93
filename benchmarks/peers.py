"""glmnet, adelie, scikit-learn and this package on one problem, judged by one yardstick.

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
from functools import cache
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

# Each script times its own call, so starting it and passing the data are not counted.
GLMNET_SCRIPT = """
suppressMessages(library(glmnet))
size <- as.integer(commandArgs(TRUE))
data <- matrix(readBin("data", "double", size[1] * size[2]), size[1])
x <- data[, -1]; y <- factor(data[, 1])
set.seed(0)
seconds <- system.time(cv <- cv.glmnet(
  x, y, family = "multinomial", nfolds = 5, nlambda = 100, lambda.min.ratio = 0.01,
  type.multinomial = if (size[3]) "grouped" else "ungrouped"
))[["elapsed"]]
fit <- cv$glmnet.fit
coefs <- sapply(seq_along(fit$beta), function(k) rbind(as.matrix(fit$beta[[k]]), fit$a0[k, ]))
writeBin(c(seconds, length(fit$lambda), fit$lambda, coefs), "result")
"""
# adelie's loss is ours over K, and it multiplies a group's penalty by its own factor.
ADELIE_SCRIPT = """
import sys, time
import adelie, numpy as np
data = np.fromfile("data").reshape(int(sys.argv[2]), -1).T
X, Y = np.asfortranarray(data[:, 1:]), 1.0 * (data[:, :1] == np.unique(data[:, 0]))
(_, p), K = X.shape, Y.shape[1]
options = dict(penalty=np.ones(p), min_ratio=0.01, early_exit=False, progress_bar=False)
began = time.perf_counter()
cv = adelie.cv_grpnet(X, adelie.glm.multinomial(Y), n_folds=5, seed=0, **options)
fit = adelie.grpnet(X, adelie.glm.multinomial(Y), lmda_path=cv.lmdas, **options)
seconds = time.perf_counter() - began
slopes = fit.betas.toarray().reshape(-1, p, K)
coefs = np.concatenate([slopes, fit.intercepts[:, None]], axis=1).transpose(2, 0, 1)
np.concatenate([[seconds, len(slopes)], K * fit.lmdas, coefs.ravel()]).tofile("result")
"""
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Run(NamedTuple):
    "One solver's time, and its solutions on all rows."

    seconds: float
    alphas: Array
    coefs: Array  # (penalties, classes, p + 1), on standardized columns


class Exactness(NamedTuple):
    "How well a path was solved, at each of its penalties."

    kkt_residuals: Array
    objectives: Array


def judge(design: Design, alphas: Array, coefs: Array, grouped: bool = False) -> Exactness:
    "Measure a path that has a vector for every class."
    problem = design.problem(baseline=0.0)
    data = problem.X, problem.Y, problem.weights, 0.0

    def size(values: Array) -> Array:
        return np.asarray(np.linalg.norm(values, axis=0, keepdims=True) if grouped else abs(values))

    residuals, objectives = [], []
    for alpha, coef in zip(alphas, coefs, strict=True):
        slope, limits, sizes = gradient(coef, *data), alpha * problem.factors, size(coef)
        direction = coef / np.where(sizes > 0, sizes, 1)
        errors = np.where(sizes > 0, size(slope + limits * direction), size(slope) - limits)
        residuals.append(errors.max())
        objectives.append(loss(coef, *data) + (limits * sizes).sum())
    return Exactness(np.array(residuals), np.array(objectives))


def seconds_of(work: Callable[[], Any]) -> float:
    "The wall-clock time of one call."
    began = perf_counter()
    work()
    return perf_counter() - began


def our_path(design: Design, alphas: Array, grouped: bool = False) -> Array:
    """The solutions along `alphas`, to the tolerance that cross-validation uses.

    A fit keeps its path only as contrasts in the user's units, so we solve it once more.
    """
    problem = design.problem(baseline=0.0, grouped=grouped)
    defaults = MultinomialLassoCV()
    top = top_of_path(problem, defaults.tol, defaults.max_iter)
    tolerances = path_tolerance(top, alphas, defaults.tol)
    return solve_path(problem, top, alphas, tolerances, defaults.max_iter).coefs


@cache
def r_package_version(name: str) -> str | None:
    "The version of an R package, or `None` if it is not installed."
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f"cat(format(packageVersion('{name}')))"]
    return subprocess.run(command, capture_output=True, text=True).stdout or None


def glmnet_version() -> str | None:
    "The version of R's glmnet, if it is installed."
    return r_package_version("glmnet")


@cache
def adelie_version() -> str | None:
    "The version of adelie in the Python that `ADELIE_PYTHON` names, or `None` if that is not set."
    if "ADELIE_PYTHON" not in os.environ:
        return None
    command = [os.environ["ADELIE_PYTHON"], "-c", "import adelie; print(adelie.__version__)"]
    return subprocess.check_output(command, text=True).strip()


def _run_script(program: str, script: str, design: Design, y: Indices, grouped: bool) -> Run:
    table = np.vstack([y, design.X[:-1]])
    with TemporaryDirectory() as folder:
        table.tofile(Path(folder, "data"))
        Path(folder, "script").write_text(script)
        command = [program, "script", *map(str, (len(y), len(table), int(grouped)))]
        subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, check=True)
        result = np.fromfile(Path(folder, "result"))
    seconds, count = result[:2]
    alphas, coefs = np.split(result[2:], [int(count)])
    return Run(float(seconds), alphas, coefs.reshape(len(design.Y), len(alphas), -1).swapaxes(0, 1))


def run_glmnet(design: Design, y: Indices, grouped: bool = False) -> Run:
    "`cv.glmnet` on one thread."
    return _run_script("Rscript", GLMNET_SCRIPT, design, y, grouped)


def run_adelie(design: Design, y: Indices) -> Run:
    "adelie's cross-validation of the grouped penalty, and its path on all rows, on one thread."
    python = os.path.abspath(os.environ["ADELIE_PYTHON"])
    return _run_script(python, ADELIE_SCRIPT, design, y, grouped=True)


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
        seconds = seconds_of(lambda: model.fit(X, y))
    coef = np.column_stack([model.coef_, model.intercept_])
    return Run(seconds, 1 / (len(y) * np.ravel(model.C_)[:1]), coef[None])
