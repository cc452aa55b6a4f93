"""NACC's codes: inference from values, codebooks and decoding."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.nacc_codes import audit_codes
from pemultinom_nb.studies.nacc.codes import infer_codes, read_codebook, settle_codes, without_codes

M, N, T = "missing", "not_applicable", "test_not_completed"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1, 9, -4], {9: M}),
        ([1, 2, 3, 8, 9], {8: N, 9: M}),
        ([1, 2, 7, 9], {9: M}),
        (range(1, 13), {}),
        (range(10), {}),
        ([0, 2, 8, 9, 99], {99: M}),
        ([1, 2, 5, 50, 88, 99], {88: N, 99: M}),
        ([*range(9), 95, 98], {95: T, 98: T}),
        ([*range(60, 100)], {}),
        ([70, 88, 95, 99, 104], {}),
        ([40, 88, 96, 888], {888: N}),
        ([60.5, 71.2, 88.8, -4.4], {88.8: M}),
        ([1990, 2011, 8888, 9999], {8888: N, 9999: M}),
        ([8], {8: N}),
        ([-4], {}),
        ([], {}),
    ],
)
def test_inference(values, expected):
    assert infer_codes(dict.fromkeys(values, 1)).special == expected


def test_a_pile_after_a_gap_is_a_code_and_a_straggler_is_a_doubt():
    scores = dict.fromkeys(range(60, 86), 2)
    assert infer_codes(scores | {99: 40}).special == {99: M}
    straggler = infer_codes(scores | {99: 1})
    assert not straggler.special and "99" in straggler.doubt


@pytest.mark.parametrize("n", [30, 300, 30_000])
def test_measurements_without_codes_keep_every_value(n):
    rng = np.random.default_rng(0)
    for mean, sd in [(72, 9), (85, 6), (75, 10), (92, 35), (16, 3)]:
        values = pd.Series(rng.normal(mean, sd, n).round().clip(0))
        assert not infer_codes(values.value_counts().to_dict()).special


def test_codebook_file_table_and_dictionary_agree(tmp_path):
    text = (
        "Variable,code_from,code_to,kind\nx,0,40,valid\nx,95,98,test_not_completed\nx,99,,missing\n"
    )
    (tmp_path / "book.csv").write_text(text)
    expected = read_codebook({"X": {(0, 40): "valid", (95, 98): T, 99: M}})
    assert expected["X"].special == {95: T, 96: T, 97: T, 98: T, 99: M}
    assert read_codebook(tmp_path / "book.csv") == expected
    assert read_codebook(pd.read_csv(tmp_path / "book.csv")) == expected


@pytest.mark.parametrize(
    ("codebook", "message"),
    [
        (pd.DataFrame({"variable": ["X"], "code": [9]}), "code_from, kind"),
        ({"X": [8, 9]}, "with their kinds"),
        ({"X": {9: "unknown"}}, "must be one of"),
        ({"X": {"nine": M}}, "must be a number"),
        ({"X": {(9, 1): "valid"}}, "run upwards"),
        ({"X": {(0, 1e12): M}}, "so wide"),
    ],
)
def test_bad_codebooks_are_named(codebook, message):
    with pytest.raises(ValueError, match=message):
        read_codebook(codebook)


def test_a_few_corrections_do_not_turn_a_measurement_into_a_factor():
    given = read_codebook({"X": {88: "valid", 99: "valid"}})["X"]
    codes = settle_codes(dict.fromkeys([20, 31, 45, 88, 99], 9), given)
    assert codes.factor is False and not codes.special


def test_not_applicable_is_a_level_of_a_factor_and_a_gap_in_a_number():
    book = read_codebook({"F": {1: "valid", 2: "valid", 8: N}, "X": {(0, 5): "valid", 8: N}})
    values = pd.Series([1.0, 2, 8, -4])
    assert without_codes(values.rename("F"), book["F"])["F"].cat.categories.tolist() == [1, 2, 8]
    assert without_codes(values.rename("X"), book["X"])["X"].dropna().tolist() == [1, 2]


def test_audit_counts_both_kinds_of_mistake():
    book = {"WAIS": {(0, 94): "valid", 95: T}, "SOURCE": {1: "valid", 2: "valid", 8: "valid"}}
    complete = audit_codes(book).query("column == 'complete'")
    counts = complete.groupby(["truth", "read_as"])["count"].sum().to_dict()
    assert counts == {(T, "valid"): 1, ("valid", N): 1, ("valid", "valid"): 3}
