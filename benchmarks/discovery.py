"""Credible sets beside susieR's, the tail of one-at-a-time tests, and the coverage of picked rows.

`python -m benchmarks.discovery` stores a row for each synthetic data set and part, and goes on
where an earlier run stopped. nbs/evidence/discovery.ipynb shows the results. The part "susie"
needs R with the package susieR; set RSCRIPT if Rscript is not on the path.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from benchmarks.candidates import plain_candidates
from benchmarks.discovery_designs import DESIGNS, FIXED_TABLES, NULL_TABLES, Drawn, draw, shifted
from benchmarks.jobs import fit
from pemultinom_nb import Result, debias
from pemultinom_nb.discovery.posterior import draw_posterior, posterior_effects
from pemultinom_nb.discovery.sets import sets_of
from pemultinom_nb.discovery.univariable import univariable
from pemultinom_nb.findings.rows import judged
from pemultinom_nb.replications import Task, run_command, run_replications
from pemultinom_nb.results.summary import intervals_at, picking_errors

Scores = dict[str, float]


def score_sets(sets: Sequence[Sequence[int]], data: Drawn) -> Scores:
    """Counts of the true predictors that lie in a set, and of the sets that hold none.

    `weighted` credits a true set with 1 over its size. Sets are matched to true predictors one to
    one, so that overlapping sets earn nothing for finding the same predictor twice.
    """
    true = np.flatnonzero(data.truth.any(axis=0))
    credit = np.zeros((len(sets), len(true)))
    for row, members in zip(credit, sets, strict=True):
        row[np.isin(true, members)] = 1 / len(members)
    return {
        "n": len(data.y),
        "true": len(true),
        "found": credit.any(axis=0).sum(),
        "weighted": credit[linear_sum_assignment(credit, maximize=True)].sum(),
        "sets": len(sets),
        "false": np.sum(~credit.any(axis=1)),
        "members": sum(map(len, sets)),
    }


@cache
def _r_process() -> "subprocess.Popen[str]":
    command = [os.environ.get("RSCRIPT", "Rscript"), str(Path(__file__).with_name("susie.R"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def susie(design: str, replication: int) -> Scores:
    "susieR on each class's indicator, with the sets pooled."
    data, process = draw(design, replication), _r_process()
    assert process.stdin is not None and process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        np.append(data.X.T.ravel(), data.y).tofile(path := Path(folder) / "data")
        print(*data.X.shape, path, sep="\t", file=process.stdin, flush=True)
        if not (line := process.stdout.readline()):
            raise OSError("R stopped. Is the package susieR installed?")
    return score_sets([list(map(int, s.split())) for s in line.strip().split(",") if s], data)


def score_intervals(effects: pd.DataFrame, data: Drawn) -> Scores:
    """The coverage and width of the members' credible intervals, per unit.

    "rows" counts every class of every member. "likely" counts the members with a probability of
    at least a half, each in the class that it seems to move most, which is the harder test.
    """
    classes, features = (effects.index.get_level_values(level) for level in range(2))
    truth = data.truth[classes.astype(int), features.str.removeprefix("x").astype(int)]
    lower, upper = (np.log(effects[f"odds_ratio_{side}"]) for side in ("lower", "upper"))
    covers = (lower <= truth) & (truth <= upper)
    largest = (lower + upper).abs()[effects["probability"] >= 0.5].groupby("feature").idxmax()
    return {
        "rows": len(covers),
        "rows covered": covers.sum(),
        "likely": len(largest),
        "likely covered": covers[largest].sum(),
        "likely width": (upper - lower)[largest].sum(),
    }


DRAWS_TIMES_ROWS = 600_000  # Mostly fewer draws than the default takes, to keep the study short


def sets(design: str, replication: int) -> Scores:
    "Our credible sets, and the intervals of their members."
    data = draw(design, replication)
    posterior = draw_posterior([plain_candidates(data.X, data.y)], DRAWS_TIMES_ROWS // len(data.y))
    table = sets_of(posterior)
    columns = table["feature"].str.removeprefix("x").astype(int)
    scores = score_sets([own.tolist() for _, own in columns.groupby(table["set"])], data)
    return scores | score_intervals(posterior_effects(posterior, table["feature"], "unit"), data)


SEEDS = 5


def seeds(design: str, replication: int) -> Scores:
    "How far the probabilities and the sets of one table move with the sampler's seed."
    table = FIXED_TABLES[design]()
    runs = [draw_posterior([table], seed=SEEDS * replication + seed) for seed in range(SEEDS)]
    found = [sets_of(run).groupby("set")["feature"].agg(list) for run in runs]
    leads = [{members[0] for members in own} for own in found]
    listed = [set(own.sum()) if len(own) else set() for own in found]
    return {
        "n": len(table.y),
        "largest range": np.ptp([run.probability for run in runs], axis=0).max(),
        "largest error": max(run.mc_error.max() for run in runs),
        "mean draws": np.mean([run.n_draws for run in runs]),
        "unsteady": sum(bool(run.caution) for run in runs),
        "fewest sets": min(map(len, found)),
        "most sets": max(map(len, found)),
        "steady leads": len(set.union(*leads).intersection(*listed)),
        "leads": len(set.union(*leads)),
    }


THRESHOLDS = (0.05, 1e-3, 1e-4, 1e-5)


def tails(design: str, replication: int) -> Scores:
    "How many one-at-a-time tests of noise fall below each threshold."
    table = NULL_TABLES[design](np.random.default_rng([replication, *design.encode()]))
    result, scores = univariable([table]), {"n": float(len(table.y))}
    noise = table.features[len(table.covariates) :]
    single = result.summary()["p_value"].loc[:, noise]
    for kind, p_values in ("joint", result.joint_test().loc[noise, "p_value"]), ("single", single):
        scores[kind] = p_values.count()
        scores |= {f"{kind} {limit:g}": (p_values < limit).sum() for limit in THRESHOLDS}
    return scores


TOP = 5


def picked(design: str, replication: int) -> Scores:
    "How many of the top rows, and of the findings, each kind of interval covers."
    if design == "crude":
        data = shifted(np.random.default_rng(replication))
        result: Result = univariable([plain_candidates(data.X, data.y)])
    else:
        data = draw(design, replication)
        result = debias(fit(data.X, data.y), data.X, data.y, progress=False)
    table, truth = judged(result, {}, 0.95, "holm"), data.truth.ravel()
    errors = picking_errors(table["p_value"].to_numpy().reshape(data.truth.shape), 0.95)
    limits = {
        "ordinary": (table["ci_lower"], table["ci_upper"]),
        "picked": intervals_at(result, errors),
    }
    scores = {"n": float(len(data.y))}
    for kind, (lower, upper) in limits.items():
        covers = (lower <= truth) & (truth <= upper)
        for name, rows in ("top", table["rank"] < TOP), ("findings", table["found"]):
            scores |= {name: rows.sum(), f"{name}, {kind}": covers[rows].sum()}
    return scores


# Each part's function, its designs, and the share of the replications that it gets
PARTS: dict[str, tuple[Callable[[str, int], Scores], Sequence[str], float]] = {
    "sets": (sets, list(DESIGNS), 0.3),
    "seeds": (seeds, list(FIXED_TABLES), 0.005),
    "susie": (susie, [design for design in DESIGNS if not design.startswith("noise")], 0.3),
    "picked": (picked, ["blocks", "model1", "dense16", "real proteins", "noise", "crude"], 1),
    "tails": (tails, list(NULL_TABLES), 0.125),
}


def _replicate(part: str, design: str, replication: int) -> Any:
    return PARTS[part][0](design, replication)


def study(out: Path, parts: Sequence[str], replications: int, **running: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(part, design, None, replication, (part, design, replication))
        for replication in range(replications)
        for part in parts
        for design in PARTS[part][1]
        if replication < PARTS[part][2] * replications
    ]
    run_replications(_replicate, tasks, out, command="python -m benchmarks.discovery", **running)


if __name__ == "__main__":
    from benchmarks import discovery  # Workers must be able to import what they run

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("data/discovery"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--replications", type=int, default=200)
    sys.exit(run_command(discovery.study, parser))
