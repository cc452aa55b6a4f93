"""The programs in benchmarks/ still run against the package. Nothing is timed here."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks import comparison, jobs, peers, robustness, scaling, whole_command
from pemultinom_nb import MultinomialLassoCV
from pemultinom_nb.fit.estimator import fitted_design
from pemultinom_nb.replications import read_scores
from pemultinom_nb.studies.designs import block_design


def test_our_path_is_exact_and_reaches_the_objective_of_scikit_learn():
    X, y = block_design(p=20).sample(100, 0)
    fit = MultinomialLassoCV(parameterization="overparameterized", early_stop=False).fit(X, y)
    design = fitted_design(fit, X, y)[1]
    whole = peers.judge(design, fit.alphas_, peers.our_path(design, fit.alphas_))
    assert whole.kkt_residuals.max() <= 5e-5

    run = peers.run_scikit_learn(design, y, fit.alphas_[:60:20])
    theirs = peers.judge(design, run.alphas, run.coefs)
    ours = peers.judge(design, run.alphas, peers.our_path(design, run.alphas))
    np.testing.assert_allclose(ours.objectives, theirs.objectives, atol=1e-4)


def test_the_yardstick_tells_a_grouped_path_from_an_ungrouped_one():
    X, y = block_design(p=20).sample(100, 0)
    fit = jobs.fit(X, y, "grouped")
    design = fitted_design(fit, X, y)[1]
    paths = (peers.our_path(design, fit.alphas_, grouped) for grouped in (True, False))
    right, wrong = (peers.judge(design, fit.alphas_, path, grouped=True) for path in paths)
    assert right.kkt_residuals.max() < 1e-4 and wrong.kkt_residuals.max() > 1e-2


def test_a_comparison_runs_without_any_peer(monkeypatch):
    for name in "glmnet_version", "adelie_version":
        monkeypatch.setattr(peers, name, lambda: None)
    rows = comparison.compare(*block_design(p=20).sample(100, 0))
    assert [row["work"] for row in rows] == [*comparison.LASSO, *comparison.GROUPED]


def test_the_cohort_has_the_shape_of_the_dementia_study():
    X, y = jobs.cohort_data()
    assert X.shape == (12_797, 466)
    assert np.bincount(y)[1:].min() < 0.005 * len(y)


def test_a_job_is_measured_in_a_process_of_its_own():
    row = scaling.in_new_process(100, 20, 0)
    assert row["p_values"] == 60 and row["bytes"] > 2**20


def test_the_command_is_measured_from_a_file_with_gaps():
    (row,) = whole_command.compare(
        "small", lambda: whole_command.expression(90, 75), 1, True, glmnet=False
    )
    assert (row["n"], row["p"], row["validated"]) == (90, 75, True)
    assert row["bytes"] > row["page_bytes"] > 10_000


def test_the_safeguards_lower_the_error_rate_on_rare_indicators():
    type1 = {rule: robustness.replicate(rule, "rare", 0, 0)["type1"] for rule in robustness.RULES}
    assert type1["recipe"] < type1["no_safeguards"]


@pytest.mark.parametrize("rule", robustness.RULES)
def test_a_stored_replication_of_the_harder_designs_can_be_recomputed(rule):
    stored = read_scores(Path(__file__).parents[1] / "data/robustness", rule)
    row = stored.set_index(["model", "replication"]).loc["two classes", 0].drop("error")
    fresh = robustness.replicate(rule, "two classes", 0, 2024)
    assert fresh == pytest.approx(row.to_dict(), rel=0.01, abs=0.006)
