"""How reading and preparing a table scale.

Each synthetic CSV file is read, typed, encoded and screened at one size and at ten times that
size, each time in a new process on one thread. Time is CPU time, and memory is the rise of the
process's peak. Imputation and the fit are not included.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import pandas as pd
import psutil

from benchmarks.jobs import Row
from benchmarks.memory import peak_memory
from pemultinom_nb.runtime import one_thread
from pemultinom_nb.tables.options import Options
from pemultinom_nb.tables.preparation import prepare
from pemultinom_nb.tables.read.reading import load
from pemultinom_nb.tables.typing.typed import type_table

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


def measure(path: Path, has_sheet: bool) -> dict[str, float]:
    "The CPU seconds of each stage and the memory in MiB, for this process."
    before, start = psutil.Process().memory_info().rss, process_time()
    with one_thread():
        table = load(path, samples=SHEET if has_sheet else None)
        read = process_time()
        typed = type_table(table, Options(outcome="dx", below_limit="half"))
        was_typed = process_time()
        prepare(typed)
    end = process_time()
    stages = {"read": read - start, "type": was_typed - read, "screen": end - was_typed}
    return stages | {"seconds": end - start, "mib": (peak_memory() - before) / 2**20}


def tables() -> Iterator[Row]:
    "Each kind of table at two sizes, three times."
    for name, (make, smaller) in CASES.items():
        for size in smaller, 10 * smaller:
            with TemporaryDirectory() as folder:
                make(size).to_csv(path := Path(folder, "table.csv"), index=False)
                for run in range(3):
                    with ProcessPoolExecutor(1, get_context("spawn")) as process:
                        result = process.submit(measure, path, make is genes_in_rows).result()
                    yield {"data": name, "size": size, "run": run} | result
