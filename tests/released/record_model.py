"""Record a saved model in the present format, with what it predicts for the synthetic table.

Run this once for each new version of the format. It never replaces an earlier sample.
"""

import tempfile
from pathlib import Path

import cases

from pemultinom_nb import analyze
from pemultinom_nb.prediction.model_file import MODEL_FILE, VERSION

# Every kind of term. With no penalty on them, each one counts in the predictions.
FORMULA = (
    "bs(x6, df=4) + cr(x1, df=3) + center(x2) * site + poly(x3, 2) + scale(x4) + log(x5 + 9) + ."
)

if __name__ == "__main__":
    (folder := cases.FOLDER / "models" / f"version_{VERSION}").mkdir(parents=True)
    table = cases.table_with_gaps()
    analysis = analyze(table, "dx", formula=FORMULA, unpenalized=[*cases.MEASUREMENTS, "site"])
    with tempfile.TemporaryDirectory() as report:
        analysis.save(report, validate=False)
        (folder / MODEL_FILE).write_bytes((Path(report) / MODEL_FILE).read_bytes())
    analysis.predict_proba(cases.new_rows()).to_csv(folder / "expected.csv", index=False)
