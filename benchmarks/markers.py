"""The false discovery rate of `markers`, and its lists beside limma's.

`python -m benchmarks.markers` stores a row for each data set, and goes on where an earlier run
stopped. nbs/evidence/markers_and_trend.ipynb describes the designs and the results. The parts
"limma" and "real" need R with the packages limma and ALL; set RSCRIPT if Rscript is not on PATH.
"""

import os
import subprocess
import sys
import warnings
from functools import cache
from io import StringIO
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.candidates import plain_candidates
from benchmarks.commands import run_parts
from pemultinom_nb import analyze, load_khan
from pemultinom_nb.discovery.markers import against_the_rest
from pemultinom_nb.discovery.univariable import univariable
from pemultinom_nb.replications import Task, run_replications
from pemultinom_nb.runtime import Array, Indices, Mask

SEED = 2026
RSCRIPT = os.environ.get("RSCRIPT", "Rscript")
CLUSTER_SIZE = 4


class Design(NamedTuple):
    "Some features are raised in the first class, whose list is judged."

    sizes: tuple[int, ...]
    shift: float  # In standard deviations
    p: int = 500
    share: float = 0.05  # Of the features that are raised
    kind: str = "genes"


DESIGNS = {
    "even classes": Design((21, 21, 21, 20), 1.2),
    "even classes, no marker": Design((21, 21, 21, 20), 0, share=0),
    "class of five": Design((5, 39, 39), 2.5),
    "class of five, no marker": Design((5, 39, 39), 0, share=0),
    "class of five, skewed": Design((5, 39, 39), 2.5, kind="skewed"),
    "six in each class": Design((6, 6, 6), 3),
    "batch": Design((21, 31, 31), 1.2, kind="batch"),
    "clusters": Design((48, 56, 56), 1.5, kind="clusters"),
    "weights": Design((40, 60, 60), 1.2, kind="weights"),
    "gaps": Design((20, 30, 30), 1.2, 10, 0.2, "gaps"),
}
FOR_LIMMA = [name for name in DESIGNS if name not in ("clusters", "weights", "gaps")]


@cache
def _genes() -> Array:
    return np.asarray(load_khan()[0].to_numpy(float))


def draw(name: str, replication: int) -> tuple[Array, Indices, Mask, dict[str, Any]]:
    "The features, the classes, which features are raised, and how the rows were sampled."
    design, rng = DESIGNS[name], np.random.default_rng([SEED, replication])
    y = np.repeat(range(len(design.sizes)), design.sizes)
    raised, sampling = np.arange(design.p) < design.share * design.p, dict[str, Any]()
    rows = rng.choice(len(_genes()), len(y), replace=len(y) > len(_genes()))
    X = rng.permutation(_genes()[rows], axis=1)[:, : design.p]
    X = zscore(np.exp(X) if design.kind == "skewed" else X)  # Khan's values are logarithms
    if design.kind == "clusters":  # A cluster has one class, and shares half of the variance
        sampling["clusters"] = cluster = np.arange(len(y)) // CLUSTER_SIZE
        X = (X[cluster] + rng.normal(size=X.shape)) / np.sqrt(2)
    if design.kind == "weights":
        sampling["weights"] = rng.lognormal(0, 0.7, len(y))
    X[np.ix_(y == 0, raised)] += design.shift
    if design.kind == "batch":  # It goes with the class, and shifts every feature. It stands last.
        batch = rng.random(len(y)) < np.where(y == 0, 0.75, 0.25)
        X = np.column_stack([X + np.outer(batch, rng.normal(size=design.p)), batch])
        sampling["covariates"] = [design.p]
    if design.kind == "gaps":  # More often in the first class
        X[rng.random(X.shape) < np.where(y == 0, 0.3, 0.1)[:, None]] = np.nan
    return X, y, raised, sampling


def _analyzed(X: pd.DataFrame, y: Any) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return analyze(X.assign(label=y), "label", max_missing=1, progress=False).markers()


