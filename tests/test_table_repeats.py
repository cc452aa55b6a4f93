"""Rows that are not independent are pointed out, in synthetic tables."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, analyze, pool
from pemultinom_nb.command.run import main
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.typing.typed import type_table

MICE, EACH = 40, 3
rng = np.random.default_rng(0)
MOUSE, TURN = np.divmod(np.arange(MICE * EACH), EACH)
TABLE = pd.DataFrame({"dx": rng.choice(["A", "B"], MICE)[MOUSE], "x": rng.normal(size=len(MOUSE))})
QUICK = {"estimator": MultinomialLasso(0.01), "method": "inverse"}


def typed(table, **options):
    return type_table(load(table), Options(outcome="dx", **options))


def ids(prefix, *suffixes):
    return [prefix.format(m + 1) + suffixes[t] for m, t in zip(MOUSE, TURN, strict=True)]


@pytest.mark.parametrize("name", ["MouseID", "tube"])
@pytest.mark.parametrize(
    "values",
    [
        ids("3{:02}", "_1", "_2", "_10"),
        ids("1{:03}", "-1", "-2", "-3"),
        ids("P{}", "-rep1", "-rep2", "-rep3"),
        ids("P{}", "_rep_1", "_rep_2", "_rep_3"),
        ids("P{}", "rep1", "rep2", "rep3"),
        ids("P{}", "a", "b", "c"),
        ids("P{}", ".1", ".2", ".3"),
        ids("P-{}", "", "-2", "-3"),
        ids("P{}", "_baseline", "_m06", "_m12"),
        ids("sub-{:02}", "_ses-01_run-1", "_ses-01_run-2", "_ses-02_run-1"),
    ],
    ids=lambda values: values[1],
)
def test_replicates_are_pointed_out_and_can_be_clustered(name, values):
    table = TABLE.assign(**{name: values})
    for options in ({}, {"exclude": name}, {"predictors": "x"}, {"clusters": name}):
        found = typed(table, **options)
        (warning,) = found.record.warnings
        assert (
            found.repeated_ids == (name,) and "40 prefixes" in warning and "`clusters=`" in warning
        )
    found = typed(table, clusters=name, cluster_prefix=True)
    assert pd.factorize(found.scheme.clusters)[0].tolist() == MOUSE.tolist()
    assert found.repeated_ids == () and found.record.warnings == []


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("RID", MOUSE),
        ("code", ids("P{}", "", "", "")),
        ("subject", MOUSE // 4),
        ("donor", ids("D{}", "", "", "")),
    ],
)
def test_an_identifier_that_repeats(name, values):
    table = TABLE.assign(**{name: values})
    assert typed(table).repeated_ids == typed(table.set_index(name)).repeated_ids == (name,)
    assert typed(table, clusters=name).repeated_ids == ()


@pytest.mark.parametrize(
    "values",
    [
        [f"S-{i:03}" for i in range(len(TABLE))],
        [f"{dx}_{i // 2}" for i, dx in enumerate(["tumour", "normal"] * 60)],
        [f"{i % 12:03}_S_{i:04}" for i in range(len(TABLE))],
        pd.date_range("2020-01-01", periods=len(TABLE)).astype(str),
        [f"{i / 10:.1f}" for i in range(len(TABLE))],
    ],
    ids=["numbered", "by class", "by centre", "dates", "numbers as text"],
)
def test_other_identifiers_are_no_replicates(values):
    found = typed(TABLE.assign(code=values))
    assert found.repeated_ids == () and found.record.warnings == []


def test_prefixes_give_the_result_of_a_column_of_clusters(tmp_path, capsys):
    table = TABLE.assign(id=ids("M{:02}", "_1", "_2", "_3"))
    found = analyze(table, "dx", clusters="id", cluster_prefix=True, **QUICK)
    expected = analyze(TABLE.assign(id=MOUSE), "dx", clusters="id", **QUICK)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    table.to_csv(path := tmp_path / "t.csv", index=False)
    flags = [str(path), "--outcome", "dx", "--method", "inverse", "--alpha", "0.01"]
    assert main(flags) == 0 and "--cluster-prefix" in capsys.readouterr().err
    assert main([*flags, "--clusters", "id", "--cluster-prefix"]) == 0
    assert "--cluster-prefix" not in capsys.readouterr().err


def test_prefixes_that_cannot_be_clusters_are_refused():
    with pytest.raises(ValueError, match="needs the column"):
        typed(TABLE, cluster_prefix=True)
    with pytest.raises(ValueError, match="do not group its rows"):
        typed(TABLE.assign(id=ids("P-{}", "", "", "")), clusters="id", cluster_prefix=True)


@pytest.mark.parametrize("name", ["Imputation_", "_Imputation_", ".imp", "_mi_m", "X_mi_m", "imp"])
def test_stacked_imputations_are_refused(name):
    copies = [TABLE.assign(x=TABLE["x"] + m / 100 * TURN, **{name: m}) for m in range(4)]
    for options in ({}, {"exclude": name}):
        with pytest.raises(ValueError, match=f"'{name}' numbers stacked imputations.*`pool`"):
            typed(pd.concat(copies), **options)
    labelled = pd.concat(copies).astype({name: object}).replace({name: {0: "Original data"}})
    with pytest.raises(ValueError, match="stacked imputations"):
        typed(labelled)
    assert pool([analyze(copy, "dx", **QUICK) for copy in copies[1:]]).features == ["x"]


def test_a_flag_for_imputed_values_is_no_stack():
    assert len(typed(TABLE.assign(imp=TURN % 2)).columns) == 2
