"""The sampler draws from its posterior, and sets name what matters under every option."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_expit, logsumexp
from scipy.stats import norm

from benchmarks.candidates import plain_candidates
from benchmarks.discovery import sets as score_design
from pemultinom_nb import analyze, load_khan
from pemultinom_nb.discovery import posterior, sampler
from pemultinom_nb.discovery.sets import COLUMNS, credible_sets


def exact_probabilities(X, y):
    "The posterior of the four models of two columns and two classes, by quadrature."
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    sizes, intercepts = np.linspace(-4, 4, 65), np.linspace(-2, 2, 21)
    scales = posterior.SD_GRID[:, None]
    of_scale = norm.logpdf(np.log(scales / posterior.TYPICAL_SD), scale=posterior.SD_SPREAD)
    density = norm.pdf(sizes, scale=scales) * (sizes / scales) ** 2 * (sizes[1] - sizes[0])
    zero = np.tile(1.0 * (sizes == 0), (len(scales), 1))
    log_odds = sizes[:, None, None] * X[:, 0] + sizes[:, None] * X[:, 1]
    fits = [log_expit((1 - 2 * y) * (log_odds + a)).sum(axis=2) for a in intercepts]
    likelihood = np.exp(logsumexp(fits, axis=0) - np.max(fits))
    weights = {}
    for first, second in product([0, 1], repeat=2):
        priors = (density if first else zero) * np.exp(of_scale), density if second else zero
        of_model = sampler.ONE_MORE_MEMBER ** (first + second) / (2 if first != second else 1)
        weights[first, second] = of_model * np.einsum("sa,sb,ab->", *priors, likelihood)
    return np.array(list(weights.values())) / sum(weights.values())


def test_the_chain_agrees_with_quadrature():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2)) + [1.5, -1.5] * rng.normal(size=(60, 1))
    y = (0.5 * X[:, 0] + rng.logistic(size=60) < 0).astype(int)
    model = posterior.sparse_model(plain_candidates(X, y))
    draws = posterior.run_chain(model, 100, 12_000, np.random.SeedSequence(0))
    models = np.bincount(draws.draw, 2 - draws.column, draws.n_draws).astype(int)
    expected = exact_probabilities(X, y)
    assert expected[1:].min() > 0.03
    np.testing.assert_allclose(np.bincount(models, minlength=4) / len(models), expected, atol=0.025)


def test_swaps_between_unequal_members_keep_the_prior():
    rng = np.random.default_rng(0)
    table = plain_candidates(
        rng.normal(size=(30, 6)) + 2 * rng.normal(size=(30, 1)), np.arange(30) % 3
    )
    table.members.clear()
    table.members.update({"factor": [0, 1, 2, 3], "a": [4], "b": [5]})
    model = posterior.sparse_model(table)
    is_intercept = np.arange(7)[:, None] == 0
    blind = {name: getattr(model, name) * is_intercept for name in ("X", "centre", "totals")}
    draws = posterior.run_chain(model._replace(**blind), 100, 12_000, np.random.SeedSequence(0))
    member = np.array([0, 0, 0, 0, 1, 2])[draws.column]
    shares = [len(set(draws.draw[member == m])) / draws.n_draws for m in range(3)]
    expected = np.average(range(4), weights=sampler.ONE_MORE_MEMBER ** np.arange(4)) / 3
    np.testing.assert_allclose(shares, expected, atol=0.04)


def synthetic(n=500, seed=0):
    "`marker` raises A. `aged` only follows age, which raises B. One site lowers C."
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("noise")
    table[["age", "marker", "bend"]] = rng.normal(size=(n, 3))
    table["aged"] = table["age"] + 0.5 * rng.normal(size=n)
    table["twin"] = -table["marker"] + 0.25 * rng.normal(size=n)
    table["site"] = rng.choice(["a", "b", "c"], n, p=[0.4, 0.3, 0.3])
    log_odds = np.c_[
        1.5 * table["marker"], table["age"] + table["bend"] ** 2 - 1, -2.0 * (table["site"] == "c")
    ]
    return table.assign(
        dx=np.array(["A", "B", "C"])[np.argmax(log_odds + rng.gumbel(size=(n, 3)), 1)]
    )


def sets_of(table, level=0.95, **options):
    options = {"formula": "cr(bend, df=3) + .", "unpenalized": "age", "progress": False} | options
    with warnings.catch_warnings(action="ignore"):
        return analyze(table, "dx", **options).credible_sets(level)


EXPECTED = [{"cr(bend, df=3)"}, {"marker", "twin"}, {"site"}]


def members(sets):
    return sorted(sets.groupby("set")["feature"].agg(set), key=min)


def test_factors_splines_twins_and_covariates():
    sets = sets_of(synthetic())
    rows = sets.set_index("feature")
    assert members(sets) == EXPECTED and list(sets) == list(COLUMNS)
    assert rows.loc["marker", "effect"] == "marker raises the odds of A"
    assert rows.loc["twin", ["classes", "direction", "screened_out"]].tolist() == [
        "A",
        "down",
        True,
    ]
    assert rows.loc["site", "classes"] == "C"
    assert rows.loc["cr(bend, df=3)", ["classes", "direction"]].tolist() == ["B", "varies"]
    assert (sets["set_probability"] >= 0.95).all()


def test_the_seed_decides_and_not_the_cores_the_reference_or_the_units():
    table = synthetic()
    expected = sets_of(table)
    pd.testing.assert_frame_equal(sets_of(table, n_jobs=2), expected)
    assert (
        members(sets_of(table.assign(marker=1e6 + 1e3 * table["marker"]), reference="A"))
        == EXPECTED
    )


def test_gaps():
    table = synthetic()
    table.loc[::15, ["marker", "twin", "site", "age"]] = np.nan
    assert members(sets_of(table)) == EXPECTED


def test_counts_act_as_people():
    X, y = np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 2), np.repeat([0, 1], 4)
    counts = np.array([10, 10, 13, 13, 10, 10, 10, 10.0])
    assert credible_sets([plain_candidates(X, y, counts=counts)]).empty
    sets = credible_sets([plain_candidates(X, y, counts=1e6 * counts)])
    assert sets["effect"].tolist() == ["x0 raises the odds of 0"]


@pytest.mark.parametrize("option", ["weights", "clusters"])
def test_a_design_is_refused_by_name(option):
    table = synthetic(150).assign(design=1 + np.arange(150) // 3)
    with pytest.raises(ValueError, match=f"`{option}=`"):
        sets_of(table, **{option: "design"})


def test_no_set_and_bad_levels():
    table = synthetic(150)[["noise0", "noise1", "age", "dx"]]
    assert list(none := sets_of(table, formula=None)) == list(COLUMNS) and none.empty
    assert sets_of(table[["age", "dx"]], formula=None).empty
    with pytest.raises(ValueError, match="level must lie between"):
        sets_of(table, 95, formula=None)


@pytest.mark.slow
def test_the_tumours_have_sets_and_hundreds_of_genes_that_differ():
    X, y = load_khan()
    with warnings.catch_warnings(action="ignore"):
        analysis = analyze(X.assign(dx=y), "dx", progress=False)
    differing = analysis.univariable().joint_test().query("p_adjusted < 0.05").index
    sets = analysis.credible_sets()
    assert len(differing) > 200 and sets["set"].max() >= 2
    assert sets["feature"].isin(differing).all()


@pytest.mark.slow
def test_sets_on_real_predictors_are_seldom_false():
    scores = pd.DataFrame([score_design("real proteins", r) for r in range(1000, 1025)]).sum()
    assert scores["false"] <= 0.08 * scores["sets"] and scores["found"] > 0.5 * scores["true"]


def test_the_bound_on_the_log_odds_changes_no_decision():
    rng = np.random.default_rng(0)
    information, odds, sd = np.exp(rng.uniform([-5, -10, -3], [6, 1, 1], size=(5000, 3))).T
    score, least = 3 * rng.normal(size=5000) * information**0.5, -rng.exponential(size=5000)
    cases = list(zip(score, information, odds, sd, least, strict=True))
    exact = [sampler._log_odds(*case[:4]) > case[4] for case in cases]
    assert 0.1 < np.mean(exact) < 0.9
    assert [sampler._exceeds(*case) for case in cases] == exact
