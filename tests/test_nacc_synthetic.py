"""The synthetic NACC table has the paper's shape and the effects that it claims."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from pemultinom_nb.studies.nacc import cohort, planted_effects, synthetic_visits
from pemultinom_nb.studies.nacc.variables import KNOWN


@pytest.fixture(scope="module")
def people():
    return cohort(synthetic_visits())


def test_full_size_matches_the_papers_cohort(people):
    paper = pd.Series({"CN": 10_679, "AD": 1_682, "VBI": 261, "LBD/PD": 133, "FTLD": 42})
    assert stats.chisquare(people["diagnosis"].value_counts()[paper.index], paper).pvalue > 0.001
    usable = people.loc[:, (people.isna().mean() <= 0.1) & (people.nunique() > 1)]
    columns = pd.get_dummies(
        usable.drop(columns=["diagnosis", "NACCAGE", "NACCNE4S"]), drop_first=True
    )
    assert len(people) == 12_797 and columns.shape[1] == 466


def test_predictors_are_correlated_and_incomplete(people):
    assert people["ANIMALS"].corr(people["VEG"]) > 0.3 > -0.3 > people["VEG"].corr(people["TRAILB"])
    assert 0 < people["EDUC"].isna().mean() < 0.1 < people["AMYLPET"].isna().mean()


def test_known_variables_hold_only_their_codes():
    visits = synthetic_visits(3000, 2, n_predictors=200)
    for name in set(visits) & set(KNOWN):
        odd = set(visits[name].unique()) - set(KNOWN[name].special) - {-4}
        assert all(map(KNOWN[name].is_valid, odd)), name


@pytest.mark.parametrize("label", ["AD", "VBI", "LBD/PD", "FTLD"])
def test_unpenalized_regression_finds_the_planted_values(people, label):
    """Within one class and the reference, a multinomial model is a logistic one."""
    truth = planted_effects().loc[label, "truth"]
    rows, columns = people[people["diagnosis"].isin(["CN", label])], {}
    for feature in truth.index:
        name, _, level = feature.rstrip("]").partition("[")
        values = rows[name].astype(float)
        columns[feature] = (
            (values == float(level)).astype(float).mask(values.isna()) if level else values
        )
    X = pd.DataFrame(columns)
    fit = sm.Logit(
        1.0 * (rows["diagnosis"] == label), sm.add_constant(X - X.mean()), missing="drop"
    ).fit(disp=0)
    z = (fit.params - truth).dropna() / fit.bse[truth.index]
    assert np.abs(z).max() < stats.norm.isf(0.001 / 2 / len(truth))


def test_the_seed_decides_the_table():
    first, again, other = (synthetic_visits(50, seed) for seed in (3, 3, 4))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(
    "options", [{"n_participants": 0}, {"n_participants": 2.5}, {"n_predictors": 9}]
)
def test_bad_sizes_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        synthetic_visits(**options)
