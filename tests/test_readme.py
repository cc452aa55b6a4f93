"""The README's figures are those of the stored results, and its links lead somewhere.

Each test computes some of the README's text. When one fails, its message is the text to put in.
"""

import json
import re
from pathlib import Path

import pandas as pd

from benchmarks.atlas import ATLAS, HELD_OUT
from pemultinom_nb.replications import read_scores

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "data"
README = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())


def assert_readme_says(*texts):
    missing = [text for text in texts if text not in README]
    assert not missing, "README.md should say:\n" + "\n".join(missing)


def row(label, *entries):
    return f"| {' | '.join([label, *entries])} |"


def mean_and_worst(means):
    return f"{means['coverage_signal'].mean():.2f}, {means['coverage_signal'].min():.2f}"


def spread(values, digits):
    "The median and the range."
    middle, least, most = (f"{x:.{digits}f}" for x in values.agg(["median", "min", "max"]))
    return f"{middle} ({least} to {most})"


def test_the_papers_settings():
    runs = [read_scores(DATA / "simulations", name) for name in ("debiased_auto", "debiased_paper")]
    both = [each.groupby(["model", "n"]).mean(numeric_only=True) for each in runs]
    ours, papers = (len(each) // len(both[0]) for each in runs)
    coverage = "coverage of 95% intervals on real effects, mean and worst"
    assert_readme_says(
        f"with {ours} data sets a design for the default",
        f"The paper's recipe ran on {papers} of those",
        row(f"The paper's {len(both[0])} settings: {coverage}", *map(mean_and_worst, both)),
        row("Power of single tests", *(f"{each['power'].mean():.2f}" for each in both)),
        row(
            "Power with the family-wise error held to 5%",
            *(f"{each['fwer_power'].mean():.2f}" for each in both),
        ),
    )


def test_the_harder_designs():
    runs = [read_scores(DATA / "calibration", name) for name in ("auto", "paper")]
    counts = runs[1]["model"].value_counts().filter([*ATLAS, *HELD_OUT])
    both = [each.groupby("model").mean(numeric_only=True).loc[counts.index] for each in runs]
    assert_readme_says(
        f"on {counts.min()} in each harder design",
        row(
            f"{len(counts)} harder designs: coverage, mean and worst design",
            *map(mean_and_worst, both),
        ),
        row(
            "Type I error at the 5% level, worst design",
            *(f"{each['type1'].max():.3f}" for each in both),
        ),
    )


def test_the_small_studies():
    few, real = (read_scores(DATA / "small_studies", name) for name in ("few_rows", "real"))
    false = (few["least_adjusted"] < 0.05).groupby(few["model"]).mean()
    rows = [int(design.split()[0]) for design in false.index]
    covered = real.filter(like="covered ").groupby(real["model"]).mean()
    assert_readme_says(
        f"With {min(rows)} to {max(rows)} rows of real genes",
        f"at most {false.max():.0%} of data sets had a false adjusted finding",
        f"On {len(covered)} real tables",
        f"the worst single coefficient was covered {covered.min(axis=None):.3f} of the time",
    )


def test_the_credible_sets():
    runs = [read_scores(DATA / "discovery", name).groupby("model") for name in ("sets", "susie")]
    both = [each.sum(numeric_only=True) for each in runs]
    designs = {
        "Blocks that correlate 0.9": "blocks",
        "The paper's Model 1": "model1",
        "Real proteins, 333 rows": "real proteins",
        "Real genes, 83 rows": "real genes",
    }
    columns = [
        ("found", "true", ".2f"),
        ("weighted", "true", ".2f"),
        ("members", "sets", ".1f"),
        ("false", "sets", ".1%"),
    ]

    def entries(design):
        for count, total, style in columns:
            yield ", ".join(
                format(each[count][design] / each[total][design], style) for each in both
            )

    assert_readme_says(
        f"on {runs[0].size().min()} synthetic outcomes a design",
        *(row(label, *entries(design)) for label, design in designs.items()),
    )


def benchmark(part):
    return pd.DataFrame(json.loads((DATA / "benchmark.json").read_text())[part]["rows"])


def test_the_speed():
    for part, shape, digits in [
        ("paper_size", "200, 200, 3", 3),
        ("cohort_size", "12,797, 466, 5", 1),
        ("wide", "200, 20,000, 4", 1),
    ]:
        seconds = benchmark(part).pivot(index="run", columns="work", values="seconds")
        ours = seconds["default"]
        assert_readme_says(row(shape, spread(ours, digits), spread(seconds["glmnet"] / ours, 1)))


def test_the_whole_command():
    runs = benchmark("command").query("data == 'leukaemia'")
    seconds = spread(runs["seconds"], 1).replace(" (", " s (")
    assert_readme_says(
        f"takes {seconds} and {runs['bytes'].median() / 2**30:.2f} GiB",
        f"{runs['n'].max()} rows and {runs['p'].max():,} probes",
        f"{(runs['seconds'] / runs['glmnet']).median():.1f} times as long",
    )


def test_every_link_leads_to_a_file():
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", README)
    assert targets and not [target for target in targets if not (ROOT / target).exists()]
