"""`Analysis.validate` and `Analysis.effects` on synthetic tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import log_loss, roc_auc_score

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, analyze
from pemultinom_nb.workflow import validating

pytestmark = pytest.mark.filterwarnings("ignore:A leading estimate", "ignore:Too few rows")
QUICK = {"max_missing": 0.5, "n_imputations": 2, "features": "x0"}


def table(n, p, seed, effect=1.5, missing=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    X["smoker"] = rng.choice(["no", "yes"], n)
    scores = effect * np.column_stack([np.zeros(n), X["x0"], X["x1"] + (X["smoker"] == "yes")])
    dx = np.array(["A", "B", "C"])[(scores + rng.gumbel(size=(n, 3))).argmax(axis=1)]
    return X.mask(rng.random(X.shape) < missing).assign(dx=dx)


def test_noise_with_gaps_has_an_auc_of_one_half():
    analyses = (analyze(table(150, 100, seed, 0, 0.3), "dx", **QUICK) for seed in range(4))
    aucs = [analysis.validate().summary().loc["auc", "estimate"] for analysis in analyses]
    assert abs(np.mean(aucs) - 0.5) < 0.06  # Three standard errors: one AUC has about 0.04


def test_cross_validation_tracks_a_large_test_set():
    new, errors = table(4000, 20, 99, missing=0.15), []
    for seed in range(4):
        analysis = analyze(table(400, 20, seed, missing=0.15), "dx", **QUICK)
        inside, outside = analysis.validate().summary(), analysis.validate(new).summary()
        errors.append((inside["estimate"] - outside["estimate"])[["auc", "log_loss", "accuracy"]])
    # Three standard errors of the mean of four, and a little for fitting on 80% of the rows
    assert (pd.concat(errors, axis=1).mean(axis=1).abs() < [0.03, 0.055, 0.04]).all()
    predicted = analysis.predict_proba(new)
    assert outside.loc["log_loss", "estimate"] == pytest.approx(log_loss(new["dx"], predicted))
    auc = roc_auc_score(new["dx"] == "B", predicted["B"])
    assert outside.loc["auc: B", "estimate"] == pytest.approx(auc)


def test_a_fold_is_predicted_by_an_analysis_of_the_other_clusters():
    data = table(200, 3, 0, missing=0.05).assign(
        centre=np.arange(200) // 8, w=np.linspace(1, 2, 200)
    )
    options = {"clusters": "centre", "weights": "w", "formula": "cr(x0, df=3) + ."}
    options |= {"n_imputations": 2, "reference": "A", "baselines": {"smoker": "no"}}
    with pytest.warns(UserWarning, match="towards zero"):
        validation = analyze(data, "dx", **options).validate(n_folds=3)
        held = validating.outer_folds(data["dx"], 3, clusters=data["centre"]) == 1
        expected = analyze(data[~held], "dx", **options).predict_proba(data[held])
    np.testing.assert_allclose(validation.probabilities[held], expected, atol=1e-6)


def test_counts_are_validated_as_people():
    cells = table(3000, 2, 0).assign(x0=lambda t: t["x0"].round()).drop(columns="x1")
    cells = cells.query("abs(x0) < 2").value_counts().reset_index()
    few, many = (
        analyze(cells.assign(count=cells["count"] * times), "dx", counts="count")
        for times in (1, 10**6)
    )
    scores = [each.summary().loc["log_loss"] for each in (few.validate(), many.validate())]
    assert scores[0]["estimate"] == pytest.approx(scores[1]["estimate"], abs=0.01)
    assert scores[1]["ci_upper"] - scores[1]["ci_lower"] < 1e-3
    assert few.validate(cells).confusion.to_numpy().sum() == cells["count"].sum()
    np.testing.assert_allclose(few.effects()["estimate"], many.effects()["estimate"], atol=5e-3)


def test_outside_data_may_lack_a_class_but_not_have_a_new_one():
    data = table(200, 2, 0).replace({"dx": {"A": 1, "B": 2, "C": 3}}).infer_objects()
    analysis = analyze(data, "dx", estimator=MultinomialLasso(), missing_codes={"dx": []})
    with pytest.warns(UserWarning, match="with no outcome"):
        scores = analysis.validate(data.assign(dx=data["dx"].mask(data["dx"] == 3)))
    assert scores.confusion.sum(axis=1).tolist() == [*data["dx"].value_counts()[[1, 2]], 0]
    with pytest.raises(ValueError, match="'dx' has '4', which the model has not seen"):
        analysis.validate(data.assign(dx=4))
    with pytest.raises(ValueError, match="needs the outcome"):
        analysis.validate(data.drop(columns="dx"))


def test_effects_match_statsmodels_with_ample_rows():
    data = table(2000, 2, 0, effect=0.7)
    found = analyze(data, "dx", baselines={"smoker": "no"}, covariance="model").effects()
    X = sm.add_constant(data[["x0", "x1"]].assign(smoker=1.0 * (data["smoker"] == "yes")))
    mle = sm.MNLogit(pd.factorize(data["dx"], sort=True)[0], X).fit(disp=0)
    expected = mle.get_margeff()
    slopes = found.drop("smoker[yes]", level="feature")
    np.testing.assert_allclose(slopes["estimate"], expected.margeff[:2].T.ravel(), atol=2e-3)
    np.testing.assert_allclose(slopes["std_error"], expected.margeff_se[:2].T.ravel(), rtol=0.05)
    difference = (mle.predict(X.assign(smoker=1)) - mle.predict(X.assign(smoker=0))).mean()
    np.testing.assert_allclose(found.xs("smoker[yes]", level=1)["estimate"], difference, atol=2e-3)


def test_a_column_has_one_effect_through_all_its_terms():
    data, options = table(3000, 2, 1, effect=0.7), {"baselines": {"smoker": "no"}}
    analysis = analyze(data, "dx", formula="cr(x0, df=3) + x1 * smoker", **options)
    exact = analyze(data, "dx", formula=analysis.settings["formula"], estimator=MultinomialLasso(0))

    def mean(**values):
        return exact.predict_proba(data.assign(**values)).mean()

    effects = analysis.effects(per="sd")["estimate"].unstack(sort=False)
    assert effects.columns.tolist() == ["x0", "x1", "smoker[yes]"]
    slope = (mean(x0=data["x0"] + 0.01) - mean(x0=data["x0"] - 0.01)) / 0.02
    np.testing.assert_allclose(effects["x0"], slope * data["x0"].std(), atol=2e-3)
    np.testing.assert_allclose(
        effects["smoker[yes]"], mean(smoker="yes") - mean(smoker="no"), atol=2e-3
    )
    curve = analysis.probability_curve("x0")["estimate"].unstack(0)
    np.testing.assert_allclose(curve.iloc[3], mean(x0=curve.index[3]), atol=3e-3)
    levels = analysis.probability_curve("smoker")["estimate"].unstack(0)
    np.testing.assert_allclose(levels.loc["yes"], mean(smoker="yes"), atol=2e-3)


def test_effects_with_gaps_are_pooled_and_free_of_the_reference():
    data = table(300, 3, 0, missing=0.08)
    first, second = (
        analyze(data, "dx", reference=name, max_missing=0.2, n_imputations=3).effects()
        for name in "AC"
    )
    np.testing.assert_allclose(first["estimate"], second["estimate"], atol=1e-4)
    assert np.isfinite(first["df"]).all() and first.loc[("B", "x0"), "ci_lower"] > 0


def test_folds_of_the_users_own_do_not_stop_validation():
    folds = [(np.arange(50, 100), np.arange(50)), (np.arange(50), np.arange(50, 100))]
    analysis = analyze(table(100, 2, 0), "dx", estimator=MultinomialLassoCV(cv=folds))
    assert analysis.validate(n_folds=2).confusion.to_numpy().sum() == 100


def test_a_constant_text_column_changes_nothing():
    data = table(100, 2, 0)
    plain, constant = (analyze(t, "dx").validate() for t in (data, data.assign(site="A")))
    pd.testing.assert_frame_equal(constant.summary(), plain.summary())


def test_true_and_false_are_validated_as_yes_and_no():
    data = table(100, 2, 0)
    flags, words = (
        data.assign(dx=data["dx"] == "B"),
        data.assign(dx=np.where(data["dx"] == "B", "yes", "no")),
    )
    first, second = analyze(flags, "dx"), analyze(words, "dx")
    for ours, theirs in [
        (first.validate(), second.validate()),
        (first.validate(flags), second.validate(words)),
    ]:
        found, expected = (
            ours.summary(threshold={True: 0.4}),
            theirs.summary(threshold={"yes": 0.4}),
        )
        np.testing.assert_allclose(found.iloc[:, :4], expected.iloc[:, :4])


def test_a_person_in_several_folds_is_pointed_out():
    data = table(160, 2, 0).assign(patient_id=[f"P{i // 4}" for i in range(160)])
    with pytest.warns(UserWarning, match="clusters="):
        analysis = analyze(data, "dx")
    with pytest.warns(UserWarning, match="'patient_id'. If one person is in several folds"):
        validation = analysis.validate()
    assert validation.cautions[0] in repr(validation)
    assert analyze(data, "dx", clusters="patient_id").validate().cautions == ()


def test_a_signature_is_chosen_inside_the_folds():
    data, options = (
        table(100, 40, 0),
        {"estimator": MultinomialLassoCV(max_features=2), "reference": "A"},
    )
    held = validating.outer_folds(data["dx"]) == 0
    expected = analyze(data[~held], "dx", **options).predict_proba(data[held])
    found = analyze(data, "dx", **options).validate().probabilities[held]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_intervals_widen_only_where_the_fit_varies():
    def widening(n, p):
        validation = analyze(table(n, p, 0), "dx", features="x0").validate()
        fixed = replace(validation, _rows=replace(validation._rows, refits=()))
        limits = [
            v.summary().loc["log_loss", ["ci_lower", "ci_upper"]] for v in (validation, fixed)
        ]
        return np.ptp(limits[0]) / np.ptp(limits[1])

    assert 1 < widening(3000, 2) < 1.05 < 1.2 < widening(100, 60)
