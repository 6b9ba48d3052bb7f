"""`sweep`."""

import shlex
import sys
from typing import Annotated

import typer

from testbed.cli import terminal
from testbed.cli.options import (
    AsJson,
    Force,
    NoReport,
    Out,
    PaceName,
    ScenarioName,
    Scheduler,
    Sets,
    Strategies,
    Workers,
    load_scenario,
    print_folder,
    working_in,
)

_SHOWN_FAILURES = 10


def sweep(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Values for a dotted key. Repeat it for a grid."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Seeds for each cell.")] = 3,
    engine: Annotated[str, typer.Option(metavar="NAME", help="simulate or emulate.")] = "simulate",
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metric", metavar="NAME", help="A figure to print and plot. Repeatable."),
    ] = None,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    pace: PaceName = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: AsJson = False,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Run a scenario over a grid of values and seeds. Give the same --out to resume."""
    from cdnbase.errors import suggest
    from testbed.sweeps import sweep as library
    from testbed.sweeps.cells import parse_vary
    from testbed.sweeps.report import overview, shown_metrics

    loaded, axes = load_scenario(scenario, sets, strategies, pace), parse_vary(vary or [])
    with working_in(out, f"{loaded.name}-sweep") as (folder, progress):
        result = library.sweep(
            loaded,
            axes,
            seeds=seeds,
            engine=engine,
            out=folder,
            force=force,
            metrics=metrics or (),
            report=not no_report,
            scheduler=scheduler,
            workers=workers,
            progress=progress,
            command=shlex.join(["cdnbed", *sys.argv[1:]]),
        )
    for note in result.notes:
        terminal.warn(note, "note")
    if result.reused:
        terminal.warn(f"{result.reused:,} finished run(s) were used again", "note")
    for name in sorted(set(metrics or ()) - set(result.metrics)):
        terminal.warn(f"--metric: no run has '{name}'. {suggest(name, result.metrics)}")
    for warning in result.warnings:
        terminal.warn(warning)
    for failure in result.failures[:_SHOWN_FAILURES]:
        terminal.warn(str(failure), "failed")
    if len(result.failures) > _SHOWN_FAILURES:
        terminal.warn(f"{len(result.failures) - _SHOWN_FAILURES} more; see sweep.json", "failed")
    if as_json:
        failures = [failure.as_json() for failure in result.failures]
        found = {"complete": not failures, "reused": result.reused, "failures": failures}
        terminal.print_json(found | {"table": result.table.to_dicts(), "out": str(folder)})
    else:
        columns, rows = overview(result, shown_metrics(result, metrics or ()))
        terminal.print_table(columns, rows, left=len(result.keys) + 1)
        print("\nMeans over seeds ± half the 95% confidence interval." if seeds > 1 else "")
        print_folder(folder)
    raise typer.Exit(0 if result.ok else 1)


COMMANDS = [sweep]
