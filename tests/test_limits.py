"""Memory limits are seen and refused early, and long work reports progress sparingly."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

from pemultinom_nb import runtime
from pemultinom_nb.tables.read import delimited
from pemultinom_nb.workflow import analyze as workflow

GIB = 2**30


def lay_out(root, membership, files):
    for name, content in {"proc/self/cgroup": membership, **files}.items():
        path = root / (name if name.startswith("proc") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(content))


def test_a_limit_on_a_parent_group_in_cgroup_v2(tmp_path):
    files = {"jobs/one/memory.max": "max", "jobs/memory.max": 4 * GIB}
    files |= {"jobs/memory.current": 3 * GIB, "jobs/memory.stat": f"anon 5\ninactive_file {GIB}"}
    lay_out(tmp_path, "0::/jobs/one\n", files)
    assert runtime.room_in_cgroups(tmp_path) == 2 * GIB


@pytest.mark.parametrize("group", ["memory/docker/abc", "memory"], ids=["nested", "mounted"])
def test_cgroup_v1(tmp_path, group):
    files = {"memory.limit_in_bytes": 3 * GIB, "memory.usage_in_bytes": GIB, "memory.stat": ""}
    files = {f"{group}/{name}": content for name, content in files.items()}
    lay_out(tmp_path, "5:cpu,cpuacct:/\n4:memory:/docker/abc\n", files)
    assert runtime.room_in_cgroups(tmp_path) == 2 * GIB


def test_no_cgroups(tmp_path):
    assert runtime.room_in_cgroups(tmp_path) == np.inf


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs resource limits")
def test_the_address_space_limit():
    process = psutil.Process()
    earlier = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + GIB // 4, earlier[1]))
    try:
        assert runtime.available_memory() <= GIB / 4
    finally:
        process.rlimit(psutil.RLIMIT_AS, earlier)


def test_too_many_rows_are_refused_unparsed(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("dx,a\n" + "A,1\nB,2\n" * 10**6)
    monkeypatch.setattr(runtime, "available_memory", lambda: GIB)
    monkeypatch.delattr(delimited, "_parse")
    with pytest.raises(MemoryError, match="2,000,000 rows.* needs about 1.3 GiB.*`counts=`"):
        workflow.analyze(tmp_path / "t.csv", "dx")


@pytest.mark.parametrize("p", [900, 1000])
def test_too_many_coefficients_are_refused_early(monkeypatch, p):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(400, p)))
    monkeypatch.setattr(runtime, "available_memory", lambda: GIB)
    monkeypatch.delattr(workflow, "prepare")
    with pytest.raises(MemoryError, match=f"{19 * p:,} coefficients needs about.*`features=`"):
        workflow.analyze(table.assign(dx=[f"c{i % 20}" for i in range(400)]), "dx")


def test_a_log_gets_a_line_now_and_then(monkeypatch, capsys):
    clock = itertools.count(step=0.1)
    monkeypatch.setattr(runtime, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.delenv("TQDM_MININTERVAL", raising=False)
    with runtime.progress_bar(6000, "Ten minutes", True) as bar:
        for _ in range(6000):
            bar.update()
    log = capsys.readouterr().err
    assert "\r" not in log and 10 <= len(log.splitlines()) <= 15 and "of 6,000" in log
