"""Compiled kernels work with or without a place to cache them, and say when they compile."""

import gc

import pytest

from pemultinom_nb.solvers import kernels, lasso
from pemultinom_nb.solvers.kernels import announce_compiling, collector_paused, kernel


def fresh_kernel(module):
    namespace = {"__name__": module}
    exec("def double(x): return 2 * x", namespace)  # No file, so numba finds no folder for it
    return kernel(namespace["double"])


def test_kernels_of_the_package_are_cached():
    assert lasso._follow.stats.cache_path is not None


def test_a_kernel_that_cannot_be_cached_still_runs():
    compiled = fresh_kernel("nowhere")
    assert compiled(21) == 42 and compiled.stats.cache_path is None


@pytest.mark.parametrize(
    ("module", "show", "notices"),
    [(kernels.__name__, True, 1), (kernels.__name__, False, 0), ("nowhere", True, 0)],
)
def test_compiling_is_announced_once(module, show, notices, monkeypatch, capsys):
    monkeypatch.setattr(kernels._Notice, "shown", False)
    with announce_compiling(show):
        compiled = fresh_kernel(module)
        assert compiled(1) + compiled(0.5) == 3  # Two types, so two compilations
    assert capsys.readouterr().err.count("compiling, once") == notices


def test_an_interrupted_compilation_restores_the_collector():
    with pytest.raises(KeyboardInterrupt), collector_paused():
        assert not gc.isenabled()
        raise KeyboardInterrupt
    assert gc.isenabled()
