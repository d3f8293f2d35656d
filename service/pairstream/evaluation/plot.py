"""Draws recall and error by budget, and the test of random order. Needs the `plot` extra."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator, PercentFormatter

from pairstream.evaluation.order import NOISY_SUPPORT, FirstHalfShares, sorted_shares
from pairstream.evaluation.trials import Trial
from pairstream.evaluation.truth import Truth

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_STYLES = {"bounded": ("#0072B2", "o"), "samplecount": ("#D55E00", "s")}
_OBSERVED = "#009E73"
_SHUFFLED = "#555555"


def draw(truth: Truth, trials: list[Trial]) -> Figure:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    (recall, error), (items, pairs) = figure.subplots(2, 2)
    figure.suptitle(
        f"Top {len(truth.best):,} by {truth.measure}, minimum support {truth.min_support:,.0f}, "
        f"of {truth.distinct_pairs:,} distinct pairs"
    )
    _draw_accuracy(recall, error, trials)
    _draw_order(items, truth.item_order, "items")
    _draw_order(pairs, truth.pair_order, "pairs")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def save_plot(truth: Truth, trials: list[Trial], path: Path) -> None:
    draw(truth, trials).savefig(path, dpi=130)


def _draw_accuracy(recall: Axes, error: Axes, trials: list[Trial]) -> None:
    for engine, (colour, marker) in _STYLES.items():
        own = [trial for trial in trials if trial.engine == engine]
        budgets = [trial.budget for trial in own]
        errors = [np.nan if trial.error is None else trial.error for trial in own]
        for axes, values in ((recall, [trial.recall for trial in own]), (error, errors)):
            axes.plot(budgets, values, color=colour, marker=marker, label=engine, clip_on=False)
        item_recalls = [trial.item_recall for trial in own]
        recall.plot(budgets, item_recalls, ":", color=colour, label=f"{engine}, each item's own")
    if certified := [(trial.budget, trial.recall) for trial in trials if trial.certified]:
        recall.plot(*np.transpose(certified), "ko", markersize=12, fillstyle="none", label="certified")
    recall.set(title="Recall of the true top pairs", ylim=(0, 1.06))
    recall.yaxis.set_major_formatter(PercentFormatter(1))
    # The engines' errors can be a hundred times apart, and one of them is often 0.
    error.set_yscale("symlog", linthresh=0.001)
    error.set(title="Mean error of the listed similarities", ylim=(0, 1.3))
    error.yaxis.set_major_formatter("{x:g}")
    for axes in (recall, error):
        axes.set(xscale="log", xlabel="Budget (--max-pairs)")
        if len(ticks := {trial.budget for trial in trials}) <= 8:
            axes.set_xticks(sorted(ticks))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend(loc="center right")


def _draw_order(axes: Axes, shares: FirstHalfShares, kind: str) -> None:
    axes.set(
        title=f"Order test: {shares.size:,} {kind}",
        xlabel=f"{kind.capitalize()} with support over {NOISY_SUPPORT}, sorted by that share",
        ylabel="Share of occurrences in the first half",
        xlim=(0, 1),
        ylim=(-0.02, 1.02),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    if shares.size:
        positions = np.linspace(0, 1, 501)
        axes.plot(positions, sorted_shares(shares.observed, positions), color=_OBSERVED, label="in the file")
        axes.plot(
            positions, sorted_shares(shares.shuffled, positions), "--", color=_SHUFFLED, label="shuffled"
        )
        axes.legend(loc="upper left")
