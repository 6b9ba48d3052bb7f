"""The paper's figures 4 and 8, and the trade of storage against latency."""

from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.report import style
from testbed.reproduce.tiers.measures import LAGS, LEVELS, PERCENTILES, TENTH_TREE, TIERS, TREE
from testbed.sweeps.estimate import Estimate
from testbed.sweeps.plots import estimates
from testbed.sweeps.table import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SYSTEMS = (TIERS, TREE, TENTH_TREE)


def forecast_error(errors: Sweep) -> "Figure":
    drawn, axes = style.figure(1, 2, sharey=True)
    panels = {"error": "Videos with a view that day", "busy_error": "With 50 views the day before"}
    for panel, (metric, title) in zip(axes, panels.items(), strict=True):
        for series, name in enumerate(errors.runs["strategy"].unique(maintain_order=True)):
            estimates(panel, LAGS, errors.values(metric, strategy=name).T, name, series)
        panel.axhspan(18, 25, color=style.GREY, alpha=0.2, linewidth=0, label="the paper, n = 3")
        panel.set(title=title, xlabel="days of history, n")
    axes[0].set(ylabel="mean relative squared error (%)", ylim=(0, None))
    style.legend(drawn)
    return drawn


def latency(systems: Sweep) -> "Figure":
    drawn, axes = style.figure(1, 3, sharey=True, sharex=True)
    titles = {
        "latency_ms_capitals": "Capitals' mean",
        "latency_ms_box": "Centre of their box",
        "latency_ms_country": "Country's centre",
    }
    for panel, (metric, title) in zip(axes, titles.items(), strict=True):
        _distributions(panel, systems, metric)
        panel.set(title=title, xlabel="latency (ms)", ylabel="requests (%)", xlim=(-5, 250))
        panel.label_outer()
    style.legend(drawn)
    return drawn


def load(systems: Sweep) -> "Figure":
    drawn, (links, servers) = style.figure(1, 2)
    _distributions(links, systems, "link_videos")
    links.set(title="Link load", xlabel="videos carried", ylabel="links in use (%)", xscale="log")
    for series, name in enumerate(SYSTEMS):
        found = [Estimate.of(100 * systems.values(f"{n}_load", strategy=name)) for n in LEVELS]
        mean, half = [each.mean for each in found], [each.half for each in found]
        at = np.arange(len(LEVELS)) + 0.27 * (series - 1)
        servers.bar(at, mean, 0.25, yerr=half, capsize=2, color=style.colour(series))
    servers.set_xticks(range(len(LEVELS)), LEVELS.values())
    servers.set(title="Server load", ylabel="requests handled (% of views)")
    style.legend(drawn)
    return drawn


def trade(sweep: Sweep) -> "Figure":
    drawn, axes = style.figure(1, 2, sharex=True)
    for panel, place in zip(axes, ("capitals", "country"), strict=True):
        for series, name in enumerate((TIERS, TREE)):
            shares, latencies = (
                [sweep.values(figure, cell.columns, strategy=name) for cell in sweep.cells]
                for figure in ("stored_percent", f"mean_ms_{place}")
            )
            stored = [float(share.mean()) for share in shares]
            mean = estimates(panel, stored, latencies, name, series)
            for cell, *point in zip(sweep.cells, stored, mean, strict=True) if not series else ():
                text = cell.columns["thresholds"]
                panel.annotate(text, point, (3, 4), textcoords="offset points", fontsize=8)
        panel.set_xscale("symlog", linthresh=0.1)
        panel.set(xlabel="catalogue in a mean cache (%)", ylabel="mean latency (ms)")
        panel.set_title(f"origin_at: {place}")
        panel.set(ylim=(0, None), xmargin=0.15)
        panel.set_xticks(stored, [f"{share:.2g}" for share in stored])
        panel.set_xticks([], minor=True)
    style.legend(drawn)
    return drawn


def _distributions(panel: Any, systems: Sweep, metric: str) -> None:
    for series, name in enumerate(SYSTEMS):
        values = systems.values(metric, strategy=name).mean(axis=0)
        panel.plot(values, PERCENTILES, label=name, **style.line(series) | {"marker": ""})
    panel.grid()
