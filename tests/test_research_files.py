"""Synthetic exports of surveys, statistical packages and spreadsheets, as each kind comes."""

import bz2
import gzip
import json
from dataclasses import asdict

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from pemultinom_nb import runtime
from pemultinom_nb.fit.estimator import MultinomialLasso
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load, read_table
from pemultinom_nb.tables.read.table import Reading
from pemultinom_nb.tables.terms.encoding import encode
from pemultinom_nb.tables.typing.typed import type_table
from pemultinom_nb.workflow.analyze import analyze

pytestmark = pytest.mark.filterwarnings("error")

N = 120
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"dx": rng.choice(["A", "B", "C"], N), "a": rng.normal(size=N), "b": rng.normal(size=N)}
).round(2)
BODY = TABLE.to_csv(index=False, header=False, lineterminator="\n")
QUICK = {"estimator": MultinomialLasso(0.05), "method": "inverse"}


def run(source, **options):
    return prepare(
        type_table(load(source, Reading(expected=["dx"])), Options(outcome="dx", **options))
    )


def said(prepared, column):
    decisions = prepared.record.decisions
    return " | ".join(f"{action}: {why}" for name, action, why in decisions if name == column)


def cycled(*values):
    return np.resize(np.array(values, dtype=object), N).tolist()


@pytest.fixture
def text(tmp_path):
    def text(content):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return tmp_path / "t.csv"

    return text


@pytest.fixture
def labelled(tmp_path):
    def labelled(values, labels=None, suffix="sav", name="x", **options):
        path = tmp_path / f"t.{suffix}"
        write = getattr(pyreadstat, f"write_{suffix}")
        frame = TABLE.assign(**{name: values})
        write(frame, str(path), variable_value_labels={name: labels} if labels else None, **options)
        return path

    return labelled


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows, merged=()):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return workbook


@pytest.mark.parametrize(
    "extra",
    [
        'Which group?,First score,Second score\n"{""ImportId"":""QID1""}",{},{}\n',
        "Diagnosis,First score,Second score\n",
        ",mg/dl,mg/dl\n",
    ],
    ids=["survey", "labels", "units"],
)
def test_rows_that_describe_the_columns_are_skipped_and_recorded(text, extra):
    prepared = run(text("dx,a,b\n" + extra + BODY))
    pd.testing.assert_frame_equal(prepared.X, run(TABLE).X)
    assert said(prepared, "(file)").count("was skipped") == extra.count("\n")


@pytest.mark.parametrize("header", ["dx,Blood,\n,a,b\n", "dx,Blood,Blood\ndx,a,b\n"])
def test_header_rows_are_joined_in_text(text, header):
    assert read_table(text(header + BODY)).columns.tolist() == ["dx", "Blood a", "Blood b"]


def test_groups_tell_repeated_names_apart(text):
    frame = read_table(text(",Blood,,CSF,\ndx,a,b,a,b\n" + BODY.replace("\n", ",1,2\n")))
    assert frame.columns.tolist() == ["dx", "Blood a", "Blood b", "CSF a", "CSF b"]


@pytest.mark.parametrize("lower", [["a", "b"], [2019, 2020]])
def test_merged_header_cells_are_joined(workbook, lower):
    rows = [["dx", "Blood", None], [None, *lower], *TABLE.to_numpy().tolist()]
    frame = read_table(workbook(rows, ["A1:A2", "B1:C1"]))
    assert frame.columns.tolist() == ["dx", *(f"Blood {name}" for name in lower)]
    np.testing.assert_array_equal(frame, TABLE)


def test_merged_cells_are_filled_but_plain_gaps_are_not(workbook):
    rows = [["dx", "a"], ["A", 1], [None, 2], [None, 3], ["B", 4], [None, 5]]
    frame = read_table(workbook(rows, ["A2:A4"]))
    assert frame["dx"].fillna("gap").tolist() == ["A", "A", "A", "B", "gap"]


