"""No row is lost or taken for independent in silence. All tables are synthetic."""

import gzip
import pickle
from dataclasses import replace
from types import SimpleNamespace

import dask.array
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.sparse import csr_matrix

from pemultinom_nb import MultinomialLasso, analyze, read_table
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.read.table import Table
from pemultinom_nb.tables.typing.typed import type_table
from pemultinom_nb.workflow.validating import check_origin

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"estimator": MultinomialLasso(0.02), "method": "inverse"}

N, rng = 96, np.random.default_rng(0)
DONOR = np.arange(N) % 8
TABLE = pd.DataFrame({"dx": np.where(DONOR % 2, "ko", "wt"), "a": rng.normal(size=N) + DONOR % 2})
TABLE = TABLE.assign(b=rng.normal(size=N)).round(3)
IDS = [f"P{i}" for i in range(N)]
HEADER, BODY = TABLE.set_axis(IDS).to_csv(index_label="id", lineterminator="\n").split("\n", 1)


def typed(table, **options):
    table = table if isinstance(table, Table) else load(table)
    return type_table(table, Options(outcome="dx", **options))


def with_sheet(**columns):
    sheet = pd.DataFrame({"sample": IDS, "dx": TABLE["dx"], **columns})
    return load(TABLE[["a", "b"]].set_axis(IDS).T, samples=sheet)


@pytest.mark.parametrize("values", [[f"D{d}" for d in DONOR], DONOR, DONOR * 1.0])
def test_a_column_nested_in_the_outcome_suggests_clusters_whatever_its_name(values):
    table = TABLE.assign(tube=values)
    table.loc[0, "dx"] = "ko"  # One mislabelled row changes nothing
    found = [typed(table), typed(table, exclude="tube"), typed(table, predictors="a")]
    for each in *found, typed(table.set_index("tube")), typed(with_sheet(tube=values)):
        assert each.repeated_ids == ("tube",)
        assert "'tube' is nested" in each.record.warnings[0]
        assert "`clusters=`" in each.record.warnings[0]
    assert typed(table, clusters="tube").record.warnings == []


