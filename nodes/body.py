"""The bytes of one stored object, which requests can read while it is still arriving."""

import asyncio
from collections.abc import AsyncIterator

from nodes.connection import TransferError
from nodes.content import CHUNK_BYTES


class Body:
    __slots__ = ("_chunks", "_error", "_waiters", "complete", "hops_left", "server", "via")

    def __init__(self, hops_left: int = 0) -> None:
        self.hops_left = hops_left
        """The length of the chain along which the object is being fetched."""
        self.complete = False
        self.server = ""
        self.via = ""
        """The Cache-Status of the answer that brought it."""
        self._chunks: list[bytes] = []
        self._error: TransferError | None = None
        self._waiters: list[asyncio.Future[None]] = []

    def add(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._wake()

    def finish(self) -> None:
        self.complete = True
        self._wake()

    def fail(self, error: TransferError) -> None:
        self._error = error
        self._wake()

    def at_once(self, start: int, stop: int) -> bytes | None:
        """The bytes from `start` up to `stop`, if all are here and one write can take them."""
        if not self.complete or stop - start > CHUNK_BYTES:
            return None
        if len(self._chunks) != 1:
            if sum(map(len, self._chunks)) > CHUNK_BYTES:
                return None
            self._chunks = [b"".join(self._chunks)]
        return self._chunks[0][start:stop]

    async def started(self) -> None:
        while not self._chunks and not self.complete:
            await self._change()

    async def stream(self, start: int, stop: int) -> AsyncIterator[bytes]:
        # `at_once` may put a joined list in place of this one, but only once it is complete.
        chunks, index, at = self._chunks, 0, 0
        while at < stop:
            if index == len(chunks):
                await self._change()
                continue
            chunk = chunks[index]
            if at + len(chunk) > start:
                yield chunk[max(start - at, 0) : stop - at]
            index, at = index + 1, at + len(chunk)

    async def _change(self) -> None:
        if self._error:
            raise self._error
        self._waiters.append(asyncio.get_running_loop().create_future())
        await self._waiters[-1]

    def _wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)
        self._waiters.clear()
