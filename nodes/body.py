"""The bytes of one stored object, which requests can read while it is still arriving."""

import asyncio
import os
import tempfile
from collections.abc import AsyncGenerator
from typing import IO

from nodes.connection import TransferError
from nodes.content import CHUNK_BYTES


class Body:
    """In memory for as long as the store counts it against its capacity.

    A body that is evicted while it is being fetched or read moves to a file without a name, and
    the rest of its fetch is held to the pace of its fastest reader.
    """

    __slots__ = (
        *("_chunks", "_error", "_evicted", "_file", "_length", "_read_to", "_readers"),
        *("_waiters", "complete", "hops_left", "server", "via"),
    )

    def __init__(self, hops_left: int = 0) -> None:
        self.hops_left = hops_left
        """The length of the chain along which the object is being fetched."""
        self.complete = False
        self.server = ""
        self.via = ""
        """The Cache-Status of the answer that brought it."""
        self._chunks: list[bytes] = []
        self._length = self._readers = self._read_to = 0
        self._evicted = False
        self._file: IO[bytes] | None = None
        self._error: TransferError | None = None
        self._waiters: list[asyncio.Future[None]] = []

    def add(self, chunk: bytes) -> None:
        self._chunks.append(chunk)
        self._length += len(chunk)
        self._spill()
        self._wake()

    def finish(self) -> None:
        self.complete = True
        self._wake()

    def fail(self, error: TransferError) -> None:
        self._error = error
        self._wake()

    def evict(self) -> None:
        self._evicted = True
        if self._readers:
            self._spill()

    async def wanted(self) -> None:
        """Wait until the fetch may go on."""
        while self._file and self._readers and self._length - self._read_to > CHUNK_BYTES:
            await self._change()

    def at_once(self, start: int, stop: int) -> bytes | None:
        """The bytes from `start` up to `stop`, if all are here and one write can take them."""
        if not self.complete or stop - start > CHUNK_BYTES or self._file:
            return None
        if len(self._chunks) != 1:
            if self._length > CHUNK_BYTES:
                return None
            self._chunks = [b"".join(self._chunks)]
        return self._chunks[0][start:stop]

    async def started(self) -> None:
        while not self._length and not self.complete:
            await self._change()

    async def stream(self, start: int, stop: int) -> AsyncGenerator[bytes, None]:
        self._readers += 1
        self._spill()
        # `at_once` may put a joined list in place of this one, but only once it is complete.
        chunks, index, chunk_at = self._chunks, 0, 0
        try:
            while start < stop:
                self._read_to = max(self._read_to, start)
                if self._file:
                    self._wake()
                if start >= self._length:
                    await self._change()
                    continue
                most = min(stop - start, CHUNK_BYTES)
                if self._file:
                    part = os.pread(self._file.fileno(), most, start)
                else:
                    while chunk_at + len(chunks[index]) <= start:
                        index, chunk_at = index + 1, chunk_at + len(chunks[index])
                    part = chunks[index][start - chunk_at : start - chunk_at + most]
                start += len(part)
                yield part
        finally:
            self._readers -= 1
            self._wake()

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def _spill(self) -> None:
        if self._evicted and self._length > CHUNK_BYTES and self._chunks:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.writelines(self._chunks)
            self._file.flush()
            self._chunks.clear()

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
