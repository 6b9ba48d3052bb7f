"""Figures in the manner of the paper's 11 to 16."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.report import style
from testbed.reproduce.bundles.settings import ALPHAS, EARLIER, LRU, VIRTUAL, Factor, SettingResult
from testbed.sweeps.plots import estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCES = {
    "bundle_from_source": "from the source",
    "bundle_from_other_domain": "from another domain",
    "bundle_from_domain": "from the same domain",
}


def against_alpha(usual: SettingResult) -> "Figure":
    panels = {
        "bundles, FIFO": usual.by_alpha(),
        "bundles, LRU": usual.by_alpha(setting=LRU),
        "bundles-full, FIFO": usual.by_alpha(strategy=EARLIER),
    }
    drawn, axes = _panels(len(panels))
    for column, (title, outcomes) in enumerate(panels.items()):
        _gain_above_sizes(axes[column :: len(panels)], ALPHAS, outcomes, "threshold alpha")
        axes[column].set_title(title)
    return _finish(drawn, axes)


def against(
    usual: SettingResult, factors: Sequence[Factor], zipf: SettingResult | None = None
) -> "Figure":
    drawn, axes = _panels(len(factors))
    for column, factor in enumerate(factors):
        outcomes = usual.along(factor)
        _gain_above_sizes(axes[column :: len(factors)], factor.values, outcomes, factor.title)
        if zipf:
            gain = zipf.gain.mean()
            axes[column].axhline(gain, color=style.GREY, linestyle="--", label="gain under Zipf")
    return _finish(drawn, axes)


def offers(usual: SettingResult) -> "Figure":
    drawn, axes = style.figure(1, 2)
    titles = {
        "offer_probability": "chance that an offer is taken",
        "period_requests": "T (requests)",
    }
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        for series, strategy in enumerate((VIRTUAL, EARLIER)):
            samples = [result.value(name) for result in usual.by_alpha(strategy=strategy)]
            estimates(ax, ALPHAS, samples, strategy, series)
        ax.set(xlabel="threshold alpha", ylabel=title, xticks=ALPHAS, ylim=(0, None))
    style.legend(drawn)
    return drawn


def _panels(columns: int) -> "tuple[Figure, list[Any]]":
    return style.figure(2, columns, size_in=(8, 5), sharex="col", sharey="row")


def _gain_above_sizes(
    axes: Sequence[Any], values: Sequence[float], outcomes: Sequence[SettingResult], title: str
) -> None:
    upper, lower = axes
    at = range(len(values))
    estimates(upper, at, [outcome.gain for outcome in outcomes], "gain", 0)
    bottom = np.zeros(len(values))
    for series, (name, label) in enumerate(SOURCES.items(), 1):
        sizes = np.array([outcome.value(name).mean() for outcome in outcomes])
        lower.bar(at, sizes, 0.6, bottom, color=style.colour(series), label=label)
        bottom = bottom + sizes
    lower.set_xticks(at, [f"{value:g}" for value in values])
    lower.set_xlabel(title)


def _finish(drawn: "Figure", axes: Sequence[Any]) -> "Figure":
    axes[0].set_ylabel("traffic saved (%)")
    axes[0].set_ylim(bottom=min(0, axes[0].get_ylim()[0]))
    axes[len(axes) // 2].set_ylabel("downloads in a bundle")
    style.legend(drawn)
    return drawn
