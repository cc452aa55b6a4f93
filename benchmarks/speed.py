"""What `make bench` measures. The results go to data/benchmark.json and the performance page.

All data are synthetic. *Paper size* is the paper's Model 1 at n = p = 200. *Cohort size* has the
shape of its dementia study: mostly indicators, and classes down to 0.3% of the rows. Times are
taken on one thread and after compilation, unless a part says otherwise.
"""

import argparse
import inspect
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
import psutil
from scipy.special import softmax
from scipy.stats import norm

from benchmarks import peers
from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV, fitted_design
from pemultinom_nb.inference.debiasing import PAPER, chosen_method, debias
from pemultinom_nb.runtime import Array, Indices, one_thread
from pemultinom_nb.studies.designs import MODELS, block_design, correlated_normal, draw_classes
from pemultinom_nb.studies.store import write_atomically

Row = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]
# The keys label the rows of data/benchmark.json.
JOBS: dict[str, Mapping[str, Any]] = {
    "default": {},
    "nodewise": {"method": "nodewise"},
    "cv": {"method": "nodewise", "nodewise_penalty": "cv"},
    "PAPER": PAPER,
}


def cohort_data(n: int = 12_797) -> tuple[Array, Indices]:
    "66 measurements and 400 indicators; four of each matter for each of four classes."
    measurements, indicators = 66, 400
    rng = np.random.default_rng(0)
    X = correlated_normal(n, measurements + indicators, 0.5, rng)
    prevalences = rng.permutation(np.geomspace(0.002, 0.5, indicators))
    X[:, measurements:] = X[:, measurements:] > norm.isf(prevalences)
    coef = np.zeros((5, X.shape[1]))
    for row in coef[:-1]:
        row[rng.choice(measurements, 4, replace=False)] = 0.5
        row[measurements + rng.choice(indicators, 4, replace=False)] = 1
    intercepts = [-2.25, -4.2, -4.9, -6.1, 0]  # The rarest class then has about 0.3% of the rows
    log_odds = (X - X.mean(axis=0)) @ coef.T + intercepts
    return X, draw_classes(softmax(log_odds, axis=1), rng)


def job(X: Array, y: Indices, n_jobs: int | None = None, **options: Any) -> Any:
    "Cross-validate, debias, and make the table of p-values."
    start = "overparameterized" if chosen_method(**options) == "auto" else "contrast"
    fit = MultinomialLassoCV(parameterization=start, n_jobs=n_jobs, progress=False).fit(X, y)
    return debias(fit, X, y, n_jobs=n_jobs, progress=False, **options).summary()


def _fits(X: Array, y: Indices, repeats: int, with_saga: bool) -> Iterator[Row]:
    "Cross-validated fits on the whole grid, with how exactly each was solved."
    for name, baseline in (("contrast", 1.0), ("overparameterized", 0.0)):
        fit = MultinomialLassoCV(parameterization=name, early_stop=False, progress=False).fit(X, y)
        seconds = peers.median_time(partial(fit.fit, X, y), repeats)
        design = fitted_design(fit, X, y)[1]
        path = peers.our_path(design, fit.alphas_, baseline)
        residuals = peers.judge(design, fit.alphas_, path, baseline).kkt_residuals
        yield {"work": name, "seconds": seconds, "kkt": residuals.max()}

    runs = {"scikit-learn": peers.run_scikit_learn(design, y, fit.alphas_)} if with_saga else {}
    if peers.glmnet_version():
        runs["cv.glmnet"] = peers.run_glmnet(design, y, repeats)
    else:
        print("Skipped cv.glmnet: install R and its package glmnet (Debian: r-cran-glmnet).")
    for name, run in runs.items():
        theirs = peers.judge(design, run.alphas, run.coefs)
        ours = peers.judge(design, run.alphas, peers.our_path(design, run.alphas))
        yield {
            "work": name,
            "seconds": run.seconds,
            "kkt": theirs.kkt_residuals.max(),
            "excess": np.mean(theirs.objectives - ours.objectives),
        }


def _in_rounds(one_round: Callable[[int], Iterator[Row]], rounds: int) -> Iterator[Row]:
    "Each work's median over several rounds, so that a slow spell of the machine hits all alike."
    by_work: dict[Any, list[Row]] = {}
    for number in range(rounds):
        for row in one_round(number):
            by_work.setdefault(row["work"], []).append(row)
    for rows in by_work.values():
        yield rows[0] | {"seconds": np.median([row["seconds"] for row in rows])}


def paper_size() -> Iterator[Row]:
    "The fits, and the whole job under each of `JOBS`."
    X, y = MODELS[1].sample(200, 0)

    def one_round(number: int) -> Iterator[Row]:
        yield from _fits(X, y, 3, with_saga=number == 0)
        for name, options in JOBS.items():
            yield {"work": name, "seconds": peers.median_time(partial(job, X, y, **options), 3)}

    for options in JOBS.values():  # Compiles the kernels
        job(X, y, **options)
    return _in_rounds(one_round, 5)


