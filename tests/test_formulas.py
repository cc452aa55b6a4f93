"""`formula=` on synthetic tables, against statsmodels on columns that formulaic builds."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from scipy.stats import chi2

from pemultinom_nb import MultinomialLasso, analyze, load_model
from pemultinom_nb.prediction.model_file import model_bytes
from pemultinom_nb.studies.designs import block_design
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.terms.formula import with_formula
from pemultinom_nb.tables.typing.typed import type_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 600
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": rng.uniform(50, 90, N),
        "sex": rng.choice(["F", "M"], N, p=[0.6, 0.4]),
        "apoe": rng.choice(["e3", "e4"], N, p=[0.6, 0.4]),
        "p tau": rng.lognormal(size=N),
        "site": rng.integers(1, 4, N),
    }
)
both = (TABLE["sex"] == "M") & (TABLE["apoe"] == "e4")
scores = np.column_stack([np.ones(N), ((TABLE["age"] - 70) / 12) ** 2, 2.0 * both])
TABLE["dx"] = np.array(["A", "B", "C"])[(scores + rng.gumbel(size=(N, 3))).argmax(axis=1)]
EXACT = {"estimator": MultinomialLasso(0), "method": "inverse", "covariance": "model"}


def terms(formula, table=TABLE, **options):
    return list(
        dict.fromkeys(analyze(table, "dx", formula=formula, **EXACT, **options).sources.values())
    )


def test_the_fit_and_the_joint_test_of_a_spline_match_statsmodels():
    formula = "bs(age, knots=[70]) + sex * apoe + log(`p tau`)"
    found = analyze(TABLE, "dx", formula=formula, reference="A", **EXACT)
    X = model_matrix(formula, TABLE)
    mle = sm.MNLogit(pd.factorize(TABLE["dx"], sort=True)[0], X.to_numpy()).fit(disp=0)
    np.testing.assert_allclose(found.predict_proba(TABLE), mle.predict(), atol=1e-6)
    spline = np.flatnonzero(np.tile(X.columns.str.startswith("bs"), 2))
    coef = mle.params.T.ravel()[spline]
    wald = coef @ np.linalg.solve(mle.cov_params()[np.ix_(spline, spline)], coef)
    p_value = found.joint_test().loc["bs(age, knots=[70])", "p_value"]
    assert np.log(p_value) == pytest.approx(chi2.logsf(wald, 8), rel=1e-3)
    product = found.summary().xs("sex[M]:apoe[e4]", level="feature")["estimate"]
    np.testing.assert_allclose(product, mle.params[-1], atol=1e-5)


def test_the_default_finds_the_curve_and_the_interaction_and_reuses_its_knots():
    found = analyze(TABLE, "dx", formula="dx ~ cr(age, df=3) + sex * apoe + .")
    joint = found.joint_test()["p_adjusted"]
    assert joint.index.tolist() == ["cr(age, df=3)", "sex", "apoe", "sex:apoe", "p tau", "site"]
    assert joint["cr(age, df=3)"] < 0.01 and joint["sex:apoe"] < 0.05
    np.testing.assert_allclose(found.predict_proba(TABLE[:1]), found.predict_proba(TABLE)[:1])
    with pytest.warns(UserWarning, match="outside its training range"):
        assert np.isfinite(found.predict_proba(TABLE[:2].assign(age=[20, None]))).all(axis=None)
    assert f"cr(age, df=3) had knots at {TABLE['age'].quantile(0.05):.0f}," in found.methods()
    assert "without interactions" not in found.methods()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("age + sex", ["age", "sex"]),
        (". - site - `p tau`", ["age", "sex", "apoe"]),
        ("I(age**2) + . - sex - apoe - site", ["I(age ** 2)", "age", "p tau"]),
        ("np.log(`p tau`) + C(site) + . - sex - apoe", ["np.log(p tau)", "site", "age"]),
        (
            "age * . - age:site - `p tau`:age",
            ["age", "sex", "apoe", "p tau", "site", "age:sex", "age:apoe"],
        ),
        (". - site:age - sex - apoe", ["age", "p tau", "site"]),
        ("I(age**2/100) + . - sex - apoe - site", ["I(age ** 2 / 100)", "age", "p tau"]),
        ("I(age*age) + . - sex - apoe - site", ["I(age * age)", "age", "p tau"]),
        ("I((age-70)/10) + . - sex - apoe - site", ["I((age - 70) / 10)", "p tau"]),
        ("log(age):site + . - sex - apoe", ["log(age):site", "age", "p tau", "site"]),
        ("sex / bs(age) + . - apoe - site", ["sex", "sex:bs(age)", "p tau"]),
        (". - C(site) - sex - apoe", ["age", "p tau"]),
        ("poly(age, 2) * sex", ["poly(age, 2)", "sex", "poly(age, 2):sex"]),
    ],
)
def test_which_terms_a_formula_gives(formula, expected):
    assert terms(formula) == expected


@pytest.mark.parametrize(
    "name",
    ["1", "0", ".", "it's", 'a "b"', "a)", "5% ~ b", "a\\b", "µg", "class", "log(site)", "{a}"],
)
def test_any_name_is_a_column(name):
    table = TABLE[["dx", "age", "site"]].rename(columns={"age": name})
    assert terms(".", table) == terms(f"`{name}` + site", table) == [name, "site"]
    assert terms(f". - `{name}`", table) == ["site"]
    found = analyze(table, "dx", formula=f"log(`{name}` + 1) + I(`{name}` / site)", **EXACT)
    expected = analyze(TABLE, "dx", formula="log(age + 1) + I(age / site)", **EXACT)
    assert found.features == [f"log({name} + 1)", f"I({name} / site)"]
    np.testing.assert_array_equal(found.estimate, expected.estimate)


def random_formula(rng, depth=3):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["age", "sex", "apoe", "`p tau`", "region", "I(age**2/100)", "."])
    left, right = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    sign = rng.choice(["+", "+", "*", ":", "-", "/", "**"])
    return f"({left})**2" if sign == "**" else f"({left} {sign} {right})"


def test_random_formulas_span_the_columns_that_formulaic_builds():
    table = TABLE.drop(columns="site").assign(region=np.resize(["e", "n", "w"], N))
    table["age"] = (table["age"] - 70) / 3
    predictors, compared = table.drop(columns="dx"), 0
    for seed in range(120):
        formula = random_formula(np.random.default_rng(seed))
        try:
            theirs = model_matrix(formula, predictors).to_numpy(float)
        except TypeError:  # It cannot nest within no term
            continue
        if theirs.shape[1] == 1:  # All terms were subtracted
            continue
        prepared = prepare(type_table(load(table), with_formula(Options(outcome="dx"), formula)))
        ours = np.column_stack([np.ones(N), prepared.terms.build(prepared.X)])
        assert ours.shape == theirs.shape, formula
        for one, other in (ours, theirs), (theirs, ours):
            np.testing.assert_allclose(one @ np.linalg.lstsq(one, other)[0], other, atol=1e-6)
        compared += 1
    assert compared > 100


def test_a_nested_term_gives_the_odds_ratio_within_each_level(tmp_path):
    found = analyze(TABLE, "dx", formula="sex + sex:apoe", reference="A", **EXACT)
    for sex, rows in TABLE.groupby("sex"):
        cells = pd.crosstab(rows["apoe"], rows["dx"])[["A", "C"]].to_numpy()
        row = found.summary().loc[("C", f"sex[{sex}]:apoe[e4]")]
        assert row["odds_ratio"] == pytest.approx(
            cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0]), rel=1e-4
        )
        assert row["std_error"] == pytest.approx(np.sqrt((1 / cells).sum()), rel=1e-3)
        assert found.baselines[f"sex[{sex}]:apoe[e4]"] == "e3"
    (tmp_path / "model.json").write_bytes(model_bytes(found._model))
    pd.testing.assert_frame_equal(
        load_model(tmp_path).predict_proba(TABLE), found.predict_proba(TABLE)
    )


@pytest.mark.parametrize("spline", ["bs(x, df=5)", "cr(x, df=4)"])
@pytest.mark.parametrize(
    "x",
    [(TABLE["age"] - 78).clip(0).round(), TABLE["age"].clip(upper=60), TABLE["p tau"] ** 4],
    ids=["mostly 0", "mostly at the top", "skewed"],
)
def test_knots_that_would_coincide_go_among_the_distinct_values(spline, x):
    table = TABLE.assign(x=x)
    prepared = prepare(type_table(load(table), with_formula(Options(outcome="dx"), spline)))
    built = prepared.terms.build(prepared.X)
    assert np.linalg.matrix_rank(built - built.mean()) == int(spline[-2])
    assert any("among the distinct values" in why for *_, why in prepared.record.decisions)


def test_a_sum_of_thousands():
    names = [f"x{j}" for j in range(1500)]
    assert with_formula(Options(outcome="dx"), " + ".join(names)).predictors == names


def test_a_covariate_that_the_formula_lacks_is_added():
    assert terms("sex", unpenalized="age") == ["sex", "age"]


def test_the_dot_loses_what_the_screen_drops():
    assert terms(
        "sex * . - sex:apoe", TABLE[["dx", "sex", "apoe", "age"]].assign(months=12 * TABLE["age"])
    ) == ["sex", "apoe", "age", "sex:age"]


def test_other_options_reach_the_terms():
    formula, lasso = "bs(age, df=4) + sex + apoe", MultinomialLasso(10)
    found = analyze(TABLE, "dx", formula=formula, unpenalized="age", estimator=lasso)
    assert (found.lasso != 0).all(axis=0).tolist() == [True] * 4 + [False] * 2
    assert len(analyze(TABLE, "dx", formula=formula, features="bs(age, df=4)").features) == 4


def test_counts_give_the_knots_of_the_people():
    table = TABLE.assign(age=TABLE["age"].round(), n=np.where(TABLE["age"] > 70, 3, 1))
    people = table.loc[table.index.repeat(table["n"])]
    expected = analyze(people, "dx", formula="cr(age, df=2)", **EXACT)
    found = analyze(table.assign(n=table["n"] * 10**6), "dx", formula="cr(age, df=2)", counts="n")
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-3)


def test_terms_that_rest_on_imputed_values_are_announced():
    table = TABLE.assign(apoe=TABLE["apoe"].mask(TABLE.index % 8 == 0))
    with pytest.warns(UserWarning) as caught:
        found = analyze(table, "dx", formula="sex * apoe + age", n_imputations=2)
    assert any("towards zero" in str(w.message) and "12.5%" in str(w.message) for w in caught)
    notes = found.summary()["note"].xs("C")
    assert notes.index[notes.str.contains("imputation may bias")].tolist() == ["sex[M]:apoe[e4]"]


def test_names_and_formulas_are_never_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"
    assert code in terms(".", TABLE.rename(columns={"age": code}))
    assert terms(f"log(`{code}`)", TABLE.rename(columns={"age": code})) == [f"log({code})"]
    with pytest.raises(ValueError, match="cannot compute"):
        terms(code)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bs(agee)", "no column 'agee'.*Did you mean 'age'"),
        (". - agee", "no column 'agee'"),
        ("age +* sex", "cannot be read"),
        ("bs(age", "cannot be read"),
        ("age | sex", "cannot be read"),
        ("age ~ sex", "Only the outcome"),
        ("age + dx", "no predictor"),
        ("age - 1", "intercept"),
        ("", "names no predictor"),
        ("bs(sex)", "is a factor"),
        ("bs(age, df=2)", "from 3 to"),
        ("bs(age, knots=[5])", "inside the data"),
        ("bs(age, smooth=1)", "takes a column"),
        ("bs(site, df=3)", "too few distinct"),
        ("log(site - 1)", "not defined for"),
        ("(age + sex)**90", "too many terms"),
        ("age**sex", "cannot be read"),
        ("2:age", "no constants"),
        ("log(2) + age", "names no column"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        terms(formula)


@pytest.mark.slow
def test_null_curves_and_interactions_keep_their_level_among_many_predictors():
    warnings.simplefilter("ignore", UserWarning)  # Data sets that get a caution count too
    null_terms, rejected = ["bs(x6, df=4)", "cr(x20, df=4)", "x0:x3"], []
    for seed in range(60):
        X, y = block_design(p=150).sample(250, seed)
        table = pd.DataFrame(X).add_prefix("x").assign(dx=y)
        found = analyze(table, "dx", formula=" + ".join([*null_terms, "."]), progress=False)
        rejected += (found.joint_test(null_terms)["p_value"] < 0.05).tolist()
    assert np.mean(rejected) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(rejected))
