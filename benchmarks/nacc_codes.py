"""Score the inference of NACC's codes against a codebook that it has not seen.

nbs/evidence/simulations/nacc_codes.ipynb describes the audit and its results.
"""

from collections import Counter
from collections.abc import Mapping
from zlib import crc32

import numpy as np
import pandas as pd

from pemultinom_nb.studies.nacc.codes import (
    ALWAYS_MISSING,
    USUAL,
    Codebook,
    Codes,
    infer_codes,
    read_codebook,
)


def made_up_column(codes: Codes, kind: str, rng: np.random.Generator) -> Mapping[float, int]:
    "How often each value occurs in an invented column with these codes."
    real = {float(v) for low, high in codes.valid for v in [*np.arange(low, high), high]}
    values = sorted(real - set(codes.special))
    if kind == "complete":
        return dict.fromkeys([*values, *codes.special], 1)
    thinning = np.exp(-8 * np.linspace(0, 1, len(values)))
    chances = np.r_[thinning / (thinning.sum() or 1), np.full(len(codes.special), 0.01)]
    draws = rng.choice([*values, *codes.special], 2000, p=chances / chances.sum())
    return Counter(draws.tolist())


def audit_codes(codebook: Codebook, random_state: int = 0) -> pd.DataFrame:
    "How many values of each true kind were read as each kind, by half and by kind of column."
    rng, rows = np.random.default_rng(random_state), []
    for name, codes in sorted(read_codebook(codebook).items()):
        half = "held-out" if crc32(name.encode()) % 2 else "development"
        for column in ("complete", "skewed"):
            counts = made_up_column(codes, column, rng)
            read = infer_codes(counts).special
            rows += [
                (half, column, codes.special.get(value, "valid"), read.get(value, "valid"))
                for value in counts
                if value not in ALWAYS_MISSING and (value in USUAL or value in codes.special)
            ]
    scored = pd.DataFrame(rows, columns=["half", "column", "truth", "read_as"])
    return scored.value_counts().sort_index().rename("count").reset_index()
