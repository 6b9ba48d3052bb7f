"""What a fault did to the origin and to users, and how long they took to recover."""

import math
from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats
from testbed.report import formatting
from testbed.report.outages import Fault, faults_of
from testbed.report.page import Page, TableCell
from testbed.report.users import by_step, time_figure, time_title
from testbed.report.view import RunSummary, View, mark

_MOST_FAULTS = 5
_STEPS = 400
_LEAST_SPAN = 0.1
"""Of the run. Before and after a brief fault, a span as brief would hold too few requests."""
_MISS_MARGIN = 0.02
_TIME_MARGIN = 0.2
_CHANCE = 3
"""Standard errors."""
_LAST_SHARE = 0.9
"""A recovery after this share of the time that is left cannot be told from none."""

_METHOD = (
    "Requests count by when they were made. Before and after are as long as the fault, and a tenth "
    "of the run at least, but end where the run or another fault does.",
    "The time to recover counts from the fault's start until no more requests fail than before, "
    f"the hit ratio is within {100 * _MISS_MARGIN:g} points of what it was, and the mean time "
    f"within {_TIME_MARGIN:.0%}. A margin is wider where chance could exceed it.",
)

Span = tuple[float, float]


class Sums(NamedTuple):
    """One figure of requests by step: how many had it, its sum and that of its squares."""

    requests: Floats
    total: Floats
    squares: Floats

    @property
    def mean(self) -> float | None:
        return float(self.total.sum() / self.requests.sum()) if self.requests.any() else None

    @property
    def deviation(self) -> float:
        squares = float(self.squares.sum()) / max(float(self.requests.sum()), 1)
        return math.sqrt(max(squares - (self.mean or 0) ** 2, 0))


class Experience(NamedTuple):
    not_hits: Sums
    failures: Sums
    ms: Sums


def add_faults(page: Page, view: View) -> None:
    if not view.outages or not view.shown[0]["requests"]:
        return
    start_s = view.rates[0].start_s
    last_s = view.requests(view.shown[0]).select("time").max().collect().item()
    end_s = math.nextafter(last_s, math.inf)
    faults = [f for f in faults_of(view.outages) if f.end_s > start_s and f.start_s < end_s]
    # One that lasts throughout is how the network is, and has nothing to be held against.
    if not (faults := [f for f in faults if f.start_s > start_s or f.end_s < end_s]):
        return
    page.section("The fault" if len(faults) == 1 else "The faults", titled=False)
    bounds = [start_s, *(at_s for fault in faults for at_s in fault[:2]), end_s]
    edges_s = np.clip(bounds, start_s, end_s).tolist()
    for number, fault in enumerate(faults[:_MOST_FAULTS]):
        earliest, began, ended, latest = edges_s[2 * number :][:4]
        length = max(ended - began, _LEAST_SPAN * (end_s - start_s))
        spans = [(max(began - length, earliest), began), (began, ended)]
        spans.append((ended, min(ended + length, latest)))
        title = _describe(view, fault, end_s)
        if not number:
            page.banner(title, "bad")
        _add_table(page, view, spans, latest, fold=title if number else "")
    if len(faults) > _MOST_FAULTS:
        page.text(f"These are the first {_MOST_FAULTS} of {len(faults):,} faults.")
    page.bullets(_METHOD, fold="How these are measured")


def _describe(view: View, fault: Fault, end_s: float) -> str:
    topology = view.topology
    nodes = {outage.subject for outage in fault.outages if outage.kind == "node"}
    pops = {pop: own for pop, own in topology.pops.items() if nodes.issuperset(own)}
    names = [f"PoP {pop}" for pop in pops]
    names += [topology.names[node] for node in sorted(nodes.difference(*pops.values()))]
    links = sorted({outage.subject for outage in fault.outages if outage.kind == "link"})
    names += [f"link {topology.links[link].a} ↔ {topology.links[link].b}" for link in links]
    until = "the end" if fault.end_s >= end_s else formatting.time(fault.end_s)
    verb = "was" if len(names) == 1 else "were"
    return f"{formatting.some(names)} {verb} down from {formatting.time(fault.start_s)} to {until}."


