"""Coverage and error rates under stratified two-stage sampling, with three classes.

`python -m benchmarks.surveys` stores a row for each sample of a synthetic population, and goes on
where an earlier run stopped. nbs/evidence/surveys.ipynb describes the designs and the results.
"""

import sys
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import zscore
from sklearn.linear_model import LogisticRegression

from benchmarks.by_design import run_designs
from pemultinom_nb import analyze, load_alzheimer
from pemultinom_nb.runtime import Array, Indices, Mask
from pemultinom_nb.studies.designs import correlated_normal

SEED = 2025
POPULATION_PSUS, PSU_SIZE = 450, 150
PREDICTOR_SD, OUTCOME_SD = 0.3, 0.35  # Of the shifts that a stratum shares, and again a PSU
SAMPLING_RATES = np.array([2.0, 1.4, 1.0])  # By class, so that the weights are informative
EFFECTS = {0: (0.6, 0.6), 3: (-0.6, 0.0), 6: (0.0, 0.6)}  # By column, in the first two classes
OF_PSU = 9  # This column has one value in each PSU
UNRELATED = ["u0", "u1", "u2", "u3"]  # Drawn anew with each sample, so they are exactly null


class Design(NamedTuple):
    "A population, and how it is sampled and analyzed."

    n: int  # The expected number of rows that are analyzed
    p: int
    strata: int = 15
    psus: int = 2  # Drawn from each stratum
    domain: bool = False
    real: bool = False  # Whether people's predictors are resampled from the spinal-fluid data
    gaps: bool = False
    penalized: bool = True


DESIGNS = {
    "few rows": Design(450, 60),
    "many strata": Design(450, 60, strata=45, psus=3),
    "real predictors": Design(450, 40, real=True),
    "domain": Design(450, 20, domain=True),
    "gaps": Design(450, 10, gaps=True),
    "ample rows": Design(1800, 10),
    "no penalty": Design(1800, 10, penalized=False),
}


class Population(NamedTuple):
    "Its people are in order of PSU, and its PSUs in order of stratum."

    X: Array
    y: Indices
    inside: Mask  # Whether each person is in the domain
    truth: Array  # (2, p): maximum likelihood on everybody in the domain


@cache
def population(design: Design) -> Population:
    "Strata and PSUs shift both the predictors and the log odds."
    rng, size = np.random.default_rng(SEED), POPULATION_PSUS * PSU_SIZE
    psu = np.arange(size) // PSU_SIZE
    stratum = psu // (POPULATION_PSUS // design.strata)

    def shifts(columns: int) -> Array:
        by_stratum, by_psu = rng.normal(size=(2, POPULATION_PSUS, columns))
        return np.asarray(by_stratum[stratum] + by_psu[psu])

    if design.real:
        X = rng.choice(zscore(load_alzheimer()[0].to_numpy(float)[:, : design.p]), size)
    else:
        X = correlated_normal(size, design.p, 0.5, rng)
    X = X + PREDICTOR_SD * shifts(design.p)
    X[:, OF_PSU] = shifts(1)[:, 0] / np.sqrt(2)
    log_odds = OUTCOME_SD * shifts(3) + [-1.0, -0.5, 0.0]
    log_odds[:, :2] += X[:, list(EFFECTS)] @ np.array(list(EFFECTS.values()))
    y = np.argmax(log_odds + rng.gumbel(size=(size, 3)), axis=1)
    inside = shifts(1)[:, 0] / 2 + rng.normal(size=size) > (0.5 if design.domain else -np.inf)
    census = LogisticRegression(C=np.inf, tol=1e-7).fit(X[inside], y[inside]).coef_
    return Population(X, y, inside, census[:2] - census[2])


def draw_sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    "PSUs with replacement, and then people at rates that depend on their stratum and class."
    people, per_stratum = population(design), POPULATION_PSUS // design.strata
    stratum, draw = np.divmod(np.arange(design.strata * design.psus), design.psus)
    chosen = stratum * per_stratum + rng.integers(per_stratum, size=len(stratum))
    unit, place = np.divmod(np.arange(len(chosen) * PSU_SIZE), PSU_SIZE)
    rows = chosen[unit] * PSU_SIZE + place
    rate = design.n / (len(rows) * people.inside.mean() * SAMPLING_RATES[people.y].mean())
    chance = rate * SAMPLING_RATES[people.y[rows]] * np.linspace(0.6, 1.4, len(chosen))[unit]
    taken = rng.random(len(rows)) < chance
    rows, unit = rows[taken], unit[taken]
    table = pd.DataFrame(people.X[rows]).add_prefix("x")
    for name in UNRELATED:
        table[name] = rng.normal(size=len(rows)) + rng.normal(0, 0.5, len(chosen))[unit]
    if design.gaps:
        table[["x0", "x1"]] = table[["x0", "x1"]].mask(rng.random((len(rows), 2)) < 0.2)
    columns = {"y": people.y[rows], "inside": people.inside[rows], "stratum": stratum[unit]}
    return table.assign(**columns, psu=draw[unit], weight=1 / np.minimum(chance[taken], 1))


def replicate(name: str, replication: int) -> dict[str, float]:
    "The shares of one sample's intervals that cover, and of its true null hypotheses rejected."
    design = DESIGNS[name]
    table = draw_sample(design, np.random.default_rng([SEED, replication]))
    names = [f"x{j}" for j in range(design.p)]
    options: dict[str, Any] = {"weights": "weight", "clusters": "psu", "strata": "stratum"}
    options |= {"subset": "inside", "unpenalized": [] if design.penalized else names + UNRELATED}
    with warnings.catch_warnings(action="ignore"):
        analysis = analyze(table, "y", reference=2, max_missing=1, progress=False, **options)
        summary, joint = analysis.summary(), analysis.joint_test()
        group = analysis.joint_test({"unrelated": UNRELATED})
        alone = analysis.univariable().joint_test()
    lower, upper = (summary[end].unstack()[names].to_numpy() for end in ("ci_lower", "ci_upper"))
    truth = population(design).truth
    covered = (lower <= truth) & (truth <= upper)
    return {
        "all coefficients": covered.mean(),
        "real effects": covered[:, list(EFFECTS)][np.transpose(list(EFFECTS.values())) != 0].mean(),
        "predictor of PSUs": covered[:, OF_PSU].mean(),
        "joint test": (joint.loc[UNRELATED, "p_value"] < 0.05).mean(),
        "group test": (group["p_value"] < 0.05).mean(),
        "one at a time": (alone.loc[UNRELATED, "p_value"] < 0.05).mean(),
        "effective rows": analysis.diagnostics["effective_rows"],
    }


if __name__ == "__main__":
    sys.exit(run_designs("surveys", __doc__, replicate, DESIGNS, SEED))
