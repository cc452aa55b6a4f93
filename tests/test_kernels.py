"""Compiled kernels work with or without a place to cache them."""

from pemultinom_nb.solvers import lasso as solver
from pemultinom_nb.solvers.kernels import kernel


def test_kernels_of_the_package_are_cached():
    assert solver._follow.stats.cache_path is not None


def test_a_kernel_that_cannot_be_cached_still_runs():
    namespace = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", namespace)  # No file, so numba finds no folder for it
    compiled = kernel(namespace["double"])
    assert compiled(21) == 42 and compiled.stats.cache_path is None
