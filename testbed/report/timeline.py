"""Load over trace time, with the scenario's events."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.units import format_duration, parse_duration
from testbed.report import formatting, style
from testbed.report.page import Page
from testbed.report.time_axis import TimeAxis
from testbed.report.view import View, mark
from testbed.results.rates import p95

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EVENT_LABELS = 30


def add_timeline(page: Page, view: View) -> None:
    page.section("Load over time")
    kind, bin_s = view.rates[0].kind, view.rates[0].bin_s
    axis = TimeAxis(view.rates)
    groups = {"All links together": np.ones(len(view.topology.arcs), bool)}
    if view.topology.origins:
        groups["Out of the origin"] = np.isin(view.ends.ravel(), view.topology.origins)
    # An instant push would dwarf all else. A timed run's clock stands while it is made.
    pushed = [
        view.series(run, "push_bytes") * (8 / bin_s / view.size_scale) * (kind == "offered")
        for run in view.shown
    ]
    events = sorted(view.results.scenario.get("events", []), key=lambda e: parse_duration(e["at"]))
    events_s = np.array([parse_duration(event["at"]) for event in events])
    drawn, panels = style.figure(1, len(groups), (style.WIDTH_IN, 3.2))
    rows = []
    for axes, (title, arcs) in zip(panels, groups.items(), strict=True):
        whole = [rates.bps[arcs].sum(axis=0) for rates in view.rates]
        delivered = [
            np.maximum(own - push[arcs].sum(axis=0), 0)
            for own, push in zip(whole, pushed, strict=True)
        ]
        _draw_rates(axes, view.labels, axis, delivered)
        _draw_events(axes, events_s / axis.unit_s, axis.edges)
        axes.set_title(title, loc="left", size=10, pad=14 if events else 6)
        axes.set_xlabel(axis.label)
        rows += [
            [
                title.lower(),
                run["strategy"] + mark(run, "rates"),
                *map(formatting.rate, (own.mean(), p95(own[None])[0], own.max(), total.max())),
            ]
            for run, own, total in zip(view.shown, delivered, whole, strict=True)
        ]
    style.legend(drawn, 6)
    caption = (
        f"{'Offered payload without pushes' if kind == 'offered' else 'Carried load'}, "
        f"{view.engine}, in bins of {format_duration(bin_s)}; the trace may end within the last. "
        "A marker is the peak, and a dash at the right edge the 95th percentile. "
        f"A byte counts once for each link that it crosses.{axis.caveat}"
    )
    page.figure("load-over-time", drawn, caption + " Numbered lines are events." * bool(events))
    page.bullets(
        f"Event {number}, at {event['at']}: {_describe(event)}"
        + " (during the warm-up)" * bool(at_s < axis.edges[0] * axis.unit_s)
        + " (after the last request)" * bool(at_s >= axis.edges[-1] * axis.unit_s)
        for number, (event, at_s) in enumerate(zip(events, events_s, strict=True), 1)
    )
    columns = ["links", "strategy", "mean", "p95", "peak"]
    columns += ["peak with pushes"] * any(push.any() for push in pushed)
    page.table(columns, (row[: len(columns)] for row in rows), left=2)


def _draw_rates(axes: "Axes", labels: list[str], axis: TimeAxis, rates: list[Floats]) -> None:
    from matplotlib.ticker import FuncFormatter

    edges = axis.edges
    # Each bin is a level stretch, with a point in its middle for the peak's marker.
    x = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]]).ravel()
    margin = edges[-1] + np.ptp(edges) * np.array([0.015, 0.05])
    for series, (label, own) in enumerate(zip(labels, rates, strict=True)):
        look = style.line(series) | {"markersize": 6, "markeredgecolor": "white", "linewidth": 1.2}
        peaks = axis.columns(own)
        peak = [3 * int(peaks.argmax()) + 1]
        axes.plot(x, peaks.repeat(3), label=label, markevery=peak, clip_on=False, **look)
        axes.plot(margin, p95(own[None]).repeat(2), color=look["color"], linewidth=2)
    axes.set_xlim(edges[0], margin[1])
    axes.set_ylim(0, 1.08 * max(own.max() for own in rates) or 1)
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
