"""A machine-wide lock that keeps other cells off the cores while one is emulated."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cdnbase.errors import MachineError

_held: ContextVar[bool] = ContextVar("held", default=False)


@contextmanager
def cores(alone: bool) -> Iterator[None]:
    """Hold this machine's cores, alone or beside others who share. Death releases them."""
    if _held.get():
        # A sweep inside a cell would wait for its own caller.
        yield
        return
    with _lock_file("cores") as held:
        # Whoever waits holds the queue, so a stream of sharers cannot starve an emulation.
        with _lock_file("queue") as queue:
            fcntl.flock(queue, fcntl.LOCK_EX)
            fcntl.flock(held, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        token = _held.set(True)
        try:
            yield
        finally:
            _held.reset(token)


@contextmanager
def _lock_file(name: str) -> Iterator[int]:
    # Not TMPDIR: batch systems give each job its own.
    path = Path(os.environ.get("CDNBED_LOCKS", "/tmp"), f"cdnbed-{name}.lock")
    try:
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            path.chmod(0o644)
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except OSError as error:
        raise MachineError(
            f"cannot open the lock {path}: {error.strerror}; set CDNBED_LOCKS to a folder that "
            "every sweep on this machine can use"
        ) from None
    try:
        yield descriptor
    finally:
        os.close(descriptor)
