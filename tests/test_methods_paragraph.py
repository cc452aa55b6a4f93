"""The methods, the flow of rows and the equation are true of their analysis, on synthetic data."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from pemultinom_nb import MultinomialLasso, analyze
from pemultinom_nb.findings.equation import equation
from pemultinom_nb.findings.findings import Findings
from pemultinom_nb.findings.flow import flow
from pemultinom_nb.findings.wording import wording_of
from pemultinom_nb.report.methods import equation_notes, methods_text, paragraphs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N, rng = 300, np.random.default_rng(0)
TABLE = pd.DataFrame({"age": rng.normal(60, 17, N), "dose": rng.normal(size=N)})
TABLE["region"] = np.resize(["east", "east", "west", "south"], N)
scores = np.column_stack([np.zeros(N), TABLE["age"] / 17 - 3.5, TABLE["dose"]])
TABLE["dx"] = np.array(["well", "mild", "severe"])[(scores + rng.gumbel(size=(N, 3))).argmax(1)]
ROW = np.arange(N)
MESSY = TABLE.assign(
    dx=TABLE["dx"].mask(ROW < 45),
    dose=TABLE["dose"].mask(ROW >= 293),
    adult=ROW >= 30,
    wt=np.where((ROW >= 100) & (ROW < 104), 0, 1 + ROW % 3),
    site=ROW % 40,
    zone=ROW % 5,
    months=12 * TABLE["age"] + rng.normal(size=N),
    seldom=np.where(ROW % 2, rng.normal(size=N), np.nan),
    country="Norway",
)
DESIGN = {"subset": "adult", "weights": "wt", "clusters": "site", "strata": "zone"}
LASSO = MultinomialLasso(0.001, parameterization="overparameterized")
CASES = {
    "plain": (TABLE, {"predictors": ["age", "region"]}),
    "no penalty": (TABLE, {"estimator": MultinomialLasso(0), "method": "inverse"}),
    "survey": (MESSY, {**DESIGN, "n_imputations": 0, "unpenalized": "region", "estimator": LASSO}),
    "curves": (TABLE, {"formula": "bs(age, df=4) + cr(dose, df=3)", "estimator": LASSO}),
    "powers": (TABLE, {"formula": "poly(dose, 2) + center(age) * region", "estimator": LASSO}),
}


@cache
def analyzed(case):
    table, options = CASES[case]
    return analyze(table, "dx", reference="well", progress=False, **options)


def test_the_flow_names_every_exclusion():
    table = flow(analyzed("survey"))
    assert table["excluded"].tolist() == [0, 30, 15, 4, 7]
    assert table["remaining"].tolist() == [300, 270, 255, 251, 244]
    assert "244 of 300 rows, after excluding 30 (outside the subset), 15 (no outcome)" in (
        analyzed("survey").methods()
    )


@pytest.mark.parametrize("case", ["plain", "no penalty", "survey"])
def test_a_sentence_is_in_the_paragraph_exactly_when_it_is_true(case):
    text = paragraphs(Findings(analyzed(case)))[0]
    of_survey = [
        *("weighted by wt", "clustering by site", "stratification by zone", "complete cases"),
        *("1 column with over 10% of values missing", "1 column correlated above 0.95"),
        *("1 column without variation", "always kept"),
    ]
    assert [words in text for words in of_survey] == [case == "survey"] * len(of_survey)
    assert ("maximum likelihood" in text) == (case == "no penalty")
    is_firth = analyzed(case).settings.get("start") == "firth"
    assert ("Firth" in text) == is_firth
    assert ("debiased" in text) == (case != "no penalty" and not is_firth)
    assert not re.search(r"identifiers|imput|None| [.,]", text)


def test_what_exceeds_250_words_moves_below_the_paragraph():
    analysis = analyzed("survey")
    wordy = replace(analysis, outcome="word " * 100 + "dx")
    paragraph, *details = methods_text(Findings(wordy)).split("\n\n")
    assert len(paragraph.split()) <= 250 and "Holm" not in paragraph and "Holm" in details[0]
    assert len(wordy.methods().split()) == len(analysis.methods().split()) + 100


def numbers_after(words, analysis):
    sentence = " ".join(equation_notes(analysis)).partition(words)[2].partition(". ")[0]
    listed = re.split(r"on the knots|which are", sentence)[-1]
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", listed)]


def terms_by_hand(analysis):
    "Every term that the cases have, built from the equation's notes alone."
    terms = {"(intercept)": np.ones(N), "age": TABLE["age"], "dose": TABLE["dose"]}
    levels = {f"region[{level}]": TABLE["region"] == level for level in ("west", "south")}
    if knots := numbers_after("bs(age, df=4)[j]", analysis):
        bounds = f"lower_bound={knots[0]}, upper_bound={knots[-1]}"
        basis = model_matrix(f"bs(age, knots={knots[1:-1]}, {bounds}) - 1", TABLE).to_numpy()
        terms |= {f"bs(age, df=4)[{j + 1}]": basis[:, j] for j in range(4)}
    if knots := numbers_after("cr(dose, df=3)[j]", analysis):
        inside = TABLE["dose"].clip(knots[0], knots[-1])
        for j in 1, 2, 3:
            curve = CubicSpline(knots, np.arange(4) == j, bc_type="natural")
            beyond = (TABLE["dose"] - inside) * curve(inside, 1)
            terms[f"cr(dose, df=3)[{j}]"] = curve(inside) + beyond
    if scale := numbers_after("poly(dose, 2)[j]", analysis):
        z = (TABLE["dose"] - scale[0]) / scale[1]
        terms |= {"poly(dose, 2)[1]": z, "poly(dose, 2)[2]": z**2}
    if mean := numbers_after("center(age) is", analysis):
        terms["center(age)"] = centred = TABLE["age"] - mean[0]
        terms |= {f"center(age):{name}": centred * level for name, level in levels.items()}
    return pd.DataFrame(terms | levels, dtype=float)


@pytest.mark.parametrize("case", CASES)
def test_the_equation_and_its_notes_reproduce_the_probabilities(case):
    analysis = analyzed(case)
    table, expected = equation(analysis), analysis.predict_proba(TABLE)
    log_odds = (terms_by_hand(analysis)[table.index] @ table).assign(well=0)
    np.testing.assert_allclose(softmax(log_odds[expected.columns], axis=1), expected, atol=1e-7)


def test_a_unit_reaches_a_centred_column_and_its_interactions():
    analysis = analyzed("powers")
    steps = wording_of(analysis, {"age": "10 years"}).steps(analysis, "sd")
    assert steps["center(age)"].words == "per 10 years"
    assert steps["center(age):region[west]"].size == 10


@pytest.mark.parametrize(
    ("case", "units", "message"),
    [
        ("plain", {"aeg": 10}, "Did you mean 'age'"),
        ("plain", {"region": 2}, "no measurement"),
        ("curves", {"age": 10}, "no measurement"),
        *[("plain", {"age": bad}, "positive number") for bad in (0, -1, "years", np.inf, None)],
    ],
)
def test_a_unit_that_cannot_apply_is_refused(case, units, message):
    with pytest.raises(ValueError, match=message):
        wording_of(analyzed(case), units)
