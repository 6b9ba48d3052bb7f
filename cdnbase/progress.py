"""How long work tells its caller how far it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how much of it is done, and how much there is."""


def no_progress(task: str, done: int, total: int) -> None:
    """For callers that show none."""


_listener: ContextVar[Progress] = ContextVar("listener", default=no_progress)


def report_progress(task: str, done: int, total: int) -> None:
    """For work whose arguments are fixed, as a generator's are, and that cannot take a Progress."""
    _listener.get()(task, done, total)


@contextmanager
def listening(listener: Progress) -> Iterator[None]:
    """Within this block, `report_progress` goes to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
