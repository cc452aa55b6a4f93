"""The command line of the studies whose parts each have their own number of replications."""

import argparse
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from pemultinom_nb.replications import run_command


def run_parts(
    run: Callable[..., None],  # Takes `out`, `share`, the option, `n_jobs` and `progress`
    description: str | None,
    out: str,  # The default folder
    option: str,  # The flag that chooses among the `parts`
    parts: Collection[str],
    arguments: Sequence[str] | None = None,
) -> int:
    "Run the command line, and return its exit status."
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(out))
    parser.add_argument(option, nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--share", type=float, default=1.0, help="scales the replications")
    return run_command(run, parser, arguments)
