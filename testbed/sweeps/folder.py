"""A sweep's result folder: who may write there, and what is written."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from testbed.report.page import Page
from testbed.report.words import number
from testbed.results import folder as files
from testbed.sweeps.measure import Row
from testbed.sweeps.store import Store
from testbed.sweeps.table import Sweep
from topologies.inputs.errors import CdnbedError, InputError

HEADLINE = ("hit_ratio", "cost", "normalised_cost", "push_cost", "latency_ms_mean")
_UNFOLDED_ROWS = 40


class Folder(Store):
    """A result folder that is free, or that holds earlier work on the same `identity`.

    Nothing there changes before there is something to write, so a typing slip costs no results.
    """

    def __init__(self, out: Path, name: str, identity: Mapping[str, Any], force: bool) -> None:
        super().__init__(out)
        self._out = out
        self._record = out / name
        self._identity: dict[str, Any] = json.loads(json.dumps(identity, default=str))
        self._force = force
        self._begun = False
        self._earlier: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            self._earlier = dict(json.loads(self._record.read_bytes()))
        same = all(_covers(value, self._earlier.get(key)) for key, value in self._identity.items())
        if self._earlier.get("complete") and not same and not force:
            raise InputError(
                f"{out} holds the results of other settings (see {name}); "
                "name another folder with --out, or add --force"
            )
        files.check_free(out, force or "complete" in self._earlier)

    def get(self, digest: str) -> list[Row] | None:
        return None if self._force and not self._begun else super().get(digest)

    def begin(self) -> None:
        if self._begun:
            return
        self._begun = True
        if self._force:
            self.clear()
        files.clear(self._out)
        listed = self._earlier.get("tables")
        for path in self._out.rglob("*.csv") if isinstance(listed, list) else ():
            if str(path.relative_to(self._out)) in self._earlier["tables"]:
                path.unlink()
        self.finish(complete=False)

    def finish(self, complete: bool, **more: Any) -> None:
        record = {"format": 1, "complete": complete, "version": version("cdnbed")}
        files.write_json(self._record, record | self._identity | {"tables": self.tables} | more)

    @contextmanager
    def saying_how_to_resume(self) -> Iterator[None]:
        try:
            yield
        except (CdnbedError, KeyboardInterrupt) as error:
            if self._begun:
                again = "without --force and " * self._force + f"with --out {self._out}"
                error.add_note(f"Finished cells are kept; to go on, run it again {again}")
            raise


def _covers(wanted: Any, earlier: Any) -> bool:
    """A sweep may grow by more values or seeds."""
    if isinstance(wanted, list) and isinstance(earlier, list):
        return set(map(repr, earlier)) <= set(map(repr, wanted))
    return bool(wanted == earlier)


def first_failure(result: Sweep, prefix: str = "") -> CdnbedError:
    first, count = result.failures[0], len(result.failures)
    error = type(first.error)(f"{prefix}{first}")
    for note in getattr(first.error, "__notes__", ()):
        error.add_note(note)
    if count > 1:
        error.add_note(f"{count} of {len(result.cells) * len(result.seeds)} runs failed.")
    return error


def write_tables(result: Sweep, store: Store, folder: str = ".") -> None:
    store.put_table(f"{folder}/runs.csv", result.runs.select(~pl.selectors.list()))
    store.put_table(f"{folder}/sweep.csv", result.table)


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
