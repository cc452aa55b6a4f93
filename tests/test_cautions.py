"""Separation, and a report that does not mislead. All data are synthetic."""

import base64
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import (
    PAPER,
    MultinomialLasso,
    MultinomialLassoCV,
    analyze,
    bootstrap,
    debias,
    load_khan,
    multisplit,
    pool,
)
from pemultinom_nb.results.notes import Kind, Note, has_kind, parts

UNCREDITED = "no single predictor can be credited"


def normal(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n, p))).add_prefix("g")


def run(X, y, **options):
    return debias(MultinomialLassoCV(progress=False).fit(X, y), X, y, progress=False, **options)


def named(result):
    (caution,) = (text for text in result.cautions if has_kind(text, Kind.SEPARATION))
    return set(re.findall(r"'([^']+)'", caution.partition("using")[2]))


def section(page, name):
    return re.search(f'id="{name}">(.*?)</section>', page, re.DOTALL)[1]


def report(analysis, folder):
    return analysis.save(folder).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "method",
    [
        debias,
        lambda *data: debias(*data, method="inverse"),
        lambda *data: debias(*data, method="split"),
        lambda *data: debias(*data, **PAPER),
        lambda *data: bootstrap(*data, n_resamples=3),
        lambda *data: multisplit(*data, n_splits=3),
    ],
)
def test_columns_that_separate_together_are_named(method):
    _, X = normal(200, 4)
    y = X["g0"] - X["g2"] > 0
    result = method(MultinomialLasso(0.003).fit(X, y), X, y)
    assert named(result) == {"g0", "g2"}
    assert "Separation" in repr(result) and "Separation" in result._repr_html_()


def test_partial_separation():
    rng, X = normal(300, 2)
    X["u"], X["v"] = rng.integers(2, size=(2, 300))
    y = X["u"] + X["v"] + rng.integers(2, size=300) > 1
    result = run(X, y)
    assert named(result) == {"u", "v"}
    table = result.summary()
    assert is_finite(table) and (table["p_adjusted"] < 1e-6).tolist() == [False, False, True, True]
    assert [has_kind(note, Kind.SEPARATION) for note in table["note"]] == [False, False, True, True]


def three_classes(shifts, n=100):
    "Classes a, b and the reference c, whose means lie at `shifts` in the first two columns."
    _, X = normal(3 * n, 5)
    y = np.repeat(["a", "b", "c"], n)
    X.iloc[:, :2] += np.repeat(shifts, n, axis=0)
    return X, y


def is_finite(table):
    return np.isfinite(table[["estimate", "ci_lower", "ci_upper"]]).all(axis=None)


def separates(table):
    return [name for name, note in table["note"].items() if has_kind(note, Kind.SEPARATION)]


def test_a_separating_marker_is_a_finding_with_a_finite_interval():
    result = run(*three_classes([[9, 0], [0, 1], [0, 0]]))
    table, pair = result.summary(), result.compare("a", "b")
    assert is_finite(table) and is_finite(pair) and not result.weak.any()
    assert result.top(1).index.item() == ("a", "g0") and table.loc[("a", "g0"), "ci_lower"] > 0
    assert separates(table) == [("a", "g0")] and separates(pair) == ["g0"]
    assert result.joint_test().loc["g0", "p_adjusted"] < 1e-6


def test_classes_that_are_both_separated_from_the_reference_can_be_compared():
    result = run(*three_classes([[9, 0], [9, 1], [0, 0]]))
    pair = result.compare("a", "b")
    assert separates(result.summary()) == [("a", "g0"), ("b", "g0")] and not separates(pair)
    assert pair.loc["g1", "ci_lower"] < -1 < pair.loc["g1", "ci_upper"] < 0


def test_a_class_in_between_sets_a_limit():
    result = run(*three_classes([[6.5, 0], [3.25, 0], [0, 0]]))
    row = result.summary().loc[("a", "g0")]
    assert "g0" in named(result) and not row["note"]
    assert row["ci_lower"] < 6.5 < row["ci_upper"] < 2 * row["ci_lower"]


