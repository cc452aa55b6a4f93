"""Two simulation studies side by side, with the Monte Carlo error of their difference.

`data/published/tables.csv` holds the figures of Tian, Rusinek, Masurkar and Feng (2024), with the
same columns as the summary of a study of ours. nbs/evidence/simulations/overview.ipynb says when
two figures agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pemultinom_nb.report.style import GREY, PALETTE, plain, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import Locator


def compare(
    summary: pd.DataFrame,  # As `run_simulations` returns it
    published: pd.DataFrame,  # With the same columns
) -> pd.DataFrame:
    "The figures that both tables hold: `ours`, `published`, `std_error`, `z` and `agrees`."
    key = ["method", "metric", "model", "n"]
    ours, theirs = summary.set_index(key).align(published.set_index(key), join="inner", axis=0)
    squares = sum((t["replications"] - 1) * t["sd"].fillna(0) ** 2 for t in (ours, theirs))
    pooled = squares / (ours["replications"] + theirs["replications"] - 2)
    error = np.sqrt(pooled * (1 / ours["replications"] + 1 / theirs["replications"]))
    gap = ours["mean"] - theirs["mean"]
    beyond_rounding = gap - gap.clip(-0.0005, 0.0005)
    z = (beyond_rounding / error).where(beyond_rounding != 0, 0.0)
    table = {"ours": ours["mean"], "published": theirs["mean"], "std_error": error, "z": z}
    agrees = (z.abs() <= 2) | (gap.abs() <= 0.05 * theirs["mean"])
    return pd.DataFrame(table | {"agrees": agrees}).sort_index()


METHOD_NAMES = {
    "contrast": "The paper's lasso",
    "overparameterized": "Symmetric lasso",
    "svm": "SVM",
    "lda": "LDA",
    "random_forest": "Random forest",
    "knn": "Nearest neighbours",
    "debiased_paper": "Debiased lasso",
    "bootstrap": "Bootstrap",
    "multisplit": "Multi-split",
}
SCORE_NAMES = {
    "sse": "Squared error",
    "test_error": "Test error",
    "coverage_signal": "Coverage, signals",
    "coverage_null": "Coverage, nulls",
    "length_signal": "Length, signals",
    "length_null": "Length, nulls",
    "type1": "Type I error",
    "power": "Power",
    "fwer": "FWER",
    "fwer_power": "Power at FWER 5%",
}
_NOMINAL = {"coverage_signal": 0.95, "coverage_null": 0.95, "type1": 0.05, "fwer": 0.05}


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    "A table of `compare`, or part of one, with words in place of the names in the files."
    levels = {"method": "Method", "metric": "Score", "model": "Model", "n": "Rows"}
    columns = {"std_error": "standard error of the gap"}
    worded = table.rename(index=METHOD_NAMES | SCORE_NAMES, columns=columns)
    return worded.rename_axis([levels.get(name, name) for name in table.index.names])


def plot_cells(
    studies: Mapping[str, pd.DataFrame],  # Summaries, by the name to show in the legend
    *panels: tuple[str | None, str],  # (method, metric); None if each summary has one method
) -> Figure:
    "Each study's means in every cell, a panel for each metric. Bars reach two standard errors."
    import matplotlib.pyplot as plt

    cells = pd.concat(studies.values())[["model", "n"]].drop_duplicates()
    models, sizes = np.unique(cells["model"]), np.unique(cells["n"])
    width = len(sizes) + 0.6
    with style():
        size = (8, 0.9 + 1.65 * len(panels))
        figure, axes = plt.subplots(len(panels), figsize=size, sharex=True, squeeze=False)
        for ax, (method, metric) in zip(axes[:, 0], panels, strict=True):
            for i, (name, study) in enumerate(studies.items()):
                rows = _rows(study, method, metric)
                x = width * models.searchsorted(rows["model"]) + sizes.searchsorted(rows["n"])
                x = x + 0.26 * (i - (len(studies) - 1) / 2)
                error = 2 * rows["sd"] / np.sqrt(rows["replications"])
                look = {"color": PALETTE[i], "markersize": 3.5, "linewidth": 1}
                ax.errorbar(x, rows["mean"], error, fmt="osD^v"[i], label=plain(name), **look)
            _decorate(ax, method, metric)
        _label_cells(axes[:, 0], models, sizes, width)
        figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=5)
    return figure


def _rows(study: pd.DataFrame, method: str | None, metric: str) -> pd.DataFrame:
    rows = study[(study["metric"] == metric) & ((study["method"] == method) | (method is None))]
    if rows["method"].nunique() != 1:
        held = sorted(set(study.loc[study["metric"] == metric, "method"]))
        raise ValueError(f"Name one method for {metric!r}. This summary has it for {held}.")
    return rows


def _decorate(ax: Axes, method: str | None, metric: str) -> None:
    ax.set(ylabel=plain(SCORE_NAMES.get(metric, metric)))
    ax.set_title(plain(METHOD_NAMES.get(method or "", method or "")))
    if metric in _NOMINAL:
        ax.axhline(_NOMINAL[metric], color=GREY, linewidth=1, linestyle="--")
    if metric in ("sse", "length_signal", "length_null"):
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.yaxis.set_major_locator(_log_ticks(high / low))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()


def _log_ticks(span: float) -> Locator:
    from matplotlib.ticker import LogLocator

    return LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if span < 6 else (1, 2, 5), numticks=20)


def _label_cells(axes: Any, models: Any, sizes: Any, width: float) -> None:
    starts = width * np.arange(len(models))
    for ax in axes:
        ax.grid(False, axis="x")
        for start in starts[1::2]:
            ax.axvspan(start - 0.8, start + width - 0.8, color="#F4F4F4", zorder=0)
    ticks = (starts[:, None] + np.arange(len(sizes))).ravel()
    ax.set_xticks(ticks, np.tile(sizes, len(models)), fontsize=7.5)
    ax.set_xlim(-0.8, width * len(models) - 0.8)
    below = ax.secondary_xaxis("bottom")
    below.set_xticks(starts + (len(sizes) - 1) / 2, [f"Model {model}" for model in models])
    below.tick_params(length=0, pad=17)
    below.set_xlabel("Sample size, within model")
