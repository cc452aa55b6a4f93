"""Every kind of label and column goes through analyze, validate, save and load_model.

The tables are synthetic. Each has one kind of label and a seeded draw of half the kinds of column.
"""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, analyze, load_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 150
# The classes, the type of their column, and what results call them if that differs
LABELS = {
    "text": (["AD", "CN", "Lewy body"], "str", None),
    "odd text": (["None", "<b>=1+1", "$x_$ 脳"], object, None),
    "truth": ([False, True], bool, None),
    "nullable truth": ([False, True], "boolean", None),
    "truth as text": (["FALSE", "TRUE"], object, [False, True]),
    "zero and one": ([0, 1], "uint8", None),
    "gapped integers": ([-1, 7, 30], "Int64", None),
    "whole floats": ([1.0, 2.0, 4.0], "float32", [1, 2, 4]),
    "fractions": ([0, 0.5, 1], float, ["0", "0.5", "1"]),
    "unused category": (["hi", "lo"], pd.CategoricalDtype(["lo", "mid", "hi"], True), None),
    "numbers and words": ([1, "2+", "none"], object, ["1", "2+", "none"]),
    "bytes": ([b"a", b"b"], object, ["a", "b"]),
    "dates": (["2020-01-01", "2021-01-01"], "datetime64[s]", None),
    "names of outputs": (["class", "row", "predicted"], "str", None),
}


def pick(rng, *values):
    return pd.Series(np.array(values, dtype=object)[rng.integers(len(values), size=N)])


# How to draw each column, and whether it is a predictor
COLUMNS = {
    "float32": (lambda rng: rng.normal(size=N).astype("float32"), True),
    "large integers": (lambda rng: rng.normal(4e7, 8e6, N).astype(int), True),
    "nullable integers": (lambda rng: pick(rng, *range(20), None).astype("Int16"), True),
    "gaps": (lambda rng: np.where(np.arange(N) % 25, rng.normal(size=N), np.nan), True),
    "decimals": (lambda rng: [Decimal(f"{x:.2f}") for x in rng.normal(size=N)], True),
    "1,5": (lambda rng: [f"{x:.2f}".replace(".", ",") for x in rng.normal(size=N)], True),
    "truth": (lambda rng: rng.random(N) < 0.5, True),
    "nullable truth": (lambda rng: pick(rng, *[True, False] * 15, None).astype("boolean"), True),
    "<b>text</b>": (lambda rng: pick(rng, "=1+1", "None", "é$_"), True),
    "rare level": (lambda rng: ["once", *pick(rng, "a", "b")[1:]], True),
    "one stands out": (lambda rng: np.arange(N) == 3, True),
    "category": (lambda rng: pd.Categorical(pick(rng, 1, 5), [9, 5, 1], ordered=True), True),
    "bytes": (lambda rng: pick(rng, b"x", b"y"), True),
    "sparse": (lambda rng: pd.arrays.SparseArray(rng.poisson(0.5, N)), True),
    "1": (lambda rng: rng.normal(size=N), True),
    "constant": (lambda rng: np.ones(N), False),
    "constant text": (lambda rng: ["R"] * N, False),
    "constant category": (lambda rng: pd.Categorical(["R"] * N, ["L", "R"]), False),
    "empty": (lambda rng: [None] * N, False),
    "mostly missing text": (lambda rng: pick(rng, "a", "b", None, None), False),
    "id": (lambda rng: [f"P{i}" for i in range(N)], False),
    "date": (lambda rng: pd.date_range("2020-01-01", periods=N, tz="UTC"), False),
    "duration": (lambda rng: pd.to_timedelta(rng.integers(99, size=N), "D"), False),
    "lists": (lambda rng: [[i, i] for i in range(N)], False),
}


def drawn_columns(seed):
    """Half of the kinds. Two seeds in a row have all of them."""
    return np.random.default_rng(seed // 2).permutation(list(COLUMNS))[seed % 2 :: 2].tolist()


def round_trip(kind, seed, folder):
    rng, (values, dtype, shown) = np.random.default_rng(seed), LABELS[kind]
    codes, names = np.arange(N) % len(values), drawn_columns(seed)
    table = pd.DataFrame({name: COLUMNS[name][0](rng) for name in names})
    table["marker"] = 2 * codes + rng.normal(size=N)
    table["y"] = pd.Series(np.array(values, dtype=object)[codes]).astype(dtype)
    classes, before = shown or values, table.copy()

    estimator = MultinomialLasso(0.02, parameterization="overparameterized")
    analysis = analyze(table, "y", estimator=estimator, n_imputations=2, progress=False)
    assert {*analysis.sources.values()} == {"marker", *(n for n in names if COLUMNS[n][1])}
    assert {*table} <= {*analysis.decisions["column"]}
    assert analysis.class_counts == dict.fromkeys(classes, N // len(classes))

    validation = analysis.validate(n_folds=3)
    assert validation.summary().loc["auc", "estimate"] > 0.75
    assert analysis.validate(table).summary().loc["auc", "estimate"] > 0.75

    analysis.save(folder, validate=validation)
    assert (folder / "validation_scores.csv").exists()
    model = load_model(folder)
    assert list(map(repr, model.classes)) == list(map(repr, sorted(classes)))
    pd.testing.assert_frame_equal(model.predict_proba(table), analysis.predict_proba(table))
    assert np.mean(model.predict(table) == np.array(classes, dtype=object)[codes]) > 0.65
    pd.testing.assert_frame_equal(table, before)


QUICK = ("truth", "fractions")


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        pytest.param(seed, kind, marks=() if kind in QUICK else pytest.mark.slow)
        for seed, kind in enumerate([*QUICK, *(kind for kind in LABELS if kind not in QUICK)])
    ],
)
def test_any_table_reaches_a_saved_model(seed, kind, tmp_path):
    round_trip(kind, seed, tmp_path)
