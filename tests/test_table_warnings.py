"""Wild cells, confounded covariates and determined covariates, in synthetic tables."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import analyze, load_alzheimer, load_khan
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.typing.typed import type_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WILD, CONFOUNDED, DETERMINED = "far from the rest of their", "confounded", "worked out"


def cohort(n=200, p=3):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, p)).round(2)).add_prefix("x")
    return table.assign(age=rng.normal(70, 8, n).round(1), dx=np.resize(["A", "B", "C"], n))


def with_years(table):
    visit = np.random.default_rng(1).integers(2000, 2021, len(table))
    return table.assign(visit=visit, born=np.floor(visit - table["age"]))


def said(words, table, **options):
    typed = type_table(load(table), Options(outcome="dx", **options))
    return [text for text in prepare(typed).record.warnings if words in text]


@pytest.mark.parametrize(
    ("column", "value"), [("x1", 50), ("x1", -50), ("age", 720), ("age", 7.2), ("age", -72)]
)
def test_a_wild_cell_is_named_by_its_row_in_the_table_as_given(column, value):
    table = cohort()
    table.loc[:4, "dx"] = None
    table.loc[50:59, column] = np.nan
    table.loc[20, column] = value
    (warning,) = said(WILD, table)
    assert f": {value} in '{column}' (row 21). " in warning


def test_wild_cells_share_one_warning_with_the_worst_first():
    table = cohort()
    table.loc[[3, 8], "x0"] = 55
    table.loc[[5, 6], "x2"] = 4000, -300
    (warning,) = said(WILD, table)
    assert "4000 in 'x2' (row 6), -300 in 'x2' (row 7), 55 in 'x0' (row 4, row 9)." in warning


def test_a_code_is_reported_once_with_its_rows_and_hides_no_wild_cell():
    table = cohort()
    table.loc[[3, 8, 11], "age"] = 999, 999, 7.2
    codes, wild = said("far from the rest", table)
    assert "'999' in 'age' (2 cells) at row 4, row 9" in codes
    assert "7.2 in 'age' (row 12)" in wild and "999" not in wild


def test_a_wild_cell_of_a_matrix_is_named_by_its_sample(tmp_path):
    table = cohort(60, 5).rename(index="S{}".format)
    table.loc["S7", "x1"] = 80
    table.filter(like="x").T.rename_axis("gene").to_csv(path := tmp_path / "genes.csv")
    sheet = table[["dx"]].rename_axis("sample").reset_index().iloc[::-1]
    assert "80 in 'x1' (sample S7)" in analyze(path, "dx", samples=sheet).warnings[0]


@pytest.mark.parametrize("n", [12, 50, 1000])
def test_skewed_columns_and_counts_are_seldom_called_wild(n):
    rng, shape, alarms = np.random.default_rng(n), (n, 5), 0
    for _ in range(15):
        skewed = rng.lognormal(0, 1.5, shape), rng.gamma(0.3, 1, shape)
        counts = rng.poisson(0.2, shape), rng.negative_binomial(0.5, 0.05, shape)
        table = pd.DataFrame(np.hstack([*skewed, *counts])).add_prefix("x")
        alarms += len(said(WILD, table.assign(dx=np.resize(["A", "B"], n))))
    assert alarms <= 1


@pytest.mark.parametrize("loader", [load_alzheimer, load_khan])
def test_the_bundled_data_have_no_wild_cell_and_no_determined_covariate(loader):
    X, y = loader()
    warnings = said("", X.assign(dx=y), unpenalized=list(X.columns[:20]))
    assert not [text for text in warnings if WILD in text or DETERMINED in text]


@pytest.mark.parametrize("batches", [["b1", "b2"], [0, 1]])
def test_classes_that_share_no_batch_are_confounded_with_it(batches):
    table = cohort(60)
    first = (table["dx"] == "A") | ((table["dx"] == "C") & (table.index < 30))
    table["batch"] = pd.Series(np.where(first, *batches)).mask(table.index == 5)
    (warning,) = said(CONFOUNDED, table, unpenalized="batch")
    assert "'batch' and the class are confounded: 'A' and 'B' do not" in warning
    assert not said(CONFOUNDED, table)


def test_classes_whose_ages_do_not_overlap_are_confounded_with_age():
    table = cohort(60)
    table.loc[table["dx"] == "B", "age"] -= 45
    assert "'A' and 'B', 'B' and 'C'" in said(CONFOUNDED, table, unpenalized="age")[0]


def test_an_empty_cell_or_rare_classes_that_miss_each_other_are_no_confounding():
    table = cohort(300).assign(site=[f"s{row // 20}" for row in range(300)])
    table.loc[:19, "dx"] = "A"
    table.loc[[30, 50], "dx"], table.loc[[70, 90], "dx"] = "rare", "rarer"
    assert not said(CONFOUNDED, table, unpenalized="site")


@pytest.mark.parametrize(("n", "p"), [(20, 3), (60, 2000), (3000, 20)])
def test_the_columns_that_determine_a_covariate_are_named(n, p):
    table = with_years(cohort(n, p))
    table.loc[: n // 15, "born"] = np.nan
    (warning,) = said(DETERMINED, table, unpenalized="age", max_missing=0.2)
    assert "'age' from 'visit', 'born'. " in warning and "`exclude=`" in warning
    assert not said(DETERMINED, table, unpenalized="age", exclude="visit")


def test_a_factor_is_determined_by_a_finer_one_and_not_by_its_own_levels():
    centre = np.random.default_rng(0).integers(0, 9, 200)
    table = cohort().assign(centre=centre, region=centre // 3)
    options = {"categorical": ["centre", "region"], "unpenalized": "region"}
    assert "'region' from 'centre'. " in said(DETERMINED, table, **options)[0]
    assert not said(DETERMINED, table, exclude="centre", **options)


def test_replicates_and_sparse_columns_do_not_determine_a_covariate_by_chance():
    mice = cohort(10, 1000).assign(mouse=range(10))
    assert not said(
        DETERMINED, mice.loc[mice.index.repeat(20)], unpenalized="age", clusters="mouse"
    )
    sparse = pd.DataFrame(np.random.default_rng(0).poisson(0.1, (30, 1000))).add_prefix("x")
    table = sparse.assign(dx=cohort(30)["dx"])
    assert not said(DETERMINED, table, unpenalized=list(sparse.columns[:10]))


@pytest.mark.parametrize(
    "options",
    [{"weights": "w"}, {"counts": "w"}, {"clusters": "w"}, {"formula": "cr(age, df=3) + . - w"}],
)
def test_analyze_issues_and_records_all_three(options):
    table = with_years(cohort(90, 2)).assign(w=1 + np.arange(90) // 3)
    table["batch"] = np.where((table["dx"] == "A") | (table.index % 6 == 2), "b1", "b2")
    table.loc[40, "x1"] = 50
    with pytest.warns(UserWarning) as issued:
        analysis = analyze(table, "dx", unpenalized=["age", "batch"], **options)
    for words in ("50 in 'x1' (row 41)", CONFOUNDED, ": 'age' from 'visit', 'born'. "):
        assert any(words in text for text in analysis.warnings)
        assert any(words in str(warning.message) for warning in issued)
