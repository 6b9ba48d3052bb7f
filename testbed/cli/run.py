"""`emulate`, `simulate` and `validate`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from testbed.cli import closing, terminal
from testbed.cli.options import (
    AsJson,
    Force,
    Out,
    PaceName,
    ScenarioName,
    Scheduler,
    Sets,
    Strategies,
    load_scenario,
    new_folder,
)

if TYPE_CHECKING:
    from testbed.runner import Mode
    from testbed.scenario import Scenario


def emulate(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    pace: PaceName = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Run a scenario on Mininet, with real caches and real bytes."""
    _run("emulate", load_scenario(scenario, sets, strategies, pace), out, force, as_json)


def simulate(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Compute a scenario. Needs neither root nor Mininet."""
    _run("simulate", load_scenario(scenario, sets, strategies), out, force, as_json, scheduler)


def validate(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    pace: PaceName = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Run a scenario on both engines, and compare them."""
    _run("validate", load_scenario(scenario, sets, strategies, pace), out, force, as_json)


def _run(
    mode: "Mode",
    scenario: "Scenario",
    out: Path | None,
    force: bool,
    as_json: bool,
    scheduler: str | None = None,
) -> None:
    from testbed.resolve import resolve
    from testbed.runner import run_job

    job = resolve(scenario, scheduler)
    for note in job.notes:
        terminal.warn(note, "note")
    folder = out or new_folder(job.name)
    try:
        with terminal.progress_bars() as progress:
            results = run_job(job, mode, folder, force, progress)
    except KeyboardInterrupt as interrupt:
        terminal.warn(
            " ".join(getattr(interrupt, "__notes__", ["Nothing was saved."])), "interrupted"
        )
        raise typer.Exit(130) from None
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()  # Only an empty folder goes.
    closing.warn_of_faults(results)
    if as_json:
        validation = results.validation
        verdict = {"agree": validation["agree"], "validation": validation} if validation else {}
        terminal.print_json(results.summary | verdict | {"out": str(folder)})
    else:
        closing.print_results(results)
        print(f"Results: {folder}")
    raise typer.Exit(0 if results.ok else 1)


COMMANDS = [emulate, simulate, validate]
