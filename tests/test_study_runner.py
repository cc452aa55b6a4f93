"""The simulation command: seeds, resuming, failures and stored files."""

import json
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import replications as store
from pemultinom_nb.studies import methods
from pemultinom_nb.studies.simulation import load_replications, main, run_simulations

SMALL = {"methods": ["lda", "knn"], "models": [1, 3], "sizes": [40], "progress": False}


def contents(folder):
    files = [folder / "summary.csv", *sorted(folder.glob("replications/*.csv.gz"))]
    return {file.name: file.read_bytes() for file in files}


def arguments(folder, replications):
    part = "--methods lda knn --models 1 3 --sizes 40 --quiet --replications"
    return [str(folder), *part.split(), str(replications)]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    run_simulations(folder, replications=3, **SMALL)
    return contents(folder)


def replace_knn(monkeypatch, function):
    monkeypatch.setattr(methods, "METHODS", {**methods.METHODS, "knn": function})


def test_killed_and_restarted_gives_the_same_bytes(tmp_path):
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    command = [sys.executable, "-m", "pemultinom_nb.studies.simulation", *arguments(killed, 25)]
    with subprocess.Popen(command) as process:
        while process.poll() is None and len(store.read_scores(killed, "knn")) < 2:
            time.sleep(0.02)
        process.kill()
    assert process.returncode != 0
    assert 0 < len(load_replications(killed)) < 100
    assert main(arguments(killed, 25)) == main(arguments(whole, 25)) == 0
    assert contents(killed) == contents(whole)


def test_interrupt_keeps_all_finished_work_and_covers_cells_evenly(tmp_path, monkeypatch, capsys):
    knn, calls = methods.METHODS["knn"], []

    def interrupted(trial):
        calls.append(trial)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return knn(trial)

    replace_knn(monkeypatch, interrupted)
    assert main(arguments(tmp_path, 3)) == 128 + signal.SIGINT
    assert "resume" in capsys.readouterr().err
    assert store.read_scores(tmp_path, "knn").groupby("model").size().tolist() == [2, 2]
    run_simulations(tmp_path, replications=3, **SMALL)
    assert len(calls) == 7


def test_parts_in_any_order_equal_the_whole(tmp_path, reference):
    run_simulations(tmp_path, replications=2, **SMALL | {"methods": ["knn"], "models": [3]})
    run_simulations(tmp_path, replications=3, **SMALL | {"models": [3, 1, 3]})
    assert contents(tmp_path) == reference


def test_two_processes_give_the_same_bytes(tmp_path, reference):
    run_simulations(tmp_path, replications=3, n_jobs=2, **SMALL)
    assert contents(tmp_path) == reference


def test_dask_gives_the_same_bytes(tmp_path, reference):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2}
    with distributed.LocalCluster(dashboard_address=None, **options) as cluster:
        assert main([*arguments(tmp_path, 3), "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks > 0
    assert contents(tmp_path) == reference
    assert joblib.effective_n_jobs(None) == 1


@pytest.mark.parametrize("fault", ["exception", "nan"])
def test_failures_are_counted_shown_and_retried(tmp_path, monkeypatch, capsys, reference, fault):
    knn, bad = methods.METHODS["knn"], methods.draw_trial(3, 40, 1).random_state

    def faulty(trial):
        if trial.random_state != bad:
            return knn(trial)
        if fault == "nan":
            return {"test_error": np.nan}
        raise RuntimeError('no luck,\n"twice"')

    replace_knn(monkeypatch, faulty)
    assert main(arguments(tmp_path, 3)) == 1
    shown = capsys.readouterr().out
    assert "12 replications stored, of which 1 failed" in shown
    assert ("test_error not finite" if fault == "nan" else "RuntimeError: no luck") in shown
    assert pd.read_csv(tmp_path / "summary.csv").replications.tolist() == [3, 3, 2, 3]
    monkeypatch.undo()
    assert main(arguments(tmp_path, 3)) == 0
    assert contents(tmp_path) == reference


def test_a_study_in_which_everything_fails_says_so(tmp_path, capsys):
    part = "--methods lda --models 1 --sizes 1 --replications 1"
    assert main([str(tmp_path), *part.split()]) == 1
    assert "of which 1 failed" in capsys.readouterr().out


def test_summary_is_the_mean_and_sd_of_the_replications(tmp_path):
    summary = run_simulations(tmp_path, replications=3, **SMALL).set_index(["method", "model"])
    errors = [methods.replicate("lda", 3, 40, r)["test_error"] for r in range(3)]
    expected = [np.mean(errors), np.std(errors, ddof=1)]
    assert summary.loc[("lda", 3), ["mean", "sd"]].tolist() == pytest.approx(expected)


def test_another_seed_is_refused_until_that_method_restarts(tmp_path, reference):
    run_simulations(tmp_path, replications=3, **SMALL)
    knn = SMALL | {"methods": ["knn"], "replications": 3, "seed": 1}
    with pytest.raises(ValueError, match="made with .*2024"):
        run_simulations(tmp_path, **knn)
    assert contents(tmp_path) == reference
    run_simulations(tmp_path, restart=True, **knn)
    assert contents(tmp_path)["lda.csv.gz"] == reference["lda.csv.gz"]
    assert contents(tmp_path)["knn.csv.gz"] != reference["knn.csv.gz"]
    assert len(store.read_record(tmp_path, "knn")["runs"]) == 1


def test_the_recorded_command_repeats_the_run(tmp_path, monkeypatch):
    run_simulations(tmp_path / "first", replications=2, seed=5, **SMALL)
    (run,) = store.read_record(tmp_path / "first", "knn")["runs"]
    assert run["versions"]["numpy"] == np.__version__
    (tmp_path / "again").mkdir()
    monkeypatch.chdir(tmp_path / "again")
    assert main(run["command"].split()[3:]) == 0
    again = contents(tmp_path / "again" / "first")
    assert again["knn.csv.gz"] == contents(tmp_path / "first")["knn.csv.gz"]


def test_an_unknown_format_is_refused(tmp_path):
    run_simulations(tmp_path, replications=1, **SMALL)
    record = tmp_path / "replications" / "knn.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 3}))
    with pytest.raises(ValueError, match="format 3"):
        load_replications(tmp_path)


@pytest.mark.parametrize("suffix", [".json", ".csv.gz"])
def test_a_file_that_was_cut_off_is_named_and_left_alone(tmp_path, suffix):
    tasks = [store.Task("ones", "any", 1, 0, ({"score": 1.0},))]
    store.run_replications(dict, tasks, tmp_path)
    path = tmp_path / "replications" / f"ones{suffix}"
    path.write_bytes(cut := path.read_bytes()[:30])
    with pytest.raises(ValueError, match=f"ones{suffix} is missing or damaged.*another folder"):
        store.run_replications(dict, tasks, tmp_path)
    assert path.read_bytes() == cut


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    store.write_atomically(tmp_path / "file", b"old")
    monkeypatch.setattr(store.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        store.write_atomically(tmp_path / "file", b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--methods lasso", "drawn from ['contrast'"),
        ("--models 9", "drawn from [1, 2"),
        ("--replications 0", "`replications` must be a whole number, at least 1"),
        ("--sizes 100 0", "`sizes` must be a whole number, at least 1"),
        ("--seed -1", "`seed` must be a whole number, at least 0"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(tmp_path, capsys, options, message):
    with pytest.raises(SystemExit):
        main([str(tmp_path), *options.split()])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
