"""Record what the first release (commit 3d60061) promised, computed and stored.

The files in this folder were written once, by running this script with that commit on PYTHONPATH.
Running it with a later version would pin nothing, so it refuses.
"""

import gzip
import json
import pickle
import shutil
import tempfile
from pathlib import Path
from pkgutil import resolve_name

import cases
import numpy as np
import pandas as pd
from scipy.special import softmax

import pemultinom_nb as api
from pemultinom_nb.studies import diagnostics, nacc, simulation

ESTIMATOR_METHODS = ["fit", "predict", "predict_proba"]
METHODS = {
    "pemultinom_nb.MultinomialLasso": ESTIMATOR_METHODS,
    "pemultinom_nb.MultinomialLassoCV": ESTIMATOR_METHODS,
    "pemultinom_nb.Result": cases.RESULT_METHODS,
    "pemultinom_nb.Analysis": ["save", "methods", "predict", "predict_proba"],
    "pemultinom_nb.studies.nacc.Study": ["top", "findings", "figures", "save"],
}
# Users receive these and never call them, so their constructors are not promised.
RECEIVED = ("Result", "Analysis", "Cohort", "Study")
FIT = "classes_ reference_ coef_ intercept_ alpha_ kkt_residual_ n_iter_ n_features_in_"
FIT += " feature_names_in_"
PATH = "alphas_ coef_path_ deviance_path_ deviance_mean_ deviance_se_ alpha_min_ alpha_1se_"
RESULT = "classes reference features estimate lasso notes weak feature_sd class_counts settings"
ANALYSIS = "decisions warnings rows_read rows_used sources fits"
ATTRIBUTES = {
    "lasso": FIT.split(),
    "lasso_cv": f"{FIT} {PATH}".split(),
    "result": RESULT.split(),
    "analysis": f"{RESULT} {ANALYSIS}".split(),
}


def synthetic_table(n=240):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 8)) + 0.7 * rng.normal(size=(n, 1))
    frame = pd.DataFrame(X, columns=cases.MEASUREMENTS).round(2)
    frame["site"] = rng.choice(["north", "south", "west"], n)
    frame["smoker"] = rng.choice(["no", "yes"], n)
    frame["weight"] = rng.uniform(0.5, 2, n).round(2)
    log_odds = np.column_stack([X[:, 0] + (frame["site"] == "west"), -X[:, 1], np.zeros(n)])
    classes = rng.multinomial(1, softmax(log_odds, axis=1)).argmax(axis=1)
    return frame.assign(dx=np.array(["A", "B", "C"])[classes])


def stored_objects():
    fit, X, y, _ = cases.fitted("plain")
    rng = np.random.default_rng(1)
    jittered = [X.assign(x2=X["x2"] + 0.2 * rng.normal(size=len(X))) for _ in range(3)]
    fixed = api.MultinomialLasso(alpha=0.02)
    results = [api.debias(fixed.fit(each, y), each, y) for each in jittered]
    return {
        "lasso": fixed.fit(X, y),
        "lasso_cv": fit,
        "result": api.debias(fit, X, y),
        "pooled": api.pool(results),
        "bootstrap": api.bootstrap(fixed, X, y, n_resamples=40),
        "multisplit": api.multisplit(fixed, X, y, n_splits=10),
        "analysis": api.analyze(cases.table_with_gaps(), "dx", reference="C", n_imputations=2),
    }


def interface(analysis, methods=METHODS, attributes=ATTRIBUTES, **options):
    names = [f"{m.__name__}.{name}" for m in (api, nacc, diagnostics) for name in m.__all__]
    names += [f"{owner}.{method}" for owner, own in methods.items() for method in own]
    called = [n for n in names if callable(resolve_name(n)) and not n.endswith(RECEIVED)]
    with tempfile.TemporaryDirectory() as folder:
        analysis.save(folder, **options)
        report = {
            path.name: list(pd.read_csv(path)) if path.suffix == ".csv" else None
            for path in sorted(Path(folder).iterdir())
        }
    return {
        "names": names,
        "parameters": {name: cases.parameters(name) for name in called},
        "attributes": attributes,
        "paper": dict(api.PAPER),
        "flags": {module: cases.flags(module) for module in cases.COMMANDS},
        "report": report,
    }


def write_json(name, content):
    """One line for each entry of each section."""
    sections = []
    for title, section in content.items():
        text = json.dumps(section)
        if isinstance(section, dict):
            lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items()]
            text = "{\n" + ",\n".join(lines) + "\n }"
        sections.append(f" {json.dumps(title)}: {text}")
    (cases.FOLDER / name).write_text("{\n" + ",\n".join(sections) + "\n}\n")


def columns_of(table):
    def rounded(value):
        return float(f"{value:.8g}") if isinstance(value, float) else value

    columns = table.reset_index().to_dict("list")
    return {name: [rounded(value) for value in values] for name, values in columns.items()}


def as_columns(tables):
    return {title: columns_of(table) for title, table in tables.items()}


def write_objects(release, objects, answers_of):
    """Keep the pickles of a release after the first, and the tables that they answer."""
    (folder := cases.FOLDER / release / "pickles").mkdir(parents=True, exist_ok=True)
    for name, stored in objects.items():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
    answers = {name: as_columns(answers_of(name, stored)) for name, stored in objects.items()}
    write_json(f"{release}/answers.json", answers)


def zip_report(analysis, name, **options):
    """Keep the folder that `analysis` saves, as one file."""
    with tempfile.TemporaryDirectory() as folder:
        analysis.save(folder, **options)
        shutil.make_archive(cases.FOLDER / name, "zip", folder)


def main():
    if api.Result.__module__ != "pemultinom_nb.inference.result":
        raise SystemExit("Put commit 3d60061 on PYTHONPATH: this is a later version.")
    # Columns of plain objects unpickle in any pandas, with or without pyarrow.
    pd.set_option("future.infer_string", False)
    synthetic_table().to_csv(cases.FOLDER / "synthetic.csv", index=False)

    objects = stored_objects()
    (cases.FOLDER / "pickles").mkdir(exist_ok=True)
    answers = {}
    for name, stored in objects.items():
        (cases.FOLDER / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(stored))
        answers[name] = as_columns(cases.tables_of(name, stored))
    write_json("answers.json", answers)
    write_json("interface.json", interface(objects["analysis"]))
    zip_report(objects["analysis"], "report")

    kept = ["lasso", "estimate", "std_error", "p_value", "ci_lower", "ci_upper"]
    numbers = {
        f"{kind} {name}": columns_of(cases.debiased(kind, name).summary()[kept])
        for kind, name in cases.NUMBERS
    }
    write_json("numbers.json", numbers)

    simulation.main([str(cases.FOLDER / "simulation"), *cases.SIMULATION, "--replications", "1"])
    with tempfile.TemporaryDirectory() as folder:
        simulation.main([folder, *cases.SIMULATION, "--replications", "2"])
        summary = (Path(folder) / "summary.csv").read_bytes()
    (cases.FOLDER / "finished_summary.csv").write_bytes(summary)


if __name__ == "__main__":
    main()
