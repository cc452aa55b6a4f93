"""The calls whose answers are pinned. The releases recorded them, and the tests repeat them.

Only the promised interface is used here, so that every version can run this file.
"""

import inspect
import re
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd

import pemultinom_nb as api

FOLDER = Path(__file__).parent
MEASUREMENTS = [f"x{j}" for j in range(1, 9)]
RESULT_METHODS = ["summary", "top", "joint_test", "compare", "contrast"]
COMMANDS = ["pemultinom_nb", "pemultinom_nb.studies.simulation"]
SIMULATION = ["--methods", "contrast", "lda", "debiased", "--models", "1", "--sizes", "100"]

DEBIASINGS = {
    "nodewise": {"method": "nodewise"},
    "nodewise_cv": {"method": "nodewise", "nodewise_penalty": "cv"},
    "nodewise_sandwich": {"method": "nodewise", "covariance": "sandwich"},
    "inverse": {"method": "inverse"},
    "split": {"method": "split"},
    "paper": api.PAPER,
    # An option of the nodewise method selects that method.
    "penalty_alone": {"nodewise_penalty": 0.02},
    "relax_alone": {"relax": 1.0},
    "solver_alone": {"solver": "cvxpy", "features": ["x1"]},
}
WIDE_DEBIASINGS = ["nodewise", "paper"]


def table():
    """Synthetic people: an outcome, eight measurements, two factors and a weight."""
    return pd.read_csv(FOLDER / "synthetic.csv")


def table_with_gaps():
    frame = table().drop(columns="weight")
    frame.loc[::20, "x2"] = None
    frame.loc[1::25, "site"] = None
    return frame


def new_rows():
    return table_with_gaps().drop(columns="dx").head(6)


@cache
def fitted(kind):
    """A fit, with the X, y and weights behind it. The wide one has more predictors than rows."""
    frame = table()
    X, y = frame[MEASUREMENTS], frame["dx"]
    weights = frame["weight"] if kind == "weighted" else None
    if kind == "wide":
        X, y = (part.iloc[:120] for part in api.load_alzheimer(groups=2))
    lasso = api.MultinomialLassoCV(random_state=0, progress=False)
    return lasso.fit(X, y, weights), X, y, weights


def debiased(kind, name):
    fit, X, y, weights = fitted(kind)
    options = {"features": ["tau", "VEGF", "Ab_42"]} if kind == "wide" else {}
    return api.debias(
        fit, X, y, sample_weight=weights, progress=False, **options, **DEBIASINGS[name]
    )


NUMBERS = [("plain", name) for name in DEBIASINGS]
NUMBERS += [("weighted", "nodewise"), *(("wide", name) for name in WIDE_DEBIASINGS)]


def tables_of(name, stored):
    """What the stored object called `name` answers, as tables."""
    if name.startswith("lasso"):
        X = table()[MEASUREMENTS].head(6)
        return {
            "predict_proba": pd.DataFrame(stored.predict_proba(X), columns=stored.classes_),
            "debias": api.debias(stored, *fitted("plain")[1:3], method="nodewise").summary(),
        }
    tables = {"summary": stored.summary(), "top": stored.top(3, per="sd")}
    if name != "multisplit":
        tables["compare"] = stored.compare("A", "B")
        tables["contrast"] = stored.contrast({("A", "x1"): 1, ("B", "x2"): -1})
    if name not in ("multisplit", "bootstrap"):
        tables["joint_test"] = stored.joint_test()
    if name == "analysis":
        tables["predict_proba"] = stored.predict_proba(new_rows())
        tables["predict"] = stored.predict(new_rows()).to_frame()
        tables["decisions"] = stored.decisions
    return tables


def study_table():
    """The synthetic people, with a centre, a count, a rare mark and a detection limit."""
    frame = table().drop(columns=["x7", "x8"])
    rows = frame.index
    frame["centre"], frame["people"] = rows % 24, 1 + rows % 3
    frame["mark"] = (frame.groupby("dx").cumcount() < 3).map({True: "yes", False: "no"})
    frame["assay"] = (frame["x3"] + 5).round(2).astype(str).mask(frame["x3"] < -1.5, "<3.5")
    frame["gappy"] = frame["x2"].mask(rows % 15 == 0)
    return frame


def third_table():
    """The same, with a mark that one class lacks, a marker that separates it, and strata."""
    frame = study_table()
    frame["never_in_a"] = ((frame.index % 12 == 5) & (frame["dx"] != "A")).astype(int)
    frame["splits_a"] = frame["x6"] + 10 * (frame["dx"] == "A")
    frame["region"] = frame["centre"] % 4
    return frame


