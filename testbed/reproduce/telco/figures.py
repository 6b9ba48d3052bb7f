"""Figures in the manner of the paper's 5 to 8, and the cost with pushes paid for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.reproduce.telco.measures import LINK_CLASSES
from testbed.reproduce.telco.runs import PERIODS, Runs
from testbed.sweeps.plots import estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COST = "cost, % of that without caches"


def periods(runs: Runs, labels: Sequence[str]) -> "Figure":
    drawn, (cost, hit) = style.figure(1, 2)
    for series, label in enumerate(labels):
        estimates(cost, PERIODS, (runs.cost(label, days) for days in PERIODS), label, series)
        estimates(hit, PERIODS, (runs.hit_ratio(label, days) for days in PERIODS), label, series)
    cost.set(xlabel="test period, days", ylabel=_COST, xticks=PERIODS)
    hit.set(xlabel="test period, days", ylabel="hit ratio", xticks=PERIODS)
    style.legend(drawn, 3)
    return drawn


def link_classes(runs: Runs) -> "Figure":
    drawn, panels = style.figure(1, len(LINK_CLASSES))
    for axes, name in zip(panels, LINK_CLASSES, strict=True):
        for series, label in enumerate(("Perf-Opt", "Real-Opt", "LRU")):
            thousands = (runs.total(label, name, days) / 1000 for days in PERIODS)
            estimates(axes, PERIODS, thousands, label, series)
        axes.set(title=name, xlabel="test period, days", xticks=PERIODS)
    panels[0].set(ylabel="thousand sessions")
    style.legend(drawn)
    return drawn


def utilisation(push: Floats, pull: Floats) -> "Figure":
    """Shares of sessions in use, as `[seed, hour]`."""
    drawn, (axes,) = style.figure()
    for series, label, shares in ((0, "Perf-Opt", push), (2, "LRU", pull)):
        days, look = np.arange(1, shares.shape[1] + 1) / 24, style.line(series) | {"marker": ""}
        axes.plot(days, 100 * shares.mean(axis=0), label=label, **look)
    axes.set(xlabel="days since the warm-up", ylabel="sessions in use, %", ylim=(0, None))
    style.legend(drawn)
    return drawn


def accuracy(accuracies: Sequence[float], costs: Mapping[str, Sequence[Floats]]) -> "Figure":
    drawn, (axes,) = style.figure()
    for series, (kind, samples) in enumerate(costs.items()):
        estimates(axes, accuracies, samples, f"{kind} substituted", series)
    axes.set(xlabel="accuracy a", ylabel=_COST)
    style.legend(drawn)
    return drawn


def paid_pushes(rows: Sequence[Sequence[Any]]) -> "Figure":
    """Each row starts with a strategy, its delivery cost and its push cost."""
    drawn, (axes,) = style.figure()
    names, delivered, pushed, *_ = zip(*rows, strict=True)
    axes.barh(names, delivered, color=style.colour(0), label="delivery")
    axes.barh(names, pushed, left=delivered, color=style.colour(1), label="pushes")
    axes.set(xlabel=_COST)
    axes.invert_yaxis()
    style.legend(drawn)
    return drawn
