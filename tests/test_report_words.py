"""Every sentence of a report is true of its analysis, across options. The tables are synthetic."""

import pickle
import re
from dataclasses import replace
from functools import cache
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pemultinom_nb import MultinomialLasso, analyze
from pemultinom_nb.command.summary import console_text
from pemultinom_nb.findings import choices
from pemultinom_nb.findings.extras import Extras
from pemultinom_nb.findings.findings import Discoveries, Findings
from pemultinom_nb.findings.subgroups import subgroup_effects
from pemultinom_nb.findings.wording import Wording, wording_of
from pemultinom_nb.report import page_tables, pictures
from pemultinom_nb.report.answers import answers, cautions, joint_text
from pemultinom_nb.report.numbers import ratio_text
from pemultinom_nb.report.template import render
from pemultinom_nb.report.wide_table import wide_table
from pemultinom_nb.results.notes import Kind, Note, add_note
from pemultinom_nb.tables.typing.columns import Coding, Column
from pemultinom_nb.workflow import discovering
from pemultinom_nb.workflow.reporting import find

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N, rng = 400, np.random.default_rng(0)
NOISE = [f"noise{j}" for j in range(12)]
TABLE = pd.DataFrame(rng.normal(size=(N, 14)), columns=["dose", "age", *NOISE])
TABLE["male"], TABLE["region"] = rng.integers(2, size=N), np.resize(["east", "west", "south"], N)
TABLE["income"], TABLE["stage"] = rng.normal(5e4, 2e4, N), rng.integers(3, size=N)
TABLE["wt"], TABLE["people"] = rng.uniform(1, 3, N), rng.integers(1, 3, N)
TABLE["site"], TABLE["gappy"] = np.arange(N) % 40, TABLE["age"].mask(np.arange(N) < 20)
TABLE["rare"] = np.isin(TABLE["site"], [0, 1]) * 1
TABLE["dx"] = np.where(TABLE["dose"] + TABLE["male"] + rng.logistic(size=N) > 1, "ill", "well")

TABLE["zone"], TABLE["adult"] = TABLE["site"] % 5, np.arange(N) > 50
SURVEY = {"weights": "wt", "clusters": "site", "strata": "zone"}
FEW = ["dose", "male", "age"]
CASES = {
    "few": {"predictors": FEW},
    "many": {"exclude": TABLE.columns.difference([*FEW, *NOISE, "dx"]).tolist()},
    "noise": {"exclude": TABLE.columns.difference([*NOISE, "dx"]).tolist()},
    "lone": {"predictors": "dose"},
    "lone, unpenalized": {"predictors": "age", "unpenalized": "age"},
    "unpenalized": {"predictors": FEW + NOISE, "unpenalized": FEW + NOISE},
    "no penalty": {"predictors": FEW, "estimator": MultinomialLasso(0), "method": "inverse"},
    "exposure": {"predictors": ["age", *NOISE], "unpenalized": NOISE},
    "covariates": {"predictors": FEW, "unpenalized": "age"},
    "weights": {"predictors": FEW, "weights": "wt"},
    "clusters": {"predictors": [*FEW, "rare"], "clusters": "site", "weights": "wt"},
    "strata": {"predictors": FEW, **SURVEY, "subset": "adult"},
    "strata, unpenalized": {"predictors": FEW, "unpenalized": FEW, **SURVEY},
    "counts": {"predictors": FEW, "counts": "people"},
    "gaps": {"predictors": ["dose", "gappy"], "n_imputations": 2},
    "complete": {"predictors": ["dose", "gappy"], "n_imputations": 0},
    "interaction": {"formula": "region * male + dose * center(age)"},
    "units": {"predictors": ["income", "stage", "male"], "categorical": "stage"},
}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(pictures, "_image", lambda *_: b"")


@cache
def found(case):
    return find(analyze(TABLE, "dx", reference="well", progress=False, **CASES[case]))


def under(case, **options):
    return Findings(found(case).analysis, found(case).discoveries, **options)


def page_text(findings):
    page = re.sub(r"(?s)<(style|script)>.*?</\1>", "", render(findings, Extras(), {}))
    page = re.sub(r'(?s)<p class="quiet">Tian Y.*', "", page)  # The title of the paper
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", page)).split())


def found_text(findings):
    return " ".join(console_text(findings, Extras()).split())


def footnotes(findings):
    return " ".join(note.text for note in wide_table(findings).notes)


def all_text(findings):
    return " ".join([page_text(findings), footnotes(findings), found_text(findings)])


