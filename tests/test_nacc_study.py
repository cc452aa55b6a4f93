"""The NACC study from a file to its tables and figures, and its score against the truth."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from benchmarks.nacc_recovery import load_run, record_run, score, tally
from pemultinom_nb import MultinomialLasso, analyze, load_model
from pemultinom_nb.studies.nacc import Study, cohort, run_study, synthetic_visits
from pemultinom_nb.studies.nacc.study import restated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LASSO = MultinomialLasso(alpha=0.005, parameterization="overparameterized")
QUICK = {"estimator": LASSO, "n_imputations": 2, "progress": False}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("nacc") / "investigator.csv"
    synthetic_visits(3000, 1, n_predictors=80).to_csv(path, index=False)
    return run_study(path, **QUICK)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_it_is_analyze_with_the_papers_choices(study):
    options = {"reference": "CN", "p_values": "licht-rubin", "exclude": ["NACCAGE", "NACCNE4S"]}
    part = study.cohort[["diagnosis", "BIRTHYR", "VISITYR", "NACCAGE", "NACCAPOE", "NACCNE4S"]]
    part = part.query("diagnosis in ['CN', 'AD']")
    direct = analyze(part, "diagnosis", **options, **QUICK)
    pd.testing.assert_frame_equal(run_study(part, **QUICK).result.summary(), direct.summary())
    reasons = study.result.decisions.set_index("column")["reason"]
    assert "derived from NACCAPOE" in reasons["NACCNE4S"]
    assert {"HOMEHOBB[0.5]", "NACCBEHF[9]", "TRAILB_abn", "EDUC"} <= set(study.result.features)


def test_a_total_gives_way_only_to_usable_parts_and_never_when_asked_for():
    people = pd.DataFrame({"DEPD": [0, 1], "DEPDSEV": [8, 2], "HALL": [0, 1], "CDRSUM": [0, 1]})
    assert list(restated(people, {})) == ["DEPD"]
    assert not restated(people.assign(DEPDSEV=[8, np.nan]), {})
    for options in [{"unpenalized": "depd"}, {"features": ["DEPD[1]"]}, {"exclude": "DEPDSEV"}]:
        assert not restated(people, options)


def test_part_of_a_cohort_can_be_studied(study):
    part = study.cohort.query("diagnosis in ['CN', 'AD']")[
        ["diagnosis", "BIRTHYR", "NACCAGE", "VISITYR"]
    ]
    kept = run_study(part, drop_derived=False, **QUICK)
    assert kept.result.features == ["BIRTHYR", "NACCAGE", "VISITYR"]
    assert kept.cohort.flow["remaining"].tolist() == [len(part)]
    assert len(kept.figures()["radar"].axes) == 1


def test_top_scales_numbers_and_never_indicators(study):
    top, table = study.top(10), study.result.summary()
    assert top.groupby("class").size()["AD"] == 10
    assert score(study.result).loc[top.index].query("weak")["found"].all()
    ratio = top["estimate"] / table["estimate"][top.index]
    assert ratio["AD", "BIRTHYR"] == pytest.approx(study.cohort["BIRTHYR"].std(ddof=0))
    assert ratio["AD", "NACCAPOE[4]"] == 1


def test_figures_count_by_any_mapping(study):
    categories = {
        "BIRTHYR": "$x_$ time",
        "naccdays": "$x_$ time",
        "NACCAPOE": "genes",
        "X": "unused",
    }
    table = score(study.result).loc["AD"]
    found = table.index[(table["p_value"] < 0.05) & (~table["weak"] | table["found"])]
    genes = found.str.startswith("NACCAPOE").sum()
    counts = np.array([2, genes, len(found) - 2 - genes])
    figures = study.figures(categories)
    bars = [bar.get_width() for bar in figures["bars"].axes[0].patches]
    np.testing.assert_allclose(bars, 100 * counts / len(found))
    radii = figures["radar"].axes[0].lines[0].get_ydata()[:-1]
    np.testing.assert_allclose(radii, 100 * counts / [2, 5, len(table) - 7])
    assert [len(dots.get_offsets()) for dots in figures["p_values"].axes[0].collections] == [
        *counts
    ]
    for figure in figures.values():
        figure.canvas.draw()
        assert figure.get_suptitle().startswith("SYNTHETIC")


def test_figures_work_with_nothing_significant(study):
    titles = []
    for figure in study.figures(alpha=1e-299).values():
        figure.canvas.draw()
        titles.append(figure.axes[0].get_title("left"))
    assert titles == ["AD: 0 before adjustment, 0 after", *["AD: 0 significant, unadjusted"] * 2]


@pytest.fixture(scope="module")
def saved(study, tmp_path_factory):
    "A study of a few predictors, and the files that it saves by their names without the prefix."
    options = QUICK | {"predictors": ["BIRTHYR", "NACCAPOE", "NACCDAYS"], "n_imputations": 0}
    small = run_study(study.cohort, **options)
    paths = small.save(tmp_path_factory.mktemp("saved"), units={"BIRTHYR": "10 years"})
    return small, {path.name.removeprefix("synthetic_"): path for path in paths}


def test_it_saves_what_any_analysis_does_with_the_flow_and_labels(saved):
    study, files = saved
    assert {"manuscript_table.tex", "univariable.csv", "validation_scores.csv"} <= files.keys()
    typed = study.cohort["NACCAPOE"].count()
    rows, model = study.cohort.head(), load_model(files["model.json"])
    np.testing.assert_allclose(model.predict_proba(rows), study.result.predict_proba(rows))
    assert pd.read_csv(files["flow.csv"])["remaining"].tolist() == [
        *study.cohort.flow["remaining"],
        typed,
    ]
    page, table = (
        files[name].read_text("utf-8") for name in ("report.html", "manuscript_table.tex")
    )
    assert f"{typed:,} of 3,600 participants, after excluding 150 (only one visit)" in page
    assert (
        "APOE genotype (NACCAPOE): e4/e4" in page and "NACCAPOE[4]" not in page.split("equation")[0]
    )
    assert "a synthetic table" in table
    assert "e4/e4" in table and "Year of birth (BIRTHYR), per 10 years" in table
    assert "NACCAPOE[4]" in pd.read_csv(files["results.csv"])["feature"].tolist()
    assert page.index("NACCDAYS") > page.index("<table")  # The answers come before any table


def test_only_synthetic_output_is_marked_and_no_participant_is_saved(saved):
    study, files = saved
    people = cohort(
        synthetic_visits(30).replace({"NACCID": "SYNTH"}, {"NACCID": "NACC"}, regex=True)
    )
    assert "SYNTHETIC" not in Study(people, study.result).figures()["bars"].get_suptitle()
    paths = list(files.values())
    assert all(path.name.startswith("synthetic_") for path in paths)
    assert not any(b"SYNTH0" in path.read_bytes() for path in paths)
    assert "a synthetic table" in paths[0].read_text(encoding="utf-8")


def test_score_tells_recovered_from_false_and_from_weak(study):
    result = study.result
    estimate, weak = np.zeros_like(result.estimate), np.zeros_like(result.weak)
    for feature, value in {"BIRTHYR": -9, "VEG": 9, "EDUC": 9, "BPSYS": 9}.items():
        estimate[0, result.features.index(feature)] = value
    weak[0, result.features.index("BPSYS")] = True
    changed = replace(result, estimate=estimate, weak=weak, pooling=None, small_cells=None)
    counts = tally(score(changed))
    assert counts["planted, recovered"] == 1  # VEG has the wrong sign
    assert counts["null, falsely found"] == counts["null, adjusted p < 0.05 but weak"] == 1


def test_a_recorded_run_reads_back_and_recovers_the_strongest_effect(tmp_path):
    record_run(tmp_path / "run.json", 3000, 80, predictors=["BIRTHYR", "VEG"], **QUICK)
    record = load_run(tmp_path / "run.json")
    assert sum(record["class_counts"].values()) == 3000
    assert record["effects"].loc[("AD", "BIRTHYR"), "recovered"]


def test_a_record_of_another_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="format 1"):
        load_run(tmp_path / "run.json")
