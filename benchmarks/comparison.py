"""The package and its peers take turns on each data set, so a slow spell hits them alike."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.jobs import Row, cohort_data, fit, job, wide_data
from pemultinom_nb.datasets import load_alzheimer, load_khan
from pemultinom_nb.fit.design import Design
from pemultinom_nb.fit.estimator import MultinomialLasso, fitted_design
from pemultinom_nb.inference.debiasing import PAPER
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.studies.designs import MODELS

Works = Mapping[str, Callable[[Array, Indices], Any]]  # The keys label the stored rows
LASSO: Works = {
    "whole grid": partial(fit, early_stop=False),
    "early stop": fit,
    "default": job,
    "default, reference fit": partial(job, start="contrast"),
}
GROUPED: Works = {
    "grouped, whole grid": partial(fit, parameterization="grouped", early_stop=False),
    "grouped, early stop": partial(fit, parameterization="grouped"),
}
NODEWISE: Works = {
    "nodewise": partial(job, start="contrast", method="nodewise"),
    "PAPER": partial(job, start="contrast", **PAPER),
}


def _judged(name: str, run: peers.Run, design: Design, grouped: bool = False) -> Row:
    "A peer's time, and how exactly it and we solve the problems at its penalties."
    theirs = peers.judge(design, run.alphas, run.coefs, grouped)
    ours = peers.judge(design, run.alphas, peers.our_path(design, run.alphas, grouped), grouped)
    return {
        "work": name,
        "seconds": run.seconds,
        "penalties": len(run.alphas),
        "kkt": theirs.kkt_residuals.max(),
        "our_kkt": ours.kkt_residuals.max(),
        "excess": np.mean(theirs.objectives - ours.objectives),
    }


def _timed(works: Works, X: Array, y: Indices) -> Iterator[Row]:
    for name, work in works.items():
        yield {"work": name, "seconds": peers.seconds_of(partial(work, X, y))}


def compare(X: Array, y: Indices, grouped: bool = True, saga: bool = False) -> Iterator[Row]:
    "Our work on one data set, and that of each peer that is installed."
    design = fitted_design(MultinomialLasso(1.0).fit(X, y), X, y)[1]
    yield from _timed(LASSO, X, y)
    if peers.glmnet_version():
        yield _judged("glmnet", peers.run_glmnet(design, y), design)
    if saga:
        run = peers.run_scikit_learn(design, y, fit(X, y, early_stop=False).alphas_)
        yield _judged("scikit-learn", run, design)
    if grouped:
        yield from _timed(GROUPED, X, y)
    if grouped and peers.glmnet_version():
        yield _judged("glmnet, grouped", peers.run_glmnet(design, y, True), design, True)
    if grouped and peers.adelie_version():
        yield _judged("adelie", peers.run_adelie(design, y), design, True)


def paper_size() -> Iterator[Row]:
    "Nine data sets of the paper's Model 1, with n = p = 200. SAGA is slow, and gets only one."
    for seed in range(9):
        X, y = MODELS[1].sample(200, seed)
        for row in *compare(X, y, saga=seed == 0), *_timed(NODEWISE, X, y):
            yield {"data": "paper", "run": seed} | row


def cohort_size() -> Iterator[Row]:
    "Three data sets of 12,797 rows and 466 columns, mostly indicators, with five classes."
    for seed in range(3):
        for row in compare(*cohort_data(seed), grouped=False):
            yield {"data": "cohort", "run": seed} | row


def wide() -> Iterator[Row]:
    "Three data sets of 200 rows and 20,000 columns, with four classes."
    for seed in range(3):
        for row in compare(*wide_data(seed)):
            yield {"data": "wide", "run": seed} | row


def real_data() -> Iterator[Row]:
    "The two example data sets, three times each."
    for run in range(3):
        for name, load in ("alzheimer", load_alzheimer), ("khan", load_khan):
            X, y = load()[:2]
            for row in compare(X.to_numpy(), np.unique(y, return_inverse=True)[1]):
                yield {"data": name, "run": run} | row
