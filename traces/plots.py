"""A picture of a trace: popularity, load over time, sizes and locality."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cdnbase.arrays import Floats, Ints
from traces.catalogue import object_sizes
from traces.locality import Locality
from traces.log import Log
from traces.stats import fit_zipf, request_counts

_POINTS = 500
_BIN_WIDTHS_S = (1, 10, 60, 600, 3600, 6 * 3600, 86400)


def draw_trace(log: Log, locality: Locality | None) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    has_pairs = locality is not None and len(locality.similarities) > 0
    panels = figure.subplot_mosaic("LLL;PSN" if has_pairs else "LL;PS")
    _load(panels["L"], log.rows["time"].to_numpy())
    _popularity(panels["P"], request_counts(log))
    _sizes(panels["S"], object_sizes(log), log.rows["object"].to_numpy())
    if locality is not None and has_pairs:
        _locality(panels["N"], locality)
    for axes in panels.values():
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _load(axes: Axes, time_s: Floats) -> None:
    span_s = time_s[-1] - time_s[0]
    width_s = next((w for w in _BIN_WIDTHS_S if span_s / w < _POINTS), span_s / _POINTS)
    # The last bin takes in the remainder, so that it is not a short and noisy one.
    edges_s = np.append(np.arange(max(span_s // width_s, 1)) * width_s, span_s or 1)
    rate = np.histogram(time_s - time_s[0], edges_s)[0] / np.diff(edges_s)
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    unit = next((name for name, seconds in units.items() if span_s >= 3 * seconds), "seconds")
    axes.stairs(rate, edges_s / units.get(unit, 1), fill=True, alpha=0.8)
    axes.margins(x=0)
    axes.set(title="Load", xlabel=f"{unit} since the first request", ylabel="requests per second")


def _popularity(axes: Axes, counts: Ints) -> None:
    ranks = np.unique(np.geomspace(1, len(counts), _POINTS).round().astype(int))
    axes.loglog(ranks, counts[ranks - 1], ".", markersize=4, label="trace")
    alpha, fitted = fit_zipf(counts)
    if alpha is not None:
        law = np.arange(1, fitted + 1) ** -alpha
        law *= counts[:fitted].sum() / law.sum()
        axes.loglog([1, fitted], law[[0, -1]], label=f"Zipf, alpha {alpha:.2f}")
    axes.set(title="Popularity", xlabel="rank of object", ylabel="requests")
    axes.legend()


def _sizes(axes: Axes, sizes: Ints, objects: Ints) -> None:
    _cumulative(axes, sizes, "objects")
    _cumulative(axes, sizes[objects], "requests", "--")
    axes.set(title="Object size", xlabel="size", ylabel="share up to this size", xscale="log")
    axes.set_xlim(sizes.min() / 4, sizes.max() * 4)
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend()


def _locality(axes: Axes, locality: Locality) -> None:
    if len(locality.correlations):
        _cumulative(axes, locality.correlations, "hourly load, Spearman")
    _cumulative(axes, locality.similarities, "top 20%, Jaccard", "--")
    title = f"Sites within {locality.near_km:g} km" if locality.near_km else "All pairs of sites"
    axes.set(title=title, xlabel="likeness", ylabel="share of pairs up to this", xlim=(-1, 1.05))
    axes.legend(loc="upper left")


def _cumulative(axes: Axes, values: Ints | Floats, label: str, style: str = "-") -> None:
    shares = np.linspace(0, 1, _POINTS)
    axes.plot(np.quantile(values, shares, method="inverted_cdf"), shares, style, label=label)
