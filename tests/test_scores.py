"""Scores of predictions and outer folds, against independent code on synthetic data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logit, softmax
from sklearn import metrics
from statsmodels.stats.proportion import proportion_confint

from pemultinom_nb.prediction.folds import outer_folds
from pemultinom_nb.prediction.validation import score_probabilities
from pemultinom_nb.sampling.scheme import Scheme
from pemultinom_nb.studies.designs import draw_classes

CLASSES = np.array(["a", "b", "c"])
LIMITS = ["ci_lower", "ci_upper"]


def predictions(n=300, seed=0):
    rng = np.random.default_rng(seed)
    prob = softmax(rng.normal(size=(n, 3)) + [0.5, 0, -0.5], axis=1)
    return pd.DataFrame(prob, columns=CLASSES), CLASSES[draw_classes(prob, rng) - 1]


def test_weighted_scores_are_those_of_scikit_learn():
    prob, y = predictions()
    weights, predicted = np.random.default_rng(1).random(len(y)), prob.idxmax(axis=1)
    found = score_probabilities(prob[["c", "a", "b"]], y, Scheme(len(y), weights)).summary()[
        "estimate"
    ]
    given = {"sample_weight": weights}
    expected = {
        "auc": metrics.roc_auc_score(y, prob, multi_class="ovr", **given),
        "log_loss": metrics.log_loss(y, prob, **given),
        "brier": sum(metrics.brier_score_loss(y == c, prob[c], **given) for c in CLASSES),
        "accuracy": metrics.accuracy_score(y, predicted, **given),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted, **given),
    }
    np.testing.assert_allclose(found[list(expected)], list(expected.values()))


def test_calibration_is_that_of_statsmodels():
    prob, y = predictions(2000)
    clusters, z, member = np.arange(2000) // 2, logit(prob["b"].to_numpy()), (y == "b") * 1.0
    table = score_probabilities(prob, y, Scheme(len(y), clusters=clusters)).summary()
    models = {
        "slope": sm.GLM(member, np.c_[z, np.ones(2000)], sm.families.Binomial()),
        "intercept": sm.GLM(member, np.ones(2000), sm.families.Binomial(), offset=z),
    }
    for name, model in models.items():
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
        row = table.loc[f"calibration_{name}: b"]
        assert row["estimate"] == pytest.approx(fit.params[0], abs=1e-6)
        np.testing.assert_allclose(row[LIMITS].astype(float), fit.conf_int()[0], atol=1e-3)


def test_intervals_agree_with_a_cluster_jackknife():
    prob, y = predictions(600)
    clusters, folds = np.arange(600) // 30, np.arange(600) // 300
    table = score_probabilities(prob, y, Scheme(len(y), clusters=clusters), folds=folds).summary()
    left_out = [
        score_probabilities(prob, y, Scheme(len(y), 1.0 * (clusters != c)), folds=folds).summary()[
            "estimate"
        ]
        for c in range(20)
    ]
    width = 2 * stats.t.ppf(0.975, 19) * np.sqrt(19) * np.std(left_out, axis=0)
    np.testing.assert_allclose(table["ci_upper"] - table["ci_lower"], width, rtol=0.1)


def test_counts_equal_the_expanded_table():
    prob, y = predictions(60)
    counts = np.random.default_rng(1).integers(5, size=60)
    rows = np.repeat(np.arange(60), counts)
    counted = score_probabilities(prob, y, Scheme(len(y), counts=counts))
    expanded = score_probabilities(prob.iloc[rows], y[rows])
    pd.testing.assert_frame_equal(counted.summary(), expanded.summary(), atol=1e-7)
    expected = metrics.confusion_matrix(y[rows], prob.iloc[rows].idxmax(axis=1))
    assert counted.confusion.to_numpy().tolist() == expected.tolist()


def test_perfect_predictions_keep_an_interval_and_say_why_a_slope_is_infinite():
    y = np.repeat(CLASSES, 10)
    table = score_probabilities(pd.get_dummies(y).astype(float), y).summary()
    expected = proportion_confint(30, 30, method="wilson")
    np.testing.assert_allclose(table.loc["accuracy", LIMITS].astype(float), expected)
    assert table.loc["auc", "ci_lower"] < 0.95
    assert table.loc["calibration_slope: a", "estimate"] == np.inf
    assert (table.loc[table.isna().any(axis=1), "note"] != "").all()


def test_a_model_of_shares_scores_as_the_baseline():
    y = pd.Series(np.repeat(CLASSES, [33, 12, 7]))
    folds = outer_folds(y)
    shares = pd.DataFrame([y[folds != f].value_counts(normalize=True) for f in folds], y.index)
    table = score_probabilities(shares, y, folds=folds, baseline=shares).summary()
    slopes = table.index.str.startswith("calibration_slope")
    np.testing.assert_allclose(table["estimate"][~slopes], table["baseline"][~slopes])
    assert (table["note"][slopes] == "the predictions do not vary").all()


def test_a_class_may_be_absent_and_the_baseline_may_be_counts():
    prob, y = predictions()
    kept = y != "c"
    table = score_probabilities(prob[kept], y[kept], baseline={"c": 2, "a": 2, "b": 2}).summary()
    assert table.loc["log_loss", "baseline"] == pytest.approx(np.log(3))
    assert table.loc["auc", "estimate"] == table.loc[["auc: a", "auc: b"], "estimate"].mean()
    assert np.isnan(table.loc["auc: c", "estimate"]) and table.loc["auc: c", "note"]


def test_one_class_or_one_cluster_cannot_be_scored():
    prob, y = predictions(20)
    for scheme in Scheme(20, clusters=np.zeros(20, int)), Scheme(20, weights=1.0 * (y == "a")):
        with pytest.raises(ValueError, match="two classes, and from two clusters"):
            score_probabilities(prob, y, scheme)


def test_outer_folds_are_stratified_and_keep_clusters_whole():
    y, clusters = predictions()[1], np.arange(300) // 3
    assert np.ptp(pd.crosstab(y, outer_folds(y)).to_numpy(), axis=1).max() <= 1
    folds = outer_folds(y, 4, clusters=clusters)
    assert folds.max() == 3 and (pd.Series(folds).groupby(clusters).nunique() == 1).all()
    assert outer_folds(y, clusters=clusters % 3).max() == 2
    with pytest.raises(ValueError, match="'rare' has too few rows"):
        outer_folds([*y, "rare", "rare"])
    with pytest.raises(ValueError, match="too few clusters"):
        outer_folds(y, clusters=y)


def test_scores_at_a_threshold_are_those_of_the_two_by_two_table():
    prob, y = predictions()
    table = score_probabilities(prob, y).summary(threshold={"b": 0.3})
    (tn, fp), (fn, tp) = metrics.confusion_matrix(y == "b", prob["b"] >= 0.3)
    cells = {"sensitivity": (tp, fn), "specificity": (tn, fp), "ppv": (tp, fp), "npv": (tn, fn)}
    for name, (right, wrong) in cells.items():
        row = table.loc[f"{name}: b"]
        assert row["estimate"] == pytest.approx(right / (right + wrong))
        expected = proportion_confint(right, right + wrong, method="wilson")
        np.testing.assert_allclose(row[LIMITS].astype(float), expected, atol=2e-3)
    assert table.loc["ppv: b", "baseline"] == pytest.approx(np.mean(y == "b"))
    nobody = score_probabilities(prob, y).summary(threshold=0.9999).loc["ppv: c"]
    assert np.isnan(nobody["estimate"]) and nobody["note"]
    for threshold, message in [(30, "between 0 and 1"), ({"B": 0.3}, "The classes are 'a'")]:
        with pytest.raises(ValueError, match=message):
            score_probabilities(prob, y).summary(threshold=threshold)


def test_a_comparison_of_fixed_models_is_a_paired_t_test():
    prob, y = predictions()
    timid = (prob + 1 / 3) / 2
    first, second = score_probabilities(prob, y), score_probabilities(timid, y)
    table = first.compare(second)
    assert table.index.equals(first.summary().index)
    assert table.columns.equals(first.summary().columns)
    losses = [-np.log(p.to_numpy()[y[:, None] == CLASSES]) for p in (prob, timid)]
    expected = stats.ttest_rel(*losses).confidence_interval()
    np.testing.assert_allclose(table.loc["log_loss", LIMITS].astype(float), expected)
    assert (first.compare(first)[["estimate", *LIMITS]] == 0).all(axis=None)


def test_validations_that_are_not_paired_are_refused():
    prob, y = predictions()
    for other, message in [
        (score_probabilities(prob[1:], y[1:]), "different rows"),
        (score_probabilities(prob, y[::-1]), "different rows"),
        (score_probabilities(prob, y, Scheme(300, np.arange(300) + 1)), "different weights"),
        (score_probabilities(prob, y, folds=outer_folds(y)), "different folds"),
    ]:
        with pytest.raises(ValueError, match=message):
            score_probabilities(prob, y).compare(other)
