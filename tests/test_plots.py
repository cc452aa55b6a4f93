"""The plots draw what the result says, whatever its names and magnitudes."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from scipy.stats import norm
from sklearn.exceptions import NotFittedError

from pemultinom_nb import analyze, plot_calibration, plot_probabilities, plot_roc, plot_volcano
from pemultinom_nb.fit.estimator import MultinomialLassoCV
from pemultinom_nb.report.plots import plot_cv, plot_forest, plot_path
from pemultinom_nb.results.covariance import Covariance
from pemultinom_nb.results.result import Result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

ESTIMATE = np.array([[1.0, -0.45, 9.0], [0.1, 0.8, np.nan]])
RESULT = Result(
    classes=["AD", "FTLD"],
    reference="CN",
    features=["tau", "age", "rare"],
    lasso=np.zeros((2, 3)),
    estimate=ESTIMATE,
    covariances=(Covariance(np.diag([0.04] * 5 + [0])),),
    notes=np.array([["", "", "weak"], ["", "", "constant"]], dtype=object),
    weak=np.array([[False, False, True], [False, False, False]]),
    feature_sd=np.array([2.0, 1.0, 0.1]),
    class_counts={"AD": 50, "CN": 50, "FTLD": 50},
    settings={},
)


def drawn(plot, *arguments, **options):
    """The axes of `plot`, after rendering them with no display."""
    ax = plot(*arguments, ax=Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_forest_leaves_out_weak_and_missing_rows():
    expected = ["AD vs CN", "tau", "age", "FTLD vs CN", "age", "tau"]
    assert labels(drawn(plot_forest, RESULT)) == expected
    assert labels(drawn(plot_forest, RESULT, 2)) == ["AD vs CN", "tau", "FTLD vs CN", "age"]
    assert labels(drawn(plot_forest, RESULT, 1, classes=["FTLD"])) == ["FTLD vs CN", "age"]


@pytest.mark.parametrize(("per", "scale"), [("unit", 1), ("sd", 2)])
def test_the_forest_draws_the_interval_beside_its_label(per, scale):
    ax = drawn(plot_forest, RESULT, per=per, level=0.9)
    (lower, height), (upper, _) = ax.collections[0].get_segments()[0]
    assert labels(ax)[int(height)] == "tau" and "90%" in ax.get_xlabel()
    assert np.allclose(np.log([lower, upper]), norm.interval(0.9, scale, 0.2 * scale))


def test_only_rows_that_survive_adjustment_are_filled():
    def filled(**options):
        faces = drawn(plot_forest, RESULT, **options).collections[1].get_facecolors()
        return (faces != 1).any(axis=1).tolist()

    assert filled(adjust="none") == [True, True]
    assert filled(adjust="bonferroni") == [True, False]


def test_odds_ratios_beyond_floating_point_are_shown_as_logarithms():
    ax = drawn(plot_forest, replace(RESULT, feature_sd=np.full(3, 5000.0)))
    assert ax.get_xlabel().startswith("Log odds") and ax.get_xlim()[1] > 5000


def test_a_forest_with_nothing_to_show_says_so():
    ax = drawn(plot_forest, replace(RESULT, weak=np.ones((2, 3), dtype=bool)))
    assert "No predictor" in ax.texts[0].get_text()


def test_names_stay_text():
    result = replace(RESULT, features=["$x_$", "a" * 200 + "[end]", "rare"], reference="$\\bad$")
    _, dollars, long, *_ = labels(drawn(plot_forest, result))
    assert dollars == r"\$x_\$" and long.replace("\n", "") == result.features[1]
    assert max(map(len, long.split("\n"))) <= 36


@pytest.mark.parametrize("scale", [0.01, 0.3, 1, 4, 12])
def test_the_line_at_one_has_a_tick_and_a_label(scale):
    ax = drawn(plot_forest, replace(RESULT, feature_sd=np.full(3, scale)))
    assert np.isclose(ax.get_xticks(), 1).any() and 2 <= len(ax.get_xticks()) <= 6
    assert [(text.get_text(), text.xy[0]) for text in ax.texts] == [("1 = no association", 1)]


@pytest.fixture(scope="module")
def analysis():
    "Synthetic. The reference is neither the first class nor the last."
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=300), "male": rng.integers(2, size=300)})
    table["arm"] = rng.choice([1, 3], 300)
    scores = np.outer(table["x"] + table["male"], [1, 0, -1]) + rng.gumbel(size=(300, 3))
    return analyze(table.assign(dx=np.array([*"abc"])[scores.argmax(axis=1)]), "dx", reference="b")


def test_a_binary_predictor_is_yes_against_no_also_per_sd(analysis):
    ax = drawn(plot_forest, analysis, classes="a")
    shown = dict(zip(labels(ax)[1:], ax.collections[1].get_offsets()[:, 0], strict=True))
    per_unit, per_sd = (analysis.summary(per=per).loc["a", "odds_ratio"] for per in ("unit", "sd"))
    expected = {"x": per_sd["x"], "male": per_unit["male"], "arm, 3 vs 1": per_unit["arm"] ** 2}
    assert shown == pytest.approx(expected) and "yes against no" in ax.get_xlabel()


def test_a_class_has_one_colour_in_all_plots(analysis):
    validation = analysis.validate(n_folds=2)
    plots = [
        drawn(plot_path, analysis.fits[0]),
        drawn(plot_volcano, analysis.univariable()),
        drawn(plot_roc, validation),
        drawn(plot_calibration, validation),
        drawn(plot_probabilities, analysis.probability_curve("x")),
    ]
    colours = {to_hex(drawn(plot_forest, analysis, classes="c").collections[0].get_color()[0])}
    for ax in plots:
        (line,) = (line for line in ax.lines if line.get_label().split("\n")[0] == "c")
        colours.add(to_hex(line.get_color()))
    assert len(colours) == 1 and colours != {to_hex(plots[2].lines[0].get_color())}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n": 0}, "at least 1"), ({"classes": ["CN"]}, "'AD', 'FTLD'"), ({"per": "SD"}, "'sd'")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        plot_forest(RESULT, **options)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 3)) * [1, 10, 100], columns=["a", "b", "c"])
    return X, np.array(["_low", "$mid_$", "top"])[np.digitize(X.a + rng.normal(size=150), [-1, 1])]


def test_the_path_matches_scale_by_name_and_lists_every_class(data):
    X, y = data
    fit = MultinomialLassoCV(alphas=10).fit(X, y)
    ax = drawn(plot_path, fit, scale=X.std()[::-1])
    assert np.allclose(ax.lines[0].get_ydata(), fit.coef_path_[:, 0, 0] * X.a.std())
    assert len(ax.get_legend().get_texts()) == 3
    with pytest.raises(ValueError, match="each of the 3 features"):
        plot_path(fit, scale=X.std()[:2])


@pytest.mark.parametrize("alphas", [[0.1, 0.01, 0], [0.05], [0]])
@pytest.mark.parametrize("plot", [plot_cv, plot_path])
def test_every_penalty_is_in_view(data, plot, alphas):
    fit = MultinomialLassoCV(alphas=alphas, early_stop=False).fit(*data)
    left, right = drawn(plot, fit).get_xlim()
    assert right < min(alphas) <= max(alphas) < left


def test_an_unfitted_estimator_is_refused():
    with pytest.raises(NotFittedError):
        plot_cv(MultinomialLassoCV())


def test_figures_keep_appearing_in_jupyter(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    imports = "import matplotlib.pyplot as plt\nfrom pemultinom_nb.report.style import style"
    cells = [imports, *["with style():\n    plt.plot([1, 2])"] * 2, "plt.plot([1, 2]);"]
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, kernel_name="python3").execute()
    assert all("image/png" in cell.outputs[-1].data for cell in notebook.cells[1:])
