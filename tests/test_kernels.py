"""Compiled kernels work with or without a place to cache them, and say when they compile."""

import gc
import importlib
import sys

import pytest

from pemultinom_nb.solvers import kernels, lasso
from pemultinom_nb.solvers.kernels import announce_compiling, collector_paused, kernel

SOURCE = "def double(x): return 2 * x"


def fresh_kernel(module, path="<string>"):
    "Without a file at `path`, numba finds no folder for the cache."
    namespace = {"__name__": module}
    exec(compile(SOURCE, path, "exec"), namespace)
    return kernel(namespace["double"])


def test_kernels_of_the_package_are_cached():
    assert lasso._follow.stats.cache_path is not None


def test_the_cache_is_used_until_a_module_that_the_kernel_imports_changes(tmp_path, monkeypatch):
    sources = {
        "inner": "FACTOR = 2",
        "middle": "from .inner import FACTOR\n@loop\ndef scale(x): return FACTOR * x",
        "outer": "from edited.middle import scale\n@kernel\ndef run(x): return scale(x)",
    }
    (package := tmp_path / "edited").mkdir()
    for name, source in sources.items():
        header = "from pemultinom_nb.solvers.kernels import kernel, loop"
        (package / f"{name}.py").write_text(f"{header}\n{source}\n")
    monkeypatch.syspath_prepend(tmp_path)

    def as_in_a_new_process():
        for name in "edited", *(f"edited.{name}" for name in sources):
            sys.modules.pop(name, None)
        kernels.source_digest.cache_clear()
        run = importlib.import_module("edited.outer").run
        return run(1), len(run.stats.cache_hits)

    assert [as_in_a_new_process(), as_in_a_new_process()] == [(2, 0), (2, 1)]
    (package / "inner.py").write_text("FACTOR = 30\n")
    assert as_in_a_new_process() == (30, 0)


def test_a_kernel_that_cannot_be_cached_still_runs():
    compiled = fresh_kernel(__name__)
    assert compiled(21) == 42 and compiled.stats.cache_path is None


@pytest.mark.parametrize(
    ("module", "show", "notices"),
    [(kernels.__name__, True, 1), (kernels.__name__, False, 0), (__name__, True, 0)],
)
def test_compiling_is_announced_once(module, show, notices, monkeypatch, capsys):
    monkeypatch.setattr(kernels._Notice, "shown", False)
    with announce_compiling(show):
        compiled = fresh_kernel(module)
        assert compiled(1) + compiled(0.5) == 3  # Two types, so two compilations
    assert capsys.readouterr().err.count("is compiling") == notices


@pytest.mark.parametrize("cached", [True, False])
def test_the_notice_promises_one_wait_only_if_there_is_a_cache(
    cached, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(kernels._Notice, "shown", False)
    path = tmp_path / "double.py"
    if cached:
        path.write_text(SOURCE)
    with announce_compiling():
        fresh_kernel(kernels.__name__, str(path))(1)
    notice = capsys.readouterr().err
    assert ("once" in notice, "NUMBA_CACHE_DIR" in notice) == (cached, not cached)


def test_an_interrupted_compilation_restores_the_collector():
    with pytest.raises(KeyboardInterrupt), collector_paused():
        assert not gc.isenabled()
        raise KeyboardInterrupt
    assert gc.isenabled()
