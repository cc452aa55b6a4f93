"""The stages of a table import one way, and `analyze` enters each of them once."""

import ast
import sys
from itertools import groupby
from pathlib import Path
from traceback import walk_stack

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, analyze, tables

FOLDER = Path(tables.__file__).parent
SHARED = {"text", "cells", "record", "names", "options"}
STAGES = {"read": 1, "typing": 2, "terms": 3, "imputation": 5}
STAGES |= dict.fromkeys(["screening", "covariates", "preparation"], 4)


def stage(parts):
    return 0 if parts[0] in SHARED else STAGES[parts[0]]


def test_no_stage_imports_a_later_one():
    imports = 0
    for path in FOLDER.rglob("[a-z]*.py"):
        own = path.relative_to(FOLDER).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and 0 < node.level <= len(own):
                other = (*own[: -node.level], *node.module.split("."))
                assert stage(other) <= stage(own), f"{own} imports {other}"
                imports += 1
    assert imports > 50


def stages_entered(run):
    """The stage of each function that runs, in order. A record's methods go with the record."""
    entered = []

    def watch(frame, event, _):
        code = frame.f_code
        if event != "call" or not code.co_qualname.isidentifier() or code.co_name == "prepare":
            return
        module = (
            frame.f_globals.get("__name__", "").partition("pemultinom_nb.tables.")[2].split(".")
        )
        callers = (caller.f_code.co_qualname for caller, _ in walk_stack(frame))
        if module[0] in STAGES and not any(name.startswith("Term") for name in callers):
            entered.append(stage(module))

    sys.setprofile(watch)
    try:
        run()
    finally:
        sys.setprofile(None)
    return [number for number, _ in groupby(entered)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("formula", [None, "bs(age) + sex / tau"])
def test_a_table_enters_each_stage_once(tmp_path, formula):
    rng = np.random.default_rng(0)  # The table is synthetic
    table = pd.DataFrame(rng.normal(size=(99, 2)), columns=["age", "tau"])
    table = table.assign(sex=rng.choice(["f", "m"], 99), dx=rng.choice(["A", "B"], 99))
    table.mask(np.eye(99, 4, dtype=bool)).to_csv(path := tmp_path / "t.csv", index=False)
    options = {"estimator": MultinomialLasso(0.01), "method": "inverse", "n_imputations": 2}
    entered = stages_entered(lambda: analyze(path, "dx", formula=formula, **options))
    parsing = [] if formula is None else [3]  # The text of a formula, before there is a table
    assert entered == [*parsing, 1, 2, 3, 4, 5]
