"""Record a saved model in the present format, with what it predicts for the synthetic table.

Run this once for each new version of the format. It never replaces an earlier sample.
"""

import tempfile
from pathlib import Path

import cases

from pemultinom_nb import MultinomialLasso, analyze
from pemultinom_nb.prediction.model_file import MODEL_FILE

# Every kind of term. With so light a penalty, each one counts in the predictions.
FORMULA = (
    "bs(x6, df=4) + cr(x1, df=3) + center(x2) * site + poly(x3, 2) + scale(x4) + site:x7"
    " + log(x5 + 9) + x8"
)

if __name__ == "__main__":
    (folder := cases.FOLDER / "models" / "version_2").mkdir(parents=True)
    table = cases.table_with_gaps()
    analysis = analyze(table, "dx", formula=FORMULA, estimator=MultinomialLasso(0.001))
    with tempfile.TemporaryDirectory() as report:
        analysis.save(report, validate=False)
        (folder / MODEL_FILE).write_bytes((Path(report) / MODEL_FILE).read_bytes())
    analysis.predict_proba(cases.new_rows()).to_csv(folder / "expected.csv", index=False)
