"""Rubin's rules against direct formulas, and results that cannot be pooled."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pemultinom_nb.results.covariance import Covariance
from pemultinom_nb.results.pooling import pool
from pemultinom_nb.results.result import Result
from pemultinom_nb.tables.imputation import make_imputer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose
M, Q = 4, 12
MICE = json.loads((Path(__file__).parent / "reference" / "mice_d1.json").read_text())


@pytest.fixture
def results():
    rng = np.random.default_rng(0)
    centre = rng.normal(size=(2, Q))
    return [
        Result(
            classes=["a", "b"],
            reference="c",
            features=[f"x{j}" for j in range(Q)],
            lasso=centre / 2,
            estimate=centre + rng.normal(size=(2, Q)),
            covariances=(Covariance(rng.normal(size=(2 * Q, 3)), factored=True),),
            notes=np.full((2, Q), "", dtype=object),
            weak=np.zeros((2, Q), dtype=bool),
            feature_sd=np.ones(Q),
            class_counts={"a": 10, "b": 20, "c": 30},
            settings={"method": "nodewise", "alpha": 0.1 * (i + 1)},
        )
        for i in range(M)
    ]


def textbook(tables, complete_df=None):
    estimates = np.array([table["estimate"] for table in tables])
    within = np.mean([table["std_error"] ** 2 for table in tables], axis=0)
    r = (1 + 1 / M) * estimates.var(axis=0, ddof=1) / within
    df = (M - 1) * (1 + 1 / r) ** 2
    missing = (r + 2 / (df + 3)) / (r + 1)
    if complete_df:
        observed = (complete_df + 1) / (complete_df + 3) * complete_df / (1 + r)
        df = df * observed / (df + observed)
    mean, se = estimates.mean(axis=0), np.sqrt(within * (1 + r))
    return {
        "estimate": mean,
        "std_error": se,
        "p_value": 2 * stats.t.sf(abs(mean) / se, df),
        "ci_upper": mean + stats.t.ppf(0.975, df) * se,
        "missing_information": missing,
    }


@pytest.mark.parametrize("df", [None, 15.0])
@pytest.mark.parametrize("ask", [Result.summary, lambda result: result.compare("b", "a")])
def test_rubin_rules(results, ask, df):
    results = [replace(result, df=df or np.inf) for result in results]
    table = ask(pool(results))
    for column, values in textbook([ask(result) for result in results], df).items():
        close(table[column], values)


@pytest.mark.parametrize("df", [np.inf, 15.0])
def test_licht_rubin(results, df):
    results = [replace(result, df=df) for result in results]
    z = stats.norm.ppf(stats.t.cdf([result.summary()["z"] for result in results], df))
    r = (1 + 1 / M) * z.var(axis=0, ddof=1)
    expected = 2 * stats.t.sf(abs(z.mean(axis=0)) / np.sqrt(1 + r), (M - 1) * (1 + 1 / r) ** 2)
    licht, rubin = pool(results, p_values="licht-rubin"), pool(results)
    close(licht.summary()["p_value"], expected, rtol=1e-6)
    close(licht.summary()["ci_lower"], rubin.summary()["ci_lower"])
    close(licht.compare("c", "a")["p_value"], expected[:Q], rtol=1e-6)
    close(licht.compare("a", "b")["p_value"], rubin.compare("a", "b")["p_value"])


@pytest.mark.parametrize("p_values", ["rubin", "licht-rubin"])
def test_identical_imputations_change_nothing(results, p_values):
    pooled = pool([results[0]] * 3, p_values=p_values)
    table = pooled.summary()
    close(table.pop("missing_information"), 0, atol=1e-20)
    pd.testing.assert_frame_equal(table, results[0].summary())
    pd.testing.assert_frame_equal(pooled.joint_test(), results[0].joint_test())


def test_thin_and_dense_results_pool_alike(results):
    root = results[1].covariances[0].values
    mixed = [
        results[0],
        replace(results[1], covariances=(Covariance(root @ root.T),)),
        *results[2:],
    ]
    assert pool(results).covariances[0].factored and not pool(mixed).covariances[0].factored
    pd.testing.assert_frame_equal(pool(results).joint_test(), pool(iter(mixed)).joint_test())
    close(pool(results).settings["alpha"], 0.25)


def test_a_joint_test_of_one_coefficient_is_its_t_test(results):
    def first_class(result):
        parts = {name: getattr(result, name)[:1] for name in ("lasso", "estimate", "notes", "weak")}
        covariance = Covariance(result.covariances[0].values[:Q], factored=True)
        return replace(result, classes=["a"], covariances=(covariance,), df=20.0, **parts)

    pooled = pool(map(first_class, results))
    close(pooled.joint_test()["p_value"], pooled.summary()["p_value"])


@pytest.mark.parametrize("p_values", ["rubin", "licht-rubin"])
def test_one_imputation_can_spoil_only_its_own_rows(results, p_values):
    before = pool(results, p_values=p_values).summary(adjust="none")
    results[2].estimate[0, 0], results[2].notes[0, :2] = np.nan, ["constant", "rare"]
    results[2].weak[0, :2] = True
    pooled = pool(results, p_values=p_values)
    table = pooled.summary(adjust="none")
    assert table["note"].tolist()[:2] == [
        "no estimate: some of the imputed tables give none",
        "rare",
    ]
    assert table.iloc[0][["estimate", "p_value", "missing_information"]].isna().all()
    pd.testing.assert_frame_equal(table.iloc[2:], before.iloc[2:])
    assert len(pooled.top(99)) == 2 * Q - 2 and pooled.joint_test()["p_value"].notna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reference": "d"}, "reference class: 'c' against 'd'"),
        ({"classes": ["b", "a"]}, "classes"),
        ({"features": [f"x{j}" for j in range(Q)][::-1]}, "'x0' against 'x11'"),
        ({"class_counts": {"a": 9, "b": 20, "c": 30}}, "rows: 60 against 59"),
        ({"settings": {"method": "inverse"}}, "method"),
        ({"settings": {"method": "bootstrap"}}, "do not apply"),
    ],
)
def test_mismatched_results(results, change, message):
    with pytest.raises(ValueError, match=message):
        pool([results[0], replace(results[1], **change)])


def test_bad_arguments(results):
    for few in [], results[:1], results[0]:
        with pytest.raises(ValueError, match="at least two"):
            pool(few)
    with pytest.raises(TypeError, match="DataFrame"):
        pool([result.summary() for result in results])
    with pytest.raises(ValueError, match="already pooled"):
        pool([pool(results), results[0]])
    with pytest.raises(ValueError, match="licht-rubin"):
        pool(results, p_values="licht")


def binary(estimate, covariance, **fields):
    q = len(estimate)
    return Result(
        classes=["a"],
        reference="b",
        features=[f"x{j}" for j in range(q)],
        lasso=np.zeros((1, q)),
        estimate=estimate[None],
        covariances=(Covariance(covariance),),
        notes=np.full((1, q), "", dtype=object),
        weak=np.zeros((1, q), dtype=bool),
        feature_sd=np.ones(q),
        class_counts={"a": 1000, "b": 1000},  # Enough for a Wald test of 80 coefficients
        settings={},
        **fields,
    )


@pytest.mark.parametrize("case", MICE["cases"], ids=lambda case: f"{case['m']} imputations")
def test_joint_tests_are_the_d1_of_mice(case):
    estimates = np.reshape(case["estimates"], (-1, 6))
    pooled = pool(map(binary, estimates, np.reshape(case["covariances"], (-1, 6, 6))))
    table = pooled.joint_test({"factor": pooled.features[:4], "numbers": pooled.features[4:]})
    close(table["statistic"] / table["df"], case["d1"], rtol=1e-8)
    close(table["p_value"], case["p"], rtol=1e-7)


def exact_null(rng, k, df=np.inf):
    """Five proper imputations of k null estimates that lose about 30% of their information."""
    increase = np.linspace(0.2, 0.7, k)
    observed = rng.normal(size=k) * np.sqrt(1 + increase)
    covariance = np.eye(k) if np.isinf(df) else stats.wishart.rvs(df, np.eye(k) / df, 1, rng)
    draws = observed + rng.normal(size=(5, k)) * np.sqrt(increase)
    return pool([binary(draw, covariance, df=df) for draw in draws])


@pytest.mark.parametrize(("k", "df"), [(4, np.inf), (80, np.inf), (12, 40.0)])
def test_pooled_joint_tests_hold_their_level(k, df):
    pooled = (exact_null(rng, k, df) for rng in np.random.default_rng(k).spawn(400))
    p = np.array([each.joint_test({"all": each.features})["p_value"].item() for each in pooled])
    print(f"rejected {np.mean(p < 0.05):.3f}")
    low, high = stats.binom.interval(0.99, 400, 0.05)
    assert (p < 0.05).sum() <= high and (np.isfinite(df) or (p < 0.05).sum() >= low)


def test_a_joint_test_of_complete_and_very_incomplete_features_gets_a_note():
    """D1 supposes equal losses. Here two of six estimates lose two thirds of their information."""
    increase, tables = np.array([2.0, 2.0, 0, 0, 0, 0]), []
    for rng in np.random.default_rng(0).spawn(100):
        observed = rng.normal(size=6) * np.sqrt(1 + increase)
        draws = observed + rng.normal(size=(5, 6)) * np.sqrt(increase)
        pooled = pool([binary(draw, np.eye(6)) for draw in draws])
        tables.append(pooled.joint_test({"mixed": pooled.features, "whole": pooled.features[2:]}))
    noted = pd.concat(tables)["note"].str.contains("unequal shares")
    assert noted["mixed"].mean() > 0.9 and not noted["whole"].any()


def test_max_z_takes_no_correlation_from_a_few_imputations():
    """These estimates are independent, so there is nothing to gain over Šidák's correction."""
    rng = np.random.default_rng(0)
    draws = np.linspace(0, 12, 100) + 3 * rng.normal(size=(3, 100))
    table = pool([binary(draw, np.eye(100)) for draw in draws]).summary(adjust="max-z")
    close(table["p_adjusted"], 1 - (1 - table["p_value"]) ** 100, atol=0.03)