def _beside_glmnet(classes: int, p: int, data_sets: int) -> Iterator[Row]:
    "The default job and `cv.glmnet` in turn, on several data sets of 200 rows."
    job(*block_design(p=10).sample(100, 0))  # Compiles the kernels
    for seed in range(data_sets):
        X, y = block_design(classes, p=p).sample(200, seed)
        row = {"n": 200, "p": p, "K": classes, "seconds": peers.median_time(partial(job, X, y), 1)}
        if peers.glmnet_version():
            design = fitted_design(MultinomialLasso(1.0).fit(X, y), X, y)[1]
            row["cv.glmnet"] = peers.run_glmnet(design, y, 1).seconds
        yield row


def default_job() -> Iterator[Row]:
    "The default job beside `cv.glmnet`, at paper size and with 20,000 features."
    yield from _beside_glmnet(3, 200, data_sets=9)
    yield from _beside_glmnet(4, 20_000, data_sets=3)


def cohort_size() -> Iterator[Row]:
    "The fits, and the default job."
    X, y = cohort_data()
    yield from _fits(X, y, 1, with_saga=False)
    yield {"work": "default", "seconds": peers.median_time(partial(job, X, y), 3)}


def two_cores() -> Iterator[Row]:
    "The default job at cohort size, on one core and on two."
    X, y = cohort_data()

    def one_round(_: int) -> Iterator[Row]:
        for n_jobs in (1, 2):
            yield {"work": n_jobs, "seconds": peers.median_time(partial(job, X, y, n_jobs), 1)}

    return _in_rounds(one_round, 7)


def _peak_memory() -> float:
    "The peak resident bytes of this process, with Python and the libraries."
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, `getrusage` would inherit the parent's peak
        return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(n: int, p: int, classes: int, features: int, n_jobs: int = 1) -> None:
    "Print one job's time and memory. A first job on tiny data loads or compiles the kernels."
    first_call = peers.median_time(partial(job, *block_design(p=10).sample(100, 0)), 1)
    X, y = block_design(classes, p=p).sample(n, 0)
    began = perf_counter()
    table = job(X, y, n_jobs, features=range(features))
    times = {"seconds": perf_counter() - began, "first_call": first_call}
    found = {"p_values": int(table["p_value"].notna().sum()), "bytes": _peak_memory()}
    print(json.dumps({"n": n, "p": p, "K": classes} | times | found))


def in_new_process(*size: int, **environment: str) -> Row:
    "Call `_measure` in a process of its own, so that its peak memory is that of one job."
    command = [sys.executable, "-c", f"from benchmarks.speed import _measure; _measure{size}"]
    output = subprocess.check_output(command, cwd=ROOT, env=os.environ | environment)
    return dict(json.loads(output))


def growth() -> Iterator[Row]:
    "The default job at ten times n and ten times p."
    for n, p in ((200, 200), (2000, 200), (200, 2000)):
        yield in_new_process(n, p, 3, p)


def wide() -> Iterator[Row]:
    "20,000 features, on two threads: ten of them, then all."
    for features in (10, 20_000):
        yield in_new_process(200, 20_000, 4, features, 2)


def start_up() -> Iterator[Row]:
    "The first call with an empty cache, and with a full one."
    with TemporaryDirectory() as cache:
        for state in ("empty", "full"):
            row = in_new_process(100, 10, 3, 10, NUMBA_CACHE_DIR=cache)
            yield {"cache": state, "seconds": row["first_call"]}


FORMAT = 1
PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part
    for part in (default_job, paper_size, cohort_size, two_cores, growth, start_up, wide)
}


def _machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = info.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.machine()
    memory = psutil.virtual_memory().total / 2**30
    libraries = {
        library: version(library) for library in ("numpy", "scipy", "numba", "scikit-learn")
    }
    return {
        "machine": f"{name}, {os.cpu_count()} logical cores, {memory:.0f} GiB, {platform.system()}",
        "default method": inspect.signature(debias).parameters["method"].default,
        "Python": platform.python_version(),
        "glmnet": peers.glmnet_version() or "not installed",
    } | libraries


def read_benchmark(path: Path) -> dict[str, Any]:
    "A stored benchmark; an empty one if there is no file."
    record = json.loads(path.read_text()) if path.exists() else {"format": FORMAT}
    if record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a benchmark of format {FORMAT}. Choose another `--out`.")
    return dict(record)


def main(arguments: Sequence[str] | None = None) -> None:
    "Run the benchmark, and save each part as it finishes, with the machine and the versions."
    parser = argparse.ArgumentParser(description="Time pemultinom_nb beside its peers.")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--out", type=Path, default=Path("data/benchmark.json"))
    options = parser.parse_args(arguments)
    record = read_benchmark(options.out)
    for name in options.parts:
        print(f"{name}: {PARTS[name].__doc__}", flush=True)
        record[name] = {"environment": _machine(), "rows": []}
        with one_thread():
            for row in PARTS[name]():
                record[name]["rows"].append(row)
                shown = (f"{v:.5g}" if isinstance(v, float) else v for v in row.values())
                print("  ", *map("{}: {};".format, row, shown), flush=True)
        write_atomically(options.out, (json.dumps(record, indent=1) + "\n").encode())


if __name__ == "__main__":
    main()