@pytest.mark.parametrize("case", CASES)
def test_a_sentence_is_there_exactly_when_it_is_true(case):
    options, findings = CASES[case], found(case)
    text = all_text(findings)
    penalized = "unpenalized" not in case and case != "no penalty"
    for words in "lasso", "cross-validation and", "Prediction error on":
        assert (words in text) == penalized, words
    assert ("overstated" in text) == (case == "many")
    assert ("holds the" in text) == ("lone" not in case)
    assert ("McCaffrey" in text) == (case == "clusters") and ("Taylor" in text) == (
        "strata" in case
    )
    facts = {
        "weighted by wt": "weights" in options,
        "clustering by site": "clusters" in options,
        "stratification by zone, with 35 design degrees of freedom": "strata" in options,
        "in which adult is true": "subset" in options,
        "imput": case == "gaps",
        "complete cases": case == "complete",
    }
    for part in page_text(findings), footnotes(findings), findings.analysis.methods():
        assert {words: words in part for words in facts} == facts
    assert not re.search(r"(?i)unadjusted|adjusted p|\b1 (predictors|tests|features)|\bnan\b", text)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "max-z", "bh", "by", "none"])
def test_only_the_correction_in_use_is_named(adjust):
    findings = Findings(found("few").analysis, Discoveries(), adjust=adjust)
    text = all_text(findings)
    assert ("Holm" in text) == (adjust in ("holm", "max-z"))  # Max-|z| has no joint tests
    assert ("Hochberg" in text) == (adjust == "bh") and ("Yekutieli" in text) == (adjust == "by")
    assert ("Corrected p" in text) == (adjust != "none")


def test_the_answer_that_nothing_is_credited_follows_the_correction():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(40, 200))).add_prefix("g")
    table.iloc[20:, :15] += 2.5
    analysis = analyze(table.assign(dx=np.repeat(["A", "B"], 20)), "dx", progress=False)
    assert any("Holm" in caution for caution in analysis.cautions)
    for adjust in "bh", "none":
        text = page_text(Findings(analysis, Discoveries(), adjust=adjust))
        has_finding = (analysis.summary(adjust=adjust)["p_adjusted"] < 0.05).any()
        assert "Holm" not in text and ("The classes do differ, but" in text) != has_finding


@pytest.mark.parametrize("case", ["lone, unpenalized", "exposure"])
def test_one_exposure_gets_its_ordinary_interval_even_if_it_is_not_found(case):
    row = found(case).analysis.summary(per="sd").loc["ill", "age"]
    limits = f"{row['odds_ratio_lower']:.2f} to {row['odds_ratio_upper']:.2f}"
    text = found_text(found(case))
    assert re.search(
        rf"Is age associated with dx.*It is not significant.*age per [^:]*{limits}", text
    )


def test_with_nothing_penalized_a_crude_odds_ratio_is_adjusted_for_nothing():
    crude = found("unpenalized").crude.loc[("ill", "male"), "odds_ratio"]
    cells = pd.crosstab(TABLE["male"], TABLE["dx"] == "ill").to_numpy()
    assert crude == pytest.approx(cells[1, 1] * cells[0, 0] / cells[1, 0] / cells[0, 1], rel=1e-3)


def test_noise_is_not_named_on_the_console_or_among_the_effects():
    assert "noise" not in found_text(found("many")) + found_text(found("noise"))
    assert "None is significant" in page_text(found("noise"))
    assert len(choices.forest_rows(found("noise"))) == 10  # They show what the data leave open
    effects = found("many").analysis.effects("sd")
    table = page_tables.effect_table(found("many"), effects)
    assert set(table["Predictor"]) == {"dose", "male"}
    points = 100 * effects.loc[("ill", "dose"), ["estimate", "ci_lower", "ci_upper"]]
    assert "{:+.1f} ({:+.1f} to {:+.1f})".format(*points) in set(table["Points (95% CI)"])


def test_a_model_that_was_stated_beforehand_is_shown_whole():
    formula = " + ".join(FEW + NOISE)
    findings = Findings(analyze(TABLE, "dx", formula=formula, progress=False))
    assert not findings.is_picked and all(name in found_text(findings) for name in FEW + NOISE)


def test_tests_that_were_withheld_are_not_called_not_significant():
    analysis = found("few").analysis
    findings = Findings(replace(analysis, weak=np.ones_like(analysis.weak), small_cells=None))
    assert joint_text(findings) == "For 3 predictors, the data are too few for a test that holds."
    assert "no test can be trusted" in found_text(findings)
    assert "one is significant" not in all_text(findings)


def test_lost_columns_and_few_clusters_are_cautions():
    table = TABLE[["age", "noise0", "dx"]].assign(centre=np.arange(N) % 4, sparse=TABLE["age"][:99])
    said = " ".join(cautions(Findings(analyze(table, "dx", clusters="centre", progress=False))))
    assert "1 column was left out for having too many missing values: sparse." in said
    assert "only 4 clusters" in said and "make centre an unpenalized covariate" in said
    assert not cautions(found("many"))  # Its other columns were left out on request


