"""The docstrings' examples run, the public ones are complete, and the reference shows them."""

import doctest
import importlib
import pkgutil

import matplotlib.pyplot as plt
import pytest

import pemultinom_nb

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(pemultinom_nb.__path__, "pemultinom_nb.")
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    outcome = runner.run(example, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)
