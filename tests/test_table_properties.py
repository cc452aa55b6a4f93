"""Seeded properties of the parsers: tables read back equal, and rubbish gets a clear error."""

import bz2
import csv
import dis
import gzip
import io
import lzma
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load, read_table
from pemultinom_nb.tables.screening import find_twins
from pemultinom_nb.tables.typing.typed import type_table

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

LETTERS = list("bcdxyzÄéß")
INSIDE = [*LETTERS, *"01,;|\"'#=<-", " x"]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def word(rng):
    return "".join([rng.choice(LETTERS), *rng.choice(INSIDE, rng.integers(5)), rng.choice(LETTERS)])


def random_table(rng):
    n = rng.integers(8, 40)
    makers = [
        lambda: rng.normal(size=n) * 10.0 ** rng.integers(-8, 9),
        lambda: rng.integers(-5000, 5000, n),
        lambda: rng.choice([word(rng) for _ in range(3)], n),
        lambda: [word(rng) for _ in range(n)],
    ]
    kinds = [2, 0, *rng.integers(len(makers), size=rng.integers(5))]
    table = pd.DataFrame({f"{word(rng)}{j}": makers[kind]() for j, kind in enumerate(kinds)})
    gaps = rng.random(table.shape) < 0.1
    gaps[:, :2] = False  # A row with a single cell is a footnote
    return table.mask(gaps)


def as_text(table, rng):
    text = table.to_csv(
        index=False,
        sep=pick(rng, ",", ";", "\t", "|"),
        decimal=pick(rng, ".", ","),
        na_rep=pick(rng, "", "NA", ".", "#N/A", "?"),
        quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC),
        lineterminator="\n",
    )
    text = (pick(rng, "", "Synthetic export\n\n") + text).replace(
        "\n", pick(rng, "\n", "\r\n", "\r")
    )
    content = text.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"))
    return pick(rng, bytes, bytes, gzip.compress, bz2.compress, lzma.compress)(content)


def as_workbook(table, rng):
    stream = io.BytesIO()
    table.to_excel(stream, index=False, startrow=rng.integers(3), startcol=rng.integers(3))
    return stream.getvalue()


def as_parquet(table, rng):
    return table.to_parquet()


@pytest.mark.parametrize(("save", "times"), [(as_text, 120), (as_workbook, 20), (as_parquet, 10)])
def test_any_table_reads_back_equal(tmp_path, save, times):
    for seed in range(times):
        rng = np.random.default_rng(seed)
        table = random_table(rng)
        (tmp_path / "table").write_bytes(save(table, rng))
        found = read_table(tmp_path / "table")
        assert found.columns.tolist() == table.columns.tolist(), seed
        for name, column in table.items():
            if column.dtype.kind in "if":
                np.testing.assert_allclose(found[name], column, rtol=1e-12, err_msg=str(seed))
            else:
                assert found[name].fillna("").tolist() == column.fillna("").tolist(), seed


PIECES = [*b',;\t| "\n\n\n\r\x00\xff', *b"01.-e<"]
TOKENS = [
    b"dx",
    b"NA",
    b"1e999",
    b"9" * 400,
    b"sep=",
    b"!Series_",
    b"!Sample_",
    b"PK\x03\x04",
    b"true",
]
TOKENS += [b"\n!series_matrix_table_begin\n", b"\n!series_matrix_table_end", b"\xff\xfe", b"PAR1"]


def rubbish(rng):
    pieces = [bytes([piece]) for piece in PIECES] + TOKENS
    table = random_table(rng)
    plain = table.to_csv(index=False, sep=pick(rng, ",", ";", "\t")).encode()
    content = bytearray(plain if rng.random() < 0.7 else pick(rng, as_text, as_parquet)(table, rng))
    for _ in range(rng.integers(1, 6)):
        start = rng.integers(len(content) + 1)
        content[start : start + pick(rng, 0, 1, 30)] = pick(rng, *pieces)
    tokens = b"".join(pick(rng, *pieces) for _ in range(rng.integers(40)))
    return pick(rng, bytes(content), bytes(content), tokens, tokens, rng.bytes(rng.integers(200)))


def design_of(path):
    read_table(path)
    table = load(path)
    frame = table.frame.assign(outcome=np.arange(len(table.frame)) % 2)
    return prepare(type_table(replace(table, frame=frame), Options(outcome="outcome")))


def test_any_bytes_give_a_design_or_an_error_of_our_own(tmp_path):
    designs = 0
    for seed in range(250):
        (tmp_path / "table").write_bytes(rubbish(np.random.default_rng(seed)))
        try:
            design_of(tmp_path / "table")
            designs += 1
        except ValueError as error:
            trace = error.__traceback__
            while trace.tb_next:
                trace = trace.tb_next
            assert trace.tb_frame.f_globals["__name__"].startswith("pemultinom_nb"), seed
            instruction = trace.tb_frame.f_code.co_code[trace.tb_lasti]
            assert dis.opname[instruction] == "RAISE_VARARGS", seed
    assert designs > 10


@pytest.mark.parametrize("gaps", [0, 0.02, 0.3])
@pytest.mark.parametrize("power", [1, 5], ids=["normal", "heavy tails"])
def test_the_bound_on_correlations_loses_no_twin(gaps, power):
    rng = np.random.default_rng(power)
    X = rng.normal(size=(90, 600)) ** power
    X[:, 500:] = -X[:, rng.integers(500, size=100)] + 0.3 * X.std() * rng.normal(size=(90, 100))
    X[rng.random(X.shape) < gaps] = np.nan
    correlation, kept = pd.DataFrame(X).corr(min_periods=10).abs().to_numpy(), []
    for j in range(600):
        if not (correlation[j, kept] > 0.95).any():
            kept.append(j)
    twins = find_twins(X, 0.95, np.arange(600), np.arange(600), np.zeros(600, dtype=bool))
    assert twins and set(twins) == set(range(600)) - set(kept)


def python_calls(path, rows):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"dx": rng.choice(["A", "B"], rows), "id": [f"P{i}" for i in range(rows)]})
    table["tau"] = ["<0.1", *rng.random(rows - 1)]
    table["cost"] = [f"${value:,.2f}" for value in 1e5 * rng.random(rows)]
    table.to_csv(path, index=False)
    events = []
    sys.setprofile(lambda frame, event, _: events.append(event))
    try:
        prepared = prepare(type_table(load(path), Options(outcome="dx", below_limit="half")))
    finally:
        sys.setprofile(None)
    assert prepared.X.columns.tolist() == ["tau", "cost"]
    return len(events)


def test_no_python_call_is_made_for_each_cell(tmp_path):
    few = python_calls(tmp_path / "t.csv", 1000)
    assert python_calls(tmp_path / "t.csv", 10_000) - few < 1000
