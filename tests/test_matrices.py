"""A synthetic expression matrix gives the same design however it and its sample sheet come."""

import gzip
import sys
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csc_matrix, csr_matrix

from pemultinom_nb.command.run import main
from pemultinom_nb.fit.estimator import MultinomialLasso
from pemultinom_nb.tables.read.reading import read_table
from pemultinom_nb.workflow.analyze import analyze

pytestmark = pytest.mark.filterwarnings("error")

N = 120
rng = np.random.default_rng(0)
IDS = [f"S-{i:03}" for i in range(N)]
GENES = pd.DataFrame(rng.normal(8, 1, (N, 3)).round(3), IDS, ["APOE", "ID1", "MAPT"])
SHEET = pd.DataFrame({"sample": IDS, "dx": rng.choice(["AD", "CN"], N), "age": rng.normal(size=N)})
SHUFFLED = SHEET.sample(frac=1, random_state=0).reset_index(drop=True)
IN_ROWS = GENES.T.rename_axis("gene").reset_index()


def run(data, **options):
    return analyze(data, "dx", estimator=MultinomialLasso(0.01), method="inverse", **options)


@pytest.fixture(scope="module")
def expected():
    return run(GENES.assign(dx=SHEET["dx"].to_numpy()))


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary())


LAYOUTS = {
    "samples in the index": GENES,
    "samples in a column": GENES.reset_index(),
    "genes in the index": GENES.T,
    "genes in a column": IN_ROWS,
    "with descriptions": IN_ROWS.assign(description=["a gene", "another", "a third"]),
}


