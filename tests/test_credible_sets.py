"""The sampler draws from its posterior, and sets name what matters under every option."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb, gammaln, logsumexp, softmax
from scipy.stats import multivariate_t

from benchmarks.candidates import plain_candidates
from benchmarks.discovery import score_sets
from benchmarks.discovery_designs import Drawn
from pemultinom_nb import analyze, load_khan
from pemultinom_nb.discovery import posterior, sampler
from pemultinom_nb.discovery.sets import COLUMNS, credible_sets, find_sets
from pemultinom_nb.workflow import discovering


def log_evidence(X, y, effects):
    "The marginal likelihood of the model with these (column, class) effects, by weighted sampling."
    classes, m = y.max() + 1, len(effects)
    design = np.zeros((m + classes - 1, classes, len(y)))
    for place, (j, k) in enumerate([*effects, *((None, k) for k in range(classes - 1))]):
        design[place, k] = 1 if j is None else X[:, j]
    totals, centre = design[:, y, range(len(y))].sum(axis=1), np.zeros(len(design))
    for _ in range(8):  # Newton's steps to a ridge estimate, around which the proposal lies
        prob = softmax(np.tensordot(centre, design, 1), axis=0)
        mean = (design * prob).sum(axis=1)
        precision = np.einsum("aki,bki->ab", design, design * prob) - mean @ mean.T
        precision += np.eye(len(centre))
        centre += np.linalg.solve(precision, totals - mean.sum(axis=1) - centre)
    proposal = multivariate_t(centre, 1.5 * np.linalg.inv(precision), df=6)
    coef = proposal.rvs(3000, random_state=0).reshape(3000, -1)
    df, squares = sampler.SD_DEGREES, sampler.SD_DEGREES * sampler.TYPICAL_SD**2
    sizes, shape = coef[:, :m], (df + 3 * m) / 2  # The prior's scale is integrated out
    log_prior = np.log(sizes**2 / np.sqrt(2 * np.pi)).sum(axis=1) + gammaln(shape)
    log_prior -= shape * np.log((squares + (sizes**2).sum(axis=1)) / 2)
    log_totals = np.log(np.exp(np.tensordot(coef, design, 1)).sum(axis=1)).sum(axis=1)
    return logsumexp(coef @ totals - log_totals + log_prior - proposal.logpdf(coef))


def enumerated_and_sampled(X, y, empty, draws):
    "Every model of the columns of `X`, beside `empty` columns of zeros, and its two probabilities."
    (n, p), classes = X.shape, 3 if y.max() == 2 else 1
    X, extra = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(empty + 1)
    of_effects = sampler.ONE_MORE_EFFECT ** np.arange(classes)
    of_effects /= of_effects.sum() * comb(classes, np.arange(classes) + 1)
    models, logs = np.reshape(list(product([0, 1], repeat=p * classes)), (-1, p, classes)), []
    for model in models:
        held = model.sum(axis=1)[model.any(axis=1)]
        m = len(held) + extra
        prior = (comb(empty, extra) * sampler.ONE_MORE_MEMBER**m / comb(p + empty, m)).sum()
        prior *= of_effects[held - 1].prod()
        logs.append(np.log(prior) + log_evidence(X, y, np.argwhere(model)))
    found = posterior.draw_posterior([plain_candidates(np.c_[X, np.zeros((n, empty))], y)], draws)
    drawn = found.effects[:, : p * (y.max() + 1)].toarray().reshape(-1, p, y.max() + 1) != 0
    shares = [(drawn[:, :, :classes] == model).all(axis=(1, 2)).mean() for model in models]
    return models, softmax(logs), np.array(shares)


def test_the_chains_weigh_two_separate_modes_as_enumeration_does():
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(200, 3))
    X = np.c_[parts, parts.sum(axis=1) + 0.7 * rng.normal(size=200)]
    y = (parts.sum(axis=1) + rng.logistic(size=200) < 0).astype(int)
    models, exact, shares = enumerated_and_sampled(X, y, empty=100, draws=20_000)
    three_parts, their_sum = ((models[:, :, 0] == m).all(1) for m in ([1, 1, 1, 0], [0, 0, 0, 1]))
    on_the_way = models[:, :3].sum(axis=(1, 2)) == 2  # Every path between them passes these
    assert min(exact[three_parts], exact[their_sum]) > 0.25 and exact[on_the_way].sum() < 0.02
    np.testing.assert_allclose(shares, exact, atol=3 * posterior.TOLERANCE)


def test_the_chains_agree_with_enumeration_on_opposite_twins_and_three_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2)) + [2.5, -2.5] * rng.normal(size=(60, 1))
    y = np.argmax(np.outer(X[:, 0], [0.35, 0, -0.35]) + rng.gumbel(size=(60, 3)), axis=1)
    models, exact, shares = enumerated_and_sampled(X, y, empty=20, draws=20_000)
    assert exact[models.sum(axis=2).max(axis=1) > 1].sum() > 0.2  # Members with several effects
    np.testing.assert_allclose(shares, exact, atol=0.015)


def test_swaps_between_unequal_members_keep_the_prior():
    table = plain_candidates(np.zeros((30, 6)), np.arange(30) % 3)
    table.members.clear()
    table.members.update({"factor": [0, 1, 2, 3], "a": [4], "b": [5]})
    expected = np.average(range(4), weights=sampler.ONE_MORE_MEMBER ** np.arange(4)) / 3
    found = posterior.draw_posterior([table], 30_000)
    np.testing.assert_allclose(found.probability, expected, atol=0.02)


def test_chains_that_disagree_have_a_large_error_and_imputations_that_differ_do_not():
    table = plain_candidates(np.zeros((4, 1)), np.arange(4) % 2)
    effects = posterior.csr_array(np.outer(np.arange(800) < 200, [1.0, 0]))
    one_chain_apart = posterior.Posterior([table], effects)
    assert one_chain_apart.mc_error[0] > 0.1 and "800 draws" in one_chain_apart.caution
    assert posterior.Posterior([table] * 4, effects).mc_error[0] == 0


def test_a_set_holds_only_what_it_needs_and_one_signal():
    draw, one_class = np.arange(100), np.ones((5, 1), dtype=bool)
    present = np.array([draw < 40, draw < 70, draw >= 70, draw >= 3, draw < 8])
    assert find_sets(present, one_class, 0.95) == [(3,), (1, 2)]
    assert find_sets(present, np.eye(2, dtype=bool)[[0, 0, 1, 0, 0]], 0.95) == [(3,)]
    assert find_sets(np.array([draw % 5 > 0, draw >= 20]), one_class[:2], 0.95) == []


def test_overlapping_sets_are_credited_once():
    data = Drawn(np.zeros((1, 6)), np.zeros(1), np.array([[1, 1, 0, 0, 0, 1]]))
    scores = score_sets([[0], [0, 2], [1, 2, 3, 5], [4]], data)
    assert [scores[name] for name in ("found", "weighted", "false")] == [3, 1.25, 1]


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


def analysis_of(table, **options):
    options = {"formula": "cr(bend, df=3) + .", "unpenalized": "age", "progress": False} | options
    with warnings.catch_warnings(action="ignore"):
        return analyze(table, "dx", **options)


@cache
def usual():
    return analysis_of(synthetic())


EXPECTED = [{"cr(bend, df=3)"}, {"marker", "twin"}, {"site"}]


def members(sets):
    return sorted(sets.groupby("set")["feature"].agg(set), key=min)


def test_factors_splines_twins_and_covariates():
    sets = usual().credible_sets()
    rows = sets.set_index("feature")
    assert members(sets) == EXPECTED and list(sets) == list(COLUMNS)
    assert rows.loc["marker", "effect"] == "marker raises the odds of A against the other classes"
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
    on_two_cores = analysis_of(table, n_jobs=2).credible_sets()
    pd.testing.assert_frame_equal(on_two_cores, usual().credible_sets())
    moved = analysis_of(table.assign(marker=1e6 + 1e3 * table["marker"]), reference="A")
    assert members(moved.credible_sets()) == EXPECTED
    against_a = moved._unscreened.posterior_effects(["marker"], "unit")["odds_ratio"]
    np.testing.assert_allclose(1e3 * np.log(against_a), -1.5, atol=0.4)


def test_odds_ratios_are_against_the_reference_and_on_the_scale_asked_for():
    unscreened, names = usual()._unscreened, ["site", "marker", "noise0", "age", "unknown"]
    per_unit, per_sd = (unscreened.posterior_effects(names, per) for per in ("unit", "sd"))
    summary = usual().summary()
    assert len(per_unit) == 8 and usual().reference == "B"
    truth = pd.Series(0.0, per_unit.index)
    truth["A", "marker"], truth.iloc[5] = 1.5, -2  # The second is site c, for class C
    np.testing.assert_allclose(np.log(per_unit["odds_ratio"]), truth, atol=0.3)
    rescaled = usual().summary(per="sd")["estimate"] / summary["estimate"]
    np.testing.assert_allclose(
        np.log(per_sd["odds_ratio_upper"]),
        np.log(per_unit["odds_ratio_upper"]) * rescaled[per_unit.index],
        rtol=0.01,
    )


def test_an_analysis_samples_once_and_says_if_that_was_too_little(monkeypatch):
    calls, analysis = [], analysis_of(synthetic(150), formula=None)
    sample, unscreened = discovering.draw_posterior, analysis._unscreened
    monkeypatch.setattr(discovering, "draw_posterior", lambda *a: calls.append(a) or sample(*a))
    unscreened.credible_sets(0.95, analysis, draws=128)
    unscreened.credible_sets(0.8, analysis), unscreened.posterior_effects(["marker"])
    assert len(calls) == 1 and "ended at 128 draws" in unscreened.posterior(128).caution
    with pytest.raises(ValueError, match="`draws` must be a whole number"):
        unscreened.posterior(1e4)


def test_gaps():
    table = synthetic()
    table.loc[::15, ["marker", "twin", "site", "age"]] = np.nan
    assert members(analysis_of(table).credible_sets()) == EXPECTED


def test_counts_act_as_people():
    X, y = np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 2), np.repeat([0, 1], 4)
    counts = np.array([10, 10, 13, 13, 10, 10, 10, 10.0])
    assert credible_sets([plain_candidates(X, y, counts=counts)]).empty
    sets = credible_sets([plain_candidates(X, y, counts=1e6 * counts)])
    assert sets["effect"].tolist() == ["x0 raises the odds of 0 against 1"]


@pytest.mark.parametrize("option", ["weights", "clusters"])
def test_a_design_is_refused_by_name(option):
    table = synthetic(150).assign(design=1 + np.arange(150) // 3)
    with pytest.raises(ValueError, match=f"`{option}=`"):
        analysis_of(table, **{option: "design"}).credible_sets()


def test_no_set_and_bad_levels():
    table = synthetic(150)[["noise0", "noise1", "age", "dx"]]
    for columns in list(table), ["age", "dx"]:
        analysis = analysis_of(table[columns], formula=None)
        assert list(none := analysis.credible_sets()) == list(COLUMNS) and none.empty
        assert analysis._unscreened.posterior_effects(none["feature"]).empty
    with pytest.raises(ValueError, match="level must lie between"):
        analysis.credible_sets(95)


@pytest.mark.slow
def test_the_tumours_have_sets_and_hundreds_of_genes_that_differ():
    X, y = load_khan()
    with warnings.catch_warnings(action="ignore"):
        analysis = analyze(X.assign(dx=y), "dx", progress=False)
    differing = analysis.univariable().joint_test().query("p_adjusted < 0.05").index
    sets = analysis.credible_sets()
    assert len(differing) > 200 and len(sets) > 0
    for _, own in sets.groupby("set"):
        assert set.intersection(*map(set, own["classes"].str.split(", ")))
    assert sets["feature"].isin(differing).all()
