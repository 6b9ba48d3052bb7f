"""A sweep's report, made from what its folder holds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from cdnbase.errors import InputError
from testbed.report.comparison import best_entries
from testbed.report.formatting import counted, number
from testbed.report.metric_labels import describe_metric
from testbed.report.page import Page
from testbed.results import folder as files
from testbed.sweeps.overview import Overview
from testbed.sweeps.plots import draw
from testbed.sweeps.seeds import Baseline
from testbed.sweeps.table import Sweep

_UNFOLDED_ROWS = 40
_NAMED_STRATEGIES = 3


def usual_baseline(result: Sweep) -> Baseline | None:
    """The first strategy, if there is another to hold against it."""
    first = str(result.rows[0]["strategy"])
    try:
        result.differences(first)
    except InputError:
        return None
    return first


def write_report(result: Sweep, out: Path, record: Mapping[str, Any]) -> None:
    """Write `report.html` and `figures/`. `record` is the content of sweep.json."""
    means = result.overview()
    files.clear_figures(out)
    page = Page(out, _title(means), _subtitle(result, record))
    _add_warnings(page, result)
    page.section("Means" if means.seeds > 1 else "Figures")
    ranked = [key for key in means.metrics if result.asked or key != "normalised_cost"]
    page.bullets(filter(None, (_winners(means, key) for key in ranked)))
    _add_table(page, means, "The best of each cell is bold, even if its lead is within chance.")
    _add_plots(page, means, means.metrics, "")
    if (baseline := record.get("baseline") or usual_baseline(result)) is not None:
        _add_differences(page, result, baseline)
    if result.notes:
        page.section("Notes")
        page.bullets(result.notes)
    _add_repeating(page, result, record)
    page.save()


def _title(means: Overview) -> str:
    names = [name for name in means.strategies if name]
    subject = _and(names) if len(names) <= _NAMED_STRATEGIES else f"{len(names)} strategies"
    varied = _and(means.titles[key] for key in means.keys if key != "strategies")
    return (subject or "Figures") + (
        f", by {varied}" if varied else f", over {counted(means.seeds, 'seed')}"
    )


def _subtitle(result: Sweep, record: Mapping[str, Any]) -> str:
    engines = _and(result.runs["engine"].unique(maintain_order=True))
    size = f"{counted(len(result.cells), 'cell')} with {counted(len(result.seeds), 'seed')}"
    about = record["scenario"].get("description") or ""
    return f"{about} A sweep of {size}{' each' * (len(result.cells) > 1)}, {engines}.".strip()


def _add_warnings(page: Page, result: Sweep) -> None:
    if result.failures:
        failed = counted(len(result.failures), "run")
        page.banner(f"{failed} could not be finished. The figures below leave them out.", "bad")
        page.bullets(map(str, result.failures))
    if lost := sum(bool(row.get("failed")) for row in result.rows):
        page.banner(
            f"Requests failed in {lost:,} of {counted(len(result.rows), 'run')}. A failed request "
            "adds no cost, load or latency, so those runs look better than they are. Their figures "
            "are marked, and are not ranked.",
            "bad",
        )
    for text in result.warnings:
        if not text.endswith("`failed`"):
            page.banner(text, "warn")


def _winners(means: Overview, key: str) -> str:
    metric, contests = describe_metric(key), best_entries(means.entries, key)
    if not contests:
        return ""
    at, cells = means.columns.index("strategy"), len({entry.setting for entry in means.entries})
    wins = Counter(_and(entry.names[at] for entry in won) for won in contests)
    places = [
        names
        + ("" if cells == 1 else " in every cell" if n == cells else f" in {n} of {cells} cells")
        for names, n in wins.most_common()
    ]
    start = "On average, the" if means.seeds > 1 else "The"
    return f"{start} {metric.name} is {metric.best} under {'; under '.join(places)}."


def _add_differences(page: Page, result: Sweep, baseline: Baseline) -> None:
    try:
        paired = result.overview(baseline=baseline)
    except InputError as error:
        page.banner(f"There are no paired differences: {error}", "warn")
        return
    page.section(f"Differences from {paired.baseline_name}")
    page.text(
        "Runs with the same seed share their random draws, so their difference is usually known "
        "more closely than two separate intervals suggest. To choose another baseline, run "
        "`cdnbed report` on this folder with `--baseline`."
    )
    _add_table(page, paired, "Bold differences are clear of zero." * (paired.seeds > 1))
    _add_plots(page, paired, paired.metrics if result.asked else paired.metrics[:2], "-difference")


def _add_table(page: Page, overview: Overview, about_bold: str) -> None:
    table = overview.table()
    fold = f"{len(table.rows):,} rows" if len(table.rows) > _UNFOLDED_ROWS else ""
    has_bold = any(cell.tone == "best" for row in table.rows for cell in row)
    page.table(table.columns, table.rows, table.left, fold)
    for text in (f"{table.caption} {about_bold * has_bold}".strip(), *table.notes):
        page.text(text)
    page.code(table.to_latex(), fold="This table in LaTeX")
    page.code(table.to_markdown(), fold="This table in Markdown")


def _add_plots(page: Page, overview: Overview, metrics: Iterable[str], suffix: str) -> None:
    for metric in metrics:
        if (rows := overview.estimates.filter(metric=metric)).is_empty():
            continue
        name = describe_metric(metric).name
        caption = f"Difference in {name}" if suffix else name[:1].upper() + name[1:]
        caption += ", with 95% intervals." if overview.seeds > 1 else ", from one seed."
        page.figure(metric + suffix, draw(overview, rows, None, None, panels=True), caption)


def _add_repeating(page: Page, result: Sweep, record: Mapping[str, Any]) -> None:
    page.section("Run it again")
    if record.get("command"):
        page.text(f"In {record['working_folder']}, with `--force` to run finished cells again:")
        page.code(record["command"])
    elif record.get("needs_program"):
        page.text("Run the program that made this sweep: it gave functions or objects of its own.")
    else:
        page.text("In the folder of this page, after defining any plug-ins that are not in a file:")
        page.code(_program(result, record))
    page.text(f"Run by cdnbed {record['version']}.")
    page.code(files.as_yaml(record["scenario"]), fold="The scenario")


def _program(result: Sweep, record: Mapping[str, Any]) -> str:
    cells = 'record["cells"]'
    if any(cell.columns.keys() != cell.changes.keys() for cell in result.cells):
        cells = f"map(testbed.Cell, {cells}, {[cell.columns for cell in result.cells]})"
    options = {"engine": record["engine"], "metrics": list(result.asked)}
    options |= {"baseline": record.get("baseline"), "out": "again"}
    given = ", ".join(f"{name}={value!r}" for name, value in options.items() if value)
    return (
        "import json, pathlib, testbed\n\n"
        'record = json.loads(pathlib.Path("sweep.json").read_bytes())\n'
        f"files = pathlib.Path({record.get('scenario_folder', '..')!r})  # where its files are\n"
        'scenario = testbed.Scenario(record["scenario"], files)\n'
        f'testbed.sweep(scenario, cells={cells}, seeds=record["seeds"],\n              {given})'
    )


def _and(words: Iterable[str]) -> str:
    *first, last = list(words) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def show_table(page: Page, table: pl.DataFrame) -> None:
    rows = [
        [number(v) if v is None or isinstance(v, float) else str(v) for v in row]
        for row in table.iter_rows()
    ]
    numeric = [kind.is_numeric() for kind in table.dtypes]
    fold = f"{len(rows):,} rows" if len(rows) > _UNFOLDED_ROWS else ""
    page.table(table.columns, rows, [*numeric, True].index(True), fold)
