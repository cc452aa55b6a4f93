"""The command line of the studies that score the default method equally often on each design."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pemultinom_nb.replications import Row, Task, run_command, run_replications


def run_designs(
    study: str,  # The name of its module in benchmarks/, and of its folder in data/
    description: str | None,
    replicate: Callable[[str, int], Row],  # Takes a design's name and the replication
    designs: Mapping[str, Any],  # Each has its number of rows, `n`
    seed: int,
) -> int:
    "Run the replications that the study's folder does not hold yet, and return the exit status."

    def run(out: Path, replications: int, **how: Any) -> None:
        tasks = [
            Task("default", name, design.n, r, (name, r))
            for r in range(replications)
            for name, design in designs.items()
        ]
        command = f"python -m benchmarks.{study}"
        run_replications(replicate, tasks, out, settings={"seed": seed}, command=command, **how)

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("data", study))
    parser.add_argument("--replications", type=int, default=100)
    return run_command(run, parser)
