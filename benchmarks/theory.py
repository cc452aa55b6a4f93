"""The costly simulations behind the theory checks, on synthetic data.

    python -m benchmarks.theory data/theory

A repeated command resumes. After changing a method, delete the folder's `replications/` first.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pemultinom_nb import PAPER, MultinomialLassoCV, Result, debias
from pemultinom_nb.replications import Task, read_scores, run_command, run_replications
from pemultinom_nb.results.notes import Kind, has_kind
from pemultinom_nb.runtime import Array
from pemultinom_nb.studies.designs import MODELS, Population, block_design
from pemultinom_nb.studies.diagnostics import z_values
from pemultinom_nb.studies.methods import SEED, Trial, paper_lasso

METHODS = {"auto": "Default", "paper": "PAPER"}
TOO_FEW_ROWS = (Kind.FEW_ROWS, Kind.NEAR_SEPARATION)


@dataclass(frozen=True)
class Cell:
    "A design and a sample size. `PAPER` is slow, so only some predictors are followed."

    check: str
    signals: int  # In each of the two classes that are not the reference
    n: int
    design: Population
    columns: list[int]
    replications: int

    @property
    def name(self) -> str:
        return f"{self.check}-{self.signals}"


def _normality(n: int) -> Cell:
    "Model 1: the six predictors with an effect, the next one, and three distant ones."
    return Cell("normality", 3, n, MODELS[1], [*range(7), 50, 100, 150], replications=60)


def _breakdown(signals: int) -> Cell:
    "Independent predictors: up to four with an effect in each class, and two with none."
    followed = range(min(signals, 4))
    columns = [*followed, *(signals + j for j in followed), 198, 199]
    design = block_design(signals=signals, correlation=0)
    return Cell("breakdown", signals, 400, design, columns, replications=20)


CELLS = [*map(_normality, (100, 400, 1600)), *map(_breakdown, (2, 4, 8, 16, 32, 64))]


def _debias(method: str, trial: Trial, columns: list[int]) -> Result:
    options: dict[str, Any] = {"random_state": trial.random_state, "progress": False}
    if method == "paper":
        return debias(paper_lasso(trial), trial.X, trial.y, features=columns, **options, **PAPER)
    fit = MultinomialLassoCV(parameterization="overparameterized", **options).fit(trial.X, trial.y)
    return debias(fit, trial.X, trial.y, features=columns, **options)


def _numbered(kind: str, values: Array) -> dict[str, float]:
    return {f"{kind}_{number}": float(value) for number, value in enumerate(values)}


def replicate(method: str, cell: Cell, replication: int) -> dict[str, Any]:
    "The standardized errors of one data set. Both methods get the same data."
    key = (cell.n, replication, *cell.name.encode())
    train, test, folds = np.random.SeedSequence(SEED, spawn_key=key).spawn(3)
    X, y = cell.design.sample(cell.n, train)
    trial = Trial(cell.design, X, y, test, int(folds.generate_state(1)[0]))
    result, truth = _debias(method, trial, cell.columns), cell.design.coef[:-1, cell.columns]
    z, real = z_values(result, truth), truth != 0
    row = _numbered("real", z[real]) | _numbered("null", z[~real])
    if method == "paper":  # The lasso has no standard errors, so it borrows the debiased ones.
        std_error = result.summary()["std_error"].to_numpy().reshape(truth.shape)
        row |= _numbered("lasso", ((result.lasso - truth) / std_error)[real])
    cautioned = any(has_kind(c, kind) for c, kind in product(result.cautions, TOO_FEW_ROWS))
    return row | {"cautioned": int(cautioned)}


def run(folder: str | Path, cells: Sequence[Cell] = CELLS, **how: Any) -> None:
    "Run and store the replications that `folder` lacks."
    tasks = [
        Task(method, cell.name, cell.n, r, (method, cell, r))
        for cell, method in product(cells, METHODS)
        for r in range(cell.replications)
    ]
    command = "python -m benchmarks.theory data/theory"
    run_replications(replicate, tasks, folder, settings={"seed": SEED}, command=command, **how)


def load(folder: str | Path, check: str) -> pd.DataFrame:
    "One check's results: a row for each value `z`, whose `kind` is real, null or lasso."
    tables = [read_scores(folder, key).assign(method=name) for key, name in METHODS.items()]
    wide = pd.concat(tables).drop(columns="error")
    wide = wide[wide["model"].str.startswith(check)]
    wide["signals"] = wide.pop("model").str.partition("-")[2].astype(int)
    long = wide.melt(["method", "signals", "n", "replication", "cautioned"], value_name="z")
    long["kind"] = long.pop("variable").str.partition("_")[0]
    return long.dropna().reset_index(drop=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run or resume the theory checks' simulations.")
    parser.add_argument("folder", help="where results are kept")
    sys.exit(run_command(run, parser))