def test_a_few_strays_set_a_limit():
    rng, X = normal(2000, 3)
    result = run(X, np.where(X["g0"] + 0.02 * rng.logistic(size=2000) > 0, "a", "b"))
    row = result.summary().iloc[0]
    assert named(result) == {"g0"} and not row["note"].startswith("it separates")
    assert row["ci_lower"] < 1 / 0.02 < row["ci_upper"] < 3 * row["ci_lower"]


def test_a_named_method_still_ranks_a_separated_effect():
    _, X = normal(400, 4)
    y = X["g0"] + X["g1"] < 0
    result = debias(MultinomialLasso(0.02).fit(X, y), X, y, method="nodewise")
    assert named(result) == {name for _, name in result.top(2).index} == {"g0", "g1"}


def test_pooling_keeps_the_separation_of_any_imputation():
    separated, overlapping = (run(*three_classes([[d, 0], [0, 1], [0, 0]])) for d in (9, 2))
    table = pool([overlapping, separated]).summary()
    assert is_finite(table) and separates(table) == [("a", "g0")]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pooling_a_wide_table_keeps_the_caution_about_separation():
    X, y = load_khan()
    X = X[X.var().nlargest(600).index]
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.15)
    analysis = analyze(X.assign(dx=y), "dx", n_imputations=2)
    found = kinds(analysis.cautions)
    assert [Kind.WIDE_WITH_GAPS] in found and [Kind.SEPARATION] in found
    assert is_finite(analysis.summary())


def test_an_enormous_odds_ratio_has_a_note():
    rng, X = normal(300, 2)
    result = run(X / [80, 1], X["g0"] + rng.logistic(size=300) < 0)
    per_unit, per_sd = result.summary().iloc[0], result.summary(per="sd").iloc[0]
    assert per_unit["odds_ratio"] > 1e20 and has_kind(per_unit["note"], Kind.EXTREME)
    assert per_sd["note"] == ""


def test_two_factors_that_define_the_class(tmp_path):
    rng, table = normal(200, 2)
    table["u"], table["v"] = rng.choice(["p", "q"], 200), rng.choice(["r", "s"], 200)
    table.loc[:9, "g0"] = np.nan
    analysis = analyze(table.assign(dx=table["u"] + table["v"]), "dx", n_imputations=2)
    assert {name[0] for name in named(analysis)} == {"u", "v"}
    assert "Separation" in section(report(analysis, tmp_path), "cautions")


def test_classes_told_apart_by_no_single_gene(tmp_path):
    _, X = normal(40, 200)
    y = np.repeat(["A", "B"], 20)
    X.iloc[20:, :15] += 2.5
    analysis = analyze(X.assign(dx=y), "dx")
    page = report(analysis, tmp_path)
    assert "The classes do differ, but no one predictor" in section(page, "findings")
    assert any(UNCREDITED in caution for caution in analysis.cautions)
    assert analysis.diagnostics["held_out_gain"] > 0.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("effect", [0, 2])
def test_ordinary_data_get_no_caution(seed, effect):
    rng, X = normal(200, 20, seed)
    assert run(X, effect * X["g0"] + rng.logistic(size=200) > 0).cautions == ()


def test_separation_by_chance_is_not_called_real():
    rng, X = normal(30, 200)
    y = rng.integers(2, size=30)
    result = debias(MultinomialLasso(0.005).fit(X, y), X, y)
    assert named(result) and "by chance" in result.cautions[0]
    assert UNCREDITED not in " ".join(result.cautions + run(X, y).cautions)


def test_pooling_and_pickling_keep_cautions_and_diagnostics():
    rng, X = normal(100, 2)
    result = run(X, rng.integers(2, size=100))
    one, two = (Note(text, Kind.SEPARATION) for text in ("One.", "Two."))
    first = replace(result, cautions=(one, "Other."), diagnostics={"a": 1.0, "b": 5.0})
    second = replace(result, cautions=(two, "Other.", "Third."), diagnostics={"a": 3.0})
    pooled = pickle.loads(pickle.dumps(pool([first, second])))
    assert pooled.cautions == ("One.", "Other.", "Third.")
    assert has_kind(pooled.cautions[0], Kind.SEPARATION)
    assert pooled.diagnostics == {"a": 2.0, "b": 5.0}
    for name in "cautions", "diagnostics", "small_cells":  # As version 0.1.0 stored it
        del vars(result)[name]
    old = pickle.loads(pickle.dumps(result))
    assert (old.cautions, old.diagnostics, old.small_cells) == ((), {}, None)


