"""Each method of inference stands alone, and the rest of the package repeats none of them."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, analyze, debias, inference, pool
from pemultinom_nb.prediction import margins
from pemultinom_nb.workflow.marginal import marginal_tables

FOLDER = Path(inference.__file__).parent
METHODS = sorted(path.parent.name for path in FOLDER.glob("*/__init__.py"))
SHARED = sorted(path for path in FOLDER.glob("*.py") if path.stem != "debiasing")


def methods_imported_by(path):
    package = ".".join(path.parent.relative_to(FOLDER.parents[1]).parts)
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    names = [
        resolve_name("." * node.level + (node.module or ""), package) + f".{alias.name}."
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    return {method for method in METHODS for name in names if f".inference.{method}." in name}


@pytest.mark.parametrize("method", METHODS)
def test_no_method_imports_another(method):
    paths = (FOLDER / method).glob("*.py")
    assert set().union(*map(methods_imported_by, paths)) == {method}


def test_only_debias_knows_the_methods():
    assert methods_imported_by(FOLDER / "debiasing.py") == {"default", "nodewise"}
    assert [path.name for path in SHARED if methods_imported_by(path)] == []


def test_a_result_knows_which_features_are_indicators():
    rng = np.random.default_rng(0)
    flag, y = rng.integers(2, size=(2, 80))
    X = pd.DataFrame({"flag": flag, "sex": rng.integers(1, 3, 80), "age": rng.normal(size=80)})
    result = debias(MultinomialLasso().fit(X, y), X, y)
    assert result.indicators == pool([result, result]).indicators == ("flag",)


@pytest.mark.filterwarnings("ignore:A leading estimate")
def test_effects_and_curves_run_the_default_once_for_each_imputation(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(150, 3)), columns=["u", "v", "w"])  # Synthetic
    table["dx"] = table["u"] + rng.logistic(size=150) > 0
    table.loc[:9, "v"] = np.nan
    analysis = analyze(table, "dx", n_imputations=2)
    apart = analysis.effects("sd"), analysis.probability_curve("v")
    runs, step_all = [], margins.step_all
    monkeypatch.setattr(margins, "step_all", lambda *given: runs.append(1) or step_all(*given))
    _, curve, effects = marginal_tables(
        analysis._marginal(), 0.95, ["u", "v"], ["u", "v", "w"], "sd"
    )
    assert len(runs) == 2
    pd.testing.assert_frame_equal(effects, apart[0])
    pd.testing.assert_frame_equal(curve, apart[1])
