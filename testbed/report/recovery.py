"""What users met over time where there are faults or background pushes, and how pushes went."""

from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from cdnbase.units import format_duration
from testbed.report import formatting, style
from testbed.report.events import EventMarks
from testbed.report.overview import latency_cell
from testbed.report.page import Page, TableCell
from testbed.report.time_axis import TimeAxis
from testbed.report.view import RunSummary, View, download_ms, mark

_LEAST_REQUESTS_A_STEP = 20
_MOST_PLANS = 100


def add_recovery(page: Page, view: View) -> None:
    axis = TimeAxis(view.rates)
    marks = EventMarks(view, axis)
    if not marks.events and not marks.pushes:
        return
    page.section("What users met over time")
    figure = "download" if any(download_ms(run, "mean") for run in view.shown) else "latency"
    # A ratio of a few requests is noise, in which no dip could be seen.
    width = -(-_LEAST_REQUESTS_A_STEP * (len(axis.edges) - 1) // view.shown[0]["requests"])
    edges = np.append(axis.edges[:-1:width], axis.edges[-1])
    time = "download time" if figure == "download" else "time to the first byte"
    titles = ("Hit ratio, %", "Failed requests, %", f"Mean {time}, ms")
    drawn, panels = style.figure(len(titles), 1, (style.WIDTH_IN, 5.2), sharex=True)
    for series, run in enumerate(view.shown):
        look = style.line(series) | {"marker": None, "linewidth": 1.3, "clip_on": False}
        label = view.labels[series] + f"{formatting.UNSOUND} (times not sound)" * bool(
            mark(run, figure)
        )
        steps = over_time(view, run, edges * axis.unit_s, figure)
        for axes, values in zip(panels, steps, strict=True):
            axes.plot(edges.repeat(2)[1:-1], values.repeat(2), label=label, **look)
    for axes, title in zip(panels, titles, strict=True):
        highest = max(np.nan_to_num(line.get_ydata()).max() for line in axes.lines)
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.08 * highest or 1))
        axes.set_title(title, loc="left", size=10, pad=14 if axes is panels[0] else 6)
        axes.locator_params(axis="y", nbins=3)
        axes.grid(axis="y")
        marks.draw(axes, numbered=axes is panels[0])
    panels[-1].set_xlabel(axis.label)
    style.legend(drawn, 6)
    step = format_duration(round((edges[1] - edges[0]) * axis.unit_s, 6))
    caption = f"{view.engine.capitalize()} runs, by when requests were made, in steps of {step}."
    page.figure("users-over-time", drawn, caption + marks.caption)


def over_time(view: View, run: RunSummary, edges_s: Floats, figure: str) -> Floats:
    """For each step, hits and failures in per cent, and the mean time. NaN without requests."""
    rows = view.results.lazy_requests.filter(strategy=run["strategy"], engine=run["engine"])
    step = (pl.col("time") - edges_s[0]) / (edges_s[1] - edges_s[0]) + 1e-9
    outcome = pl.col("outcome")
    means = rows.group_by(step=step.cast(pl.Int64).clip(0, len(edges_s) - 2)).agg(
        hits=100 * outcome.is_in(["miss", "failed"]).not_().mean(),
        failed=100 * (outcome == "failed").mean(),
        ms=pl.col(f"{figure}_ms").filter(outcome != "failed").mean(),
    )
    found = means.collect().cast(pl.Float64).to_numpy()
    values = np.full((3, len(edges_s) - 1), np.nan)
    values[:, found[:, 0].astype(int)] = found[:, 1:].T
    return values


def add_pushes(page: Page, view: View) -> None:
    if not (runs := [run for run in view.runs if (run.get("push") or {}).get("plans")]):
        return
    page.section("Background pushes")
    page.text("A replica is late if it is not in place when its slot starts.")
    page.table(
        [
            *("strategy", "engine", "replicas", "late replicas"),
            *("mean download during pushes, ms", "otherwise, ms"),
            *("fullest link during pushes", "otherwise"),
        ],
        map(_effects, runs),
        left=2,
    )
    plans = [_plan(run, plan) for run in runs for plan in run["push"]["plans"]]
    page.table(
        [
            *("strategy", "engine", "slot", "started, s", "due, s", "in place, s", "late by, s"),
            *("replicas", "late replicas"),
        ],
        plans[:_MOST_PLANS],
        left=2,
        fold=f"The first {_MOST_PLANS} plans"
        if plans[_MOST_PLANS:]
        else "Each plan, in trace time",
    )


def _effects(run: RunSummary) -> list[str | TableCell]:
    push, when = run["push"], ("during", "otherwise")
    replicas, late = (sum(plan[k] for plan in push["plans"]) for k in ("replicas", "late_replicas"))
    return [
        *(run["strategy"], run["engine"], f"{replicas:,}"),
        TableCell(f"{late:,}", "warn" if late else None),
        *(latency_cell(run, push[f"download_ms_{time}"], "download") for time in when),
        *(formatting.utilisation(push[f"peak_utilisation_{t}"]) + mark(run, "rates") for t in when),
    ]


def _plan(run: RunSummary, plan: dict[str, Any]) -> list[str]:
    return [
        *(run["strategy"], run["engine"], str(plan["slot"])),
        *(formatting.number(plan[key]) for key in ("started", "due")),
        "never" if plan["in_place"] is None else formatting.number(plan["in_place"]),
        *(formatting.number(plan[key]) for key in ("late_seconds", "replicas", "late_replicas")),
    ]