def test_a_hidden_sheet_is_passed_over_with_a_warning(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        TABLE.head(9).to_excel(book, sheet_name="Data", index=False)
        TABLE.to_excel(book, sheet_name="Old", index=False)
        book.sheets["Old"].sheet_state = "hidden"
    with pytest.warns(UserWarning, match=r"'Data' was read, and not 'Old \(hidden\)'"):
        assert len(read_table(tmp_path / "t.xlsx")) == 9


@pytest.mark.parametrize("body", [BODY, BODY.translate(str.maketrans("ABC", "321"))])
def test_a_file_without_a_header_is_refused_until_the_option_says_so(text, body):
    with pytest.raises(ValueError, match="no header.*`header_rows=`"):
        read_table(text(body))
    frame = read_table(text(body), header_rows=0)
    assert frame.columns.tolist() == ["V1", "V2", "V3"] and frame["V2"].equals(TABLE["a"])


@pytest.mark.parametrize("header", ["dx,400.5,401", "dx,2,1", "0,1,2"])
def test_numbers_may_be_names(text, header):
    assert read_table(text(f"{header}\n{BODY}")).columns.tolist() == header.split(",")


def test_options_overrule_the_header_and_the_separator(text):
    path = text("a title:with:three parts\ndx:a:b\n" + BODY.replace(",", ":"))
    np.testing.assert_array_equal(read_table(path, separator=":", skip_rows=1), TABLE)
    doubtful = text("id,a\nP1,pending\nP2,1.5\nP3,2.5\nP4,0.5\n")
    with pytest.warns(UserWarning, match="'P1', 'pending' was skipped"):
        assert len(read_table(doubtful)) == 3
    assert len(read_table(doubtful, header_rows=1)) == 4


@pytest.mark.parametrize("code", [9, "9", "Refused", "refused"])
@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_missing_codes_match_codes_and_labels(labelled, code, suffix):
    path = labelled(cycled(*[1, 2] * 7, 9), {1: "Yes", 2: "No", 9: "Refused"}, suffix)
    prepared = run(path, missing_codes={"x": code})
    assert prepared.X["x[Yes]"].isna().sum() == 8 and prepared.record.warnings == []


@pytest.mark.parametrize("codes", [{"a": 99}, [99]])
def test_a_missing_code_that_matches_nothing_is_reported(codes):
    assert (
        "'99' of `missing_codes=` matches no cell"
        in run(TABLE, missing_codes=codes).record.warnings[0]
    )


@pytest.mark.parametrize(
    ("values", "labels"),
    [(cycled(*range(11)), {0: "Nothing", 10: "Worst"}), (cycled(*range(70, 91)), {90: "90+"})],
)
def test_a_scale_with_a_few_labels_is_a_number(labelled, values, labels):
    path = labelled(values, labels)
    assert run(path).X["x"].tolist() == read_table(path)["x"].tolist() == values
    assert "labels set aside" in said(run(path), "x")


def test_a_label_that_marks_a_gap_among_numbers_is_pointed_out(labelled):
    path = labelled(cycled(*range(9)), {8: "Don't know"})
    assert "Don't know" in run(path).record.warnings[0]


def test_a_labelled_factor_answers_to_its_codes(labelled):
    path = labelled(cycled(1, 2, 3), {1: "Low", 2: "Mid", 3: "High"})
    assert run(path, numeric="x").X["x"].tolist() == cycled(1, 2, 3)
    prepared = run(path, baselines={"x": 2})
    assert prepared.X.columns[2:].tolist() == ["x[Low]", "x[High]"]
    new = prepared.encoder.transform(load(TABLE.assign(x=cycled(1, 2, 3))))
    pd.testing.assert_frame_equal(new, prepared.X)
    assert run(labelled(cycled(1, 2), {1: "No", 2: "AD"}, name="dx"), reference=2).reference == "AD"


def test_a_nominal_code_is_a_factor(labelled):
    path = labelled(cycled(1, 1, 2, 3), variable_measure={"x": "nominal", "a": "nominal"})
    for source in (path, read_table(path)):
        assert run(source).X.columns.tolist() == ["a", "b", "x[2]", "x[3]"]


def test_codes_with_one_label_are_merged_on_record(labelled):
    prepared = run(labelled(cycled(1, 2, 3), {1: "Hill", 2: "Vale", 3: "Vale"}, "dta"))
    assert "the codes '2', '3' have the same label, 'Vale'" in said(prepared, "x")


def test_compressed_files_of_any_kind(labelled, tmp_path):
    (tmp_path / "t.sav.gz").write_bytes(gzip.compress(labelled(range(N)).read_bytes()))
    (tmp_path / "t.bz2").write_bytes(bz2.compress(f"dx,a,b\n{BODY}".encode(), 1))
    for name in ("t.sav.gz", "t.bz2"):
        np.testing.assert_array_equal(read_table(tmp_path / name, TABLE.columns), TABLE)


def test_a_parquet_index_is_a_column(tmp_path):
    TABLE.set_index(["dx", "a"]).to_parquet(tmp_path / "t.parquet")
    np.testing.assert_array_equal(read_table(tmp_path / "t.parquet"), TABLE)
    TABLE.iloc[[1, 5, 6]].to_parquet(tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet").columns.tolist() == ["dx", "a", "b"]


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda t: pl.from_pandas(t).lazy(), pa.Table.from_pandas]
)
def test_tables_of_other_libraries(convert):
    gap = np.arange(N) == 3
    table = TABLE.assign(
        site=pd.Categorical(pd.Series(cycled("1", "2", "2")).mask(gap)),
        flag=pd.Series(cycled(True, False), dtype="boolean").mask(gap),
        visits=pd.Series(cycled(1, 2, 5, 3, 4), dtype="Int64").mask(gap),
        seen=pd.date_range("2020-01-01", periods=N),
    )
    pd.testing.assert_frame_equal(run(convert(table)).X, run(table).X)


