"""Load over trace time, with the scenario's events."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.units import format_duration, parse_duration
from testbed.report import formatting, style
from testbed.report.page import Page
from testbed.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS_S = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_MOST_EVENT_LABELS = 30


def add_timeline(page: Page, view: View) -> None:
    page.section("Load over time")
    start_s, bin_s = view.results.link_series.select("time", "duration").row(0)
    delivered, pushed = view.series("payload_bytes"), view.series("push_bytes")
    edges_s = start_s + bin_s * np.arange(delivered.shape[2] + 1)
    groups = {"All links together": np.ones(delivered.shape[1], bool)}
    if view.topology.origins:
        groups["Out of the origin"] = np.isin(view.ends.ravel(), view.topology.origins)
    unit = next(name for name, s in _UNITS_S.items() if np.ptp(edges_s) >= 3 * s or s == 1)
    events = sorted(view.results.scenario.get("events", []), key=lambda e: parse_duration(e["at"]))
    events_s = np.array([parse_duration(event["at"]) for event in events])
    drawn, panels = style.figure(1, len(groups), (style.WIDTH_IN, 3.2))
    rows = []
    for axes, (title, arcs) in zip(panels, groups.items(), strict=True):
        rates, pushes = (8 * moved[:, arcs].sum(axis=1) / bin_s for moved in (delivered, pushed))
        _draw_rates(axes, view.labels, edges_s / _UNITS_S[unit], rates)
        _draw_events(axes, events_s / _UNITS_S[unit], edges_s / _UNITS_S[unit])
        axes.set_title(title, loc="left", size=10, pad=14 if events else 6)
        axes.set_xlabel(f"trace time in {unit}")
        rows += [
            [
                title.lower(),
                strategy,
                *map(formatting.rate, (own.mean(), np.percentile(own, 95), own.max())),
                formatting.rate((own + push).max()),
            ]
            for strategy, own, push in zip(view.strategies, rates, pushes, strict=True)
        ]
    style.legend(drawn, 6)
    caption = (
        f"Delivered payload, {view.engine}, in bins of {format_duration(bin_s)}; the trace may end "
        "within the last. A marker is the peak, and a dash at the right edge the 95th percentile. "
        "A byte counts once for each link that it crosses."
    )
    page.figure("load-over-time", drawn, caption + " Numbered lines are events." * bool(events))
    page.bullets(
        f"Event {number}, at {event['at']}: {_describe(event)}"
        + " (during the warm-up)" * bool(at_s < edges_s[0])
        + " (after the last request)" * bool(at_s >= edges_s[-1])
        for number, (event, at_s) in enumerate(zip(events, events_s, strict=True), 1)
    )
    page.table(["links", "strategy", "mean", "p95", "peak", "peak with pushes"], rows, left=2)


def _draw_rates(axes: "Axes", labels: list[str], edges: Floats, rates: Floats) -> None:
    from matplotlib.ticker import FuncFormatter

    # Each bin is a level stretch, with a point in its middle for the peak's marker.
    x = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]]).ravel()
    margin = edges[-1] + np.ptp(edges) * np.array([0.015, 0.05])
    for series, (label, own) in enumerate(zip(labels, rates, strict=True)):
        look = style.line(series) | {"markersize": 6, "markeredgecolor": "white", "linewidth": 1.2}
        peak = [3 * int(own.argmax()) + 1]
        axes.plot(x, own.repeat(3), label=label, markevery=peak, clip_on=False, **look)
        axes.plot(margin, [np.percentile(own, 95)] * 2, color=look["color"], linewidth=2)
    axes.set_xlim(edges[0], margin[1])
    axes.set_ylim(0, 1.08 * rates.max() or 1)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: formatting.rate(value)))
    axes.locator_params(axis="y", nbins=4)
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 4, 5, 10])
    axes.grid(axis="y")


def _draw_events(axes: "Axes", times: Floats, edges: Floats) -> None:
    """Events too close to number one by one share a label."""
    numbers = np.flatnonzero((times >= edges[0]) & (times < edges[-1]))
    if not len(numbers):
        return
    top = axes.get_ylim()[1]
    axes.vlines(times[numbers], 0, top, color="black", linewidth=0.7, linestyle=(0, (2, 2)))
    apart = np.diff(times[numbers]) > np.ptp(edges) / _MOST_EVENT_LABELS
    for group in np.split(numbers, np.flatnonzero(apart) + 1):
        text = "-".join(str(number + 1) for number in dict.fromkeys(group[[0, -1]]))
        axes.text(times[group].mean(), top, text, ha="center", va="bottom", size=8)


def _describe(event: Mapping[str, Any]) -> str:
    action, target = next(item for item in event.items() if item[0] != "at" and item[1] is not None)
    if isinstance(target, Mapping):
        changes = [f"{key} {value}" for key, value in target.items() if key not in ("a", "b")]
        target = f"{target['a']} ↔ {target['b']}, {', '.join(changes)}"
    elif isinstance(target, list):
        target = " ↔ ".join(target)
    return f"{action} {target}"
