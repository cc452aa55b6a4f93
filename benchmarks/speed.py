"""`make bench`: run the parts of the benchmark, and store every measurement.

The results go to data/benchmark.json, which nbs/evidence/performance.ipynb summarizes. Times are
taken on one thread and after compilation, unless a part says otherwise.
"""

import argparse
import json
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks import comparison, discovery_speed, kernels, peers, scaling, tables, whole_command
from benchmarks.jobs import Row, load_kernels
from pemultinom_nb.replications import write_atomically
from pemultinom_nb.runtime import one_thread

FORMAT = 2
PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    part.__name__: part
    for part in (
        *(comparison.paper_size, comparison.real_data, comparison.wide, comparison.cohort_size),
        *(scaling.start_up, scaling.two_cores, scaling.growth, scaling.dask, scaling.extrapolation),
        *(whole_command.command, whole_command.command_tenfold, whole_command.command_long),
        *(scaling.first_demo, kernels.kernels, tables.tables, discovery_speed.discovery),
    )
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
        "Python": platform.python_version(),
        "glmnet": peers.glmnet_version() or "not installed",
        "adelie": peers.adelie_version() or "not installed",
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
    print("Peers:", *(f"{name} {_machine()[name]};" for name in ("glmnet", "adelie")))
    load_kernels()
    for name in options.parts:
        print(f"{name}: {PARTS[name].__doc__}", flush=True)
        record[name] = {"environment": _machine(), "version": version("pemultinom_nb"), "rows": []}
        with one_thread():
            for row in PARTS[name]():
                record[name]["rows"].append(row)
                shown = (f"{v:.5g}" if isinstance(v, float) else v for v in row.values())
                print("  ", *map("{}: {};".format, row, shown), flush=True)
        write_atomically(options.out, (json.dumps(record, indent=1) + "\n").encode())


if __name__ == "__main__":
    main()
