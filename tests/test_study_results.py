"""The committed simulation results are complete, and come from the present code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.atlas import DESIGNS, FOR_THE_CAUTION
from benchmarks.calibration import replicate_design
from benchmarks.published import compare
from pemultinom_nb import replications as store
from pemultinom_nb.studies.designs import MODELS
from pemultinom_nb.studies.methods import METHODS, replicate
from pemultinom_nb.studies.simulation import load_replications, summarize

DATA = Path(__file__).parents[1] / "data"
FOLDER = DATA / "simulations"
PROMISED = dict.fromkeys(METHODS, 50) | {"contrast": 200, "debiased": 200, "debiased_auto": 200}
PROMISED |= {"bootstrap": 20, "multisplit": 20}


def test_summary_follows_from_the_replications():
    stored = pd.read_csv(FOLDER / "summary.csv")
    pd.testing.assert_frame_equal(summarize(load_replications(FOLDER)), stored, rtol=1e-5)


def test_every_published_figure_has_a_counterpart():
    ours, published = map(pd.read_csv, [FOLDER / "summary.csv", DATA / "published/tables.csv"])
    assert list(ours.columns) == list(published.columns)
    assert len(compare(ours, published)) == len(published) == 552


@pytest.mark.parametrize("method", METHODS)
def test_every_cell_has_the_promised_replications(method):
    counts = store.read_scores(FOLDER, method).groupby(["model", "n"]).size()
    assert len(counts) == 24
    assert counts.min() >= PROMISED[method]


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_replication_can_be_recomputed(method):
    # The tolerance allows for other processors' rounding, but not for a change of method.
    stored = store.read_scores(FOLDER, method).set_index(store.KEY).loc[3, 200, 0].dropna()
    fresh = replicate(method, 3, 200, 0)
    assert fresh["error"] == ""
    for metric, value in stored.drop("error").items():
        assert fresh[metric] == pytest.approx(value, rel=0.01, abs=0.006), metric


@pytest.mark.parametrize("design", ["shared6", "expression", "weights", "centres", "nearly_ample"])
def test_a_stored_replication_of_the_atlas_can_be_recomputed(design):
    stored = store.read_scores(DATA / "calibration", "auto").set_index(["model", "replication"])
    assert set(stored.index.get_level_values("model")) == DESIGNS.keys() - FOR_THE_CAUTION.keys()
    fresh = replicate_design("auto", design, 0)
    for metric, value in stored.loc[design, 0].dropna().drop("error").items():
        assert fresh[metric] == pytest.approx(value, rel=0.01, abs=0.006), metric


@pytest.mark.parametrize("model", [3, 4])
def test_discriminant_probabilities_follow_bayes_rule(model):
    design = MODELS[model]
    X, _ = design.sample(5)
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    joint = design.priors * np.transpose(
        [stats.multivariate_normal(mean, covariance).pdf(X) for mean in design.means]
    )
    np.testing.assert_allclose(design.probabilities(X), joint / joint.sum(axis=1, keepdims=True))


def test_figures_agree_within_their_error_or_within_five_percent():
    published = pd.read_csv(DATA / "published/tables.csv")
    errors = published.query("method == 'contrast' and metric == 'sse' and model == 1")
    inflated = errors.assign(mean=errors["mean"] * [1.01, 1.055, 1.5])
    assert compare(inflated, published).agrees.tolist() == [True, True, False]


def test_comparison_is_a_two_sample_t_test():
    cell = {"model": 1, "n": 100, "method": "contrast", "metric": "sse"}
    ours = pd.DataFrame([cell | {"mean": 30.0, "sd": 4.0, "replications": 20}])
    theirs = pd.DataFrame([cell | {"mean": 25.0, "sd": 6.0, "replications": 200}])
    (row,) = compare(ours, theirs).itertuples()
    expected = stats.ttest_ind_from_stats(30, 4, 20, 25, 6, 200).statistic
    assert row.z == pytest.approx(expected, rel=1e-3)
    assert not row.agrees
