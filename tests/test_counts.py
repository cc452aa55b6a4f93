"""A synthetic aggregated table against its expansion, and against statsmodels on that."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pemultinom_nb import MultinomialLasso, analyze
from pemultinom_nb.fit.path import counted_folds
from pemultinom_nb.workflow import aggregated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LEVELS = {"dx": ["A", "B", "C"], "exposed": ["no", "yes"], "dose": [0.5, 1.0, 2.0, 4.0]}
TABLE = pd.MultiIndex.from_product(LEVELS.values(), names=list(LEVELS)).to_frame(index=False)
TABLE["n"] = np.random.default_rng(0).integers(80, 400, len(TABLE))
TABLE.loc[3, "n"] = 0


def expand(table):
    return table.loc[table.index.repeat(table["n"])].drop(columns="n")


@pytest.fixture
def unexpanded(monkeypatch):
    monkeypatch.setattr(aggregated, "MOST_EXPANDED", 0)


@pytest.mark.parametrize("gap", [None, "dose", "dx"])
def test_counts_give_the_result_of_the_expanded_table(gap):
    table = TABLE if gap is None else TABLE.assign(**{gap: TABLE[gap].mask(TABLE.index == 5)})
    warnings.filterwarnings("ignore", "A leading estimate")  # Two imputations are few
    found = analyze(table, "dx", counts="n", n_imputations=2)
    expected = analyze(expand(table), "dx", n_imputations=2)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    np.testing.assert_array_equal(found.fits[0].deviance_path_, expected.fits[0].deviance_path_)
    assert (found.class_counts, found.rows_read) == (expected.class_counts, expected.rows_read)


@pytest.mark.parametrize(("covariance", "kind"), [("model", "nonrobust"), ("sandwich", "HC0")])
def test_unexpanded_counts_give_maximum_likelihood_on_the_expansion(unexpanded, covariance, kind):
    found = analyze(TABLE, "dx", counts="n", reference="A", covariance=covariance)
    people = expand(TABLE)
    X = np.column_stack([np.ones(len(people)), people["exposed"] == "yes", people["dose"]])
    mle = sm.MNLogit(pd.factorize(people["dx"])[0], X).fit(disp=0, cov_type=kind)
    summary = found.summary()
    np.testing.assert_allclose(summary["estimate"], mle.params[1:].T.ravel(), atol=1e-4)
    np.testing.assert_allclose(summary["std_error"], mle.bse[1:].T.ravel(), rtol=5e-3)
    assert found.class_counts == people["dx"].value_counts().to_dict()
    dose = analyze(TABLE, "dx", counts="n", reference="A", covariance=covariance, features="dose")
    pd.testing.assert_series_equal(dose.summary()["z"], summary["z"].iloc[1::2])


def scarce_table():
    "Few people for 25 predictors, with two rare markers, so that every device of the default acts."
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(24, 23))).add_prefix("x")
    table = table.assign(marker=np.arange(24) < 3, w=rng.uniform(1, 3, 24), site=np.arange(24) // 2)
    table = table.merge(pd.Series(["A", "B", "C"], name="dx"), how="cross")
    expected = 5 * np.exp(0.7 * table["x0"] * (table["dx"] == "B"))
    table["n"] = rng.poisson(np.where(table["marker"] & (table["dx"] == "C"), 0.7, expected))
    return table.assign(lone=np.arange(len(table)) == 7, n=table["n"].mask(table.index == 7, 1))


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"clusters": "site"}, {"weights": "w", "clusters": "site"}]
    + [{"features": ["x0", "marker"], "unpenalized": "x1"}],
)
@pytest.mark.parametrize("start", ["lasso", "firth"])
def test_unexpanded_counts_give_the_default_method_of_the_expansion(
    unexpanded, monkeypatch, options, start
):
    monkeypatch.setattr(aggregated, "_SMALL_COUNT", 0)
    warnings.simplefilter("ignore")
    table = scarce_table()
    if start == "firth":
        table = table.drop(columns=[f"x{j}" for j in range(12, 23)])
    else:
        monkeypatch.setattr("pemultinom_nb.inference.default.start.MOST_FOR_FULL", 0)
    lasso = MultinomialLasso(0.03, parameterization="overparameterized")
    options = options | {
        "estimator": lasso,
        "exclude": sorted({"w", "site"} - {*map(str, options.values())}),
    }
    found, expected = (
        analyze(table, "dx", counts="n", **options),
        analyze(expand(table), "dx", **options),
    )
    assert "too many to expand" in found.decisions.to_string()
    assert expected.settings["start"] == start and expected.weak.any()
    assert (expected.diagnostics["scarcity"] > 0.5) == (start == "lasso")
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-4)
    pd.testing.assert_frame_equal(found.effects(), expected.effects(), rtol=1e-4)
    assert found.diagnostics == pytest.approx(expected.diagnostics)
    assert (found.class_counts, found.cautions) == (expected.class_counts, expected.cautions)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"clusters": "site"}])
def test_large_counts_with_weights_or_clusters_are_validated(options):
    table = scarce_table()[["dx", "x0", "n", *options.values()]]
    warnings.simplefilter("ignore")
    found = analyze(table.assign(n=table["n"] * 10**8), "dx", counts="n", **options)
    for scores in found.validate(), found.validate(table):
        assert scores.summary().loc["auc", "estimate"] > 0.5


def test_a_small_cell_among_millions_is_tested():
    table = pd.DataFrame(
        {"dx": ["ill", "well"] * 2, "marker": [0, 0, 1, 1], "n": [500, 1e7, 40, 2]}
    )
    warnings.simplefilter("ignore")
    (row,) = analyze(table, "dx", counts="n").top(1).to_dict("records")
    assert row["p_value"] < 1e-100 and row["ci_lower"] < np.log(40 * 1e7 / 1000) < row["ci_upper"]
    assert "only 2 of the 10000002 rows" in row["note"]


def test_collinear_features_get_no_estimate(unexpanded):
    twins = analyze(TABLE.assign(mg=TABLE["dose"] * 10), "dx", counts="n", max_correlation=1)
    assert np.isnan(twins.estimate).tolist() == [[False, True, True]] * 2
    assert "counted in the column n" in twins.methods()


def test_counted_folds_are_stratified():
    counts, classes = np.array([3.0, 4.0, 1e6, 2e6]), [0, 0, 1, 1]
    people = counted_folds(counts, classes, 5, 0).shares * counts
    np.testing.assert_allclose(people.sum(axis=0), counts)
    assert sorted(people[:, :2].sum(axis=1).round()) == [1, 1, 1, 2, 2]
    with pytest.raises(ValueError, match="only one person"):
        counted_folds(np.array([1.0, 1e6]), [0, 1], 5, 0)


def test_billions_take_no_memory(tmp_path):
    small = analyze(TABLE.assign(n=TABLE["n"] * 10**4), "dx", counts="n")
    tracemalloc.start()
    large = analyze(TABLE.assign(n=TABLE["n"] * 10**8), "dx", counts="n")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24 and large.rows_used == TABLE["n"].sum() * 10**8
    np.testing.assert_allclose(large.summary()["z"], 100 * small.summary()["z"], rtol=1e-4)
    assert large.save(tmp_path).exists()
    with pytest.raises(MemoryError, match="with `method=`|this `method=` has to be expanded"):
        analyze(TABLE.assign(n=TABLE["n"] * 10**10), "dx", counts="n", method="split")


@pytest.mark.parametrize(("name", "options"), [("w", {"weights": "w"}), ("Freq", {})])
def test_an_aggregated_table_is_pointed_to_counts(name, options):
    with pytest.warns(UserWarning) as caught:
        analyze(TABLE.rename(columns={"n": name}), "dx", **options)
    assert "name it in `counts=`" in str(caught[0].message)


@pytest.mark.parametrize(("n", "message"), [(0.5, "whole"), (-1, "negative"), (None, "no count")])
def test_bad_counts(n, message):
    with pytest.raises(ValueError, match=message):
        analyze(TABLE.assign(n=[n, *TABLE["n"][1:]]), "dx", counts="n")
