"""The simulations behind the theory checks resume, and their stored results are current."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import theory

STORED = Path(__file__).parents[1] / "data" / "theory"


def test_a_run_resumes_and_repeats_the_stored_results(tmp_path, monkeypatch):
    cell = replace(theory.CELLS[1], replications=1)
    theory.run(tmp_path, [cell])
    monkeypatch.setattr(theory, "replicate", lambda *task: pytest.fail("Ran a finished task"))
    theory.run(tmp_path, [cell])

    fresh = theory.load(tmp_path, cell.check)
    stored = theory.load(STORED, cell.check).query(f"n == {cell.n} and replication == 0")
    assert fresh["kind"].tolist() == stored["kind"].tolist()
    # PAPER picks penalties from a grid in single precision, so machines can differ by a step.
    np.testing.assert_allclose(fresh["z"], stored["z"], atol=0.1)
