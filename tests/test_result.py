"""The result's tables against statsmodels and direct formulas, and at the edges."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats
from statsmodels.stats import multivariate
from statsmodels.stats.multitest import multipletests

from pemultinom_nb.fit.estimator import MultinomialLasso
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.results.covariance import Covariance
from pemultinom_nb.results.multiplicity import adjust_p_values
from pemultinom_nb.results.result import Result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose


def make(estimate, *covariances, **fields):
    estimate = np.array(estimate, dtype=float)
    classes, q = list("abcd"[: len(estimate)]), estimate.shape[1]
    defaults = {
        "classes": classes,
        "reference": "ref",
        "features": [f"x{j}" for j in range(q)],
        "lasso": np.zeros_like(estimate),
        "notes": np.where(np.isnan(estimate), "constant", "").astype(object),
        "weak": np.isnan(estimate),
        "feature_sd": np.ones(q),
        "class_counts": dict.fromkeys([*classes, "ref"], 50),
        "settings": {},
    }
    covariances = tuple(c if isinstance(c, Covariance) else Covariance(c) for c in covariances)
    return Result(estimate=estimate, covariances=covariances, **defaults | fields)


@pytest.fixture
def result():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, 6, 9)) / 6
    return make(rng.normal(size=(2, 3)), *(root @ root.T for root in roots))


@pytest.fixture(scope="module")
def anes():
    """Party identification in the 1996 American National Election Studies, from statsmodels."""
    data = sm.datasets.anes96.load_pandas()
    X, y = data.exog, data.endog.astype(int)
    fit = MultinomialLasso(0, reference=0).fit(X, y)
    ours = debias(fit, X, y, method="inverse", covariance="model")
    return ours, X, y, sm.MNLogit(y, sm.add_constant(X, prepend=False)).fit(disp=0, tol=1e-12)


def test_inverse_without_a_penalty_is_mnlogit(anes):
    ours, _, _, theirs = anes
    table = ours.summary()
    for column, values in {"estimate": theirs.params, "std_error": theirs.bse}.items():
        close(table[column], values.to_numpy()[:-1].T.ravel(), rtol=1e-6)
    close(table["p_value"], theirs.pvalues.to_numpy()[:-1].T.ravel(), rtol=1e-4)
    limits = np.asarray(theirs.conf_int()).reshape(6, 6, 2)[:, :-1].reshape(-1, 2)
    close(table[["ci_lower", "ci_upper"]], limits, atol=1e-6)
    close(table[["odds_ratio_lower", "odds_ratio_upper"]], np.exp(limits), rtol=1e-6)


def test_joint_tests_are_mnlogit_wald_tests(anes):
    ours, X, _, theirs = anes
    b, V = theirs.params.to_numpy().T.ravel(), theirs.cov_params().to_numpy()
    groups = {"age": ["age"], "means": ["educ", "income"]}
    table = ours.joint_test(groups)
    for name, columns in groups.items():
        rows = [6 * k + X.columns.get_loc(c) for k in range(6) for c in columns]
        wald = b[rows] @ np.linalg.solve(V[np.ix_(rows, rows)], b[rows])
        expected = [wald, len(rows), stats.chi2.sf(wald, len(rows))]
        close(table.loc[name, ["statistic", "df", "p_value"]].tolist(), expected, rtol=1e-5)


def test_a_pair_is_mnlogit_with_that_reference(anes):
    ours, X, y, _ = anes
    swapped = y.replace({0: 2, 2: 0})
    theirs = sm.MNLogit(swapped, sm.add_constant(X, prepend=False)).fit(disp=0, tol=1e-12)
    for label, column in (5, 4), (0, 1):
        close(ours.compare(label, 2)["estimate"], theirs.params.iloc[:-1, column], rtol=1e-6)
        close(ours.compare(label, 2)["std_error"], theirs.bse.iloc[:-1, column], rtol=1e-6)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("bonferroni",) * 2, ("holm",) * 2, ("bh", "fdr_bh"), ("by", "fdr_by")]
)
def test_adjustments_match_statsmodels(ours, theirs):
    p = np.round(np.random.default_rng(0).random(60) ** 5, 4)  # With ties and zeros
    adjusted = adjust_p_values(np.append(np.nan, p), ours)
    assert np.isnan(adjusted[0])
    close(adjusted[1:], multipletests(p, method=theirs)[1])
    assert np.isnan(adjust_p_values(np.full(2, np.nan), ours)).all()


def test_max_z_matches_the_multivariate_normal():
    C = 0.8 + 0.2 * np.eye(5)
    z = np.array([0.5, 1.5, 2.0, 2.5, 3.0])
    law = stats.multivariate_normal(cov=C, seed=0)
    exact = [1 - law.cdf(np.full(5, c), lower_limit=np.full(5, -c)) for c in z]
    units = np.geomspace(1e-6, 1e6, 5)
    table = make([z * units], C * np.outer(units, units)).summary(adjust="max-z")
    assert (abs(table["p_adjusted"] - exact) < 3.5 * np.sqrt(np.array(exact) / 5000)).all()


@pytest.mark.parametrize("df", [np.inf, 8.0])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99999])
def test_simultaneous_intervals_agree_with_max_z(df, level):
    result = make([np.linspace(0, 8, 200)], 0.7 + 0.3 * np.eye(200), df=df)
    table = result.summary(level, adjust="max-z", simultaneous=True)
    assert ((table["ci_lower"] > 0) == (table["p_adjusted"] <= 1 - level + 1e-12)).all()
    pd.testing.assert_frame_equal(table, result.summary(level, adjust="max-z", simultaneous=True))


def test_a_contrast_takes_the_larger_variance(result):
    weights = np.array([1, 0, -2, 0, 0.5, 0])
    row = result.contrast({("a", "x0"): 1, ("a", "x2"): -2, ("b", "x1"): 0.5, ("ref", "x0"): 9})
    variance = max(weights @ c.values @ weights for c in result.covariances)
    close(row[["estimate", "std_error"]], [[weights @ result.estimate.ravel(), variance**0.5]])


def test_a_joint_test_takes_the_larger_matrix(result):
    A, B = (c.values for c in result.covariances)
    ratios, axes = linalg.eigh(A, B)
    expected = ((result.estimate.ravel() @ axes) ** 2 / np.maximum(ratios, 1)).sum()
    close(result.joint_test({"all": result.features})["statistic"], expected)
    units = np.geomspace(1e-8, 1e8, 6)
    scaled = make(
        result.estimate * units.reshape(2, 3), *(C * np.outer(units, units) for C in (B, A))
    )
    close(scaled.joint_test({"all": result.features})["statistic"], expected)


def test_finite_df_gives_t_and_hotelling():
    sample = np.random.default_rng(0).normal(0.5, size=(9, 3))
    result = make([sample.mean(axis=0)], np.cov(sample.T) / 9, df=8.0)
    test = stats.ttest_1samp(sample, 0)
    close(result.summary()["p_value"], test.pvalue)
    close(result.summary()[["ci_lower", "ci_upper"]].T, test.confidence_interval())
    close(
        result.joint_test({"all": result.features})["p_value"],
        multivariate.test_mvmean(sample).pvalue,
    )
    row = replace(result, df=2.0).joint_test({"all": result.features}).iloc[0]
    assert np.isnan(row["p_value"]) and "too few clusters" in row["note"]


def test_factored_and_dense_agree():
    rng = np.random.default_rng(0)
    estimate, roots = rng.normal(size=(3, 4)), rng.normal(size=(2, 12, 5))
    dense = make(estimate, *(root @ root.T for root in roots))
    thin = make(estimate, *(Covariance(root, factored=True) for root in roots))
    for ask in (
        lambda r: r.summary(),
        lambda r: r.compare("c", "a"),
        lambda r: r.joint_test(),
        lambda r: r.joint_test({"singular": r.features}),
        lambda r: r.contrast({("a", "x1"): 1, ("b", "x3"): 2}),
    ):
        pd.testing.assert_frame_equal(ask(dense), ask(thin))
    assert thin.joint_test({"singular": thin.features})["df"].item() == 10


def test_sixty_thousand_coefficients_need_little_memory():
    rng = np.random.default_rng(0)
    roots = [Covariance(rng.normal(size=(60_000, 12)), factored=True) for _ in range(2)]
    wide = make(rng.normal(size=(3, 20_000)), *roots)
    tracemalloc.start()
    tables = [wide.summary(simultaneous=True), wide.joint_test(), wide.compare("a", "b")]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 and [len(table) for table in tables] == [60_000, 20_000, 20_000]
    assert all(table["p_value"].notna().all() for table in tables)


def test_every_nan_has_a_note_and_stays_in_its_row():
    variances = np.diag([1.0, 0, 0, 1, 1, 0])
    result = make([[2, np.nan, 1], [2, 3, np.nan]], variances, variances / 2)
    options = [{}, {"adjust": "max-z", "simultaneous": True}, {"adjust": "by"}]
    tables = [result.summary(**o) for o in options] + [
        result.compare("a", "b"),
        result.joint_test(),
    ]
    for table in tables:
        assert table.iloc[0].notna().all() and table.isna().any(axis=None)
        assert (table["note"][table.isna().any(axis=1)] != "").all()
    close(result.summary(adjust="bonferroni")["p_adjusted"].iloc[0], 6 * stats.norm.sf(2))
    assert result.joint_test()["df"].tolist() == [2, 1, 0]
    close(result.joint_test()["statistic"], [8, 9, np.nan])
    close(result.compare("b", "ref")["estimate"], [2, 3, np.nan])


def test_nothing_estimable_still_prints():
    result = make([[np.nan]], np.zeros((1, 1)))
    assert "0 of 1" in repr(result) and "0 of 1" in result._repr_html_()
    assert result.top().empty and result.top(by_class=True).empty
    assert result.summary(adjust="max-z", simultaneous=True)["ci_lower"].isna().all()


def test_extreme_values():
    result = make([[30, 50, 800, -900]], np.eye(4), feature_sd=np.array([1, 1, 1e-3, 1e-3]))
    table = result.summary()
    close(np.log(table["p_value"].iloc[0]), np.log(2) + stats.norm.logsf(30))
    assert (table["p_value"] > 0).all() and (result.joint_test()["p_value"] > 0).all()
    assert table["note"].str.contains("too extreme").tolist() == [False, False, True, True]
    assert (result.summary(per="sd")["note"] == "").tolist() == [False, False, True, True]
    assert result.summary(adjust="max-z")["p_adjusted"].iloc[0] < 1e-190
    assert result.top().index.get_level_values("feature").tolist() == ["x3", "x2", "x1", "x0"]


def test_top_skips_weak_rows_but_adjusts_for_them():
    weak = np.array([[True, False], [False, False]])
    result = make([[9, 1], [2, 3]], np.eye(4), weak=weak)
    assert result.top(2).index.tolist() == [("b", "x1"), ("b", "x0")]
    assert result.top(1, by_class=True).index.tolist() == [("a", "x1"), ("b", "x1")]
    close(result.top(1, adjust="bonferroni")["p_adjusted"], 8 * stats.norm.sf(3))


@pytest.mark.parametrize("labels", [[30, 10, 20], ["z", "None", "a"], [True, False], [2.0, 1.0]])
def test_labels_survive(labels):
    *classes, reference = labels
    estimate = np.arange(2.0 * len(classes)).reshape(-1, 2)
    result = make(estimate, np.eye(estimate.size), classes=classes, reference=reference)
    found = result.summary().index.get_level_values("class").unique().tolist()
    assert found == classes and type(found[0]) is type(classes[0])
    assert result.summary().xs(classes[-1])["estimate"].tolist() == estimate[-1].tolist()
    close(result.compare(reference, classes[0])["estimate"], -estimate[0])


def test_factors_are_tested_whole(result):
    result = replace(result, groups={"smoker": ["x0", "x2", "not computed"]})
    assert result.joint_test()["df"].to_dict() == {"smoker": 4, "x1": 2}
    assert result.joint_test(["x2", "smoker"])["df"].to_dict() == {"x2": 2, "smoker": 4}
    assert result.joint_test("smoker")["df"].to_dict() == {"smoker": 4}


def test_names_stay_text_when_printed():
    names = ["<script>alert(1)</script>", "\x1b[2J"]
    result = make([[3, 2]], np.eye(2), features=names, classes=["<i>"], reference="<u>")
    page = result._repr_html_()
    assert "&lt;script&gt;" in page and not any(tag in page for tag in ("<script", "<i>", "<u>"))
    assert "\x1b" not in repr(result) and names[0] in repr(result)


def test_tables_are_copies_and_results_pickle(result):
    before = pickle.loads(pickle.dumps(result))
    table = result.summary()
    table.loc[:, ["estimate", "lasso"]], table.loc[:, "note"] = 0.0, "changed"
    pd.testing.assert_frame_equal(result.summary(), before.summary())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.summary(95), "such as 0.95"),
        (lambda r: r.summary(adjust="fdr"), "'bh'"),
        (lambda r: r.summary(per="SD"), "'sd'"),
        (lambda r: r.top(-1), "whole number"),
        (lambda r: r.compare("a", "A"), "It has 'a', 'b', 'ref'"),
        (lambda r: r.compare("a", "a"), "different classes"),
        (lambda r: r.joint_test(["x9"]), "no feature 'x9'"),
        (lambda r: r.joint_test({"g": []}), "empty"),
        (lambda r: r.joint_test(adjust="max-z"), "single estimates"),
        (lambda r: r.contrast({"x0": 1}), "pair"),
        (lambda r: r.contrast({("x0", "a"): 1}), "no class 'x0'"),
        (lambda r: r.contrast({("a", "x0"): np.nan}), "finite"),
        (lambda r: r.contrast({("a", "x0"): 0, ("ref", "x1"): 1}), "non-zero"),
        (lambda r: r.contrast([1, -1]), "class, feature"),
        (lambda r: r.contrast({("a", "x0"): 1}, per="sd"), "feature_sd"),
    ],
)
def test_bad_requests(result, ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask(result)


@pytest.mark.parametrize("factored", [False, True])
def test_a_factor_whose_levels_nearly_sum_to_zero_gets_a_floor(factored):
    """Ten levels, each against all the rest, in two classes; then against one baseline."""
    classes, shift = np.array([[2.0, 1], [1, 2]]), np.repeat([[0.5], [0.0]], 10, axis=1)
    statistics = []
    for levels in np.eye(10) - 0.099, np.eye(10) + 1:
        root = np.linalg.cholesky(np.kron(classes, levels))
        plain = make(shift, Covariance(root if factored else root @ root.T, factored))
        factor = replace(plain, groups={"f": plain.features})
        statistics.append(factor.joint_test()["statistic"].item())
    # The mean of ten independent levels would have the variance 0.901 / 10, and the floor is 0.3.
    close(statistics, 0.5**2 * 2 / 3 / np.array([0.3 * 0.0901, 1.1]))
