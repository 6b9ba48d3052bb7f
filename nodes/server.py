"""The HTTP face of a cache or an origin."""

import socket
import struct
from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from aiohttp import web

from nodes import responses
from nodes.body import Body
from nodes.cache import Cache
from nodes.connection import TransferError
from nodes.content import CHUNK_BYTES, Content
from nodes.peers import Peers, RequestContext
from nodes.protocol import (
    PORT,
    Chain,
    Hop,
    NodeStats,
    Purpose,
    cache_label,
    format_replicas,
    parse_chain,
    parse_object_path,
)
from nodes.store import StoreSpec, Watcher

_SO_MAX_PACING_RATE = 47


@dataclass(frozen=True)
class NodeConfig:
    node: int
    name: str
    addresses: Mapping[int, str]
    """Every cache and origin. A node talks to no one else."""
    content: Content
    store: StoreSpec | None = None
    """None for an origin."""
    origin: int | None = None
    """Where a request that names no chain goes on a miss."""
    reports: bool = False
    """Whether to tell the controller of each object that comes and goes."""
    port: int = PORT


class RefusalError(Exception):
    """A request that the node will not serve: its status and the cause."""


class Server:
    def __init__(self, spec: NodeConfig, report: Watcher) -> None:
        self.spec = spec
        self.peers = Peers(spec.node, spec.addresses, port=spec.port)
        self.cache = Cache(spec.store, spec.content, self.peers, report) if spec.store else None
        self.index: dict[int, tuple[int, ...]] = {}
        """The replicas of the objects for which this node is the index server."""
        self._id = str(spec.node)
        self._label = cache_label(spec.name)
        upstream = () if spec.origin is None or not spec.store else (Hop(spec.origin),)
        self._default_chain = (Hop(spec.node, keep=True), *upstream)
        self._checked_chain = lru_cache(maxsize=1024)(self._check_chain)
        self.reset_counts()

    def reset_counts(self) -> None:
        self._requests = self._hits = self._bytes_served = 0
        if self.cache:
            self.cache.store.evicted = 0

    def stats(self) -> NodeStats:
        served = (self._requests, self._hits, self._bytes_served)
        if not self.cache:
            return NodeStats(*served)
        store = self.cache.store
        return NodeStats(*served, len(store), store.stored_bytes, store.evicted)

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            named = parse_object_path(request.raw_path)
            if named is None:
                return self._other_page(request)
            if not self.spec.content.exists(*named):
                raise RefusalError(404, "there is no such object")
            if self.cache and self.cache.store.size_of(named[0]) not in (None, named[1]):
                raise RefusalError(409, "this cache holds that key with another size")
            if request.method in ("GET", "HEAD"):
                return await self._get(request, _context(request, *named))
            if request.method == "PUT" and self.cache:
                return await self._put(request, self.cache, *named)
            raise RefusalError(405, "objects take GET and HEAD, and at a cache PUT")
        except RefusalError as refusal:
            return responses.refuse(*refusal.args)
        except TransferError as error:
            return responses.refuse(502, str(error))

    def immediate_response(
        self, context: RequestContext, chain: str | None
    ) -> tuple[bytes, bytes] | None:
        """What `handle` would answer to a plain GET, if that is a whole object that is here."""
        key, size_bytes = context.key, context.size_bytes
        content, cache = self.spec.content, self.cache
        length = content.length(size_bytes)
        if not 0 < length <= CHUNK_BYTES or not content.exists(key, size_bytes):
            return None
        try:
            if chain is not None:
                self._checked_chain(chain)
            if not cache:
                whole: bytes | None = content.read(key, size_bytes, 0, length)
            elif cache.store.size_of(key) == size_bytes:
                if cache.store.has_expired(key, context.time_s):
                    return None  # `handle` will look it up, and the policy must hear that once.
                whole = cache.bodies[key].at_once(0, length)
            else:
                return None
        except (RefusalError, TransferError):
            return None
        if whole is None or (cache and not cache.store.lookup(key, context.time_s, size_bytes)):
            return None
        self._requests += 1
        self._hits += cache is not None
        self._bytes_served += length
        headers = _headers(context, self._id, f"{self._label}; hit" if cache else "")
        return responses.head(200, headers, length), whole

    async def _get(self, request: web.BaseRequest, context: RequestContext) -> web.StreamResponse:
        cache, chain = self.cache, self._chain(request)
        if context.purpose == Purpose.PUSH:
            # Copying a replica is no request: it is not counted, and the policy does not see it.
            if cache and context.key not in cache.bodies:
                raise RefusalError(404, "this cache does not hold the object")
            body = cache.bodies[context.key] if cache else None
            _cap_rate(request)
            return await self._send(request, context, body, self._id, "")
        self._requests += 1
        if not cache:
            return await self._send(request, context, None, self._id, "")
        upstream = chain[1:]
        if cache.store.lookup(context.key, context.time_s, context.size_bytes):
            body = cache.bodies[context.key]
            # Waiting only for fetches that are nearer their end keeps two caches from waiting
            # for each other.
            if body.complete or body.hops_left <= len(upstream):
                self._hits += 1
                status = "; hit" if body.complete else "; fwd=uri-miss; collapsed"
                return await self._send(request, context, body, self._id, self._label + status)
        if not upstream:
            raise RefusalError(404, "this cache does not hold the object, and is last in the chain")
        keep = chain[0].keep and request.method == "GET" and context.key not in cache.store
        if not (keep and cache.store.admit(context.key, context.size_bytes, context.time_s)):
            return await self._relay(request, context, upstream)
        body = cache.start_fill(upstream, context)
        await body.started()
        status = self._after(body.via, "; fwd=uri-miss; stored")
        return await self._send(request, context, body, body.server, status)

    async def _send(
        self,
        request: web.BaseRequest,
        context: RequestContext,
        body: Body | None,
        server: str,
        status: str,
    ) -> web.StreamResponse:
        """Answer from `body`, or at an origin from the content itself."""
        key, size_bytes, content = context.key, context.size_bytes, self.spec.content
        if body and not body.complete:
            await body.started()
        headers = _headers(context, server, status)
        part = responses.select_part(request.headers, content.length(size_bytes), headers)
        code, start, stop = part
        if start == stop or request.method == "HEAD":
            return responses.without_body(part, headers)
        if server == self._id and context.purpose == Purpose.DELIVERY:
            self._bytes_served += stop - start
        if body:
            whole = body.at_once(start, stop)
        else:
            small = stop - start <= CHUNK_BYTES
            whole = content.read(key, size_bytes, start, stop) if small else None
        if whole is not None:
            return responses.at_once(request, code, headers, whole)
        chunks = body.stream(start, stop) if body else _generate(content, context, start, stop)
        return await responses.stream(request, code, headers, stop - start, chunks)

    async def _relay(
        self, request: web.BaseRequest, context: RequestContext, upstream: Chain
    ) -> web.StreamResponse:
        """Pass a request on, and its answer back, without keeping a copy."""
        answer = await self.peers.fetch(
            upstream, context, request.method, responses.conditions(request)
        )
        status = self._after(answer.header(b"cache-status"), "; fwd=uri-miss")
        return await responses.relay(request, answer, {"Cache-Status": status})

    async def _put(
        self, request: web.BaseRequest, cache: Cache, key: int, size_bytes: int
    ) -> web.Response:
        length = self.spec.content.length(size_bytes)
        if request.content_length != length:
            raise RefusalError(400, f"this object has {length} bytes")
        body, at = Body(), 0
        try:
            async for chunk in request.content.iter_any():
                if not self.spec.content.matches(key, size_bytes, at, chunk):
                    raise RefusalError(400, "these are not the object's bytes")
                body.add(chunk)
                at += len(chunk)
            cache.store.pin(key, size_bytes)
        except ConnectionError:
            raise RefusalError(400, "the upload broke off") from None
        except OverflowError as error:
            raise RefusalError(507, str(error)) from None
        body.finish()
        cache.bodies[key] = body
        return web.Response(status=201)

    def _chain(self, request: web.BaseRequest) -> Chain:
        text = request.headers.get("Cdn-Chain")
        return self._default_chain if text is None else self._checked_chain(text)

    def _check_chain(self, text: str) -> Chain:
        try:
            chain = parse_chain(text)
        except ValueError as error:
            raise RefusalError(400, str(error)) from None
        visited = {node for node, _ in chain}
        if len(visited) < len(chain):
            raise RefusalError(508, "the chain visits a node twice")
        if not visited <= self.spec.addresses.keys():
            raise RefusalError(403, "the chain names a node that is no cache or origin here")
        if chain[0].node != self.spec.node:
            raise RefusalError(421, "the chain starts at another node")
        return chain

    def _after(self, upstream_status: str, parameters: str) -> str:
        """RFC 9211 lists the cache nearest the origin first."""
        own = self._label + parameters
        return f"{upstream_status}, {own}" if upstream_status else own

    def _other_page(self, request: web.BaseRequest) -> web.Response:
        if request.raw_path == "/metrics":
            return web.Response(text=_prometheus(self.stats()))
        key = request.raw_path.removeprefix("/index/")
        if key.isascii() and key.isdigit() and len(key) <= 10:
            return web.Response(body=format_replicas(self.index.get(int(key), ())))
        raise RefusalError(404, "objects are at /o/KEY/SIZE")


