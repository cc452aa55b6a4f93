"""`n_imputations=0` is the analysis of the complete rows of a synthetic table."""

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb import analyze

N = 200
rng = np.random.default_rng(0)
ROW = np.arange(N)
TABLE = pd.DataFrame(
    {
        "dx": rng.choice(["A", "B"], N, p=[0.7, 0.3]),
        "tau": np.where(ROW < 12, np.nan, rng.normal(size=N)),
        "smoker": np.where(ROW < 3, "no", rng.choice(["past", "now"], N, p=[0.7, 0.3])),
        "scan": np.where(ROW < 25, np.nan, rng.normal(size=N)),  # Too often missing
        "n": 1 + ROW % 3,
        "centre": ROW // 5,
    }
)


@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({}, 12),
        ({"counts": "n"}, 24),
        ({"weights": "n", "clusters": "centre"}, 12),
        ({"formula": "smoker * tau"}, 12),
    ],
)
def test_it_is_the_analysis_of_the_complete_rows(options, lost):
    with pytest.warns(UserWarning) as caught:
        found = analyze(TABLE, "dx", n_imputations=0, **options)
    assert any(f"left out {lost} rows" in str(warning.message) for warning in caught)
    expected = analyze(TABLE.drop(columns="scan").dropna(), "dx", **options)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    pd.testing.assert_frame_equal(found.effects(), expected.effects())
    assert found.rows_read - found.rows_used == lost and found.n_imputations == 0
    assert found.decisions["reason"].str.contains(f"{lost} rows .* gap in 'tau'").any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_is_validated_on_the_complete_rows_and_still_scores_the_others():
    found = analyze(TABLE, "dx", n_imputations=0)
    expected = analyze(TABLE.drop(columns="scan").dropna(), "dx")
    pd.testing.assert_frame_equal(
        found.validate(n_folds=2).summary(), expected.validate(n_folds=2).summary()
    )
    assert np.isfinite(found.predict_proba(TABLE[3:])).all(axis=None)


def test_a_class_without_complete_rows_is_named():
    with pytest.raises(ValueError, match="left of 'C', because of the gaps in 'tau'"):
        analyze(TABLE.assign(dx=TABLE["dx"].mask(ROW < 9, "C")), "dx", n_imputations=0)
