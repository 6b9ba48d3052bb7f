"""Plots in the manner of the paper's figures 5 to 8, and the cost with pushes paid for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.report import style
from testbed.reproduce.telco.measures import LINK_CLASSES
from testbed.reproduce.telco.runs import PERIODS, Figures, Runs, periods_of
from testbed.sweeps.plots import estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COST = "cost, % of that without caches"


def periods(runs: Runs, labels: Sequence[str]) -> "Figure":
    drawn, panels = style.figure(1, len(runs.under))
    for axes, (reading, found) in zip(panels, runs.under.items(), strict=True):
        for series, label in enumerate(labels):
            days = periods_of(label)
            estimates(axes, days, (found.cost(label, length) for length in days), label, series)
        axes.set(title=str(reading), xlabel="test period, days", xticks=PERIODS)
    panels[0].set(ylabel=_COST)
    style.legend(drawn)
    return drawn


def link_classes(found: Figures, labels: Sequence[str]) -> "Figure":
    drawn, panels = style.figure(1, len(LINK_CLASSES))
    for axes, name in zip(panels, LINK_CLASSES, strict=True):
        for series, label in enumerate(labels):
            thousands = (found.total(label, name, days) / 1000 for days in periods_of(label))
            estimates(axes, periods_of(label), thousands, label, series)
        axes.set(title=name, xlabel="test period, days", xticks=PERIODS)
    panels[0].set(ylabel="thousand sessions")
    style.legend(drawn)
    return drawn


def utilisation(runs: Runs) -> "Figure":
    drawn, panels = style.figure(1, len(runs.under))
    for axes, (reading, found) in zip(panels, runs.under.items(), strict=True):
        for series, label, run in ((0, "Perf-Opt", "Perf-Opt 7"), (2, "LRU", "LRU")):
            shares = found.figure(run, "hourly_utilisation").mean(axis=0)
            days, look = np.arange(1, len(shares) + 1) / 24, style.line(series) | {"marker": ""}
            axes.plot(days, 100 * shares, label=label, **look)
        axes.set(title=str(reading), xlabel="days since the warm-up", ylim=(0, None))
    panels[0].set(ylabel="sessions in use, %")
    style.legend(drawn)
    return drawn


def accuracy(
    runs: Runs, accuracies: Sequence[float], lines: Mapping[str, Sequence[str]]
) -> "Figure":
    """Each line lists the label of its run at each accuracy."""
    drawn, panels = style.figure(1, len(runs.under))
    for axes, (reading, found) in zip(panels, runs.under.items(), strict=True):
        for series, (name, labels) in enumerate(lines.items()):
            estimates(axes, accuracies, (found.cost(label, 1) for label in labels), name, series)
        axes.set(title=str(reading), xlabel="accuracy a")
    panels[0].set(ylabel=_COST)
    style.legend(drawn, 2)
    return drawn


def paid_pushes(rows: Sequence[Sequence[Any]]) -> "Figure":
    """Each row starts with a reading, a strategy, its delivery cost and its push cost."""
    readings = list(dict.fromkeys(row[0] for row in rows))
    drawn, panels = style.figure(1, len(readings))
    for axes, reading in zip(panels, readings, strict=True):
        _, names, delivered, pushed, *_ = zip(*(r for r in rows if r[0] == reading), strict=True)
        axes.barh(names, delivered, color=style.colour(0), label="delivery")
        axes.barh(names, pushed, left=delivered, color=style.colour(1), label="pushes")
        axes.set(title=reading, xlabel=_COST)
        axes.tick_params(labelleft=axes is panels[0])
        axes.invert_yaxis()
    style.legend(drawn)
    return drawn
