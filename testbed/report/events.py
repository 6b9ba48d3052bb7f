"""A scenario's events and background pushes, as plots over trace time mark them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cdnbase.units import parse_duration
from testbed.report import style
from testbed.report.time_axis import TimeAxis
from testbed.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


class EventMarks:
    def __init__(self, view: View, axis: TimeAxis) -> None:
        scenario, self._axis = view.results.scenario, axis
        self.events = sorted(scenario.get("events", []), key=lambda e: parse_duration(e["at"]))
        self._times = np.array([parse_duration(e["at"]) for e in self.events]) / axis.unit_s
        self._detection = parse_duration(scenario.get("detection", 0)) / axis.unit_s
        end_s = axis.edges[-1] * axis.unit_s
        self.pushes = [
            (series, plan["started"], end_s if plan["in_place"] is None else plan["in_place"])
            for series, run in enumerate(view.shown)
            for plan in (run.get("push") or {}).get("plans", [])
            if plan["replicas"]
        ]
        """Each background push: its strategy's position, its start and its end."""

    @property
    def caption(self) -> str:
        text = " Numbered lines are events." * bool(self.events)
        if self.events and self._detection:
            text += " A dotted line is when the controller learns of one."
        return text + " Shaded times are background pushes." * bool(self.pushes)

    def draw(self, axes: "Axes", numbered: bool = True) -> None:
        """After the axes' limits are set. Events too close to number one by one share a label."""
        edges, times, (bottom, top) = self._axis.edges, self._times, axes.get_ylim()
        numbers = np.flatnonzero((times >= edges[0]) & (times < edges[-1]))
        if len(numbers):
            axes.vlines(times[numbers], bottom, top, "black", linewidth=0.7, linestyle=(0, (2, 2)))
        learnt = times + self._detection
        if self._detection and len(learnt := learnt[(learnt >= edges[0]) & (learnt < edges[-1])]):
            axes.vlines(learnt, bottom, top, style.GREY, linewidth=1, linestyle=":")
        for series in {push[0] for push in self.pushes}:
            spans = np.array([push[1:] for push in self.pushes if push[0] == series])
            start, end = (spans / self._axis.unit_s).clip(edges[0], edges[-1]).T
            shaded = list(zip(start, end - start, strict=True))
            axes.broken_barh(
                shaded, (bottom, top - bottom), color=style.colour(series), alpha=0.12, linewidth=0
            )
        if not numbered or not len(numbers):
            return
        apart = np.diff(times[numbers]) > np.ptp(edges) / _MOST_LABELS
        for group in np.split(numbers, np.flatnonzero(apart) + 1):
            text = "-".join(str(number + 1) for number in dict.fromkeys(group[[0, -1]]))
            axes.text(times[group].mean(), top, text, ha="center", va="bottom", size=8)

    def described(self) -> list[str]:
        return [
            f"Event {number}, at {event['at']}: {_describe(event)}"
            + " (during the warm-up)" * bool(at < self._axis.edges[0])
            + " (after the last request)" * bool(at >= self._axis.edges[-1])
            for number, (event, at) in enumerate(zip(self.events, self._times, strict=True), 1)
        ]


def _describe(event: Mapping[str, Any]) -> str:
    action, target = next(item for item in event.items() if item[0] != "at" and item[1] is not None)
    if isinstance(target, Mapping):
        changes = [f"{key} {value}" for key, value in target.items() if key not in ("a", "b")]
        target = f"{target['a']} ↔ {target['b']}, {', '.join(changes)}"
    elif isinstance(target, list):
        target = " ↔ ".join(target)
    return f"{action} {target}"
