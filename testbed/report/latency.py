"""Latency distributions, the engines side by side."""

import numpy as np
import polars as pl

from cdnbase.arrays import Floats
from testbed.report import formatting, style
from testbed.report.overview import latency_cell
from testbed.report.page import Page
from testbed.report.view import RunSummary, View, mark

SAMPLE = 100_000
"""Puts a curve within half a point of the whole run's, 98 times in 100."""
_SHARES = np.unique([*np.linspace(0, 1, 201), 0.998, 0.999])
_FIGURES = ("mean", "p50", "p95", "p99")


def add_latency(page: Page, view: View) -> None:
    page.section("Latency")
    drawn, panels = style.figure(
        1, len(view.engines), (style.WIDTH_IN, 3.2), sharex=True, sharey=True
    )
    curves = []
    for axes, engine in zip(panels, view.engines, strict=True):
        for series, run in enumerate(view.of(engine)):
            if not len(values := sample_ms(view, run)):
                continue
            curves.append(np.quantile(values, _SHARES, method="inverted_cdf"))
            axes.plot(
                curves[-1],
                100 * _SHARES,
                drawstyle="steps-pre",
                label=view.labels[series] + f"{formatting.UNSOUND} (not sound)" * bool(mark(run)),
                alpha=0.45 if mark(run) else 1,
                markevery=(20 + 9 * series % 40, 40),
                **style.line(series),
            )
        axes.set_title(engine.capitalize(), loc="left", size=10)
        axes.set_xlabel("latency in ms")
        axes.set_yticks([0, 25, 50, 75, 100])
        axes.grid()
    if not curves:
        page.text("No request was served.")
        return
    # A few slow requests must not squeeze all the others against the axis.
    reach = max(curve[-2] for curve in curves) or 1
    typical = max(np.median(curve) for curve in curves)
    if 0 < typical < reach / 20:
        panels[0].set_xscale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
        panels[0].set_xlim(0, 1.3 * reach)
    else:
        panels[0].set_xlim(-0.02 * reach, 1.05 * reach)
    panels[0].set_ylabel("% of served requests")
    style.legend(drawn, 6)
    caption = "Time to the first byte, cumulative. The axis ends near the highest p99.9."
    if view.runs[0]["requests"] > SAMPLE:
        caption += f" Curves are from samples of {SAMPLE:,} requests; the table is from all."
    if any(map(mark, view.runs)):
        caption += (
            f" {formatting.UNSOUND} Pale curves are not sound: the host added to their latency."
        )
    page.figure("latency", drawn, caption)
    by_engine = [view.of(engine) for engine in view.engines]
    page.table(
        ["strategy", *(f"{name} ms, {engine}" for name in _FIGURES for engine in view.engines)],
        (
            [
                runs[0]["strategy"],
                *(latency_cell(run, run["latency_ms"][name]) for name in _FIGURES for run in runs),
            ]
            for runs in zip(*by_engine, strict=True)
        ),
    )
    _explain(page, view)


def sample_ms(view: View, run: RunSummary) -> Floats:
    """The latencies of a run's served requests, or of a seeded random sample of them."""
    rows = view.results.lazy_requests.filter(strategy=run["strategy"], engine=run["engine"])
    values = rows.select(pl.col("latency_ms").drop_nulls()).collect().to_series()
    if len(values) > SAMPLE:
        values = values.gather(np.random.default_rng(0).integers(len(values), size=SAMPLE))
    return values.to_numpy()


def _explain(page: Page, view: View) -> None:
    lines = [
        f"{run['strategy']}: {effect}."
        for run in view.of("emulated")
        for effect in run["fidelity"]["network_effects"]
    ]
    text = (
        "The simulator adds up the delays of the links on a request's way. It leaves out queueing, "
        "loss, TCP handshakes, waits for a fetch under way, and the time that nodes take to answer."
    )
    if view.engine == "emulated":
        text += " The emulated runs met " + ("these:" if lines else "only the last of these.")
    page.text(text)
    page.bullets(lines)
