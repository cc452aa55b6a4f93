"""Strata and subsets, against R's survey package and through every part of an analysis."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import LogisticRegression

from pemultinom_nb import PAPER, Result, analyze
from pemultinom_nb.command.run import main
from pemultinom_nb.discovery.groups import score_tests, whole_fit
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.prediction import margins
from pemultinom_nb.results.survey import Survey

REFERENCE = Path(__file__).parent / "reference"
TABLE = pd.read_csv(REFERENCE / "svyglm_input.csv.gz")
IN_R = pd.read_csv(REFERENCE / "svyglm.csv", index_col="case")
PREDICTORS = ["age", "bmi", "smoker"]
DESIGN = {"weights": "weight", "clusters": "psu", "strata": "stratum"}
WITH_GAPS = TABLE.assign(bmi=TABLE["bmi_gaps"])


def fit(table=TABLE, **options):
    usual = {"predictors": PREDICTORS, "unpenalized": PREDICTORS, "reference": 0, **DESIGN}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return analyze(table, "y", progress=False, **usual | options)


@pytest.fixture(scope="module")
def whole():
    return fit()


CASES = {
    "whole": {},
    "domain": {"subset": "domain"},
    "rows": {"clusters": None},
    "rows_domain": {"clusters": None, "subset": "domain"},
    "lonely": {"strata": "lonely"},
    "unweighted": {"weights": None},
    "complete": {"table": WITH_GAPS, "n_imputations": 0},
}


@pytest.mark.parametrize("covariance", ["auto", "sandwich"])
@pytest.mark.parametrize("case", CASES)
def test_unpenalized_estimates_are_those_of_svyglm(case, covariance):
    analysis, expected = fit(**CASES[case], covariance=covariance), IN_R.loc[case]
    ours = analysis.summary()
    np.testing.assert_allclose(ours["estimate"], expected["estimate"], rtol=1e-3)
    np.testing.assert_allclose(ours["std_error"], expected["std_error"], rtol=1e-3)
    assert analysis.settings["design_df"] == expected["df"].iloc[0]


def test_tests_have_the_design_degrees_of_freedom(whole):
    expected = IN_R.loc["whole"]
    p = 2 * stats.t.sf(np.abs(expected["estimate"] / expected["std_error"]), 20)
    np.testing.assert_allclose(whole.summary()["p_value"], p, rtol=3e-3)
    facts = {"strata": "stratum", "design_df": 20, "n_psus": 36, "n_strata": 16}
    assert facts.items() <= whole.settings.items() and "subset" not in whole.settings


def test_with_a_penalty_the_residuals_leave_their_psu_out():
    ours = fit(unpenalized=[], covariance="sandwich").summary()["std_error"]
    ratio = ours.to_numpy() / IN_R.loc["whole", "std_error"].to_numpy()
    assert ((ratio > 1.01) & (ratio < 1.15)).all()  # A PSU's leverage is a few in 36


def test_a_groups_score_tests_use_the_design(whole):
    survey, X = whole._table.scheme.survey, TABLE[PREDICTORS]
    rows = {"sample_weight": TABLE["weight"], "clusters": survey.psus, "survey": survey}
    table = whole_fit(make_question(whole.fits[0], X, TABLE["y"], **rows), 0)
    # With one column, the score test is close to the t test of svyglm
    _, estimate, error, df = IN_R.loc["whole"].iloc[2]
    wald = 2 * stats.t.sf(estimate / error, df)
    assert score_tests([table], [np.array([2])]) == pytest.approx((wald, wald), rel=0.3)


def test_few_rows_still_give_maximum_likelihood():
    few = TABLE[:70]
    plain = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    plain.fit(few[PREDICTORS], few["y"], few["weight"] / 1000)
    np.testing.assert_allclose(fit(few).estimate, plain.coef_, rtol=2e-3)


def test_the_joint_test_is_the_adjusted_wald_test(whole):
    test, wald = Result.joint_test(whole, {"both": ["bmi", "smoker"]}), IN_R.loc["wald", "estimate"]
    assert test["statistic"].item() == pytest.approx(wald, rel=1e-3)
    assert test["p_value"].item() == pytest.approx(stats.f.sf(wald * 19 / 40, 2, 19), rel=1e-3)


def test_one_at_a_time_estimates_are_those_of_svyglm():
    ours = fit(unpenalized=[]).univariable().summary().loc[(1, "smoker")]
    for column in "estimate", "std_error":
        assert ours[column] == pytest.approx(IN_R.loc["alone", column], rel=1e-3)


def test_an_effect_has_the_error_of_the_jackknife(whole):
    ours = whole.effects().xs(1, level="class").iloc[-1]
    assert ours["estimate"] == pytest.approx(IN_R.loc["effect", "estimate"], rel=1e-3)
    assert ours["std_error"] == pytest.approx(IN_R.loc["effect", "std_error"], rel=0.02)


def test_a_margin_that_changes_nothing_is_the_survey_mean(whole):
    rows = {"sample_weight": TABLE["weight"], "survey": whole._table.scheme.survey}
    fitted = margins.fit_margins(
        make_question(whole.fits[0], TABLE[PREDICTORS], TABLE["y"], **rows)
    )
    margin = margins.linearize(fitted, np.array([0]), np.zeros((1, len(TABLE))))
    error, df = margins.uncertainty(fitted, np.array([0]), margin)
    assert error == pytest.approx(IN_R.loc["share", "std_error"], rel=1e-3) and (df == 20).all()


def test_validation_has_the_variance_of_the_design(whole):
    new = TABLE.assign(age=-1000)  # Everybody is predicted to be 0, so accuracy is a survey mean
    with warnings.catch_warnings(action="ignore"):
        ours = whole.validate(new).summary().loc["accuracy"]
    share, error = 1 - IN_R.loc["share", "estimate"], IN_R.loc["share", "std_error"]
    for limit in ours["ci_lower"], ours["ci_upper"]:  # Wilson's limits solve this equation
        at_limit = error * np.sqrt(limit * (1 - limit) / (share * (1 - share)))
        assert abs(share - limit) / at_limit == pytest.approx(stats.t.isf(0.025, 20), rel=1e-5)


def test_cross_validation_keeps_the_domain_and_its_design():
    analysis = fit(subset="domain")
    inner = analysis.validate()
    for validation in inner, analysis.validate(TABLE):
        assert len(validation.probabilities) == TABLE["domain"].sum()
        assert validation._rows.survey.design_df == 16
    with pytest.raises(ValueError, match="different `strata=`"):
        fit(clusters=None).validate().compare(fit(clusters=None, strata=None).validate())


def test_pooling_starts_from_the_design_degrees_of_freedom():
    analysis = fit(WITH_GAPS, n_imputations=3)
    assert (analysis.pooling.complete_df == 20).all() and (analysis.df < 20).all()
    assert analysis.summary()["std_error"].iloc[2] == pytest.approx(
        IN_R.loc["whole", "std_error"].iloc[2], rel=0.02
    )


def test_a_predictor_of_few_strata_has_fewer_degrees_of_freedom():
    table = TABLE.assign(bmi=(TABLE["bmi"] - 27) * (TABLE["stratum"] < 104))
    analysis = fit(table)
    for df in analysis.df[0], analysis.univariable().df[0]:
        assert df[0] == 20 and 2 < df[1] <= 3.1


def test_satterthwaites_count_matches_the_matrix_formula():
    rng = np.random.default_rng(0)
    survey = Survey(np.arange(41), np.repeat(np.arange(14), [1, 2, 5, *[3] * 11]))
    variances = rng.lognormal(sigma=2, size=41)
    root = survey.root(np.diag(np.sqrt(variances)))
    covariance = root.T @ root
    expected = np.trace(covariance) ** 2 / np.sum(covariance**2)
    assert 1 < expected < survey.design_df / 2
    assert survey.df(variances) == pytest.approx(expected)


def test_labels_and_order_do_not_matter(whole):
    table = TABLE.assign(psu=TABLE["stratum"] * 10 + TABLE["psu"], stratum=-TABLE["stratum"])
    again = pickle.loads(pickle.dumps(fit(table[::-1]))).summary()
    np.testing.assert_allclose(again["std_error"], whole.summary()["std_error"], rtol=1e-4)


def test_rows_outside_the_domain_may_hold_anything():
    outside = ~TABLE["domain"]
    table = TABLE.assign(
        age=TABLE["age"].astype(object).mask(outside, "not asked"),
        weight=TABLE["weight"].mask(outside),
        y=TABLE["y"].mask(outside, 7),
        domain=np.where(outside, "No", "yes"),
    )
    ours = fit(table, subset="domain").summary()["std_error"]
    np.testing.assert_allclose(ours, IN_R.loc["domain", "std_error"], rtol=1e-3)


def test_without_strata_a_subset_is_its_rows():
    plain = {"strata": None, "clusters": None, "unpenalized": []}
    analysis = fit(subset="domain", **plain)
    pd.testing.assert_frame_equal(
        analysis.summary(), fit(TABLE[TABLE["domain"]], **plain).summary()
    )
    assert analysis.settings["subset"] == "domain" and "design_df" not in analysis.settings


def test_the_user_is_told_of_single_psus_and_forgotten_strata():
    lonely = fit(strata="lonely")
    assert lonely.settings["single_psu_strata"] == 2
    assert any("a single PSU in 2 of its strata" in message for message in lonely.warnings)
    assert any("`strata=` (perhaps 'stratum')" in m for m in fit(strata=None).warnings)
    nameless = TABLE.rename(columns={"stratum": "area"})
    assert any("`strata=`" in message for message in fit(nameless, strata=None).warnings)
    distinct = TABLE.assign(psu=TABLE["stratum"] * 10 + TABLE["psu"])
    assert not any("`strata=`" in message for message in fit(distinct, strata=None).warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "inverse"}, '`strata=` does not work with `method="inverse"`'),
        (dict(PAPER), '`strata=` does not work with `method="nodewise"`'),
        ({"covariance": "model", "clusters": None}, "model variance ignores `strata=`"),
        ({"counts": "lonely"}, "`strata=` does not work with `counts=`"),
        ({"strata": "psu"}, "both `clusters=` and `strata=`"),
        ({"strata": "bmi_gaps"}, "gives no stratum for"),
        ({"table": TABLE.assign(psu=1)}, "no degrees of freedom"),
        ({"subset": "lonely"}, "needs a column of true and false"),
        ({"subset": "bmi_gaps"}, "gives no true or false"),
        ({"subset": TABLE["domain"]}, "`subset=` takes the name of one column"),
        ({"table": TABLE.assign(domain=False), "subset": "domain"}, "true in no row"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_what_needs_independent_rows_is_refused():
    analysis = fit(weights=None, clusters=None)
    with pytest.raises(ValueError, match="`strata=`"):
        analysis.credible_sets()
    with pytest.raises(ValueError, match="cannot reproduce `strata=`"):
        analysis.simulate(replications=2)


def test_the_flags(tmp_path):
    flags = "--outcome y --predictors age bmi smoker --weights weight --clusters psu"
    flags += " --strata stratum --subset domain --quiet --no-validate --out"
    assert main([str(REFERENCE / "svyglm_input.csv.gz"), *flags.split(), str(tmp_path)]) == 0
    assert "design degrees of freedom: 16" in (tmp_path / "decisions.csv").read_text()


def test_one_constant_stratum_gives_the_textbook_variance_of_unstratified_psus():
    table = TABLE.assign(unit=TABLE["stratum"] * 10 + TABLE["psu"], one=1)
    options = {"predictors": "age", "unpenalized": "age", "weights": "weight", "reference": 0}
    found = analyze(table, "y", clusters="unit", strata="one", **options)
    X, w = np.column_stack([np.ones(len(table)), table["age"]]), table["weight"].to_numpy()
    prob = sm.GLM(table["y"], X, sm.families.Binomial(), var_weights=w).fit().mu
    bread = np.linalg.inv(X.T * (w * prob * (1 - prob)) @ X)[1]
    totals = (X @ bread * w * (table["y"] - prob)).groupby(table["unit"]).sum()
    expected = np.sqrt(len(totals) * totals.var())
    np.testing.assert_allclose(found.summary()["std_error"], expected, rtol=1e-3)
    assert found.settings["design_df"] == 35
