"""Credible sets beside susieR's, the tail of one-at-a-time tests, and the coverage of picked rows.

`python -m benchmarks.discovery` stores a row for each synthetic data set and part, and goes on
where an earlier run stopped. nbs/evidence/discovery.ipynb shows the results. The part "susie"
needs R with the package susieR; set RSCRIPT if Rscript is not on the path.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.discovery_designs import DESIGNS, DEVELOPMENT, Drawn, draw
from pemultinom_nb.replications import Task, run_command, run_replications

Scores = dict[str, float]


def score_sets(sets: Sequence[Sequence[int]], data: Drawn) -> Scores:
    "Counts of the true predictors that lie in a set, and of the sets that hold none."
    true = set(np.flatnonzero(data.truth.any(axis=0)).tolist())
    return {
        "n": len(data.y),
        "true": len(true),
        "found": len(true & set().union(*sets)),
        "sets": len(sets),
        "false": sum(true.isdisjoint(members) for members in sets),
        "members": sum(map(len, sets)),
    }


@cache
def _r_process() -> "subprocess.Popen[str]":
    command = [os.environ.get("RSCRIPT", "Rscript"), str(Path(__file__).with_name("susie.R"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def susie(design: str, replication: int) -> Scores:
    "susieR on each class's indicator, with the sets pooled."
    data, process = draw(design, replication), _r_process()
    assert process.stdin is not None and process.stdout is not None
    with tempfile.TemporaryDirectory() as folder:
        np.append(data.X.T.ravel(), data.y).tofile(path := Path(folder) / "data")
        print(*data.X.shape, path, sep="\t", file=process.stdin, flush=True)
        if not (line := process.stdout.readline()):
            raise OSError("R stopped. Is the package susieR installed?")
    return score_sets([list(map(int, s.split())) for s in line.strip().split(",") if s], data)


PARTS: dict[str, tuple[Any, Sequence[str]]] = {
    "susie": (susie, [design for design in DESIGNS if not design.startswith("noise")]),
}


def _replicate(part: str, design: str, replication: int) -> Any:
    return PARTS[part][0](design, replication)


def study(out: Path, parts: Sequence[str], replications: int, held_out: int, **running: Any) -> None:
    "Run the replications that the folder does not hold yet."
    tasks = [
        Task(part, design, None, replication, (part, design, replication))
        for replication in range(replications)
        for part in parts
        for design in PARTS[part][1]
        if part != "susie" or design in DEVELOPMENT or replication < held_out
    ]
    run_replications(_replicate, tasks, out, command="python -m benchmarks.discovery", **running)


if __name__ == "__main__":
    from benchmarks import discovery  # Workers must be able to import what they run

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("data/discovery"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--held-out", type=int, default=200, help="replications of susieR there")
    sys.exit(run_command(discovery.study, parser))
