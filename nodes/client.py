"""The process that plays the clients of some sites. It checks every body that it receives."""

import asyncio
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import NamedTuple

from nodes.channel import Channel
from nodes.connection import Response, TransferError
from nodes.content import Content
from nodes.peers import Peers, RequestContext
from nodes.protocol import NOT_SENT, PORT, Chain, Outcome, Purpose, parse_chain
from nodes.store import Store, StoreSpec


class Site(NamedTuple):
    host_pid: int | None
    """Requests leave from this process's network namespace."""
    first_hop: int | None
    """The node to open a connection to before the first request."""
    private_store: StoreSpec | None = None


@dataclass(frozen=True)
class ClientSpec:
    sites: Mapping[int, Site]
    addresses: Mapping[int, str]
    content: Content
    reports: bool = False
    port: int = PORT


class DownloadResult(NamedTuple):
    """How one download ended."""

    server: int
    outcome: int
    latency_s: float
    fault: str = ""
    download_s: float = float("nan")
    """From the request to its last byte, with any lookup and handshake."""


class ClientProcess:
    def __init__(self, spec: ClientSpec) -> None:
        self._spec = spec
        self._private: dict[tuple[int, int], Store] = {}
        self._private_bodies: dict[tuple[int, int, int], bytes] = {}
        self._arriving: dict[tuple[int, int, int], asyncio.Future[bool]] = {}
        """Downloads into private caches. Each ends in whether the object came whole."""
        self._downloads: set[asyncio.Task[None]] = set()

    async def run(self, control: socket.socket) -> None:
        """Take commands until the controller closes `control`."""
        spec = self._spec
        self._peers = {
            node: Peers(node, spec.addresses, site.host_pid, spec.port, is_client=True)
            for node, site in spec.sites.items()
        }
        self._channel = Channel(self)
        await self._channel.open(control)
        await self._channel.closed

    def on_ping(self) -> None:
        pass

    async def on_warm(self) -> None:
        hops = {node: site.first_hop for node, site in self._spec.sites.items()}
        await asyncio.gather(
            *(self._peers[n].warm(hop) for n, hop in hops.items() if hop is not None)
        )

    def on_start_afresh(self, timeout_s: float, dilation: float) -> None:
        for peers in self._peers.values():
            peers.start_afresh(timeout_s, dilation)

    async def on_probe(self, site: int, node: int) -> float:
        """The time to the first byte of an answer that changes nothing at the node."""
        context = RequestContext(0, 0, 0, 0.0, Purpose.LOOKUP)
        response = await self._peers[site].exchange(node, context, "GET /index/4294967296")
        await response.more()
        return response.first_byte_at - response.sent_at

    def on_log(self) -> bytes:
        return b"".join(peers.take_log() for peers in self._peers.values())

    def on_get(
        self,
        ticket: int,
        site: int,
        client: int,
        context: tuple[int, int, int, float],
        chain: str,
        index_server: int | None,
    ) -> None:
        """Download one object, and answer with `done`. Plain tuples are the quickest to send."""

        async def get() -> None:
            try:
                result = await self._get(
                    site, client, RequestContext(*context), chain, index_server
                )
            except TransferError as error:
                result = DownloadResult(-1, int(Outcome.FAILED), float("nan"), str(error))
            except Exception as error:
                self._channel.closed.set_exception(error)
                return
            self._channel.tell("done", ticket, *result)

        task = asyncio.get_running_loop().create_task(get())
        self._downloads.add(task)
        task.add_done_callback(self._downloads.discard)

    async def on_upload(self, uploads: Sequence[tuple[int, int, int, int]], request: int) -> None:
        """PUT each (site, node, key, size)."""
        content, waiting = self._spec.content, iter(uploads)

        async def put() -> None:
            for site, node, key, size_bytes in waiting:
                body = content.read(key, size_bytes, 0, content.length(size_bytes))
                response = await self._peers[site].exchange(
                    node,
                    RequestContext(key, size_bytes, request, 0.0, Purpose.PUSH),
                    f"PUT /o/{key}/{size_bytes}",
                    f"Content-Length: {len(body)}\r\n",
                    (body,),
                )
                if response.status != 201:
                    raise await _refusal(response)

        await asyncio.gather(*(put() for _ in range(16)))

    async def _get(
        self, site: int, client: int, context: RequestContext, route: str, index_server: int | None
    ) -> DownloadResult:
        asked_at, key, held = perf_counter(), context.key, (site, client, context.key)
        store = self._private_store(site, client)
        while store is not None and store.lookup(key, context.time_s, context.size_bytes):
            if (arriving := self._arriving.get(held)) is None or await arriving:
                waited_s = perf_counter() - asked_at if arriving else 0.0
                return DownloadResult(site, int(Outcome.LOCAL), waited_s, "", waited_s)
        if not route:
            raise TransferError(NOT_SENT)
        download = partial(
            self._download, site, context, parse_chain(route), index_server, asked_at
        )
        if store is None or not store.admit(key, context.size_bytes, context.time_s):
            return await download(None)
        arriving = self._arriving[held] = asyncio.get_running_loop().create_future()
        kept: list[bytes] = []
        result = None
        try:
            result = await download(kept)
        finally:
            if self._arriving.get(held) is arriving:
                del self._arriving[held]
                if result is None:
                    store.discard(key)
                elif key in store:
                    self._private_bodies[held] = b"".join(kept)
            arriving.set_result(result is not None)
        return result

    async def _download(
        self,
        site: int,
        context: RequestContext,
        chain: Chain,
        index_server: int | None,
        asked_at: float,
        kept: list[bytes] | None,
    ) -> DownloadResult:
        key, size_bytes, content = context.key, context.size_bytes, self._spec.content
        lookup_s, at = 0.0, 0
        if index_server is not None:
            lookup_s = await self._look_up(site, index_server, context, chain)
        response = await self._peers[site].fetch(chain, context)
        if response.status != 200:
            raise await _refusal(response)
        while chunk := await response.more():
            if not content.matches(key, size_bytes, at, chunk):
                response.abandon()
                raise TransferError(f"the body is wrong after byte {at}")
            at += len(chunk)
            if kept is not None:
                kept.append(chunk)
        if at != content.length(size_bytes):
            raise TransferError(f"the body has {at} bytes, not {content.length(size_bytes)}")
        latency_s = lookup_s + response.first_byte_at - response.sent_at
        server, download_s = int(response.headers[b"cdn-server"]), response.last_byte_at - asked_at
        return DownloadResult(server, int(_outcome(response)), latency_s, "", download_s)

    async def _look_up(
        self, site: int, index_server: int, context: RequestContext, chain: Chain
    ) -> float:
        """Ask an index server for the object's replicas, and return how long that took."""
        context = context._replace(purpose=Purpose.LOOKUP)
        response = await self._peers[site].exchange(
            index_server, context, f"GET /index/{context.key}"
        )
        if response.status != 200:
            raise await _refusal(response)
        replicas = b"".join([chunk async for chunk in response.chunks()]).split()
        if replicas and not {int(node) for node in replicas} & {hop.node for hop in chain}:
            raise TransferError("the index server does not list the chosen replica")
        return perf_counter() - response.sent_at

    def _private_store(self, site: int, client: int) -> Store | None:
        spec = self._spec.sites[site].private_store
        if spec is None:
            return None
        if (site, client) not in self._private:
            self._private[site, client] = Store(spec, partial(self._private_changed, site, client))
        return self._private[site, client]

    def _private_changed(self, site: int, client: int, key: int, present: bool) -> None:
        if not present:
            self._private_bodies.pop((site, client, key), None)
        if self._spec.reports:
            self._channel.tell("stored_privately", site, client, key, present)


async def _refusal(response: Response) -> TransferError:
    cause = b"".join([chunk async for chunk in response.chunks()])[:200]
    return TransferError(f"{response.status}: {cause.decode(errors='replace').strip()}")


def _outcome(response: Response) -> Outcome:
    # The first cache in the list is the one that served it, unless that one forwarded too.
    deepest = response.headers.get(b"cache-status", b"").partition(b",")[0]
    if deepest.endswith(b"; hit"):
        return Outcome.HIT
    return Outcome.COLLAPSED if deepest.endswith(b"; collapsed") else Outcome.MISS