@pytest.mark.slow
def test_the_imputations_of_a_large_factor_vary_as_much_as_they_err():
    """Pearson's residuals of a null table of 30 levels by 5 classes have a known variance.

    Predictive mean matching left their mean square about 7% above Rubin's variance.
    """
    ratios = []
    for rng in np.random.default_rng(0).spawn(100):
        y, level, gaps = rng.integers(5, size=1500), rng.integers(30, size=1500), rng.random(1500)
        X = np.column_stack([np.eye(30)[level, 1:], rng.normal(size=(1500, 2))])
        X[gaps < 0.3, :29] = np.nan
        imputer, residuals = make_imputer(X, y, np.r_[np.zeros(29, int), 1, 2]), []
        for _ in range(5):
            drawn = imputer.draw(rng, sweeps=1)[:, :29] @ np.arange(1, 30)
            observed = stats.contingency.crosstab(drawn, y).count
            expected = stats.contingency.expected_freq(observed)
            residuals.append((observed - expected) / np.sqrt(expected))
        rubin = 29 * 4 + 1.2 * np.var(residuals, axis=0, ddof=1).sum()
        ratios.append((np.mean(residuals, axis=0) ** 2).sum() / rubin)
    print(f"{np.mean(ratios):.3f} +- {stats.sem(ratios):.3f}")
    assert abs(np.mean(ratios) - 1) < 3 * stats.sem(ratios)
