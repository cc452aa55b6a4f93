"""The input of credible sets and one-at-a-time tests, from bare arrays."""

from typing import Any

import numpy as np

from pemultinom_nb.discovery.candidates import Candidates
from pemultinom_nb.runtime import Array, Indices
from pemultinom_nb.sampling.scheme import Scheme


def plain_candidates(X: Array, y: Indices, **design: Any) -> Candidates:
    "Each column of `X`, (n, p), as a predictor, for classes that are numbered from 0."
    names = [f"x{j}" for j in range(X.shape[1])]
    plain: dict[str, Any] = {"covariates": [], "main_effects": {}, "curves": []}
    rows = [design.pop(name, None) for name in ("weights", "counts", "clusters", "survey")]
    return Candidates(
        X=np.array(X.T, dtype=float, order="C"),
        features=names,
        members={name: [j] for j, name in enumerate(names)},
        y=y,
        labels=list(range(y.max() + 1)),
        sampling=Scheme(len(y), *rows).sampling,
        **plain | design,
    )
