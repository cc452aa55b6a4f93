"""Record what the third release (commit 88defad) promised and stored.

The files in third/ were written once, by running this script with that commit on PYTHONPATH.
Running it with another version would pin nothing, so it refuses.
"""

import hashlib
import tempfile
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import record
import record_second

import pemultinom_nb as api

CHECKSUM = "0206df82f50c95af"  # How the SHA-256 of that commit's modules begins
RESULT = f"{record_second.RESULT} indicators sides cluster_design"
ATTRIBUTES = {
    "validation": ["probabilities", "confusion", "cautions"],
    "model": ["outcome", "classes", "columns"],
    "simulation": ["odds_ratios", "per", "sizes", "replications", "cautions"],
    **dict.fromkeys(cases.UNIVARIABLE, RESULT.split()),
    **dict.fromkeys(cases.THIRD_STUDIES, sorted({*f"{RESULT} {record_second.ANALYSIS}".split()})),
}
METHODS = record_second.METHODS | {
    "pemultinom_nb.Analysis": [
        *record_second.METHODS["pemultinom_nb.Analysis"],
        *["credible_sets", "univariable", "simulate"],
    ],
    "pemultinom_nb.prediction.model.Model": ["predict", "predict_proba"],
    "pemultinom_nb.prediction.validation.Validation": ["summary", "compare"],
    "pemultinom_nb.workflow.simulating.Simulation": ["summary", "by_effect"],
}


def stored_objects():
    studies = {name: cases.study(name) for name in cases.THIRD_STUDIES}
    alone = {name: studies[study].univariable() for name, study in cases.UNIVARIABLE.items()}
    assert studies["empty_cell"].small_cells is not None
    assert studies["separated"].sides is not None
    assert np.isinf(studies["separated"].summary()["ci_upper"]).any()
    assert studies["pooled_small_cells"].small_cells and studies["pooled_small_cells"].pooling
    assert studies["survey"].cluster_design is not None
    assert alone["univariable"].summary()["note"].str.contains("separates").any()
    nested = studies["nested"]
    with tempfile.TemporaryDirectory() as folder:
        nested.save(folder, validate=False)
        model = api.load_model(folder)
    begun = cases.FOLDER / "third" / "simulation"
    return {
        **studies,
        **alone,
        "validation": nested.validate(n_folds=3),
        "simulation": nested.simulate(**cases.SIMULATE, replications=2, folder=begun),
        "model": model,
    }


def main():
    modules = sorted(Path(api.__file__).parent.rglob("*.py"))
    if not hashlib.sha256(b"".join(map(Path.read_bytes, modules))).hexdigest().startswith(CHECKSUM):
        raise SystemExit("Put commit 88defad on PYTHONPATH: this is another version.")
    # Columns of plain objects unpickle in any pandas, with or without pyarrow.
    pd.set_option("future.infer_string", False)
    objects = stored_objects()
    record.write_objects("third", objects, cases.answers_of)
    nested = objects["nested"]
    options = {"n": 2, "validate": objects["validation"], "simulation": objects["simulation"]}
    interface = record.interface(nested, METHODS, ATTRIBUTES, **options)
    tables = cases.discoveries_of(nested)
    interface["columns"] = {title: list(table.reset_index()) for title, table in tables.items()}
    record.write_json("third/interface.json", interface)
    record.zip_report(nested, "third/report", **options)


if __name__ == "__main__":
    main()
