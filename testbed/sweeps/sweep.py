"""A sweep from start to end."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from cdnbase.errors import InputError, suggest
from cdnbase.progress import Progress, no_progress
from testbed.report.formatting import counted
from testbed.scenario.load import Scenario, Source
from testbed.sweeps import folder, stored
from testbed.sweeps.cells import Cell, grid, seed_list
from testbed.sweeps.measure import Compute, Measure, Method, is_emulator
from testbed.sweeps.report import usual_baseline, write_report
from testbed.sweeps.run import Sweeper, Workers
from testbed.sweeps.seeds import Baseline, name_of
from testbed.sweeps.store import CellStore
from testbed.sweeps.table import Sweep


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    cells: Iterable[Cell | Mapping[str, Any]] | None = None,
    seeds: int | Sequence[int] = 3,
    engine: str = "simulate",
    measure: Measure | None = None,
    compute: Compute | None = None,
    out: str | Path | None = None,
    force: bool = False,
    metrics: Sequence[str] = (),
    report: bool = True,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    command: str = "",
    changes: Mapping[str, Any] | None = None,
    strategies: Sequence[str | Mapping[str, Any]] = (),
    pace: str | None = None,
    metric: str | Sequence[str] = (),
    baseline: Baseline | None = None,
) -> Sweep:
    """Run a scenario for every combination of the values in `vary`, and for every seed.

    `cells` lists changes to run instead of, or crossed with, that grid. A failed cell is kept in
    `failures`, and raised only if no cell ran. With `out`, tables and a report that plots `metrics`
    and quotes `command` are written there, and the same call goes on from where it stopped.
    The report also gives paired differences from `baseline`, by default the first strategy.
    `metric` is another name for `metrics`.
    """
    scenario = Scenario.load(scenario).only(strategies).set(changes or {})
    if pace:
        scenario = scenario.set({"emulation.pace": pace})
    asked = list(dict.fromkeys([*_names(metrics), *_names(metric)]))
    points, chosen = grid(vary, cells), seed_list(seeds, scenario.first_seed())
    method = Method(is_emulator(engine), measure, compute)
    identity = {
        "scenario": scenario.keys,
        "engine": "emulated" if method.emulated else "simulated",
        "cells": [cell.changes for cell in points],
        "seeds": chosen,
    }

    def run(store: CellStore) -> Sweep:
        sweeper = Sweeper(scenario, points, chosen, method, store)
        if baseline is not None and not compute:
            _check_baseline(baseline, scenario, points)
        with closing(Workers(scheduler, workers)) as pool:
            task = f"sweeping {counted(len(points), 'cell')} with {counted(len(chosen), 'seed')}"
            sweeper.run(pool, progress, task)
        result = replace(sweeper.result(), asked=asked)
        if not result.rows:
            raise folder.first_failure(result)
        return result

    if out is None:
        return run(CellStore(None))
    path = Path(out).expanduser()
    store = folder.Folder(path, "sweep.json", identity, force)
    with store.saying_how_to_resume():
        result = run(store)
        folder.write_tables(result, store)
        stored.write_rows(path, result.rows)
        # The baseline's own runs may be among those that failed.
        base = usual_baseline(result) if baseline is None else baseline
        with suppress(InputError):
            if base is not None:
                differences = result.differences(base).with_columns(baseline=pl.lit(name_of(base)))
                store.put_table("differences.csv", differences)
        record = {
            "failures": [failure.as_json() for failure in result.failures],
            "warnings": [*result.warnings, *result.notes],
            "name": result.name,
            "labels": [cell.columns for cell in points],
            "notes": result.notes,
            "metrics": asked,
            "baseline": Cell(baseline).columns if isinstance(baseline, Mapping) else baseline,
            "command": command,
            "working_folder": str(Path.cwd()),
            "scenario_folder": str(scenario.folder.resolve()),
            "needs_program": bool(measure or compute) or not _is_plain(identity),
        }
        store.finish(complete=not result.failures, **record)
        if report:
            write_report(result, path, stored.read_record(path))
    return result


def _names(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _check_baseline(baseline: Baseline, scenario: Scenario, cells: Sequence[Cell]) -> None:
    """A typing slip is found before the work, and not after it."""
    wanted = Cell(baseline if isinstance(baseline, Mapping) else {"strategy": baseline}).columns
    for key, value in wanted.items():
        if key == "strategy":
            entries = (e for cell in cells for e in scenario.set(cell.changes).checked().strategies)
            known = {entry.label or entry.name for entry in entries}
        elif not (known := {str(cell.columns[key]) for cell in cells if key in cell.columns}):
            varied = {name for cell in cells for name in cell.columns}
            raise InputError(f"baseline: '{key}' is not varied. {suggest(key, varied)}")
        if str(value) not in known:
            raise InputError(f"baseline: no run has {key}={value}. {suggest(str(value), known)}")


def _is_plain(value: Any) -> bool:
    """Whether sweep.json can hold it."""
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | Path | None)