def test_an_accuracy_like_that_of_guessing_is_said():
    for case, is_like in ("lone", False), ("lone, unpenalized", True):
        extras = Extras(found(case).analysis.validate(n_folds=2))
        assert ("not clearly better" in answers(found(case), extras)[-1].finding) == is_like


def test_the_cautions_of_a_validation_stand_in_the_summary():
    findings = found("few")
    extras = Extras(findings.analysis.validate(TABLE.assign(dose=TABLE["dose"] * 100)))
    summary = render(findings, extras, {}).partition("</section>")[0]
    assert "outside its training range" in summary


def test_people_and_clusters_are_not_called_rows():
    text = all_text(found("counts"))
    people = TABLE["people"].sum()
    assert f"{people} people" in text
    assert set(re.findall(r"(\d+) rows", text)) <= {str(N)} and "Rows" not in text
    assert "five rows" not in all_text(found("clusters"))


def test_a_weak_row_shows_its_odds_ratio_and_interval_everywhere():
    findings = found("clusters")
    row = findings.analysis.summary().loc["ill", "rare"]
    assert findings.adjusted.loc[("ill", "rare"), "weak"]
    text = "{} ({} to {})".format(*map(ratio_text, row.filter(like="odds_ratio")))
    assert text in page_text(findings) and text in found_text(findings)
    cells = [cell.text for own in wide_table(findings).rows for cell in own.cells]
    assert text.replace("infinity", "∞") in cells
    assert ("ill", "rare") in choices.forest_rows(findings).index


def test_a_cell_has_one_note_and_keeps_the_condition_of_an_interaction():
    analysis, note = found("interaction").analysis, Note("few clusters", Kind.FEW_CLUSTERS)
    findings = Findings(replace(analysis, notes=add_note(analysis.notes, ~analysis.weak, note)))
    table = page_tables.ratio_table(findings, findings.adjusted).set_index("Predictor")
    assert set(table["note"]) == {note} and "where region is east" in table.loc["male", "Compared"]


def test_each_odds_ratio_says_what_it_compares():
    rows = under("units", per="unit").adjusted.loc["ill"]
    steps = {"male": "1 (yes) vs 0 (no)", "income": "per 10,000 units", "stage[2]": "vs 0"}
    baseline = found("units").analysis.baselines.get("stage[2]")
    assert baseline == "0" and rows["step"][list(steps)].to_dict() == steps
    per_unit = found("units").analysis.summary().loc["ill", "odds_ratio"]
    assert rows.loc["income", "odds_ratio"] == pytest.approx(per_unit["income"] ** 10_000)
    assert found("units").adjusted.loc[("ill", "male"), "odds_ratio"] == per_unit["male"]


def test_a_main_effect_inside_an_interaction_is_labelled():
    findings = found("interaction")
    conditions = {name: findings.wording.condition(name) for name in findings.analysis.features}
    assert conditions["male"] == "where region is east" and conditions["region[west]:male"] == ""
    assert conditions["region[west]"] == "where male is 0"
    assert conditions["dose"] == "where age is at its mean"
    assert "the adjusted effect is that where age is at its mean" in page_text(findings)
    assert "at its mean" not in found_text(
        findings
    ) and "with its interactions, p < 0.001" in found_text(findings)


def test_an_effect_is_headlined_at_values_that_occur():
    "Moving the modifier's zero to its median must give the same effect as the middle subgroup."
    table = TABLE.assign(stay=(TABLE["age"] + 5).round() ** 2)
    median, options = (
        table["stay"].median(),
        {"estimator": MultinomialLasso(0), "method": "inverse"},
    )
    findings = Findings(analyze(table, "dx", formula="male * sqrt(stay)", **options))
    moved = table.assign(root=np.sqrt(table["stay"]) - np.sqrt(median))
    expected = analyze(moved, "dx", formula="male * root", **options).summary().xs("male", level=1)
    row = choices.forest_rows(findings).query(f"where == 'where stay is {median:g}'")
    np.testing.assert_allclose(
        row.filter(like="odds_ratio"), expected.filter(like="odds_ratio"), 1e-3
    )
    assert "is 0" not in found_text(findings).replace("male is 0", "").replace("is 0.", "")


def test_only_a_real_difference_is_explained_as_confounding():
    rng = np.random.default_rng(0)
    table = TABLE[["dose", "male", "dx"]].assign(echo=TABLE["dose"] + 0.8 * rng.normal(size=N))
    (shift,) = find(analyze(table, "dx", progress=False)).discoveries.shifts
    assert (shift.feature, shift.responsible[0]) == ("echo", "dose")
    assert not found("many").discoveries.shifts  # Its predictors are independent


