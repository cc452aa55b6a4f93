"""Strong findings in small cells are shown, and rare traits make no discoveries. All synthetic."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from pemultinom_nb import PAPER, MultinomialLasso, analyze, bootstrap, debias, multisplit, pool
from pemultinom_nb.inference import small_models
from pemultinom_nb.results import pooling
from pemultinom_nb.results.contrasts import pair_matrix
from pemultinom_nb.results.ranking import trusted_tests
from pemultinom_nb.sampling.scheme import Sampling

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
close = np.testing.assert_allclose
METHODS = {
    "default": debias,
    "nodewise": lambda *data: debias(*data, method="nodewise"),
    "inverse": lambda *data: debias(*data, method="inverse"),
    "split": lambda *data: debias(*data, method="split"),
    "paper": lambda *data: debias(*data, **PAPER),
    "bootstrap": lambda *data: bootstrap(*data, n_resamples=10),
    "multisplit": lambda *data: multisplit(*data, n_splits=5),
}
each_method = pytest.mark.parametrize("method", ["auto", "nodewise"])


def marker_table(cases, controls, n=100, seed=0):
    marker = np.r_[np.arange(n) < cases, np.arange(n) < controls]
    noise = np.random.default_rng(seed).normal(size=2 * n)
    return pd.DataFrame({"marker": marker, "noise": noise}), np.repeat(["case", "control"], n)


def run(X, y, alpha=0.01, reference=None, weights=None, **options):
    fit = MultinomialLasso(alpha, reference=reference).fit(X, y, weights)
    return debias(fit, X, y, sample_weight=weights, progress=False, **options)


def outcome(rng, log_odds):
    scores = np.column_stack([log_odds, np.zeros(len(log_odds))])
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.parametrize("controls", [3, 0])
@pytest.mark.parametrize("method", METHODS)
def test_a_strong_marker_leads_the_table(method, controls):
    X, y = marker_table(70, controls)
    result = METHODS[method](MultinomialLasso(0.01).fit(X, y), X, y)
    row = result.top(1).iloc[0]
    assert row.name == ("case", "marker") and row["p_adjusted"] < 1e-12
    assert row["odds_ratio_lower"] > 10 and np.isfinite(row["odds_ratio_upper"])
    assert "weak evidence" in row["note"] and result.weak[0, 0] and "marker" in repr(result)


@pytest.mark.parametrize("n", [100, 3000])  # The longer table is merged into cells
@pytest.mark.parametrize("level", [0.8, 0.95, 0.999])
def test_the_limits_lie_where_statsmodels_loses_that_much_likelihood(n, level):
    """With one indicator, Firth's penalty adds half a person to each cell."""
    X, y = marker_table(20, 3, n)
    row = run(X[["marker"]], y).summary(level).iloc[0]
    x, ill, people = [1.0, 1, 0, 0], [1, 0, 1, 0], np.array([20, 3, n - 20, n - 3]) + 0.5
    model = partial(sm.GLM, ill, family=sm.families.Binomial(), freq_weights=people)
    best = model(sm.add_constant(x)).fit()

    def z(held):
        fit = model(np.ones(4), offset=np.multiply(held, x)).fit()
        return np.sqrt(fit.deviance - best.deviance)

    close([row["estimate"], row["z"]], [best.params[1], z(0.0)], rtol=1e-3)
    close([z(row["ci_lower"]), z(row["ci_upper"])], stats.norm.isf((1 - level) / 2), rtol=0.03)


@pytest.mark.parametrize(
    "options",
    [{}, {"clusters": np.arange(240) % 12}, {"weights": 1.0 + 30 * (np.arange(240) % 9 == 0)}],
)
@pytest.mark.parametrize("carriers", [3, 24])
def test_a_trait_of_one_class_has_finite_odds_ratios_for_all(carriers, options):
    X, y = three_classes()
    result = run(X.assign(marker=np.arange(240) < carriers), y, **options)
    rows = result.summary().xs("marker", level="feature")
    assert rows[["ci_lower", "ci_upper"]].abs().max(axis=None) < 100
    assert rows.loc["a", "estimate"] > 0 and rows.loc["b", ["estimate", "p_value"]].tolist() == [
        0,
        1,
    ]