def _headers(context: RequestContext, server: str, status: str) -> dict[str, str]:
    tag = f'"{context.key}-{context.size_bytes}"'
    headers = {"ETag": tag, "Accept-Ranges": "bytes", "Cdn-Server": server}
    if status:
        headers["Cache-Status"] = status
    return headers


def _context(request: web.BaseRequest, key: int, size_bytes: int) -> RequestContext:
    tag = request.headers.get("Cdn-Tag")
    if tag is None:
        return RequestContext(key, size_bytes)
    purpose = Purpose.PUSH if "Cdn-Push" in request.headers else Purpose.DELIVERY
    position, _, time_s = tag.partition(" ")
    try:
        return RequestContext(key, size_bytes, int(position[:18]), float(time_s), purpose)
    except ValueError:
        raise RefusalError(400, "Cdn-Tag must be a position and a time") from None


def _cap_rate(request: web.BaseRequest) -> None:
    """The kernel paces the connection, which carries only pushes."""
    asked = request.headers.get("Cdn-Rate", "0")
    if not (asked.isascii() and asked.isdigit() and len(asked) <= 18):
        raise RefusalError(400, "Cdn-Rate must be a whole number of bit/s")
    if sock := request.get_extra_info("socket"):
        bytes_per_s = max(int(asked) // 8, 1) if int(asked) else 2**64 - 1
        sock.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, struct.pack("Q", bytes_per_s))


async def _generate(
    content: Content, context: RequestContext, start: int, stop: int
) -> AsyncGenerator[bytes, None]:
    for at in range(start, stop, CHUNK_BYTES):
        yield content.read(context.key, context.size_bytes, at, min(at + CHUNK_BYTES, stop))


def _prometheus(stats: NodeStats) -> str:
    lines = []
    for field, value in stats._asdict().items():
        kind, suffix = ("gauge", "") if field.startswith("stored") else ("counter", "_total")
        lines += [f"# TYPE cdnbed_{field}{suffix} {kind}", f"cdnbed_{field}{suffix} {value}"]
    return "\n".join(lines) + "\n"