@pytest.mark.parametrize("matrix", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("saved", [False, True], ids=["table", "file"])
def test_samples_are_matched_by_identifier(matrix, saved, expected, tmp_path):
    sheet = SHUFFLED
    if saved:
        matrix.to_csv(
            tmp_path / "m.tsv", sep="\t", index=not isinstance(matrix.index, pd.RangeIndex)
        )
        sheet.to_csv(tmp_path / "s.csv", sep=";", decimal=",")
        matrix, sheet = tmp_path / "m.tsv", tmp_path / "s.csv"
    found = run(matrix, samples=sheet)
    assert_same(found, expected)
    np.testing.assert_allclose(found.predict_proba(matrix), expected.predict_proba(GENES))


def test_row_numbers_never_match(tmp_path, expected):
    GENES.reset_index().to_csv(tmp_path / "m.csv")
    SHUFFLED.to_csv(tmp_path / "s.csv")
    assert_same(run(tmp_path / "m.csv", samples=tmp_path / "s.csv"), expected)
    with pytest.raises(ValueError, match="share no sample identifiers"):
        run(GENES.reset_index(drop=True), samples=SHEET)


def test_identifiers_that_r_has_changed(expected):
    found = run(GENES.rename(index=lambda name: name.replace("-", ".")).T, samples=SHUFFLED)
    assert_same(found, expected)
    assert found.decisions["reason"].str.contains("apart from punctuation").any()


def test_two_ways_to_match_are_refused_until_one_is_chosen(expected):
    sheet = SHEET.assign(paired_with=IDS[::-1])
    with pytest.raises(ValueError, match="two ways.*`sample_id=`"):
        run(IN_ROWS, samples=sheet)
    assert_same(run(IN_ROWS, samples=sheet, sample_id="sample"), expected)


@pytest.mark.parametrize("matrix", [GENES.iloc[2:], GENES.iloc[2:].T])
def test_unmatched_samples_are_named(matrix):
    with pytest.warns(UserWarning) as caught:
        assert run(matrix, samples=SHEET.iloc[:-1]).rows_used == N - 3
    in_matrix, in_sheet = (str(warning.message) for warning in caught)
    assert "'S-119'" in in_matrix and "'S-000', 'S-001'" in in_sheet


@pytest.mark.parametrize(
    ("matrix", "sheet"),
    [(GENES, SHEET.iloc[[0, *range(N)]]), (GENES.iloc[[0, *range(N)]], SHEET)]
    + [(GENES.iloc[[0, *range(N)]].T, SHEET)],
)
def test_repeated_samples_are_refused(matrix, sheet):
    with pytest.raises(ValueError, match="'S-000'"):
        run(matrix, samples=sheet)


def test_repeated_genes_are_numbered():
    with pytest.warns(UserWarning, match="'APOE' occur more than once"):
        found = run(IN_ROWS.assign(gene=["APOE", "APOE", "MAPT"]), samples=SHEET)
    assert found.features == ["APOE", "APOE (2)", "MAPT"]


@pytest.mark.parametrize("option", ["covariates", "unpenalized"])
def test_the_sheet_gives_covariates_on_request(option):
    found = run(IN_ROWS, samples=SHUFFLED, **{option: "age"})
    table = SHEET.set_index("sample").join(GENES)
    assert_same(found, run(table, **{option: "age"}))
    np.testing.assert_allclose(
        found.predict_proba(IN_ROWS, samples=SHEET), found.predict_proba(table)
    )


def test_an_outcome_in_a_row_turns_the_table(tmp_path, expected):
    table = GENES.assign(dx=SHEET["dx"].to_numpy())
    table[["dx", *GENES]].T.to_csv(tmp_path / "t.csv")
    table.set_index("dx").T.to_csv(tmp_path / "classes.csv", index_label="dx")
    for source in (tmp_path / "t.csv", tmp_path / "classes.csv", table.T):
        assert_same(found := run(source), expected)
        assert found.decisions["reason"].str.contains("transposed").any()
    with pytest.raises(ValueError, match="no column 'dx'"):
        run(tmp_path / "t.csv", transpose=False)


def geo_series(values):
    def line(name, cells):
        return "\t".join([f"!Sample_{name}", *(f'"{cell}"' for cell in cells)])

    pairs = [(f"dx: {row.dx}", f"age: {row.age}") for row in SHEET.itertuples()]
    first, second = zip(*(pair[:: (-1) ** i] for i, pair in enumerate(pairs)), strict=True)
    lines = ['!Series_title\t"Synthetic"', "", line("geo_accession", IDS)]
    lines += [line("characteristics_ch1", first), line("characteristics_ch1", second)]
    table = values.to_csv(sep="\t", index_label="ID_REF", lineterminator="\n")
    lines += ["!series_matrix_table_begin", f"{table}!series_matrix_table_end"]
    return gzip.compress("\n".join(lines).encode())


def test_geo_series(tmp_path, expected):
    path = tmp_path / "GSE0_series_matrix.txt.gz"
    path.write_bytes(geo_series(GENES.T))
    assert_same(run(path), expected)
    assert_same(run(path, samples=SHUFFLED), expected)
    path.write_bytes(geo_series(GENES.T.iloc[:0]))
    with pytest.raises(ValueError, match="no values.*`samples=`"):
        run(path)
    assert_same(run(IN_ROWS, samples=path), expected)


def test_no_characteristic_is_shadowed_or_lost(tmp_path):
    lines = {
        "geo_accession": "GSM1\tGSM2",
        "status": "Public on May 01 2020\tPublic on May 02 2020",
        "type": "RNA\tRNA",
        "characteristics_ch1": "status: ill\tType: b",
        "characteristics_ch1 ": "Type: a\tstatus: well",
        "characteristics_ch1  ": "drug: x\tdrug: ",
        "characteristics_ch1   ": "drug: y\tdrug: z",
        "characteristics_ch2": "status: pool\tstatus: pool",
        "characteristics_ch2 ": "age: 3\tage: 4",
    }
    text = "".join(f"!Sample_{name.strip()}\t{cells}\n" for name, cells in lines.items())
    text += "!series_matrix_table_begin\nID_REF\tGSM1\tGSM2\np\t1.5\t2\n!series_matrix_table_end"
    (tmp_path / "GSE0.txt").write_text(text)
    found = read_table(tmp_path / "GSE0.txt").fillna("").to_dict("list")
    assert found["status"] == ["ill", "well"] and found["Type"] == ["a", "b"]
    assert found["drug"] == ["x", ""] and found["drug (2)"] == ["y", "z"]
    assert found["status (ch2)"] == ["pool", "pool"] and found["age"] == [3, 4]
    assert found["Sample_type"] == ["RNA", "RNA"] and "type" not in found


@pytest.mark.parametrize("full", [False, True])
def test_a_geo_dataset(tmp_path, expected, full):
    gsm = pd.Series([f"GSM{i}" for i in range(N)])
    text = "^DATABASE = Geo\n^DATASET = GDS0\n"
    for kind, values in ("dx", SHEET["dx"]), ("age group", SHEET["age"] > 0):
        for value, members in gsm.groupby(values):
            text += f"^SUBSET = GDS0_1\n!subset_description = {value}\n"
            text += f"!subset_sample_id = {','.join(members)}\n!subset_type = {kind}\n"
    table = GENES.set_axis(gsm).T.rename_axis("ID_REF")
    table.insert(0, "IDENTIFIER", ["a", "---", "c"])
    if full:
        table = table.assign(**{"Gene title": '5" end', "Gene ID": [348, 3397, 4137]})
    text += f"!dataset_table_begin\n{table.to_csv(sep=chr(9))}!dataset_table_end\n"
    (path := tmp_path / "GDS0.soft.gz").write_bytes(gzip.compress(text.encode()))
    assert_same(found := run(path), expected)
    assert found._table.labels == {"APOE": "a", "MAPT": "c"}
    assert run(path, covariates="age group").features[0] == "age group"
    path.write_text("^DATABASE = Geo\n^SERIES = GSE0\n")
    with pytest.raises(ValueError, match="download its series-matrix file"):
        run(path)


@pytest.mark.parametrize(
    ("value", "beside", "cells"),
    [
        ("{}", "call", ["P", "A", "M"]),
        ("{}", "{}", ["P", "A", "P"]),
        ("{}", "{}_ABS_CALL", ["P", "A", "P"]),
        ("{}", "Detection Pval", [0.01, 0.5, 0]),
        ("{}", "Detection.Pval.{1}", [0.01, 0.5, 0]),
        ("{}.AVG_Signal", "{}.Detection Pval", [0.01, 0.5, 0]),
    ],
)
def test_detection_calls_are_set_aside(value, beside, cells, tmp_path, expected):
    columns = [IN_ROWS["gene"], pd.Series(["a", "b", "c"], name="Gene Symbol")]
    for i, name in enumerate(IDS):
        columns.append(IN_ROWS[name].rename(value.format(name)))
        columns.append(pd.Series(cells, name=beside.replace("{1}", str(i)).format(name)))
    pd.concat(columns, axis=1).to_csv(path := tmp_path / "m.csv", index=False)
    assert_same(found := run(path, samples=SHUFFLED), expected)
    assert found.decisions["reason"].str.contains("120 columns of detection calls").any()
    assert found._table.labels["MAPT"] == "c"
    np.testing.assert_allclose(found.predict_proba(path), expected.predict_proba(GENES))


@pytest.mark.parametrize("store", [np.array, csr_matrix])
def test_anndata(store, expected):
    obs = SHEET.set_index("sample").astype({"dx": "category"})
    cells = SimpleNamespace(X=store(GENES.to_numpy()), obs=obs, var_names=GENES.columns)
    assert_same(run(cells), expected)


def write_h5ad(path, X, **options):
    obs = pd.DataFrame({"dx": pd.Categorical(SHEET["dx"], pd.Index(["AD", "CN"], object))})
    var = pd.DataFrame({"gene_symbols": ["a", "b", "c"]}, dtype=object)
    cells = anndata.AnnData(
        X, obs.set_axis(pd.Index(IDS, object)), var.set_axis(GENES.columns.astype(object))
    )
    cells.write_h5ad(path, **options)
    return path


@pytest.mark.parametrize("store", [np.array, csr_matrix, csc_matrix])
def test_h5ad_files(store, expected, tmp_path, capsys):
    path = write_h5ad(tmp_path / "cells.h5ad", store(GENES.to_numpy()), compression="gzip")
    assert_same(found := run(path), expected)
    assert found._table.labels == {"APOE": "a", "ID1": "b", "MAPT": "c"}
    (packed := tmp_path / "cells.h5ad.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_same(run(packed), expected)
    assert main([str(path), "--outcome", "dx", "--method", "inverse", "--alpha", "0.01"]) == 0
    assert "120 rows were analyzed" in capsys.readouterr().out


def test_h5ad_files_with_raw_counts_or_damage(tmp_path, monkeypatch):
    path = write_h5ad(tmp_path / "cells.h5ad", csr_matrix(rng.poisson(0.8, GENES.shape)))
    with pytest.warns(UserWarning, match="raw counts.*`normalize=`"):
        run(path)
    with pytest.raises(ValueError, match="has no X"):
        run(write_h5ad(tmp_path / "empty.h5ad", None))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="cannot be read as AnnData"):
        run(path)
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(ImportError, match="pip install anndata$"):
        run(path)


def test_raw_counts_get_a_warning_and_genotypes_do_not():
    counts = pd.DataFrame(rng.poisson(200, GENES.shape), IDS, GENES.columns)
    with pytest.warns(UserWarning, match="raw counts.*`normalize=`"):
        assert run(counts.T, samples=SHEET).features == ["APOE", "ID1", "MAPT"]
    assert run(counts.T % 3, samples=SHEET).warnings == ()


def test_the_command_takes_a_sheet(tmp_path, capsys):
    IN_ROWS.to_csv(tmp_path / "m.csv", index=False)
    SHUFFLED.to_csv(tmp_path / "s.csv", index=False)
    flags = ["--outcome", "dx", "--covariates", "age", "--method", "inverse", "--alpha", "0.01"]
    assert main([str(tmp_path / "m.csv"), "--samples", str(tmp_path / "s.csv"), *flags]) == 0
    out = capsys.readouterr().out
    assert "120 rows were analyzed" in out and "age" in out.split()