def test_the_paper_keeps_its_wald_test():
    X, y = marker_table(70, 3)
    result = run(X, y, **PAPER)
    table = result.summary()
    close(table["z"], result.estimate[0] / np.sqrt(result.covariances[0].diagonal()))
    close(table["p_value"], 2 * stats.norm.sf(table["z"].abs()))


@pytest.mark.parametrize("options", [{}, {"method": "nodewise"}, PAPER])
def test_one_carrier_in_a_rare_class_is_no_discovery(options):
    X, y = (np.arange(4000) == 0)[:, None], np.where(np.arange(4000) < 16, "rare", "usual")
    result = run(X, y, 0.001, **options)
    assert result.summary()["p_adjusted"].item() == 1 and result.top().empty
    assert result.joint_test()["p_value"].item() == 1


@each_method
def test_one_heavy_row_does_not_count_as_many(method):
    X, y = marker_table(3, 1)
    weights = np.where(np.arange(200) == 0, 40.0, 1.0)
    assert run(X, y, weights=weights, method=method).summary()["p_value"].iloc[0] > 0.05


@each_method
def test_a_marker_gets_no_credit_for_what_it_is_derived_from(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 5))
    X[:, 1] = X[:, 0] > 1.3
    y = outcome(rng, 3 * X[:, :1])
    result = run(X, y, 0.08, method=method)
    assert stats.fisher_exact(pd.crosstab(X[:, 1], y)).pvalue < 1e-10
    assert result.weak[0, 1] and result.summary()["p_value"].iloc[1] > 0.05


def three_classes():
    rng, y = np.random.default_rng(1), np.repeat(list("abc"), 80)
    marker = np.concatenate([np.arange(80) < count for count in (50, 20, 1)])
    return pd.DataFrame({"marker": marker, "age": rng.normal(size=240) + (y == "a")}), y


def test_the_reference_and_the_units_do_not_matter():
    X, y = three_classes()
    results = [run(X, y, 0, reference, method="inverse") for reference in "abc"]
    for pair in ("a", "c"), ("c", "b"), ("a", "b"):
        first, *others = (result.compare(*pair) for result in results)
        assert ("weak" in first.loc["marker", "note"]) == ("c" in pair)
        for table in others:
            pd.testing.assert_frame_equal(table, first, rtol=1e-3)
    for result in results[1:]:
        close(result.joint_test()["p_value"], results[0].joint_test()["p_value"], rtol=1e-3)
    moved = run(7 - 100.0 * X, y, 0, "c", method="inverse").summary()
    close(-100 * moved["ci_upper"], results[2].summary()["ci_lower"], rtol=1e-4)


def test_other_questions_use_the_small_cell_test():
    result = run(*three_classes())
    row = result.summary().loc[("a", "marker")]
    doubled = result.contrast({("a", "marker"): -2}).iloc[0]
    close([doubled["ci_upper"], doubled["p_value"]], [-2 * row["ci_lower"], row["p_value"]])
    together = result.summary(adjust="max-z", simultaneous=True).loc[("a", "marker")]
    assert 0 < together["ci_lower"] < row["ci_lower"] and together["p_adjusted"] < 1e-10
    assert result.joint_test().loc["marker", "p_adjusted"] < 1e-10


def test_pooling_keeps_the_finding():
    alone = run(*marker_table(70, 3))
    same = pool([alone] * 3).summary()
    close(same[["p_value", "ci_lower"]], alone.summary()[["p_value", "ci_lower"]], rtol=1e-6)
    pooled = pool([run(*marker_table(70, controls)) for controls in (2, 3, 4, 6, 3)])
    row = pooled.top(1).iloc[0]
    assert row.name == ("case", "marker") and row["p_adjusted"] < 1e-6 and row["ci_lower"] > 2
    opposed = pool([run(*marker_table(*counts)) for counts in [(30, 2), (2, 30)] * 2])
    assert opposed.summary()["p_value"].iloc[0] > 0.5


