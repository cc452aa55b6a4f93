"""The stored evidence comes from the present code. All outcomes in it are synthetic."""

from pathlib import Path

import pandas as pd
import pytest

from benchmarks import (
    discovery,
    error_rates,
    joint_tests,
    markers,
    missing_values,
    small_studies,
    surveys,
    trend,
    validation,
)
from pemultinom_nb.replications import read_scores

DATA = Path(__file__).parents[1] / "data"


def error_rate(method, design):
    (condition,) = (each for each in error_rates.CONDITIONS if each.name == design)
    return error_rates.replicate(method, condition, 0)


REPLICATE = {
    "discovery": lambda part, design: discovery.PARTS[part][0](design, 0),
    "error_rates": error_rate,
    "joint_tests": lambda study, design: joint_tests.replicate(study, design, 0),
    "markers": lambda method, design: markers.replicate(method, design, 0),
    "missing_values": lambda table, _: missing_values.replicate(table, 0)[0],
    "small_studies": lambda study, design: small_studies.replicate(study, design, 0),
    "surveys": lambda _, design: surveys.replicate(design, 0),
    "trend": lambda _, design: trend.replicate(design, 0),
    "validation": lambda _, design: validation.replicate(design, 0),
}
CASES = [
    ("discovery", "sets", "blocks"),
    ("discovery", "picked", "crude"),
    ("error_rates", "auto", error_rates.CONDITIONS[0].name),
    ("error_rates", "auto", error_rates.CONDITIONS[-1].name),
    ("error_rates", "nodewise", error_rates.CONDITIONS[0].name),
    ("joint_tests", "options", "rare class"),
    ("joint_tests", "gaps", "4 levels"),
    ("markers", "markers", "class of five"),
    ("markers", "markers", "batch"),
    ("missing_values", "narrow", "nothing missing"),
    ("small_studies", "few_rows", "20 2 6"),
    ("small_studies", "skewed", "log-normal shared 60"),
    ("small_studies", "real", "birthwt"),
    ("surveys", "default", next(iter(surveys.DESIGNS))),
    ("trend", "default", "few rows, strong"),
    ("trend", "default", "wide"),
    ("validation", "validate", next(iter(validation.DESIGNS))),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("folder", "method", "design"), CASES)
def test_a_stored_replication_can_be_recomputed(folder, method, design):
    stored = read_scores(DATA / folder, method).set_index(["model", "replication"]).loc[design, 0]
    stored = pd.to_numeric(stored.drop(["n", "error"]), errors="coerce").dropna()
    fresh = REPLICATE[folder](method, design)
    # The tolerance allows for other processors' rounding, but not for a change of method.
    assert len(stored) and {name: fresh[name] for name in stored.index} == pytest.approx(
        stored.to_dict(), rel=0.01, abs=0.002
    )
