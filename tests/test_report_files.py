"""Writing a report's files: failures, kills, and files that are not ours."""

import csv
import errno
import itertools
import os
import shutil
import signal
import sys
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.__main__ import main
from pemultinom_nb.report.files import as_csv, check_folder, write_together
from pemultinom_nb.report.html import always_saved

RELEASED = Path(__file__).parent / "released"
OPTIONAL = ["extra.csv", "other.csv"]


def report(text, *names):
    table = as_csv(pd.DataFrame({"run": [text]}))
    return {"report.html": text.encode()} | dict.fromkeys(["a.csv", "b.csv", *names], table)


OLD, NEW, THIRD = report("old", "extra.csv"), report("new", "other.csv"), report("third")


def contents(folder):
    """Every file and folder below `folder`, hidden or not."""
    paths = folder.rglob("*")
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}


def written(folder, files):
    write_together(folder, files, OPTIONAL)
    return contents(folder)


def test_the_folder_and_the_users_files_stay_the_very_same(tmp_path):
    written(tmp_path, OLD)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "a.csv").chmod(0o640)
    folder, notes = tmp_path.stat(), (tmp_path / "notes.txt").stat()
    assert written(tmp_path, NEW).keys() == {*NEW, "notes.txt"}
    assert os.path.samestat(folder, tmp_path.stat())  # A shell inside it sees the new report
    assert (tmp_path / "notes.txt").stat().st_ctime_ns == notes.st_ctime_ns
    assert (tmp_path / "a.csv").stat().st_mode & 0o777 == 0o640


EDITS = {
    "at the start": lambda content: b"mine" + content,
    "at the end": lambda content: content + b"mine",
    "cut short": lambda content: content[:2],
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", ["report.html", "a.csv"])
def test_an_edited_file_is_refused_until_it_is_renamed(tmp_path, name, edit):
    (tmp_path / name).write_bytes(mine := EDITS[edit](written(tmp_path, OLD)[name]))
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=f"{name}.*changed since"):
        write_together(tmp_path, NEW)
    assert contents(tmp_path) == before
    if edit != "cut short":  # That loses the list, and with it what is known of the other files
        (tmp_path / name).rename(tmp_path / f"my_{name}")
        assert written(tmp_path, NEW)[f"my_{name}"] == mine


def test_an_edited_file_that_the_new_report_lacks_is_not_removed(tmp_path):
    written(tmp_path, OLD)
    (tmp_path / "extra.csv").write_text("mine")
    assert written(tmp_path, NEW)["extra.csv"] == b"mine"


def test_the_command_refuses_an_edited_page_before_it_reads_the_table(tmp_path, capsys):
    write_together(tmp_path, dict.fromkeys(always_saved(), b"<p>old</p>"))
    page = tmp_path / "report.html"
    page.write_bytes(page.read_bytes().replace(b"old", b"mine"))
    assert main([str(RELEASED / "synthetic.csv"), "--outcome", "none", "--out", str(tmp_path)]) == 1
    assert "report.html" in capsys.readouterr().err and b"mine" in page.read_bytes()


@pytest.mark.parametrize("archive", ["report.zip", "second/report.zip", "third/report.zip"])
def test_a_released_report_is_replaced_but_not_a_file_of_the_users(tmp_path, archive):
    shutil.unpack_archive(RELEASED / archive, tmp_path)
    check_folder(tmp_path, always_saved())
    (tmp_path / "results.csv").write_text("my own results")
    with pytest.raises(FileExistsError, match="results.csv"):
        check_folder(tmp_path, always_saved())


def fail_at(monkeypatch, function, call, failure, counts=lambda *arguments: True):
    """Make one call of a function of `os` fail, counting from 0 among the calls that count."""
    original, count = getattr(os, function), itertools.count()

    def failing(*arguments):
        if counts(*arguments) and next(count) == call:
            raise failure
        return original(*arguments)

    monkeypatch.setattr(os, function, failing)


IN_ORDER = list(enumerate(["a.csv", "b.csv", "other.csv", "report.html"]))


@pytest.mark.parametrize(("call", "name"), IN_ORDER)
@pytest.mark.parametrize("earlier", [OLD, None])
def test_a_full_disk_or_an_interrupt_changes_nothing(tmp_path, monkeypatch, earlier, call, name):
    before = written(tmp_path, earlier) if earlier else {}
    fail_at(monkeypatch, "fsync", call, OSError(errno.ENOSPC, "No space left"))
    with pytest.raises(OSError, match=f"{name}': No space left. No file was changed") as caught:
        written(tmp_path, NEW)
    assert caught.value.errno == errno.ENOSPC and contents(tmp_path) == before
    fail_at(monkeypatch, "fsync", call, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        written(tmp_path, NEW)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("call", "name"), IN_ORDER)
