"""Evidence is counted in clusters. All data are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from pemultinom_nb import MultinomialLasso, analyze, bootstrap, debias, multisplit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def centres(rng, exposed, count=36, size=12):
    """A null indicator that is set in some centres, and a null covariate that one centre leads."""
    centre = np.repeat(np.arange(count), size)
    skewed = np.r_[12, rng.normal(size=count - 1)][centre]
    X = np.column_stack([centre < exposed, skewed, rng.normal(size=len(centre))])
    return X, X[:, 2] / 2 + rng.normal(size=count)[centre] + rng.logistic(size=len(X)) > 0, centre


def run(X, y, clusters, alpha=0.01, **options):
    return debias(MultinomialLasso(alpha).fit(X, y), X, y, clusters=clusters, **options)


def test_agreement_with_the_full_correction():
    """CR2 and its degrees of freedom, from the hat matrix of the weighted least-squares problem."""
    rng = np.random.default_rng(0)
    centre = np.repeat(np.arange(14), rng.integers(15, 60, size=14))
    X = np.column_stack([rng.normal(size=(14, 2))[centre], rng.normal(size=len(centre))])
    y = X.sum(axis=1) / 4 + rng.normal(size=14)[centre] / 2 + rng.logistic(size=len(X)) > 0
    result = run(X, y, centre, 0, method="inverse", covariance="sandwich")

    prob = MultinomialLasso(0).fit(X, y).predict_proba(X)[:, 1]
    sd = np.sqrt(prob * (1 - prob))
    Z = np.column_stack([X, np.ones(len(X))]) * sd[:, None]
    influence = np.linalg.pinv(Z)
    maker = np.eye(len(X)) - Z @ influence
    blocks = [centre == g for g in range(14)]
    roots = [linalg.fractional_matrix_power(maker[np.ix_(b, b)], -0.5).real for b in blocks]
    for j in range(3):
        rows = np.array(
            [influence[j, b] @ A @ maker[b] for b, A in zip(blocks, roots, strict=True)]
        )
        std_error, omega = np.linalg.norm(rows @ ((y - prob) / sd)), rows @ rows.T
        assert result.summary()["std_error"].iloc[j] == pytest.approx(std_error, rel=0.05)
        assert result.df[0, j] == pytest.approx(omega.trace() ** 2 / (omega**2).sum(), rel=0.15)


@pytest.mark.parametrize("method", ["auto", "nodewise", "inverse", "split"])
def test_what_rests_on_few_clusters_is_flagged(method):
    X, y, centre = centres(np.random.default_rng(1), 3)
    result = run(X, y, centre, method=method)
    assert "clusters" in result.notes[0, 0] and result.weak[0, 0]
    assert result.df[0, 2] > 12 and result.notes[0, 2] == ""
    if method != "split":  # There, the leading centre may be in the other half
        assert "too few clusters" in result.notes[0, 1] and result.df[0, 1] < 4


def test_repeated_rows_of_one_person_are_one_carrier():
    person = np.repeat(np.arange(80), 6)
    X, y = (person == 0)[:, None], person < 8
    assert run(X, y, person).summary()["p_value"].item() == 1


def test_a_strong_marker_survives_clustering():
    rng = np.random.default_rng(0)
    y, centre = np.repeat([0, 1], 100), rng.integers(25, size=200)
    X = np.r_[np.arange(100) < 70, np.arange(100) < 3][:, None]
    assert run(X, y, centre).top(1)["p_adjusted"].item() < 1e-3


@pytest.mark.parametrize(
    ("method", "count"), [(bootstrap, "n_resamples"), (multisplit, "n_splits")]
)
def test_resampling_few_clusters_gives_a_caution(method, count):
    X, y, centre = centres(np.random.default_rng(0), 5, count=10)
    result = method(MultinomialLasso().fit(X, y), X, y, clusters=centre, **{count: 5})
    assert "10 clusters" in repr(result)


@pytest.mark.parametrize(
    "exposed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3, 6))]
)
@pytest.mark.parametrize("method", ["auto", "nodewise"])
def test_a_null_indicator_in_few_clusters_holds_its_level(method, exposed):
    runs = 40 if exposed == 1 else 120
    streams = np.random.default_rng(exposed).spawn(runs)
    results = (run(*centres(rng, exposed), method=method) for rng in streams)
    p = np.array([result.summary()["p_value"].iloc[:2] for result in results])
    print(f"rejected: {(p < 0.05).mean(axis=0)}")
    assert ((p < 0.05).sum(axis=0) <= stats.binom.ppf(0.99, runs, 0.05)).all()


REFERENCE = Path(__file__).parent / "reference"
SURVEY = pd.read_csv(REFERENCE / "survey_wald_input.csv.gz")
BY_R = pd.read_csv(REFERENCE / "survey_wald.csv", index_col="case")


def region_test(table, **options):
    analysis = analyze(table, "y", weights="weight", clusters="psu", **options)
    return analysis.joint_test(["region"]).iloc[0]


@pytest.mark.parametrize("covariance", ["auto", "sandwich"])
@pytest.mark.parametrize("case", BY_R.index)
def test_a_factor_in_ample_clusters_agrees_with_r(case, covariance):
    """The statistic is R's. The p-value is larger, as unequal clusters count as fewer."""
    table = SURVEY.assign(y=SURVEY["y"] == "a") if "two" in case else SURVEY
    ours, theirs = region_test(table, covariance=covariance), BY_R.loc[case]
    assert ours["df"] == theirs["df"]
    assert ours["statistic"] == pytest.approx(theirs["statistic"], rel=0.02)
    assert 0.85 < np.log(ours["p_value"]) / np.log(theirs["p_value"]) <= 1


@pytest.mark.parametrize("count", [200, 30, 6])
def test_a_factors_test_does_not_depend_on_the_coding(count):
    """Six clusters are too few to invert the covariance of six coefficients."""
    table, codings = SURVEY.assign(psu=SURVEY["psu"] % count), [("c", "north"), ("b", "west")]
    first, second = (region_test(table, reference=k, baselines={"region": b}) for k, b in codings)
    assert first["p_value"] == pytest.approx(second["p_value"], rel=1e-3, abs=0)
    assert first["p_value"] < 0.01 and (count > 6 or "Rao and Scott" in first["note"])


def test_the_sandwich_alone_says_why_it_has_no_test():
    row = region_test(SURVEY.assign(psu=SURVEY["psu"] % 6), covariance="sandwich")
    assert np.isnan(row["p_value"]) and "too few clusters" in row["note"]
