"""Which planted effects a synthetic NACC study recovers, what it falsely finds, and its cost.

A coefficient is found if its p-value is below 5% after Holm's adjustment. A weak estimate counts
only if that p-value comes from its small-cell test. A planted effect is recovered if it is found
with the right sign. Every other coefficient is null, and finding one is a mistake.

A run at the paper's size takes too long for a test, so it is made once and recorded:

    python -m benchmarks.nacc_recovery data/nacc/full_size.json

Peak memory and processor time are those of the whole process.
"""

import argparse
import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from time import process_time
from typing import Any

import pandas as pd

from benchmarks.memory import peak_memory
from pemultinom_nb.results.ranking import withheld
from pemultinom_nb.results.result import Result
from pemultinom_nb.studies.nacc.participants import cohort
from pemultinom_nb.studies.nacc.study import run_study
from pemultinom_nb.studies.nacc.synthetic import planted_effects, synthetic_visits


def score(result: Result, alpha: float = 0.05) -> pd.DataFrame:
    "The summary of a synthetic study, with the truth and a verdict on each coefficient."
    table = result.summary(1 - alpha)
    weak = result.weak.ravel()
    truth = planted_effects()["truth"].reindex(table.index, fill_value=0.0)
    found = (table["p_adjusted"] < alpha) & ~withheld(result, table, 1 - alpha)
    return table.assign(
        truth=truth,
        weak=weak,
        found=found,
        recovered=found & (table["estimate"] * truth > 0),
        covered=truth.between(table["ci_lower"], table["ci_upper"]),
    )


def tally(scored: pd.DataFrame) -> dict[str, int]:
    "The headline counts of a scored study."
    planted, null = scored.query("truth != 0"), scored.query("truth == 0")
    return {
        "planted effects": len(planted_effects()),
        "planted, recovered": int(planted["recovered"].sum()),
        "planted, interval covers the truth": int(planted["covered"].sum()),
        "null coefficients": len(null),
        "null, marked as weak": int(null["weak"].sum()),
        "null, unadjusted p < 0.05 and not weak": int(
            ((null["p_value"] < 0.05) & ~null["weak"]).sum()
        ),
        "null, falsely found": int(null["found"].sum()),
        "null, adjusted p < 0.05 but weak": int(
            ((null["p_adjusted"] < 0.05) & ~null["found"]).sum()
        ),
    }


_FORMAT = 1
_COLUMNS = ["truth", "estimate", "ci_lower", "ci_upper", "p_adjusted", "weak", "found", "recovered"]


def _machine() -> dict[str, Any]:
    packages = ["pemultinom_nb", "numpy", "scipy", "pandas", "numba", "scikit-learn"]
    return {
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} logical cores",
        "versions": {"python": platform.python_version()} | {p: version(p) for p in packages},
    }


def record_run(
    path: str | os.PathLike[str],
    n_participants: int = 12_797,
    n_predictors: int = 466,
    random_state: int = 0,
    progress: bool = True,
    **options: Any,  # For `run_study`
) -> None:
    "Run the study on a synthetic table, and write what it found and cost as JSON."
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    visits = synthetic_visits(n_participants, random_state, n_predictors=n_predictors)
    start = process_time()
    people = cohort(visits, progress=progress)
    prepared = process_time()
    result = run_study(people, random_state=random_state, progress=progress, **options).result
    seconds = {
        "cohort": round(prepared - start, 1),
        "analysis": round(process_time() - prepared, 1),
    }
    scored = score(result)
    effects = scored.loc[(scored["truth"] != 0) | scored["found"], _COLUMNS].reset_index()
    effects = effects.astype(object).where(effects.notna(), None)
    record = {
        "format": _FORMAT,
        "data": "synthetic",
        "random_state": random_state,
        "options": options,
        "method": result.settings["method"],
        "visits": len(visits),
        "participants": len(people),
        "predictors": len(result.features),
        "imputations": len(result.fits),
        "class_counts": result.class_counts,
        "cpu_seconds": seconds,
        "peak_gib": round(peak_memory() / 2**30, 2),
        **_machine(),
        "tally": tally(scored),
        "effects": effects.to_dict("records"),
    }
    Path(path).write_text(json.dumps(record, indent=1, default=repr) + "\n", encoding="utf-8")


def load_run(path: str | os.PathLike[str]) -> dict[str, Any]:
    "A record written by `record_run`, with its `effects` as a table."
    record: dict[str, Any] = json.loads(Path(path).read_text(encoding="utf-8"))
    if record.get("format") != _FORMAT:
        raise ValueError(f"{Path(path).name} is not a record of format {_FORMAT}. Run it again.")
    return record | {"effects": pd.DataFrame(record["effects"]).set_index(["class", "feature"])}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Record a synthetic NACC study at full size.")
    parser.add_argument("path", help="the JSON file to write")
    record_run(parser.parse_args().path)
