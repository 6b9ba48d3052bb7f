"""A store with real bytes in it, and the fetches that fill it."""

import asyncio

from nodes.body import Body
from nodes.connection import TransferError
from nodes.content import Content
from nodes.peers import Peers, RequestContext
from nodes.protocol import Chain
from nodes.store import Store, StoreSpec, Watcher

_NOT_TO_WAIT_FOR = 2**30
"""As `hops_left`: longer than any chain, so requests pass the fetch by."""


class Cache:
    """An object takes its room when its request arrives, not when its bytes do.

    So the bytes in flight count against the capacity, later requests for the object wait for the
    same fetch, and the policy sees requests in their order of arrival whatever the delays.
    """

    def __init__(self, spec: StoreSpec, content: Content, peers: Peers, report: Watcher) -> None:
        self.store = Store(spec, self._changed)
        self.bodies: dict[int, Body] = {}
        self._content = content
        self._peers = peers
        self._report = report
        self._fills: set[asyncio.Task[None]] = set()

    def start_fill(self, upstream: Chain, context: RequestContext, headers: str = "") -> Body:
        """Fetch an object that the store has just taken in. The fetch outlives its request."""
        body = self.bodies[context.key] = Body(len(upstream))
        task = asyncio.get_running_loop().create_task(self._fill(body, upstream, context, headers))
        self._fills.add(task)
        task.add_done_callback(self._fills.discard)
        return body

    async def pin(self, upstream: Chain, context: RequestContext, rate_bps: float = 0) -> None:
        """Pin an object, and fetch it unless it is here. It serves only once it is whole."""
        self.store.pin(context.key, context.size_bytes)
        if (body := self.bodies.get(context.key)) is None:
            body = self.start_fill(
                upstream, context, f"Cdn-Rate: {rate_bps:.0f}\r\n" * (rate_bps > 0)
            )
            body.hops_left = _NOT_TO_WAIT_FOR
        await self._check(body, context)

    async def prefetch(self, upstream: Chain, context: RequestContext) -> None:
        """Cache an object ahead of its request, if it is not here and the policy admits it."""
        key, size_bytes = context.key, context.size_bytes
        if key not in self.store and self.store.admit(key, size_bytes, context.time_s):
            await self._check(self.start_fill(upstream, context), context)

    async def _check(self, body: Body, context: RequestContext) -> None:
        at = 0
        async for chunk in body.stream(0, self._content.length(context.size_bytes)):
            if not self._content.matches(context.key, context.size_bytes, at, chunk):
                raise TransferError(f"object {context.key} arrived with wrong bytes")
            at += len(chunk)

    async def _fill(
        self, body: Body, upstream: Chain, context: RequestContext, headers: str
    ) -> None:
        try:
            response = await self._peers.fetch(upstream, context, headers=headers)
            length = str(self._content.length(context.size_bytes))
            if response.status != 200 or response.header(b"content-length") != length:
                response.abandon()
                raise TransferError(
                    f"node {upstream[0].node} answered {response.status}, not {length} bytes"
                )
            body.server = response.header(b"cdn-server")
            body.via = response.header(b"cache-status")
            while chunk := await response.more():
                body.add(chunk)
                if not response.complete:
                    await body.wanted()
            body.finish()
        except TransferError as error:
            if self.bodies.get(context.key) is body:
                self.store.discard(context.key)
            body.fail(error)

    def _changed(self, key: int, present: bool) -> None:
        if not present and (body := self.bodies.pop(key, None)):
            body.evict()
        self._report(key, present)