def test_columns_that_are_not_nested_bring_no_warning():
    table = TABLE.assign(site=DONOR // 2, arm=TABLE["dx"], score=rng.integers(70, size=N))
    assert typed(table.sort_values("dx")).record.warnings == []


def test_a_batch_in_the_sheet_that_goes_with_the_class_is_named():
    run = np.where((DONOR % 2 == 1) ^ (np.arange(N) < 16), "May", "June")
    table = with_sheet(run=run, sex=np.resize(list("ffmm"), N), age=rng.integers(40, 90, N))
    (warning,) = typed(table).record.warnings
    assert "goes with 'run'," in warning and "`unpenalized=`" in warning
    assert typed(table, unpenalized="run").record.warnings == []


def long_table(measurements):
    values = pd.DataFrame(rng.normal(size=(N, measurements))).add_prefix("protein ")
    wide = values.assign(who=IDS, dx=TABLE["dx"], age=rng.integers(40, 90, N))
    return wide.melt(["who", "dx", "age"], var_name="assay", value_name="level")


@pytest.mark.parametrize("options", [{}, {"clusters": "who"}])
def test_a_long_table_gets_a_pivot_that_works(options):
    table = long_table(6).drop(index=[5, 200])
    (warning,) = typed(table, **options).record.warnings
    assert "is long" in warning and "clusters" not in warning
    wide = eval(warning.partition("as with ")[2].removesuffix(" in pandas."))
    assert wide.shape == (N, 8) and typed(wide).record.warnings == []


def test_very_long_tables_and_visits():
    with pytest.raises(ValueError, match="is long.*pivot"):
        typed(long_table(201))
    visits = long_table(3).assign(tau=rng.normal(size=3 * N), ab=rng.normal(size=3 * N))
    (warning,) = typed(visits).record.warnings
    assert "is long" not in warning and "`clusters=`" in warning


@pytest.mark.parametrize(
    ("above", "below", "skipped", "doubtful"),
    [
        ("P900,pending,pending,pending\n", "", {"Skipped, but may be data": 1}, "P900"),
        ("", "P98,,,\nP99,,,\n", {"Skipped, but may be data": 2}, "'P98', 'P99'"),
        (",,mg/l,mg/l\n", "", {"Part of the header": 1}, None),
        ("", "Total,,1,2\nSource: synthetic\n", {"Closing remark or total": 2}, None),
        ("", f",,,\n{HEADER}\n", {"Blank": 1, "Repeated header": 1}, None),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_every_skipped_row_is_counted(tmp_path, above, below, skipped, doubtful, suffix):
    (path := tmp_path / "t.csv").write_text(f"A title,,,\n{HEADER}\n{above}{BODY}{below}")
    if suffix == "xlsx":
        cells = pd.read_csv(path, header=None, skip_blank_lines=False)
        cells.to_excel(path := tmp_path / "t.xlsx", header=False, index=False)
    found = typed(path)
    assert dict(found.record.dropped) == {"Above the header": 1, **skipped} and len(found.y) == N
    assert found.rows_read == N + skipped.get("Skipped, but may be data", 0)
    assert [doubtful in text for text in found.record.warnings] == ([True] if doubtful else [])


def test_the_flow_of_rows_adds_up():
    sheet = TABLE[["dx"]].assign(sample=IDS, w=1.0, adult=True)[2:].reset_index(drop=True)
    sheet.loc[:2, "adult"], sheet.loc[3:6, "dx"], sheet.loc[7:11, "w"] = False, None, 0
    genes = TABLE[["a", "b"]].set_axis(IDS)[:-1].mask(np.eye(N - 1, 2, -50, dtype=bool))
    options = {"samples": sheet, "subset": "adult", "weights": "w", "n_imputations": 0}
    analysis = analyze(genes.T, "dx", **options, **QUICK)
    counts = [n for _, n in analysis._table.record.dropped]
    assert counts == [2, 1, 3, 4, 5, 2] and analysis.rows_used + sum(counts) == N


@pytest.mark.parametrize("name", ["__no_feature", "N_unmapped", "CON__P1", "REPWTP12", "pwgtp80"])
def test_what_software_adds_is_left_out_unless_asked_for(name):
    table = TABLE.assign(**{name: rng.normal(size=N)})
    found = typed(table)
    assert len(found.columns) == 2 and name in found.record.warnings[0]
    assert len(typed(table, numeric=name).columns) == 3


@pytest.mark.parametrize("mark", ["; ", ";", ", ", " | "])
def test_several_facts_in_one_field_of_geo(tmp_path, mark):
    cells = [mark.join([f"dx: {dx}", "age: 60", "tissue: brain, frontal"]) for dx in ("AD", "CN")]
    text = "!Sample_geo_accession\tGSM1\tGSM2\n!Sample_characteristics_ch1\t{}\t{}\n".format(*cells)
    text += "!series_matrix_table_begin\nID_REF\tGSM1\tGSM2\np\t1.5\t2\n!series_matrix_table_end"
    (tmp_path / "GSE0.txt").write_text(text)
    frame = read_table(tmp_path / "GSE0.txt")
    assert frame.loc["GSM2", ["dx", "age", "tissue"]].tolist() == ["CN", 60, "brain, frontal"]


@pytest.mark.parametrize(
    ("writer", "suffix", "display", "day", "time"),
    [
        ("dta", "dta", "%td", 21_915, "%8.0g"),
        ("dta", "dta", "%tc", 21_915 * 86_400_000, "%8.0g"),
        ("sav", "sav", "ADATE10", 13_797_216_000, "TIME8"),
        ("xport", "xpt", "DATE9", 21_915, "TIME8"),
    ],
)
def test_a_far_date_and_a_long_duration(tmp_path, writer, suffix, display, day, time):
    table = TABLE.assign(seen=[day] * (N - 1) + [day * 900.0], took=[110_340.0, 60] * (N // 2))
    formats, path = {"seen": display, "took": time}, tmp_path / f"t.{suffix}"
    getattr(pyreadstat, f"write_{writer}")(table, str(path), variable_format=formats)
    assert read_table(path).loc[0, ["seen", "took"]].tolist() == [pd.Timestamp(2020, 1, 1), 110_340]
    assert ("seen", "left out", "looks like a date or time") in typed(path).record.decisions


@pytest.mark.parametrize("name", ["t.rda", "t.csv"])
def test_a_file_of_r_is_named_as_one(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(b"RDX3\nX\n\0\0\0\3"))
    with pytest.raises(ValueError, match="R's own data files.*write.csv"):
        read_table(tmp_path / name)


def test_anndata_with_sparse_dask_chunks_says_what_it_did_not_read():
    X = dask.array.from_array(TABLE[["a", "b"]].to_numpy(), chunks=50).map_blocks(csr_matrix)
    cells = SimpleNamespace(X=X, obs=TABLE[["dx"]], var_names=["a", "b"], layers=["counts"], raw=X)
    table = load(cells)
    assert table.frame.equals(TABLE) and "not .layers['counts'], .raw" in table.notes[0]


def test_the_advice_on_a_class_with_one_row_works():
    table = TABLE.assign(dx=["odd", *TABLE["dx"][1:]])
    with pytest.raises(ValueError, match=r"`missing_codes=`: \{'dx': \['odd'\]\}.* dx=odd"):
        typed(table)
    assert len(typed(table, missing_codes={"dx": ["odd"]}).y) == N - 1


def test_an_ordered_outcome_keeps_its_order():
    ordered = TABLE.astype({"dx": pd.CategoricalDtype(["wt", "het", "ko"], ordered=True)})
    assert typed(ordered).order == ("wt", "ko") and typed(TABLE).order == ()


@pytest.fixture(scope="module")
def analysis():
    return analyze(TABLE, "dx", **QUICK)


@pytest.mark.parametrize(
    ("a", "said"),
    [
        (np.nan, "mostly empty in the new rows: 'a' .96 of 96"),
        (TABLE["a"][:40], "mostly empty in the new rows: 'a' .56 of 96"),
        (TABLE["a"] * 100, "'a' lies outside its training range"),
    ],
)
def test_doubts_about_new_rows_reach_the_validation(analysis, a, said):
    with pytest.warns(UserWarning, match=said):
        analysis.predict(TABLE.assign(a=a))
    with pytest.warns(UserWarning, match=said) as caught:
        assert analysis.validate(TABLE.assign(a=a)).cautions == (str(caught[0].message),)
    assert analysis.validate(TABLE.assign(a=TABLE["a"][:80])).cautions == ()


def test_the_results_of_another_analysis_are_refused(analysis, tmp_path):
    parts = (
        analysis.validate(),
        analysis.validate(TABLE),
        analysis.simulate(replications=2, sets=False),
    )
    same = pickle.loads(pickle.dumps(analysis)), analyze(TABLE, "dx", progress=False, **QUICK)
    others = analyze(TABLE, "dx", exclude="a", **QUICK), analyze(TABLE[1:], "dx", **QUICK)
    for part, option in zip(parts, ("validate", "validate", "simulation"), strict=True):
        for own, other in zip(same, others, strict=True):
            check_origin(own, part, option)
            check_origin(
                other, replace(part, _origin=""), option
            )  # As an earlier version stored it
            with pytest.raises(ValueError, match=f"`{option}=`.* another analysis"):
                other.save(tmp_path / "report", **{option: part})
    assert not (tmp_path / "report").exists()


def test_the_report_shows_the_doubts_about_new_rows(analysis, tmp_path):
    page = analysis.save(tmp_path, validate=analysis.validate(TABLE.assign(a=np.nan)))
    assert "wholly or mostly empty" in page.read_text(encoding="utf-8")
