"""A sweep from start to end."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from cdnbase.progress import Progress, no_progress
from testbed.scenario.load import Scenario, Source
from testbed.sweeps import folder
from testbed.sweeps.cells import Cell, grid, seed_list
from testbed.sweeps.measure import Compute, Measure, Method, is_emulator
from testbed.sweeps.report import shown_metrics, write_report
from testbed.sweeps.run import Sweeper, Workers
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
) -> Sweep:
    """Run a scenario for every combination of the values in `vary`, and for every seed.

    `cells` lists changes to run instead of, or crossed with, that grid. A failed cell is kept in
    `failures`, and raised only if no cell ran. With `out`, tables and a report that plots `metrics`
    and quotes `command` are written there, and the same call goes on from where it stopped.
    """
    scenario = Scenario.load(scenario)
    listed, chosen = grid(vary, cells), seed_list(seeds, scenario.first_seed())
    method = Method(is_emulator(engine), measure, compute)
    identity = {
        "scenario": scenario.keys,
        "engine": "emulated" if method.emulated else "simulated",
        "cells": [cell.changes for cell in listed],
        "seeds": chosen,
    }

    def run(store: CellStore) -> Sweep:
        sweeper = Sweeper(scenario, listed, chosen, method, store)
        with closing(Workers(scheduler, workers)) as pool:
            sweeper.run(pool, progress, f"sweeping {len(listed) * len(chosen):,} runs")
        result = sweeper.result()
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
        if report:
            write_report(result, path, shown_metrics(result, metrics), command)
        store.finish(
            complete=not result.failures,
            failures=[failure.as_json() for failure in result.failures],
            warnings=[*result.warnings, *result.notes],
        )
    return result