def _add_table(page: Page, view: View, spans: list[Span], latest_s: float, fold: str) -> None:
    figure = time_figure(view)
    shown = [place for place, (start_s, end_s) in enumerate(spans) if end_s > start_s]
    rows = []
    for position, run in enumerate(view.shown):
        met = [_experience(view, run, spans[place], 1) for place in shown]
        failed = [int(own.failures.total.sum()) for own in met]
        loads = [_origin_bps(view, position, spans[place]) for place in shown]
        peak = formatting.rate(float(_origin_bps(view, position, spans[1]).max()))
        figures = [
            [formatting.rate(float(bps.mean())) + mark(run, "rates") for bps in loads],
            ["-" if (m := own.not_hits.mean) is None else f"{1 - m:.1%}" for own in met],
            [f"{count:,}" for count in failed],
            [formatting.milliseconds(own.ms.mean) + mark(run, figure) for own in met],
        ]
        cells = [
            TableCell(" → ".join(texts), "bad" if texts is figures[2] and any(failed) else None)
            for texts in figures
        ]
        recovery: str | TableCell = "-"
        if shown[0] == 0:
            recovery = _recovery(view, run, met[0], (spans[1][0], latest_s))
        rows.append([run["strategy"], cells[0], peak + mark(run, "rates"), *cells[1:], recovery])
    order = " → ".join(("before", "during", "after")[place] for place in shown)
    columns = [
        f"mean origin load: {order}",
        "its peak during",
        "hit ratio",
        "failed requests",
        f"mean {time_title(view)}",
    ]
    page.table(["strategy", *columns, "time to recover"], rows, fold=fold, leading=True)


def _origin_bps(view: View, position: int, span: Span) -> Floats:
    """In the bins that lie wholly in the span, as one on its edge holds some of the next."""
    rates, bps = view.rates[position], view.origin_bps(position)
    start, end = ((at_s - rates.start_s) / rates.bin_s for at_s in span)
    whole = bps[math.ceil(start - 1e-6) : math.floor(end + 1e-6)]
    return (
        whole if len(whole) else bps[math.floor(start) : max(math.ceil(end), math.floor(start) + 1)]
    )


def _experience(view: View, run: RunSummary, span: Span, steps: int) -> Experience:
    rows = by_step(view, run, np.linspace(*span, steps + 1))
    requests, hits, failed, timed, ms, squared = (
        np.bincount(rows["step"].to_numpy(), rows[name].to_numpy(), steps).astype(float)
        for name in ("requests", "hits", "failed", "timed", "ms", "ms_squared")
    )
    return Experience(
        Sums(requests, requests - hits, requests - hits),
        Sums(requests, failed, failed),
        Sums(timed, ms, squared),
    )


def _recovery(view: View, run: RunSummary, before: Experience, span: Span) -> str | TableCell:
    if before.failures.mean in (None, 1):
        return "-"
    since = _experience(view, run, span, _STEPS)
    margins = (_MISS_MARGIN, 0, _TIME_MARGIN * (before.ms.mean or 0))
    figures = zip(before, since, margins, strict=True)
    steps = max(steps_to_recover(*figure) for figure in figures if figure[0].requests.any())
    if steps > _LAST_SHARE * _STEPS:
        return TableCell(f"over {formatting.time(_LAST_SHARE * (span[1] - span[0]))}", "warn")
    return formatting.time(steps * (span[1] - span[0]) / _STEPS) if steps else "no effect seen"


def steps_to_recover(before: Sums, since: Sums, margin: float) -> int:
    """After so many steps, no span that begins there has a mean above the earlier one's margin.

    That is where the running sum of the excess is highest, as in Page's CUSUM test.
    """
    error = before.deviation / math.sqrt(before.requests.sum())
    allowed = (before.mean or 0) + max(margin, _CHANCE * error)
    excess = np.cumsum(since.total - allowed * since.requests)
    last = int(excess.argmax())
    chance = _CHANCE * before.deviation * math.sqrt(since.requests[: last + 1].sum())
    # The margin was taken off each request, and must not count against the effect twice.
    effect = (since.total - (before.mean or 0) * since.requests)[: last + 1].sum()
    return last + 1 if excess[last] > 1e-9 and effect > chance else 0
