"""How many processes to start, and how they end with their caller."""

import os
import sys
import threading
from collections.abc import Iterable, Sequence
from typing import NoReturn, TypeVar

T = TypeVar("T")

_CORES_FOR_EACH_SHARE = 4
"""One client or delay-line process keeps up with about this many cores' worth of nodes."""


def usable_cores() -> int:
    """As `os.process_cpu_count` from Python 3.13 on, which PYTHON_CPU_COUNT overrules."""
    given = os.environ.get("PYTHON_CPU_COUNT", "")
    return (int(given) if given.isdecimal() else 0) or len(os.sched_getaffinity(0))


def share_out(items: Sequence[T]) -> list[Sequence[T]]:
    """Sites or links in even groups, one for each process that should serve them."""
    count = min(len(items), max(usable_cores() // _CORES_FOR_EACH_SHARE, 1))
    return [items[start::count] for start in range(count)]


def end_with_caller() -> None:
    """End this process when its standard input closes, as it does even after a `kill -9`."""

    def watch() -> NoReturn:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def add_callers_path(folders: Iterable[str]) -> None:
    """They come last: the caller's code may need them, and they must not shadow ours."""
    sys.path += [folder for folder in folders if folder not in sys.path]
