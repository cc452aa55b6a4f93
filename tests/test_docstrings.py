"""The docstrings' examples run, the public ones are complete, and the reference shows them."""

import doctest
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import pemultinom_nb
from tools import reference

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(pemultinom_nb.__path__, "pemultinom_nb.")
]
PUBLIC = reference.public_names()
# A reader pastes these, so each starts from an empty namespace.
PASTED = [
    doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, name, None, None)
    for name, thing in PUBLIC.items()
    if reference.origin(name) == name
]
# The others may use the names of their module.
INTERNAL = [
    test
    for module in MODULES
    for test in doctest.DocTestFinder().find(module)
    if test.examples and inspect.cleandoc(test.docstring) not in {t.docstring for t in PASTED}
]
NBS = Path(__file__).resolve().parents[1] / "nbs"


@pytest.mark.parametrize("example", PASTED + INTERNAL, ids=lambda example: example.name)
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


def test_no_public_example_imports_from_a_submodule():
    assert not [test.name for test in PASTED if re.search(r">>>.* pemultinom_nb\.", test.docstring)]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_explains_each_parameter_and_has_an_example(name):
    docstring = NumpyDocString(inspect.getdoc(PUBLIC[name]))
    assert docstring["Examples"]
    if not reference.is_received(PUBLIC[name]):
        items = docstring["Parameters"] + docstring["Other Parameters"]
        explained = {word.strip("* ") for item in items for word in item.name.split(",")}
        assert explained == {parameter.name for parameter in reference.parameters(PUBLIC[name])}


def test_the_classes_that_users_receive_are_public_with_their_methods():
    assert {"Model", "Model.predict", "Validation", "Validation.summary"} <= PUBLIC.keys()


def test_every_public_name_has_a_page():
    for name in PUBLIC:
        assert (NBS / "reference" / f"{reference.page_of(name)}.ipynb").exists()
    with pytest.raises(LookupError, match="Give it a page"):
        reference.page_of("Newcomer.method")


def saved_markdown(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return "".join("".join(output.get("data", {}).get("text/markdown", "")) for output in outputs)


def test_the_saved_reference_shows_every_present_docstring():
    present = {f"reference/{stem}.ipynb": reference.page(stem) for stem in reference.PAGES}
    present["reference.ipynb"] = reference.index()
    stale = [name for name, text in present.items() if saved_markdown(NBS / name) != text]
    assert not stale, "Run and save these notebooks."
