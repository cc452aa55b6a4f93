"""The NACC cohort, against a plain loop over participants and under the flaws of real files."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pemultinom_nb.studies.nacc import cohort, synthetic_visits
from pemultinom_nb.studies.nacc import visits as reading


@pytest.fixture(scope="module")
def visits():
    return synthetic_visits(400, 1, n_predictors=90)


@pytest.fixture(scope="module")
def people(visits):
    return cohort(visits)


def two_visits(**columns):
    """People who stay normal, with these values at both of their visits."""
    first = pd.DataFrame(columns).assign(NACCUDSD=1, NACCETPR=88)
    first["NACCID"] = [f"P{i:03}" for i in range(len(first))]
    return pd.concat([first.assign(NACCVNUM=1), first.assign(NACCVNUM=2)])


def assert_same(actual, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(actual), pd.DataFrame(expected))


def test_matches_a_loop_over_participants(visits, people):
    causes = {1: "AD", 2: "LBD/PD", 4: "FTLD", 5: "FTLD", 6: "FTLD", 7: "FTLD", 8: "VBI"}
    expected = {}
    for who, rows in visits.groupby("NACCID"):
        first, *later = sorted(rows.to_dict("records"), key=lambda row: row["NACCVNUM"])
        if later and first["NACCUDSD"] == 1:
            status, cause = later[-1]["NACCUDSD"], later[-1]["NACCETPR"]
            if status == 1 or (status in (3, 4) and cause in causes):
                expected[who] = ["CN" if status == 1 else causes[cause], first["NACCAGE"]]
    assert (
        dict(zip(people.index, people[["diagnosis", "NACCAGE"]].values.tolist(), strict=True))
        == expected
    )
    assert people.flow["remaining"].iloc[[0, -1]].tolist() == [visits["NACCID"].nunique(), 400]
    assert people.flow["excluded"].tolist() == [0, 20, 20, 20, 20]


def test_row_order_index_and_case_of_names_do_not_matter(visits, people):
    before = visits.copy()
    assert_same(cohort(visits.sort_values("NACCVNUM", ascending=False)), people)
    assert_same(cohort(visits.set_index(["NACCID", "NACCVNUM"])), people)
    assert_same(cohort(visits.rename(columns=str.lower).set_axis([0] * len(visits))), people)
    assert_same(visits, before)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.astype(str),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype("category"),
        lambda table: table.astype(dict.fromkeys(table.select_dtypes("number"), "float32")),
    ],
)
def test_types_do_not_matter(visits, people, convert):
    assert_same(cohort(convert(visits)), people)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("visits.csv", {}),
        ("visits.CSV", {"encoding": "utf-8-sig", "lineterminator": "\r\n"}),
        ("visits.csv.gz", {}),
        ("visits.csv", {"encoding": "cp1252"}),
        ("visits.csv", {"encoding": "utf-16"}),
        ("visits.csv", {"sep": ";", "decimal": ","}),
        ("visits.tsv", {"sep": "\t"}),
    ],
)
def test_files_give_the_same_cohort(visits, people, tmp_path, monkeypatch, name, options):
    monkeypatch.setattr(reading, "_BLOCK", 700)
    notes = visits["CVOTHRX"].str.replace(" note", ', "café"\nnote')
    visits.assign(CVOTHRX=notes).to_csv(tmp_path / name, index=False, **options)
    read = cohort(tmp_path / name)
    assert_same(
        read.drop(columns="CVOTHRX", errors="ignore"),
        people.drop(columns="CVOTHRX", errors="ignore"),
    )


def test_the_same_number_is_read_by_its_variable():
    people = cohort(
        two_visits(
            NACCAGE=[60, 61, 88, 99],
            TRAILB=[30, 88, 97, 997],
            EDUC=[2, 9, 99, -4],
            NACCBEHF=[0, 8, 9, 99],
            TRAVEL=[0, 8, 9, -4],
            HEIGHT=np.float32([60, 87, 88.8, -4.4]),
        )
    )
    kept = {name: column.dropna().tolist() for name, column in people.iloc[:, 1:].items()}
    assert kept == {
        "NACCAGE": [60, 61, 88, 99],
        "TRAILB": [30, 88, 97],
        "TRAILB_abn": [0, 0, 0, 1],
        "EDUC": [2, 9],
        "NACCBEHF": [0, 8, 9],
        "TRAVEL": [0, 8],
        "HEIGHT": [60, 87],
    }


def test_later_visits_inform_the_codes():
    visits = two_visits(ERRORS=[0, 1, 9])
    assert cohort(visits)["ERRORS"].isna().sum() == 1
    assert cohort(visits.assign(ERRORS=[0, 1, 9, 3, 14, 22]))["ERRORS"].tolist() == [0, 1, 9]


def test_a_codebook_overrides_known_and_inferred_codes():
    visits = two_visits(APNEA=[0, 1, 9], NEW=[1, 2, 3], TRAILB=[50, 300, 996])
    book = {"apnea": {9: "valid"}, "NEW": {3: "missing"}, "TRAILB": {300: "missing"}}
    people = cohort(visits, codebook=book)
    assert people["APNEA"].tolist() == [0, 1, 9] and people["NEW"].dropna().tolist() == [1, 2]
    assert people["TRAILB"].count() == 1 and people["TRAILB_abn"].tolist() == [0, 0, 1]
    assert set(people.decisions.loc[["APNEA", "NEW", "TRAILB"], "source"]) == {"codebook"}


def test_text_columns():
    people = cohort(
        two_visits(
            DRUG1=[f"drug {i}" for i in range(40)],
            RACEX=["-4"] * 39 + [" "],
            PACKET=["I", "IT "] * 20,
            WEIGHT=[*range(120, 157), ".", 888, "refused"],
        )
    )
    assert list(people) == ["diagnosis", "PACKET", "WEIGHT"]
    assert people["PACKET"].cat.categories.tolist() == ["I", "IT"]
    assert people["WEIGHT"].dropna().tolist() == list(range(120, 157))
    assert "refused" in people.decisions.loc["WEIGHT", "check"]


def test_leaks_are_left_out_and_every_column_is_accounted_for(visits, people):
    leaks = {"NACCADC", "NACCAVST", "NACCNORM", "NACCIDEM", "NACCDIED", "NPTHAL", "NACCETPR"}
    assert leaks <= set(visits) - set(people)
    assert list(people.decisions.index) == list(visits)
    assert "follow_up=False" in people.decisions.loc["NACCDAYS", "check"]
    other = cohort(visits, follow_up=False, exclude="educ", keep=["NACCADC"])
    assert set(people) ^ set(other) == {"NACCDAYS", "EDUC", "NACCADC"}


def test_the_outcome_is_adjustable(visits, people):
    merged = cohort(
        visits, subtypes={1: "AD", 2: "other", 8: "other", 19: "mood"}, impaired=[2, 3, 4]
    )
    counts, before = merged["diagnosis"].value_counts(), people["diagnosis"].value_counts()
    assert counts["other"] == before["VBI"] + before["LBD/PD"] and counts["mood"] == 20
    assert 0 < (cohort(visits, impaired=[4])["diagnosis"] == "AD").sum() < before["AD"]


def test_pickle_keeps_the_account(people):
    assert_same(pickle.loads(pickle.dumps(people)).flow, people.flow)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="NACCETPR"), "no column NACCETPR"),
        (lambda t: pd.concat([t, t.head(1)]), "occurs twice"),
        (lambda t: t.assign(educ=1), "occur twice: EDUC"),
        (lambda t: t.assign(NACCID=t["NACCID"].shift()), "NACCID is missing in 1 "),
        (lambda t: t.assign(NACCUDSD="Normal cognition"), "without value labels"),
        (lambda t: t.head(0), "no visits"),
        (lambda t: t[t["NACCVNUM"] == 1], "Two or more visits"),
    ],
)
def test_flawed_tables_are_refused(visits, spoil, message):
    with pytest.raises(ValueError, match=message):
        cohort(spoil(visits))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ["EDUCC"]}, "Did you mean 'EDUC'"),
        ({"subtypes": {"AD": 1}}, "maps codes of NACCETPR"),
        ({"subtypes": {1: "CN"}}, "normal class"),
        ({"impaired": [1]}, "codes of NACCUDSD"),
    ],
)
def test_bad_options_are_refused(visits, options, message):
    with pytest.raises(ValueError, match=message):
        cohort(visits, **options)


def test_a_damaged_file_is_refused(visits, tmp_path):
    path = tmp_path / "visits.csv.gz"
    visits.to_csv(path, index=False)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(ValueError, match="damaged|cannot be read"):
        cohort(path)
