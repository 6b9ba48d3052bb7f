"""`sweep`."""

import shlex
import sys
from typing import Annotated

import typer

from cdnbase.errors import InputError
from testbed.cli import terminal
from testbed.cli.options import (
    AsJson,
    BaselineName,
    Force,
    Metrics,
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
from testbed.report.formatting import counted

_SHOWN_FAILURES = 10


def sweep(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Values for a dotted key. Repeat it for a grid."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Seeds for each cell.")] = 3,
    engine: Annotated[str, typer.Option(metavar="NAME", help="simulate or emulate.")] = "simulate",
    metrics: Metrics = None,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    pace: PaceName = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: AsJson = False,
    force: Force = False,
    no_report: NoReport = False,
    baseline: BaselineName = None,
) -> None:
    """Run a scenario over a grid of values and seeds. Give the same --out to resume."""
    from testbed.report.text_table import unpadded
    from testbed.sweeps import sweep as library
    from testbed.sweeps.cells import parse_baseline, parse_vary

    loaded, axes = load_scenario(scenario, sets, strategies, pace), parse_vary(vary or [])
    base = parse_baseline(baseline, axes)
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
            baseline=base,
        )
    for note in result.notes:
        terminal.warn(note, "note")
    if result.reused:
        terminal.warn(f"used {counted(result.reused, 'finished run')} again", "note")
    for warning in result.warnings:
        terminal.warn(warning)
    for failure in result.failures[:_SHOWN_FAILURES]:
        terminal.warn(str(failure), "failed")
    if len(result.failures) > _SHOWN_FAILURES:
        terminal.warn(f"{len(result.failures) - _SHOWN_FAILURES} more; see sweep.json", "failed")
    shown = [result.overview()]
    if base is not None:
        try:
            shown.append(result.overview(baseline=base))
        except InputError as error:
            terminal.warn(str(error))
    if as_json:
        failures = [failure.as_json() for failure in result.failures]
        found: dict[str, object] = {
            "complete": not failures,
            "reused": result.reused,
            "failures": failures,
        }
        if len(shown) > 1:
            found["differences"] = shown[1].estimates.to_dicts()
        terminal.print_json(found | {"table": result.table.to_dicts(), "out": str(folder)})
    else:
        for table in (overview.table() for overview in shown):
            rows = ([unpadded(cell.text) for cell in row] for row in table.rows)
            terminal.print_table(table.columns, rows, table.left)
            print(terminal.printable("\n".join(["", table.caption, *table.notes, ""])))
        print_folder(folder)
    raise typer.Exit(0 if result.ok else 1)


COMMANDS = [sweep]
