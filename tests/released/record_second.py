"""Record what the second release (commit 857d329) promised, computed and stored.

The files in second/ were written once, by running this script with that commit on PYTHONPATH.
Running it with another version would pin nothing, so it refuses.
"""

import tempfile

import cases
import pandas as pd
import record

import pemultinom_nb as api

RESULT = f"{record.RESULT} covariances df groups pooling small_cells diagnostics cautions"
ANALYSIS = f"{RESULT} {record.ANALYSIS} source outcome baselines n_imputations"
ATTRIBUTES = {
    "result": RESULT.split(),
    "validation": ["probabilities", "confusion"],
    "model": ["outcome", "classes"],
} | dict.fromkeys(cases.STUDIES, ANALYSIS.split())
METHODS = record.METHODS | {
    "pemultinom_nb.Analysis": [
        *record.METHODS["pemultinom_nb.Analysis"],
        *cases.RESULT_METHODS,
        *["validate", "effects", "probability_curve"],
    ]
}
REPORT = {"effects": True, "curves": ["x1"]}


def stored_objects():
    fit, X, y, _ = cases.fitted("plain")
    studies = {name: cases.study(name) for name in cases.STUDIES}
    assert studies["small_cells"].small_cells is not None
    assert studies["gaps"].pooling is not None
    with tempfile.TemporaryDirectory() as folder:
        studies["formula"].save(folder, validate=False)
        model = api.load_model(folder)
    fixed = api.MultinomialLasso(alpha=0.02).fit(X, y)
    return studies | {
        "lasso": fixed,
        "lasso_cv": fit,
        "result": api.debias(fit, X, y),
        "bootstrap": api.bootstrap(fixed, X, y, n_resamples=40),
        "multisplit": api.multisplit(fixed, X, y, n_splits=10),
        "validation": studies["clusters"].validate(n_folds=3),
        "external_validation": studies["gaps"].validate(cases.study_table().tail(120)),
        "model": model,
    }


def main():
    if api.Analysis.__module__ != "pemultinom_nb.analysis" or not hasattr(api, "load_model"):
        raise SystemExit("Put commit 857d329 on PYTHONPATH: this is another version.")
    # Columns of plain objects unpickle in any pandas, with or without pyarrow.
    pd.set_option("future.infer_string", False)
    objects = stored_objects()
    record.write_objects("second", objects, cases.answers_of)
    refits = {name: record.as_columns(cases.refits_of(objects[name])) for name in cases.STUDIES}
    record.write_json("second/refits.json", refits)
    interface = record.interface(objects["gaps"], METHODS, ATTRIBUTES, **REPORT)
    record.write_json("second/interface.json", interface)
    record.zip_report(objects["gaps"], "second/report", **REPORT)


if __name__ == "__main__":
    main()