@pytest.fixture(scope="module")
def analysis():
    rng, table = normal(300, 2)
    table["dx"] = np.repeat(["AD", "CN", "FTLD"], 100)
    table["marker"] = np.concatenate([np.arange(100) < count for count in (70, 0, 1)]) * 1
    table["g0"] += 1.0 * (table["dx"] == "FTLD")
    return analyze(table, "dx", reference="CN", method="nodewise")


def kinds(notes):
    return [[part.kind for part in parts(note)] for note in notes]


def test_notes_keep_their_kinds_in_tables(analysis):
    for table in analysis.summary().loc["AD"], analysis.compare("AD", "FTLD"):
        assert has_kind(table.loc["marker", "note"], Kind.SMALL_CELL)
    assert has_kind(analysis.effects().loc[("CN", "marker"), "note"], Kind.SMALL_CELL)


def test_stored_plain_strings_get_their_kinds():
    rng, X = normal(200, 3)
    X["rare"], X["twin"] = np.arange(200) < 2, X["g2"]
    result = run(X, X["g0"] + rng.logistic(size=200) > 0)
    assert {Kind.SMALL_CELL, Kind.NO_ESTIMATE} == {
        k for own in kinds(result.notes.flat) for k in own
    }
    result = replace(result, cautions=run(X, X["g0"] + X["g1"] > 0).cautions)
    cells = result.small_cells
    profiles = {pair: own._replace(note=str(own.note)) for pair, own in cells.profiles.items()}
    plain = replace(
        result,
        notes=result.notes.astype(str).astype(object),
        cautions=tuple(map(str, result.cautions)),
        small_cells=replace(cells, profiles=profiles),
    )
    assert kinds(plain.cautions) != kinds(result.cautions)
    loaded = pickle.loads(pickle.dumps(plain))
    assert kinds(loaded.cautions) == kinds(result.cautions)
    assert kinds(loaded.notes.flat) == kinds(result.notes.flat)
    assert has_kind(loaded.small_cells.by_row()[3].note, Kind.SMALL_CELL)


def test_the_headline_gives_the_odds_ratio_of_a_weak_finding(analysis, tmp_path):
    page = report(analysis, tmp_path)
    row = analysis.summary().loc["AD", "marker"]
    assert f"{row['odds_ratio']:.0f} ({row['odds_ratio_lower']:.2f} to " in section(
        page, "findings"
    )
    assert "weak evidence" in section(page, "findings") and "to infinity" not in page
    assert "A joint test asks" in page and "the rows are independent" in page


def test_the_report_admits_what_it_withholds(analysis, tmp_path):
    page = report(replace(analysis, weak=np.ones_like(analysis.weak)), tmp_path)
    assert "g0 for FTLD" in section(page, "cautions") and "no predictor stands out" not in page


def test_the_forests_share_an_axis(analysis, tmp_path):
    images = re.findall(r"base64,([^\"]+)\" alt=\"Forest", report(analysis, tmp_path))
    (plot,) = (base64.b64decode(image).decode() for image in images)
    ticks = re.findall(r">([\d.e+-]+)</text>", plot)
    assert len(set(ticks)) == len(ticks) > 2 and "AD vs CN" in plot and "FTLD vs CN" in plot
    assert "95% interval" in plot and "marker †" in plot


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "nodewise"}, "70% of the lasso's penalty"),
        ({"nodewise_penalty": 0.02}, "fixed at 0.02"),
        (PAPER, "within half a standard deviation"),
        ({"method": "inverse", "clusters": "g2"}, "Bell and McCaffrey"),
        ({"method": "split"}, "random half"),
    ],
)
def test_the_methods_paragraph_is_prose(options, words):
    rng, table = normal(120, 3)
    table["g2"], table["dx"] = np.arange(120) % 15, rng.choice(["a", "b"], 120)
    text = analyze(table, "dx", **options).methods()
    assert words in text and "The intervals assume" in text
    assert not re.search(r"\bauto\b|relax|cv-wide|[{}]", text)
