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
from pemultinom_nb.report.html import FILES, always_saved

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


def fail_at(monkeypatch, function, calls, failure):
    """Make these calls of a function of `os` fail, counting from 0."""
    original, count = getattr(os, function), itertools.count()

    def failing(*arguments):
        if next(count) in calls:
            raise failure
        return original(*arguments)

    monkeypatch.setattr(os, function, failing)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("function", ["fsync", "replace"])
@pytest.mark.parametrize("earlier", [OLD, None])
def test_a_failure_names_the_file_and_changes_nothing(tmp_path, earlier, function, failure):
    before = written(tmp_path, earlier) if earlier else {}
    standing = "The earlier report stands" if earlier else "No report was written"
    for call, name in enumerate(["a.csv", "b.csv", "other.csv", "report.html"]):
        with pytest.MonkeyPatch.context() as patch:
            fail_at(patch, function, [call], failure)
            with pytest.raises(type(failure), match=f"{name}'.*{standing}"):
                written(tmp_path, NEW)
        assert contents(tmp_path) == before


def test_an_interrupt_after_the_last_rename_leaves_the_new_report(tmp_path, monkeypatch):
    expected, replace = written(tmp_path / "fresh", NEW), os.replace
    written(tmp_path / "report", OLD)

    def interrupted(source, target):
        replace(source, target)
        if target.name == "report.html":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt, match="The new report stands"):
        written(tmp_path / "report", NEW)
    assert contents(tmp_path / "report") == expected


def test_a_failure_that_cannot_be_undone_says_so_and_a_rerun_repairs_it(tmp_path):
    written(folder := tmp_path / "report", OLD)
    with pytest.MonkeyPatch.context() as patch:
        fail_at(patch, "replace", range(1, 99), PermissionError(errno.EACCES, "In use"))
        with pytest.raises(PermissionError, match="b.csv': In use. The folder mixes"):
            written(folder, NEW)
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
    assert step > 10 and (mixtures > 0) == (name == "SIGKILL")


def test_what_the_second_release_left_after_a_kill_goes_unless_it_holds_a_users_file(tmp_path):
    folder = tmp_path / "report"
    whole = [".writing-4k_zw0qa", "report/.writing-0a1b2c3d", ".writing-lastcopy"]
    for place in ("report", *whole):
        shutil.unpack_archive(RELEASED / "second/report.zip", tmp_path / place)
    (folder / "notes.txt").write_text("mine")
    os.link(folder / "notes.txt", tmp_path / whole[0] / "notes.txt")
    (tmp_path / ".writing-00000000").mkdir()
    others = {
        ".writing-halfdone/results.csv": b"",
        ".writing-lastcopy/saved_meanwhile.txt": b"mine",
        ".writing-chapters/results.csv": b"mine",
        ".writing-book/report.html": b"mine",
    }
    for name, content in others.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    write_together(folder, dict.fromkeys(always_saved(), b"new"), FILES)
    left = {path.name for path in tmp_path.rglob(".*")}
    assert left == {".writing-lastcopy", ".writing-chapters", ".writing-book"}
    assert (folder / "notes.txt").read_text() == "mine"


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
