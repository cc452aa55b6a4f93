"""`analyze` on synthetic tables, against the same steps taken by hand and against statsmodels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.inference.debiasing import PAPER, debias
from pemultinom_nb.results.result import Result
from pemultinom_nb.workflow.analyze import analyze

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 300
rng = np.random.default_rng(0)
tau = rng.normal(size=N)
TABLE = pd.DataFrame(
    {
        "tau": tau,
        "p_tau": tau + 0.5 * rng.normal(size=N),
        "age": rng.integers(55, 95, N),
        "smoker": rng.choice(["never", "past", "now"], N),
    }
)
scores = np.column_stack([np.ones(N), 1.5 * tau, 1.5 * (TABLE["smoker"] == "now")])
TABLE["dx"] = np.array(["CN", "AD", "VBI"])[(scores + rng.gumbel(size=(N, 3))).argmax(axis=1)]
X = TABLE[["tau", "p_tau", "age"]].assign(
    **{f"smoker[{level}]": 1.0 * (TABLE["smoker"] == level) for level in ("now", "past")}
)
GAPPY = TABLE.assign(**{c: TABLE[c].mask(rng.random(N) < 0.07) for c in ("tau", "smoker")})


@pytest.fixture(scope="module")
def imputed():
    return analyze(GAPPY, "dx")


@pytest.mark.parametrize("options", [{}, PAPER], ids=["default", "paper"])
def test_a_file_gives_what_the_steps_give(tmp_path, options):
    TABLE.to_csv(tmp_path / "t.csv", sep=";", decimal=",", encoding="utf-16")
    result = analyze(tmp_path / "t.csv", outcome="dx", reference="ad", **options)
    kind = "contrast" if options else "overparameterized"
    fit = MultinomialLassoCV(reference="AD", parameterization=kind).fit(X, TABLE["dx"])
    expected = debias(fit, X, TABLE["dx"], **options)
    assert isinstance(result, Result) and result.pooling is None and len(result.fits) == 1
    pd.testing.assert_frame_equal(result.summary(), expected.summary(), rtol=1e-6)
    assert result.class_counts == TABLE["dx"].value_counts().to_dict()


def test_unpenalized_estimates_and_the_factor_test_match_statsmodels():
    exact = {"estimator": MultinomialLasso(0), "method": "inverse", "covariance": "model"}
    result = analyze(TABLE, "dx", **exact)
    codes = TABLE["dx"].map({"CN": 0, "AD": 1, "VBI": 2}).to_numpy()
    mle = sm.MNLogit(codes, sm.add_constant(X.to_numpy())).fit(disp=0)
    np.testing.assert_allclose(result.estimate, mle.params[1:].T, atol=1e-6)
    wald = mle.wald_test(np.eye(12)[[4, 5, 10, 11]], scalar=True)
    assert result.joint_test().loc["smoker", "p_value"] == pytest.approx(wald.pvalue, rel=1e-4)


def test_weights_clusters_and_unpenalized_reach_the_fit():
    weights, centres = 1 + np.arange(N) % 3, np.arange(N) % 30
    table = TABLE.assign(w=weights, centre=centres)
    result = analyze(table, "dx", weights="w", clusters="centre", unpenalized=["age", "smoker"])
    free = dict.fromkeys(["age", "smoker[now]", "smoker[past]"], 0)
    fit = MultinomialLassoCV(
        reference="CN", penalty_factor=free, parameterization="overparameterized"
    )
    fit.fit(X, TABLE["dx"], weights, groups=centres)
    expected = debias(fit, X, TABLE["dx"], sample_weight=weights, clusters=centres)
    pd.testing.assert_frame_equal(result.summary(), expected.summary())
    assert all(part in result.methods() for part in ("by w.", "by centre", ": age, smoker."))


def test_features_may_name_a_factor_or_a_level():
    full = analyze(TABLE, "dx").summary()["estimate"]
    factor = analyze(TABLE, "dx", features="smoker")
    pd.testing.assert_series_equal(factor.summary()["estimate"], full.loc[factor.summary().index])
    assert factor.joint_test().index.tolist() == ["smoker"]
    level = analyze(TABLE, "dx", features=["smoker[now]", "tau"])
    assert level.joint_test().index.tolist() == ["tau", "smoker[now]"]


def test_gaps_are_imputed_and_pooled(imputed):
    assert len(imputed.fits) == 5 and imputed.rows_used == N
    assert len({each.tobytes() for each in imputed.pooling.estimates}) == imputed.n_imputations == 5
    table, complete = imputed.summary(), analyze(TABLE, "dx").summary()
    assert table["missing_information"].between(0, 1, inclusive="neither").all()
    assert (abs(table["estimate"] - complete["estimate"]) < 1.5 * complete["std_error"]).all()
    assert "imputed 5 times" in imputed.methods() and "imputed 5 times" in repr(imputed)


def test_licht_rubin_changes_only_the_p_values(imputed):
    other = analyze(GAPPY, "dx", p_values="licht-rubin")
    np.testing.assert_array_equal(other.summary()["ci_lower"], imputed.summary()["ci_lower"])
    assert (other.summary()["p_value"] != imputed.summary()["p_value"]).all()
    assert "Licht-Rubin" in other.methods() and "Licht-Rubin" not in imputed.methods()


def test_the_seed_decides_and_n_jobs_does_not(imputed):
    np.testing.assert_array_equal(analyze(GAPPY, "dx", n_jobs=2).estimate, imputed.estimate)
    with pytest.warns(UserWarning, match="read as"):
        warnings.filterwarnings("ignore", "A leading estimate has")  # A fresh seed may raise it
        table = GAPPY.assign(dx=GAPPY["dx"].mask(GAPPY.index == 0, GAPPY["dx"][0].lower()))
        fresh = analyze(table, "dx", random_state=None)
        again = analyze(table, "dx", random_state=fresh.settings["random_state"])
    np.testing.assert_array_equal(again.estimate, fresh.estimate)
    assert not np.array_equal(fresh.estimate, imputed.estimate)


def test_a_column_unrecorded_in_one_class_is_not_a_finding():
    table = TABLE.assign(age=TABLE["age"].mask(TABLE["dx"] == "VBI"))
    result = analyze(table, "dx", max_missing=0.6)
    assert "imputed for most rows of VBI" in result.summary().loc[("VBI", "age"), "note"]
    assert ("VBI", "age") not in result.top(99).index and ("AD", "age") in result.top(99).index


def test_prediction_matches_columns_by_name_and_survives_pickling(imputed):
    new = TABLE.iloc[10:20, ::-1].drop(columns="dx").assign(extra="unused")
    expected = np.mean([fit.predict_proba(X[10:20]) for fit in imputed.fits], axis=0)
    probabilities = pickle.loads(pickle.dumps(imputed)).predict_proba(new)
    np.testing.assert_allclose(probabilities, expected)
    assert probabilities.columns.tolist() == ["AD", "CN", "VBI"]
    assert imputed.predict(new).to_dict() == probabilities.idxmax(axis=1).to_dict()


def test_a_gap_is_filled_from_its_own_row_and_not_from_the_outcome(imputed):
    def with_gaps(rows):
        with pytest.warns(UserWarning, match="wholly or mostly empty"):
            return imputed.predict_proba(rows)

    new = TABLE.assign(tau=np.nan)
    filled = with_gaps(new)
    assert np.corrcoef(filled["AD"], imputed.predict_proba(TABLE)["AD"])[0, 1] > 0.8
    alone = with_gaps(new.iloc[[5]].assign(dx="VBI", tau="N/A"))
    np.testing.assert_allclose(alone, filled.iloc[[5]])
    empty = with_gaps(pd.DataFrame(None, index=[0], columns=TABLE.columns))
    assert empty.to_numpy().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (TABLE.assign(smoker="pipe"), "'smoker' has 'pipe', which the model has not seen"),
        (TABLE.assign(tau="<0.5"), "'tau' must hold numbers, but has '<0.5'"),
        (TABLE.drop(columns="age"), "lack 'age'"),
    ],
)
def test_prediction_refuses_what_it_cannot_code(imputed, new, message):
    with pytest.raises(ValueError, match=message):
        imputed.predict(new)


def test_warnings_of_the_fit_are_issued_once_and_kept():
    with pytest.warns(UserWarning) as caught:
        result = analyze(GAPPY, "dx", estimator=MultinomialLasso(1e-4, max_iter=1))
    assert [str(warning.message) for warning in caught] == list(result.warnings)
    assert any("did not converge" in warning for warning in result.warnings)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_imputations": 1}, ValueError, "from 2 to 1000"),
        ({"p_values": "licht"}, ValueError, "licht-rubin"),
        ({"random_state": -1}, ValueError, "random_state"),
        ({"exlude": "age"}, TypeError, "no option 'exlude'. Did you mean 'exclude'"),
        ({"estimator": MultinomialLasso}, TypeError, "must be a MultinomialLasso"),
        ({"features": "smoker[never]"}, ValueError, "does not have"),
        ({"features": "taus"}, ValueError, "Did you mean 'tau'"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        analyze(TABLE, "dx", **options)