def test_workers_do_not_matter():
    rng = np.random.default_rng(0)
    X, y = rng.random((60, 150)) < 0.08, rng.integers(2, size=60)
    tables = [run(X, y, 0.1, n_jobs=n_jobs).summary() for n_jobs in (1, 2)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
def test_family_wise_error_with_rare_classes_and_rare_indicators():
    """About 20 of 3,000 rows are in the rare class. The paper's Wald test must fail here."""
    default, ours, wald = [], [], []
    for rng in np.random.default_rng(0).spawn(60):
        X = rng.random((3000, 30)) < np.geomspace(0.001, 0.05, 30)
        y = outcome(rng, np.full((3000, 1), -5.0))
        default.append(run(X, y, 0.002).summary()["p_adjusted"].min() < 0.05)
        result = run(X, y, 0.002, method="nodewise", relax=1, covariance="model")
        ours.append(result.summary()["p_adjusted"].min() < 0.05)
        with np.errstate(invalid="ignore"):
            z = result.estimate.ravel() / np.sqrt(result.covariances[0].diagonal())
        wald.append(np.nanmax(np.abs(z)) > stats.norm.isf(0.025 / 30))
    print(f"false findings: default {sum(default)}, nodewise {sum(ours)}, Wald tests {sum(wald)}")
    assert max(sum(default), sum(ours)) <= stats.binom.ppf(0.95, 60, 0.05) < sum(wald)


def test_a_pooled_profile_does_not_depend_on_the_others():
    rng = np.random.default_rng(0)
    y, results = np.arange(300) % 3, []
    for _ in range(3):
        X = (rng.random((300, 20)) < 0.045).astype(float)
        results.append(run(X, y, 0.05, method="inverse"))
    together = pooling._pool_small_cells(results).profiles
    assert len(together) > pooling._PAIRS_AT_ONCE
    assert any(pair not in result.small_cells.profiles for result in results for pair in together)
    for pair, profile in together.items():
        own = [r.small_cells.profiles[pair] for r in results if pair in r.small_cells.profiles]
        alone = pooling._pool_profiles(results, {pair: own})[pair]
        np.testing.assert_allclose(profile.roots, alone.roots)


@pytest.mark.parametrize("seed", range(5))
def test_merging_rows_keeps_a_profile_when_one_row_is_far_out(seed, monkeypatch):
    # One person has a trait that predicts the feature, so that row's prediction dwarfs the others.
    rng, n = np.random.default_rng(seed), 4000
    feature, common = 1.0 * (rng.random(n) < 0.03), 1.0 * (rng.random(n) < 0.3)
    common[feature > 0] *= rng.random(int(feature.sum())) < 0.3
    others = np.array([common, np.arange(n) == feature.argmax()], dtype=float)
    offset = rng.normal(-4, 0.5, n)
    ill = 1.0 * (rng.random(n) < 1 / (1 + np.exp(-offset - 0.5 * common)))
    pair = small_models.Pair(ill, Sampling(np.full(n, 1 / n), np.ones(n)))
    merged = pair.profile(feature, offset, others, np.full(2, 2.5), False)
    monkeypatch.setattr(small_models, "_merged", lambda model: model)
    whole = pair.profile(feature, offset, others, np.full(2, 2.5), False)
    assert merged.z_at(0.0) == pytest.approx(whole.z_at(0.0), abs=0.05)
    assert merged.estimate == pytest.approx(whole.estimate, abs=0.05)


def test_an_empty_cell_in_the_reference_leaves_the_other_pair_trusted():
    dx = np.repeat(["mild", "none", "severe"], 100)
    trait = np.concatenate([np.arange(100) < count for count in (20, 0, 60)])
    result = analyze(pd.DataFrame({"dx": dx, "trait": trait}), "dx", reference="none")
    weights = pair_matrix("severe", "mild", [*result.classes, "none"], 1)
    assert result.weak.all()
    assert trusted_tests(result._combine(weights, ["trait"], np.ones(1))).all()
