"""What users met over time."""

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from testbed.report import style
from testbed.report.events import EventMarks
from testbed.report.page import Page
from testbed.report.time_axis import TimeAxis
from testbed.report.view import RunSummary, View, download_ms, mark

_LEAST_REQUESTS = 40
_LEAST_POOLS = 10


def time_figure(view: View) -> str:
    """`download` where downloads were timed, and otherwise `latency`."""
    return "download" if any(download_ms(run, "mean") for run in view.shown) else "latency"


def by_step(view: View, run: RunSummary, edges_s: Floats, *keys: str) -> pl.DataFrame:
    """Sums over the requests made in each step. All steps but the last are equally long."""
    step = (pl.col("time") - edges_s[0]) / (edges_s[1] - edges_s[0]) + 1e-9
    outcome = pl.col("outcome")
    ms = pl.col(f"{time_figure(view)}_ms").cast(pl.Float64)
    rows = view.requests(run).filter(pl.col("time").is_between(edges_s[0], edges_s[-1], "left"))
    sums = rows.group_by(*keys, step=step.cast(pl.Int64).clip(0, len(edges_s) - 2)).agg(
        requests=pl.len(),
        hits=((outcome != "miss") & (outcome != "failed")).sum(),
        local=(outcome == "local").sum(),
        failed=(outcome == "failed").sum(),
        timed=(ms.is_not_null() & (outcome != "failed")).sum(),
        ms=ms.sum(),
        ms_squared=(ms * ms).sum(),
    )
    return sums.collect()


def shares_and_times(view: View, sums: pl.DataFrame, edges_s: Floats) -> Floats:
    """The hit ratio, the share that failed and the mean time in each step. NaN without requests.

    A ratio of a few requests is noise, so steps are pooled, but not across a fault's start or end.
    """
    by_steps = np.array(
        [
            np.bincount(sums["step"].to_numpy(), sums[name].to_numpy(), len(edges_s) - 1)
            for name in ("requests", "hits", "failed", "timed", "ms")
        ]
    )
    turns_s = [at_s for outage in view.outages for at_s in (outage.start_s, outage.end_s)]
    turns = set(np.searchsorted(edges_s, np.array(turns_s) + 1e-9) - 1)
    pools, pooled = np.zeros(len(edges_s) - 1, np.int64), 0
    to_come = by_steps[0, ::-1].cumsum()[::-1]
    least = min(_LEAST_REQUESTS, max(to_come[0] // _LEAST_POOLS, 1))
    for step in range(1, len(pools)):
        pooled += by_steps[0, step - 1]
        is_new = min(pooled, 2 * to_come[step]) >= least or step in turns
        pools[step], pooled = pools[step - 1] + is_new, pooled * (not is_new)
    requests, hits, failed, timed, ms = (np.bincount(pools, own)[pools] for own in by_steps)
    with np.errstate(invalid="ignore"):
        return np.array([hits / requests, failed / requests, ms / timed])


def time_title(view: View) -> str:
    return "download time" if time_figure(view) == "download" else "time to the first byte"


def add_users_figure(page: Page, view: View) -> None:
    axis = TimeAxis(view.rates)
    marks, edges = EventMarks(view.results.scenario, view.shown, axis), axis.edges
    if not view.events and not marks.caption:
        return
    titles = ("Hit ratio, %", "Failed requests, %", f"Mean {time_title(view)}, ms")
    drawn, panels = style.figure(len(titles), 1, (style.WIDTH_IN, 5.2), sharex=True)
    for series, run in enumerate(view.shown):
        look = style.line(series) | {"marker": None, "linewidth": 1.3, "clip_on": False}
        label = view.labels[series] + " (times not sound)" * bool(mark(run, time_figure(view)))
        edges_s = edges * axis.unit_s
        steps = shares_and_times(view, by_step(view, run, edges_s), edges_s)
        for axes, values in zip(panels, steps * [[100], [100], [1]], strict=True):
            axes.plot(edges.repeat(2)[1:-1], values.repeat(2), label=label, **look)
    for axes, title in zip(panels, titles, strict=True):
        highest = max(np.nan_to_num(line.get_ydata()).max() for line in axes.lines)
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.08 * highest or 1))
        axes.set_title(title, loc="left", size=10)
        axes.locator_params(axis="y", nbins=3)
        axes.grid(axis="y")
        marks.draw(axes)
    panels[-1].set_xlabel(axis.label)
    style.legend(drawn, 6)
    caption = f"What users met in the {view.engine} runs, by when they made their requests."
    page.attach("users-over-time", drawn, caption + marks.caption)
