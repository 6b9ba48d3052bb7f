"""`reproduce`."""

from typing import Annotated

import typer

from testbed.cli import terminal
from testbed.cli.options import AsJson, Force, Out, Scheduler, Workers, print_folder, working_in


def reproduce(
    paper: Annotated[str, typer.Argument(help="A paper from `cdnbed list`.")],
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes: under a minute.")] = False,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Seeds for each cell.")
    ] = None,
    out: Out = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Run a paper's experiments, and judge its claims. Give the same --out to resume."""
    from testbed.reproduce import study as library
    from testbed.reproduce.claims import COLUMNS

    library.PAPERS.get(paper)
    with working_in(out, paper) as (folder, progress):
        study = library.reproduce(paper, folder, quick, seeds, force, scheduler, workers, progress)
    for warning in study.warnings:
        terminal.warn(warning)
    if as_json:
        claims = [claim.as_json() for claim in study.claims]
        terminal.print_json({"paper": paper, "quick": quick, "claims": claims, "out": str(folder)})
        return
    terminal.print_table(COLUMNS, (claim.as_row() for claim in study.claims))
    print(f"\n{study.verdict}" + " This was a quick run at reduced size." * quick)
    print_folder(folder)


COMMANDS = [reproduce]
