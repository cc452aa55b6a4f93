"""Few rows, skewed markers and covariates with empty cells. Every table is synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import comb, expit
from scipy.stats import norm

from pemultinom_nb import PAPER, MultinomialLassoCV, analyze, debias, load_khan
from pemultinom_nb.results.notes import Kind, has_kind

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::sklearn.exceptions.ConvergenceWarning", "error::RuntimeWarning"
)
NUMBERS = ["estimate", "ci_lower", "ci_upper", "p_value"]


def skewed(n=300, p=80, seed=0):
    "A log-normal marker, x0, whose effect of 2 both diseases share."
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    table["x0"] = np.exp(table["x0"])
    scores = np.outer(2 * table["x0"] - 1.5, [1, 1, 0]) + rng.gumbel(size=(n, 3))
    return table.assign(y=np.array(["a", "b", "well"])[scores.argmax(axis=1)])


def test_a_profile_is_that_of_firths_penalized_likelihood():
    rng = np.random.default_rng(0)
    x, other = rng.lognormal(size=30), rng.normal(size=30)
    y = x > np.median(x)  # Separated
    X = np.column_stack([x, other, np.ones(30)])

    def penalized_deviance(coef):
        eta = X @ coef
        information = (X.T * expit(eta) * expit(-eta)) @ X
        return 2 * np.sum(np.logaddexp(0, eta) - y * eta) - np.linalg.slogdet(information)[1]

    def profile(value):
        start = [0, -value * np.median(x)]
        return minimize(lambda rest: penalized_deviance([value, *rest]), start).fun

    best = minimize_scalar(profile, bounds=(0, 30))
    table = pd.DataFrame({"x": x, "other": other, "y": 1 * y})
    row = analyze(table, "y", reference=0).summary().iloc[0]
    z = np.sqrt([profile(value) - best.fun for value in (row.ci_lower, row.ci_upper, 0)])
    assert row.estimate == pytest.approx(best.x, rel=1e-3)
    np.testing.assert_allclose(z, [norm.isf(0.025), norm.isf(0.025), row.z], rtol=0.03)


def test_no_p_value_claims_more_than_six_tumours_against_six_can():
    X, y = load_khan()
    rows = y[y.isin([2, 4])].groupby(y).head(6).index
    analysis = analyze(X.loc[rows].iloc[:, :300].assign(y=y), "y")
    alone = analysis.univariable()
    for table in analysis.summary(), analysis.joint_test(), alone.summary(), alone.joint_test():
        assert table["p_value"].min() > 0.999 * 2 / comb(12, 6)
    assert alone.summary()["p_value"].min() < 0.003
    triples = {j: analysis.features[j : j + 3] for j in range(250)}
    groups = analysis.joint_test(triples | {"all": analysis.features})
    assert groups["p_value"].min() > 0.999 * 2 / comb(12, 6)
    assert np.isfinite(analysis.summary()[NUMBERS]).all(axis=None)


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"clusters": "site"}, {"unpenalized": "x1"}, {"n_imputations": 3}],
)
@pytest.mark.parametrize("p", [8, 80])
def test_a_skewed_marker_is_covered_with_every_option(p, options):
    table = skewed(p=p).assign(w=1.0 + np.arange(300) % 3, site=np.arange(300) // 5)
    if "n_imputations" in options:
        table.loc[::15, "x2"] = np.nan
    unused = sorted({"w", "site"} - {*map(str, options.values())})
    analysis = analyze(table, "y", reference="well", exclude=unused, **options)
    rows = analysis.summary().xs("x0", level="feature")
    assert (rows["ci_lower"] < 2).all() and (rows["ci_upper"] > 2).all()
    assert rows["estimate"].between(1.4, 3).all() and rows["p_adjusted"].max() < 0.05
    assert analysis.joint_test().loc["x0", "p_adjusted"] < 0.05


@pytest.mark.parametrize("p", [8, 80])
def test_profiles_do_not_depend_on_the_reference_or_on_the_features_asked_for(p):
    table = skewed(p=p)
    usual, other = (analyze(table, "y", reference=label) for label in ("well", "a"))
    few = analyze(table, "y", reference="well", features="x0")
    expected = usual.compare("b", "well").loc[["x0"], NUMBERS]
    assert usual.small_cells.profiles
    for analysis in other, few:
        found = analysis.compare("b", "well").loc[["x0"], NUMBERS]
        pd.testing.assert_frame_equal(found, expected, rtol=2e-3, atol=0)


@pytest.mark.parametrize("options", [{"method": "nodewise"}, PAPER])
def test_a_named_method_keeps_its_wald_numbers_and_says_that_they_fail(options):
    table = skewed()
    X, y = table.drop(columns="y"), table["y"]
    result = debias(MultinomialLassoCV().fit(X, y), X, y, features=["x0", "x1"], **options)
    found = result.summary()
    pd.testing.assert_frame_equal(found, replace(result, small_cells=None).summary())
    assert [has_kind(note, Kind.UNSTEADY) for note in found["note"]] == [True, False] * 2


@pytest.mark.parametrize("noise", [2, 60])  # A small model, and one that needs the lasso
def test_a_covariate_with_an_empty_cell_spoils_nothing_else(noise):
    rng = np.random.default_rng(0)
    y = np.repeat(["usual", "rare", "rarer"], [1400, 40, 14])
    place = pd.Series(y).groupby(y).cumcount()
    table = pd.DataFrame(rng.normal(size=(len(y), noise))).add_prefix("x").assign(y=y)
    table["gene"] = 1 * np.where(y == "usual", place % 40 == 0, (y == "rare") & (place == 20))
    table["sign"] = 1 * np.where(y == "usual", place % 100 == 1, (y == "rare") & (place < 8))
    plain, forced = analyze(table, "y"), analyze(table, "y", unpenalized="gene")
    rows = [each.summary().loc[("rare", "sign")] for each in (plain, forced)]
    crude = (8 / 32) / (14 / 1386)
    assert 0.5 < forced.settings["alpha"] / plain.settings["alpha"] < 2
    assert all(row.odds_ratio_lower < crude < row.odds_ratio_upper < 10 * crude for row in rows)
    assert rows[1].p_adjusted < 0.001 and forced.summary()["estimate"].abs().max() < 5


def test_a_batch_that_goes_with_the_class_has_finite_estimates():
    rng = np.random.default_rng(0)
    y = np.repeat(["biopsy", "normal", "tumour"], [12, 12, 36])
    batch = np.repeat(list("abcdeb"), [6, 6, 6, 18, 12, 12])
    table = pd.DataFrame(rng.normal(size=(60, 5))).add_prefix("g").assign(y=y, batch=batch)
    found = analyze(table, "y", reference="normal", unpenalized="batch").summary()
    assert found["estimate"].abs().max() < 10 and np.isfinite(found[NUMBERS]).all(axis=None)
    assert found["p_value"].min() > 1 / comb(48, 12)


def test_a_row_has_one_note_however_much_is_wrong():
    table = skewed(120, 3).assign(mark=1e-3 * (np.arange(120) < 3))
    table.loc[10::12, "x1"] = np.nan
    analysis = analyze(table, "y", numeric="mark", n_imputations=2)
    notes = [*analysis.summary()["note"], *analysis.joint_test()["note"]]
    assert any(has_kind(note, Kind.EXTREME) and has_kind(note, Kind.SMALL_CELL) for note in notes)
    assert not any(";" in note for note in notes)
