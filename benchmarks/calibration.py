"""Score the debiasing methods on every design of the atlas, on synthetic data.

    python -m benchmarks.calibration my_atlas --replications 200 --jobs -1

Repeating a command runs only what is missing. A design's name is stored as its `model`. Each data
set has a random stream of its own, named by its design and number, so all methods see the same
data. Each method gets the cross-validated lasso that it starts from.

The scores are those of the paper's study, the result's `diagnostics`, and these:

slope           The regression of the estimates on the truth; 1 is unbiased
separated       1 if the result cautions that classes are separated
few_rows        1 if it gives the caution about too few rows
covered N       1 if the N-th real effect is covered; they are counted by class, the largest first
joint_type1     The share of predictors with no effect whose joint test rejects at 5%
contrast_type1  The same for the first class against the second, where their effects are equal
max_z_fwer      1 if max-z rejects any zero coefficient at 5%

The last three take longer, so they are computed only for the designs that try the options.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from benchmarks.atlas import DESIGNS, OTHER_STUDIES, RANDOM_JUDGES, SyntheticData, random_design
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.inference.debiasing import PAPER, debias
from pemultinom_nb.replications import Task, run_command, run_replications, scores_or_error
from pemultinom_nb.results.notes import Kind, parts
from pemultinom_nb.results.result import Result
from pemultinom_nb.runtime import Array
from pemultinom_nb.studies.methods import (
    SEED,
    Scores,
    score_discoveries,
    score_intervals,
)

OPTIONS: Mapping[str, Mapping[str, Any]] = MappingProxyType(
    {"auto": {"method": "auto"}, "nodewise": {"method": "nodewise"}, "paper": PAPER}
)


def draw_sample(design: str, replication: int, seed: int = SEED) -> SyntheticData:
    "The data of one replication."
    generator = DESIGNS.get(design) or partial(random_design, int(design.removeprefix("random")))
    return generator(np.random.default_rng([seed, replication, *design.encode()]))


def debias_sample(sample: SyntheticData, method: str) -> Result:
    "Fit and debias as a user would, with the sample's weights, clusters and covariates."
    lasso = MultinomialLassoCV(
        parameterization="overparameterized" if method == "auto" else "contrast",
        penalty_factor=1.0 * (np.arange(sample.X.shape[1]) >= sample.unpenalized),
        progress=False,
    )
    fit = lasso.fit(sample.X, sample.y, sample.weights, groups=sample.clusters)
    study: dict[str, Any] = {"sample_weight": sample.weights, "clusters": sample.clusters}
    return debias(fit, sample.X, sample.y, **study, **OPTIONS[method], progress=False)


def _score_other_tests(result: Result, truth: Array) -> Scores:
    joint = result.joint_test()["p_value"].to_numpy()[~truth.any(axis=0)]
    max_z = result.summary(adjust="max-z")["p_adjusted"].to_numpy()[truth.ravel() == 0]
    scores = {"joint_type1": np.mean(joint < 0.05), "max_z_fwer": np.any(max_z <= 0.05)}
    if len(truth) > 1:
        contrast = result.compare(1, 2)["p_value"].to_numpy()[truth[0] == truth[1]]
        scores["contrast_type1"] = np.mean(contrast < 0.05)
    return {metric: float(value) for metric, value in scores.items()}


def score_sample(sample: SyntheticData, method: str, other_tests: bool = False) -> Scores:
    "Every score of one method on one data set. Constant columns have no estimate to score."
    result, varies = debias_sample(sample, method), np.ptp(sample.X, axis=0) > 0
    table = result.summary(adjust="bonferroni")[np.tile(varies, len(sample.truth))]
    truth = sample.truth[:, varies].ravel()
    scores = score_intervals(table, truth)
    del scores["length_null"]
    covered = ((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])).to_numpy()
    order = np.lexsort((-np.abs(truth), np.arange(len(truth)) // varies.sum()))
    real = order[truth[order] != 0]
    scores |= {f"covered {number}": float(covered[row]) for number, row in enumerate(real)}
    if truth.any():
        scores["slope"] = float(table["estimate"].to_numpy() @ truth / (truth @ truth))
    scores |= score_discoveries(table["p_adjusted"].to_numpy() <= 0.05, truth)
    kinds = {part.kind for caution in result.cautions for part in parts(caution)}
    scores["separated"] = float(Kind.SEPARATION in kinds)
    scores["few_rows"] = float(Kind.FEW_ROWS in kinds)
    scores |= result.diagnostics
    return scores | (_score_other_tests(result, sample.truth) if other_tests else {})


def replicate_design(
    method: str, design: str, replication: int, seed: int = SEED
) -> dict[str, Any]:
    "One row of the store. A failure is returned as `error`, not raised."
    sample = draw_sample(design, replication, seed)
    scores = scores_or_error(lambda: score_sample(sample, method, design in OTHER_STUDIES))
    return {"model": design, "n": len(sample.y), "replication": replication} | scores


def run_atlas(
    folder: str | Path,
    methods: Sequence[str],
    designs: Sequence[str],
    replications: int,
    seed: int = SEED,
    **how: Any,  # `n_jobs` and `progress`
) -> None:
    "Run and store the replications that `folder` lacks. The design `random` stands for many."
    each = [name for d in designs for name in (RANDOM_JUDGES if d == "random" else [d])]
    tasks = [
        Task(method, design, None, r, (method, design, r, seed))
        for r, design, method in product(range(replications), each, methods)
    ]
    command = (
        f"python -m benchmarks.calibration {Path(folder).name} --methods {' '.join(methods)} "
        f"--designs {' '.join(designs)} --replications {replications} --seed {seed}"
    )
    settings = {"seed": seed}
    run_replications(replicate_design, tasks, folder, settings=settings, command=command, **how)


def main(arguments: Sequence[str] | None = None) -> int:
    "Run the command line, and return its exit status."
    parser = argparse.ArgumentParser(description="Run or resume the atlas, on synthetic data.")
    parser.add_argument("folder", help="where results are kept")
    parser.add_argument("--methods", nargs="+", choices=OPTIONS, default=["auto"])
    parser.add_argument("--designs", nargs="+", choices=[*DESIGNS, "random"], default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=200, help="of each design")
    parser.add_argument("--seed", type=int, default=SEED)
    return run_command(run_atlas, parser, arguments)


if __name__ == "__main__":
    from benchmarks import calibration  # Workers must be able to import what they run

    sys.exit(calibration.main())
