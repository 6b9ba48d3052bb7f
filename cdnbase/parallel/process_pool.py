"""Worker processes on this machine.

`multiprocessing` will not do: forking hangs once polars has threads, spawning runs the user's
script again with its folder first on the path, and one dead worker breaks a whole pool.

loky mends the first two, but not the third: when one of its workers dies, every pending task fails
with the same error, so a sweep could neither name the cell at fault nor go on with the others. It
also puts the caller's `sys.path` first, where a user's `nodes.py` would hide our package.
"""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from cdnbase.errors import RunError
from cdnbase.parallel.worker import Reply

_PROGRAM = "import sys, cdnbase.parallel.worker as w; w.serve(int(sys.argv[1]))"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


class ProcessPool:
    """Starts workers as they are needed, and replaces those that die."""

    def __init__(self, size: int, shared: bytes) -> None:
        self.size = size
        self._shared = shared
        self._idle: list[_Process] = []
        self._busy: dict[_Process, int] = {}

    def run(self, calls: Iterable[bytes]) -> Generator[tuple[int, Reply], None, None]:
        try:
            # The next call is drawn before the wait, so it is made while the workers are busy.
            for position, call in enumerate(calls):
                yield from self._collect(None if len(self._busy) == self.size else 0)
                process = self._idle.pop() if self._idle else _Process(self._shared)
                self._busy[process] = position
                process.send(call)
            while self._busy:
                yield from self._collect(None)
        finally:
            while self._busy:
                self._busy.popitem()[0].end()

    def close(self) -> None:
        for process in [*self._idle, *self._busy]:
            process.end()
        self._idle, self._busy = [], {}

    def _collect(self, timeout_s: float | None) -> Generator[tuple[int, Reply], None, None]:
        ready = wait([process.connection for process in self._busy], timeout_s)
        for process in [process for process in self._busy if process.connection in ready]:
            try:
                reply: Reply = process.connection.recv()
                self._idle.append(process)
            except (EOFError, ConnectionError):
                reply = b"", RunError(f"its worker process {_fate(process.end(grace_s=5))}")
            yield self._busy.pop(process), reply


class _Process:
    def __init__(self, shared: bytes) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _PROGRAM, str(theirs.fileno())],
                # A lifeline: the worker ends when this pipe closes, even after `kill -9`.
                stdin=subprocess.PIPE,
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD | dict(os.environ),
                # Ctrl-C reaches only the caller, who then ends the workers.
                process_group=0,
            )
        self.connection = Connection(ours.detach())
        with suppress(ConnectionError):
            self.connection.send(sys.path)
        self.send(shared)

    def send(self, parcel: bytes) -> None:
        # A dead worker shows when its reply is read.
        with suppress(ConnectionError):
            self.connection.send_bytes(parcel)

    def end(self, grace_s: float = 0) -> int:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_s)
        self._process.kill()
        self._process.communicate()
        self.connection.close()
        return self._process.returncode


def _fate(status: int) -> str:
    if status >= 0:
        return f"ended with status {status}"
    hint = "; if memory ran out, use fewer workers" if status == -signal.SIGKILL else ""
    return f"was killed by {signal.Signals(-status).name}{hint}"
