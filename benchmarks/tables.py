"""How reading and preparing a table scale: `python -m benchmarks.tables`.

Each synthetic CSV file is read, typed, encoded and screened at one size and at ten times that
size, each time in a new process on one thread. Time is CPU time, and memory is the rise of the
process's peak. Imputation and the fit are not included. The results go to data/tables.json.
"""

import argparse
import json
import platform
import resource
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import psutil

from pemultinom_nb.runtime import one_thread
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.reading import load, load_with_samples
from pemultinom_nb.tables.table import Reading
from pemultinom_nb.tables.typed import type_table

FORMAT = 1
SAMPLES = 300
SHEET = pd.DataFrame({"id": [f"S{i}" for i in range(SAMPLES)], "dx": np.arange(SAMPLES) % 3})


def cohort(rows: int) -> pd.DataFrame:
    "An identifier, an outcome, two factors, a censored value and six measurements with gaps."
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 6)).round(3)).add_prefix("x")
    crp = pd.Series(rng.lognormal(size=rows).round(2))
    return table.mask(rng.random(table.shape) < 0.02).assign(
        id=[f"P{i}" for i in range(rows)],
        dx=rng.choice(["CN", "AD", "VBI"], rows),
        smoker=rng.choice(["never", "past", "now"], rows),
        sex=rng.choice(["f", "m"], rows),
        crp=crp.astype(object).mask(crp < 0.2, "<0.2"),
    )


def genes_in_columns(genes: int, gaps: float = 0) -> pd.DataFrame:
    "An expression matrix with its outcome."
    rng = np.random.default_rng(0)
    values = rng.normal(8, 1, (SAMPLES, genes)).round(3)
    values[rng.random(values.shape) < gaps] = np.nan
    return pd.concat([SHEET, pd.DataFrame(values).add_prefix("g")], axis=1)


def genes_in_rows(genes: int) -> pd.DataFrame:
    "An expression matrix that needs `SHEET`."
    matrix = genes_in_columns(genes).drop(columns="dx").set_index("id")
    return matrix.T.rename_axis("gene").reset_index()


# What grows, the table of a given size, and the smaller size
CASES: dict[str, tuple[Callable[[int], pd.DataFrame], int]] = {
    "rows": (cohort, 100_000),
    "columns": (genes_in_columns, 2000),
    "columns with gaps": (partial(genes_in_columns, gaps=0.02), 2000),
    "genes in rows": (genes_in_rows, 2000),
}


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would give the peak of the parent process
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: Path, has_sheet: bool) -> dict[str, float]:
    "The CPU seconds of each stage and the memory in MiB, for this process."
    before, start = psutil.Process().memory_info().rss, process_time()
    with one_thread():
        table = load_with_samples(path, SHEET, Reading()) if has_sheet else load(path)
        read = process_time()
        typed = type_table(table, Options(outcome="dx", below_limit="half"))
        was_typed = process_time()
        prepare(typed)
    end = process_time()
    stages = {"read": read - start, "type": was_typed - read, "screen": end - was_typed}
    return stages | {"seconds": end - start, "mib": (_peak_bytes() - before) / 2**20}


def run_case(name: str, scale: float) -> dict[str, Any]:
    "One case at both sizes, and the ratios between them."
    make, size = CASES[name]
    sizes, results = [round(size * scale), 10 * round(size * scale)], []
    with TemporaryDirectory() as folder:
        for size in sizes:
            make(size).to_csv(path := Path(folder, "table.csv"), index=False)
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                result = process.submit(measure, path, make is genes_in_rows).result()
            results.append({"size": size, **result})
    small, large = results
    ratios = {f"{what}_ratio": large[what] / small[what] for what in ("seconds", "mib")}
    return {"case": name, "small": small, "large": large, **ratios}


def main(arguments: Sequence[str] | None = None) -> None:
    "Run the cases, print them and save them."
    parser = argparse.ArgumentParser(description="Time reading and preparing at two sizes.")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--scale", type=float, default=1, help="multiplies every size")
    parser.add_argument("--out", type=Path, default=Path("data/tables.json"))
    options = parser.parse_args(arguments)
    rows = []
    for name in options.cases:
        rows.append(row := run_case(name, options.scale))
        print(f"{name}: time x{row['seconds_ratio']:.1f}, memory x{row['mib_ratio']:.1f}")
        print(pd.DataFrame([row["small"], row["large"]]).round(2).to_string(index=False))
        sys.stdout.flush()
    machine = {"machine": platform.machine(), "cores": psutil.cpu_count()}
    versions = {"python": platform.python_version(), "pandas": pd.__version__}
    record = {"format": FORMAT, "environment": machine | versions, "rows": rows}
    options.out.write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
