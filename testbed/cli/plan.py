"""`plan`."""

from typing import Any

from testbed.cli import terminal
from testbed.cli.options import (
    AsJson,
    Force,
    Out,
    ScenarioName,
    Scheduler,
    Sets,
    Strategies,
    load_job,
    load_scenario,
    print_folder,
    working_in,
)
from testbed.report.formatting import number

_SHOWN_ROWS = 40


def plan(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    strategies: Strategies = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Write what each strategy would place, and print the figures of its plans."""
    from testbed.planning import plan_job

    job = load_job(load_scenario(scenario, sets, strategies), scheduler)
    with working_in(out, f"{job.name}-plan") as (folder, progress):
        made = plan_job(job, folder, force, progress)
    for warning in made.warnings:
        terminal.warn(warning)
    if as_json:
        terminal.print_json({"plans": made.plans, "warnings": made.warnings, "out": str(folder)})
        return
    for label in dict.fromkeys(one["strategy"] for one in made.plans):
        own = [one for one in made.plans if one["strategy"] == label]
        print(terminal.printable(label))
        _print("slot", [(p["slot"], {"replicas": p["replicas"], **p["figures"]}) for p in own])
        _print(f"node in slot {own[0]['slot']}", list(own[0]["nodes"].items()))
    print_folder(folder)


def _print(title: str, rows: list[tuple[Any, dict[str, float | None]]]) -> None:
    names = list(dict.fromkeys(name for _, figures in rows for name in figures))
    terminal.print_table(
        [title, *(name.replace("_", " ") for name in names)],
        (
            [str(first), *(number(figures.get(name)) for name in names)]
            for first, figures in rows[:_SHOWN_ROWS]
        ),
    )
    print(f"... and {len(rows) - _SHOWN_ROWS:,} more in plan.json\n" if rows[_SHOWN_ROWS:] else "")


COMMANDS = [plan]
