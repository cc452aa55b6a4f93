"""Marginal effects of a bare fit, for studies and tests that choose the fit themselves."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pemultinom_nb.fit.estimator import MultinomialModel
from pemultinom_nb.inference.safeguards import make_question
from pemultinom_nb.prediction.effects import effects_of, pool_effects
from pemultinom_nb.prediction.margins import fit_margins
from pemultinom_nb.workflow.marginal import changes_of


def marginal_effects(
    fit: MultinomialModel,
    X: Any,
    y: Any,
    *,
    columns: Sequence[list[str]] = (),  # Lone features, or a factor's indicators. By default all
    per: str = "unit",
    covariance: str = "auto",
    **rows: Any,  # For `make_question`
) -> pd.DataFrame:
    "The table of `Analysis.effects`, without the preparation of a table."
    question = make_question(fit, X, y, **rows)
    frame, weights = pd.DataFrame(X, columns=question.data.names), rows.get("sample_weight")
    asked = columns or [[name] for name in frame]
    changes = (each for names in asked for each in changes_of(frame, names, per, weights))
    return pool_effects([effects_of(fit_margins(question, covariance), changes)])
