"""A synthetic aggregated table against its expansion, and against statsmodels on that."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pemultinom_nb.analysis import analyze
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


def test_small_cells_count_people_and_collinear_features_get_no_estimate(unexpanded):
    table = TABLE.assign(n=np.where((TABLE["dx"] == "C") & (TABLE["exposed"] == "yes"), 1, 100))
    with pytest.warns(UserWarning, match="Small cells were not tested.*exposed"):
        found = analyze(table, "dx", counts="n")
    assert found.weak.tolist() == [[False, False], [True, False]]
    assert "counted in the column n" in found.methods() and "widened" not in found.methods()
    twins = analyze(TABLE.assign(mg=TABLE["dose"] * 10), "dx", counts="n", max_correlation=1)
    assert np.isnan(twins.estimate).tolist() == [[False, True, True]] * 2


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
