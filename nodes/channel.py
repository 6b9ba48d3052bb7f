"""Control messages between the processes of one run, over a Unix socket pair.

Messages are pickled. That is safe here alone: a socket pair has no name, so only the two
processes that were handed its ends can write to it.
"""

import asyncio
import inspect
import itertools
import pickle
import socket
import struct
from typing import Any, cast

_LENGTH = struct.Struct("<I")


class Channel(asyncio.Protocol):
    """Calls the methods named `on_<name>` of the object at the other end."""

    def __init__(self, handler: object) -> None:
        self._handler = handler
        self._loop = asyncio.get_running_loop()
        self._received = bytearray()
        self._outbox: list[tuple[str, int | None, tuple[Any, ...]]] = []
        self._calls: dict[int, asyncio.Future[Any]] = {}
        self._call_ids = itertools.count()
        self._answering: set[asyncio.Task[None]] = set()
        self.closed: asyncio.Future[None] = self._loop.create_future()

    async def open(self, sock: socket.socket) -> None:
        await self._loop.create_unix_connection(lambda: self, sock=sock)

    def tell(self, name: str, *arguments: Any) -> None:
        """Send a message that gets no answer."""
        self._post(name, None, arguments)

    def call(self, name: str, *arguments: Any) -> asyncio.Future[Any]:
        """Send a message. The future gives its result, and stays pending if the other end dies."""
        call_id = next(self._call_ids)
        self._calls[call_id] = self._loop.create_future()
        self._post(name, call_id, arguments)
        return self._calls[call_id]

    def close(self) -> None:
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.closed.done():
            if exc is None or isinstance(exc, OSError):
                self.closed.set_result(None)
            else:
                self.closed.set_exception(exc)

    def data_received(self, data: bytes) -> None:
        received = self._received
        received += data
        while len(received) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(received)[0]
            if len(received) < end:
                return
            batch = pickle.loads(received[_LENGTH.size : end])
            del received[:end]
            for name, call_id, arguments in batch:
                if call_id is None:
                    getattr(self._handler, "on_" + name)(*arguments)
                elif name:
                    task = self._loop.create_task(self._answer(name, call_id, arguments))
                    self._answering.add(task)
                    task.add_done_callback(self._answering.discard)
                else:
                    self._settle(call_id, *arguments)

    async def _answer(self, name: str, call_id: int, arguments: tuple[Any, ...]) -> None:
        try:
            result = getattr(self._handler, "on_" + name)(*arguments)
            self._post("", call_id, (await result if inspect.isawaitable(result) else result, None))
        except Exception as error:
            self._post("", call_id, (None, f"{type(error).__name__}: {error}"))

    def _settle(self, call_id: int, result: Any, error: str | None) -> None:
        future = self._calls.pop(call_id)
        if future.cancelled():
            return
        if error is None:
            future.set_result(result)
        else:
            future.set_exception(RemoteError(error))

    def _post(self, name: str, call_id: int | None, arguments: tuple[Any, ...]) -> None:
        if not self._outbox:
            self._loop.call_soon(self._flush)
        self._outbox.append((name, call_id, arguments))

    def _flush(self) -> None:
        batch = pickle.dumps(self._outbox, pickle.HIGHEST_PROTOCOL)
        self._outbox = []
        if not self._transport.is_closing():
            self._transport.write(_LENGTH.pack(len(batch)) + batch)


class RemoteError(Exception):
    """The method at the other end raised."""