def subgroups(table, formula, **options):
    analysis = analyze(table, "dx", reference="well", formula=formula, progress=False, **options)
    return subgroup_effects(analysis, wording_of(analysis), "sd", 0.95)


@pytest.mark.parametrize("formula", ["region + region:male", "region * male", "male * region"])
def test_subgroups_agree_with_woolfs_method(formula):
    "A saturated model's odds ratios are those of each subgroup's own two-by-two table."
    (part,) = subgroups(TABLE, formula, unpenalized=["region", "male"])
    cells = pd.crosstab(TABLE["region"], [TABLE["male"], TABLE["dx"] == "ill"])
    cells = cells.loc[part.rows["subgroup"]].to_numpy()
    log_ratios, weights = np.log(cells) @ [1, -1, -1, 1], 1 / (1 / cells).sum(axis=1)
    spread = weights @ (log_ratios - np.average(log_ratios, weights=weights)) ** 2
    np.testing.assert_allclose(part.rows["estimate"], log_ratios, atol=0.01)
    np.testing.assert_allclose(part.rows["std_error"], weights**-0.5, rtol=0.03)
    assert part.p_value == pytest.approx(stats.chi2.sf(spread, 2), rel=0.05)


@pytest.mark.parametrize("options", [{"clusters": "site"}, {"n_imputations": 2}])
def test_a_measurement_has_one_step_in_all_subgroups(options):
    column = "gappy" if "n_imputations" in options else "dose"
    nested, crossed = (
        subgroups(TABLE, formula, **options)[-1]
        for formula in (f"region + region:{column}", f"region * {column}")
    )
    assert nested.rows["step"].nunique() == 1
    np.testing.assert_allclose(nested.rows["estimate"], crossed.rows["estimate"], atol=0.02)
    assert nested.p_value == pytest.approx(crossed.p_value, abs=0.05)


def test_labels_and_the_order_of_levels_reach_the_tables(tmp_path):
    levels = ["Primary", "Secondary", "College", "Doctorate"]
    codes = np.resize([0, 1, 1, 2, 3], N)
    table = pd.DataFrame({"q7": pd.Categorical.from_codes(codes, levels, ordered=True)})
    table = table.assign(dose=TABLE["dose"], dx=TABLE["dx"])
    table.to_stata(tmp_path / "t.dta", variable_labels={"q7": "Education"}, write_index=False)
    findings = find(analyze(tmp_path / "t.dta", "dx", progress=False))
    shown = re.findall(r"Education \(q7\): (\w+) vs Secondary", page_text(findings))
    assert shown[:3] == ["Primary", "College", "Doctorate"]


@pytest.mark.slow
def test_the_test_of_interaction_holds_its_level_under_a_penalty():
    "The exposure has the same strong effect in each region, and the lasso shrinks all three."
    p_values, covered = [], []
    for seed in range(120):
        generator = np.random.default_rng(seed)
        table = TABLE[["region", *NOISE]].head(300).assign(male=generator.integers(2, size=300))
        is_ill = table["male"] + table["noise0"] + generator.logistic(size=300) > 0.5
        table["dx"] = np.where(is_ill, "ill", "well")
        (part,) = subgroups(table, "region + region:male + . - male")
        p_values.append(part.p_value)
        covered += [*(part.rows["ci_lower"] < 1) & (part.rows["ci_upper"] > 1)]
    rejected = np.sum(np.array(p_values) < 0.05)
    assert not np.isnan(p_values).any() and rejected <= stats.binom.isf(0.01, 120, 0.05)
    assert np.mean(covered) > 0.92


def test_only_a_column_with_two_values_steps_from_one_to_the_other():
    values = np.random.default_rng(0).choice([-1.5, 2, 7, np.nan], size=(300, 4))
    wording = Wording(columns=tuple(Column(Coding(str(j)), own) for j, own in enumerate(values)))
    for j, own in enumerate(values):
        distinct, step = np.unique(own[~np.isnan(own)]), wording.plain_step(str(j), 1, "sd")
        assert step.is_measured == (len(distinct) != 2)
        assert step.is_measured or step.size == np.ptp(distinct)


def test_the_unscreened_table_is_imputed_once_and_stays_out_of_a_pickle(monkeypatch):
    analysis = analyze(TABLE, "dx", progress=False, **CASES["gaps"])
    calls, impute = [], discovering.candidates
    monkeypatch.setattr(discovering, "candidates", lambda *a: calls.append(a) or impute(*a))
    before = pickle.dumps(analysis)
    sets, alone, findings = analysis.credible_sets(), analysis.univariable(), find(analysis)
    assert len(calls) == 1 and len(pickle.dumps(analysis)) < 1.01 * len(before)
    pd.testing.assert_frame_equal(findings.discoveries.sets, sets)
    pd.testing.assert_frame_equal(pickle.loads(before).univariable().summary(), alone.summary())
