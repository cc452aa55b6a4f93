"""An atlas of synthetic designs that are harder than the paper's.

The paper's designs have a few effects, each in one class, mostly of one sign and on neighbouring
predictors. A method can suit them and fail elsewhere. The designs here vary what those hold fixed.
Each is a function from a random generator to a data set and its true coefficients.
nbs/evidence/calibration.ipynb reports every design.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from types import MappingProxyType

import numpy as np
from scipy.optimize import fsolve
from scipy.special import expit, softmax
from scipy.stats import zscore

from pemultinom_nb.datasets import load_alzheimer, load_khan
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import block_design, correlated_normal, draw_classes


@dataclass(frozen=True, eq=False)
class SyntheticData:
    "One synthetic data set, with classes from 1 to K. The last is the reference."

    X: Array
    y: Indices
    truth: Array  # (K - 1, p)
    weights: Array | None = None
    clusters: Indices | None = None
    unpenalized: int = 0  # So many leading columns are covariates


DataGenerator = Callable[[np.random.Generator], SyntheticData]


def logistic_sample(
    rng: np.random.Generator, X: Array, truth: Array, intercepts: Array | float = 0.0
) -> SyntheticData:
    "Draw an outcome from the multinomial model."
    log_odds = np.column_stack([X @ truth.T + intercepts, np.zeros(len(X))])
    return SyntheticData(X, draw_classes(softmax(log_odds, axis=1), rng), truth)


def scattered_effects(rng: np.random.Generator, p: int, sizes: Array, classes: int = 3) -> Array:
    "Each class but the last has effects of these sizes, with random signs and places."
    truth = np.zeros((classes - 1, p))
    for row in truth:
        row[rng.choice(p, len(sizes), replace=False)] = sizes * rng.choice([-1, 1], len(sizes))
    return truth


# These twelve designs were in view while the default method was developed. Unless a design says
# otherwise, it has three classes and normal predictors whose neighbours have correlation 0.5.


def _scattered(n: int, p: int, count: int, size: float, rng: np.random.Generator) -> SyntheticData:
    X = correlated_normal(n, p, 0.5, rng)
    return logistic_sample(rng, X, scattered_effects(rng, p, np.full(count, size)))


def _adjacent(n: int, signs: list[int], rng: np.random.Generator) -> SyntheticData:
    "The paper's Model 1, with these signs on each class's three neighbouring effects."
    truth = block_design().coef[:-1].copy()
    truth[truth != 0] *= np.tile(signs, 2)
    return logistic_sample(rng, correlated_normal(n, 200, 0.75, rng), truth)


def _shared(rng: np.random.Generator) -> SyntheticData:
    "Three diseases share six risk factors against the controls."
    truth = scattered_effects(rng, 200, np.ones(6), classes=2).repeat(3, axis=0)
    return logistic_sample(rng, correlated_normal(300, 200, 0.5, rng), truth)


@cache
def _spinal_fluid() -> Array:
    return np.asarray(zscore(load_alzheimer()[0].to_numpy(dtype=float)))


def _spinal(rng: np.random.Generator) -> SyntheticData:
    "The real predictors of the Alzheimer's study."
    X = _spinal_fluid()
    return logistic_sample(rng, X, scattered_effects(rng, X.shape[1], np.full(8, 0.8)))


def _indicators(rng: np.random.Generator) -> SyntheticData:
    "Correlated indicators, each set in 10% to 50% of the rows."
    X = (correlated_normal(800, 150, 0.5, rng) > rng.uniform(0, 1.3, 150)).astype(float)
    return logistic_sample(rng, X, scattered_effects(rng, 150, np.full(12, 1.2)))


ATLAS: Mapping[str, DataGenerator] = MappingProxyType(
    {
        "model1": partial(_adjacent, 200, [1, 1, 1]),
        "alternating": partial(_adjacent, 400, [1, -1, 1]),
        "dense8": partial(_scattered, 400, 200, 8, 1.0),
        "dense16": partial(_scattered, 400, 200, 16, 1.0),
        "dense32": partial(_scattered, 400, 200, 32, 1.0),
        "weak60": partial(_scattered, 400, 200, 60, 0.3),
        "strong3": partial(_scattered, 200, 200, 3, 2.5),
        "shared6": _shared,
        "spinal": _spinal,
        "indicators": _indicators,
        "cohort": partial(_scattered, 2000, 150, 30, 0.5),
        "wide": partial(_scattered, 200, 600, 5, 1.2),
    }
)


# A method that is adjusted until it suits some designs will look better on them than it is. So
# these eight were written before the default was, and were first run after its constants were
# fixed.


def _unbalanced(rng: np.random.Generator) -> SyntheticData:
    truth = scattered_effects(rng, 200, np.full(6, 0.8))
    return logistic_sample(rng, correlated_normal(500, 200, 0.5, rng), truth, np.array([-1, -3.0]))


def _decaying(rng: np.random.Generator) -> SyntheticData:
    "The k-th largest effect of each class is 2 / k."
    truth = scattered_effects(rng, 200, 2 / np.arange(1, 21))
    return logistic_sample(rng, correlated_normal(400, 200, 0.5, rng), truth)


def _latent_factors(rng: np.random.Generator) -> SyntheticData:
    "Five hidden factors make up half of the predictors' variance."
    common = rng.normal(size=(300, 5)) @ rng.normal(size=(5, 300)) / np.sqrt(5)
    X = (common + rng.normal(size=(300, 300))) / np.sqrt(2)
    return logistic_sample(rng, X, scattered_effects(rng, 300, np.ones(6)))


def _heavy_tails(rng: np.random.Generator) -> SyntheticData:
    "Multivariate t with 3 degrees of freedom, scaled to unit variance."
    X = correlated_normal(300, 200, 0.5, rng) / np.sqrt(rng.chisquare(3, (300, 1)))
    return logistic_sample(rng, X, scattered_effects(rng, 200, np.ones(6)))


@cache
def _genes() -> Array:
    X = load_khan()[0].to_numpy(dtype=float)
    return np.asarray(zscore(X[:, np.sort(np.argsort(-X.var(axis=0))[:500])]))


def _expression(rng: np.random.Generator) -> SyntheticData:
    "The 500 most variable genes of the 83 childhood tumours."
    return logistic_sample(rng, _genes(), scattered_effects(rng, 500, np.full(3, 1.2)))


def _five_classes(rng: np.random.Generator) -> SyntheticData:
    "Each of four classes has four effects of its own, and all share three more."
    truth = scattered_effects(rng, 150, np.full(4, 0.9), classes=5)
    truth += scattered_effects(rng, 150, np.full(3, 0.7), classes=2)
    return logistic_sample(rng, correlated_normal(600, 150, 0.3, rng), truth)


# Under a wrong link no coefficient is true. The target is then the logistic model that fits the
# population best. With normal predictors its slopes are a multiple of those that made the outcome,
# and two score equations give that multiple.


def _complementary_log_log(index: Array) -> Array:
    return np.asarray(-np.expm1(-np.exp(index)))


def _best_logistic_slope(spread: float) -> float:
    "The population's logistic slope on a centred normal index with this standard deviation."
    nodes, weights = np.polynomial.hermite_e.hermegauss(101)
    index = spread * nodes

    def score(line: Array) -> Array:
        gap = weights * (_complementary_log_log(index) - expit(line[0] + line[1] * index))
        return np.array([gap.sum(), gap @ index])

    return float(fsolve(score, [0.0, 1.0])[1])


def _wrong_link(rng: np.random.Generator) -> SyntheticData:
    "Two classes, drawn through the complementary log-log link."
    X, slopes = rng.normal(size=(300, 200)), scattered_effects(rng, 200, np.full(6, 0.6), 2)
    first = rng.random(300) < _complementary_log_log(X @ slopes[0])
    return SyntheticData(X, 2 - first, slopes * _best_logistic_slope(float(np.linalg.norm(slopes))))


HELD_OUT: Mapping[str, DataGenerator] = MappingProxyType(
    {
        "unbalanced": _unbalanced,
        "decaying": _decaying,
        "latent_factors": _latent_factors,
        "heavy_tails": _heavy_tails,
        "expression": _expression,
        "wrong_link": _wrong_link,
        "five_classes": _five_classes,
        "very_wide": partial(_scattered, 200, 2000, 4, 1.5),
    }
)


# These try the options. With sampling weights, the chance of being sampled depends on the class and
# on a predictor with no effect, so that ignoring the weights would invent one. In clusters, rows
# share part of their predictors and some share the random utilities that decide their class. Each
# row still follows the multinomial model.


def _weighted(rng: np.random.Generator) -> SyntheticData:
    truth = scattered_effects(rng, 150, np.full(6, 0.8))
    truth[:, 0] = 0
    people = logistic_sample(rng, correlated_normal(1200, 150, 0.5, rng), truth)
    chance = 0.1 + 0.9 * expit(np.where(people.y == 1, people.X[:, 0], -1))
    kept = rng.random(1200) < chance
    return SyntheticData(people.X[kept], people.y[kept], truth, weights=1 / chance[kept])


def _clustered(count: int, size: int, shared: float, rng: np.random.Generator) -> SyntheticData:
    "`shared` is the cluster's part of the predictors' variance, and the chance of its utilities."
    clusters, truth = np.arange(count * size) // size, scattered_effects(rng, 100, np.full(5, 0.8))
    X = np.sqrt(shared) * correlated_normal(count, 100, 0.5, rng)[clusters]
    X += np.sqrt(1 - shared) * correlated_normal(len(X), 100, 0.5, rng)
    common, own = rng.gumbel(size=(count, 3))[clusters], rng.gumbel(size=(len(X), 3))
    utilities = np.where(rng.random((len(X), 1)) < shared, common, own)
    utilities[:, :2] += X @ truth.T
    return SyntheticData(X, utilities.argmax(axis=1) + 1, truth, clusters=clusters)


def _covariates(rng: np.random.Generator) -> SyntheticData:
    "Four unpenalized covariates have effects, and each is correlated with a quarter of the rest."
    X, truth = correlated_normal(400, 150, 0.5, rng), scattered_effects(rng, 150, np.full(5, 0.8))
    X[:, 4:] = 0.8 * X[:, 4:] + 0.6 * X[:, np.arange(146) % 4]
    truth[:, :4] = 0.7 * rng.choice([-1, 1], (2, 4))
    return replace(logistic_sample(rng, X, truth), unpenalized=4)


def _rare(rng: np.random.Generator) -> SyntheticData:
    "Classes down to 1% of 2,000 rows, and 40 null indicators set in 0.3% to 10% of them."
    marks = rng.random((2000, 40)) < np.geomspace(0.003, 0.1, 40)
    truth = np.pad(scattered_effects(rng, 20, np.full(3, 0.7), classes=4), [(0, 0), (0, 40)])
    X = np.hstack([correlated_normal(2000, 20, 0.3, rng), marks])
    return logistic_sample(rng, X, truth, np.array([-2.3, -4, -5]))


def _two_classes(rng: np.random.Generator) -> SyntheticData:
    truth = scattered_effects(rng, 200, np.ones(6), classes=2)
    return logistic_sample(rng, correlated_normal(250, 200, 0.5, rng), truth)


def _equicorrelated(rng: np.random.Generator) -> SyntheticData:
    X = (rng.normal(size=(200, 200)) + rng.normal(size=(200, 1))) / np.sqrt(2)
    return logistic_sample(rng, X, scattered_effects(rng, 200, np.ones(3)))


OTHER_STUDIES: Mapping[str, DataGenerator] = MappingProxyType(
    {
        "weights": _weighted,
        "visits": partial(_clustered, 200, 3, 0.8),
        "centres": partial(_clustered, 30, 20, 0.3),
        "covariates": _covariates,
        "rare": _rare,
        "two_classes": _two_classes,
        "equicorrelated": _equicorrelated,
        "nearly_ample": partial(_scattered, 700, 20, 6, 0.7),
        "no_effects": partial(_scattered, 200, 200, 0, 0.0),
    }
)


# Here the rows are far too few for the signal. These designs are for measuring how often the result
# says that it should not be trusted.


OVERLOADED: Mapping[str, DataGenerator] = MappingProxyType(
    {
        "dense64": partial(_scattered, 400, 200, 64, 1.0),
        "dense_and_wide": partial(_scattered, 200, 600, 20, 1.0),
        "many_and_strong": partial(_scattered, 300, 200, 16, 2.5),
        "nearly_separated": partial(_scattered, 150, 200, 3, 8.0),
        "sixty_rows": partial(_scattered, 60, 200, 5, 2.0),
    }
)


# The rule for the caution about too few rows was chosen on other designs than these. The first five
# have closely related predictors or many effects, and the last four have too few rows.


def _blocks(n: int, count: int, size: int, correlation: float, rng: np.random.Generator) -> Array:
    "Independent blocks of predictors, with one correlation within each."
    common = rng.normal(size=(n, count)).repeat(size, axis=1)
    return np.asarray(
        np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=common.shape)
    )


def _tight_blocks(rng: np.random.Generator) -> SyntheticData:
    X = _blocks(400, 20, 8, 0.9, rng)
    return logistic_sample(rng, X, scattered_effects(rng, 160, np.ones(3)))


def _module(rng: np.random.Generator) -> SyntheticData:
    "Thirty related predictors each matter a little to one class, and two others to the second."
    truth = np.zeros((2, 300))
    truth[0, :30], truth[1, [100, 200]] = 0.03, 1.0
    return logistic_sample(rng, _blocks(300, 10, 30, 0.64, rng), truth)


FOR_THE_CAUTION: Mapping[str, DataGenerator] = MappingProxyType(
    {
        "tight_blocks": _tight_blocks,
        "module": _module,
        "alternating300": partial(_adjacent, 300, [1, -1, 1]),
        "moderate16": partial(_scattered, 400, 200, 16, 0.7),
        "hundred_rows": partial(_scattered, 100, 100, 3, 1.0),
        "strong10": partial(_scattered, 200, 150, 10, 3.0),
        "dense40_and_wide": partial(_scattered, 300, 800, 40, 1.0),
        "overwhelming5": partial(_scattered, 250, 100, 5, 6.0),
        "eighty_rows": partial(_scattered, 80, 300, 8, 2.0),
    }
)


# Each number names a design whose size, correlation and effects are drawn at random, from easy to
# hopeless. Numbers below 400 helped to choose the rule for that caution, and the next 150 judge it.


def random_design(number: int, rng: np.random.Generator) -> SyntheticData:
    "One data set of the design with this number."
    choice = np.random.default_rng(number)
    lowest, highest = [60, 30, 2, 1.0], [600, 800, 40, 10.0]
    n, p, count, signal = np.exp(choice.uniform(np.log(lowest), np.log(highest)))
    n, size, blocks = int(n), 10, int(p) // 10
    classes, correlation = choice.choice([2, 3, 3, 4]), choice.uniform(0, 0.8)
    if choice.random() < 0.5:
        X = _blocks(n, blocks, size, correlation, rng)
    else:
        X = correlated_normal(n, blocks * size, correlation, rng)
    count = min(int(count), X.shape[1] // 2)
    sizes = np.full(count, signal / np.sqrt(count))  # So `signal` is about the SD of the log-odds
    return logistic_sample(rng, X, scattered_effects(rng, X.shape[1], sizes, classes))


RANDOM_JUDGES = tuple(f"random{number}" for number in range(400, 550))
DESIGNS: Mapping[str, DataGenerator] = MappingProxyType(
    {**ATLAS, **HELD_OUT, **OTHER_STUDIES, **OVERLOADED, **FOR_THE_CAUTION}
)


TITLES: Mapping[str, str] = MappingProxyType(
    {
        "model1": "Adjacent effects, one sign",
        "alternating": "Adjacent, alternating signs",
        "dense8": "8 effects a class",
        "dense16": "16 effects a class",
        "dense32": "32 effects a class",
        "weak60": "60 weak effects a class",
        "strong3": "3 strong effects a class",
        "shared6": "6 effects shared by 3 diseases",
        "spinal": "Spinal-fluid predictors",
        "indicators": "Yes/no predictors",
        "cohort": "2,000 rows, 30 effects a class",
        "wide": "600 predictors, 200 rows",
        "unbalanced": "Unbalanced classes",
        "decaying": "Decaying effect sizes",
        "latent_factors": "Latent factors",
        "heavy_tails": "Heavy tails",
        "expression": "Tumour gene expression",
        "wrong_link": "A wrong link",
        "five_classes": "Five classes",
        "very_wide": "2,000 predictors, 200 rows",
        "weights": "Sampling weights",
        "visits": "200 people, 3 visits each",
        "centres": "30 centres of 20 people",
        "covariates": "Unpenalized covariates",
        "rare": "Rare classes and indicators",
        "two_classes": "Two classes",
        "equicorrelated": "All correlations 0.5",
        "nearly_ample": "17 rows a coefficient",
        "no_effects": "No effects",
        "dense64": "64 effects a class",
        "dense_and_wide": "20 effects a class among 600",
        "many_and_strong": "16 strong effects a class",
        "nearly_separated": "3 overwhelming effects a class",
        "sixty_rows": "60 rows, 5 strong effects a class",
        "tight_blocks": "Blocks with correlation 0.9",
        "module": "A module of 30 small effects",
        "alternating300": "Alternating signs, 300 rows",
        "moderate16": "16 moderate effects a class",
        "hundred_rows": "100 rows, 100 predictors",
        "strong10": "10 strong effects a class",
        "dense40_and_wide": "40 effects a class among 800",
        "overwhelming5": "5 overwhelming effects a class",
        "eighty_rows": "80 rows, 8 strong effects a class",
    }
)
