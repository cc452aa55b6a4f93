"""What is done to a whole block of columns or rows agrees with doing it to each alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pemultinom_nb.tables import imputation
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read import delimited
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.read.table import Reading
from pemultinom_nb.tables.screening import find_twins, separated_class
from pemultinom_nb.tables.typing import typed as typing


def mixed_table(n=60):
    rng = np.random.default_rng(0)
    columns = {
        "normal": rng.normal(size=n),
        "genotype": rng.integers(3, size=n),
        "row": rng.permutation(n),
        "patient_id": rng.integers(50, size=n),
        "days": 44_000 + rng.integers(99, size=n),
        "coded": rng.choice([0.5, 1.5, 99.9], n).astype(np.float32),
        "own_code": rng.choice([0.5, 1.5, 7], n),
        "undeclared": rng.choice([0.5, 1.5, -999], n),
        "declared": rng.integers(3, size=n),
        "nullable": pd.array([None, *rng.integers(5, size=n - 1)], "Int64"),
        "dx": np.arange(n) % 2,
    }
    table = pd.DataFrame(columns)
    return table.assign(twin=2 * table["normal"])


def test_stored_numbers_are_typed_as_their_text_is():
    codes = {None: [99.9], "own_code": [7]}
    options = Options(outcome="dx", missing_codes=codes, categorical="declared")
    numbers = typing.type_table(load(mixed_table()), options)
    text = typing.type_table(load(mixed_table().astype("string")), options)
    assert numbers.record == text.record and len(text.columns) == 8
    np.testing.assert_equal(list(map(vars, numbers.columns)), list(map(vars, text.columns)))


def test_a_fold_gets_the_same_features_without_its_record():
    typed = typing.type_table(load(mixed_table()), Options(outcome="dx"))
    explained, bare = prepare(typed), prepare(typed, explain=False)
    assert bare.X.equals(explained.X) and bare.encoder == explained.encoder
    assert ("genotype", "numeric", "3 distinct values") in explained.record.decisions


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("threshold", [0.6, 0.95])
def test_the_bound_loses_no_twin(n, gaps, threshold):
    rng = np.random.default_rng(0)
    X = rng.standard_t(3, size=(n, 200))[:, rng.integers(200, size=600)] * rng.choice([-1, 1], 600)
    X += rng.uniform(0, 1, 600) * rng.normal(size=X.shape)
    X[rng.random(X.shape) < gaps] = np.nan
    sizes, kept, expected = pd.DataFrame(X).corr().abs().to_numpy(), [0], {}
    for j in range(1, 600):
        if sizes[j, kept].max() > threshold:
            expected[j] = kept[sizes[j, kept].argmax()]
        else:
            kept.append(j)
    twins = find_twins(X, threshold, np.arange(600), np.arange(600), np.zeros(600, dtype=bool))
    assert expected and {j: twin for j, (twin, _) in twins.items()} == expected


def test_every_feature_that_separates_is_ranked():
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    X = np.outer(y, rng.uniform(-5, 5, 150)) + rng.normal(size=(200, 150))
    X[:, ::2] = np.exp(X[:, ::2])
    X[:, ::3] = X[:, ::3].round()
    expected = np.array([abs(roc_auc_score(y, x) - 0.5) > 0.49 for x in X.T])
    assert 20 < expected.sum() < 130
    np.testing.assert_array_equal(separated_class(X, y) >= 0, expected)


def test_filled_values_are_conditional_means_for_any_number_of_gaps(monkeypatch):
    monkeypatch.setattr(imputation, "_BATCH", 100)
    rng = np.random.default_rng(0)
    W, X = rng.normal(size=(12, 4)), rng.normal(size=(200, 12))
    X[rng.random(X.shape) < rng.random((200, 1))] = np.nan
    limits = np.outer([-np.inf, np.inf], np.ones(12))
    filled = imputation.Filler(np.zeros(12), np.ones(12), limits, W, 0.3).fill(X)
    covariance = W @ W.T + 0.3 * np.eye(12)
    for row, found in zip(X, filled, strict=True):
        seen = ~np.isnan(row)
        expected = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], row[seen])
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("row", [b'"a,b",1', b'5",",1"', b"a,1"])
def test_a_quoted_separator_does_not_hide_a_short_row(row):
    table = delimited.read_delimited(b"x,y,z\na,1,2\n" + row, Reading(header_rows=1))
    assert "Lines '3' end early" in table.doubts[0]


def test_a_column_of_codes_keeps_its_text_and_its_gaps():
    data = b"code,x\n1.10,1\nNA,2\n,3\n1.1,4\n"
    codes = delimited.read_delimited(data, Reading(as_text=["code"])).frame["code"]
    assert codes.fillna("gap").tolist() == ["1.10", "gap", "gap", "1.1"]


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
@pytest.mark.parametrize(
    ("odd", "number"), [("", np.nan), ("NA", np.nan), (" ", np.nan), (' "7"', 7), ("7 ", 7)]
)
def test_fractions_are_parsed_as_numbers_beside_odd_cells(separator, decimal, odd, number):
    expected = np.random.default_rng(0).normal(size=(15, 12))
    cells = np.char.replace(expected.astype(str), ".", decimal).astype(object)
    places = [0, 5, 5, 14], [0, 4, 5, 11]
    cells[places], expected[places] = odd, number
    data = "\n".join(map(separator.join, [list("abcdefghijkl"), *cells])).encode()
    reading = Reading(separator=separator, decimal=decimal, header_rows=1)
    found = delimited.read_delimited(data, reading).frame
    assert (found.dtypes == "float64").all()
    np.testing.assert_allclose(found, expected, rtol=1e-12)
