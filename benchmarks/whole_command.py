"""The whole command, from a CSV file to a report, beside `cv.glmnet` doing the fit alone.

The time is the wall clock of a new process on one thread, with Python's start and the imports.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.discovery_designs import blocks, scattered
from benchmarks.jobs import MEASUREMENTS, Row, cohort_data
from pemultinom_nb.fit.estimator import MultinomialLasso, fitted_design
from pemultinom_nb.runtime import Array, Indices

Make = Callable[[], tuple[Array, Indices]]
LEUKAEMIA = """
suppressMessages(library(ALL))
data(ALL)
kept <- grepl("^B", ALL$BT) & ALL$mol.biol %in% c("ALL1/AF4", "BCR/ABL", "NEG")
write.csv(cbind(factor(ALL$mol.biol[kept]), t(Biobase::exprs(ALL)[, kept])), row.names = FALSE)
"""
COMMAND = """
import sys
from pemultinom_nb.command.run import main
from benchmarks.memory import peak_memory
status = main()
print(peak_memory())
sys.exit(status)
"""
GAPS = 0.02  # The share of each of the cohort's measurements that is missing


@cache
def leukaemia() -> tuple[Array, Indices]:
    "89 B-cell leukaemias and 12,625 probes: Chiaretti et al. (2004), from Bioconductor's ALL."
    table = pd.read_csv(BytesIO(subprocess.check_output(["Rscript", "-e", LEUKAEMIA]))).to_numpy()
    return table[:, 1:], table[:, 0].astype(np.intp)


def expression(n: int, p: int) -> tuple[Array, Indices]:
    "A synthetic matrix in three classes, with modules of 25 correlated genes."
    rng = np.random.default_rng(0)
    return scattered(rng, blocks(rng, n, p // 25, 25, 0.6), 2, 2.0)[:2]


def measure(path: Path) -> Row:
    "Run the command on one file. If it refuses, the row has its reason."
    out = path.with_name("report")
    command = [sys.executable, "-c", COMMAND, str(path), "--outcome", "dx", "--out", str(out)]
    began = perf_counter()
    done = subprocess.run(
        command, env=os.environ | peers.ONE_THREAD, capture_output=True, text=True
    )
    row = {"seconds": perf_counter() - began, "bytes": int(done.stdout.splitlines()[-1])}
    if done.returncode:
        return row | {"refused": done.stderr.splitlines()[-1]}
    page, scores = out / "report.html", out / "validation_scores.csv"
    return row | {"page_bytes": page.stat().st_size, "validated": scores.exists()}


def compare(name: str, make: Make, runs: int, gaps: bool, glmnet: bool = True) -> Iterator[Row]:
    "The command and glmnet in turn. glmnet takes no gaps, so it gets the complete table."
    X, y = make()
    table = pd.DataFrame(X, copy=True).add_prefix("x")
    if gaps:
        missing = np.random.default_rng(0).random((len(X), MEASUREMENTS)) < GAPS
        table.iloc[:, :MEASUREMENTS] = np.where(missing, np.nan, X[:, :MEASUREMENTS])
    with TemporaryDirectory() as folder:
        table.assign(dx=y).to_csv(path := Path(folder, "table.csv"), index=False)
        del table
        for run in range(runs):
            row = {"data": name, "n": len(X), "p": X.shape[1], "run": run} | measure(path)
            if glmnet and peers.glmnet_version():
                design = fitted_design(MultinomialLasso(1.0).fit(X, y), X, y)[1]
                row["glmnet"] = peers.run_glmnet(design, y).seconds
            yield row


def command() -> Iterator[Row]:
    "A real expression matrix five times, if R has it, and a synthetic cohort with gaps thrice."
    if peers.r_package_version("ALL"):
        yield from compare("leukaemia", leukaemia, 5, gaps=False)
    yield from compare("cohort", cohort_data, 3, gaps=True, glmnet=False)  # `cohort_size` has it


def command_tenfold() -> Iterator[Row]:
    "Synthetic matrices with ten times the rows or the columns, and the cohort's columns; once."
    for shape in (890, 12_625), (89, 126_250):
        yield from compare("expression", partial(expression, *shape), 1, gaps=False)
    yield from compare("cohort", partial(cohort_data, indicators=4594), 1, gaps=True, glmnet=False)


def command_long() -> Iterator[Row]:
    "The synthetic cohort with ten times the rows, once. It is the slowest part by far."
    yield from compare("cohort", partial(cohort_data, n=127_970), 1, gaps=True, glmnet=False)
