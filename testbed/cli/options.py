"""Arguments that several commands take."""

from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from testbed.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `cdnbed list`.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder. Default: a new one in results/."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the results that are in --out.")]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted scenario key. Repeatable."),
]
Strategies = Annotated[
    list[str] | None,
    typer.Option("--strategy", metavar="NAME", help="Run only this strategy. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
PaceName = Annotated[
    str | None,
    typer.Option("--pace", metavar="PACE", help="serial, max (default), or a factor such as 600x."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to spread the work over.")
]


def load_scenario(
    name: str, sets: list[str] | None, strategies: list[str] | None, pace: str | None = None
) -> "Scenario":
    from controller.live.pace import Pace
    from testbed.scenario import Scenario

    # An option may be set on a strategy that only --strategy brings in.
    scenario = Scenario.load(name).only(strategies or []).set_from_text(sets or [])
    return scenario.set({"emulation.pace": Pace.parse(pace).name}) if pace else scenario


def new_folder(name: str) -> Path:
    """Claim a folder in results/, so that two runs in one second do not share it."""
    from testbed.results.folder import claim

    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (Path("results", stem + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(path for path in paths if claim(path))
