"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from cdnbase.errors import InputError, RunError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")],
) -> None:
    """Draw report.html and figures/ again from stored results."""
    from testbed.report.results import Results
    from testbed.report.run import write_report

    if any((folder / record).exists() for record in ("sweep.json", "reproduce.json")):
        raise InputError(
            f"{folder} holds a sweep; to draw its report, run the same command again with this "
            "--out, which reuses the finished cells"
        )
    if (folder / "plan.json").exists():
        raise InputError(f"{folder} holds a plan, which has no report; run `cdnbed simulate` on it")
    if faults := write_report(Results.load(folder), folder):
        raise RunError(
            f"{folder / 'report.html'} is not whole: {'; '.join(faults)}. If the result files were "
            "edited, restore them or run the scenario again"
        )
    print(folder / "report.html")


COMMANDS = [report]