def test_read_table_warns_as_analyze_does(tmp_path):
    (tmp_path / "t.csv").write_bytes("dx,n\nДа,1\nНет,2\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        read_table(tmp_path / "t.csv")


def test_a_very_long_cell_and_a_noncharacter(text):
    frame = read_table(text(f'dx,no\uffffte\nA,"{"x" * 200_000}"\nB,y\n'))
    assert len(frame["note"][0]) == 200_000


def test_codes_that_are_the_same_number_stay_apart(text):
    path = text(TABLE.assign(icd=cycled("1.1", "1.1", "1.10", "2.0", "2")).to_csv(index=False))
    analysis = analyze(path, "dx", categorical="icd", **QUICK)
    assert analysis.features == ["a", "b", "icd[1.10]", "icd[2]"]
    X = TABLE[["a", "b"]].assign(
        **{"icd[1.10]": cycled(0, 0, 1, 0, 0), "icd[2]": cycled(0, 0, 0, 1, 1)}
    )
    np.testing.assert_allclose(analysis.predict_proba(path), analysis.fits[0].predict_proba(X))


def test_a_question_mark_is_missing_everywhere():
    prepared = run(TABLE.assign(dx=cycled(*"AB" * 9, "?"), job=cycled(*"xxy" * 5, "?")))
    assert set(prepared.y) == {"A", "B"} and prepared.X.columns.tolist() == ["a", "b", "job[y]"]


@pytest.mark.parametrize(("no", "yes"), [("N", "Y"), ("Unchecked", "Checked"), ("-", "+")])
def test_the_negative_level_is_the_baseline(no, yes):
    assert run(TABLE.assign(x=cycled(yes, yes, no))).X.columns[-1] == f"x[{yes}]"


SIX_DIGITS = rng.choice(np.arange(100_000, 999_999), N, replace=False)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("rownames", SIX_DIGITS // 7, "an identifier"),
        ("USUBJID", SIX_DIGITS // 7, "an identifier"),
        ("phone", SIX_DIGITS * 999, "an identifier"),
        ("k", 5_000_000 + np.sort(SIX_DIGITS) // 9, "an identifier"),
        ("k", np.sort(rng.permutation(150)[:N]), "a row number"),
        ("k", 20200101 + 100 * rng.integers(12, size=N) + rng.integers(28, size=N), "a date"),
        ("k", 44_000 + rng.integers(900, size=N), "a date"),
        ("k", cycled("2011-12", "2012-01", "2012-02"), "a date"),
        ("bp", [f"{100 + i % 70}/{60 + i % 31}" for i in range(N)], "two numbers in one cell"),
    ],
)
def test_columns_that_are_no_predictors(name, values, reason):
    prepared = run(TABLE.assign(**{name: values}))
    assert prepared.X.columns.tolist() == ["a", "b"] and reason in said(prepared, name)


@pytest.mark.parametrize(
    "values",
    [np.sort(rng.permutation(9000)[:N]), cycled("2001-02", "2003-04"), cycled("3/3", "3/4")],
    ids=["sorted", "cycle", "genotype"],
)
def test_columns_that_only_look_like_identifiers_or_dates(values):
    prepared = run(TABLE.assign(x=values))
    assert prepared.X.shape[1] == 3 and prepared.record.warnings == []


@pytest.mark.parametrize(
    "values",
    [rng.normal(4e7, 8e6, N), rng.uniform(1e7, 1e8, N), np.sort(SIX_DIGITS), 1e9 + SIX_DIGITS],
    ids=["bell", "flat", "sorted", "narrow"],
)
def test_large_whole_measurements_are_predictors(values):
    prepared = run(TABLE.assign(ApoE=values.astype(int)))
    assert prepared.X.columns[-1] == "ApoE" and prepared.record.warnings == []


def test_levels_keep_the_order_and_variables_the_label_that_the_file_gives(labelled):
    school = {1: "Primary", 2: "Secondary", 3: "College", 10: "Doctorate"}
    path = labelled(cycled(10, 2, 2, 3, 1), school, column_labels={"x": "Highest education"})
    ordered = pd.Categorical(pd.Series(cycled(10, 2, 2, 3, 1)).map(school), school.values(), True)
    for source in (path, TABLE.assign(x=ordered)):
        assert run(source).X.columns[2:].tolist() == ["x[Primary]", "x[College]", "x[Doctorate]"]
    assert type_table(load(path), Options(outcome="dx")).labels == {"x": "Highest education"}


def test_a_transport_file_in_latin_1(tmp_path):
    path, table = tmp_path / "t.xpt", TABLE.assign(site=cycled("Z_rich", "Gen_ve"))
    pyreadstat.write_xport(table, str(path), column_labels={"a": "Gr__e"})
    content = path.read_bytes()
    for word in ("Zürich", "Genève", "Größe"):
        content = content.replace(
            word.encode("ascii", "replace").replace(b"?", b"_"), word.encode("latin-1")
        )
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_table(path)["site"].tolist() == cycled("Zürich", "Genève")
    assert load(path, Reading(encoding="latin-1")).labels["a"] == "Größe"


def test_a_formatted_cell_far_away_costs_nothing_and_a_value_there_is_refused(tmp_path):
    TABLE.to_excel(path := tmp_path / "t.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(path)
    pd.testing.assert_frame_equal(read_table(path), read_table(TABLE))
    book.active["XFD1048576"] = "x"
    book.save(path)
    with pytest.raises(ValueError, match="the sheet 'Sheet1' has a stray value.*delete"):
        read_table(path)


def test_a_sheet_beyond_the_memory_at_hand_is_refused_and_another_is_read(tmp_path, monkeypatch):
    TABLE.to_excel(path := tmp_path / "t.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.create_sheet("Notes").append(["synthetic"])
    book["Notes"]["J300000"] = "x"
    book.save(path)
    monkeypatch.setattr(runtime, "available_memory", lambda: 2**27)
    with pytest.raises(MemoryError, match="300,000 rows and 10 columns.*'Notes' has a stray"):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, sheet="Sheet1"), read_table(TABLE))


@pytest.mark.parametrize(
    ("values", "code"),
    [(TABLE["b"], -999), (cycled(*range(8, 21)), 99), (cycled(1, 2), 9), (SIX_DIGITS / 7, -9)],
)
def test_an_undeclared_missing_code_is_pointed_out(values, code):
    table = TABLE.assign(b=np.where(np.arange(N) < 4, code, values))
    (warning,) = run(table).record.warnings
    assert f"'{code}' in 'b' (4 cells)" in warning and "`missing_codes=`" in warning
    assert run(table, missing_codes=code).record.warnings == []


@pytest.mark.parametrize("values", [(-1, 1), (-1, 0, 1), (0, 1, 5, 9), (61, 75, 88, 90, 99)])
def test_customary_codes_among_their_like_are_values(values):
    assert run(TABLE.assign(x=cycled(*values))).record.warnings == []


@pytest.mark.parametrize(("cell", "limit"), [("<0.22", 0.22), ("≤ 0.4", 0.4), ("<LOD", 0.5)])
def test_values_below_a_limit(cell, limit):
    measured = (0.5 + np.arange(N) % 40 / 10).astype(object)
    measured[1:9] = cell
    table = TABLE.assign(x=measured)
    with pytest.raises(ValueError, match="`below_limit=`") as refusal:
        run(table)
    assert "missing" not in str(refusal.value)
    prepared = run(table, below_limit="half")
    assert prepared.X["x"][1] == limit / 2 and "8 cells below a limit" in said(prepared, "x")
    assert prepared.encoder.transform(load(table.iloc[[1]]))["x"].item() == limit / 2


def test_values_above_a_limit_and_bands_that_are_levels():
    table = TABLE.assign(x=cycled(0.5, 1.5, ">2", "<0.2"), band=cycled("<65", "65-74", ">74"))
    with pytest.raises(ValueError, match="`above_limit=`"):
        run(table, below_limit="sqrt2")
    X = run(table, below_limit="sqrt2", above_limit="limit").X
    np.testing.assert_allclose(X["x"][:4], [0.5, 1.5, 2, 0.2 / np.sqrt(2)])
    assert len(X.filter(like="band[").columns) == 2


def test_the_later_stages_rerun_on_some_rows_and_learn_plain_data():
    table = TABLE.assign(site=["rare", *cycled("x", "x", "y")[1:]], twin=TABLE["a"])
    table.loc[:29, "twin"] *= -1
    typed = type_table(load(table), Options(outcome="dx", missing_codes={"a": table["a"][50]}))
    decisions = [*typed.record.decisions]
    whole, part = prepare(typed), prepare(typed.take(np.arange(30, N)))
    assert set(whole.X) - set(part.X) == {"site[rare]", "a"} and typed.record.decisions == decisions
    held_out = encode(typed.take(np.arange(30)).columns)[part.X.columns]
    pd.testing.assert_frame_equal(held_out, part.encoder.transform(load(table.head(30))))
    assert json.loads(json.dumps(asdict(whole.encoder)))["sources"] == whole.encoder.sources
