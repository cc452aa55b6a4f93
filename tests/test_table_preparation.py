"""Which rows and columns of a synthetic table enter the model, and what the user is told."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.read.table import Reading
from pemultinom_nb.tables.screening import find_twins
from pemultinom_nb.tables.typing.typed import type_table

N = 200
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "dx": rng.choice(["CN", "AD", "None"], N, p=[0.5, 0.3, 0.2]),
        "tau": rng.lognormal(size=N).round(2),
        "age": rng.integers(55, 95, N),
        "smoker": rng.choice(["yes", "no"], N, p=[0.6, 0.4]),
        "drug": rng.choice(["None", "A", "B"], N),
    }
)
FEATURES = ["tau", "age", "smoker[yes]", "drug[A]", "drug[B]"]
NOISE = rng.normal(size=N)


def run(table=TABLE, outcome="dx", decimal=None, **options):
    table = load(table, Reading(decimal=decimal))
    return prepare(type_table(table, Options(outcome=outcome, **options)))


def reasons(prepared, column):
    decisions = prepared.record.decisions
    return " | ".join(f"{action}: {why}" for name, action, why in decisions if name == column)


def changed(column, cells):
    values = TABLE[column].astype(object)
    values.iloc[: len(cells)] = cells
    return TABLE.assign(**{column: values})


def test_clean_table_matches_pandas_dummies():
    before = TABLE.copy()
    prepared = run()
    expected = pd.get_dummies(TABLE, prefix_sep="[", dtype=float)
    np.testing.assert_array_equal(prepared.X, expected[[name.rstrip("]") for name in FEATURES]])
    assert prepared.X.columns.tolist() == FEATURES and prepared.record.warnings == []
    assert set(prepared.y) == {"CN", "AD", "None"}
    assert "the reference is 'CN', the most frequent" in reasons(prepared, "dx")
    assert set(prepared.record.frame()["column"]) == set(TABLE.columns)
    pd.testing.assert_frame_equal(TABLE, before)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype(object),
        lambda table: table.astype(str),
        lambda table: table.astype({"dx": "category", "drug": "category"}),
        lambda table: table.set_axis([7] * N),
    ],
    ids=["nullable", "arrow", "object", "text", "categorical", "repeated index"],
)
def test_storage_does_not_matter(convert):
    table = TABLE.assign(tau=TABLE["tau"].mask(NOISE > 2), dx=TABLE["dx"].mask(NOISE < -2))
    expected, prepared = run(table, missing_codes=[94]), run(convert(table), missing_codes=[94])
    pd.testing.assert_frame_equal(prepared.X, expected.X)
    assert prepared.y.tolist() == expected.y.tolist()


@pytest.mark.parametrize("column", ["tau", "smoker"])
def test_every_spelling_of_a_gap(column):
    prepared = run(changed(column, ["NA", "N/A", ".", "#N/A", "", None]))
    assert prepared.X.columns.tolist() == FEATURES
    assert prepared.X.isna().sum().sum() == 6 and "6 gaps" in reasons(prepared, column)


def test_missing_outcomes_are_dropped_and_counted():
    prepared = run(changed("dx", ["NA", "", ".", np.nan]))
    np.testing.assert_array_equal(prepared.X["tau"], TABLE["tau"][4:])
    assert "rows dropped: 4 rows" in reasons(prepared, "dx")


@pytest.mark.parametrize("cell", ["<0.5", "> 100", "1.2 ng/ml", "see note", "None"])
def test_words_among_measurements_are_named(cell):
    table = changed("tau", [cell] * 3)
    with pytest.raises(ValueError, match=f"'tau' must hold numbers, but has '{cell}' .in 3 of 200"):
        run(table)
    assert run(table, missing_codes={"tau": cell}).X["tau"].isna().sum() == 3
    assert "tau" not in run(table, exclude="tau").X


def test_heavy_censoring_is_not_a_factor():
    with pytest.raises(ValueError, match="'<0.5'"):
        run(changed("tau", ["<0.5"] * 190))


def test_a_stray_word_among_codes_is_pointed_out():
    prepared = run(TABLE.assign(stage=["x", *(np.arange(N - 1) % 4)]))
    assert "'stage' was read as a factor, because it has 'x'" in prepared.record.warnings[0]


def test_ambiguous_commas_ask_for_the_mark():
    table = TABLE.assign(tau=[f"{1 + i % 9},{100 + i}" for i in range(N)])
    with pytest.raises(ValueError, match="'1,100'.*`decimal=`"):
        run(table)
    assert run(table, decimal=",").X["tau"][0] == 1.1


def test_commas_among_decimal_points_are_pointed_out(tmp_path):
    TABLE.assign(symptoms=np.resize(["1,2", "3", "2,4"], N)).to_csv(tmp_path / "t.csv", index=False)
    assert "'symptoms', '1,2', '2,4' were read" in run(tmp_path / "t.csv").record.warnings[0]


def test_long_cluster_labels_stay_apart():
    table = TABLE.assign(centre=[str(10**18 + i % 20) for i in range(N)])
    assert len(set(run(table, clusters="centre").scheme.clusters)) == 20


def test_new_rows_are_coded_as_they_were_in_training():
    table = TABLE.assign(stain=np.resize(["2+", "2+", "-", "1"], N), flag=NOISE > 0)
    table["dose"] = np.resize(["10%", "20%", "-"], N)
    prepared = run(table, categorical=["flag"], max_missing=0.5)
    for rows in ([2, 3], [2], [0]):
        new = prepared.encoder.transform(load(table.iloc[rows]))
        pd.testing.assert_frame_equal(new, prepared.X.iloc[rows])


def test_spellings_of_a_class_are_merged_and_reported():
    prepared = run(changed("dx", ["AD", "ad", "AD "]))
    assert prepared.y[:3].tolist() == ["AD"] * 3 and prepared.y.nunique() == 3
    assert "'ad' read as 'AD'" in prepared.record.warnings[0]


@pytest.mark.parametrize("spelling", ["AD.", "ＡＤ"])
def test_full_stops_and_wide_letters_make_no_new_class(spelling):
    prepared = run(changed("dx", [spelling]))
    assert prepared.y[0] == "AD" and f"'{spelling}' read as 'AD'" in prepared.record.warnings[0]


def test_genotypes_keep_their_case():
    table = TABLE.assign(snp=np.resize(["AA", "AA", "Aa", "aa"], N))
    assert run(table).X.columns[-2:].tolist() == ["snp[Aa]", "snp[aa]"]


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("code", [f"P{i:04}" for i in range(N)], "an identifier"),
        ("code", pd.Categorical([f"P{i:04}" for i in range(N)]), "an identifier"),
        ("PatientID", rng.permutation(10**5)[:N], "an identifier"),
        ("subject_id", [f"{i}B" if i % 9 else i for i in range(N)], "an identifier"),
        ("X", np.arange(N), "a row number"),
        ("remarks", [f"seen by the nurse in room {i}" for i in range(N)], "free text"),
        ("seen", pd.date_range("2020-01-01", periods=N), "a date"),
        ("seen", np.resize(["03/04/2021", "25/12/2020"], N), "a date"),
        ("seen", np.resize(["04MAR2021", "Dec 25, 2020"], N), "a date"),
        ("seen", pd.date_range("2020-01-01", periods=N).date, "a date"),
        ("visit_date", 44000 + rng.integers(900, size=N), "a date"),
        ("site", ["a", "A"] * (N // 2), "constant"),
        ("blank", [None] * N, "empty"),
        ("sparse", np.where(np.arange(N) < 21, np.nan, NOISE), "10.5% missing"),
        ("twin", 3 - TABLE["tau"], "correlation -1.000 with tau"),
    ],
)
def test_non_predictors_are_left_out_with_the_reason(name, values, reason):
    prepared = run(TABLE.assign(**{name: values}))
    assert prepared.X.columns.tolist() == FEATURES
    assert "left out" in reasons(prepared, name) and reason in reasons(prepared, name)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("platelets", rng.permutation(10**5)[:N]),
        ("uric acid", rng.integers(100, 500, N)),
        ("tiny spread", 1e8 + 1e-4 * NOISE),
        ("at the limit", np.where(np.arange(N) < 20, np.nan, NOISE)),
        ("flag", NOISE > 0),
    ],
)
def test_real_predictors_stay(name, values):
    np.testing.assert_array_equal(run(TABLE.assign(**{name: values})).X[name], values)


def test_a_repeated_identifier_suggests_clusters():
    table = TABLE.assign(patient=[f"P{i // 2}" for i in range(N)])
    assert "`clusters=`" in run(table).record.warnings[0]
    prepared = run(table, clusters="patient")
    assert prepared.record.warnings == [] and len(set(prepared.scheme.clusters)) == N // 2


def test_requested_columns_stay_or_are_warned_of():
    table = TABLE.assign(
        twin=TABLE["tau"], X=range(N), one=1, half=np.where(NOISE > 0, NOISE, None)
    )
    assert {"twin", "half"} <= {*run(table, unpenalized=["twin", "half"]).X} - {"tau"}
    assert "X" in run(table, numeric="X").X
    prepared = run(table, predictors=["tau", "twin", "one", "half"])
    assert prepared.X.columns.tolist() == ["tau"]
    assert all(f"'{name}' (" in prepared.record.warnings[0] for name in ("twin", "one", "half"))


def test_thresholds_are_adjustable():
    table = TABLE.assign(twin=TABLE["tau"], half=np.where(NOISE > 0, NOISE, np.nan))
    assert {"twin", "half"} <= {*run(table, max_missing=0.7, max_correlation=1).X}


def test_twins_agree_with_a_plain_loop_across_blocks():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(80, 300))
    X[:, 200:] = X[:, rng.integers(200, size=100)] + 0.3 * rng.normal(size=(80, 100))
    X[rng.random(X.shape) < 0.05] = np.nan
    correlation, kept = pd.DataFrame(X).corr().abs().to_numpy(), []
    for j in range(300):
        if not (correlation[j, kept] > 0.95).any():
            kept.append(j)
    twins = find_twins(X, 0.95, np.arange(300), np.arange(300), np.zeros(300, dtype=bool))
    assert 0 < len(twins) < 100 and set(twins) == set(range(300)) - set(kept)


def test_codes_baselines_and_missing_codes_by_column():
    table = TABLE.assign(race=np.resize([10.0, 2, 1, 1] * 10 + [88], N))
    prepared = run(table, baselines={"RACE": 2}, missing_codes={"race": "88", None: 55})
    assert prepared.X.columns[-2:].tolist() == ["race[1]", "race[10]"]
    assert prepared.X["race[1]"].isna().sum() == 4
    assert prepared.X["age"].isna().tolist() == (TABLE["age"] == 55).tolist()


CODES = TABLE["dx"].map({"CN": 0, "AD": 2, "None": 1})


@pytest.mark.parametrize(
    "leak",
    [CODES, TABLE["dx"] + "!", TABLE["dx"] == "None", CODES + NOISE / 20, CODES.mask(NOISE > 1.8)],
    ids=["code", "text", "one class", "score", "with gaps"],
)
def test_a_predictor_that_restates_the_outcome_is_named(leak):
    (warning,) = run(TABLE.assign(leak=leak)).record.warnings
    assert "almost perfectly from 'leak'." in warning


@pytest.mark.parametrize(
    ("values", "reference", "expected"),
    [(CODES * 10.0, "20", 20), (CODES > 0, "false", False), (CODES / 2, 0.5, "0.5")],
)
def test_labels_keep_their_type(values, reference, expected):
    prepared = run(TABLE.assign(dx=values), reference=reference)
    assert prepared.reference == expected and type(prepared.reference) is type(expected)


def test_rows_of_weight_zero_are_dropped():
    prepared = run(TABLE.assign(w=np.arange(N) % 4), weights="w")
    assert len(prepared.y) == 150 and prepared.scheme.weights.min() == 1 and "w" not in prepared.X


MANY = pd.concat([TABLE] * 10, ignore_index=True)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"outcome": "tau"}, "'tau' looks continuous"),
        (TABLE, {"outcome": "age"}, "'age' looks continuous"),
        (TABLE, {"outcome": "smokr"}, "no column 'smokr'.*Did you mean 'smoker'"),
        (TABLE, {"outcome": ["dx", "drug"]}, "one column"),
        (TABLE, {"reference": "MCI"}, "classes are 'AD', 'CN', 'None'"),
        (TABLE, {"exclude": "ages"}, "`exclude=`. Did you mean 'age'"),
        (TABLE, {"missing_codes": {"ages": 9}}, "Did you mean 'age'"),
        (TABLE, {"baselines": {"smoker": "noo"}}, "Did you mean 'no'"),
        (TABLE, {"max_missing": 10}, "between 0 and 1"),
        (TABLE, {"numeric": "drug"}, "'drug' must hold numbers"),
        (TABLE, {"exclude": "age", "unpenalized": "age"}, "cannot be in both"),
        (TABLE, {"predictors": []}, "No column is left"),
        (TABLE.assign(w=NOISE), {"weights": "w"}, "negative weights"),
        (changed("age", [None]), {"weights": "age"}, "no weight for 1 row"),
        (changed("drug", [None]), {"clusters": "drug"}, "no cluster for 1 row"),
        (changed("dx", ["ADD"]), {}, "only one row of 'ADD'"),
        (changed("tau", [np.inf]), {}, "'tau' is infinite in 1 of"),
        (TABLE.assign(dx="AD"), {}, "only the class 'AD'"),
        (TABLE.iloc[:0], {}, "no values"),
        (TABLE.assign(**{"drug[A]": NOISE}), {}, r"would be called 'drug\[A\]'"),
        (MANY.assign(dx=[f"c{i % 51}" for i in range(2000)]), {}, "51 classes; the limit is 50"),
        (MANY.assign(zip=[f"z{i % 201}" for i in range(2000)]), {}, "201 levels; the limit is 200"),
    ],
)
def test_refusals_name_the_cause(table, options, message):
    with pytest.raises(ValueError, match=message):
        run(table, **options)
