"""What users bring to `fit` and `debias`, and the right answer to each. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold

from pemultinom_nb import PAPER, MultinomialLasso, MultinomialLassoCV, debias, runtime
from pemultinom_nb.studies.designs import block_design

pytestmark = pytest.mark.filterwarnings("error")
values, y = block_design(p=12, correlation=0.5).sample(150, 0)
X = pd.DataFrame(values, columns=list("abcdefghijkl"))
NUMBERS = ["lasso", "estimate", "std_error", "p_value"]


def run(X, y, weights=None, options=None, **settings):
    fit = MultinomialLassoCV(**settings).fit(X, y, weights)
    return fit, debias(fit, X, y, sample_weight=weights, **options or {}).summary()


def same(table, other, atol=1e-6):
    np.testing.assert_allclose(table[NUMBERS], other[NUMBERS], rtol=0, atol=atol)


FIT, TABLE = run(X, y)


@pytest.mark.parametrize("options", [{}, PAPER, {"nodewise_penalty": 0.01}, {"method": "inverse"}])
def test_units_shifts_order_and_names(options):
    units, names = pd.Series(np.geomspace(1e-6, 1e6, 12), X.columns), {1: "z", 2: "m", 3: "a"}
    moved = ((X + 5) * units).iloc[:, ::-1]
    fit, table = run(moved, pd.Series(y).map(names), options=options, reference="a")
    expected = run(X, y, options=options)[1].rename(index=names, level="class")
    table = table.loc[expected.index].copy()
    table[NUMBERS[:3]] = table[NUMBERS[:3]].mul(units, level="feature", axis=0)
    same(table, expected, atol=1e-5)
    np.testing.assert_allclose(fit.predict_proba(moved)[:, ::-1], FIT.predict_proba(X), atol=1e-8)


def test_invariance_with_more_columns_than_rows():
    wide, outcome = block_design(p=200).sample(100, 1)
    first, second = run(wide, outcome)[1], run(10 * wide[:, ::-1] + 5, outcome)[1]
    reordered = second["p_value"].to_numpy().reshape(2, 200)[:, ::-1].ravel()
    np.testing.assert_allclose(reordered, first["p_value"], atol=1e-4)


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["", "AD", "FTLD", "None"])[y],
        np.array([0, -7, 10, 300])[y],
        y == 1,
        pd.Categorical(np.array(["", "a", "b", "c"])[y], categories=["unused", "c", "b", "a"]),
        pd.Series(y, dtype="Int64"),
        pd.Series(y == 1, dtype="boolean"),
        pd.Series(y, dtype="string"),
        list(y.astype(float)),
    ],
)
def test_labels_survive(labels):
    fit, table = run(X, labels)
    expected = sorted(set(pd.Series(labels).tolist()))
    assert fit.classes_.tolist() == expected and fit.reference_ == expected[-1]
    assert {type(label) for label in fit.predict(X).tolist()} == {type(expected[0])}
    assert table.index.unique("class").tolist() == expected[:-1]


def test_an_unknown_reference():
    with pytest.raises(ValueError, match="'CN' is not a class of y: 1, 2, 3"):
        MultinomialLasso(reference="CN").fit(X, y)


def test_small_classes():
    labels = np.where(np.arange(150) < 3, "rare", y.astype(str))
    with pytest.warns(UserWarning, match="'rare' has fewer rows than the 5 folds"):
        _, table = run(X, labels, reference="3")
    assert table.loc["rare", "note"].str.contains("rare has only 3 rows").all()
    assert np.isfinite(table["p_value"]).all() and not table.loc["1", "note"].any()
    with pytest.raises(ValueError, match="'rare' has only one row"):
        MultinomialLassoCV().fit(X[2:], labels[2:])
    assert np.isfinite(MultinomialLasso().fit(X[2:], labels[2:]).coef_).all()


def test_folds_that_leave_a_class_out():
    rows = np.arange(150)
    with pytest.raises(ValueError, match="Fold 2 has no training row of class 2"):
        MultinomialLassoCV(cv=[(rows[:99], rows[99:]), (rows[y != 2], rows[y == 2])]).fit(X, y)


@pytest.mark.parametrize("alpha", [0, 1e-5, 0.05])
@pytest.mark.parametrize("case", ["iris", "wide", "huge"])
def test_hard_problems_converge(case, alpha):
    iris = load_iris(return_X_y=True)
    data = {"iris": iris, "wide": block_design(p=90).sample(40, 0), "huge": (1e8 * values, y)}[case]
    fit = MultinomialLasso(alpha, standardize=case != "huge").fit(*data)
    assert fit.kkt_residual_ <= fit.tol and np.isfinite(fit.coef_).all()
    table = debias(fit, *data).summary(per="sd")
    assert (np.isfinite(table["p_value"]) | (table["note"] != "")).all()


def test_not_converging_warns():
    with pytest.warns(ConvergenceWarning, match="KKT residual.*max_iter"):
        MultinomialLasso(1e-4, max_iter=2).fit(X, y)
    with pytest.warns(ConvergenceWarning) as caught:
        MultinomialLassoCV(max_iter=1).fit(X, y)
    assert "cross-validation path" in str(caught[0].message)


@pytest.mark.parametrize("options", [{}, PAPER, {"method": "inverse"}])
def test_constant_columns(options):
    fit, table = run(X.assign(flat=0.1), y, options=options)
    flat = table.xs("flat", level="feature")
    assert not fit.coef_[:, -1].any() and flat["note"].str.contains("constant").all()
    assert flat["p_value"].isna().all()
    same(table.drop("flat", level="feature"), run(X, y, options=options)[1], atol=1e-5)


def test_constant_in_a_fold_or_under_weights():
    lone = X.assign(lone=np.arange(150) == 0)
    for options in ({}, PAPER):
        fit, table = run(lone, y, options=options)
        assert np.isfinite(fit.deviance_path_).all() and np.isfinite(table["p_value"]).all()
        assert table.xs("lone", level="feature")["note"].str.contains("weak evidence").all()
    _, table = run(lone, y, np.arange(150) > 0)
    assert table.xs("lone", level="feature")["note"].str.contains("constant").all()
    same(table.drop("lone", level="feature"), run(X[1:], y[1:])[1])


def test_a_tiny_spread_around_a_large_mean():
    _, table = run(X.assign(a=1e6 + 1e-4 * X["a"]), y)
    np.testing.assert_allclose(table["z"], TABLE["z"], atol=1e-3)


@pytest.mark.parametrize("extra_columns", [0, 200])
def test_twins_totals_and_whole_factors(extra_columns):
    rng = np.random.default_rng(0)
    levels = pd.get_dummies(rng.choice(["u", "v", "w"], 150))
    noise = pd.DataFrame(rng.normal(size=(150, extra_columns))).add_prefix("n")
    data = pd.concat([X.assign(total=X["k"] + X["l"]), levels, noise], axis=1)
    table = run(data.assign(copy=3 - 2 * X["a"]), y)[1].loc[1]
    lost = table.index[table["p_value"].isna()]
    assert set(lost) == {"a", "copy", "k", "l", "total", "u", "v", "w"}
    assert "'copy'" in table.loc["a", "note"] and "'u', 'w'" in table.loc["v", "note"]


def test_twins_leave_the_exact_inverse_of_other_rows_alone():
    twinned = X.assign(copy=X["a"])
    tables = [
        debias(MultinomialLasso(0).fit(data, y), data, y, method="inverse").summary()
        for data in (twinned, X)
    ]
    same(*(table.drop(["a", "copy"], level="feature", errors="ignore") for table in tables))


def test_a_near_twin_gets_a_long_interval():
    near = X.assign(near=X["a"] + 0.02 * np.random.default_rng(0).normal(size=150))
    assert run(near, y)[1].loc[(1, "a"), "std_error"] > 20 * TABLE.loc[(1, "a"), "std_error"]


@pytest.mark.parametrize("options", [{}, PAPER, {"nodewise_penalty": "cv"}])
def test_one_feature_two_classes_no_signal(options):
    assert run(X[["a"]], y, options=options)[1].loc[(1, "a"), "p_value"] < 0.01
    assert run(X[["a"]], y != 1, options=options)[1]["p_value"].item() < 0.01
    noise = run(X, np.random.default_rng(0).permutation(y), options=options)[1]
    assert (noise["p_adjusted"] > 0.05).all()


def test_weights():
    counts = np.random.default_rng(0).integers(0, 4, 150)
    table, kept = run(X, y, counts)[1], counts > 0
    same(run(X, y, 1000 * counts)[1], table)
    same(run(X[kept], y[kept], counts[kept])[1], table)

    splits, rows = list(StratifiedKFold(4).split(X, y)), np.repeat(np.arange(150), counts)
    matched = [tuple(np.isin(rows, part) for part in split) for split in splits]
    weighted = MultinomialLassoCV(cv=splits).fit(X, y, counts)
    repeated = MultinomialLassoCV(cv=matched).fit(X.iloc[rows], y[rows])
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-8)


def test_the_top_of_the_path_comes_after_the_unpenalized_covariates():
    free = {"penalty_factor": {"a": 0, "d": 0}}
    top = MultinomialLassoCV(**free).fit(X, y).alphas_[0]
    above, below = (MultinomialLasso(top * r, **free).fit(X, y).coef_ for r in (1.001, 0.999))
    assert np.count_nonzero(above) == 4 and np.count_nonzero(below) == 5
    alone = MultinomialLasso(0).fit(X[["a", "d"]], y)
    np.testing.assert_allclose(above[:, [0, 3]], alone.coef_, atol=1e-7)


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.int8,
        np.bool_,
        np.asfortranarray,
        np.ndarray.tolist,
        sparse.csr_matrix,
        sparse.coo_array,
        lambda a: np.frombuffer(a.tobytes()).reshape(a.shape),  # Read-only
        lambda a: pd.DataFrame(a).astype("Int64"),
        lambda a: pd.DataFrame(a).astype(bool).astype("boolean"),
        lambda a: pd.DataFrame(a).astype(object),
        lambda a: pd.DataFrame(a).astype(pd.SparseDtype(float, 0)),
    ],
)
def test_containers(convert):
    binary = (values > 0).astype(float)
    data, weights = convert(binary), np.full(150, 2.0)
    same(run(data, y, weights)[1], run(binary, y)[1], atol=1e-12)
    after = data.toarray() if sparse.issparse(data) else np.asarray(data, dtype=float)
    assert np.array_equal(after, values > 0) and (weights == 2).all()


@pytest.mark.parametrize(("bad", "dtype"), [(np.nan, float), (-np.inf, float), (None, "Float64")])
def test_gaps(bad, dtype):
    data = X.astype(dtype)
    data.loc[3, ["b", "k"]] = bad
    for call in (lambda: MultinomialLasso().fit(data, y), lambda: FIT.predict(data)):
        with pytest.raises(ValueError, match="'b', 'k'.*`analyze`"):
            call()


def test_columns_are_matched_by_name():
    assert np.array_equal(FIT.predict(X.iloc[:, ::-1]), FIT.predict(X))
    same(debias(FIT, X.iloc[:, ::-1], y).summary(), TABLE)
    # The default deals its own folds, so only the other methods ignore the order of the rows.
    turned = debias(FIT, X.iloc[::-1, ::-1], y[::-1], method="nodewise")
    same(turned.summary(), debias(FIT, X, y, method="nodewise").summary())
    numbered = pd.DataFrame(values)
    fit = MultinomialLasso().fit(numbered, y)
    assert np.array_equal(fit.predict(numbered.iloc[:, ::-1]), fit.predict(numbered))
    with pytest.raises(ValueError, match="feature names"):
        FIT.predict(X.rename(columns={"a": "z"}))
    with pytest.raises(ValueError, match="not the data that were fitted"):
        debias(fit, values[:, ::-1], y)


@pytest.mark.parametrize(
    ("data", "outcome", "weights"),
    [(X[1:], y[1:], None), (X, y[::-1], None), (X + 1, y, None), (X, y, np.arange(1, 151))],
)
def test_other_rows_are_refused(data, outcome, weights):
    with pytest.raises(ValueError, match="not the data that were fitted"):
        debias(FIT, data, outcome, sample_weight=weights)


def test_a_shuffled_index_is_refused():
    with pytest.raises(ValueError, match="same index in different orders"):
        MultinomialLasso().fit(X, pd.Series(y)[::-1])


def test_a_z_of_thirty():
    data, outcome = block_design(2, 1, p=2).sample(6500, 0)
    row = run(data, outcome, options={"method": "inverse"})[1].iloc[0]
    assert 20 < row["z"] < 37 and row["p_value"] > 0
    assert np.log(row["p_value"]) == pytest.approx(np.log(2) + stats.norm.logsf(row["z"]))


def test_too_large_for_memory(monkeypatch):
    wide, outcome = block_design(p=30_000).sample(60, 0)
    fit = MultinomialLasso(0.2).fit(wide, outcome)
    monkeypatch.setattr(runtime, "available_memory", lambda: 2**27)
    with pytest.raises(MemoryError, match=r"needs about 0\.\d GiB.*`features=`"):
        debias(fit, wide, outcome)
    one = debias(fit, wide, outcome, features=["x0"], method="nodewise")
    assert one.summary()["p_value"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "`method` must be one of"),
        ({"nodewise_penalty": -1}, "`nodewise_penalty` must be"),
        ({"relax": 2}, "`relax` must be"),
        ({"eta": 0.1}, "`eta` applies only"),
        ({"method": "split", "relax": 0.5}, "`relax`"),
        ({"method": "inverse", "solver": "cvxpy"}, "apply only"),
        ({"features": ["aa"]}, "Did you mean 'a'"),
        ({"features": []}, "empty"),
        ({"clusters": np.zeros(150)}, "at least 2 clusters"),
        ({"clusters": np.arange(150), "covariance": "model"}, "ignores `clusters`"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        debias(FIT, X, y, **options)


def test_the_inverse_needs_enough_rows():
    wide, outcome = block_design(p=60).sample(50, 0)
    with pytest.raises(ValueError, match="cannot be inverted"):
        debias(MultinomialLasso(0.1).fit(wide, outcome), wide, outcome, method="inverse")