@pytest.mark.parametrize("earlier", [OLD, None])
def test_a_file_in_use_is_named_and_a_rerun_repairs_it(tmp_path, monkeypatch, earlier, call, name):
    folder, in_use = tmp_path / "report", PermissionError(errno.EACCES, "In use")
    before = written(folder, earlier) if earlier else {}
    fail_at(monkeypatch, "replace", call, in_use, lambda _, target: target.parent == folder)
    with pytest.raises(PermissionError, match=f"{name}': In use. The folder may mix.*Run again"):
        written(folder, NEW)
    visible = {key: value for key, value in contents(folder).items() if key[0] != "."}
    assert visible.items() <= before.items() | NEW.items()  # None is half written
    assert written(folder, THIRD) == written(tmp_path / "fresh", THIRD)


def write_until_killed(folder, files, signal_number, after):
    """Write in a forked process that signals itself before one of its file operations."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def hook(event, _):
            on_files = event.startswith(("open", "os.")) and event != "os.kill"
            if on_files and next(steps) == after:
                os.kill(os.getpid(), signal_number)

        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            sys.addaudithook(hook)
            write_together(folder, files, OPTIONAL)
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] != 0


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "earlier"), [("SIGKILL", OLD), ("SIGKILL", None), ("SIGINT", OLD)]
)
def test_a_rerun_repairs_a_kill_at_any_step(tmp_path, name, earlier):
    old, new, third = (written(tmp_path / f"{i}th", f) for i, f in enumerate([OLD, NEW, THIRD]))
    mine, mixtures = {"notes": False, "notes/today.txt": b"mine"}, 0
    for step in itertools.count():
        (folder := tmp_path / str(step) / "report").joinpath("notes").mkdir(parents=True)
        (folder / "notes/today.txt").write_text("mine")
        if earlier:
            written(folder, earlier)
        killed = write_until_killed(folder, NEW, getattr(signal, name), step)
        visible = {key: value for key, value in contents(folder).items() if key[0] != "."}
        assert visible.items() <= old.items() | new.items() | mine.items()  # None is half written
        mixtures += visible not in (mine, old | mine, new | mine)
        assert written(folder, THIRD) == third | mine
        assert os.listdir(folder.parent) == ["report"]
        if not killed:
            break
    assert step > 10 and mixtures > 0  # Some stops came between two renames


def test_a_csv_file_is_what_pandas_writes():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=200) * 10.0 ** rng.integers(-320, 300, 200)
    numbers[:5] = np.nan, np.inf, -np.inf, -0.0, 1
    kinds = {
        'a "quoted", name': pd.Series(['say "no"', "two\nlines", None, "", "年,"]),
        "mixed": pd.Series([1, "one", 1.5, True, np.nan], dtype=object),
        "objects": pd.Series([date(2020, 1, 2), Decimal("1.50"), (1, 2), np.float64(2), None]),
        "whole": pd.Series([1, -2, 3, 4, 5]),
        "whole with gaps": pd.Series([1, None, 3, 4, 5], dtype="Int64"),
        "real with gaps": pd.Series([0.1, None, 3, 4, 5], dtype="Float64"),
        "single": pd.Series([0.1, np.nan, 3, 4, 5], dtype="float32"),
        "flags": pd.Series([True, False, True, True, False]),
        "levels": pd.Series(["a", "b", None, "a", "a"], dtype="category"),
        "days": pd.to_datetime(pd.Series(["2020-01-02", None, *["2021-03-04"] * 3])),
        "times": pd.to_datetime(pd.Series(["2020-01-02 03:04"] * 5)),
        "spans": pd.to_timedelta(pd.Series([1, 2, None, 4, 5]), unit="D"),
    }
    table = pd.concat([pd.DataFrame(kinds)] * 40).assign(numbers=numbers)
    for part in table, table.iloc[:0]:
        expected = part.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        assert as_csv(part).decode("utf-8-sig") == expected


def test_text_that_a_spreadsheet_would_run_gets_an_apostrophe():
    table = pd.DataFrame({"=name": ["=1", " +1", "\t-1", "@a", "a=1", -1]})
    expected = ["'=name", "'=1", "' +1", "'\t-1", "'@a", "a=1", "-1"]
    lines = as_csv(table).decode("utf-8-sig").splitlines()
    assert [cell for (cell,) in csv.reader(lines)] == expected
    assert table.iloc[0, 0] == "=1"
    for dtype in ("string", "category"):
        assert as_csv(table.head(1).astype(dtype)).endswith(b'"\'=1"\n')