USUAL = {"predictors": ["x1", "x2", "x4", "site", "smoker"]}
# The analyses that the second release stored, as options of `analyze` on `study_table`.
STUDIES = {
    "weights": USUAL | {"weights": "weight"},
    "clusters": USUAL | {"clusters": "centre", "weights": "weight"},
    "gaps": {"predictors": ["x1", "gappy", "site", "assay"], "below_limit": "half"},
    "formula": {"formula": "bs(x1, df=4) + center(x2) * site + log(x5 + 9) + poly(x4, 2)"},
    "small_cells": {"predictors": ["x1", "x2", "mark"], "unpenalized": ["x2"]},
    "counts": USUAL | {"counts": "people"},
}
# The analyses that the third release stored, on `third_table`.
THIRD_STUDIES = {
    "empty_cell": {"predictors": ["x1", "x2", "mark", "never_in_a"]},
    "separated": {"predictors": ["x1", "x2", "splits_a"]},
    "pooled_small_cells": {"predictors": ["x1", "gappy", "mark", "never_in_a"], "n_imputations": 3},
    "survey": USUAL | {"strata": "region", "clusters": "centre", "weights": "weight"},
    "nested": {"formula": "x1 + x2 * smoker + site + site:x4"},
}
# The third release stored `univariable()` of these analyses.
UNIVARIABLE = {"univariable": "separated", "univariable_pooled": "pooled_small_cells"}
# It began this simulation of the analysis "nested", with two replications.
SIMULATE = {"odds_ratios": {("A", "x1"): 2.0}, "n": 150}


def study(name):
    frame = study_table() if name in STUDIES else third_table()
    options = (STUDIES | THIRD_STUDIES)[name]
    return api.analyze(frame, "dx", reference="C", progress=False, **options)


def answers_of(name, stored):
    """What an object of a release after the first answers without a refit, as tables."""
    new = third_table().head(6)
    if name.endswith("validation"):
        return {
            "summary": stored.summary(),
            "probabilities": stored.probabilities.head(6),
            "confusion": stored.confusion,
        }
    if name == "model":
        return {"predict_proba": stored.predict_proba(new), "predict": stored.predict(new)}
    if name == "simulation":
        return {
            "summary": stored.summary(),
            "by_effect": stored.by_effect(),
            "odds_ratios": stored.odds_ratios,
        }
    if name in UNIVARIABLE:
        return {
            "summary": stored.summary(),
            "per_sd": stored.summary(0.9, adjust="bh", per="sd"),
            "compare": stored.compare("A", "B"),
            "joint_test": stored.joint_test(adjust="bh"),
        }
    if name not in STUDIES | THIRD_STUDIES:
        return tables_of(name, stored)
    first, second = stored.features[:2]
    return {
        "summary": stored.summary(),
        "per_sd": stored.summary(0.9, adjust="bh", per="sd"),
        "top": stored.top(3),
        "compare": stored.compare("A", "B"),
        "contrast": stored.contrast({("A", first): 1, ("B", second): -1}),
        "joint_test": stored.joint_test(),
        "predict_proba": stored.predict_proba(new),
        "decisions": stored.decisions,
    }


def refits_of(analysis):
    """What an analysis answers by fitting again to the table that it keeps."""
    return {
        "validate": analysis.validate(n_folds=3).summary(),
        "effects": analysis.effects(),
        "probability_curve": analysis.probability_curve("x1"),
    }


def discoveries_of(analysis):
    """Further tables that take new fits. Only their columns are promised."""
    return {
        "credible_sets": analysis.credible_sets(),
        "univariable": analysis.univariable().summary(),
        "named_groups": analysis.joint_test({"both": ["x1", "x2"]}),
    }


def default_of(parameter):
    """The default as text, or None if there is none. A built-in look-up table may grow."""
    if parameter.default is parameter.empty:
        return None
    return "a mapping" if isinstance(parameter.default, Mapping) else repr(parameter.default)


def parameters(name):
    """The kind and the default of each parameter of the callable with this dotted name."""
    return {
        parameter.name: {
            "kind": parameter.kind.name,
            "default": default_of(parameter),
        }
        for parameter in inspect.signature(resolve_name(name)).parameters.values()
    }


def flags(module):
    """Each flag in a command's help, with its choices if it lists any."""
    text = subprocess.check_output([sys.executable, "-m", module, "--help"], text=True)
    found = re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: \{(.*?)\})?", text, flags=re.M)
    return {flag: choices.split(",") if choices else [] for flag, choices in found}
