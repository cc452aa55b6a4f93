"""`simulate`: the truth that it draws from, and the figures that it gives, on synthetic data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from pemultinom_nb import MultinomialLassoCV, analyze
from pemultinom_nb.findings.extras import Extras
from pemultinom_nb.findings.findings import Findings
from pemultinom_nb.report import pictures
from pemultinom_nb.report.template import render
from pemultinom_nb.workflow import simulating

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(n=200, p=4, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return X.assign(dx=np.where(X["x0"] - 1 + rng.logistic(size=n) > 0, "ill", "well"))


def test_data_sets_keep_the_shares_the_gaps_and_the_stated_odds_ratio():
    data = table(300).assign(site=np.resize(["a", "b", "c"], 300), x1=lambda t: 70 + 8 * t["x1"])
    data.loc[:19, "x2"] = np.nan
    analysis = analyze(data, "dx", n_imputations=2)
    study = simulating._Study(analysis, {("ill", "x1"): 2}, "sd", sets=False, grows=True)
    odds = study.odds_ratios
    drawn = study.mechanism.draw(30_000, np.random.default_rng(0))
    assert drawn.X["x2"].isna().mean() == pytest.approx(20 / 300, abs=0.002)
    assert drawn.X.filter(like="site").sum(axis=1).max() == 1
    assert (drawn.y == "ill").mean() == pytest.approx((data["dx"] == "ill").mean(), abs=0.01)
    found = analyze(drawn.X.assign(dx=drawn.y).dropna(), "dx").summary(per="sd")["estimate"]
    np.testing.assert_allclose(found, np.log(odds), atol=0.06)  # Four standard errors
    assert odds["ill", "x1"] == pytest.approx(2)


def test_with_ample_rows_the_truth_is_the_estimate_and_has_zeros():
    analysis = analyze(table(5000), "dx")
    truth = simulating._Study(analysis, {}, "unit", sets=False, grows=False).truth
    assert truth["ill", "x0"] == pytest.approx(analysis.estimate[0, 0], rel=0.01)
    assert (truth == 0).sum() >= 2


@pytest.mark.slow
def test_with_ample_rows_power_is_that_of_the_wald_formula():
    data = table(2000, 3)
    simulation = analyze(data, "dx").simulate(
        {("ill", "x1"): 1.3, ("ill", "x2"): 1}, 600, 150, sets=False
    )
    X = data.drop(columns="dx").to_numpy()
    index = X @ np.log(simulation.odds_ratios.to_numpy())
    risk = min(
        (expit(index + a) for a in np.linspace(-2, 0, 200)),
        key=lambda r: abs(r.mean() - (data["dx"] == "ill").mean()),
    )
    X = np.column_stack([X, np.ones(2000)])
    error = np.sqrt(np.linalg.inv((X.T * risk * (1 - risk)) @ X * 600 / 2000)[1, 1])
    found = simulation.summary()["estimate"]
    assert found["power"] == pytest.approx(norm.cdf(np.log(1.3) / error - 1.96), abs=0.11)  # 3 SE
    assert found["coverage"] > 0.91 and found["type1"] < 0.11


@pytest.mark.slow
def test_it_shows_that_sixty_rows_cannot_size_many_strong_effects():
    effects = {("ill", f"x{j}"): np.exp(2.5) for j in range(10)}
    simulation = analyze(table(60, 200), "dx").simulate(effects, replications=20, sets=False)
    assert simulation.summary().loc["coverage", "ci_upper"] < 0.9
    assert "intervals fail" in simulation.cautions[0]


def test_it_resumes_and_does_not_mix_truths(tmp_path, monkeypatch):
    analysis, options = analyze(table(), "dx"), {"n": [100, 300], "folder": tmp_path, "sets": False}
    whole = analysis.simulate({("ill", "x1"): 2}, [100, 300], 3, sets=False)
    analysis.simulate({("ill", "x1"): 2}, replications=2, **options)
    scores, run = simulating._scores, []
    monkeypatch.setattr(simulating, "_scores", lambda *a: run.append(a[1:]) or scores(*a))
    resumed = analyze(table(), "dx").simulate({("ill", "x1"): 2}, replications=3, **options)
    assert run == [(100, 2), (300, 2)]
    pd.testing.assert_frame_equal(resumed.by_effect(), whole.by_effect())
    pd.testing.assert_frame_equal(resumed.summary(), whole.summary())
    assert resumed.summary().index[0] == (100, "coverage")
    with pytest.raises(ValueError, match="another folder"):
        analysis.simulate({("ill", "x1"): 3}, replications=3, **options)


def test_one_failing_interval_is_named_although_the_mean_hides_it(monkeypatch):
    fit = simulating.fit_prepared

    def biased(prepared, recipe):
        fitted = fit(prepared, recipe)
        shift = 5.0 * (np.array(fitted.result.features) == "x7")
        moved = replace(fitted.result, estimate=fitted.result.estimate + shift)
        return fitted._replace(result=moved)

    analysis, effects = analyze(table(400, 12), "dx"), {("ill", f"x{j}"): 1.3 for j in range(12)}
    sound = analysis.simulate(effects, replications=5, sets=False)
    each = sound.by_effect().xs("coverage", level="measure")["estimate"]
    assert sound.summary().loc["coverage", "lowest"] == each.min()
    assert not any("lowest" in text or "covers only" in text for text in sound.cautions)
    monkeypatch.setattr(simulating, "fit_prepared", biased)
    simulation = analysis.simulate(effects, replications=5, sets=False)
    row = simulation.summary().loc["coverage"]
    assert row["estimate"] > 0.8 and (row["lowest"], row["lowest_of"]) == (0, "ill: x7")
    assert "ill: x7 covers only 0%" in simulation.cautions[-1]
    for printed in (repr(simulation), simulation._repr_html_()):
        assert "is 0.00, for ill: x7" in printed


def test_without_a_real_effect_there_is_no_lowest_coverage():
    nothing = {("ill", f"x{j}"): 1 for j in range(4)}
    simulation = analyze(table(), "dx").simulate(nothing, replications=2, sets=False)
    assert simulation.summary()["lowest"].isna().all() and "lowest" not in repr(simulation)


@pytest.mark.parametrize(("effects", "stated"), [(1, 0.95), (5, 0.93), (20, 0.92)])
def test_the_lowest_coverage_by_chance_is_as_documented(effects, stated):
    assert simulating.lowest_by_chance([200] * effects) == pytest.approx(stated, abs=0.005)


def test_a_report_takes_a_simulation_without_credible_sets(monkeypatch):
    monkeypatch.setattr(pictures, "_image", lambda *_: b"")
    analysis = analyze(table(), "dx")
    simulation = analysis.simulate({("ill", "x1"): 2}, replications=2, sets=False)
    page = render(Findings(analysis), Extras(simulation=simulation), {})
    assert "True odds ratio" in page and "In a credible set" not in page


def test_the_options_of_the_analysis_are_kept():
    data = table(150).assign(dx=lambda t: t["dx"] == "ill", site=np.resize(["a", "b"], 150))
    data.loc[:9, "x1"] = np.nan
    folds = [(np.arange(75, 150), np.arange(75)), (np.arange(75), np.arange(75, 150))]
    analysis = analyze(
        data,
        "dx",
        formula="cr(x0, df=2) + x1 * site + x2",
        unpenalized="site",
        n_imputations=2,
        features=["x1", "x2"],
        estimator=MultinomialLassoCV(cv=folds),
    )
    simulation = analysis.simulate({(True, "x2"): 20, (True, "x1"): 1}, 120, 2)
    assert simulation.summary().loc["power", "estimate"] == 1
    assert simulation.by_effect().loc[(True, "x2", "credible_set"), "estimate"] == 1


def test_data_sets_that_cannot_be_analyzed_are_counted():
    data = table(200, 2)
    data.loc[:7, "dx"] = "rare"
    simulation = analyze(data, "dx").simulate(n=[12, 200], replications=3, sets=False)
    assert any("of 12 rows could not be analyzed" in text for text in simulation.cautions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"odds_ratios": {("well", "x1"): 2}}, "against the reference 'well'"),
        ({"odds_ratios": {("ill", "x11"): 2}}, "Did you mean 'x1'"),
        ({"odds_ratios": {("ill", "x1"): -0.5}}, "positive number"),
        ({"odds_ratios": {"x1": 2}}, r"\(class, feature\)"),
        ({"n": [100, 2.5]}, "`n` must be a whole number"),
        ({"replications": 0}, "`replications` must be"),
        ({"per": "SD"}, "`per` must be one of"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyze(table(), "dx").simulate(**options)


@pytest.mark.parametrize("option", ["clusters", "weights"])
def test_a_design_that_cannot_be_reproduced_is_refused(option):
    analysis = analyze(table().assign(c=1 + np.arange(200) // 4), "dx", **{option: "c"})
    with pytest.raises(ValueError, match=f"cannot reproduce `{option}=`"):
        analysis.simulate()


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_number_of_processes():
    analysis = analyze(table(100, 2), "dx")
    one, two = (analysis.simulate(n=150, replications=4, sets=False, n_jobs=j) for j in (1, 2))
    pd.testing.assert_frame_equal(one._scores, two._scores)
