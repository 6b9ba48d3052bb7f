"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from topologies.inputs.errors import RunError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")],
) -> None:
    """Draw report.html and figures/ again from stored results."""
    from testbed.report.run import write_report
    from testbed.results.results import Results

    if faults := write_report(Results.load(folder), folder):
        raise RunError(
            f"{folder / 'report.html'} is not whole: {'; '.join(faults)}. If the result files were "
            "edited, restore them or run the scenario again"
        )
    print(folder / "report.html")


COMMANDS = [report]
