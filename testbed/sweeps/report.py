"""A sweep's results as people read them, in the terminal and on a page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from testbed.report.formatting import number
from testbed.report.page import Page
from testbed.sweeps.table import Sweep

HEADLINE = ("hit_ratio", "cost", "normalised_cost", "push_cost", "latency_ms_mean")
_UNFOLDED_ROWS = 40


def shown_metrics(result: Sweep, asked: Sequence[str]) -> list[str]:
    usual = [metric for metric in HEADLINE if metric in result.metrics]
    return [metric for metric in asked if metric in result.metrics] or usual or result.metrics[:6]


def overview(result: Sweep, metrics: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """Column titles, and a line for each cell and strategy with `mean ± half the interval`."""
    by = [*result.keys, "strategy"]
    lines = []
    for part in result.table.partition_by([*by, "engine"], maintain_order=True):
        found = {row["metric"]: row for row in part.iter_rows(named=True)}
        names = ["" if value is None else str(value) for value in part.select(by).row(0)]
        figures = [_plus_minus(found.get(metric)) for metric in metrics]
        lines.append([*names, str(part["seeds"].max()), *figures])
    return [*by, "seeds", *(metric.replace("_", " ") for metric in metrics)], lines


def _plus_minus(row: Mapping[str, Any] | None) -> str:
    if row is None:
        return "-"
    half = "" if row["high"] is None else f" ± {number(row['high'] - row['mean'], 2)}"
    return number(row["mean"]) + half


def write_report(result: Sweep, out: Path, metrics: Sequence[str], command: str) -> None:
    size = f"{len(result.cells)} cell(s), {len(result.seeds)} seed(s) each"
    page = Page(out, f"Sweep of {result.name}", size)
    if result.failures:
        page.banner(f"{len(result.failures)} run(s) failed, and are left out below.", "bad")
        page.bullets(map(str, result.failures))
    page.bullets([*result.warnings, *result.notes])
    page.section("Means over seeds, with 95% confidence intervals")
    page.table(*overview(result, metrics), left=len(result.keys) + 1)
    for metric in metrics:
        page.figure(metric, result.plot(metric), f"Mean {metric.replace('_', ' ')}; bars are 95%.")
    if command:
        page.section("Run it again")
        page.code(command)
    page.save()


def show_table(page: Page, table: pl.DataFrame) -> None:
    rows = [
        [number(v) if v is None or isinstance(v, float) else str(v) for v in row]
        for row in table.iter_rows()
    ]
    numeric = [kind.is_numeric() for kind in table.dtypes]
    fold = f"{len(rows):,} rows" if len(rows) > _UNFOLDED_ROWS else ""
    page.table(table.columns, rows, [*numeric, True].index(True), fold)
