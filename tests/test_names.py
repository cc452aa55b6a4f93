"""A name keeps its meaning in options, gene sets, sheets and new rows. Data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import MultinomialLasso, Result, analyze, load_model
from pemultinom_nb.prediction.model_file import model_bytes
from pemultinom_nb.tables.names import Catalogue
from pemultinom_nb.tables.read.gene_sets import read_gene_sets
from pemultinom_nb.tables.read.reading import load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"estimator": MultinomialLasso(0.02), "method": "inverse"}
close = np.testing.assert_allclose

N, rng = 100, np.random.default_rng(0)
IDS, ILL = [f"S{i:02}" for i in range(N)], np.arange(N) % 2 == 0
SHEET = pd.DataFrame({"sample": IDS, "dx": np.where(ILL, "ill", "well")})
VALUES = pd.DataFrame(rng.normal(8, 1, (5, N)) + np.outer([0, 0, 1.5, 0, 0], ILL + 1), columns=IDS)
SYMBOLS = ["Il6", "Tnf", "Il6", "Hla-a", "Hp"]  # Only the second Il6 has an effect
ENSEMBL = [f"ENSG0000013624{j}" for j in range(5)]


def matrix(**names):
    return pd.concat([pd.DataFrame(names), VALUES], axis=1)


def run(data, **options):
    return analyze(data, "dx", samples=SHEET, **QUICK | options)


def saved(analysis, folder):
    (folder / "model.json").write_bytes(model_bytes(analysis._model))
    return load_model(folder)


@pytest.fixture(scope="module")
def repeated():
    return run(matrix(gene=SYMBOLS))


@pytest.fixture(scope="module")
def versioned():
    return run(matrix(id=[f"{name}.7" for name in ENSEMBL], symbol=SYMBOLS))


def test_a_repeated_symbol_stands_for_all_its_rows(repeated, versioned):
    rows = repeated.joint_test({"set": ["Il6 (2)", "Tnf", "Il6"]})
    assert rows["df"].item() == 3 and rows["p_value"].item() < 0.01
    assert Result.joint_test(repeated, {"set": ["Il6", "Tnf"]})["p_value"].item() > 0.05
    for analysis in repeated, versioned:
        close(analysis.joint_test({"set": ["Il6", "Tnf"]})["p_value"], rows["p_value"])


@pytest.mark.parametrize("names", [{"gene": SYMBOLS}, {"id": ENSEMBL, "symbol": SYMBOLS}])
def test_options_take_the_same_names(names):
    assert len(run(matrix(**names), exclude="IL6").features) == 3
    analysis = run(matrix(**names), features="il6", unpenalized="HLA.A")
    assert len(analysis.features) == 2 and len(analysis.settings["unpenalized"]) == 1
    said = " ".join(analysis.decisions.query("action == 'name matched'")["reason"])
    assert "'HLA.A' stands for" in said and "apart from punctuation" in said
    with pytest.raises(ValueError, match="`weights=` takes one column, but 'Il6' stands for"):
        run(matrix(**names), weights="Il6")


@pytest.mark.parametrize(
    ("members", "said"),
    [
        (["IL6", "TNF"], "letter case"),
        (ENSEMBL[:3], "Ensembl versions"),
        ([f"{name}.12" for name in ENSEMBL[:3]], "Ensembl versions"),
    ],
)
def test_other_spellings_of_members_are_matched_and_said(versioned, members, said):
    with pytest.warns(UserWarning, match=f"stands for .* apart from {said}"):
        found = versioned.joint_test({"set": members})
    close(found["p_value"], versioned.joint_test({"set": ["Il6", "Tnf"]})["p_value"])
    assert said in found["note"].item()


def test_an_ambiguous_spelling_matches_nothing():
    catalogue = Catalogue(["dose", "DOSE", "CD4+ cells", "x1"], {"x1": "dose"})
    assert catalogue.find("dose").columns == ["dose"]
    assert [catalogue.find(name) for name in ("Dose", "CD4- cells", "1")] == [None] * 3
    assert list(Catalogue(["age"]).pair(["Age", "AGE"])) == []


def test_a_set_that_is_mostly_unmatched_is_warned_of(repeated):
    sets = pd.DataFrame({"set": list("aaabb"), "gene": ["Tnf", "Myc", "Atm", "Hp", "Atr"]})
    with pytest.warns(UserWarning, match="Most members of 'a' are not in the table"):
        assert "most members" in repeated.joint_test(sets).loc["a", "note"]


def test_repeats_that_only_their_order_tells_apart_are_never_mixed_up(repeated, tmp_path):
    genes = matrix(gene=SYMBOLS)
    expected = repeated.predict_proba(genes)
    for model in repeated, saved(repeated, tmp_path):
        close(model.predict_proba(genes.iloc[:, :11]), expected[:10])
        close(model.predict_proba(genes.assign(gene=repeated.features)[::-1]), expected)
        for rows in [4, 3, 2, 1, 0], [0, 1, 3, 4], [2, 1, 3, 4]:
            with pytest.raises(ValueError, match="does not say which row is meant|lack"):
                model.predict(genes.iloc[rows])
        with pytest.raises(ValueError, match="changed places"):
            model.predict(genes.iloc[[2, 1, 0, 3, 4]])


def test_repeats_are_found_by_their_annotation_in_any_order(tmp_path):
    genes = matrix(gene=SYMBOLS, probe=list("vwxyz"))
    analysis = run(genes)
    close(saved(analysis, tmp_path).predict_proba(genes[::-1]), analysis.predict_proba(genes))


def test_a_name_that_repeats_only_in_the_new_rows_is_refused():
    twice = pd.concat([matrix(gene=SYMBOLS), matrix(gene=["Myc"] * 5)[:1]], ignore_index=True)
    with pytest.raises(ValueError, match="needs 'Il6'.*which row is meant"):
        run(matrix(gene=["Myc", *SYMBOLS[1:]])).predict(twice)


def test_new_rows_may_spell_names_in_another_way(versioned):
    expected = versioned.predict_proba(matrix(id=versioned.features))
    with pytest.warns(UserWarning, match="In the new rows.*Ensembl versions .5 in all"):
        close(versioned.predict_proba(matrix(id=ENSEMBL)[::-1]), expected)


@pytest.mark.parametrize(
    ("in_matrix", "in_sheet"),
    [
        ("LFQ intensity S{:02}", "S{:02}"),
        ("aligned/S{:02}_sorted.bam", "S{:02}"),
        ("S{:02}", "S{:02}.CEL.gz"),
        ("Intensity s{:02}", "S{:02}.raw"),
        ("LFQ intensity P-{}", "P-{}"),
        ("s{:02}", "S{:02}"),
    ],
)
@pytest.mark.parametrize("turned", [False, True])
def test_samples_are_matched_without_what_they_all_share(in_matrix, in_sheet, turned):
    genes = VALUES.set_axis([in_matrix.format(i) for i in range(N)], axis=1).set_axis(ENSEMBL)
    sheet = SHEET.assign(sample=[in_sheet.format(i) for i in range(N)])[::-1]
    table = load(genes.T if turned else genes, samples=sheet)
    assert table.frame["dx"].tolist() == SHEET["dx"].tolist() and table.doubts == ()
    assert "100 samples matched" in table.notes[-1] and "apart from" in table.notes[-1]


def test_shared_words_that_settle_nothing_are_refused():
    both = pd.concat([VALUES.add_prefix("iBAQ "), VALUES.add_prefix("LFQ ")], axis=1)
    with pytest.raises(ValueError, match="two ways.*'LFQ'.*'iBAQ'.*keep one column"):
        load(both.set_axis(ENSEMBL), samples=SHEET)
    numbered = VALUES.set_axis([f"tumour_{i}" for i in range(N)], axis=1).set_axis(ENSEMBL)
    for ids in range(N), [f"normal_{i}" for i in range(N)]:
        with pytest.raises(ValueError, match="no sample identifiers.*like 'tumour_50'"):
            load(numbered, samples=SHEET.assign(sample=ids))


SETS = {"first": ["a", "b", "c"], "second": ["d", "nowhere"]}
LAYOUTS = {
    "no_descriptions.gmt": "first\ta\tb\tc\nsecond\td\tnowhere\n",
    "line_separator.gmt": "first\tone\u2028two\ta\tb\tc\nsecond\tna\td\tnowhere\n",
    "from_excel.gmt": 'first\t"x, y"\ta\tb\tc\r\nsecond\t\td\tnowhere\t\r\n\t\t\t\t\r\n',
    "named_once.csv": "set,gene\nfirst,a\n,b\n,c\nsecond,d\n,nowhere\n",
    "named_once_bare.tsv": "first\ta\n\tb\n\tc\nsecond\td\n\tnowhere\n",
    "name_above.csv": "first,\n,a\n,b\n,c\nsecond,\n,d\n,nowhere\n",
    "columns.csv": "first,second\na,d\nb,nowhere\nc,\n",
    "columns.gmx": "first\tsecond\nna\tna\na\td\nb\tnowhere\nc\t\n",
    "titled.csv": "My sets\n\nfirst;second\na;d\nb;nowhere\nc;\n",
    "rows.txt": "first\ta\tb\tc\nsecond\td\tnowhere\n",
    "described_rows.csv": "first,made up,a,b,c\nsecond,too,d,nowhere,\n",
}


@pytest.mark.parametrize(("name", "text"), LAYOUTS.items(), ids=LAYOUTS)
def test_every_layout_of_gene_sets_loses_no_member(name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    assert read_gene_sets(tmp_path / name, Catalogue("abcd")) == SETS


def test_sets_in_columns_keep_the_tail_of_the_longest(tmp_path):
    sets = {"long": list("abcdefg"), "x": ["b"], "y": ["c", "d"]}
    frame = pd.DataFrame({name: pd.Series(own) for name, own in sets.items()})
    frame.to_excel(tmp_path / "sets.xlsx", index=False)
    for source in frame, tmp_path / "sets.xlsx":
        assert read_gene_sets(source, Catalogue("abcdefg")) == sets
    regulons = pd.DataFrame({"factor": list("aaabbb"), "target": list("cdzefz")})
    assert list(read_gene_sets(regulons, Catalogue("abcdefg"))) == ["a", "b"]


def test_a_group_does_not_depend_on_which_twin_the_screen_kept():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(1500, 4)), columns=["cause", "twin", "u", "v"])
    table["twin"] = table["cause"] + 0.3 * table["twin"]
    table["dx"] = 1.5 * table["cause"] + rng.logistic(size=1500) > 0
    groups = {"real": ["cause", "u"], "null": ["twin", "v"]}
    expected = analyze(table, "dx", max_correlation=1).joint_test(groups)
    assert expected.loc["real", "p_value"] < 0.001 and expected.loc["null", "p_value"] > 0.05
    for columns in table, table.iloc[:, ::-1]:
        analysis = analyze(columns, "dx")
        assert len(analysis.features) == 3
        pd.testing.assert_frame_equal(analysis.joint_test(groups), expected, rtol=1e-2)


def test_features_may_name_the_column_behind_a_term():
    table = VALUES.T.add_prefix("x").assign(dx=ILL)
    analysis = analyze(table, "dx", formula="bs(x0) + x1", features="x0", **QUICK)
    assert analysis.features == ["bs(x0)[1]", "bs(x0)[2]", "bs(x0)[3]"]


DEPTH = rng.uniform(1, 2, N) * np.where(ILL, 4, 1)  # The only thing that differs between classes
COUNTS = pd.DataFrame(rng.poisson(rng.gamma(9, 20, (8, N)) * DEPTH), list("abcdefgh"), IDS)
BY_HAND = {
    "log-cpm": lambda counts: np.log2(1 + 1e6 * counts / counts.sum()),
    "clr": lambda counts: np.log(counts + 1) - np.log(counts + 1).mean(),
}


@pytest.mark.parametrize("method", BY_HAND)
def test_counts_are_normalized_and_the_saved_model_repeats_it(method, tmp_path):
    with_summary = pd.concat([COUNTS, COUNTS[:1].set_axis(["__no_feature"])])
    analysis = run(with_summary, normalize=method)
    expected = run(by_hand := BY_HAND[method](COUNTS), predictors=analysis.features)
    assert len(analysis.features) == (7 if method == "clr" else 8)
    close(analysis.estimate, expected.estimate)
    assert (analysis.summary()["p_adjusted"] > 0.05).all()
    assert analysis.settings["normalize"] == method
    model = saved(analysis, tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 3
    new = pd.concat([COUNTS[::-1], COUNTS[:1].set_axis(["another gene"])])
    close(model.predict_proba(new), expected.predict_proba(by_hand))
    close(model.predict_proba(new[["S03"]]), expected.predict_proba(by_hand)[3:4])
    with pytest.raises(ValueError, match="lack 'h', which the totals"):
        model.predict(COUNTS[:7])


def test_covariates_and_identifiers_of_a_single_table_are_no_counts():
    table = COUNTS.T.assign(age=40 + np.arange(N) % 9, row=range(N), dx=ILL)
    analysis = analyze(table, "dx", normalize="log-cpm", unpenalized="age", **QUICK)
    assert analysis._model.encoder.counted == tuple("abcdefgh")
    assert "8 columns became log2" in analysis.warnings[0]


@pytest.mark.parametrize(
    ("counts", "method", "message"),
    [
        (COUNTS, "tpm", "must be 'log-cpm' or 'clr'"),
        (COUNTS - 500, "clr", "negative values in 'a'"),
        (COUNTS.assign(S07=0), "log-cpm", "'S07' have no counts"),
        (COUNTS / COUNTS.sum(), "clr", "not shares"),
    ],
)
def test_what_cannot_be_normalized_is_refused(counts, method, message):
    with pytest.raises(ValueError, match=message):
        run(counts, normalize=method)
