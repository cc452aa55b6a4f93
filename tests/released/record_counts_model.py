"""Record a saved model of format 3, with synthetic counts and what it predicts for them.

It normalizes the counts, and two of its genes have one name. It never replaces an earlier sample.
"""

import cases
import numpy as np
import pandas as pd

from pemultinom_nb import MultinomialLasso, analyze
from pemultinom_nb.prediction.model_file import MODEL_FILE, model_bytes

if __name__ == "__main__":
    (folder := cases.FOLDER / "models" / "version_3").mkdir(parents=True)
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(rng.gamma(9, 20, (4, 60)))).add_prefix("S")
    sheet = pd.DataFrame({"sample": counts.columns, "dx": rng.choice(["ill", "well"], 60)})
    counts.insert(0, "probe", ["p1", "p2", "p3", "p4"])
    counts.insert(0, "gene", ["IL6", "TNF", "IL6", "HP"])
    lasso = MultinomialLasso(0.001)
    analysis = analyze(counts, "dx", samples=sheet, normalize="log-cpm", estimator=lasso)
    (folder / MODEL_FILE).write_bytes(model_bytes(analysis._model))
    counts.iloc[::-1, :7].to_csv(folder / "new.csv", index=False)
    analysis.predict_proba(folder / "new.csv").to_csv(folder / "expected.csv", index=False)
