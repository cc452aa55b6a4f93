"""Writing a report's files: failures, kills, and files that are not ours."""

import itertools
import os
import signal
import sys

import pytest

from pemultinom_nb.report import files
from pemultinom_nb.report.files import write_together


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("failure", [PermissionError, KeyboardInterrupt])
def test_a_failure_between_renames_restores_the_earlier_files(tmp_path, monkeypatch, failure):
    earlier, replace = {"a": b"old", "c": b"old", "mine": b"kept"}, os.replace
    monkeypatch.chdir(tmp_path)  # The working folder cannot be exchanged as a whole
    write_together(tmp_path, earlier)
    before = contents(tmp_path)

    def fail_at_c(source, target):
        if target.name == "c":
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_at_c)
    with pytest.raises(failure):
        write_together(tmp_path, dict.fromkeys("abc", b"new"))
    assert contents(tmp_path) == before and before.items() >= earlier.items()


def write_until_killed(folder, files, signal_number, after):
    """Write in a forked process that signals itself before one of its file operations."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def hook(event, _):
            on_files = event.startswith(("open", "os.", "ctypes.")) and event != "os.kill"
            if on_files and next(steps) == after:
                os.kill(os.getpid(), signal_number)

        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            sys.addaudithook(hook)
            write_together(folder, files)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.skipif(sys.platform != "linux", reason="forks, and exchanges folders")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("shared", [None, "notes.txt", "notes/today.txt"])
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_run_killed_at_any_step_leaves_one_whole_report(tmp_path, name, shared):
    old, new = (dict.fromkeys(["a.csv", "b.csv", "report.html"], text) for text in (b"old", b"new"))
    for step in itertools.count():
        write_together(folder := tmp_path / str(step), old)
        if shared:
            (folder / shared).parent.mkdir(exist_ok=True)
            (folder / shared).write_text("mine")
        killed = write_until_killed(folder, new, getattr(signal, name), step)
        if not (shared == "notes/today.txt" and name == "SIGKILL"):
            assert len({(folder / file).read_bytes()[:3] for file in old}) == 1
        write_together(folder, new)  # Whatever was left does not stop the next run
        assert (folder / "a.csv").read_bytes() == b"new"
        assert not shared or (folder / shared).read_text() == "mine"
        if not killed:
            break
    assert step > 5


def test_a_file_saved_while_the_folders_change_places_is_kept(tmp_path, monkeypatch):
    write_together(folder := tmp_path / "report", {"a.csv": b"old"})
    (folder / "notes.txt").write_text("mine")
    inode, exchange = (folder / "notes.txt").stat().st_ino, files._exchange

    def save_then_exchange(*folders):
        (folder / "late.txt").write_text("just in time")
        return exchange(*folders)

    monkeypatch.setattr(files, "_exchange", save_then_exchange)
    write_together(folder, {"a.csv": b"new"})
    assert (folder / "late.txt").read_text() == "just in time"
    assert (folder / "notes.txt").stat().st_ino == inode
