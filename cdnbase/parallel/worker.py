"""The worker's side of an executor."""

import os
import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cached_property
from multiprocessing.connection import Connection
from typing import Any

from cdnbase.errors import CdnbedError, RunError
from cdnbase.parallel.processes import add_callers_path, end_with_caller

Reply = tuple[bytes, CdnbedError | None]
"""A pickled value, or the reason why there is none."""

inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


def attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, CdnbedError | None]:
    """The value of a call, or its failure as an error that any process can unpickle."""
    token = inside_task.set(True)
    try:
        return function(*arguments), None
    except CdnbedError as error:
        return None, error
    except (Exception, SystemExit) as error:
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        # Code that was pickled has lost its file name, but its globals have not.
        file = frame.f_globals.get("__file__", frame.f_code.co_filename)
        failure = RunError(f"{type(error).__name__}: {error} ({file}, line {line})")
        failure.add_note(traceback.format_exc().rstrip())
        return None, failure
    finally:
        inside_task.reset(token)


class Worker:
    """Holds the shared value, and answers pickled calls."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel

    def answer(self, call: bytes) -> Reply:
        return attempt(self._call, call)

    @cached_property
    def _shared(self) -> Any:
        return pickle.loads(self._parcel)

    def _call(self, call: bytes) -> bytes:
        import cloudpickle

        function, task = pickle.loads(call)
        return bytes(cloudpickle.dumps(function(self._shared, task)))


def serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    end_with_caller()
    with Connection(descriptor) as connection, suppress(EOFError, ConnectionError):
        add_callers_path(connection.recv())
        worker = Worker(connection.recv_bytes())
        while True:
            connection.send(worker.answer(connection.recv_bytes()))
