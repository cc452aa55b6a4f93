"""The diagnostic plots draw the right numbers, and refuse what they would misread."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pemultinom_nb.results.covariance import Covariance
from pemultinom_nb.results.result import Result
from pemultinom_nb.studies.diagnostics import plot_p_values, plot_qq, plot_z_histogram, z_values

TRUTH = np.array([[1.0, 0, 0], [0, 0, 0]])


@pytest.fixture
def result():
    return Result(
        classes=["a", "b"],
        reference="c",
        features=["u", "v", "w"],
        lasso=np.zeros((2, 3)),
        estimate=np.array([[3.0, -1, 40], [2, np.nan, 0]]),
        covariances=(Covariance(np.diag([4.0, 4, 4, 1, 0, 1])),),
        notes=np.full((2, 3), "", dtype=object),
        weak=np.array([[False, False, True], [False, False, False]]),
        feature_sd=np.ones(3),
        class_counts={"a": 10, "b": 10, "c": 10},
        settings={},
    )


@pytest.fixture
def ax():
    return Figure().subplots()


def test_z_values_leave_out_weak_and_missing_estimates(result):
    np.testing.assert_allclose(z_values(result, TRUTH), [[1, -0.5, np.nan], [2, np.nan, 0]])


def test_the_error_of_the_shrinkage_factor_counts_only_for_real_effects(result):
    # The error widens only intervals that exclude zero, so the estimates must be large.
    large = replace(result, estimate=4 * result.estimate, diagnostics={"shrinkage_error": 0.3})
    std_error, z = large.summary()["std_error"], z_values(large, TRUTH)
    assert z[1, 0] == 8 > 8 / std_error["b", "u"]
    assert z[0, 0] == pytest.approx(11 / std_error["a", "u"]) and z[0, 0] < 11 / 2


def test_t_values_keep_their_p_value_on_the_normal_scale(result):
    z = z_values(replace(result, df=5.0))
    assert stats.norm.sf(z[1, 0]) == pytest.approx(stats.t.sf(2, 5))


def test_qq_plot_draws_the_sorted_errors(result, ax):
    assert plot_qq(result, TRUTH, ax=ax) is ax
    assert ax.lines[-1].get_ydata().tolist() == [-0.5, 0, 1, 2]


def test_histogram_is_a_density_even_with_an_outlier(ax):
    plot_z_histogram([0.1, -0.3, 1e6], ax=ax)
    assert sum(bar.get_height() * bar.get_width() for bar in ax.patches) == pytest.approx(1)
    assert len(ax.patches) < 300


def test_p_value_plot_draws_only_true_nulls(result, ax):
    plot_p_values(result, TRUTH, ax=ax)
    expected = 2 * stats.norm.sf([2, 0.5, 0])
    np.testing.assert_allclose(np.unique(ax.lines[-1].get_xdata()), expected)


@pytest.mark.parametrize("plot", [plot_qq, plot_z_histogram, plot_p_values])
def test_labels_stay_text_and_bad_input_is_refused(plot, result, ax):
    plot(result, label="$x_$", ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 1
    with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
        plot(result, TRUTH[0], ax=ax)
    with pytest.raises(ValueError, match="applies to a result"):
        plot([0.1, 0.2], [1, 0], ax=ax)
    with pytest.raises(ValueError, match="no .*values to plot"):
        plot(replace(result, weak=np.ones((2, 3), dtype=bool)), ax=ax)


def test_z_values_are_not_taken_for_p_values(ax):
    with pytest.raises(ValueError, match="between 0 and 1"):
        plot_p_values([-1.2, 0.4], ax=ax)
