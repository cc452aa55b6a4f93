"""A synthetic expression matrix gives the same design however it and its sample sheet come."""

import gzip
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_matrix

from pemultinom_nb.command.run import main
from pemultinom_nb.fit.estimator import MultinomialLasso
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


@pytest.mark.parametrize("store", [np.array, csr_matrix])
def test_anndata(store, expected):
    obs = SHEET.set_index("sample").astype({"dx": "category"})
    cells = SimpleNamespace(X=store(GENES.to_numpy()), obs=obs, var_names=GENES.columns)
    assert_same(run(cells), expected)


def test_raw_counts_get_a_warning_and_genotypes_do_not():
    counts = pd.DataFrame(rng.poisson(200, GENES.shape), IDS, GENES.columns)
    with pytest.warns(UserWarning, match="raw counts.*normalising"):
        assert run(counts.T, samples=SHEET).features == ["APOE", "ID1", "MAPT"]
    assert run(counts.T % 3, samples=SHEET).warnings == ()


def test_the_command_takes_a_sheet(tmp_path, capsys):
    IN_ROWS.to_csv(tmp_path / "m.csv", index=False)
    SHUFFLED.to_csv(tmp_path / "s.csv", index=False)
    flags = ["--outcome", "dx", "--covariates", "age", "--method", "inverse", "--alpha", "0.01"]
    assert main([str(tmp_path / "m.csv"), "--samples", str(tmp_path / "s.csv"), *flags]) == 0
    assert "120 of 120 rows and 4 features" in capsys.readouterr().out
