"""What people see: progress and warnings on stderr, tables on stdout."""

import json
import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cdnbase.progress import Progress


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def warn(text: str, kind: str = "warning") -> None:
    print(f"{kind}: {printable(text)}", file=sys.stderr)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage(), "note")


@contextmanager
def notes() -> Iterator[None]:
    """Print what the library logs in this block."""
    logger, handler = logging.getLogger("testbed"), _NoteHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are text, and the others numbers. Nothing is cut to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(columns):
        table.add_column(Text(printable(column)), justify="left" if position < left else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=1000).print(table)


def progress_lines() -> "Progress":
    """A line as a task starts, and at most one every two seconds after that."""
    shown: dict[str, float] = {}

    def show(task: str, done: int, total: int) -> None:
        if not done or time.monotonic() >= shown.get(task, 0) + 2:
            shown[task] = time.monotonic()
            print(f"{printable(task)}: {done / total:.0%}", file=sys.stderr)

    return show


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """Bars on a terminal; elsewhere, one line as each task starts."""
    tasks: dict[str, Any] = {}
    if not sys.stderr.isatty():

        def announce(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = None
                print(printable(task), file=sys.stderr)

        yield announce
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    ) as display:

        def draw(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = display.add_task(printable(task))
            display.update(tasks[task], completed=done, total=total)

        yield draw
