"""However a table was saved, it reads as the clean file does, or the error names the cause."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.tables.read import table as limits
from pemultinom_nb.tables.read.reading import load, read_table

CLEAN = pd.DataFrame(
    {
        "dx": ["AD", "None", "Lewy, mixed", "AD", "None", "AD"],
        "Größe": [1234.5, -0.25, np.nan, 17.0, 2.125, 980.0],
        "count": [1200, 3, 45000, 7, 1234567, 12],
        "site": ["Zürich", "Genève", "Zürich", None, "Genève", "Zürich"],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)


def as_lists(frame):
    return [
        (name, [None if pd.isna(cell) else cell for cell in column])
        for name, column in frame.items()
    ]


def zipped(**files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return stream.getvalue()


def grouped(thousands, decimal):
    def spell(number):
        marks = str.maketrans({",": thousands, ".": decimal})
        return "" if pd.isna(number) else f"{number:,}".translate(marks)

    return CLEAN.assign(**{name: CLEAN[name].map(spell) for name in ("Größe", "count")})


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


SAME = {
    "clean": CSV,
    **{e: CSV.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("ü", "u\u0308").replace("ö", "o\u0308"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "Excel's Unicode text": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "bars": CLEAN.to_csv(index=False, sep="|"),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
    "semicolons and decimal commas": GERMAN,
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands with commas": grouped(",", ".").to_csv(index=False),
    "thousands with points": grouped(".", ",").to_csv(index=False, sep=";"),
    "thousands with spaces": grouped("\u202f", ",").to_csv(index=False, sep=";"),
    "declared separator": "sep=;\n" + GERMAN,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(table=CSV),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "title": "Memory clinic\n\n" + CSV,
    "padded title": "Memory clinic,,,\nExported,May,,\n,,,\n" + CSV,
    "title with commas": "Memory clinic, wave 2, final\n" + CSV,
    "blank rows": CSV.replace("\n", "\n\n,,,\n , ,\n"),
    "trailing empty columns": CSV.replace("\n", ",,\n"),
    "trailing separator below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "leading empty column": "," + CSV.replace("\n", "\n,"),
    "padded names": " dx , Größe\u00a0,count ,\tsite\n" + BODY,
    "padded cells": GERMAN.replace(";", " ; "),
    "header twice": CSV.replace("AD,17", HEADER + "\nAD,17"),
    "footnote": CSV + "\nSource: synthetic\n",
    "total": CSV + "Total,2233.375,1280789,\n",
    "typographic minus": CSV.replace("-", "−"),
    **{
        f"gaps as {gap}": CLEAN.to_csv(index=False, na_rep=gap)
        for gap in ("NA", "N/A", ".", "#N/A", " ", " n/a ", "NULL")
    },
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_text_file_reads_as_the_clean_one(write, content):
    assert as_lists(read_table(write(content))) == as_lists(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("levels", [("Aβ+", "Aβ−"), ("≥65", "<65"), ("✓", "✗"), ("男", "女")])
def test_unicode_that_does_not_look_like_prose_is_read_without_a_doubt(write, levels, encoding):
    table = load(write(("dx,mark\n" + "AD,{}\nCN,{}\n".format(*levels) * 100).encode(encoding)))
    assert table.frame["mark"].tolist() == [*levels] * 100 and table.doubts == ()


@pytest.mark.parametrize("padding", ["", "\n"])  # Only an even number of bytes can be UTF-16
def test_another_code_page_is_not_taken_for_utf_16(write, padding):
    path = write(("dx,sex\n" + "AD,男性\nCN,女性\n" * 100 + padding).encode("shift_jis"))
    with pytest.raises(ValueError, match="Try `encoding=`"):
        read_table(path)
    assert read_table(path, encoding="shift_jis")["sex"][1] == "女性"


def test_row_names_from_r_do_not_shift_the_columns(write):
    frame = read_table(write(CLEAN.to_csv(index_label=False)))
    assert as_lists(frame.drop(columns="Unnamed: 0")) == as_lists(CLEAN)


def test_a_blank_name_does_not_turn_data_into_the_header(write):
    frame = read_table(write("dx,,site\nAD,1,a\nCN,2,b\nAD,3,a\n"))
    assert frame.columns.tolist() == ["dx", "Unnamed: 1", "site"] and len(frame) == 3


def test_only_the_wanted_columns_are_read(write):
    frame = read_table(write(CSV), ["site", "count", "absent"])
    assert as_lists(frame) == as_lists(CLEAN[["count", "site"]])


def test_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["synthetic"]}).to_excel(book, sheet_name="About", index=False)
        grouped(".", ",").to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Memory clinic"
    assert as_lists(read_table(path)) == as_lists(CLEAN)
    assert "'Data'" in load(path).doubts[0]
    assert read_table(path, sheet="About").columns.tolist() == ["notes"]
    with pytest.raises(ValueError, match="no sheet 'Date'. Did you mean 'Data'"):
        read_table(path, sheet="Date")


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_typed_formats(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    (CLEAN.to_excel if suffix == "xlsx" else CLEAN.to_parquet)(path, index=False)
    assert as_lists(read_table(path)) == as_lists(CLEAN)


def test_old_excel_workbook(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for j, (name, cells) in enumerate(as_lists(CLEAN)):
        for i, cell in enumerate([name, *cells]):
            sheet.write(i, j, cell)
    book.save(tmp_path / "table.xls")
    assert as_lists(read_table(tmp_path / "table.xls")) == as_lists(CLEAN)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_replace_codes(tmp_path, suffix):
    import pyreadstat

    path, coded = (
        tmp_path / f"table.{suffix}",
        pd.DataFrame({"dx": [1, 2, 1], "tau": [0.5, None, 2]}),
    )
    writer = getattr(pyreadstat, f"write_{suffix}")
    writer(coded, str(path), variable_value_labels={"dx": {1: "None", 2: "AD"}})
    assert as_lists(read_table(path)) == [("dx", ["None", "AD", "None"]), ("tau", [0.5, None, 2])]


def test_sas_transport_file(tmp_path):
    import pyreadstat

    frame = CLEAN[["dx", "count"]].astype({"count": float})
    pyreadstat.write_xport(frame, str(tmp_path / "table.xpt"))
    assert as_lists(read_table(tmp_path / "table.xpt")) == as_lists(frame)


@pytest.mark.parametrize(
    ("name", "content", "module", "package"),
    [
        ("t.xlsx", zipped(**{"xl/workbook.xml": ""}), "python_calamine", "python-calamine"),
        ("t.xls", b"\xd0\xcf\x11\xe0", "python_calamine", "python-calamine"),
        ("t.parquet", b"PAR1\x00", "pyarrow", "pyarrow"),
        ("t.sav", b"$FL2", "pyreadstat", "pyreadstat"),
        ("t.sas7bdat", b"\x00", "pyreadstat", "pyreadstat"),
    ],
    ids=["xlsx", "xls", "parquet", "sav", "sas7bdat"],
)
def test_damaged_file_and_missing_reader(write, monkeypatch, name, content, module, package):
    with pytest.raises(ValueError, match="cannot be read as"):
        read_table(write(content, name))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"Run: pip install {package}$"):
        read_table(write(content, name))


REFUSED = {
    "is empty": b"",
    "no rows below its header": HEADER,
    "More than one column is called 'dx'": CSV.replace("site", "dx ", 1),
    "Line 4 has 5 cells, but the header has 4": CSV.replace('"', ""),
    "quote is never closed": CSV.replace("AD,17", '"AD,17'),
    "Line 8 is not UTF-8": CSV.encode() + b"AD,1,2,Z\xfcrich\n",
    "Line 3 is not UTF-8": "dx,site\nAD,“Genève”\n".encode() + b"CN,Z\xfcrich\n",
    "binary, damaged": bytes(range(256)),
    "cannot be read as a compressed file": gzip.compress(CSV.encode())[:-20],
    "archive holds 'a', 'b'": zipped(a=CSV, b=CSV),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_broken_file_is_refused_with_the_cause(write, message, content):
    with pytest.raises(ValueError, match=message):
        read_table(write(content))


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (CSV.encode("cp1252"), "Windows-1252"),
        (CSV + "AD,1.5\n", "Lines '8' end early"),
        ("dx;n\nAD;1.234\nCN;980\n", "`decimal=`"),
    ],
    ids=["code page", "short row", "point"],
)
def test_assumptions_are_reported(write, content, doubt):
    assert doubt in load(write(content)).doubts[0]
    assert load(write(CSV)).doubts == ()


def test_options_settle_what_is_ambiguous(write):
    assert read_table(write("dx;n\nAD;1.234\nCN;980\n"), decimal=",")["n"].tolist() == [1234, 980]
    assert read_table(write("dx,n\nДа,1\n".encode("cp1251")), encoding="cp1251")["dx"][0] == "Да"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(table=data)])
def test_size_limit_counts_unpacked_bytes(write, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="more than the limit"):
        read_table(write(pack((HEADER + "\n" + BODY * 100).encode())))


def test_too_many_columns_are_refused_before_parsing(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 1000)
    with pytest.raises(ValueError, match="1,002 columns; the limit is 1,000"):
        read_table(write("a," * 1001 + "a\n" + "1," * 1001 + "1\n"))


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(TypeError, match="or a path, not ndarray"):
        read_table(np.eye(2))
