"""Link rates against capacity, and the links that are overloaded."""

import numpy as np

from cdnbase.arrays import Floats
from cdnbase.units import format_duration
from testbed.report import formatting, link_plots
from testbed.report.page import Page, TableCell
from testbed.report.view import RunSummary, View, mark
from testbed.results.rates import FULL, Rates, p95

_NAMED = 3
_LISTED = 3
_MOST_ROWS = 400
_COLUMNS = (
    *("strategy", "direction", "capacity", "mean", "p95", "peak"),
    *("mean %", "p95 %", "peak %"),
)


def add_overloads(page: Page, view: View) -> None:
    lines = [
        f"{run['strategy']}: {_overloads(view, run, rates)}"
        for run, rates in zip(view.shown, view.rates, strict=True)
        if rates.overloaded
    ]
    if not lines:
        return
    rates = view.rates[0]
    fault = f"were offered more than their capacity in some bin of {format_duration(rates.bin_s)}"
    if rates.kind == "carried":
        fault = f"were over {FULL:.0%} full for more than 5% of the time"
    page.banner(f"Overloaded links: these {fault}.", "bad", lines)


def _overloads(view: View, run: RunSummary, rates: Rates) -> str:
    arcs, pushed, texts = rates.overloaded, view.series(run, "push_bytes"), []
    for arc in arcs[:_NAMED]:
        worst = arc, int(np.nanargmax(rates.utilisation[arc]))
        load, capacity = (formatting.rate(each[worst]) for each in (rates.bps, rates.capacity_bps))
        cause = ", during a push" * bool(rates.kind == "offered" and pushed[worst])
        texts.append(f"{view.arc_name(arc)} ({load} on {capacity}{cause})")
    return ", ".join(texts) + f", and {len(arcs) - _NAMED:,} more" * (len(arcs) > _NAMED) + "."


def add_utilisation(page: Page, view: View) -> None:
    page.section("Links")
    kind, width = view.rates[0].kind, format_duration(view.rates[0].bin_s)
    counted = "payload that links were offered" if kind == "offered" else "load that links carried"
    page.text(
        f"Rates are the {counted} in the {view.engine} runs, at full object size, over bins of "
        f"{width} of trace time (`rate_bin`)."
    )
    if not len(link_plots.fullest(view)):
        page.text("No link with a bandwidth carried traffic, so there is no utilisation to show.")
    most = max(_MOST_ROWS // len(view.shown), _LISTED)
    by_run = [_rows(view, position, most) for position in range(len(view.shown))]
    fullest = (row for rows in by_run for row in rows[:_LISTED])
    page.table(_COLUMNS, fullest, left=2, caption="The fullest directions under each strategy")
    if (longest := max(map(len, by_run))) > _LISTED:
        fold = "Every direction that carried traffic"
        if longest == most:
            fold = f"The {most:,} fullest directions under each strategy; links.csv has all"
        page.table(_COLUMNS, (row for rows in by_run for row in rows), left=2, fold=fold)


def _rows(view: View, position: int, most: int) -> list[list[str | TableCell]]:
    run, rates = view.shown[position], view.rates[position]
    peaks, overloaded = rates.bps.max(axis=1), rates.overloaded
    rows: list[list[str | TableCell]] = []
    for arc in np.lexsort((-peaks, -np.nan_to_num(view.peak_shares[position])))[:most]:
        if not peaks[arc]:
            break
        both = np.array([rates.bps[arc], np.nan_to_num(rates.utilisation[arc])])
        usual = rates.in_demand(both)
        bps, shares = np.array([usual.mean(axis=1), p95(usual), both.max(axis=1)]).T
        capacity = rates.capacity_bps[arc]
        mean, high, peak = (formatting.utilisation(x if shares.any() else None) for x in shares)
        rows.append(
            [
                run["strategy"] + mark(run, "rates"),
                view.arc_name(arc),
                _capacity(capacity),
                *map(formatting.rate, bps),
                *(mean, high, TableCell(peak, "bad" if arc in overloaded else None)),
            ]
        )
    return rows


def _capacity(by_bin: Floats) -> str:
    ends = (np.fmin.reduce(by_bin), float(by_bin.max()))
    return " to ".join(
        dict.fromkeys("unlimited" if np.isnan(e) else formatting.rate(e) for e in ends)
    )
