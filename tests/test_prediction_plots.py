"""The plots of predictions draw what the scores say."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.calibration import calibration_curve

from pemultinom_nb.prediction.validation import score_probabilities
from pemultinom_nb.report.prediction_plots import (
    plot_calibration,
    plot_confusion,
    plot_probabilities,
    plot_roc,
)
from pemultinom_nb.sampling.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

RNG = np.random.default_rng(0)
PROB = pd.DataFrame(RNG.dirichlet([1, 1, 1], 600), columns=[r"$\bad{$", "_hidden", "absent"])
Y = np.where(RNG.random(600) < PROB.iloc[:, 0], *PROB.columns[:2])


def drawn(plot, argument):
    ax = plot(argument, ax=Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


def test_the_area_under_each_curve_is_its_auc():
    validation = score_probabilities(
        PROB, Y, Scheme(600, np.arange(600)), folds=np.arange(600) // 150
    )
    *curves, _ = drawn(plot_roc, validation).lines
    areas = [np.trapezoid(line.get_ydata(), line.get_xdata()) for line in curves]
    expected = validation.summary()["estimate"].filter(like="auc: ").dropna()
    np.testing.assert_allclose(areas, expected, atol=0.001)


def test_calibration_points_are_those_of_scikit_learn():
    line = drawn(plot_calibration, score_probabilities(PROB, Y)).lines[0]
    expected = calibration_curve(
        PROB.columns[0] == Y, PROB.iloc[:, 0], n_bins=10, strategy="quantile"
    )
    np.testing.assert_allclose(line.get_data(), expected[::-1])


def test_confusion_has_observed_classes_down_the_side():
    ax = drawn(plot_confusion, score_probabilities(PROB, Y))
    cells = {text.get_position(): text.get_text().split()[0] for text in ax.texts}
    assert cells[2, 0] == str(np.sum((PROB.columns[0] == Y) & (PROB.idxmax(axis=1) == "absent")))
    assert cells[0, 2] == "0"


@pytest.mark.parametrize(("values", "style"), [([1.0, 2.0, 3.0], "-"), (["a", "$b", "c$"], "None")])
def test_numbers_get_lines_and_levels_get_points(values, style):
    index = pd.MultiIndex.from_product([["ill", "well"], values], names=["class", "dose"])
    curve = pd.DataFrame({"estimate": [0.1, 0.2, 0.3, 0.9, 0.8, 0.7]}, index)
    curve = curve.assign(ci_lower=0.0, ci_upper=1.0, note=["thin"] + [""] * 5)
    line = drawn(plot_probabilities, curve).lines[0]
    assert (line.get_linestyle(), line.get_label()) == (style, "ill †")
    assert list(line.get_ydata()) == [0.1, 0.2, 0.3]
    with pytest.raises(ValueError, match="no curve to plot: constant"):
        plot_probabilities(curve.assign(estimate=np.nan, note="constant"))