@cache
def _r_process() -> subprocess.Popen[str]:
    command = [RSCRIPT, str(Path(__file__).with_name("limma.R"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def limma(X: pd.DataFrame, inside: Any, covariates: list[str]) -> pd.DataFrame:
    "limma's table for the rows `inside` against the rest, the strongest first."
    process = _r_process()
    assert process.stdin and process.stdout
    with TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        indicator = pd.Series(inside, X.index, name="inside").astype(int)
        table = pd.concat([indicator, X[covariates], X.drop(columns=covariates)], axis=1)
        table.to_csv(path, index=False)
        print(path, len(covariates), sep="\t", file=process.stdin, flush=True)
        if not process.stdout.readline():
            raise OSError("R stopped. Is the package limma installed?")
        names = {"logFC": "difference", "P.Value": "p_value", "adj.P.Val": "p_adjusted"}
        return pd.read_csv(path, index_col=0).rename(columns=names)


def replicate(method: str, name: str, replication: int) -> dict[str, float]:
    "The false share of the first class's list at 5%, and the share of its markers that are in it."
    X, y, raised, sampling = draw(name, replication)
    frame = pd.DataFrame(X).add_prefix("x")
    if method == "limma":
        table = limma(frame, y == 0, [f"x{j}" for j in sampling.get("covariates", [])])
    elif np.isnan(X).any():
        table = _analyzed(frame, y).loc[0]
    else:  # The tests that `markers` makes for this class; the other classes are not judged
        merged = against_the_rest(plain_candidates(X, y, **sampling), 0)
        table = univariable([merged]).summary(adjust="bh").droplevel("class")
    table = table.loc[frame.columns[: len(raised)]]
    found = (table["p_adjusted"] < 0.05).to_numpy()
    scores = {
        "false discoveries": (found & ~raised).sum() / max(found.sum(), 1),
        "level": (table["p_value"][~raised] < 0.05).mean(),
    }
    if raised.any():
        leading = np.argsort(table["p_value"].to_numpy(), kind="stable")[: raised.sum()]
        scores |= {"power": found[raised].mean(), "true among the first": raised[leading].mean()}
    return scores


# The probes of the gene that each fusion is named after: PBX1 and ABL1
KNOWN = {"E2A/PBX1": ["32063_at", "33355_at"], "BCR/ABL": ["1635_at", "1636_g_at", "39730_at"]}
LEADING = 50


def leukaemias() -> tuple[pd.DataFrame, pd.Series]:
    "The B-cell leukaemias of R's package ALL, without the one case of p15/p16."
    code = """suppressMessages(library(ALL)); data(ALL)
    B <- ALL[, startsWith(as.character(ALL$BT), "B") & ALL$mol.biol != "p15/p16"]
    table <- data.frame(label = B$mol.biol, t(exprs(B)), check.names = FALSE)
    write.csv(table, row.names = FALSE)"""
    table = pd.read_csv(StringIO(subprocess.check_output([RSCRIPT, "-e", code], text=True)))
    return table.drop(columns="label"), table["label"]


def compare(name: str) -> list[dict[str, Any]]:
    "What `markers` and limma find in each class of a real study. `replication` numbers them."
    X, y = load_khan() if name == "tumours" else leukaemias()
    found, rows = _analyzed(X, y), []
    for number, label in enumerate(sorted(set(y))):
        ours, theirs = found.loc[label], limma(X, y == label, [])
        lists = [set(table.index[table["p_adjusted"] < 0.05]) for table in (ours, theirs)]
        row = {"n": len(y), "replication": number, "class": label, "size": (y == label).sum()}
        row |= {"markers": len(lists[0]), "limma": len(lists[1]), "both": len(lists[0] & lists[1])}
        row["shared leaders"] = len({*ours.index[:LEADING]} & {*theirs.index[:LEADING]})
        row["largest gap"] = (ours["difference"] - theirs["difference"]).abs().max()
        for method, table in ("markers", ours), ("limma", theirs):
            ranks = [table.index.get_loc(probe) + 1 for probe in KNOWN.get(label, [])]
            row[f"ranks by {method}"] = ", ".join(map(str, ranks))
        rows.append(row)
    return rows


REPLICATIONS = 100
PARTS = {"markers": list(DESIGNS), "limma": FOR_LIMMA, "real": ["tumours", "leukaemias"]}


def run(out: Path, parts: list[str], share: float, **how: Any) -> None:
    "Run the replications that the folder does not hold yet."
    how |= {"settings": {"seed": SEED}, "command": "python -m benchmarks.markers"}
    for part in parts:
        if part == "real":
            tasks = [Task(part, name, None, 0, (name,)) for name in PARTS[part]]
        else:
            tasks = [
                Task(part, name, sum(DESIGNS[name].sizes), r, (part, name, r))
                for name in PARTS[part]
                # Without markers a list is wholly false or empty, so its mean needs more data sets
                for r in range(ceil(share * REPLICATIONS * (1 if DESIGNS[name].share else 3)))
            ]
        run_replications(compare if part == "real" else replicate, tasks, out, **how)


if __name__ == "__main__":
    sys.exit(run_parts(run, __doc__, "data/markers", "--parts", PARTS))
